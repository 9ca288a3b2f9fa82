"""From the rows' masses to the table that is bounded, in the sample and in each resample."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._arrays import divide, some, total
from .._programmes.model import Model
from .._projection.likelihood import checkable
from .._tabulation.sampling import Sampling, times
from .._typing import Bools, Floats, Ints
from . import case_control, validation
from .censoring import FollowUp
from .findings import Findings
from .survey import Strata, strata_of

# With censoring, the outcome's two levels are followed by these. Validation may depend on an event
# after the horizon, so such rows are kept apart until it is done.
_UNRESOLVED, _LATER_EVENT = 2, 3


class _Table(NamedTuple):
    """The table to bound; with validation, the checked table and the cells at odds with it."""

    counts: Floats
    checked: Floats | None = None
    contradicted: Bools | None = None


@dataclass(frozen=True)
class Design:
    """Rows, and how they were drawn and observed. It is as large as they are: no fit keeps it.

    Attributes
    ----------
    rows : Sampling
    model : Model
        As the user stated it.
    is_event : bool ndarray of shape (y,)
    prevalence, horizon : float or None
    """

    rows: Sampling
    model: Model
    is_event: Bools
    prevalence: float | None = None
    horizon: float | None = None

    @property
    def is_cohort(self) -> bool:
        """Whether the rows' own table is the one to bound, and their own units those to draw."""
        rows = self.rows
        return all(part is None for part in (rows.block, rows.known, rows.time, self.prevalence))

    @cached_property
    def search_model(self) -> Model:
        """The model under which `table` is read."""
        model = self.model if self.rows.known is None else validation.model_by_class(self.model)
        return model if self.rows.time is None else replace(model, unresolved=True)

    @cached_property
    def _follow_up(self) -> FollowUp:
        rows = self.rows
        assert rows.time is not None and self.horizon is not None
        cell = rows.entry - rows.outcome * rows.shape[-1]
        return FollowUp.of(cell, rows.time, self.is_event[rows.outcome], self.horizon)

    def _moved(self, outcome: Ints, n_outcomes: int) -> Sampling:
        """The rows at other outcomes."""
        rows, (*arms, n_before, n_proxy) = self.rows, self.rows.shape
        arm, proxy = rows.entry // (n_before * n_proxy), rows.entry % n_proxy
        entry = (arm.astype(np.int64) * n_outcomes + outcome) * n_proxy + proxy
        return replace(rows, entry=entry, shape=(*arms, n_outcomes, n_proxy))

    @cached_property
    def _at_horizon(self) -> Ints:
        return np.where(self._follow_up.event, self.is_event.argmax(), self.is_event.argmin())

    @cached_property
    def sampled(self) -> Sampling:
        """The rows as sampled; with censoring, at the horizon, and event-free if unresolved."""
        if self.rows.time is None:
            return self.rows
        factor, _ = self._follow_up.weights(self.rows.amount)
        return replace(self._moved(self._at_horizon, 2), weight=times(self.rows.weight, factor))

    @cached_property
    def tilt(self) -> Floats | None:
        """In a case-control sample, each outcome's factor."""
        if self.prevalence is None:
            return None
        by_outcome = total(self.rows.counts, "szxyw->y")
        return case_control.tilt(by_outcome, self.is_event, self.prevalence)

    @cached_property
    def weighted(self) -> Sampling:
        """The rows, weighted to the population."""
        if self.tilt is None:
            return self.sampled
        return replace(self.rows, weight=times(self.rows.weight, self.tilt[self.rows.outcome]))

    @cached_property
    def block(self) -> Ints | None:
        """The stratum that each row was drawn in."""
        rows = self.rows
        if self.prevalence is None or rows.empty_units is not None:  # those are of neither kind
            return rows.block
        return case_control.blocks(self.is_event[rows.outcome], rows.block, rows.group)

    @cached_property
    def strata(self) -> Strata:
        """The independent units."""
        block = np.zeros(len(self.rows.entry), int) if self.block is None else self.block
        return strata_of(block, self.rows.count, self.rows.group, self.rows.empty_units)

    def _placed(self, amount: Floats) -> tuple[Sampling, Floats]:
        """The rows at their outcomes, those of censoring included, and the factor on each."""
        if self.rows.time is None:
            return self.rows, np.ones(len(amount))
        factor, unresolved = self._follow_up.weights(amount)
        later = self.is_event[self.rows.outcome] & ~self._follow_up.event
        outcome = np.select([unresolved, later], [_UNRESOLVED, _LATER_EVENT], self._at_horizon)
        return self._moved(outcome, 4), factor

    def _merged(self, counts: Floats) -> Floats:
        """Counts (stratum, z, x, y, ...) with any later events among the event-free."""
        if self.rows.time is None:
            return counts
        merged = counts[:, :, :, :_LATER_EVENT].copy()
        merged[:, :, :, self.is_event.argmin()] += counts[:, :, :, _LATER_EVENT]
        return merged

    def _by_class(self, rows: Sampling, amount: Floats) -> Floats:
        places = [*range(self.model.n_classes), -1]
        return np.stack([rows.tally(amount * (rows.known == u)) for u in places], -1)

    @cached_property
    def _validated(self) -> Floats:
        """The validated rows (..., w, u), scaled to their effective number by Kish's formula."""
        rows, factor = self._placed(self.rows.amount)
        weight = factor if rows.weight is None else factor * rows.weight
        mass, squares = (
            self._by_class(rows, self.rows.amount * part)[..., :-1]
            for part in (factor, factor * weight)
        )
        return mass * divide(*(total(sums, "u->", keepdims=True) for sums in (mass, squares)))

    def _table(self, amount: Floats, random: np.random.Generator | None = None) -> _Table:
        if self.prevalence is not None:
            outcome = self.rows.outcome
            by_outcome = np.bincount(outcome, amount, len(self.is_event))
            amount = amount * case_control.tilt(by_outcome, self.is_event, self.prevalence)[outcome]
        rows, factor = self._placed(amount)
        if rows.known is None:
            return _Table(self._merged(rows.tally(amount * factor)))
        checked = self._by_class(rows, amount * factor)
        doubt = 0.0 if random is None else validation.draw_doubt(self._validated, random)
        bounded = self._merged(validation.lack_validation(checked))
        checked = self._merged(validation.extrapolate(checked, doubt))
        if rows.time is not None:  # the bounds are for whole cells
            bounded &= ~some(checked[:, :, :, _UNRESOLVED], "wu->")[..., None]
        each = self.model.each_cell(bounded.shape)
        counts, contradicted = validation.by_class(checked, each, bounded)
        return _Table(counts, checked, contradicted)

    @cached_property
    def _own(self) -> _Table:
        return self._table(self.rows.amount)

    @property
    def table(self) -> Floats:
        """The counts (stratum, z, x, y, w) to bound."""
        return self.rows.counts if self.is_cohort else self._own.counts

    @property
    def by_proxy(self) -> Floats:
        """The same by the proxy's own levels."""
        return self.table if self.rows.known is None else total(self._checked, "wu->w")

    @property
    def _checked(self) -> Floats:
        assert self._own.checked is not None
        return self._own.checked

    def condensed(self) -> "Design":
        """The same design in as few rows as will do."""
        rows = self.rows
        if rows.time is not None and self.horizon is not None:
            rows = replace(rows, time=np.where(rows.time > self.horizon, np.inf, rows.time))
        return replace(self, rows=rows.condensed())

    def resample(self, random: np.random.Generator) -> Floats:
        """`table`, for a resample."""
        rows, drawn = self.rows, self.strata.resample(random)
        if rows.group is not None:
            return self._table(rows.amount * drawn[rows.group], random).counts
        drawn = drawn[: len(rows.entry)]
        return self._table(drawn if rows.weight is None else drawn * rows.weight, random).counts

    def to_test(self) -> tuple[Sampling, Floats]:
        """Rows, and the part of their table that the bounds on the proxy are relied on for."""
        if self.is_cohort:
            return self.rows, self.rows.counts
        # A tilt leaves each cell's split as it is, and hides how many cases there are.
        by_cell = self.rows.shape[1] == 1 and not self.model.proxy_affects_outcome
        rows = self.sampled if by_cell else self.weighted
        counts = rows.counts if rows.time is None else checkable(self.by_proxy)
        if rows.known is not None:
            lacking = some(self._checked[..., -1], "w->")[:, :, :, : counts.shape[3]]
            counts = counts * lacking[..., None]
        return rows, counts

    def findings(self) -> Findings:
        rows, found = self.rows, Findings()
        count = np.ones(len(rows.entry)) if rows.count is None else rows.count
        if rows.block is not None:
            strata = strata_of(rows.block, rows.count, rows.group, rows.empty_units)
            found = Findings(strata.n_strata, strata.n_lonely)
        if rows.time is not None:
            n_censored = float(count @ self._follow_up.lost[self._follow_up.slot])
            unresolved = self.by_proxy[:, :, :, _UNRESOLVED]
            on_few = self._follow_up.resting_on_few(rows.amount, count)
            found = replace(
                found, n_censored=n_censored, unresolved=unresolved, on_few_followed=on_few
            )
        if rows.known is not None:
            outcomes, sampled = slice(rows.shape[3]), self.sampled
            assert self._own.contradicted is not None
            found = replace(
                found,
                n_validated=sampled.tally(count * (rows.known >= 0) * (sampled.amount > 0)),
                checked=self._checked[:, :, :, outcomes],
                contradicted=self._own.contradicted[:, :, :, outcomes],
            )
        return found
