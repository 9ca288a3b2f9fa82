"""The one labelled result."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from sklearn.exceptions import NotFittedError

from .._bounds.estimands import RATIOS
from .._bounds.estimands.base import Ratio
from .._bounds.problem import BoundsProblem
from .._data.layout import CountTable
from .._data.proxy_bounds import ProxyBounds
from .._inference.compatibility.misfit import Misfit
from .._inference.confidence.resampled import Bootstrap
from .._inference.designs.base import Design
from .._inference.designs.study import D, find_design
from .._inference.designs.validation.design import Validation
from .._inference.estimate import Estimate, unknown
from .._inference.learned import Learned
from .._inference.stratified import Stratified
from .._options.options import Options
from .._options.refusals import Feature, refusal, refuse
from .._parallel import running
from .._typing import Floats
from . import cautions, frames, reading
from .adjustment import balance_frame, readings
from .bias import BiasAnalysis
from .compatibility import Compatibility
from .pairs import Interval
from .subgroups import subgroup_frame
from .widths import Widths, measure_widths


class Answer(NamedTuple):
    """An interval that took a search of its own after the fit, and any warnings of that search.

    A confidence interval comes with the standard ``errors`` of the ends that it is around.
    """

    interval: Interval
    cautions: list[Warning]
    errors: Floats = unknown()


class Curve(NamedTuple):
    """What was varied; `sensitivity_curve`'s frame; and the tipping point, with its range.

    ``meaning`` is a sentence on what a value does to the stated analysis.
    """

    varied: str
    points: pd.DataFrame | None
    tipping_point: float | None
    between: tuple[float, float]
    meaning: str = ""


class Origin(NamedTuple):
    """What repeats a fit, beside its parameters.

    Attributes
    ----------
    bounds : ProxyBounds or None
        The proxy's, before they were matched to the data.
    columns : dict or None
        Each argument of ``fit`` that was used, with its column's name if it had one.
    command : tuple of str
        The words of any command that made the fit, with its seed.
    """

    bounds: ProxyBounds | None = None
    columns: dict[str, Hashable | None] | None = None
    command: tuple[str, ...] = ()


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
    designs : list of Design
    curve : Curve or None
        A sensitivity analysis that the command line ran beside the fit.
    risk_curves, bias_analysis : DataFrame and BiasAnalysis, or None
        Likewise.
    """

    options: Options
    table: CountTable
    misfit: Misfit
    estimate: Estimate
    parameters: dict[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    checked: CountTable | None = None
    designs: list[Design] = field(default_factory=list)
    curve: Curve | None = None
    risk_curves: pd.DataFrame | None = None
    bias_analysis: BiasAnalysis | None = None
    origin: Origin = Origin()  # noqa: RUF009

    def sharing_answers_with(self, other: "Result") -> Self:
        """Take another's searches and cautions, where the two differ only in names."""
        shared = ["cautions", "_answers", "_compared"]
        vars(self).update({name: getattr(other, name) for name in shared})
        return self

    @property
    def design_columns(self) -> dict[str, Hashable | None]:
        """As `Origin` has them. A fit of format 1 kept no names."""
        if self.origin.columns is not None:
            return self.origin.columns
        table = self.table
        used = {
            "sample_weight": table.weighted,
            "groups": table.clustered,
            "survey_strata": table.surveyed,
        }
        return {name: None for name, is_used in used.items() if is_used}

    @property
    def problem(self) -> BoundsProblem:
        return self.estimate.problem

    @property
    def stratified(self) -> Stratified | None:
        return self.estimate if isinstance(self.estimate, Stratified) else None

    @property
    def learned(self) -> Learned | None:
        return self.estimate if isinstance(self.estimate, Learned) else None

    def design(self, kind: type[D]) -> D | None:
        """Its design of one kind, if it has one."""
        return find_design(self.designs, kind)

    def require(self, asked: Feature) -> None:
        """Raise if the table of refusals does not offer something for this fit."""
        refuse(self.options, (self.table, self.problem.contrast), asked)

    def offers(self, asked: Feature) -> bool:
        """Whether it does."""
        return not refusal(self.options, (self.table, self.problem.contrast), asked)

    def strata_for(self, asked: Feature) -> Stratified:
        """The estimate, for a function that works only on a table of strata."""
        self.require(asked)
        assert self.stratified is not None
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
            *reading.about_reading(self.table, self.options),
            *cautions.about_fit(self.table, self.options, self.compatibility, self.estimate),
            *(caution for each in self.designs for caution in each.cautions(self.table)),
        ]

    @property
    def dropped_floor(self) -> bool:
        """The sample's own table broke ``min_mass``, and was bounded without it."""
        return self.problem.model.min_mass < self.options.model.min_mass

    @property
    def dropped_restrictions(self) -> bool:
        """The sample's own table broke some assumption, and was bounded without it there."""
        if self.learned:
            return self.learned.dropped_shared
        return bool(self.stratified and self.stratified.effects.dropped_any[0])

    @cached_property
    def step_by_step(self) -> Floats | None:
        """The ACE's ends with none of the assumptions, and then as each is added in turn."""
        if not self.problem.model.restrictions:
            return None
        with running("Fewer assumptions", self.options.verbose):
            fewer, converged = self.estimate.with_fewer()
        if self.estimate.converged and not converged:
            subject = "the bounds under fewer assumptions"
            cautions.warn([cautions.unconverged(subject, None, self.problem.delta)])
        return np.vstack([fewer, self.ace])

    @cached_property
    def widths(self) -> Widths | None:
        """What each error accounts for, where there are several."""
        found = measure_widths(self.table, self.options.model, self.problem)
        if found and self.estimate.converged and not found.converged:
            subject = "the bounds under fewer errors"
            cautions.warn([cautions.unconverged(subject, None, self.problem.delta)])
        return found

    @property
    def measured_accuracy(self) -> pd.DataFrame | None:
        """That which any validated rows show."""
        if (validation := self.design(Validation)) is None:
            return None
        classes = [each.classes for each in self.options.accuracies]
        return validation.accuracy(self.table, self.options.model, classes)

    @property
    def _intervals(self) -> Floats | None:
        """A sample of one value gives the outcome no range, and so the effect no limits."""
        intervals = self.estimate.intervals
        if intervals is not None and not self.problem.scaling.span:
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
        return frames.comparators(self.table, self.estimate, self.compared())

    @cached_property
    def observed(self) -> pd.Series:
        return frames.observed(self.table)

    @cached_property
    def strata(self) -> pd.DataFrame | None:
        if self.stratified and self.table.layout.covariates:
            return frames.strata(self.table, self.stratified)
        return None

    @cached_property
    def subgroups(self) -> pd.DataFrame | None:
        found = self.estimate.subgroups
        return None if found is None else subgroup_frame(self.table, found)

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

    @cached_property
    def _answers(self) -> dict[tuple[str, str], Answer]:
        return {}

    @cached_property
    def _compared(self) -> dict[Ratio | None, Floats]:
        return {}

    def compared(self, ratio: Ratio | None = None) -> Floats:
        """As `Estimate.compared` gives it."""
        if ratio not in self._compared:
            self._compared[ratio] = self.estimate.compared(ratio)
        return self._compared[ratio]

    @property
    def ratios(self) -> list[Ratio]:
        """Those that compare two arms' risks of an event."""
        return event_ratios(self.options, self.table, self.problem)

    def ratio(self, ratio: Ratio) -> Answer:
        """A ratio's bounds."""
        if (key := (ratio.name, "bounds")) not in self._answers:
            self.require(Feature(ratio.key))
            with running(ratio.name.capitalize(), self.options.verbose):
                found = self.estimate.ratio(ratio)
            stopped = cautions.unconverged_ratio(ratio, "", self.problem.delta)
            said: list[Warning] = [stopped] if found.n_unconverged else []
            self._answers[key] = Answer(Interval(*found.ends.tolist()), said)
        return self._answers[key]

    def ratio_ci(self, ratio: Ratio) -> Answer:
        """Its confidence interval."""
        if (key := (ratio.name, "ci")) not in self._answers:
            self.require(Feature(ratio.key))
            if self.estimate.intervals is None:
                raise ValueError(
                    "A confidence interval needs replicates. Fit with n_bootstrap, such as 1000."
                )
            (ends, said, _), how = self.ratio(ratio), (self.options.n_jobs, self.options.verbose)
            with running("Confidence interval", self.options.verbose):
                found = self.estimate.ratio_interval(ratio, np.array(ends), *how)
            if found.n_unconverged:
                where = f" in {found.n_unconverged} replicate(s)"
                said = [cautions.unconverged_ratio(ratio, where, self.problem.delta)]
            self._answers[key] = Answer(Interval(*found.ends.tolist()), said, found.errors)
        return self._answers[key]


def offered_ratios(options: Options, table: CountTable, problem: BoundsProblem) -> list[Ratio]:
    """The ratios that a fit has."""
    return [r for r in RATIOS if not refusal(options, (table, problem.contrast), Feature(r.key))]


def event_ratios(options: Options, table: CountTable, problem: BoundsProblem) -> list[Ratio]:
    """The same, but none for a mean."""
    return [] if table.outcome.event is None else offered_ratios(options, table, problem)


def result_of(estimator: Any) -> Result:
    """A fitted estimator's result. This is the only way in from the layers below it."""
    if not isinstance(result := getattr(estimator, "_result", None), Result):
        raise NotFittedError(f"This {type(estimator).__name__} is not fitted yet. Call fit first.")
    return result
