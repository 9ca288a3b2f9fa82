"""Many programmes of one shape, linearised at a point each, and solved as one LP.

It serves local searches and gives multipliers, and it proves nothing. Every row that a point might
break is elastic, so the LP always has a solution.
"""

import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._model.statement import Programme
from .._typing import Floats, Ints
from .lp import highs
from .lp.answer import Rows
from .lp.template import template_for
from .products import product_columns

#: The price of a unit of error in a product. Breaking a linear constraint costs ten times as much.
PENALTY = 1e3
#: The most by which a feasible point may miss a linear constraint.
BREACH = 1e-7
_MAX_STEPS, _SHRINKING = 14, 0.35


class Shared(NamedTuple):
    """Limits on the mean of some columns, over programmes of these ``weights``.

    Past a limit, each unit costs ``penalty``.
    """

    weights: Floats
    columns: Ints
    low: Floats
    high: Floats
    penalty: float


class Step(NamedTuple):
    """A solution, by programme.

    Attributes
    ----------
    point : ndarray of shape (programme, column)
    breach : ndarray of shape (programme,)
        How far it is from meeting the linearised constraints.
    of_rows, of_products : ndarray of shape (programme, row) and (programme, product)
        The multipliers.
    prices : ndarray of shape (limit,)
        Those of any `Shared` limits, as a cost on each one's column.
    """

    point: Floats
    breach: Floats
    of_rows: Floats
    of_products: Floats
    prices: Floats


def parameters_of(programme: Programme) -> Floats:
    """A programme's numbers, in its template's order."""
    blocks = programme.blocks
    return np.concatenate([known.value.ravel() for b in blocks for known in b.knowns.values()])


class Stack:
    """The programmes' constraints. Any solve past the ``deadline`` raises `TimeoutError`.

    Attributes
    ----------
    lower, upper : ndarray of shape (programme, column)
    shared : Shared or None
        Any limits, which bind only in the solves that are ``coupled``.
    basis : object
        The last solve's, from which the next starts.
    """

    def __init__(self, programmes: Sequence[Programme], deadline: float) -> None:
        self.template = template = template_for(programmes[0].blocks)
        self.deadline = deadline
        self.lower, self.upper = (
            np.array(
                [
                    np.concatenate(
                        [getattr(v, end).ravel() for b in p.blocks for v in b.unknowns.values()]
                    )
                    for p in programmes
                ]
            )
            for end in ("lower", "upper")
        )
        self.parameters = np.array([parameters_of(programme) for programme in programmes])
        self._products = [np.zeros(0, int)] * 3
        if products := programmes[0].products:
            self._products = product_columns(template.unknowns, products)
        self._rows = np.repeat(np.arange(len(template.lazy)), np.diff(template.pattern.indptr))
        self.shared: Shared | None = None
        self.basis: Any = None
        self._last: tuple[Floats, tuple[Any, Floats]] | None = None

    @property
    def n_products(self) -> int:
        return len(self._products[0])

    @property
    def left_factors(self) -> Ints:
        """The columns that make every product linear when they are held."""
        return np.unique(self._products[1])

    def columns(self, name: str) -> Ints:
        """The positions of a variable, in its own shape."""
        place = self.template.unknowns[name]
        return np.arange(place.span.start, place.span.stop).reshape(place.shape)

    def product_errors(self, point: Floats) -> Floats:
        """How far each programme's products are from holding, at the most."""
        result, left, right = (point[:, columns] for columns in self._products)
        return np.asarray(np.abs(result - left * right).max(1))

    def _linearised(self, point: Floats) -> tuple[Any, Floats]:
        """The block-diagonal rows and their right-hand sides. Each block has the elastics last."""
        if self._last and not self.n_products and np.array_equal(self._last[0], self.parameters):
            return self._last[1]
        template, (n, width), (result, left, right) = self.template, point.shape, self._products
        height, each = len(template.lazy), np.arange(self.n_products)
        inequalities = np.arange(template.n_equalities, height)
        matrix, rhs = (
            part.constant + part.factor * self.parameters[:, part.source]
            for part in (template.matrix, template.rhs)
        )
        parts = [
            (self._rows, template.pattern.indices, matrix),
            (height + each, result, 1.0),
            (height + each, left, -point[:, right]),
            (height + each, right, -point[:, left]),
            (height + each, width + each, 1.0),
            (height + each, width + len(each) + each, -1.0),
            (inequalities, np.full(len(inequalities), width + 2 * len(each)), 1.0),
        ]
        rows, columns = (np.concatenate([part[k] for part in parts]) for k in (0, 1))
        values = np.hstack([np.broadcast_to(part[2], (n, len(part[0]))) for part in parts])
        shape, block = (height + len(each), width + 2 * len(each) + 1), np.arange(n)[:, None]
        places = (rows + shape[0] * block).ravel(), (columns + shape[1] * block).ravel()
        stacked = sparse.csr_matrix((values.ravel(), places), (n * shape[0], n * shape[1]))
        rhs = np.hstack([rhs, -point[:, left] * point[:, right]])
        self._last = self.parameters.copy(), (stacked, rhs)
        return stacked, rhs

    def solve(
        self,
        point: Floats,
        cost: Floats,
        box: tuple[Floats, Floats],
        penalty: Floats | float = PENALTY,
        coupled: bool = False,
    ) -> Step:
        """Minimise ``cost`` within a box. ``penalty`` (programme, product) prices the products."""
        (n, width), height, shared = point.shape, len(self.template.lazy), self.shared
        matrix, rhs = self._linearised(point)
        is_equality = np.ones(rhs.shape[1], bool)
        is_equality[self.template.n_equalities : height] = False
        penalties = np.broadcast_to(penalty, (n, self.n_products))
        scale = np.ones((n, 1)) if shared is None else n * shared.weights[:, None]
        costs = scale * np.hstack([cost, penalties, penalties, np.full((n, 1), 10 * PENALTY)])
        elastics = [(0, 0), (0, costs.shape[1] - width)]
        parts = [
            costs,
            np.pad(box[0], elastics),
            np.pad(box[1], elastics, constant_values=1e3),
            rhs,
            np.where(is_equality, rhs, np.inf),
        ]
        parts = [part.ravel() for part in parts]
        if shared is not None:
            chosen = sparse.eye(costs.shape[1], format="csr")[shared.columns]
            either = sparse.kron([[1.0, -1.0]], sparse.eye(k := len(shared.columns)))
            matrix = sparse.bmat([[matrix, None], [sparse.kron(scale.T, chosen), either]], "csr")
            limits = (shared.low, shared.high) if coupled else (shared.low - 2, shared.high + 2)
            more = *np.outer([shared.penalty, 0, n], np.ones(2 * k)), *(n * end for end in limits)
            parts = [np.append(*pair) for pair in zip(parts, more, strict=True)]
        found, duals = self._ask(parts, matrix)
        found, own = found[: costs.size].reshape(n, -1), duals[: rhs.size].reshape(n, -1) / scale
        own[:, ~is_equality] = np.maximum(own[:, ~is_equality], 0.0)
        solution = np.clip(found[:, :width], *box)
        return Step(
            solution, found[:, width:].max(1), own[:, :height], own[:, height:], -duals[rhs.size :]
        )

    def _ask(self, parts: list[Floats], matrix: Any) -> tuple[Floats, Floats]:
        cost, lower, upper, *limits = parts
        for basis in (self.basis, None):
            if (seconds := self.deadline - time.perf_counter()) <= 0:
                break
            answer = highs.solve(cost, Rows(matrix, *limits), lower, upper, basis, seconds)
            in_time = time.perf_counter() < self.deadline
            if in_time and answer.point is not None and answer.duals is not None:
                self.basis = answer.basis
                return answer.point, answer.duals
        raise TimeoutError

    def steps(
        self,
        point: Floats,
        cost: Callable[[Floats], Floats],
        box: tuple[Floats, Floats],
        coupled: bool = False,
    ) -> Iterator[tuple[Floats, Floats, Step]]:
        """Successive LPs, each with the point that it was linearised at, and its cost there.

        Each share has a trust region of its own, which shrinks whenever it turns back. It opens
        again if it makes the linear constraints harder to meet.
        """
        share, lower, upper = self.columns("share").ravel(), box[0].copy(), box[1].copy()
        radius, last = np.ones((len(point), len(share))), np.zeros(len(share))
        breach = np.full(len(point), np.inf)
        for _ in range(_MAX_STEPS):
            lower[:, share] = np.maximum(box[0][:, share], point[:, share] - radius)
            upper[:, share] = np.minimum(box[1][:, share], point[:, share] + radius)
            step = self.solve(point, slopes := cost(point), (lower, upper), coupled=coupled)
            yield point, slopes, step
            move = (step.point - point)[:, share]
            radius = np.where(move * last < -1e-16, _SHRINKING * np.abs(move), radius)
            radius[step.breach > breach + BREACH] = 1.0
            point, last, breach = step.point, move, step.breach

    def descend(
        self,
        point: Floats,
        cost: Callable[[Floats], Floats],
        box: tuple[Floats, Floats],
        precision: float,
        coupled: bool = False,
    ) -> Step:
        """The last of the `steps`, or the first whose mean square is below ``precision``."""
        share = self.columns("share").ravel()
        for start, _, step in self.steps(point, cost, box, coupled):
            if np.square(step.point - start)[:, share].max(1).mean() < precision:
                break
        return step

    def lagrangian(
        self, point: Floats, cost: Floats, box: tuple[Floats, Floats], step: Step
    ) -> tuple[Floats, Floats]:
        """Each programme's dual bound on the ``cost``, and its gradient in the parameters.

        The bound is the least over the box, at a step's multipliers, so any multipliers will do.
        """
        template, (n, width) = self.template, point.shape
        matrix, rhs = self._linearised(point)
        duals = np.hstack([step.of_rows, step.of_products])
        reduced = cost - (duals.ravel() @ matrix).reshape(n, -1)[:, :width]
        bound = (duals * rhs).sum(1) + np.minimum(reduced * box[0], reduced * box[1]).sum(1)
        pulls = step.of_rows[:, self._rows] * point[:, template.pattern.indices]
        gradient = np.zeros_like(self.parameters)
        np.add.at(gradient.T, template.rhs.source, (template.rhs.factor * step.of_rows).T)
        np.subtract.at(gradient.T, template.matrix.source, (template.matrix.factor * pulls).T)
        return bound, gradient
