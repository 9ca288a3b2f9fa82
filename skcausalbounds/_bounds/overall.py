"""A prevalence that binds the strata's average, through its Lagrangian.

Put a price on the class, and bound each stratum on its own. The average of those minima, less the
price of the prevalence that is allowed, is a proven bound at any price. It is concave in the price,
and the best is found where its tangents cross. The strata are not convex, so a gap can remain; the
tables found at the two nearest prices give a feasible one, which measures it.
"""

import time
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._arrays import conditional, divide, some, total
from .._model.assumption import LinearAssumption, Restriction, in_force
from .._model.assumptions.prevalence import Prevalence
from .._model.objective import Objective
from .._solver.ends import Ends
from .._typing import Bools, Floats
from .feasibly import average, minimise_feasibly
from .problem import BoundsProblem

_MAX_STEPS, _FIRST_PRICE, _GROWTH = 14, 0.5, 4.0
_SLACK = 1e-9
_MAX_APPROACHES, _APPROACH = 30, np.append(0.0, np.geomspace(1e-3, 1, 60))[:, None, None]


class Overall(NamedTuple):
    """Proven and attained minima (sample, objective), their tables, and restrictions dropped."""

    outer: Floats
    inner: Floats
    latent: Floats
    dropped: Bools


def separate(problem: BoundsProblem, n_strata: int) -> tuple[BoundsProblem, list[Restriction]]:
    """The problem for each stratum alone, and the restrictions that bind only their average."""
    model = problem.model
    if n_strata == 1 or not model.restrictions:
        return problem, []
    shared = in_force(model).restrictions_of(Prevalence)
    own = [each for each in model.restrictions if not isinstance(each.assumption, Prevalence)]
    return replace(problem, model=replace(model, restrictions=own)), shared


class _Point(NamedTuple):
    """Latent tables for each (sample, objective), with their values and class prevalences."""

    latent: Floats
    value: Floats
    prevalence: Floats

    def where(self, chosen: Bools, other: "_Point") -> "_Point":
        tables = np.where(chosen[:, None, :, None, None, None, None], self.latent, other.latent)
        shares = np.where(chosen[..., None], self.prevalence, other.prevalence)
        return _Point(tables, np.where(chosen, self.value, other.value), shares)


@dataclass(frozen=True)
class _Strata:
    """Counts (sample, stratum, z, x, y, w), and objectives with weights (sample, objective, x)."""

    counts: Floats
    problem: BoundsProblem
    objectives: Objective
    tolerance: Floats
    deadline: float

    @cached_property
    def weights(self) -> Floats:
        return self.problem.strata(self.counts)[1]

    @cached_property
    def mass(self) -> Floats:
        """Each stratum's share of everyone."""
        return conditional(total(self.counts, "szxyw->s"), "s->")

    def search(self, objectives: Objective, tolerance: Floats, rows: Bools) -> Ends:
        seconds = (self.deadline - time.perf_counter()) / len(self.counts)
        tables = self.problem.strata(self.counts)[0] * rows[:, None, None, None, None, None]
        return minimise_feasibly(
            tables, self.problem.with_time(seconds), objectives, tolerance, True
        ).ends

    def cheapest(self, price: Floats, rows: Bools) -> Ends:
        """Each stratum's least price (sample, k, u) of its classes' shares."""
        n_arms = self.objectives.weights.shape[-1]
        nothing, values = (
            np.zeros((*price.shape[:2], n_arms)),
            self.objectives.values[[0] * price.shape[1]],
        )
        objectives = Objective(nothing, values, np.ones(n_arms, bool), price)
        return self.search(objectives, np.full(price.shape[:2], self.problem.delta), rows)

    def limits(self) -> Floats:
        """Each class's least and greatest share of each stratum, as (2, sample, stratum, u)."""
        n_samples, n_classes = len(self.counts), self.problem.model.n_classes
        price = np.tile(np.vstack([np.eye(n_classes), -np.eye(n_classes)]), (n_samples, 1, 1))
        outer = self.cheapest(price, np.ones(n_samples, bool)).outer
        return np.array([outer[..., :n_classes], -outer[..., n_classes:]])

    def miss(self, low: Floats, high: Floats, live: Bools) -> Bools:
        """The samples whose prevalences are proven never to lie within these ranges (sample, u).

        Frank-Wolfe steps go towards the ranges, and the way that is left prices the classes.
        """
        missed, way, here = np.zeros_like(live), np.zeros_like(low), None
        for _ in range(_MAX_APPROACHES):
            ends = self.cheapest(way[:, None], live)
            allowed = total(way * np.where(way > 0, high, low), "u->")
            missed |= live & (average(self.mass, ends.outer)[:, 0] > allowed + _SLACK)
            found = average_classes(self.mass, np.nan_to_num(np.asarray(ends.latent)))[:, 0]
            path = found[None] if here is None else here + _APPROACH * (found - here)
            excess = path - np.clip(path, low, high)
            nearest = total(excess**2, "u->").argmin(0), np.arange(len(low))
            here, distance = path[nearest], total(np.abs(excess[nearest]), "u->", keepdims=True)
            way = divide(excess[nearest], distance)
            live = live & ~missed & (distance[:, 0] > self.problem.delta)
            if not live.any() or time.perf_counter() > self.deadline:
                break
        return missed

    def point(self, ends: Ends, price: Floats) -> _Point:
        """At a search's incumbents. Strata outside the population are left out."""
        latent = np.asarray(ends.latent)
        shares = average_classes(self.mass * (self.weights > 0), latent)
        return _Point(
            latent, average(self.weights, ends.inner) - total(price * shares, "u->"), shares
        )

    def at(self, price: Floats, rows: Bools) -> tuple[Floats, _Point]:
        """Each objective's proven minimum with the prevalences priced in, and the incumbent."""
        arms = conditional(total(self.counts, "szxyw->x"), "x->")
        priced = price * (arms @ self.objectives.population)[:, None, None]
        ends = self.search(replace(self.objectives, price=priced), self.tolerance / 2, rows)
        return average(self.weights, ends.outer), self.point(ends, price)

    def between(self, first: _Point, second: _Point, part: Floats) -> _Point:
        """The tables that far from one point to another, which only linear constraints allow."""
        step = part[:, None, :, None, None, None, None]
        latent = first.latent + step * (second.latent - first.latent)
        values = self.objectives.only(np.s_[:, None]).value(np.nan_to_num(latent))
        shares = first.prevalence + part[..., None] * (second.prevalence - first.prevalence)
        return _Point(latent, average(self.weights, values), shares)


def average_classes(mass: Floats, latent: Floats) -> Floats:
    """Each class's mass (sample, objective, u), over strata of that ``mass``."""
    return np.einsum("ns,nsgu->ngu", mass, total(latent, "zxyu->u"))


def _allowed(strata: _Strata, restrictions: list[Restriction]) -> tuple[Floats, Floats, Bools]:
    """Each class's range (sample, 1, u) in the strata that count, and the restrictions broken."""
    limits, mass = strata.limits(), strata.mass
    least, most = np.einsum("ns,ensu->enu", mass, limits)
    elsewhere = np.einsum("ns,ensu->enu", mass * (strata.weights == 0), limits)
    low, high = np.zeros_like(least), np.ones_like(most)
    dropped = np.zeros((len(mass), len(restrictions)), bool)
    for number, restriction in enumerate(restrictions):
        u = restriction.level
        lower, upper = low.copy(), high.copy()
        lower[:, u], upper[:, u] = (
            np.maximum(low[:, u], restriction.low),
            np.minimum(high[:, u], restriction.high),
        )
        floor, ceiling = np.maximum(lower, least), np.minimum(upper, most)
        broken = some(floor > ceiling + _SLACK, "u->") | (total(floor, "u->") > 1 + _SLACK)
        broken |= total(ceiling, "u->") < 1 - _SLACK
        if low.shape[1] > 2 and len({other.level for other in restrictions[: number + 1]}) > 1:
            broken |= strata.miss(lower, upper, ~broken)
        dropped[:, number] = broken
        low, high = np.where(broken[:, None], low, lower), np.where(broken[:, None], high, upper)
    return (low - elsewhere[1])[:, None], (high - elsewhere[0])[:, None], dropped


class _Ascent:
    """The best bound and the best feasible tables so far, as the prices move."""

    def __init__(self, strata: _Strata, free: Ends, low: Floats, high: Floats) -> None:
        self._strata, self._low, self._high = strata, low, high
        self._price = np.zeros((*strata.tolerance.shape, low.shape[-1]))
        self._here = strata.point(free, self._price)
        self.outer = average(strata.weights, free.outer)
        nowhere = np.full_like(self._here.latent, np.nan), np.full_like(self.outer, np.inf)
        self.best = _Point(*nowhere, self._here.prevalence)
        self._offer(self._here, np.ones(self.outer.shape, bool))
        model = in_force(strata.problem.model)
        linear = all(isinstance(each.assumption, LinearAssumption) for each in model.restrictions)
        self._is_convex = linear and model.name == "differential" and strata.counts.shape[2] == 1

    def _excess(self, point: _Point) -> Floats:
        return np.asarray(point.prevalence - np.clip(point.prevalence, self._low, self._high))

    def _offer(self, point: _Point, searched: Bools) -> None:
        feasible = np.abs(self._excess(point)).max(-1) <= _SLACK
        self.best = point.where(searched & feasible & (point.value < self.best.value), self.best)

    def raise_worst(self) -> None:
        """Find the best price for the class that is furthest out, holding the others'."""
        strata, excess = self._strata, np.nan_to_num(self._excess(self._here))
        worst = np.eye(excess.shape[-1])[np.abs(excess).argmax(-1)]
        way = worst * np.sign(excess)
        limit = total(way * np.where(way > 0, self._high, self._low), "u->")
        others = self._price * (1 - worst)

        def over(point: _Point) -> Floats:
            return total(way * point.prevalence, "u->") - limit

        def height(point: _Point) -> Floats:
            return point.value + total(others * point.prevalence, "u->")

        cheap = dear = self._here
        live, bracketed = some(np.abs(excess) > _SLACK, "u->"), np.zeros(limit.shape, bool)
        size = np.abs(total(worst * self._price, "u->")) + _FIRST_PRICE
        for _ in range(_MAX_STEPS):
            live &= self.best.value - self.outer > strata.tolerance
            if not live.any() or time.perf_counter() > strata.deadline:
                break
            price = np.where(live[..., None], others + size[..., None] * way, self._price)
            proven, found = strata.at(price, some(live, "g->"))
            bound = proven - total(price * np.where(price > 0, self._high, self._low), "u->")
            self.outer = np.where(live, np.maximum(self.outer, bound), self.outer)
            live &= np.isfinite(found.value)
            self._offer(found, live)
            self._price, self._here = price, found.where(live, self._here)
            promised = np.where(bracketed, height(cheap) + size * over(cheap), np.inf)
            is_cheap = over(found) > 0
            cheap, dear = found.where(live & is_cheap, cheap), found.where(live & ~is_cheap, dear)
            bracketed |= live & ~is_cheap
            apart = over(cheap) - over(dear)
            if self._is_convex:
                self._offer(strata.between(cheap, dear, divide(over(cheap), apart)), bracketed)
            live &= height(found) + size * over(found) < promised - strata.tolerance / 4
            size = np.where(bracketed, divide(height(dear) - height(cheap), apart), _GROWTH * size)
            size = np.nan_to_num(size).clip(0, 1e6)


def bind(
    counts: Floats,
    problem: BoundsProblem,
    restrictions: list[Restriction],
    objectives: Objective,
    tolerance: Floats,
    free: Ends,
) -> Overall:
    """The overall minima under some prevalences, from the ``free`` ones with their tables."""
    deadline = time.perf_counter() + problem.settings.time_limit * len(counts)
    strata = _Strata(counts, problem, objectives, tolerance, deadline)
    low, high, dropped = _allowed(strata, restrictions)
    with np.errstate(invalid="ignore"):  # where a search found no table
        ascent = _Ascent(strata, free, low, high)
        for _ in range(2 * len({restriction.level for restriction in restrictions}) - 1):
            ascent.raise_worst()
    return Overall(ascent.outer, ascent.best.value, ascent.best.latent, dropped)
