"""The estimator's fitted attributes, each a copy of a part of its one result."""

from typing import TypeVar

import pandas as pd

from .._results.compatibility import Compatibility
from .._results.pairs import Interval
from .._results.result import result_of

_T = TypeVar("_T")
_NO_BOOTSTRAP = "Confidence intervals need replicates. Fit with n_bootstrap, such as 1000."
_NO_REPLICATES = "bootstrap_ needs replicates: a fit with n_bootstrap, and with no learner."


def _present(figure: _T | None, otherwise: str) -> _T:
    if figure is None:
        raise AttributeError(otherwise)
    return figure


class FittedAttributes:
    """Frames are built when asked for, so a fit that needs only its interval pays for none."""

    def __sklearn_is_fitted__(self) -> bool:
        return "_result" in vars(self)

    @property
    def ace_interval_(self) -> Interval:
        """The proven ``(lower, upper)`` ends of the ACE; with a learner, their estimates."""
        return result_of(self).ace

    @property
    def bounds_(self) -> pd.DataFrame:
        """The proven ``lower`` and ``upper`` ends of ``P(Y_x = y)``, by treatment and outcome.

        For a continuous outcome, those of ``E[Y_x]``, under the outcome label ``"mean"``. With a
        learner, they are estimates.
        """
        return result_of(self).bounds

    @property
    def strata_(self) -> pd.DataFrame:
        """When stratifying, each stratum's ACE: ``lower``, ``upper``, ``weight``, ``empty_arm``.

        With ``n_bootstrap``, ``ci_lower`` and ``ci_upper`` too. Each holds for its own stratum,
        and not for all at once.
        """
        return _present(
            result_of(self).strata,
            "strata_ needs a fit with covariates and no learner; see predict.",
        ).copy()

    @property
    def subgroups_(self) -> pd.DataFrame:
        """With ``subgroups``, the ACE at each ``level`` of each ``column``.

        It has the observations ``n``, the ``lower`` and ``upper`` end, and ``ci_lower`` and
        ``ci_upper``, which are NaN without ``n_bootstrap`` or a learner. Each confidence interval
        holds for its own subgroup, and not for all at once.
        """
        return _present(
            result_of(self).subgroups, "subgroups_ needs subgroups. Set them, and call fit again."
        ).copy()

    @property
    def balance_(self) -> pd.DataFrame:
        """With a learner, each covariate term's standardised mean difference between the arms.

        ``before`` is without the inverse-propensity weights, and ``after`` with them. The terms
        are a quantity and its square, a label's levels, and whether a value is missing.
        """
        return _present(
            result_of(self).balance, "balance_ needs a learner. Set one, and call fit again."
        ).copy()

    @property
    def comparators_(self) -> pd.DataFrame:
        """The crude, proxy-adjusted and assumption-free ACE, as ``lower`` and ``upper``.

        The first two are single numbers, unless an arm has no rows at some level adjusted for.
        The second is adjusted for the covariates too; with a learner, it is doubly robust.
        """
        return result_of(self).comparators.copy()

    @property
    def convergence_trace_(self) -> pd.DataFrame:
        """The search's progress, in the outcome's units.

        For each ``target``, ``side`` and ``iteration``: the proven ``outer`` end, the attained
        ``inner`` end, their ``gap``, ``open_nodes`` and ``seconds``. The simplicial search adds
        the paper's rate, ``global_error``. Past 1,000 iterations, rows are thinned.
        """
        return _present(
            result_of(self).trace, "With a learner, there is no single search to trace."
        ).copy()

    @property
    def converged_(self) -> bool:
        """Whether every end is within ``delta`` of exact, in each table searched."""
        return result_of(self).estimate.converged

    @property
    def gap_(self) -> float:
        """The largest gap left at any end, as a share of the outcome's range."""
        return result_of(self).estimate.gap

    @property
    def n_iter_(self) -> int:
        """Branchings, over all the ends. Without LPs, rounds of subdivision."""
        return result_of(self).estimate.n_iter

    @property
    def table_(self) -> pd.Series:
        """The sample's probabilities, by any strata and Z, then treatment, outcome, proxy.

        They are weighted to any ``outcome_prevalence``, and at any ``horizon``.
        """
        return result_of(self).observed.copy()

    @property
    def n_observations_(self) -> float:
        """The rows used, each taken as often as its count says."""
        return result_of(self).table.n_observations

    @property
    def n_dropped_(self) -> float:
        """The rows left out for missing values, counted likewise."""
        return result_of(self).table.n_dropped

    @property
    def cautions_(self) -> list[Warning]:
        """Every warning of the fit. Summaries and reports show this same list."""
        return list(result_of(self).cautions)

    @property
    def compatibility_(self) -> Compatibility:
        """Whether the sample fits the bounds: the test, the cells at fault, the widening needed."""
        return result_of(self).compatibility

    @property
    def ace_ci_(self) -> Interval:
        """With ``n_bootstrap`` or a learner, the confidence interval for the ACE."""
        return _present(result_of(self).ace_ci, _NO_BOOTSTRAP)

    @property
    def bounds_ci_(self) -> pd.DataFrame:
        """With ``n_bootstrap`` or a learner, a confidence interval for each row of ``bounds_``."""
        return _present(result_of(self).bounds_ci, _NO_BOOTSTRAP).copy()

    @property
    def bootstrap_(self) -> pd.DataFrame:
        """With ``n_bootstrap``, every replicate's ``lower`` and ``upper`` end of the ACE.

        ``projected``, ``converged`` and ``empty_arm`` say what befell it. ``solved`` is
        ``"search"`` if its ends are proven, ``"local"`` if the sample's optima were followed to it,
        and ``"audit"`` if it was then searched too, to check those.
        """
        return _present(result_of(self).replicates, _NO_REPLICATES).copy()
