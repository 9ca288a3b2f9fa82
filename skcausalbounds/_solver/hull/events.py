"""Boxes of a class's events and non-events, for cells that vary independently.

Name the two ``a`` and ``b``, so that the term rises with ``a / (a + b)``. That ratio is linear
where ``a + b`` is constant, concave in ``a`` and convex in ``b``. So it lies above the hull of
a few points: the four corners, and where some tangents cross on the two edges along ``b``.
"""

from functools import cached_property

import numpy as np

from ..._typing import Floats
from .base import TINY, Hull

# How far an error of curvature outweighs one of a product, in choosing where to branch.
_CONCAVE = 5.0


class EventHull(Hull):
    """Each arm's coordinates are ``a`` and ``b``."""

    @property
    def _n_tangents(self) -> int:
        """More of them cost columns, and save branching on ``b``."""
        return 6 if self.size == 1 else 4 - self.has_rest

    @cached_property
    def _tangents(self) -> tuple[Floats, Floats]:
        """For each point of an edge, where the two tangents that meet there touch it."""
        touching = np.linspace(0.0, 1.0, self._n_tangents)
        return np.append(0.0, touching)[:, None], np.append(touching, 1.0)[:, None]

    @property
    def sides(self) -> list[int]:
        return [2 * (self._n_tangents + 1)] * self.size + [2] * self.has_rest

    def sums(self, values: Floats, rising: Floats) -> Floats:
        in_a = np.where(rising, values, 1 - values)
        return np.stack([in_a, 1 - in_a], 2)

    def points(self, low: Floats, high: Floats) -> tuple[Floats, Floats, Floats]:
        a = np.stack([low[:, self.first], high[:, self.first]], -1)[:, :, None]
        a = a.repeat(self._n_tangents + 1, 2)
        least, width = low[:, self.second, None, None], (high - low)[:, self.second, None, None]
        before, after = (least + width * place for place in self._tangents)
        both = 2 * a + before + after + TINY
        b, ratio = before + (after - before) * (a + before) / both, 2 * a / both
        pick = slice(None), np.arange(self.size)[:, None], self.grid[: self.size]
        a, b, ratio = (array.reshape(len(low), self.size, -1)[pick] for array in (a, b, ratio))
        points = np.empty((*low.shape, a.shape[-1]))
        points[:, self.first], points[:, self.second] = a, b
        if self.has_rest:
            points[:, -1] = np.where(self.grid[-1], high[:, -1:], low[:, -1:])
        return points, a + b, np.where(self.weights > 0, ratio, 1 - ratio)

    def mass_and_events(self, at: Floats) -> tuple[Floats, Floats]:
        a, b = at[:, self.first], at[:, self.second]
        return a + b, np.where(self.weights[..., 0] > 0, a, b)

    def scores(
        self, term: int, low: list[float], high: list[float], spread: list[float]
    ) -> list[float]:
        middle = [(lo + hi) / 2 for lo, hi in zip(low, high, strict=True)]
        scores, bends = [0.0] * len(low), (_CONCAVE, _CONCAVE / (self._n_tangents - 1) ** 2)
        for arm in range(self.size):
            own = (2 * arm, 2 * arm + 1)
            others = [k for k in range(len(low)) if k not in own]
            mass = sum(middle[k] for k in own) + 1e-30
            # Near the origin the risk jumps, even along an axis.
            jump = 0.1 * mass * (sum(low[k] for k in own) <= 1e-3 * mass)
            slope = abs(float(self.weights[term, arm, 0])) / mass**2
            moves = [slope * spread[k] * (middle[other] + jump) for k, other in (own, own[::-1])]
            curvature = sum(middle[k] for k in others) * sum(spread[k] for k in own) / (2 * mass)
            for k, move, weight in zip(own, moves, bends, strict=True):
                scores[k] += move * (sum(spread[j] for j in others) + weight * curvature)
            for k in others:
                scores[k] += spread[k] * sum(moves)
        return scores
