"""A prevalence that binds the strata's average.

Its Lagrangian gives a proven bound. The strata are not convex, so a gap can remain where some
stratum's prevalence jumps at the best price. Branching on that prevalence closes it.
"""

import heapq
import time
from dataclasses import replace
from itertools import count
from typing import NamedTuple

import numpy as np

from .._arrays import some, total
from .._model.assumption import Restriction, in_force
from .._model.assumptions.prevalence import Prevalence
from .._model.objective import Objective
from .._typing import Bools, Floats
from .feasibly import Minima
from .pricing import SLACK, Ascent, Point, Strata
from .problem import BoundsProblem

_MAX_BRANCHINGS = 40


class Overall(NamedTuple):
    """Proven and attained minima (sample, objective), their tables, and restrictions dropped.

    ``price`` (sample, objective, u) is the last one tried.
    """

    outer: Floats
    inner: Floats
    latent: Floats
    dropped: Bools
    price: Floats | None = None


def separate(problem: BoundsProblem, n_strata: int) -> tuple[BoundsProblem, list[Restriction]]:
    """The problem for each stratum alone, and the restrictions that bind only their average."""
    model = problem.model
    if n_strata == 1 or not model.restrictions:
        return problem, []
    shared = in_force(model).restrictions_of(Prevalence)
    own = [each for each in model.restrictions if not isinstance(each.assumption, Prevalence)]
    return replace(problem, model=replace(model, restrictions=own)), shared


def _allowed(strata: Strata, restrictions: list[Restriction]) -> tuple[Floats, Floats, Bools]:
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
        broken = some(floor > ceiling + SLACK, "u->") | (total(floor, "u->") > 1 + SLACK)
        broken |= total(ceiling, "u->") < 1 - SLACK
        if low.shape[1] > 2 and len({other.level for other in restrictions[: number + 1]}) > 1:
            broken |= strata.miss(lower, upper, ~broken)
        dropped[:, number] = broken
        low, high = np.where(broken[:, None], low, lower), np.where(broken[:, None], high, upper)
    return (low - elsewhere[1])[:, None], (high - elsewhere[0])[:, None], dropped


class _Branching:
    """Best-first branch-and-bound on the strata's prevalences, for one sample and one objective."""

    def __init__(self, strata: Strata, allowed: Floats, best: Point, n_rounds: int) -> None:
        self.best, self._allowed, self._n_rounds = best, allowed, n_rounds
        self._root, self._tolerance = strata, strata.tolerance.item()

    def _jump(self, strata: Strata, cheap: Point, dear: Point, way: Floats) -> tuple[int, Floats]:
        """Move the strata in turn from cheap to dear, and stop at the one that meets the limit."""
        mass = (strata.mass * (strata.weights > 0))[0]
        jumps = mass * (total((cheap.latent - dear.latent)[0, :, 0], "zxyu->u") @ way)
        order, limit = np.argsort(np.nan_to_num(jumps)), self._allowed[int(way.sum() > 0)] @ way
        crossing = (np.nancumsum(jumps[order]) < cheap.prevalence[0, 0] @ way - limit).sum()
        latent = cheap.latent.copy()
        latent[:, order[:crossing]] = dear.latent[:, order[:crossing]]
        return int(order[min(crossing, len(order) - 1)]), latent

    def _complete(self, strata: Strata, stratum: int, latent: Floats, unseen: float) -> Floats:
        """Offer the tables with that stratum held to what the others leave, and give those limits.

        An assumption on the risks of an absent class may add up to ``unseen`` to the others' value.
        """
        mass = (strata.mass * (strata.weights > 0))[0]
        shares = np.nan_to_num(total(latent[0, :, 0], "zxyu->u"))
        limits = ((self._allowed - mass @ shares) / mass[stratum] + shares[stratum]).clip(0, 1)
        limits = np.where((self._allowed[0] <= 0) & (self._allowed[1] >= 1), [[0], [1]], limits)
        own = strata.alone(stratum, limits, strata.objectives, strata.tolerance / 2)
        latent[:, [stratum]] = own.latent
        found = strata.at_tables(latent)
        shown = strata.objectives.only(0).value(np.nan_to_num(latent[0, stratum]))
        unseen += strata.weights[0, stratum] * np.maximum(own.inner - shown, 0.0).item()
        found = found._replace(value=found.value + unseen)
        missed = np.abs(found.prevalence - found.prevalence.clip(*self._allowed)).max() > 1e-7
        if not missed and found.value < self.best.value:
            self.best = found
        return np.asarray(limits)

    def _children(self, strata: Strata, cheap: Point, dear: Point, way: Floats) -> list[Strata]:
        if not way.any():
            return []
        stratum, latent = self._jump(strata, cheap, dear, way)
        unseen = sum(
            np.maximum(p.value - strata.at_tables(p.latent).value, 0.0) for p in (cheap, dear)
        )
        level, limits = (
            np.abs(way).argmax(),
            self._complete(strata, stratum, latent, float(np.sum(unseen))),
        )
        own = strata.ranges.get(stratum, np.outer([0, 1], np.ones_like(way)))
        cut, halves = limits[int(way.sum() > 0), level], [own.copy(), own.copy()]
        halves[0][1, level] = halves[1][0, level] = cut
        is_inside = own[0, level] + SLACK < cut < own[1, level] - SLACK
        return [
            replace(strata, ranges=strata.ranges | {stratum: h}) for h in halves * int(is_inside)
        ]

    def run(self, outer: float, bracket: tuple[Point, Point, Floats], price: Floats) -> float:
        """The proven minimum, from what the prices gave at the root."""
        root, order = replace(self._root, tolerance=self._root.tolerance / 2), count()
        low, high = self._allowed[:, None, None]
        nodes, stuck = [(outer, next(order), root, bracket)], np.inf
        for _ in range(_MAX_BRANCHINGS):
            if not nodes or self._is_done(nodes[0][0]):
                break
            outer, _, strata, (cheap, dear, way) = heapq.heappop(nodes)
            children = self._children(strata, cheap, dear, way[0, 0])
            if not children or self._is_done(outer):
                stuck = min(stuck, outer)
                continue
            for child in children:
                free = child.search(child.objectives, child.tolerance, np.ones(1, bool))
                ascent = Ascent(child, free, low, high, price)
                ascent.best = ascent.best.where(ascent.best.value < self.best.value, self.best)
                for _ in range(self._n_rounds):
                    ascent.raise_worst()
                self.best, bound = ascent.best, max(outer, ascent.outer.item())
                heapq.heappush(nodes, (bound, next(order), child, ascent.bracket))
        return min([stuck, self.best.value.item(), *(node[0] for node in nodes)])

    def _is_done(self, outer: float) -> bool:
        is_late = time.perf_counter() > self._root.deadline
        return is_late or self.best.value.item() - outer <= self._tolerance


def bind(
    counts: Floats,
    problem: BoundsProblem,
    restrictions: list[Restriction],
    objectives: Objective,
    tolerance: Floats,
    free: Minima,
) -> Overall:
    """The overall minima under some prevalences, from the ``free`` ones with their tables.

    Only a single sample is branched on. A batch of replicates keeps its Lagrangian bounds.
    """
    deadline = time.perf_counter() + problem.settings.time_limit * len(counts)
    strata = Strata(counts, problem, objectives, tolerance, deadline, free.dropped)
    guides = problem.settings.guides
    low, high, dropped = _allowed(strata, restrictions)
    may_branch = len(counts) == 1 and guides is None and not free.floor_refuted.any()
    n_rounds = 2 * len({restriction.level for restriction in restrictions}) - 1
    with np.errstate(invalid="ignore"):  # where a search found no table
        ascent = Ascent(strata, free.ends, low, high, guides.price if guides else None)
        for _ in range(n_rounds):
            ascent.raise_worst()
        outer, best, (cheap, dear, way) = ascent.outer, ascent.best, ascent.bracket
        is_open = (best.value - outer > tolerance)[0] & may_branch
        for g in np.flatnonzero(is_open).tolist():
            allowed = np.vstack([low[0], high[0]])
            tree = _Branching(strata.only([g]), allowed, best.only(g), n_rounds)
            bracket = cheap.only(g), dear.only(g), way[:, [g]]
            outer[0, g] = tree.run(outer[0, g], bracket, ascent.price[:, [g]])
            best.latent[:, :, [g]], best.value[:, [g]] = tree.best.latent, tree.best.value
    return Overall(outer, best.value, best.latent, dropped, ascent.price)
