"""The estimator's fitted attributes, each a view of the one stored analysis."""

import pandas as pd
from sklearn.exceptions import NotFittedError

from .._result.question import Interval
from .._typing import Floats
from . import tables
from .analysis import Analysis
from .compatibility import Compatibility

_NO_BOOTSTRAP = "Confidence intervals need replicates. Fit with n_bootstrap, such as 1000."


class FittedAttributes:
    """Frames are built when asked for, so a fit that needs only its interval pays for none."""

    _analysis: Analysis

    def __sklearn_is_fitted__(self) -> bool:
        return "_analysis" in vars(self)

    def _fitted(self) -> Analysis:
        if not self.__sklearn_is_fitted__():
            raise NotFittedError(f"This {type(self).__name__} is not fitted yet. Call fit first.")
        return self._analysis

    def _confidence_intervals(self) -> Floats:
        if (ends := self._fitted().confidence_intervals) is None:
            raise AttributeError(_NO_BOOTSTRAP)
        return ends

    @property
    def ace_interval_(self) -> Interval:
        """The proven ``(lower, upper)`` ends of the average causal effect."""
        return Interval(*self._fitted().effects.bounds[0, 0].tolist())

    @property
    def bounds_(self) -> pd.DataFrame:
        """The proven ``lower`` and ``upper`` ends of ``P(Y_x = y)``, by treatment and outcome.

        For a continuous outcome, those of ``E[Y_x]``, under the outcome label ``"mean"``.
        """
        return tables.by_arm(self._fitted(), self._fitted().effects.bounds[0])

    @property
    def strata_(self) -> pd.DataFrame:
        """With covariates, each stratum's ACE: ``lower``, ``upper``, ``weight``, ``empty_arm``."""
        if not self._fitted().table.layout.covariates:
            raise AttributeError("strata_ needs a fit with covariates.")
        return tables.strata(self._fitted())

    @property
    def comparators_(self) -> pd.DataFrame:
        """The crude, proxy-adjusted and assumption-free ACE, as ``lower`` and ``upper``.

        The first two are single numbers, unless an arm has no rows at some level adjusted for.
        """
        return tables.comparators(self._fitted())

    @property
    def convergence_trace_(self) -> pd.DataFrame:
        """The search's progress, in the outcome's units.

        For each ``target``, ``side`` and ``iteration``: the proven ``outer`` end, the attained
        ``inner`` end, their ``gap``, ``open_nodes`` and ``seconds``. The simplicial search adds
        the paper's rate, ``global_error``. Past 1,000 iterations, rows are thinned.
        """
        return tables.trace(self._fitted())

    @property
    def converged_(self) -> bool:
        """Whether every end is within ``delta`` of exact."""
        return bool(self._fitted().effects.converged[0])

    @property
    def gap_(self) -> float:
        """The largest gap left at any end, as a share of the outcome's range."""
        return float(self._fitted().effects.gap[0])

    @property
    def n_iter_(self) -> int:
        """Branchings, over all the ends. Without LPs, rounds of subdivision."""
        return int(self._fitted().effects.ends.iterations.sum())

    @property
    def table_(self) -> pd.Series:
        """The sample's probabilities, by any covariates and Z, then treatment, outcome, proxy."""
        return tables.observed(self._fitted())

    @property
    def n_observations_(self) -> float:
        """The rows used, each taken as often as its count says."""
        return self._fitted().table.n_observations

    @property
    def n_dropped_(self) -> float:
        """The rows left out for missing values, counted likewise."""
        return self._fitted().table.n_dropped

    @property
    def compatibility_(self) -> Compatibility:
        """Whether the sample fits the bounds: the test, the cells at fault, the widening needed."""
        return self._fitted().compatibility

    @property
    def ace_ci_(self) -> Interval:
        """With ``n_bootstrap``, the confidence interval for the ACE."""
        return Interval(*self._confidence_intervals()[0].tolist())

    @property
    def bounds_ci_(self) -> pd.DataFrame:
        """With ``n_bootstrap``, a confidence interval for each row of ``bounds_``."""
        return tables.by_arm(self._fitted(), self._confidence_intervals())

    @property
    def bootstrap_(self) -> pd.DataFrame:
        """With ``n_bootstrap``, every replicate's ``lower`` and ``upper`` end of the ACE.

        ``projected``, ``converged`` and ``empty_arm`` say what befell it.
        """
        if (frame := tables.replicates(self._fitted())) is None:
            raise AttributeError(_NO_BOOTSTRAP)
        return frame
