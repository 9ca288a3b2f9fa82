"""Proven bounds on a causal effect whose confounder is seen only through a noisy proxy."""

from functools import cache as _cache
from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from . import _retired
from ._version import __version__ as __version__

if _TYPE_CHECKING:
    from . import datasets as datasets
    from . import plotting as plotting
    from ._public import *  # noqa: F403

_SUBPACKAGES = ("datasets", "plotting")
_retired.install()


@_cache
def _names() -> dict[str, object]:
    public = vars(_import_module("._public", __name__))
    return {name: value for name, value in public.items() if not name.startswith("_")}


def __getattr__(name: str) -> object:
    """Import on first use, so that the command line answers --help at once."""
    if name in _SUBPACKAGES:
        return _import_module(f".{name}", __name__)
    if name == "__all__":
        return sorted([*_names(), *_SUBPACKAGES])
    if not name.startswith("_") and name in _names():
        return _names()[name]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *_names(), *_SUBPACKAGES})
