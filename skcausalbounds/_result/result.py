"""The one labelled result."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.exceptions import NotFittedError

from .._bounds.effects import bound_effects
from .._bounds.question import Question
from .._designs.findings import Findings
from .._inference.estimate import Comparison, Estimate
from .._inference.learned import Learned
from .._inference.misfit import Misfit
from .._inference.stratified import Bootstrap, Stratified
from .._options.options import Options
from .._tabulation.layout import CountTable
from .._typing import Floats
from . import cautions, frames
from .adjustment import balance_frame, readings
from .compatibility import Compatibility
from .design import about_design
from .pairs import Interval


class Answer(NamedTuple):
    """An interval that took a search of its own after the fit, and any warnings of that search."""

    interval: Interval
    cautions: list[Warning]


class Curve(NamedTuple):
    """What was varied; `sensitivity_curve`'s frame; and the tipping point, with its range."""

    varied: str
    points: pd.DataFrame | None
    tipping_point: float | None
    between: tuple[float, float]


@dataclass(frozen=True)
class Result:
    """A finished fit. It holds tables, and no rows.

    Each figure is computed when first read, and once. A figure that the fit lacks is None. Readers
    share the frames, so whatever goes to a user must be a copy.

    Attributes
    ----------
    options : Options
        Its ``random_state`` is the seed that was used.
    parameters : dict
        The estimator's parameters as the user gave them, less the bounds, for reports to repeat.
    notes : tuple of str
        Cautions from before the table was made, such as those of reading a file.
    checked : CountTable or None
        The table that ``misfit`` tests, where that is not ``table``.
    design : Findings
    curve : Curve or None
        A sensitivity analysis that the command line ran beside the fit.
    """

    options: Options
    table: CountTable
    misfit: Misfit
    estimate: Estimate
    parameters: dict[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    checked: CountTable | None = None
    design: Findings = field(default_factory=Findings)
    curve: Curve | None = None

    @property
    def question(self) -> Question:
        return self.estimate.question

    @property
    def stratified(self) -> Stratified | None:
        return self.estimate if isinstance(self.estimate, Stratified) else None

    @property
    def learned(self) -> Learned | None:
        return self.estimate if isinstance(self.estimate, Learned) else None

    def strata_for(self, asker: str) -> Stratified:
        """The estimate, for a function that works only on a table of strata."""
        if self.stratified is None:
            raise ValueError(
                f"{asker} is not offered with a learner: it needs one table of counts, and a "
                "learner gives each row its own. Fit with learner=None."
            )
        if self.table.layout.confounder is not None or self.table.layout.horizon is not None:
            raise ValueError(
                f"{asker} is not offered with confounder or follow_up: it needs a table of the "
                "proxy with every outcome seen. Fit without them."
            )
        return self.stratified

    @property
    def bootstrap(self) -> Bootstrap | None:
        return self.stratified.bootstrap if self.stratified else None

    @cached_property
    def compatibility(self) -> Compatibility:
        return Compatibility(self.checked or self.table, self.misfit)

    @cached_property
    def cautions(self) -> list[Warning]:
        return [
            *map(UserWarning, self.notes),
            *cautions.about_reading(self.table, self.options),
            *cautions.about_fit(self.table, self.options, self.compatibility, self.estimate),
            *about_design(self.table, self.design),
        ]

    @property
    def dropped_floor(self) -> bool:
        """The sample's own table broke ``min_mass``, and was bounded without it."""
        return self.question.model.min_mass < self.options.model.min_mass

    @property
    def dropped_claims(self) -> bool:
        """The sample's own table broke some assumption, and was bounded without it there."""
        return bool(self.stratified and self.stratified.effects.dropped_any[0])

    @cached_property
    def step_by_step(self) -> Floats | None:
        """The ACE's ends with none of the assumptions, and then as each is added in turn."""
        question, claims = replace(self.question, ace_only=True), self.question.model.claims
        if self.stratified is None or not claims:
            return None
        models = [replace(question.model, claims=claims[:n]) for n in range(len(claims))]
        fitted = self.stratified.fitted[None]
        fewer = [bound_effects(fitted, replace(question, model=model)) for model in models]
        if self.estimate.converged and not all(found.converged[0] for found in fewer):
            subject = "the bounds under fewer assumptions"
            cautions.warn([cautions.unconverged(subject, None, question.delta)])
        return np.array([*(found.bounds[0, 0] for found in fewer), self.ace])

    @property
    def _intervals(self) -> Floats | None:
        """A sample of one value gives the outcome no range, and so the effect no limits."""
        intervals = self.estimate.intervals
        if intervals is not None and not self.question.scaling.span:
            return np.full_like(intervals, np.inf) * [-1, 1]
        return intervals

    @property
    def ace(self) -> Interval:
        return Interval(*self.estimate.ends[0].tolist())

    @property
    def ace_ci(self) -> Interval | None:
        intervals = self._intervals
        return None if intervals is None else Interval(*intervals[0].tolist())

    @property
    def bounds(self) -> pd.DataFrame:
        return frames.by_arm(self.table, self.estimate.ends)

    @cached_property
    def bounds_ci(self) -> pd.DataFrame | None:
        intervals = self._intervals
        return None if intervals is None else frames.by_arm(self.table, intervals)

    @cached_property
    def comparators(self) -> pd.DataFrame:
        return frames.comparators(self.table, self.estimate)

    @cached_property
    def observed(self) -> pd.Series:
        return frames.observed(self.table)

    @cached_property
    def strata(self) -> pd.DataFrame | None:
        if self.stratified and self.table.layout.covariates:
            return frames.strata(self.table, self.stratified)
        return None

    @cached_property
    def balance(self) -> pd.DataFrame | None:
        found = self.learned.diagnostics.balance if self.learned else None
        return None if found is None else balance_frame(found)

    @cached_property
    def readings(self) -> dict[Hashable, str]:
        return readings(self.table, self.learned.model if self.learned else None)

    @cached_property
    def trace(self) -> pd.DataFrame | None:
        return frames.trace(self.table, self.stratified) if self.stratified else None

    @cached_property
    def replicates(self) -> pd.DataFrame | None:
        return frames.replicates(self.bootstrap.replicates) if self.bootstrap else None

    def ratio_obstacle(self, odds: bool = False) -> str | None:
        """Why the fit has no risk ratio, or no odds ratio, if it has none."""
        name = self.table.layout.outcome
        if self.question.ratio_arms is None:
            return (
                f"{'An odds' if odds else 'A risk'} ratio needs one treated and one control "
                "level. Set contrast=(treated, control)."
            )
        if odds and self.table.outcome.event is None:
            return f"An odds ratio needs an event. Set event to a level of {name!r}."
        if (least := self.question.scaling.least) < 0:
            return (
                f"A ratio needs an outcome that is never negative, and {name!r} goes down to "
                f"{least:g}. Use ace_interval_."
            )
        return None

    def _comparison(self, odds: bool) -> Comparison:
        if self.ratio_obstacle(odds) or self.question.ratio_arms is None:
            raise ValueError(self.ratio_obstacle(odds))
        return Comparison(self.question.ratio_arms, odds)

    def _ratio(self, odds: bool) -> Answer:
        found = self.estimate.ratio(self._comparison(odds))
        stopped = cautions.unconverged_ratio(odds, "", self.question.delta)
        return Answer(Interval(*found.ends.tolist()), [stopped] if found.n_unconverged else [])

    def _ratio_ci(self, odds: bool) -> Answer:
        comparison, options = self._comparison(odds), self.options
        if self.estimate.intervals is None:
            raise ValueError(
                "A confidence interval needs replicates. Fit with n_bootstrap, such as 1000."
            )
        ends, said = self.odds_ratio if odds else self.risk_ratio
        found = self.estimate.ratio_interval(
            comparison, np.array(ends), options.n_jobs, options.verbose
        )
        if found.n_unconverged:
            where = f" in {found.n_unconverged} replicate(s)"
            said = [cautions.unconverged_ratio(odds, where, self.question.delta)]
        return Answer(Interval(*found.ends.tolist()), said)

    @cached_property
    def risk_ratio(self) -> Answer:
        return self._ratio(odds=False)

    @cached_property
    def risk_ratio_ci(self) -> Answer:
        return self._ratio_ci(odds=False)

    @cached_property
    def odds_ratio(self) -> Answer:
        return self._ratio(odds=True)

    @cached_property
    def odds_ratio_ci(self) -> Answer:
        return self._ratio_ci(odds=True)


def result_of(estimator: Any) -> Result:
    """A fitted estimator's result. This is the only way in from the layers below it."""
    if not isinstance(result := getattr(estimator, "_result", None), Result):
        raise NotFittedError(f"This {type(estimator).__name__} is not fitted yet. Call fit first.")
    return result
