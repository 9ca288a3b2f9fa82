"""McCormick's envelopes of the products in a programme."""

from collections.abc import Mapping
from functools import cache, partial

import numpy as np

from .._model.statement import ConstraintBlock, Constraints, Known, Names, Product, Programme
from .._model.tensor import Tensor, positions
from .._typing import Floats, Ints
from .lp.linear import LinearProgramme, Solution
from .lp.template import Place

# At each corner c of a box, (left - its bound) * (right - its bound) has this sign.
_SIGN = np.array([[1.0], [1.0], [-1.0], [-1.0]])
# An error that the duals put no price on still has to go before a point is feasible.
_LEAST_PRICE = 1e-3


def _entries(sizes: Mapping[str, int], within: Mapping[str, int], product: Product) -> Ints:
    """A variable's entry in each of the product's equations, whose axes are ``within``."""
    found = positions(sizes, within).reshape(tuple(within.values()))
    for axis, places in product.only:
        found = found.take(places, list(within).index(axis))
    return found.ravel()


def _by_role(products: tuple[Product, ...]) -> list[list[tuple[str, Product]]]:
    """The names of the results, of the left factors and of the right ones."""
    return [[(getattr(p, role), p) for p in products] for role in ("result", "left", "right")]


def _envelopes(s: Names, products: tuple[Product, ...]) -> Constraints:
    result, left, right = (
        Tensor.concatenate(
            [s[name].take(_entries(s[name].sizes, s[p.result].sizes, p), "k") for name, p in role]
        )
        for role in _by_role(products)
    )
    planes = s["left_slope"] * left + s["right_slope"] * right + s["intercept"]
    return [result.constant("c", _SIGN[:, 0]) >= planes]


@cache
def _statement(products: tuple[Product, ...]) -> partial[Constraints]:
    return partial(_envelopes, products=products)


def with_envelopes(programme: Programme) -> tuple[ConstraintBlock, ...]:
    """The programme's blocks, and then one for the envelopes if it has products."""
    if not programme.products:
        return programme.blocks
    sizes = {
        name: dict(zip(unknown.axes, unknown.lower.shape, strict=True))
        for block in programme.blocks
        for name, unknown in block.unknowns.items()
    }
    count = sum(len(_entries({}, sizes[p.result], p)) for p in programme.products)
    blank = Known("ck", np.zeros((4, count)))
    knowns = dict.fromkeys(("left_slope", "right_slope", "intercept"), blank)
    return (*programme.blocks, ConstraintBlock(_statement(programme.products), {}, knowns))


def product_columns(places: Mapping[str, Place], products: tuple[Product, ...]) -> list[Ints]:
    """The column of each equation's result, of its left factor and of its right one."""
    return [
        np.concatenate(
            [
                places[name].span.start + _entries(places[name].sizes, places[p.result].sizes, p)
                for name, p in role
            ]
        )
        for role in _by_role(products)
    ]


class Envelopes:
    """Keeps an LP's envelopes in step with a box, and measures what they let through.

    The envelopes must be the LP's last inequalities.
    """

    def __init__(self, lp: LinearProgramme, products: tuple[Product, ...]) -> None:
        self.result, self.left, self.right = product_columns(lp.template.unknowns, products)
        self.factors = np.union1d(self.left, self.right)

    def fit(self, lp: LinearProgramme, lower: Floats, upper: Floats) -> None:
        """Draw the envelopes over a box."""
        left = np.array([lower[self.left], upper[self.left]] * 2)
        right = np.array([lower[self.right], upper[self.right]])[[0, 1, 1, 0]]
        lp.set("left_slope", _SIGN * right)
        lp.set("right_slope", _SIGN * left)
        lp.set("intercept", -_SIGN * left * right)

    def errors(self, point: Floats) -> Floats:
        """How far each product is from holding."""
        return np.abs(point[self.result] - point[self.left] * point[self.right])

    def worst(
        self, lp: LinearProgramme, solution: Solution, point: Floats, width: Floats, first: Floats
    ) -> tuple[int, float]:
        """The factor whose products' errors cost the bound most, and that cost."""
        in_envelopes = lp.row_ids >= len(lp.template.lazy) - 4 * len(self.result)
        price = solution.duals[in_envelopes].reshape(4, -1).sum(0) + _LEAST_PRICE
        cost = price * (self.errors(point) + 0.1 * width[self.left] * width[self.right])
        blame = np.bincount(self.left, cost, len(width)) + np.bincount(self.right, cost, len(width))
        factor = int((blame * width / (first + 1e-12)).argmax())
        return factor, float(blame[factor])
