"""Many programmes of one shape, linearised at a point each, and solved as one LP.

It serves local searches and gives multipliers, and it proves nothing. Every row that a point might
break is elastic, so the LP always has a solution.
"""

import time
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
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
        Any limits, which bind only in the solves that are ``coupled``. Set them before the first.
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

    @property
    def _block(self) -> tuple[int, int]:
        """A programme's rows, with its products last; and its columns, with the elastics last."""
        height, width = self.template.pattern.shape
        return height + self.n_products, width + 2 * self.n_products + 1

    @cached_property
    def _layout(self) -> tuple[Any, Ints, Floats]:
        """The whole matrix; the place of each entry among its numbers; and the constant ones.

        The numbers are the templates', then the products' slopes, and then the constants.
        """
        template, (result, left, right), shared = self.template, self._products, self.shared
        (height, width), (tall, wide), n = template.pattern.shape, self._block, len(self.lower)
        own, each = height + np.arange(len(result)), width + np.arange(len(result))
        inequalities, block = np.arange(template.n_equalities, height), np.arange(n)[:, None]
        parts: list[tuple[Any, ...]] = [
            (self._rows, template.pattern.indices, 0.0),
            (own, left, 0.0),
            (own, right, 0.0),
            (own, result, 1.0),
            (own, each, 1.0),
            (own, each + len(result), -1.0),
            (inequalities, wide - 1, 1.0),
        ]
        parts = [(rows + tall * block, at + wide * block, value) for rows, at, value in parts]
        limits = np.arange(k := 0 if shared is None else len(shared.columns))
        if shared is not None:
            parts += [
                (n * tall + limits, shared.columns + wide * block, n * shared.weights[:, None]),
                (n * tall + limits, n * wide + limits + [[0], [k]], [[1.0], [-1.0]]),
            ]
        rows, columns, values = np.hstack(
            [np.reshape(np.broadcast_arrays(*part), (3, -1)) for part in parts]
        )
        places, shape = (rows.astype(int), columns.astype(int)), (n * tall + k, n * wide + 2 * k)
        matrix = sparse.csr_matrix((np.arange(1.0, len(values) + 1), places), shape)
        return matrix, matrix.data.astype(int) - 1, values[n * (len(self._rows) + 2 * len(own)) :]

    def _linearised(self, point: Floats) -> tuple[Any, Floats]:
        """The whole matrix, which the next call overwrites, and each programme's right side."""
        (matrix, order, constants), (_, left, right) = self._layout, self._products
        own, rhs = (
            part.constant + part.factor * self.parameters[:, part.source]
            for part in (self.template.matrix, self.template.rhs)
        )
        numbers = own, -point[:, right], -point[:, left], constants
        matrix.data = np.concatenate(numbers, None)[order]
        return matrix, np.hstack([rhs, -point[:, left] * point[:, right]])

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
        inequalities, most = np.s_[:, self.template.n_equalities : height], rhs.copy()
        most[inequalities] = np.inf
        costs, lower, upper = columns = np.zeros((3, n, self._block[1]))
        columns[:, :, :width], upper[:, width:] = (cost, *box), 1e3
        costs[:, width : width + self.n_products] = costs[:, -1 - self.n_products : -1] = penalty
        costs[:, -1] = 10 * PENALTY
        scale = 1.0 if shared is None else n * shared.weights[:, None]
        parts = [part.ravel() for part in (scale * costs, lower, upper, rhs, most)]
        if shared is not None:
            limits = (shared.low, shared.high) if coupled else (shared.low - 2, shared.high + 2)
            elastics = np.outer([shared.penalty, 0, n], np.ones(2 * len(shared.columns)))
            more = *elastics, *(n * end for end in limits)
            parts = [np.append(*pair) for pair in zip(parts, more, strict=True)]
        found, duals = self._ask(parts, matrix)
        found, own = found[: costs.size].reshape(n, -1), duals[: rhs.size].reshape(n, -1) / scale
        own[inequalities] = np.maximum(own[inequalities], 0.0)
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

    def lagrangian(
        self, point: Floats, cost: Floats, box: tuple[Floats, Floats], step: Step
    ) -> tuple[Floats, Floats]:
        """Each programme's dual bound on the ``cost``, and its gradient in the parameters.

        The bound is the least over the box, at a step's multipliers, so any multipliers will do.
        """
        template, (n, width) = self.template, point.shape
        matrix, rhs = self._linearised(point)
        duals = np.hstack([step.of_rows, step.of_products])
        pulled = (duals.ravel() @ matrix[: duals.size])[: n * self._block[1]]
        reduced = cost - pulled.reshape(n, -1)[:, :width]
        bound = (duals * rhs).sum(1) + np.minimum(reduced * box[0], reduced * box[1]).sum(1)
        pulls = step.of_rows[:, self._rows] * point[:, template.pattern.indices]
        gradient = np.zeros_like(self.parameters)
        np.add.at(gradient.T, template.rhs.source, (template.rhs.factor * step.of_rows).T)
        np.subtract.at(gradient.T, template.matrix.source, (template.matrix.factor * pulls).T)
        return bound, gradient
