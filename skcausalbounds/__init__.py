"""Proven bounds on a causal effect whose confounder is seen only through a noisy proxy."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

__version__ = "0.1.0"

if _TYPE_CHECKING:
    from . import datasets, plotting
    from ._estimator.compatibility import Compatibility
    from ._estimator.estimator import ProxyBoundEstimator
    from ._estimator.queries import Tightness
    from ._exceptions import DirectionWarning, IncompatibleBoundsError, ProjectionWarning
    from ._result.question import Interval
    from ._tools.bounds import leakage_bounds, sensitivity_specificity_bounds, validation_bounds
    from ._tools.continuous import continuous_confounder_bounds
    from ._tools.sensitivity import sensitivity_curve, tipping_point

__all__ = [
    "Compatibility",
    "DirectionWarning",
    "IncompatibleBoundsError",
    "Interval",
    "ProjectionWarning",
    "ProxyBoundEstimator",
    "Tightness",
    "continuous_confounder_bounds",
    "datasets",
    "leakage_bounds",
    "plotting",
    "sensitivity_curve",
    "sensitivity_specificity_bounds",
    "tipping_point",
    "validation_bounds",
]

# Names are imported on first use, so that the command line answers --help at once.
_HOMES = {
    "_estimator.compatibility": ("Compatibility",),
    "_estimator.estimator": ("ProxyBoundEstimator",),
    "_estimator.queries": ("Tightness",),
    "_exceptions": ("DirectionWarning", "IncompatibleBoundsError", "ProjectionWarning"),
    "_result.question": ("Interval",),
    "_tools.bounds": ("leakage_bounds", "sensitivity_specificity_bounds", "validation_bounds"),
    "_tools.continuous": ("continuous_confounder_bounds",),
    "_tools.sensitivity": ("sensitivity_curve", "tipping_point"),
}


def __getattr__(name: str) -> object:
    if name in ("datasets", "plotting"):
        return _import_module(f".{name}", __name__)
    for home, names in _HOMES.items():
        if name in names:
            return getattr(_import_module(f".{home}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
