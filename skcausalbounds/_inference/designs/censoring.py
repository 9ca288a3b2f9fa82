"""Kaplan and Meier's estimate at a horizon, within each stratum, arm and proxy level.

With competing events it is Aalen and Johansen's.

It is computed by Efron's redistribution: a row censored before the horizon hands its mass on to
the rows of its cell that were followed for longer. If all of those had some event, as happens
only where nobody reaches the horizon, the mass is *unresolved*.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from ..._arguments import check_number
from ..._arrays import divide
from ..._bounds.projection.likelihood import checkable
from ..._data.durations import DAYS, in_days, is_duration
from ..._data.labels import cell_axes, named, proxy_axes
from ..._data.layout import CountTable
from ..._data.sampling import Sampling, times
from ..._exceptions import ReliabilityWarning
from ..._model.model import Model
from ..._typing import Bools, Floats, Ints
from .base import MOST_ON_FEW, Design, Predictions, Reweighting

if TYPE_CHECKING:
    from .study import StudyDesign

_FEW_FOLLOWED = 5
# The outcome's two levels are followed by these. Validation may depend on an event after the
# horizon, so such rows are kept apart until it is done.
_UNRESOLVED, _LATER_EVENT = 2, 3


@dataclass(frozen=True)
class FollowUp:
    """Rows in slots, which run by cell and then by time, with events before censorings.

    Attributes
    ----------
    slot : int ndarray of shape (rows,)
    event : bool ndarray of shape (rows,)
        The row had some event by the horizon, which may be a competing one.
    first, last : int ndarray of shape (slot,)
        The ends of the slot's cell.
    lost : bool ndarray of shape (slot,)
        The slot's rows were censored before the horizon.
    """

    slot: Ints
    event: Bools
    first: Ints
    last: Ints
    lost: Bools

    @classmethod
    def of(cls, cell: Ints, time: Floats, ended_in_event: Bools, horizon: float) -> FollowUp:
        event, lost = ended_in_event & (time <= horizon), ~ended_in_event & (time < horizon)
        rank = np.unique(np.where(event | lost, time, np.inf), return_inverse=True)[1]
        width = 2 * (rank.max() + 1)
        keys, slot = np.unique(cell.astype(np.int64) * width + 2 * rank + lost, return_inverse=True)
        cells = keys // width
        first, after = cells.searchsorted(cells), cells.searchsorted(cells, "right")
        return cls(slot, event, first, after - 1, keys % 2 == 1)

    def weights(self, amount: Floats) -> tuple[Floats, Bools]:
        """The factor on each row's mass at the horizon, and the rows that hold unresolved mass."""
        mass = np.bincount(self.slot, amount, len(self.lost))
        event_free = np.bincount(self.slot, amount * ~self.event, len(self.lost)) > 0
        running, n_free = mass.cumsum(), event_free.cumsum()
        hands_on = self.lost & (n_free[self.last] > n_free)
        growth = np.log1p(np.where(hands_on, divide(mass, running[self.last] - running), 0.0))
        before = growth.cumsum() - growth
        factor = np.where(hands_on, 0.0, np.exp(before - before[self.first]))
        return factor[self.slot], (self.lost & ~hands_on)[self.slot]

    def resting_on_few(self, amount: Floats, count: Floats) -> float:
        """The share of the mass that censored rows hand to a cell's last few at the horizon."""
        reaches = ~self.event & ~self.lost[self.slot] & (amount > 0)
        n_reaching = np.bincount(self.slot, count * reaches)[self.slot]
        handed = amount * (self.weights(amount)[0] - 1)
        return float(handed[reaches & (n_reaching < _FEW_FOLLOWED)].sum() / amount.sum())


def _moved(rows: Sampling, outcome: Ints, n_outcomes: int) -> Sampling:
    """The rows at other outcomes."""
    *arms, n_before, n_proxy = rows.shape
    arm, proxy = rows.entry // (n_before * n_proxy), rows.entry % n_proxy
    entry = (arm.astype(np.int64) * n_outcomes + outcome) * n_proxy + proxy
    return replace(rows, entry=entry, shape=(*arms, n_outcomes, n_proxy))


class _AtHorizon:
    """The `Reweighting` that puts each row at its outcome at the horizon."""

    def __init__(self, rows: Sampling, is_event: Bools, horizon: float) -> None:
        assert rows.time is not None
        cell, ended_in_event = rows.entry - rows.outcome * rows.shape[-1], is_event[rows.outcome]
        ended = ended_in_event if rows.competing is None else ended_in_event | rows.competing
        self.rows, self.follow_up = rows, FollowUp.of(cell, rows.time, ended, horizon)
        self.outcome = np.where(
            self.follow_up.event & ended_in_event, is_event.argmax(), is_event.argmin()
        )
        self._is_later = ended_in_event & ~self.follow_up.event

    def __call__(self, amount: Floats) -> tuple[Sampling, Floats]:
        factor, unresolved = self.follow_up.weights(amount)
        outcome = np.select([unresolved, self._is_later], [_UNRESOLVED, _LATER_EVENT], self.outcome)
        return _moved(self.rows, outcome, 4), factor


def given_which(table: CountTable) -> str:
    """The columns within whose levels censoring is independent."""
    layout = table.layout
    given = [
        layout.treatment,
        *layout.proxies,
        *layout.covariates,
        *layout.learned,
        layout.exposure_proxy,
    ]
    return ", ".join(str(name) for name in given if name is not None)


def censoring_method(table: CountTable, method: str, n_censored: float) -> str:
    """What was done about censoring, for a paper's methods."""
    layout, text = table.layout, ""
    if competing := table.outcome.competing:
        text = (
            f" We treated {layout.outcome} = {' or '.join(map(str, competing))} as a competing "
            "event."
        )
    return (
        f"For the {n_censored:,.10g} observations that were censored before that time, we used "
        f"{method}, assuming that censoring was unrelated to prognosis, given "
        f"{given_which(table)}.{text}"
    )


def independence(table: CountTable, method: str, n_censored: float) -> str:
    """What the risks are, and what they assume of censoring."""
    layout, competing = table.layout, table.outcome.competing
    also = "".join(f" and {name}" for name in layout.validated)
    text = (
        f"Censored follow-up: risks are {method} at {layout.follow_up} = "
        f"{layout.as_time(layout.horizon)}, before which {n_censored:,.10g} observation(s) "
        f"were censored. Censoring is independent of the time of the event{also}, given "
        f"{given_which(table)}."
    )
    if competing:
        text += (
            f" {layout.outcome} = {' or '.join(map(str, competing))} is a competing event, so the "
            f"effect is on the cumulative incidence of {layout.outcome} = {table.outcome.event}. "
            "That includes any effect that acts through the competing event."
        )
    return text


def follow_up_record(table: CountTable, n_censored: float) -> dict[str, Any]:
    """The figures of any censored design, for the JSON report."""
    layout = table.layout
    found = {"horizon": layout.horizon, "horizon_unit": layout.time_unit, "n_censored": n_censored}
    return found | {"competing_events": table.outcome.competing}


@dataclass(frozen=True)
class Censoring(Design):
    """Censored follow-up, with risks compared at a ``horizon``.

    Attributes
    ----------
    n_censored : float
        The observations that were censored before it.
    unresolved : ndarray of shape (stratum, z, x, w)
        The mass for which nobody was followed to the horizon.
    on_few_followed : float
        The share of the mass that was censored, and rests on a few rows followed to the horizon.
    """

    horizon: float
    n_censored: float = 0.0
    unresolved: Floats = field(default_factory=lambda: np.zeros(0))
    on_few_followed: float = 0.0

    kind = "censored"

    @staticmethod
    def check(follow_up: Any, horizon: Any) -> tuple[float | None, str | None]:
        """The estimator's ``horizon`` as a number, and its unit if it is a timedelta."""
        if horizon is None and follow_up is not None:
            raise ValueError(
                "follow_up needs a horizon, the time at which to compare risks. Set it."
            )
        if horizon is None:
            return None, None
        if not is_duration(horizon):
            try:
                check_number("horizon", horizon, 0, math.inf, strict=True)
            except ValueError as error:
                raise ValueError(
                    f"{error} It is the time since follow-up began, and may also be a timedelta."
                ) from None
            return float(horizon), None
        if not (days := float(in_days([horizon], "horizon")[0])) > 0:
            raise ValueError(f"horizon must be a time above 0; got {horizon!r}.")
        return days, DAYS

    @classmethod
    def of(cls, table: CountTable, rows: Sampling, prevalence: float | None) -> Self | None:
        return (
            None
            if table.layout.horizon is None or table.layout.has_learner
            else cls(table.layout.horizon)
        )

    def search_model(self, model: Model) -> Model:
        return replace(model, unresolved=True)

    def reweighting(self, rows: Sampling, is_event: Bools) -> Reweighting:
        return _AtHorizon(rows, is_event, self.horizon)

    def _at_horizon(self, study: StudyDesign) -> _AtHorizon:
        return next(each for each in study.reweightings if isinstance(each, _AtHorizon))

    def merged(self, counts: Floats, is_event: Bools) -> Floats:
        """Events after the horizon join the event-free."""
        merged = counts[:, :, :, :_LATER_EVENT].copy()
        merged[:, :, :, is_event.argmin()] += counts[:, :, :, _LATER_EVENT]
        return merged

    def as_sampled(self, study: StudyDesign, rows: Sampling) -> Sampling:
        """The rows at the horizon, with any that are unresolved taken as event-free."""
        own = self._at_horizon(study)
        factor, _ = own.follow_up.weights(rows.amount)
        return replace(_moved(rows, own.outcome, 2), weight=times(rows.weight, factor))

    def condensed(self, rows: Sampling) -> Sampling:
        assert rows.time is not None
        return replace(rows, time=np.where(rows.time > self.horizon, np.inf, rows.time))

    def testable(self, study: StudyDesign, counts: Floats) -> Floats:
        return checkable(study.by_proxy, study.model)

    def observed(self, study: StudyDesign) -> Self:
        rows, follow_up = study.rows, self._at_horizon(study).follow_up
        return replace(
            self,
            n_censored=float(rows.frequency @ follow_up.lost[follow_up.slot]),
            unresolved=study.by_proxy[:, :, :, _UNRESOLVED],
            on_few_followed=follow_up.resting_on_few(rows.amount, rows.frequency),
        )

    def for_learner(self, study: StudyDesign, found: Predictions) -> tuple[Self, Predictions]:
        raise AssertionError("A learner has `ModelledCensoring` instead.")

    def statement(self, table: CountTable) -> str:
        names = "Aalen and Johansen's" if table.outcome.competing else "Kaplan and Meier's"
        return independence(table, names, self.n_censored)

    def method(self, table: CountTable) -> str:
        name = "Aalen and Johansen, 1978" if table.outcome.competing else "Kaplan and Meier, 1958"
        return censoring_method(table, f"product-limit estimates ({name})", self.n_censored)

    def cautions(self, table: CountTable) -> Iterator[Warning]:
        if self.unresolved.any():
            axes = [*cell_axes(table)[:-1], *proxy_axes(table)]
            yield ReliabilityWarning(
                f"Nobody is followed to the horizon in {named(table, axes, self.unresolved > 0)}, "
                f"so the outcome of {self.unresolved.sum() / table.counts.sum():.2%} of the sample "
                "may be anything, which widens the bounds. Choose an earlier horizon."
            )
        if self.on_few_followed > MOST_ON_FEW and not table.exact:
            yield ReliabilityWarning(
                f"{self.on_few_followed:.0%} of the sample was censored, and its outcome is "
                f"estimated from under {_FEW_FOLLOWED} rows followed to the horizon in its cell. "
                "Choose an earlier horizon, or report a confidence interval."
            )

    def record(self, table: CountTable) -> dict[str, Any]:
        share = self.unresolved.sum() / table.counts.sum()
        return follow_up_record(table, self.n_censored) | {"share_unresolved": share}
