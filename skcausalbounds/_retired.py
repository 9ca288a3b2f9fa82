"""Keep alive the private modules that released pickles name.

A pickle finds each class and function by the module that it lived in. For a module that is gone,
a stand-in gives a public name's present object, and for a private class a bare record, which
``_storage.migrations`` reads.
"""

import sys
from types import ModuleType, SimpleNamespace

_PACKAGE = __name__.partition(".")[0]


class _Fields(tuple[object, ...]):
    """Takes the place of a named tuple."""

    def __new__(cls, *fields: object) -> "_Fields":
        return super().__new__(cls, fields)


#: By module: its public names, and what takes the place of each private class.
_MODULES: dict[str, tuple[tuple[str, ...], dict[str, type]]] = {
    "_estimator.analysis": ((), {"Analysis": SimpleNamespace}),
    "_estimator.compatibility": (("Compatibility",), {}),
    "_estimator.options": ((), {"Options": SimpleNamespace}),
    "_estimator.queries": (("Tightness",), {}),
    "_result.effects": ((), {"Effects": SimpleNamespace}),
    "_result.question": (("Interval",), {"Question": SimpleNamespace, "Plan": _Fields}),
    "_tools": ((), {}),
    "_tools.bounds": (
        ("leakage_bounds", "sensitivity_specificity_bounds", "validation_bounds"),
        {},
    ),
    "_tools.continuous": (("continuous_confounder_bounds",), {}),
    "_tools.sensitivity": (("sensitivity_curve", "tipping_point"), {}),
}


class _StandIn(ModuleType):
    def __init__(self, name: str, public: tuple[str, ...], private: dict[str, type]) -> None:
        super().__init__(name)
        vars(self).update(private, __path__=[], _public=public)

    def __getattr__(self, name: str) -> object:
        if name not in self._public:  # type: ignore[operator]
            raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")
        return getattr(sys.modules[_PACKAGE], name)


def install() -> None:
    """Register the stand-ins. It imports nothing."""
    for path, (public, private) in _MODULES.items():
        name = f"{_PACKAGE}.{path}"
        sys.modules[name] = _StandIn(name, public, private)
