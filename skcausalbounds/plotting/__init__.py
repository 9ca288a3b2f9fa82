"""Plots of a fit, as scikit-learn-style displays.

Each display has ``from_estimator``, which draws at once, and ``plot``, which draws again. Both
take ``ax=``, and leave the axes and figure in ``ax_`` and ``figure_``.
"""

from .._results.plots.balance import BalanceDisplay
from .._results.plots.intervals import (
    ArmBoundsDisplay,
    AssumptionsDisplay,
    IntervalDisplay,
    StrataDisplay,
    SubgroupDisplay,
)
from .._results.plots.overlap import OverlapDisplay
from .._results.plots.progress import BootstrapDisplay, ConvergenceDisplay
from ._bias import BiasAnalysisDisplay
from ._risks import RiskCurveDisplay
from ._sensitivity import SensitivityCurveDisplay, SensitivityMapDisplay

__all__ = [
    "ArmBoundsDisplay",
    "AssumptionsDisplay",
    "BalanceDisplay",
    "BiasAnalysisDisplay",
    "BootstrapDisplay",
    "ConvergenceDisplay",
    "IntervalDisplay",
    "OverlapDisplay",
    "RiskCurveDisplay",
    "SensitivityCurveDisplay",
    "SensitivityMapDisplay",
    "StrataDisplay",
    "SubgroupDisplay",
]
