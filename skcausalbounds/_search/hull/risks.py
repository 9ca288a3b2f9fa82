"""Boxes of a class's mass and risk, for cells that move together or for many outcome levels.

Events are mass times risk, so the four corners give the exact hull.
"""

import numpy as np

from ..._programmes.statement import Constraints, Known, Names, Piece
from ..._typing import Floats
from .base import Hull

_MASS_SIDE, _RISK_SIDE = np.array([[0, 0, 1, 1], [0, 1, 0, 1]], bool)


def _response_link(s: Names) -> Constraints:
    n_arms, n_coordinates = s["valued"].sizes["a"], s["coordinate"].sizes["k"]
    risks = s["coordinate"].constant("ak", np.eye(n_coordinates)[-n_arms:]).sum("k")
    return [(s["valued"] * s["response"]).sum("xyw").equals(risks)]


class RiskHull(Hull):
    """Each arm's coordinates are its events and mass, and at the end of the term, its risk."""

    n_points, n_extra = 4, 1

    def sums(self, values: Floats, rising: Floats) -> Floats:
        return np.stack([values, np.ones_like(values)]) * np.ones((*rising.shape, 1))

    def further_links(self, values: Floats) -> tuple[Piece, ...]:
        if "response" not in self.root.lp.template.unknowns:
            return ()
        return (Piece(_response_link, {}, {"valued": Known("baxy", values)}),)

    def first_box(self, deadline: float) -> Floats:
        linear = super().first_box(deadline)
        risks = np.empty((2, len(self.unit), self.size))
        for term, arm in np.ndindex(risks.shape[1:]):
            block, u = divmod(term, self.root.share.shape[-1])
            events, mass = self.loading[block, 2 * arm : 2 * arm + 2]
            scale = self.unit[term, 2 * arm] / self.unit[term, 2 * arm + 1]
            mass_range = linear[:, term, 2 * arm + 1]
            risks[:, term, arm] = self.root.ratio_range(
                scale * events, mass, u, mass_range, deadline
            )
        box = np.concatenate([linear, risks], 2)
        self._first_width = (box[1] - box[0]) * self.unit + 1e-12
        return box

    def arm_points(self, low: Floats, high: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        risks = slice(self.rest.stop, None)
        mass = np.where(_MASS_SIDE, high[:, self.second, None], low[:, self.second, None])
        risk = np.where(_RISK_SIDE, high[:, risks, None], low[:, risks, None])
        return mass * risk, mass, mass, risk

    def mass_and_events(self, at: Floats) -> tuple[Floats, Floats]:
        return at[:, self.second], at[:, self.first]

    def scores(
        self, term: int, low: list[float], high: list[float], spread: list[float]
    ) -> list[float]:
        masses = [*range(1, 2 * self.size, 2), *range(self.rest.start, self.rest.stop)]
        scores = [0.0] * len(low)
        for arm in range(self.size):
            own, risk = 2 * arm + 1, self.rest.stop + arm
            others = [k for k in masses if k != own]
            move = abs(float(self.weights[term, arm, 0])) * spread[risk]
            odds = sum(low[k] + high[k] for k in others) / (low[own] + high[own] + 1e-12)
            for k in masses:
                error = move * spread[k] * (odds if k == own else 1.0)
                scores[k] += error
                scores[risk] += error
        # Each error has two factors; blame the one that has been narrowed less.
        kept = (np.array(high) - low) / self._first_width[term]
        return [float(score) for score in scores * kept]
