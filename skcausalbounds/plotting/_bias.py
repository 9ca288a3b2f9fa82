"""The display that computes a bias analysis."""

from typing import Any, Self

from matplotlib.axes import Axes
from sklearn.base import BaseEstimator

from .._estimator.bias.analysis import bias_analysis
from .._results.plots.bias import BiasDistribution


class BiasAnalysisDisplay(BiasDistribution):
    """A bias analysis's distribution, with and without sampling error, beside the bounds.

    A draw can lie outside the bounds if its accuracies lie outside the estimator's.

    Parameters
    ----------
    analysis : BiasAnalysis
        As `~skcausalbounds.bias_analysis` gives it.
    measure : {"difference", "risk ratio", "odds ratio"}, default="difference"
    label : str, default=None
        The horizontal axis's.
    """

    @classmethod
    def from_estimator(
        cls,
        estimator: BaseEstimator,
        X: Any,
        priors: Any,
        *,
        measure: str = "difference",
        ax: Axes | None = None,
        **arguments: Any,
    ) -> Self:
        """Run the analysis and draw it.

        Parameters
        ----------
        estimator, X, priors
            As for `~skcausalbounds.bias_analysis`.
        measure : str, default="difference"
            The one to draw.
        ax : matplotlib Axes, default=None
            Where to draw. By default, in a new figure.
        **arguments
            The other arguments of `~skcausalbounds.bias_analysis`.

        Returns
        -------
        BiasAnalysisDisplay
            With the result in ``analysis``.
        """
        return cls(bias_analysis(estimator, X, priors, **arguments), measure=measure).plot(ax)
