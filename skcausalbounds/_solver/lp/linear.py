"""A linear programme whose bounds hold whatever the solver's tolerances.

Every variable is boxed, so *any* multipliers give a valid bound by weak duality. The solver
only suggests multipliers; the bound is recomputed here from the programme's own numbers.
"""

import time
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..._model.statement import ConstraintBlock
from ..._typing import Floats, Ints
from . import highs, through_cvxpy
from .answer import Answer, Rows, Status
from .template import template_for

#: Allowance for rounding, relative to the size of the terms in a sum.
ROUNDING = 1e-13
#: A row violated by less than this is met.
FEASIBLE = 1e-9
_MAX_ROWS_ADDED = 12


class Solution(NamedTuple):
    """A solved LP. ``bound`` is proven: infinite if infeasible, minus infinity if unknown."""

    bound: float
    point: Floats | None = None
    duals: Floats = np.empty(0)
    reduced_costs: Floats = np.empty(0)
    basis: Any = None


class LinearProgramme:
    """The linear constraints of some blocks, with their current parameter values.

    Parameters
    ----------
    blocks : sequence of ConstraintBlock
    solver : str or None
        A cvxpy solver, or None to feed the compiled matrices to HiGHS.
    deadline : float
        On the clock of ``time.perf_counter``. Past it, every answer is unknown.
    """

    def __init__(
        self, blocks: Sequence[ConstraintBlock], solver: str | None, deadline: float
    ) -> None:
        self.template = template = template_for(blocks)
        self.solver, self._deadline = solver, deadline
        unknowns = [unknown for block in blocks for unknown in block.unknowns.values()]
        knowns = [known.value.ravel() for block in blocks for known in block.knowns.values()]
        self.lower = np.concatenate([unknown.lower.ravel() for unknown in unknowns])
        self.upper = np.concatenate([unknown.upper.ravel() for unknown in unknowns])
        self.parameters = np.concatenate(knowns or [np.zeros(1)])
        lazy = template.lazy if solver is None else np.zeros_like(template.lazy)
        self._waiting = np.flatnonzero(lazy)
        self._waiting_rows = self._rows(self._waiting)[0] if len(self._waiting) else None
        self._use(np.flatnonzero(~lazy))

    def _rows(self, index: Ints) -> tuple[Rows, Ints]:
        template, pattern = self.template, self.template.pattern
        lengths = np.diff(pattern.indptr)[index]
        starts = np.concatenate([[0], np.cumsum(lengths)]).astype(np.int32)
        entries = np.repeat(pattern.indptr[index] - starts[:-1], lengths) + np.arange(starts[-1])
        values = template.matrix.pick(entries).at(self.parameters)
        matrix = sparse.csr_array(
            (values, pattern.indices[entries], starts), shape=(len(index), pattern.shape[1])
        )
        lower = template.rhs.pick(index).at(self.parameters)
        return Rows(matrix, lower, np.where(index < template.n_equalities, lower, np.inf)), entries

    def _use(self, index: Ints) -> None:
        self.row_ids = index
        self.rows, entries = self._rows(index)
        self._matrix, self._rhs = self.template.matrix.pick(entries), self.template.rhs.pick(index)
        self.transposed = self.rows.matrix.T
        self.transposed.data = self.rows.matrix.data
        self._stale = False

    def columns(self, name: str) -> Ints:
        """The positions of a variable, in its own shape."""
        place = self.template.unknowns[name]
        return np.arange(place.span.start, place.span.stop).reshape(place.shape)

    def read(self, point: Floats, name: str) -> Floats:
        """A variable's part of a point."""
        place = self.template.unknowns[name]
        return point[place.span].reshape(place.shape)

    def set(self, name: str, value: Floats) -> None:
        """Change a parameter that no lazy row uses."""
        self.parameters[self.template.knowns[name].span] = value.ravel()
        self._stale = True

    def _refresh(self) -> None:
        n_equalities = self.template.n_equalities
        self.rows.matrix.data[:] = self._matrix.at(self.parameters)
        self.rows.lower[:] = self._rhs.at(self.parameters)
        self.rows.upper[:n_equalities] = self.rows.lower[:n_equalities]
        self._stale = False

    def _add_violated_rows(self, point: Floats) -> bool:
        if self._waiting_rows is None:
            return False
        slack = self._waiting_rows.matrix @ point - self._waiting_rows.lower
        violated = np.flatnonzero(slack < -FEASIBLE)
        if not len(violated):
            return False
        worst = violated[np.argsort(slack[violated])[:_MAX_ROWS_ADDED]]
        self._waiting_rows.lower[worst] = -np.inf
        self._use(np.concatenate([self.row_ids, self._waiting[worst]]))
        return True

    def _ask(self, cost: Floats, lower: Floats, upper: Floats, basis: Any) -> Answer:
        if (seconds := self._deadline - time.perf_counter()) <= 0:
            return Answer(Status.UNKNOWN)
        if self.solver is not None:
            answer = through_cvxpy.solve(
                self.template, self.parameters, cost, lower, upper, self.solver, seconds
            )
            if answer.status is not Status.INFEASIBLE:
                return answer
            basis = None  # cvxpy passes on no ray, so HiGHS must find one
        answer = highs.solve(cost, self.rows, lower, upper, basis, seconds)
        while answer.point is not None and self._add_violated_rows(answer.point):
            seconds = max(self._deadline - time.perf_counter(), 0.0)
            answer = highs.solve(cost, self.rows, lower, upper, answer.basis, seconds)
        return answer

    def _dual_bound(
        self, cost: Floats, duals: Floats, lower: Floats, upper: Floats
    ) -> tuple[float, Floats]:
        signed = duals[self.template.n_equalities :]
        np.maximum(signed, 0.0, out=signed)
        reduced = cost - self.transposed @ duals
        bound = duals @ self.rows.lower + np.minimum(reduced * lower, reduced * upper).sum()
        return float(bound - ROUNDING * (np.abs(duals).sum() + abs(bound))), reduced

    def _is_proof(self, ray: Floats | None, lower: Floats, upper: Floats) -> bool:
        if ray is None or not ray.any():
            return False
        return self._dual_bound(0 * lower, ray / np.abs(ray).max(), lower, upper)[0] > 1e-11

    def solve(self, cost: Floats, lower: Floats, upper: Floats, basis: Any = None) -> Solution:
        """Minimise ``cost @ v`` over the rows and the box, starting from ``basis``."""
        if self._stale:
            self._refresh()
        scale = np.abs(cost).max() or 1.0
        answer = self._ask(cost / scale, lower, upper, basis)
        if answer.status is Status.INFEASIBLE and self._is_proof(answer.duals, lower, upper):
            return Solution(np.inf)
        if answer.point is not None and answer.duals is not None:
            duals = answer.duals * scale
            bound, reduced = self._dual_bound(cost, duals, lower, upper)
            if np.isfinite(bound):
                point = np.minimum(np.maximum(answer.point, lower), upper)
                return Solution(bound, point, duals, reduced, answer.basis)
        return Solution(-np.inf) if basis is None else self.solve(cost, lower, upper)

    def violation(self, point: Floats) -> float:
        """By how much a point misses the rows in use."""
        activity = self.rows.matrix @ point
        return float(np.maximum(self.rows.lower - activity, activity - self.rows.upper).max())
