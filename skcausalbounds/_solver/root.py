"""Work that all the objectives on one programme share: the first box, and feasible points."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from .._arrays import total
from .._model.objective import ABSENT
from .._model.statement import Programme
from .._typing import Floats, Ints
from .lp.linear import ROUNDING, LinearProgramme, Solution
from .products import Envelopes, with_envelopes
from .settings import Settings
from .tighten import PADDING, by_equalities

#: A point that misses the constraints by less than this counts as feasible.
TOLERANCE = 1e-8
_MAX_ROUNDS, _BYTES_AN_ENTRY = 4, 80
# A bound is near enough if a point lies within this share of the width from it.
_REACHED = 0.1
_LEAST_MISS = 1e-15  # by which the rows themselves may be eased for rounding


@dataclass(frozen=True)
class Candidate:
    """A ``share[zxyu]`` within about ``error`` of a feasible one, with any whole point.

    ``response`` is ``P(y | x, u)``, for any classes in which the programme restricts it.
    """

    share: Floats
    point: Floats | None
    error: float
    response: Floats | None = None


class Root:
    """A programme's own LP, with no objective.

    Attributes
    ----------
    lower, upper : ndarray
        A proven box for its variables.
    candidates : list of Candidate
        Feasible points met so far.
    infeasible : bool
        The programme is proven empty.
    deadline : float
        No LP on this programme runs past it.
    """

    def __init__(self, programme: Programme, settings: Settings, deadline: float) -> None:
        self.programme, self.settings, self.deadline = programme, settings, deadline
        self.constraints = with_envelopes(programme)
        self.lp = lp = LinearProgramme(self.constraints, settings.solver, deadline)
        self.envelopes = Envelopes(lp, programme.products) if programme.products else None
        self.share = lp.columns("share")
        self.lower, self.upper = lp.lower, lp.upper
        self._boxed = self.share.ravel()
        if self.envelopes:
            self._boxed = np.union1d(self._boxed, self.envelopes.factors)
            self.envelopes.fit(lp, self.lower, self.upper)
        self.candidates: list[Candidate] = []
        self.infeasible = False
        self._basis = None
        self._solved: dict[tuple[bytes, int], Solution] = {}

    @property
    def n_bytes(self) -> int:
        """About the memory that one LP on this programme takes."""
        return int(_BYTES_AN_ENTRY * self.lp.template.pattern.nnz)

    def minimise(self, cost: Floats) -> Solution:
        """Minimise a linear function over the relaxation."""
        solution = self.lp.solve(cost, self.lower, self.upper, self._basis)
        self._basis = solution.basis
        self.infeasible |= solution.bound == np.inf
        return solution

    def candidate(self, point: Floats, lp: LinearProgramme) -> Candidate | None:
        """A feasible point at, or made from, a solution of ``lp``, which extends this LP."""
        if (miss := max(lp.violation(point), _LEAST_MISS)) > 10 * TOLERANCE:
            return None
        resolution = self.programme.resolution
        of_products = 0.0 if self.envelopes is None else self.envelopes.errors(point).max()
        if of_products <= TOLERANCE:
            error = max(miss, of_products) / resolution
            response = None
            if restricted := self.programme.restricted:
                response = lp.read(point, "response")
                response = response if response.ndim == 3 else total(response, "xywu->xyu")
                response = np.where(
                    np.isin(range(response.shape[-1]), restricted), response, np.nan
                )
            return Candidate(point[self.share], point[: len(self.lower)], error, response)
        repair = self.programme.repair
        if (share := repair(lambda name: lp.read(point, name)) if repair else None) is None:
            return None
        return Candidate(np.maximum(share, 0.0), None, max(miss / resolution, -share.min()))

    def _probe(self, columns: Ints, sign: float) -> Floats | None:
        """Bound one variable from each of several independent blocks, and give the LP's point."""
        cost = np.zeros(len(self.lower))
        cost[columns] = sign
        solution = self.minimise(cost)
        if solution.point is None:
            return None
        row_block, column_block = self.lp.template.components
        row_block, n_blocks = row_block[self.lp.row_ids], len(row_block) + len(column_block)
        duals, reduced = solution.duals, solution.reduced_costs
        from_rows = duals * self.lp.rows.lower - ROUNDING * np.abs(duals)
        from_box = np.minimum(reduced * self.lower, reduced * self.upper)
        bounds = np.bincount(row_block, from_rows, n_blocks)
        bounds = (bounds + np.bincount(column_block, from_box, n_blocks))[column_block[columns]]
        box = self.lower[columns], self.upper[columns]
        (self.lower if sign > 0 else self.upper)[columns] = np.clip(sign * (bounds - PADDING), *box)
        if found := self.candidate(solution.point, self.lp):
            self.candidates.append(found)
        return solution.point

    def _pass_on(self, envelopes: Envelopes) -> None:
        """Carry new bounds along the equalities, and into the envelopes."""
        box = np.array([self.lower, self.upper])
        by_equalities(self.lp, self.lp.template.n_equalities, *box)
        if (box[0] <= box[1]).all():
            self.lower[self._boxed], self.upper[self._boxed] = box[:, self._boxed]
        envelopes.fit(self.lp, self.lower, self.upper)

    def tightening(self) -> Iterator[bool]:
        """Shrink the box by LPs, and again while that tightens the envelopes.

        With ``filtering``, an LP is skipped where an earlier one's point shows that it would gain
        little (Gleixner and others, 2017). This yields after each LP, so that the caller may pause.
        """
        columns = self._boxed[self.lower[self._boxed] < self.upper[self._boxed]]
        block = self.lp.template.components[1][columns]
        columns, block = columns[np.argsort(block, kind="stable")], np.sort(block)
        turn = np.arange(len(block)) - np.searchsorted(block, block)
        filtering = self.envelopes if self.settings.filtering else None
        for _ in range(_MAX_ROUNDS if self.envelopes else 1):
            before = (self.upper - self.lower)[columns].sum()
            least, most = self.upper.copy(), self.lower.copy()
            for sign, number in product((1.0, -1.0), range(turn.max(initial=-1) + 1)):
                if self.infeasible or time.perf_counter() > self.deadline:
                    return
                own = columns[turn == number]
                room = least - self.lower if sign > 0 else self.upper - most
                if filtering and (room <= _REACHED * (self.upper - self.lower))[own].all():
                    continue
                if (point := self._probe(own, sign)) is not None and filtering:
                    least, most = np.minimum(least, point), np.maximum(most, point)
                    self._pass_on(filtering)
                yield True
            if self.envelopes:
                self.envelopes.fit(self.lp, self.lower, self.upper)
            if (self.upper - self.lower)[columns].sum() >= (0.5 if filtering else 0.8) * before:
                break

    def least(self, weights: Floats, u: int) -> Solution:
        """Minimise a weighted sum of one class's shares; remembered for the other objectives."""
        key = weights.tobytes(), u
        if key not in self._solved:
            if self.infeasible or time.perf_counter() > self.deadline:
                return Solution(-np.inf)
            cost = np.zeros(len(self.lower))
            cost[self.share[..., u]] = weights
            self._solved[key] = self.minimise(cost)
        return self._solved[key]

    def ranges(self, loading: Floats) -> Floats:
        """Bounds, of shape (2, b, u, j), on each class's sums ``loading[bjzxy] * share``."""
        box = np.array([self.lower[self.share], self.upper[self.share]])
        found = np.einsum("bjzxy,szxyu->sbuj", loading, box)
        if self.programme.coupling != "none":  # else sums of intervals are exact
            for b, u, j in np.ndindex(found.shape[1:]):
                if np.count_nonzero(loading[b, j]) > 1:
                    low = self.least(loading[b, j], u).bound - PADDING
                    high = PADDING - self.least(-loading[b, j], u).bound
                    found[:, b, u, j] = np.sort(np.clip([low, high], *found[:, b, u, j]))
        return np.asarray(found)

    def ratio_range(self, events: Floats, mass: Floats, u: int, mass_range: Floats) -> Floats:
        """Bounds on a class's risk, a ratio of two sums of its shares, by Dinkelbach's steps."""
        found = np.array([0.0, 1.0])
        for side, sign in enumerate((1, -1) if mass_range[0] > ABSENT else ()):
            guess = events.sum() / mass.sum()
            for _ in range(2):
                solution = self.least(sign * (events - guess * mass), u)
                if solution.point is None:
                    break
                beyond = (solution.bound - PADDING) / mass_range[int(solution.bound > PADDING)]
                found[side] = sign * max(sign * found[side], sign * guess + beyond)
                share = solution.point[self.share[..., u]]
                guess = (events * share).sum() / (mass * share).sum()
        return np.sort(np.clip(found, 0, 1))
