"""The display that computes risk curves."""

from collections.abc import Iterable
from typing import Any, Self

from matplotlib.axes import Axes
from sklearn.base import BaseEstimator

from .._estimator.risk_curves import risk_curves
from .._results.plots.risks import RiskCurves


class RiskCurveDisplay(RiskCurves):
    """Each arm's bounds and their difference over time, with the numbers at risk.

    Parameters
    ----------
    curves : DataFrame
        As `~skcausalbounds.risk_curves` gives it.
    treatment : str, default="Arm"
        The treatment's name, for the legend.
    xlabel, ylabel : str
    """

    @classmethod
    def from_estimator(
        cls,
        estimator: BaseEstimator,
        X: Any,
        times: Iterable[Any],
        *,
        ax: Axes | None = None,
        **fit_params: Any,
    ) -> Self:
        """Compute the curves and draw them.

        Parameters
        ----------
        estimator, X, times
            As for `~skcausalbounds.risk_curves`.
        ax : matplotlib Axes, default=None
            Where to draw. By default, in a new figure.
        **fit_params
            As for `~skcausalbounds.risk_curves`.

        Returns
        -------
        RiskCurveDisplay
            With the curves in ``curves``.
        """
        curves, given = risk_curves(estimator, X, times, **fit_params), estimator.get_params()
        names = {"treatment": str(given["treatment"]), "xlabel": str(given["follow_up"] or "Time")}
        return cls(curves, ylabel="Risk of the event", **names).plot(ax)
