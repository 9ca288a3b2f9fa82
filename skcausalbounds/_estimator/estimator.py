"""The scikit-learn estimator."""

import inspect
from collections.abc import Hashable, Mapping
from dataclasses import replace
from datetime import timedelta
from functools import cache
from os import PathLike
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils import Tags

from .._arguments import check_level
from .._bounds.estimands import ODDS_RATIO, RISK_RATIO
from .._data.frames import column_names
from .._options.parameters import check_options
from .._parallel import running
from .._results import queries
from .._results.cautions import unconverged, warn
from .._results.main_table import e_value, main_table
from .._results.pairs import EValue, Interval, SubgroupDifference, Tightness
from .._results.reading import about_row_order
from .._results.reports.files import write_report
from .._results.reports.summary import Summary, summarise
from .._results.reports.view import View, check_presentation
from .._results.result import Origin, result_of
from .._results.subgroups import difference
from .._typing import Floats
from .attributes import FittedAttributes
from .fitting.choice import study_for
from .fitting.study import Data
from .storage.format import restore, store


@cache
def _defaults() -> dict[str, Any]:
    parameters = inspect.signature(ProxyBoundEstimator).parameters.values()
    return {p.name: p.default for p in parameters if p.default is not p.empty}


class ProxyBoundEstimator(FittedAttributes, BaseEstimator):  # type: ignore[misc]
    """Proven bounds on a causal effect whose confounder is seen only through a proxy.

    The confounder U of treatment X and outcome Y is unobserved. Its proxy W is observed, and
    ``P(W | U)`` is known to lie between two matrices. The reported ends contain every effect
    that the data's table and those assumptions allow, even if the search stops early. With a
    ``learner`` the tables are themselves estimated, and so are the ends.

    Parameters
    ----------
    lower_P, upper_P : array-like or DataFrame of shape (levels of W, levels of U), default=None
        Bounds on ``P(W=w | U=u)``. A DataFrame is matched by its labels. An array's rows
        follow the proxy's categorical or sorted order. For bounds that differ by group, give a
        DataFrame further row levels before the proxy's, named for the treatment, outcome or
        covariates. With ``confounder`` they may be None, which means 0 and 1. With
        ``proxy=None`` they are left out.
    delta : float, default=1e-4
        Largest gap between a reported end and the exact one, as a share of the outcome's range.
    treatment, outcome, proxy : str, default="X", "Y", "W"
        Column names. ``proxy=None`` says that there is no hidden confounder.
    covariates : str or list of str, default=None
        Columns to adjust for. The assumptions must hold at each of their values.
    learner : "auto" or classifier, default=None
        How to adjust for them. None stratifies, which needs a few discrete columns. ``"auto"``, or
        any scikit-learn classifier with ``predict_proba``, learns each row's table from columns of
        any kind. The ends are then estimates, not proofs, and come with confidence intervals.
    cv : int or splitter, default=5
        Folds for cross-fitting the learner. Groups stay whole.
    measurements : list, default=()
        Further mismeasured columns: `Misclassified` for the treatment or the outcome, and `Proxy`
        for a further proxy or confounder.
    exposure_proxy : str, default=None
        A second proxy Z, independent of the outcome given the confounder and the treatment.
    count : str, default=None
        A column saying how many observations a row stands for. Fractions are allowed; counts
        that sum to one are probabilities, and are taken as exact.
    confounder : str, default=None
        A column that holds U in a validated subsample, and is missing in the other rows. Which
        rows were validated may depend on the treatment, outcome, proxy and covariates.
    outcome_prevalence : float, default=None
        For a case-control sample, the event's share of the population.
    follow_up : str, default=None
        A column of numbers or timedeltas: how long each row was followed. The outcome then says
        whether follow-up ended in the event.
    horizon : float or timedelta, default=None
        With censored follow-up, the time at which to compare risks; a timedelta if the times are.
    censored : level, default=None
        With follow-up, the outcome's level that means censored, such as 1 in a ``CNSR`` column. Any
        level that is neither this nor ``event`` is a competing event.
    subgroups : str or list of str, default=None
        Columns by whose levels the effect is also reported. They are adjusted for, as covariates
        are.
    imputation : str, default=None
        A column that numbers stacked imputations, whose results are pooled by Rubin's rules. Any
        incomplete data under the number 0 are left out.
    model : {"differential", "nondifferential", "relaxed"}, default="differential"
        Whether ``P(W | U)``, and each further accuracy, may differ within its bounds from cell to
        cell, or is one matrix. ``"relaxed"`` is the looser programme of Zhang (2022).
    proxy_affects_outcome : bool, default=False
        Allow W to affect Y. The bounds then hold in each arm, and not for each outcome.
    assumptions : list, default=()
        Further knowledge, which narrows the bounds: `Prevalence`, `OutcomeAssociation`,
        `TreatmentAssociation` and `MaxDifferential` objects.
    contrast : tuple or mapping, default=None
        ``(treated, control)``, or a weight for each treatment level. By default, the last
        level minus the first.
    event : level, default=None
        The outcome level that counts as 1. By default the last of two levels; with more, a
        numeric outcome's own value is used.
    population : {"all", "treated"}, default="all"
        Whom the effects are averaged over. The treated are the levels of positive weight.
    outcome_knots : int or array-like, default=None
        Treat the outcome as continuous, with this many quantile knots or these knots. The
        outer knots are its assumed range. By default an outcome is discrete up to 10 distinct
        values, and otherwise has 3, 5 or 9 knots, by sample size.
    min_mass : float, default=0.0
        An assumed floor on ``P(U=u, X=x)``, at each value of the covariates. A sample that
        breaks it by chance is bounded without it.
    missing : {"raise", "drop"}, default="raise"
        What to do with rows that lack a value in a column that is used.
    on_incompatible : {"auto", "raise", "project"}, default="auto"
        What to do with a table that the model cannot produce. ``"auto"`` projects it to the
        nearest that it can, with a warning, where sampling noise explains the misfit, and
        raises where not.
    method : {"auto", "box", "simplicial"}, default="auto"
        ``"auto"`` takes a route without LPs where one exists, and else ``"box"``, the general
        search. ``"simplicial"`` is the paper's algorithm, for ``model="relaxed"``.
    solver : str, default=None
        A cvxpy solver for the node LPs. By default they are compiled once and sent to HiGHS.
    local_search : bool, default=True
        Look for a good latent table before branching, to prune with.
    max_iter : int, default=None
        Most branchings for each end.
    time_limit : float, default=60
        Most seconds to check and bound one sample, with all its strata; None for no limit. Each
        bootstrap replicate has as long again. Learning is not counted.
    n_bootstrap : int, default=0
        Number of bootstrap replicates. A learner needs none, and ignores it.
    confidence_level : float, default=0.95
        Level of the confidence intervals.
    ci_method : {"percentile", "imbens-manski"}, default="percentile"
        The first covers the whole identified interval, and the second the effect itself.
    random_state : int, Generator or RandomState, default=None
        Seeds the bootstrap, or the folds and the learner. Nothing else is random.
    n_jobs : int, default=None
        Workers for replicates, strata, folds and imputations, through joblib.
    verbose : int, default=0
        If positive, show progress bars on standard error, and a clock for any long search.

    Attributes
    ----------
    n_features_in_ : int
        Number of columns of the fitted frame.
    feature_names_in_ : ndarray of str
        Their names, if all are strings.

    Examples
    --------
    >>> from skcausalbounds import ProxyBoundEstimator, leakage_bounds
    >>> from skcausalbounds.datasets import load_paper_example
    >>> estimator = ProxyBoundEstimator(*leakage_bounds(0.1), count="n")
    >>> lower, upper = estimator.fit(load_paper_example()).ace_interval_
    >>> print(f"{lower:.3f} to {upper:.3f}")
    -0.124 to -0.098
    """

    def __init__(
        self,
        lower_P: Any = None,
        upper_P: Any = None,
        delta: float = 1e-4,
        *,
        treatment: Hashable = "X",
        outcome: Hashable = "Y",
        proxy: Hashable = "W",
        covariates: Any = None,
        learner: Any = None,
        cv: Any = 5,
        measurements: Any = (),
        exposure_proxy: Hashable | None = None,
        count: Hashable | None = None,
        confounder: Hashable | None = None,
        outcome_prevalence: float | None = None,
        follow_up: Hashable | None = None,
        horizon: float | timedelta | np.timedelta64 | None = None,
        censored: Any = None,
        subgroups: Any = None,
        imputation: Hashable | None = None,
        model: str = "differential",
        proxy_affects_outcome: bool = False,
        assumptions: Any = (),
        contrast: Any = None,
        event: Any = None,
        population: str = "all",
        outcome_knots: Any = None,
        min_mass: float = 0.0,
        missing: str = "raise",
        on_incompatible: str = "auto",
        method: str = "auto",
        solver: str | None = None,
        local_search: bool = True,
        max_iter: int | None = None,
        time_limit: float | None = 60,
        n_bootstrap: int = 0,
        confidence_level: float = 0.95,
        ci_method: str = "percentile",
        random_state: Any = None,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.lower_P = lower_P
        self.upper_P = upper_P
        self.delta = delta
        self.treatment = treatment
        self.outcome = outcome
        self.proxy = proxy
        self.covariates = covariates
        self.learner = learner
        self.cv = cv
        self.measurements = measurements
        self.exposure_proxy = exposure_proxy
        self.count = count
        self.confounder = confounder
        self.outcome_prevalence = outcome_prevalence
        self.follow_up = follow_up
        self.horizon = horizon
        self.censored = censored
        self.subgroups = subgroups
        self.imputation = imputation
        self.model = model
        self.proxy_affects_outcome = proxy_affects_outcome
        self.assumptions = assumptions
        self.contrast = contrast
        self.event = event
        self.population = population
        self.outcome_knots = outcome_knots
        self.min_mass = min_mass
        self.missing = missing
        self.on_incompatible = on_incompatible
        self.method = method
        self.solver = solver
        self.local_search = local_search
        self.max_iter = max_iter
        self.time_limit = time_limit
        self.n_bootstrap = n_bootstrap
        self.confidence_level = confidence_level
        self.ci_method = ci_method
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(
        self,
        X: Any,
        y: Any = None,
        sample_weight: Any = None,
        groups: Any = None,
        survey_strata: Any = None,
    ) -> Self:
        """Tabulate the data and bound the effects.

        Parameters
        ----------
        X : pandas, Polars, Arrow or Dask frame
            The data. It is not changed, and its rows are not kept.
        y : array-like of shape (n_rows,), default=None
            The outcome, where ``X`` lacks that column. Otherwise ignored. With ``horizon``, it
            may be a scikit-survival style array of events and times. Like the next three, it is
            matched to the rows by position.
        sample_weight : array-like of shape (n_rows,) or str, default=None
            Survey weights, or the name of their column. For frequencies, use ``count``.
        groups : array-like of shape (n_rows,) or str, default=None
            Clusters to resample whole, or the name of their column.
        survey_strata : array-like of shape (n_rows,) or str, default=None
            The strata that a survey drew its groups, or rows, within; or the name of their column.
            The groups' labels may repeat from one to the next.

        Returns
        -------
        self : ProxyBoundEstimator
            The fitted estimator.

        Raises
        ------
        IncompatibleBoundsError
            If the bounds cannot produce the data; see ``on_incompatible``.
        """
        for name in ("_result", "n_features_in_", "feature_names_in_"):
            self.__dict__.pop(name, None)
        parameters = {
            name: getattr(self, name) for name in sorted(_defaults())
        }  # as get_params, sooner
        options = check_options(parameters).seeded()
        data = Data(X, y, sample_weight, groups, survey_strata)
        with running("Fit", options.verbose):
            result = study_for(options).read(options, data).fit(options)
        del parameters["lower_P"], parameters["upper_P"]
        if not isinstance(options.learner, str | None):  # as they were at the fit
            parameters["learner"] = " ".join(repr(options.learner).split())
        if not isinstance(options.cv, int):
            parameters["cv"] = repr(options.cv) if hasattr(options.cv, "split") else "listed folds"
        names = column_names(X)
        origin = Origin(options.bounds, data.used(names, options.layout.outcome))
        result = replace(result, parameters=parameters, origin=origin)
        warn(result.cautions)
        self.n_features_in_ = len(names)
        if all(isinstance(name, str) for name in names):
            self.feature_names_in_ = np.array(names, dtype=object)
        self._result = result
        return self

    def predict(self, X: Any) -> Floats:
        """Give the bounds on the ACE at each row's covariates.

        Parameters
        ----------
        X : frame
            Only the covariates are read.

        Returns
        -------
        ndarray of shape (n_rows, 2)
            Lower and upper ends. A stratum that the fit did not see gets the widest possible.
            With a learner, they are the bounds of the row's predicted table, with no bias
            correction.
        """
        result = result_of(self)
        with running("Prediction", self.verbose):
            ends, cautions = study_for(result.options).predict(result, X)
        warn(cautions)
        return ends

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Measure stability: minus the larger shift of an ACE end on other data.

        The data are read with the fitted levels, contrast and knots, and are projected if they
        lie outside the model. Do not tune the bounds by this score: they are assumptions.

        Parameters
        ----------
        X, y, sample_weight
            As for `fit`.

        Returns
        -------
        float
            Zero if the ends do not move, and else negative.
        """
        result = result_of(self)
        with running("Score", self.verbose):
            other = study_for(result.options).rescore(result, Data(X, y, sample_weight))
        warn(about_row_order(other.table))
        if not other.estimate.converged:
            gap, delta = other.estimate.gap, other.problem.delta
            warn([unconverged("the score", gap, delta, valid=other.learned is None)])
        return -float(np.abs(np.subtract(other.ace, result.ace)).max())

    def subgroup_difference(
        self, column: Hashable, level: Any, reference: Any
    ) -> SubgroupDifference:
        """Bound the effect in one subgroup, less that in another.

        Parameters
        ----------
        column : str
            One of the ``subgroups``.
        level, reference : level
            Two of its levels.

        Returns
        -------
        SubgroupDifference
            The ``bounds``, and their confidence interval ``ci``, which needs ``n_bootstrap`` or a
            learner.
        """
        result = result_of(self)
        if (found := result.estimate.subgroups) is None:
            raise ValueError("subgroup_difference needs subgroups. Set them, and call fit again.")
        return difference(result.table, found, column, level, reference)

    def risk_ratio(self) -> Interval:
        """Bound the ratio of the treated level's risk, or mean, to the control level's.

        Returns
        -------
        Interval
            Proven ends, within a factor ``1 + delta`` of exact. The upper end is infinite where
            the control risk can be zero. Both are infinite where it must be, and NaN if the treated
            risk must be too. With a learner, they are estimates.
        """
        interval, cautions, _ = result_of(self).ratio(RISK_RATIO)
        warn(cautions)
        return interval

    def risk_ratio_ci(self) -> Interval:
        """Give a confidence interval for the risk ratio, by Fieller's method.

        Returns
        -------
        Interval
            At ``confidence_level``, by ``ci_method``. It has no upper limit if the control risk
            may be zero.
        """
        interval, cautions, _ = result_of(self).ratio_ci(RISK_RATIO)
        warn(cautions)
        return interval

    def odds_ratio(self) -> Interval:
        """Bound the odds of the treated level's risk over the odds of the control level's.

        It is the ratio of two marginal odds, and not a regression's coefficient.

        Returns
        -------
        Interval
            Proven ends, within a factor ``1 + delta`` of exact unless a warning says otherwise.
            Risks of zero or one make them zero, infinite or NaN. With a learner, they are
            estimates.
        """
        interval, cautions, _ = result_of(self).ratio(ODDS_RATIO)
        warn(cautions)
        return interval

    def odds_ratio_ci(self) -> Interval:
        """Give a confidence interval for the odds ratio, as `risk_ratio_ci` does for its own.

        Returns
        -------
        Interval
            At ``confidence_level``.
        """
        interval, cautions, _ = result_of(self).ratio_ci(ODDS_RATIO)
        warn(cautions)
        return interval

    def results(self) -> pd.DataFrame:
        """Give the main table: the bounds, beside the analyses that take every column as recorded.

        Every row has the same design, weights and resamples. The ``"crude"`` analysis adjusts for
        nothing, ``"covariates"`` for those alone, and ``"as recorded"`` for the proxies too.

        Returns
        -------
        DataFrame
            Indexed by ``analysis`` and ``measure``, with the ends ``lower`` and ``upper``, their
            standard errors ``se_lower`` and ``se_upper``, and ``ci_lower`` and ``ci_upper``. The
            last four need ``n_bootstrap`` or a learner. The ratios are given where two arms' risks
            are compared, with standard errors on the log scale. A point estimate has equal ends,
            unless an arm has no rows at some level that it adjusts for.
        """
        frame, cautions = main_table(result_of(self))
        warn(cautions)
        return frame

    def e_value(self) -> EValue:
        """Say how strong a further confounder would have to be to explain the effect away.

        The E-value (VanderWeele and Ding, 2017) is the least risk ratio that it would need with
        both the treatment and the outcome, beyond all that the fit allows for.

        Returns
        -------
        EValue
            That of the risk ratio's end nearest 1, ``bounds``, and that of its confidence limit,
            ``ci``. Each is 1 if its interval holds 1. The second is NaN without ``n_bootstrap`` or
            a learner.
        """
        found, cautions = e_value(result_of(self))
        warn(cautions)
        return found

    def witness(self, side: str) -> pd.Series:
        """Give the latent table that attains an end of the ACE, to within ``gap_``.

        Parameters
        ----------
        side : {"lower", "upper"}
            The end.

        Returns
        -------
        Series
            Probabilities, indexed like ``table_`` with a last level ``"U"``. Summed over it,
            they give the table that was fitted. A class with no mass in an arm is taken to have
            the outcome there that favours this end. The relaxed model's witness has no proxy
            level, and only the outcome's two extremes.
        """
        return queries.witness(result_of(self), side)

    def tightness(self, target: Any = "ace") -> Tightness:
        """Say for each end whether one shared ``P(W | U)`` attains it.

        Parameters
        ----------
        target : "ace" or tuple, default="ace"
            The ACE, or an entry of the index of ``bounds_``.

        Returns
        -------
        Tightness
            ``"yes"`` if one comes within ``2 * delta`` of the end, ``"no"`` if none attains it,
            and ``"undecided"`` if the search stopped too early to tell.
        """
        with running("Tightness", self.verbose):
            return queries.tightness(result_of(self), target)

    def conservative_interval(self, confidence_level: float | None = None) -> Interval:
        """Bound the ACE over a finite-sample confidence region for the table.

        It holds at any sample size, for independent unweighted rows and a discrete outcome,
        provided every level of every column is in the sample or among its categories.

        Parameters
        ----------
        confidence_level : float, default=None
            By default, the estimator's.

        Returns
        -------
        Interval
            It covers the whole identified interval with at least that probability.
        """
        result, level = result_of(self), confidence_level
        if level is None:
            level = result.options.confidence_level
        check_level(level)
        with running("Conservative interval", self.verbose):
            interval, cautions, _ = queries.conservative_interval(result, level)
        warn(cautions)
        return interval

    def summary(self) -> Summary:
        """Describe the fit.

        Returns
        -------
        str
            Text to print, which a notebook shows as tables.
        """
        return summarise(View(result_of(self)))

    def report(
        self,
        path: str | PathLike[str],
        *,
        labels: Mapping[Hashable, str] | None = None,
        digits: int | None = None,
        sources: Mapping[Hashable, str] | None = None,
    ) -> None:
        """Write a self-contained report. If writing fails, an older file stays whole.

        Parameters
        ----------
        path : str or path
            Ends in ``.html``, ``.md`` or ``.json``.
        labels : dict, default=None
            Names for readers, by column. The key ``"confounder"`` names the hidden confounder.
        digits : int, default=None
            Decimals for percentage points, means and ratios. By default there are one or two, and
            more where a number would be mistaken for no effect. JSON is never rounded.
        sources : dict, default=None
            The citation for each mismeasured column's accuracy.
        """
        result, others = result_of(self), list(getattr(self, "feature_names_in_", []))
        view = View(
            result, *check_presentation(result.table.layout, others, labels, digits, sources)
        )
        with running("Report", self.verbose):
            write_report(view, path, _defaults())

    def __getstate__(self) -> dict[str, Any]:
        state = dict(super().__getstate__())
        if "_result" in state:
            state["_result"] = store(state["_result"])
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = _defaults() | state  # for parameters that are newer than the pickle
        if "_analysis" in state:  # as version 0.1.0 stored a fit
            state["_result"] = {"format_version": 0, "result": state.pop("_analysis")}
        if "_result" in state:
            state["_result"] = restore(state["_result"])
        super().__setstate__(state)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.categorical = tags.input_tags.string = True
        tags.input_tags.allow_nan = (
            self.missing == "drop"
            or self.learner is not None
            or self.confounder is not None
            or bool(self.measurements)
        )
        return tags
