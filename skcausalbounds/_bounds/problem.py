"""The quantities that a fit reports, as objectives for the search."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from .._arrays import conditional, some, total
from .._model.model import Model
from .._model.objective import Objective
from .._model.unresolved import least_favourable, split
from .._solver.settings import NO_SEARCH, Settings
from .._typing import Bools, Floats, Ints

#: The way into an interval from its lower and from its upper side.
INWARDS = np.array([1.0, -1.0])


class Scaling(NamedTuple):
    """The outcome's least value, its range, and its values scaled to lie in [0, 1]."""

    least: float
    span: float
    values: Floats


class Plan(NamedTuple):
    """Each target as ``offset + scale * estimand``; targets may share an estimand.

    ``weights`` (estimand, x) and ``values`` (estimand, y) are as in `Objective`.
    """

    weights: Floats
    values: Floats
    estimand: Ints
    offset: Floats
    scale: Floats

    @property
    def objective(self) -> Ints:
        """The objective behind each end, of shape (target, side).

        Each estimand has two objectives, one for each side. A target that falls as its estimand
        rises takes them in the other order.
        """
        by_side = np.arange(2 * len(self.weights)).reshape(-1, 2)[self.estimand]
        return np.where(self.scale[:, None] < 0, by_side[:, ::-1], by_side)


@lru_cache(maxsize=8)
def _scaling(values: tuple[float, ...]) -> Scaling:
    least, span = float(min(values)), float(max(values) - min(values))
    scaled = (np.array(values) - least) / (span or 1.0)
    scaled.flags.writeable = False
    return Scaling(least, span, scaled)


@lru_cache(maxsize=8)
def _plan(
    contrast: tuple[float, ...],
    outcome_values: tuple[float, ...],
    continuous: bool,
    ace_only: bool,
    is_relaxed: bool,
) -> Plan:
    """It is kept, since a fit derives many problems from one."""
    least, span, scaled = _scaling(outcome_values)
    levels = np.eye(len(scaled)).tolist()
    targets = [(list(contrast), scaled.tolist(), least * np.sum(contrast), span)]
    for arm in [] if ace_only else np.eye(len(contrast)).tolist():
        if continuous:
            targets.append((arm, scaled.tolist(), least, span))
        elif len(scaled) == 2 and not is_relaxed:  # its sets for an event and for none differ
            targets += [(arm, levels[1], 1.0, -1.0), (arm, levels[1], 0.0, 1.0)]
        else:
            targets += [(arm, level, 0.0, 1.0) for level in levels]
    seen: dict[tuple[tuple[float, ...], ...], int] = {}
    estimand = [seen.setdefault((tuple(w), tuple(g)), len(seen)) for w, g, *_ in targets]
    weights, values = (np.array(part) for part in zip(*seen, strict=True))
    plan = Plan(weights, values, np.array(estimand), *np.array([t[2:] for t in targets]).T)
    for part in plan:
        part.flags.writeable = False
    return plan


@dataclass(frozen=True)
class BoundsProblem:
    """What to bound, under which assumptions, and how hard to try.

    The first target is the ACE. The others are each arm's probability of each outcome level,
    or its mean where the outcome is continuous.

    Attributes
    ----------
    contrast : ndarray of shape (x,)
    outcome_values : ndarray of shape (y,)
    population : bool ndarray of shape (x,)
    continuous : bool
    model : Model
    delta : float
    settings : Settings
    ace_only : bool
        Leave the other targets out.
    """

    contrast: Floats
    outcome_values: Floats
    population: Bools
    continuous: bool
    model: Model
    delta: float
    settings: Settings
    ace_only: bool = False

    @cached_property
    def scaling(self) -> Scaling:
        return _scaling(tuple(self.outcome_values.tolist()))

    @cached_property
    def plan(self) -> Plan:
        contrast, values = (tuple(each.tolist()) for each in (self.contrast, self.outcome_values))
        return _plan(contrast, values, self.continuous, self.ace_only, self.model.name == "relaxed")

    @property
    def largest_gap(self) -> float:
        """The largest gap that counts as converged: ``delta``, give or take rounding."""
        return self.delta * (1 + 1e-9)

    @property
    def ratio_arms(self) -> list[int]:
        """The treated and the control arm of a ratio."""
        return [int(self.contrast.argmax()), int(self.contrast.argmin())]

    @property
    def ratio_sides(self) -> Floats:
        """Indicators (side, 2, x) of each side's first arm and its second; see `Ratio`."""
        return np.eye(len(self.contrast))[[self.ratio_arms, self.ratio_arms[::-1]]]

    def with_time(self, seconds: float) -> "BoundsProblem":
        """The same, under another time limit."""
        return replace(self, settings=replace(self.settings, time_limit=max(seconds, 0.0)))

    def with_fewer(self) -> list["BoundsProblem"]:
        """For each restriction, the same with only those before it."""
        model, own = self.model, self.model.restrictions
        return [replace(self, model=replace(model, restrictions=own[:n])) for n in range(len(own))]

    def given_up(self) -> "BoundsProblem":
        """The same with no search at all, which gives the assumption-free bounds of any table."""
        return replace(self, settings=NO_SEARCH)

    def objectives(self, n_samples: int) -> Objective:
        """Each estimand's minimum, and then minus its maximum."""
        weights = self.plan.weights[:, None] * INWARDS[:, None]
        weights = weights.reshape(1, -1, len(self.contrast)).repeat(n_samples, 0)
        return Objective(weights, self.plan.values.repeat(2, 0), self.population)

    @property
    def ace_objectives(self) -> Objective:
        """The ACE's two objectives, as a batch."""
        values = np.tile(self.scaling.values, (2, 1))
        return Objective(INWARDS[:, None] * self.contrast, values, self.population)

    def report(self, minima: Floats) -> Floats:
        """Turn the objectives' minima (..., objective) into the targets' ends (..., target, 2)."""
        plan = self.plan
        with np.errstate(invalid="ignore"):
            ends = (
                plan.offset[:, None]
                + np.abs(plan.scale)[:, None] * INWARDS * minima[..., plan.objective]
            )
        return np.asarray(ends + 0.0)  # no negative zeros

    @property
    def limits(self) -> Floats:
        """The values that each target can take whatever the data, of shape (target, 2)."""
        return self.report(total(np.minimum(self.objectives(1).weights[0], 0), "x->"))

    def clip(self, ends: Floats) -> Floats:
        """Ends (..., target, 2), within the values that each target can take."""
        lowest, highest = self.limits.T
        return np.asarray(np.clip(ends, lowest[:, None], highest[:, None]))

    def resolved(self, counts: Floats) -> Floats:
        """Counts (..., y, w) with any mass of unknown outcome put at the least."""
        if not self.model.unresolved:
            return counts
        known, rest = split(counts)
        return np.asarray(known + rest * (self.scaling.values == 0)[:, None])

    def completed(self, tables: Floats) -> Floats:
        """Tables (..., z, x, y, w), with a first axis more for the ACE's two objectives."""
        tables = tables[..., None, :, :, :, :]
        return least_favourable(tables, self.ace_objectives) if self.model.unresolved else tables

    def strata(self, counts: Floats) -> tuple[Floats, Floats]:
        """For counts (..., stratum, z, x, y, w): each stratum's table, and its weight."""
        mass = total(counts[..., self.population, :, :], "szxyw->s")
        # A resample may hold none of the population; any weights then give the trivial bounds.
        mass = np.where(some(mass, "s->")[..., None], mass, 1.0)
        return conditional(counts, "szxyw->s"), conditional(mass, "s->")
