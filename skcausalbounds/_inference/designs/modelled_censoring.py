"""Censoring that may depend on the covariates, under a learner.

Each row's event indicator is replaced by its augmented inverse-probability-of-censoring
pseudo-outcome (Rubin and van der Laan, 2007). Its mean is the risk if either the hazard of
censoring or those of the events are right. Influence values are linear in the indicator, so they
take it as it is.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import compress
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from ..._arrays import divide, total
from ..._data.layout import CountTable
from ..._data.sampling import Sampling
from ..._typing import Floats, Ints
from ..nuisance.hazards import CENSORED, EVENT, OUTLASTED, Hazards, remaining_risks
from ..nuisance.sample import AtHorizon, Sample
from .base import Design, Predictions
from .censoring import FollowUp, censoring_method, follow_up_record, independence

if TYPE_CHECKING:
    from .study import StudyDesign

# A chance of being followed is clipped at the first. Below the second, in more than the third's
# share of the rows, it is a caution.
_LEAST_CHANCE, _POOR_CHANCE, _MOST_POORLY_FOLLOWED = 0.02, 0.05, 0.02


def _at_censoring(hazards: Hazards, by_edge: Floats, interval: Floats, lost: Floats) -> Floats:
    """The share of each interval's hazard of the event that has passed when a row is lost in it."""
    cell, interval = hazards.cell[lost], interval[lost]
    start, end = (by_edge[cell, interval + step, EVENT] for step in (0, 1))
    passed = hazards.own_baseline(hazards.time, before=False)[lost, EVENT] - start
    return divide(
        *(np.bincount(interval, part, len(hazards.edges)) for part in (passed, end - start))
    )


def at_horizon(sample: Sample, hazards: Hazards, event: int, horizon: float) -> Sample:
    """The rows as read, with their outcomes at a horizon. ``event`` is that level's place.

    The outcome that is seen is the event's chance given the row's follow-up, for learners to train
    on.
    """
    each, end, by_edge = (
        np.arange(len(sample)),
        np.minimum(hazards.time, horizon),
        hazards.by_edge(horizon),
    )
    relative, interval = hazards.relative[each, hazards.cell], hazards.edges.searchsorted(end)
    own = relative * np.diff(by_edge, axis=1)[hazards.cell]
    lost = (hazards.ending == CENSORED) & (hazards.time < horizon)
    had_event = (hazards.ending == EVENT) & (hazards.time <= horizon)

    risks, passed = remaining_risks(own[..., :2]), _at_censoring(hazards, by_edge, interval, lost)
    risks = risks[:, :-1] + passed * np.diff(risks)
    by_start = np.pad(own[..., CENSORED].cumsum(1), [(0, 0), (1, 0)])
    since = (
        hazards.own_baseline(end, before=True)[:, CENSORED]
        - by_edge[hazards.cell, interval, CENSORED]
    )
    by_end = by_start[each, interval] + relative[each, interval, CENSORED] * since
    weights, weight = (
        np.exp(np.minimum(part, -np.log(_LEAST_CHANCE))) for part in (by_start[:, :-1], by_end)
    )
    reached = np.arange(len(hazards.edges)) <= interval[:, None]
    last, weight = risks[each, interval], weight * ~lost
    pseudo = total(np.diff(risks, prepend=0.0) * weights * reached, "k->") + weight * (
        had_event - last
    )

    def of_second_level(chance: Floats) -> Floats:
        return np.asarray(chance if event else 1 - chance)

    seen = sample.seen._replace(
        outcome=0 * each, spill=of_second_level(np.where(lost, last, had_event))
    )
    found = AtHorizon(
        of_second_level(pseudo),
        np.where(had_event, event, 1 - event),
        weight,
        np.exp(-by_start[:, -1]),
        sample.as_observed.seen.outcome,
    )
    return replace(sample, seen=seen, at_horizon=found)


def earlier_tables(tables: Floats, ratios: Floats, event: int) -> Floats:
    """Tables (row, x, y, w, ...) at a time when each risk (row, cell) is that part of theirs."""
    events, found = tables[:, :, event], tables.copy()
    found[:, :, event] *= ratios.clip(1e-7, 1).reshape(*events.shape[:3], *[1] * (events.ndim - 3))
    found[:, :, 1 - event] += events - found[:, :, event]
    return found


def _unresolved(sample: Sample, table: CountTable, cell: Ints) -> Floats:
    """The mass at each row that is lost after its ``cell``'s last row has left follow-up."""
    assert sample.time is not None and table.layout.horizon is not None
    ended = table.outcome.values[sample.as_observed.seen.outcome] == 1
    ended = ended if sample.competing is None else ended | sample.competing
    follow_up = FollowUp.of(cell, sample.time, ended, table.layout.horizon)
    factor, is_unresolved = follow_up.weights(sample.amount)
    return np.asarray(sample.amount * factor * is_unresolved)


def check_follow_up(sample: Sample, table: CountTable) -> None:
    """Refuse a horizon past a cell's follow-up, where its hazards would be taken as zero."""
    arm, (n_arms, _, n_proxy) = sample.seen.arm, sample.shape
    unresolved = _unresolved(sample, table, arm * n_proxy + sample.seen.proxy)
    shares = divide(*(np.bincount(arm, part, n_arms) for part in (unresolved, sample.amount)))
    if shares.max() > _MOST_POORLY_FOLLOWED:
        layout, worst = table.layout, int(shares.argmax())
        last = np.asarray(sample.time)[(unresolved > 0) & (arm == worst)].min()
        raise ValueError(
            f"For {shares.max():.0%} of the rows with {layout.treatment} = {table.arms[worst]}, "
            f"nobody like them is followed past {layout.as_time(last)}, so a learner cannot give "
            "their risk at the horizon. Choose an earlier horizon, or set learner=None, which "
            "bounds that risk."
        )


def about_follow_up(
    sample: Sample, hazards: Hazards, table: CountTable, members: Ints | None
) -> Iterator[str]:
    """Where too few rows are followed to the horizon. ``members`` has the rows' subgroups."""
    for own in () if members is None else members.T:
        unresolved = _unresolved(sample, table, own * sample.shape[0] + sample.seen.arm)
        shares = divide(np.bincount(own, unresolved), np.bincount(own, sample.amount))
        for column, level, _ in compress(table.subgroups, shares > _MOST_POORLY_FOLLOWED):
            yield (
                f"In the subgroup {column} = {level}, some arm has nobody who is followed to the "
                "horizon. Its risk there is extrapolated from the other subgroups, and its "
                "confidence interval does not allow for that. Choose an earlier horizon."
            )
    assert sample.at_horizon is not None
    poor = np.average(sample.at_horizon.chance < _POOR_CHANCE, weights=sample.amount)
    if poor > _MOST_POORLY_FOLLOWED:
        yield (
            f"Too few rows are followed to the horizon: {poor:.0%} had under a {_POOR_CHANCE:.0%} "
            f"chance of it, and {sample.frequency @ (hazards.ending == OUTLASTED):,.0f} reached it "
            "with no event. The risk there is extrapolated by the learner. Choose an earlier "
            "horizon."
        )


@dataclass(frozen=True)
class ModelledCensoring(Design):
    """Its rows are weighted by the inverse of their chance of being followed; see `at_horizon`."""

    horizon: float
    n_censored: float = 0.0

    kind = "censored"

    @classmethod
    def of(cls, table: CountTable, rows: Sampling, prevalence: float | None) -> Self | None:
        horizon = table.layout.horizon
        return None if horizon is None or not table.layout.has_learner else cls(horizon)

    def observed(self, study: StudyDesign) -> Self:
        return replace(self, n_censored=float(study.rows.frequency @ (study.rows.amount == 0)))

    def for_learner(self, study: StudyDesign, found: Predictions) -> tuple[Self, Predictions]:
        sample = found.sample
        assert sample.at_horizon is not None
        seen = sample.seen._replace(spill=sample.at_horizon.pseudo_outcome)
        return self, found._replace(sample=replace(sample, seen=seen))

    def statement(self, table: CountTable) -> str:
        return independence(table, "doubly robust estimates", self.n_censored)

    def method(self, table: CountTable) -> str:
        name = "doubly robust pseudo-outcomes (Rubin and van der Laan, 2007)"
        return censoring_method(table, name, self.n_censored)

    def record(self, table: CountTable) -> dict[str, Any]:
        return follow_up_record(table, self.n_censored)
