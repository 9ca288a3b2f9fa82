"""Boxes of a class's propensity and risks, for arms that move together.

Under one shared ``P(W | U)``, a class grows or shrinks in every arm at once. The objective is
proportional to the class's total mass, so over a box of total and propensity that common change
costs no error, where a box of the two masses would count it twice.
"""

import numpy as np

from ..._typing import Floats
from .risks import RiskHull


class ConeHull(RiskHull):
    """For a term with two masses. The first one's share of both comes before the risks."""

    @property
    def n_extra(self) -> int:
        return self.size + 1

    def ratios(self) -> list[tuple[int, list[int]]]:
        return [(self.masses[0], self.masses), *super().ratios()]

    def place_masses(self, points: Floats, low: Floats, high: Floats) -> None:
        first, second = self.masses
        ends = np.array([low, high])[:, :, :, None]
        least, most = ends[:, :, first] + ends[:, :, second]
        total = np.where(self.grid[0], most, least)
        share = np.where(self.grid[1], ends[1, :, self.rest.stop], ends[0, :, self.rest.stop])
        points[:, self.rest.stop] = share
        points[:, first], points[:, second] = total * share, total * (1 - share)

    def scores(
        self, term: int, low: list[float], high: list[float], spread: list[float]
    ) -> list[float]:
        scores, at = [0.0] * len(low), self.rest.stop
        share = (low[at] + high[at]) / 2
        for arm, own in enumerate((share, 1 - share)[: self.size]):
            weight = abs(float(self.weights[term, arm, 0]))
            scores[at + 1 + arm] = weight * spread[at] * spread[at + 1 + arm] / (abs(own) + 1e-12)
        scores[at] = sum(scores)
        return self.blame(term, low, high, scores)
