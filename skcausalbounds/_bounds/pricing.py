"""A prevalence over several strata, through its Lagrangian.

Put a price on the class, and bound each stratum on its own. The average of those minima, less the
price of the prevalence that is allowed, is a proven bound at any price. It is concave in the price,
and the best is found where its tangents cross.
"""

import time
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress
from typing import Any, NamedTuple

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
SLACK, _NEAR_PRICE = 1e-9, 1.3
_MAX_APPROACHES, _APPROACH = 30, np.append(0.0, np.geomspace(1e-3, 1, 60))[:, None, None]


class Point(NamedTuple):
    """Latent tables for each (sample, objective), with their values and class prevalences."""

    latent: Floats
    value: Floats
    prevalence: Floats

    def only(self, objective: int) -> "Point":
        """For one of the objectives."""
        own = [objective]
        return Point(self.latent[:, :, own], self.value[:, own], self.prevalence[:, own])

    def where(self, chosen: Bools, other: "Point") -> "Point":
        tables = np.where(chosen[:, None, :, None, None, None, None], self.latent, other.latent)
        shares = np.where(chosen[..., None], self.prevalence, other.prevalence)
        return Point(tables, np.where(chosen, self.value, other.value), shares)


@dataclass(frozen=True)
class Strata:
    """Counts (sample, stratum, z, x, y, w), and objectives with weights (sample, objective, x).

    ``broken`` (sample, stratum, restriction) marks what a stratum does without, and ``ranges`` has
    some strata's own limits (2, u) on their classes' shares.
    """

    counts: Floats
    problem: BoundsProblem
    objectives: Objective
    tolerance: Floats
    deadline: float
    broken: Bools
    ranges: dict[int, Floats] = field(default_factory=dict)

    @cached_property
    def weights(self) -> Floats:
        return self.problem.strata(self.counts)[1]

    @cached_property
    def mass(self) -> Floats:
        """Each stratum's share of everyone."""
        return conditional(total(self.counts, "szxyw->s"), "s->")

    def only(self, objectives: Any) -> "Strata":
        """With a list of the objectives."""
        own = self.objectives.only(np.s_[:, objectives])
        own = replace(own, values=own.values[objectives])
        return replace(self, objectives=own, tolerance=self.tolerance[:, objectives])

    def _problem(self) -> BoundsProblem:
        return self.problem.with_time((self.deadline - time.perf_counter()) / len(self.counts))

    def alone(self, stratum: int, limits: Floats, objectives: Objective, tolerance: Floats) -> Ends:
        """A stratum within some ``limits``. It has no incumbent if it cannot meet them."""
        problem = self._problem()
        model = problem.model.of(stratum)
        own = [
            Restriction(Prevalence(0, 1), low, high, level)
            for level, (low, high) in enumerate(limits.T)
            if (low, high) != (0, 1)
        ]
        kept = compress(model.restrictions, ~self.broken[0, stratum])
        problem = replace(problem, model=replace(model, restrictions=[*kept, *own]))
        table = self.problem.strata(self.counts)[0][:, [stratum]]
        ends, refuted, dropped = minimise_feasibly(table, problem, objectives, tolerance, True)
        return replace(ends, inner=ends.inner + np.inf) if refuted.any() or dropped.any() else ends

    def search(self, objectives: Objective, tolerance: Floats, rows: Bools) -> Ends:
        """Each stratum's minima, in the samples marked by ``rows``."""
        tables = self.problem.strata(self.counts)[0] * rows[:, None, None, None, None, None]
        tables[:, list(self.ranges)] = 0
        ends = minimise_feasibly(tables, self._problem(), objectives, tolerance, True).ends
        for stratum, limits in self.ranges.items():
            own = self.alone(stratum, limits, objectives, tolerance)
            for name in ("outer", "inner", "latent"):
                getattr(ends, name)[:, [stratum]] = getattr(own, name)
        return ends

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
        price = np.vstack([np.eye(n_classes), -np.eye(n_classes)])[: 2 if n_classes == 2 else None]
        outer = self.cheapest(np.tile(price, (n_samples, 1, 1)), np.ones(n_samples, bool)).outer
        if n_classes == 2:  # each has at most what the other leaves
            return np.array([outer, 1 - outer[..., ::-1]])
        return np.array([outer[..., :n_classes], -outer[..., n_classes:]])

    def miss(self, low: Floats, high: Floats, live: Bools) -> Bools:
        """The samples whose prevalences are proven never to lie within these ranges (sample, u).

        Frank-Wolfe steps go towards the ranges, and the way that is left prices the classes.
        """
        missed, way, here = np.zeros_like(live), np.zeros_like(low), None
        for _ in range(_MAX_APPROACHES):
            ends = self.cheapest(way[:, None], live)
            allowed = total(way * np.where(way > 0, high, low), "u->")
            missed |= live & (average(self.mass, ends.outer)[:, 0] > allowed + SLACK)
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

    def point(self, inner: Floats, latent: Floats, price: Floats) -> Point:
        """At a search's incumbents. Strata outside the population are left out."""
        shares = average_classes(self.mass * (self.weights > 0), latent)
        return Point(latent, average(self.weights, inner) - total(price * shares, "u->"), shares)

    def at(self, price: Floats, live: Bools, other: Point) -> tuple[Floats, Point]:
        """The proven minima with the prevalences priced in, and the incumbents.

        Only the ``live`` (sample, objective) are searched. The rest stay at the ``other`` point.
        """
        arms = conditional(total(self.counts, "szxyw->x"), "x->")
        priced = price * (arms @ self.objectives.population)[:, None, None]
        outer, inner = np.zeros((2, *other.latent.shape[:3]))
        latent = other.latent.copy()
        for rows in np.unique(live.T[live.any(0)], axis=0):
            own = self.only(alike := np.flatnonzero((rows == live.T).all(1)))
            objectives = replace(own.objectives, price=priced[:, alike])
            ends = self.search(objectives, own.tolerance / 2, rows)
            outer[..., alike], inner[..., alike] = ends.outer, ends.inner
            latent[:, :, alike] = ends.latent
        found = self.point(inner, latent, price).where(live, other)
        return average(self.weights, outer), found

    def at_tables(self, latent: Floats) -> Point:
        """At any tables, with the most favourable risks in a class that an arm lacks."""
        values = self.objectives.only(np.s_[:, None]).value(np.nan_to_num(latent))
        shares = average_classes(self.mass * (self.weights > 0), latent)
        return Point(latent, average(self.weights, values), shares)

    def between(self, first: Point, second: Point, part: Floats) -> Point:
        """The tables that far from one point to another, which only linear constraints allow."""
        step = part[:, None, :, None, None, None, None]
        return self.at_tables(first.latent + step * (second.latent - first.latent))


def average_classes(mass: Floats, latent: Floats) -> Floats:
    """Each class's mass (sample, objective, u), over strata of that ``mass``."""
    return np.einsum("ns,nsgu->ngu", mass, total(latent, "zxyu->u"))


class Ascent:
    """The best bound and the best feasible tables so far, as the prices move.

    The first price tried is a little above any that is ``near``. ``bracket`` has the last points
    with too much of what is priced and with too little, and the ``way`` (u,) in which it is.
    """

    def __init__(
        self, strata: Strata, free: Ends, low: Floats, high: Floats, near: Floats | None
    ) -> None:
        self._strata, self._low, self._high, self._near = strata, low, high, near
        self.price = np.zeros((*strata.tolerance.shape, low.shape[-1]))
        self._here = strata.point(free.inner, np.asarray(free.latent), self.price)
        self.outer = average(strata.weights, free.outer)
        nowhere = np.full_like(self._here.latent, np.nan), np.full_like(self.outer, np.inf)
        self.best = Point(*nowhere, self._here.prevalence)
        self._offer(self._here, np.ones(self.outer.shape, bool))
        self.bracket = self._here, self._here, self.price
        model = in_force(strata.problem.model)
        linear = all(isinstance(each.assumption, LinearAssumption) for each in model.restrictions)
        self._is_convex = linear and model.name == "differential" and strata.counts.shape[2] == 1

    def _excess(self, point: Point) -> Floats:
        return np.asarray(point.prevalence - np.clip(point.prevalence, self._low, self._high))

    def _offer(self, point: Point, searched: Bools) -> None:
        feasible = np.abs(self._excess(point)).max(-1) <= SLACK
        self.best = point.where(searched & feasible & (point.value < self.best.value), self.best)

    def raise_worst(self) -> None:
        """Find the best price for the class that is furthest out, holding the others'."""
        strata, excess = self._strata, np.nan_to_num(self._excess(self._here))
        worst = np.eye(excess.shape[-1])[np.abs(excess).argmax(-1)]
        way = worst * np.sign(excess)
        limit = total(way * np.where(way > 0, self._high, self._low), "u->")
        others = self.price * (1 - worst)

        def over(point: Point) -> Floats:
            return total(way * point.prevalence, "u->") - limit

        def height(point: Point) -> Floats:
            return point.value + total(others * point.prevalence, "u->")

        cheap = dear = self._here
        live, bracketed = some(np.abs(excess) > SLACK, "u->"), np.zeros(limit.shape, bool)
        size = np.abs(total(worst * self.price, "u->")) + _FIRST_PRICE
        if self._near is not None:
            near = total(way * self._near, "u->")
            size = np.where(near > 0, _NEAR_PRICE * near, size)
        for _ in range(_MAX_STEPS):
            live &= self.best.value - self.outer > strata.tolerance
            if not live.any() or time.perf_counter() > strata.deadline:
                break
            price = np.where(live[..., None], others + size[..., None] * way, self.price)
            proven, found = strata.at(price, live, self._here)
            bound = proven - total(price * np.where(price > 0, self._high, self._low), "u->")
            self.outer = np.where(live, np.maximum(self.outer, bound), self.outer)
            live &= np.isfinite(found.value)
            self._offer(found, live)
            self.price, self._here = price, found.where(live, self._here)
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
        *before, earlier = self.bracket
        cheap, dear = (
            new.where(bracketed, old) for new, old in zip((cheap, dear), before, strict=True)
        )
        self.bracket = cheap, dear, np.where(bracketed[..., None], way, earlier)
