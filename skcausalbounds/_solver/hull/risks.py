"""Boxes of a class's mass and risk, for many outcome levels, or cells tied within an arm.

Events are mass times risk, so the four corners give the exact hull.
"""

from functools import cached_property

import numpy as np

from ..._model.statement import ConstraintBlock, Constraints, Known, Names
from ..._typing import Floats
from .base import Hull


def _response_link(s: Names) -> Constraints:
    n_arms, n_coordinates = s["valued"].sizes["a"], s["coordinate"].sizes["k"]
    risks = s["coordinate"].constant("ak", np.eye(n_coordinates)[-n_arms:]).sum("k")
    return [(s["valued"] * s["response"]).sum("xyw").equals(risks)]


class RiskHull(Hull):
    """Each arm's coordinates are its events and mass, and at the end of the term, its risk."""

    @cached_property
    def masses(self) -> list[int]:
        """The coordinates that are masses."""
        return [*range(1, 2 * self.size, 2), *range(self.rest.start, self.rest.stop)]

    @property
    def sides(self) -> list[int]:
        return [2] * (len(self.masses) + self.size)

    @property
    def n_extra(self) -> int:
        return self.size

    def sums(self, values: Floats, rising: Floats) -> Floats:
        return np.stack([values, np.ones_like(values)]) * np.ones((*rising.shape, 1))

    def further_links(self, values: Floats) -> tuple[ConstraintBlock, ...]:
        if "response" not in self.root.lp.template.unknowns:
            return ()
        return (ConstraintBlock(_response_link, {}, {"valued": Known("baxy", values)}),)

    def ratios(self) -> list[tuple[int, list[int]]]:
        """For each extra coordinate, the linear ones that are its numerator and denominator."""
        return [(2 * arm, [2 * arm + 1]) for arm in range(self.size)]

    def first_box(self) -> Floats:
        linear = super().first_box()
        extra = np.empty((2, len(self.unit), self.n_extra))
        for term, unit in enumerate(self.unit):
            block, u = divmod(term, self.root.share.shape[-1])
            for number, (above, below) in enumerate(self.ratios()):
                scale = unit / unit[below].sum()
                numerator = scale[above] * self.loading[block, above]
                denominator = np.tensordot(scale[below], self.loading[block, below], 1)
                size = linear[:, term, below] @ scale[below]
                extra[:, term, number] = self.root.ratio_range(numerator, denominator, u, size)
        box = np.concatenate([linear, extra], 2)
        self._first_width = (box[1] - box[0]) * self.unit + 1e-12
        return box

    def place_masses(self, points: Floats, low: Floats, high: Floats) -> None:
        """Fill in the points' masses, from the first axes of the grid."""
        sides, masses = self.grid[: len(self.masses)], self.masses
        points[:, masses] = np.where(sides, high[:, masses, None], low[:, masses, None])

    def points(self, low: Floats, high: Floats) -> tuple[Floats, Floats, Floats]:
        points, risks = np.empty((*low.shape, self.grid.shape[1])), slice(-self.size, None)
        self.place_masses(points, low, high)
        points[:, risks] = np.where(self.grid[risks], high[:, risks, None], low[:, risks, None])
        points[:, self.first] = points[:, self.second] * points[:, risks]
        return points, points[:, self.second], points[:, risks]

    def mass_and_events(self, at: Floats) -> tuple[Floats, Floats]:
        return at[:, self.second], at[:, self.first]

    def scores(
        self, term: int, low: list[float], high: list[float], spread: list[float]
    ) -> list[float]:
        masses, scores = self.masses, [0.0] * len(low)
        for arm in range(self.size):
            own, risk = 2 * arm + 1, self.rest.stop + arm
            others = [k for k in masses if k != own]
            move = abs(float(self.weights[term, arm, 0])) * spread[risk]
            odds = sum(low[k] + high[k] for k in others) / (low[own] + high[own] + 1e-12)
            for k in masses:
                error = move * spread[k] * (odds if k == own else 1.0)
                scores[k] += error
                scores[risk] += error
        return self.blame(term, low, high, scores)

    def blame(
        self, term: int, low: list[float], high: list[float], scores: list[float]
    ) -> list[float]:
        """Each error has two factors: favour the one that has been narrowed less."""
        return (scores * (np.array(high) - low) / self._first_width[term]).tolist()
