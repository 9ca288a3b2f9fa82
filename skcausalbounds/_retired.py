"""Keep alive the private modules that released pickles name.

A pickle finds each class and function by the module that it lived in. For a module that is gone, a
stand-in gives a public name's present object. A private class becomes a bare record, which
``storage.migrations`` reads, unless a pickled public object needs it to work.
"""

import sys
from importlib import import_module
from types import ModuleType

_PACKAGE = __name__.partition(".")[0]
#: The modules that are gone, by their old package.
_MODULES = {
    "_accuracy": "known validation",
    "_estimator": "analysis compatibility options queries",
    "_inference": "bootstrap intervals misfit",
    "_programmes": "model",
    "_report": "summary",
    "_result": "compatibility effects pairs question",
    "_search": "ends settings",
    "_sensitivity": "continuous curves",
    "_tabulation": "layout proxy_bounds sampling",
    "_tools": "bounds continuous sensitivity",
    "plotting": "_intervals _overlap _progress",
}
#: The private classes that a summary or a ``Compatibility`` is made of, with their present homes.
_MOVED = {
    "Summary": "_results.reports.summary",
    "Misfit": "_inference.compatibility.misfit",
    "Model": "_model.model",
    **dict.fromkeys(("CountTable", "Layout", "Outcome"), "_data.layout"),
}


class _Record(tuple[object, ...]):
    """Takes the place of a named tuple or a dataclass."""

    def __new__(cls, *fields: object) -> "_Record":
        return super().__new__(cls, fields)


class _StandIn(ModuleType):
    def __getattr__(self, name: str) -> object:
        if name.startswith("__"):
            raise AttributeError(name)
        if name in _MOVED:
            return getattr(import_module(f"{_PACKAGE}.{_MOVED[name]}"), name)
        home = f"{_PACKAGE}.plotting" if name.endswith("Display") else _PACKAGE
        if name[0] != "_" and hasattr(import_module(home), name):
            return getattr(import_module(home), name)
        if name.lstrip("_")[:1].isupper():
            return _Record
        raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")


def install() -> None:
    """Register the stand-ins. It imports nothing."""
    for package, modules in _MODULES.items():
        is_gone = package not in ("_estimator", "_inference", "plotting")
        for path in [package] * is_gone + [f"{package}.{name}" for name in modules.split()]:
            sys.modules[f"{_PACKAGE}.{path}"] = module = _StandIn(f"{_PACKAGE}.{path}")
            module.__path__ = []
