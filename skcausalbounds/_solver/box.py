"""Branch-and-bound on boxes: the general route."""

from functools import partial
from typing import Any

import numpy as np

from .._model.objective import Objective
from .._model.statement import Programme
from .._typing import Floats
from . import local, tighten
from .hull import hull_for
from .lp.linear import LinearProgramme, Solution
from .tighten import PADDING
from .tree import Node, Tree

# A box that tightening shrinks to this share of its sides is solved again before it is split.
_RESOLVE_BELOW = 0.85
_NARROWEST = 1e-10
_HOLD_EVERY = 4


def linear_part(programme: Programme, objective: Objective) -> Floats:
    """The cost on ``share`` of the outcomes that the population really had, and of any price."""
    size = programme.arm_mass @ objective.population
    weights = objective.weights * objective.population / size
    cost = (programme.cell_mass * weights[:, None] * objective.values)[..., None]
    return (
        cost
        if objective.price is None
        else cost + programme.cell_mass[..., None] * objective.price / size
    )


class BoxTree(Tree):
    """Splits the hull's coordinates and the products' factors. A region is (lower, upper)."""

    def start(self) -> Any:
        root = self.root
        self._hull = hull_for(root, self.objective, self.tolerance)
        blocks, box = root.constraints, np.stack([root.lower, root.upper])
        if self._hull:
            blocks = (*blocks, *self._hull.constraints)
            box = np.hstack([box, self._hull.first_box().reshape(2, -1)])
        self._lp = lp = LinearProgramme(blocks, root.settings.solver, root.deadline)
        self._n_links = lp.template.n_equalities - (self._hull.n_mixture_rows if self._hull else 0)
        self._n_boxed = box.shape[1]
        self._coordinates = slice(len(root.lower), self._n_boxed)
        self._tracked = np.zeros(len(lp.lower), bool)
        self._tracked[self._coordinates] = True
        if root.envelopes:
            self._tracked[root.envelopes.factors] = True
        self._columns = np.flatnonzero(self._tracked)
        self._cost = np.zeros(len(lp.lower))
        self._cost[root.share] = linear_part(root.programme, self.objective)
        self._first_box = self._whole(box)
        self._n_explored = self._n_failures = 0
        self._next_dive = 1 if root.settings.local_search else 20
        self.node_bytes = box.nbytes + len(lp.lower) + len(lp.row_ids) + 600
        if root.settings.local_search:
            for candidate in self.ranked_candidates(1):
                self.offer(candidate)
        return box

    def _whole(self, box: Floats) -> tuple[Floats, Floats]:
        lower, upper = self._lp.lower.copy(), self._lp.upper.copy()
        lower[: self._n_boxed], upper[: self._n_boxed] = box
        return lower, upper

    def _solve(self, lower: Floats, upper: Floats, basis: Any) -> Solution:
        if self.root.envelopes:
            self.root.envelopes.fit(self._lp, lower, upper)
        if self._hull:
            points, cost = self._hull.over(lower[self._coordinates], upper[self._coordinates])
            self._lp.set("points", points)
            self._cost[self._n_boxed :] = cost.ravel()
        return self._lp.solve(self._cost, lower, upper, basis)

    def _by_intervals(self, lower: Floats, upper: Floats) -> float:
        """A bound that needs no solver. It is sharp on the tiny boxes that defeat one."""
        cost, n = self._cost, self._n_boxed
        linear = np.minimum(cost[:n] * lower[:n], cost[:n] * upper[:n]).sum()
        terms = cost[n:].reshape(len(self._hull.unit), -1).min(1).sum() if self._hull else 0.0
        return float(linear + terms - PADDING)

    def _dive(self, solution: Solution) -> None:
        """With products, LP solutions are rarely feasible: look for a point now and then."""
        accept = partial(self.root.candidate, lp=self._lp)
        self.offer(local.dive(self._solve, accept, self._first_box, self._columns, solution))
        self._next_dive = self._n_explored + 20 + self._n_explored // 5

    def _hold_left_factors(self, solution: Solution, box: Floats) -> None:
        """With one factor of each product held, the LP's solution is feasible, if it has one."""
        assert self.root.envelopes and solution.point is not None
        (lower, upper), held = self._whole(box), self.root.envelopes.left
        lower[held] = upper[held] = solution.point[held]
        if (point := self._solve(lower, upper, solution.basis).point) is not None:
            self.offer(self.root.candidate(point, self._lp))

    def _descend(self) -> None:
        """The pre-pass's costly part, which waits for the first branching: many ends need none."""
        if self.root.settings.local_search and self.best and not self.root.envelopes:
            local.descend(self, self.best)

    def _tighten(self, solution: Solution, lower: Floats, upper: Floats) -> Floats:
        gap = self.inner - solution.bound
        if self.root.settings.node_tightening and gap < np.inf:
            if self._lp.solver is None:
                lower, upper = tighten.by_tableau(
                    self._lp, solution, lower, upper, gap, self._tracked
                )
            else:
                lower, upper = tighten.by_reduced_costs(solution, lower, upper, gap)
        return np.array([lower[: self._n_boxed], upper[: self._n_boxed]])

    def _choose(self, solution: Solution, point: Floats, lower: Floats, upper: Floats) -> int:
        """The column to split: where the relaxation gains most from its error."""
        width, column, worst = upper - lower, -1, -np.inf
        if self._hull:
            span = self._coordinates
            exact = self._hull.exact(point[span])
            errors = exact - (self._cost * point)[self._n_boxed :].reshape(len(exact), -1).sum(1)
            term, worst = int(errors.argmax()), errors.max()
            column = span.start + self._hull.split(term, lower[span], upper[span], point[span])
        if envelopes := self.root.envelopes:
            first_width = self._first_box[1] - self._first_box[0]
            factor, error = envelopes.worst(self._lp, solution, point, width, first_width)
            if error > 5 * worst or worst < 0.05 * self.tolerance:
                column = factor
        return column

    def _widest(self, box: Floats) -> int:
        first_width = (self._first_box[1] - self._first_box[0])[self._columns] + _NARROWEST
        return int(self._columns[((box[1] - box[0])[self._columns] / first_width).argmax()])

    def _branch(self, box: Floats, column: int, at: float, bound: float, basis: Any) -> None:
        lower, upper = box[:, column]
        if upper - lower < _NARROWEST:
            self.close(bound)
            return
        if not self.iterations:
            self._descend()
        self.iterations += 1
        below, above = box.copy(), box
        # Near the LP's point, which the split should cut off, and never near an end.
        at = 0.6 * min(max(at, lower), upper) + 0.2 * (lower + upper)
        below[1, column] = above[0, column] = at
        self.push(bound, below, basis)
        self.push(bound, above, basis)

    def explore(self, node: Node) -> None:
        lower, upper = self._whole(node.region)
        if self.root.envelopes:
            for _ in range(2):
                tighten.by_equalities(self._lp, self._n_links, lower, upper)
            if (lower > upper).any():
                return
        solution = self._solve(lower, upper, node.basis)
        self._n_explored += 1
        bound = max(node.bound, solution.bound, self._by_intervals(lower, upper))
        point = solution.point
        if point is not None:
            self.offer(self.root.candidate(point, self._lp))
        if bound >= self.inner - self.tolerance or not len(self._columns):
            self.close(bound)
            return
        if point is None:  # the solver gave no clear answer, so nothing is pruned
            self._n_failures += 1
            if self._n_failures > 50 + self._n_explored // 2:
                self.close(bound)
            else:
                column = self._widest(node.region)
                self._branch(node.region, column, node.region[:, column].mean(), bound, None)
            return

        column = self._choose(solution, point, lower, upper)
        box = self._tighten(solution, lower, upper)
        if self.root.envelopes and self._n_explored >= self._next_dive:
            self._dive(solution)
        elif self.root.envelopes and self._n_explored % _HOLD_EVERY == 0:
            self._hold_left_factors(solution, node.region)
        width = box[1] - box[0]
        if width.min() < 0:
            return  # nothing here beats the incumbent
        kept = (width[self._columns] + 1e-9) / ((upper - lower)[self._columns] + 1e-9)
        shrunk = width[column] + 1e-9 < 0.5 * (upper[column] - lower[column])
        if kept.mean() < _RESOLVE_BELOW or shrunk or bound >= self.inner - self.tolerance:
            self.push(bound, box, solution.basis)
        else:
            column = column if width[column] >= _NARROWEST else self._widest(box)
            self._branch(box, column, point[column], bound, solution.basis)
