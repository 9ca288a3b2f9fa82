"""The one labelled result."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.exceptions import NotFittedError

from .._bounds.question import Question
from .._inference.estimate import Estimate, Ratio
from .._inference.learned import Learned
from .._inference.misfit import Misfit
from .._inference.stratified import Bootstrap, Stratified
from .._options.options import Options
from .._tabulation.layout import CountTable
from .._typing import Floats
from . import cautions, frames
from .compatibility import Compatibility
from .pairs import Interval


class Answer(NamedTuple):
    """An interval that took a search of its own after the fit, and any warnings of that search."""

    interval: Interval
    cautions: list[Warning]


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
    """

    options: Options
    table: CountTable
    misfit: Misfit
    estimate: Estimate
    parameters: dict[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    checked: CountTable | None = None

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
        ]

    @property
    def dropped_floor(self) -> bool:
        """The sample's own table broke ``min_mass``, and was bounded without it."""
        return self.question.model.min_mass < self.options.model.min_mass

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

    @cached_property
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
    def trace(self) -> pd.DataFrame | None:
        return frames.trace(self.table, self.stratified) if self.stratified else None

    @cached_property
    def replicates(self) -> pd.DataFrame | None:
        return frames.replicates(self.bootstrap.replicates) if self.bootstrap else None

    @property
    def ratio_obstacle(self) -> str | None:
        """Why the fit has no risk ratio, if it has none."""
        if self.question.ratio_arms is None:
            return (
                "A risk ratio needs one treated and one control level. Set "
                "contrast=(treated, control)."
            )
        if (least := self.question.scaling.least) < 0:
            return (
                f"A ratio needs an outcome that is never negative, and "
                f"{self.table.layout.outcome!r} goes down to {least:g}. Use ace_interval_."
            )
        return None

    @property
    def _ratio_arms(self) -> tuple[int, int]:
        if self.ratio_obstacle or self.question.ratio_arms is None:
            raise ValueError(self.ratio_obstacle)
        return self.question.ratio_arms

    @cached_property
    def _ratio(self) -> Ratio:
        return self.estimate.ratio(self._ratio_arms)

    def _answer(self, ratio: Ratio, subject: str) -> Answer:
        stopped = cautions.unconverged(subject, None, self.question.delta)
        return Answer(Interval(*ratio.ends.tolist()), [stopped] if ratio.n_unconverged else [])

    @property
    def risk_ratio(self) -> Answer:
        return self._answer(self._ratio, "the risk ratio")

    @cached_property
    def risk_ratio_ci(self) -> Answer:
        arms, options = self._ratio_arms, self.options
        if self.estimate.intervals is None:
            raise ValueError(
                "A confidence interval needs replicates. Fit with n_bootstrap, such as 1000."
            )
        found = self.estimate.ratio_interval(
            arms, self._ratio.ends, options.n_jobs, options.verbose
        )
        answer = self._answer(found, f"the risk ratio in {found.n_unconverged} replicate(s)")
        return Answer(answer.interval, answer.cautions or self.risk_ratio.cautions)


def result_of(estimator: Any) -> Result:
    """A fitted estimator's result. This is the only way in from the layers below it."""
    if not isinstance(result := getattr(estimator, "_result", None), Result):
        raise NotFittedError(f"This {type(estimator).__name__} is not fitted yet. Call fit first.")
    return result
