"""What the hulls share."""

import math
from abc import ABC, abstractmethod

import numpy as np

from ..._arrays import total
from ..._model.objective import ABSENT, Objective
from ..._model.statement import ConstraintBlock, Constraints, Known, Names, fraction
from ..._typing import Floats, Ints
from ..root import Root

TINY = 1e-300
# Points any closer make the LP singular. A hull over a larger box is as valid, and is still
# exact at the lower corner, beside which the narrow box lies.
_LEAST_WIDTH = 1e-6


def weighted_arms(objective: Objective) -> Ints:
    """The arms whose risk by class enters the objective."""
    others = objective.population.sum() - objective.population
    return np.flatnonzero((objective.weights != 0) & (others > 0))


def _links(s: Names) -> Constraints:
    linear = np.eye(s["loading"].sizes["j"], s["coordinate"].sizes["k"])
    sums = (s["loading"] * s["share"]).sum("zxy")
    return [sums.equals(s["coordinate"].constant("jk", linear).sum("k"))]


def _mixtures(s: Names) -> Constraints:
    return [
        (s["points"] * s["mixture"]).sum("p").equals(s["coordinate"]),
        s["mixture"].sum("p").equals(1),
    ]


class Hull(ABC):
    """The under-estimate of one objective.

    A term's coordinates are two sums over outcome levels for each arm of its block, then the
    class's mass in the population's other arms if there are any, then any that the subclass
    adds. Arrays have a row for each term.

    Attributes
    ----------
    constraints : tuple of ConstraintBlock
        They declare ``coordinate[buk]``, each in a unit that makes it at most one, and
        ``mixture[bup]``.
    """

    def __init__(self, root: Root, objective: Objective, tolerance: float) -> None:
        self._least_width = min(_LEAST_WIDTH, tolerance / 100)
        self.root, n_classes = root, root.share.shape[-1]
        arms, cell_mass = weighted_arms(objective), root.programme.cell_mass
        blocks = arms.reshape(1, 2) if len(arms) == 2 else arms[:, None]
        inside = np.eye(len(objective.population))[blocks]
        outside = objective.population * (1 - inside.sum(1))
        self.size, self.has_rest = blocks.shape[1], bool(outside.any())
        self.first, self.second = slice(0, 2 * self.size, 2), slice(1, 2 * self.size, 2)
        self.rest = slice(2 * self.size, 2 * self.size + self.has_rest)

        sums = self.sums(objective.values, objective.weights[blocks][..., None] > 0)
        loading = sums[:, :, :, None] * inside[:, :, None, :, None]
        loading = loading.reshape(len(blocks), -1, *cell_mass.shape[1:])
        if self.has_rest:
            rest = outside[:, None, :, None] * np.ones(cell_mass.shape[-1])
            loading = np.concatenate([loading, rest], 1)
        loading = loading[:, :, None] * cell_mass
        unit = total(loading, "bjzxy->bj")
        unit[unit == 0] = 1.0
        self.loading = loading / unit[:, :, None, None, None]
        unit = np.hstack([unit, np.ones((len(blocks), self.n_extra))])

        weights = objective.weights[blocks] / (root.programme.arm_mass @ objective.population)
        self.unit = unit.repeat(n_classes, 0)
        self.weights = weights.repeat(n_classes, 0)[..., None]
        self._absent = ABSENT * total(cell_mass, "zxy->x")[blocks].repeat(n_classes, 0)
        self._in_population = objective.population[blocks].repeat(n_classes, 0)[..., None]

        self.grid = np.indices(self.sides).reshape(len(self.sides), -1)
        shape = (len(blocks), n_classes, unit.shape[1], self.grid.shape[1])
        coordinate, mixture = fraction("buk", shape[:3]), fraction("bup", (*shape[:2], shape[3]))
        self.constraints = (
            ConstraintBlock(
                _links, {"coordinate": coordinate}, {"loading": Known("bjzxy", self.loading)}
            ),
            *self.further_links(inside[..., None] * objective.values),
            ConstraintBlock(
                _mixtures, {"mixture": mixture}, {"points": Known("bukp", np.zeros(shape))}
            ),
        )
        self.n_mixture_rows = self.unit.size + len(self.unit)

    @property
    @abstractmethod
    def sides(self) -> list[int]:
        """The shape of the grid of points."""

    @property
    def n_extra(self) -> int:
        """The number of coordinates that are not linear in the shares."""
        return 0

    def further_links(self, values: Floats) -> tuple[ConstraintBlock, ...]:
        """More equalities on the coordinates, given the outcome's values as (b, arm, x, y)."""
        return ()

    @abstractmethod
    def sums(self, values: Floats, rising: Floats) -> Floats:
        """The outcome levels' weights in each arm's two sums, of shape (b, arm, 2, y)."""

    @abstractmethod
    def points(self, low: Floats, high: Floats) -> tuple[Floats, Floats, Floats]:
        """The points' coordinates (term, k, p), and their masses and risks (term, arm, p)."""

    @abstractmethod
    def mass_and_events(self, at: Floats) -> tuple[Floats, Floats]:
        """Each arm's mass and events, of shape (term, arm), at some coordinates."""

    @abstractmethod
    def scores(
        self, term: int, low: list[float], high: list[float], spread: list[float]
    ) -> list[float]:
        """Each coordinate's part in the term's second-order error."""

    def first_box(self) -> Floats:
        """Proven lower and upper bounds on the coordinates, of shape (2, term, k)."""
        return self.root.ranges(self.loading).reshape(2, len(self.unit), -1)

    def _cost(self, mass: Floats, risk: Floats, at: Floats) -> Floats:
        others = at[:, self.rest] if self.has_rest else 0.0
        if self.size == 2:
            others = others + (mass * self._in_population)[:, ::-1]
        return np.asarray((self.weights * risk * others).sum(1))

    def over(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """The value of the parameter ``points``, and each point's cost, for a box."""
        low = lower.reshape(self.unit.shape) * self.unit
        high = np.maximum(upper, lower + self._least_width).reshape(self.unit.shape) * self.unit
        points, mass, risk = self.points(low, high)
        return points / self.unit[:, :, None], self._cost(mass, risk, points)

    def exact(self, coordinates: Floats) -> Floats:
        """Each term's true value."""
        at = coordinates.reshape(self.unit.shape) * self.unit
        mass, events = self.mass_and_events(at)
        risk = np.where(mass > self._absent, events / (mass + TINY), self.weights[..., 0] < 0)
        return self._cost(mass[..., None], risk[..., None], at[..., None])[:, 0]

    def split(self, term: int, lower: Floats, upper: Floats, point: Floats) -> int:
        """The coordinate of a term to branch on."""
        unit = self.unit[term]
        span = slice(term * len(unit), (term + 1) * len(unit))
        low, high, at = ((array[span] * unit).tolist() for array in (lower, upper, point))
        spread = [
            math.sqrt(max((x - lo) * (hi - x), 0.0)) + 0.1 * (hi - lo)
            for lo, hi, x in zip(low, high, at, strict=True)
        ]
        scores = self.scores(term, low, high, spread)
        return span.start + scores.index(max(scores))
