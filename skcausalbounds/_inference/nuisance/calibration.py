"""Calibrate a classifier's probabilities on held-out rows, by Platt's logistic regression.

The regression has slopes on the probability and on its logarithm, and an intercept for each level
in each cell. So it undoes class weights exactly, and overconfidence approximately.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.special import chdtri, entr

from ..._arrays import conditional
from ..._typing import Floats, Ints
from .sites import by_level

# A classifier is left as it is unless the likelihood-ratio test is significant at this level, and
# calibration gains this share of the labels' entropy.
_LEVEL, _LEAST_GAIN = 0.001, 0.002
# A probability of zero is taken as this share of the level's overall one.
_FLOOR = 0.01
_MOST_ROWS = 200_000


@dataclass(frozen=True)
class Calibration:
    """``floor`` (level,) is added to the probabilities, and ``intercepts`` are (cell, level)."""

    floor: Floats
    slopes: Floats
    intercepts: Floats

    def apply(self, chances: Floats, cell: Ints | slice = slice(None)) -> Floats:
        """For chances (row, cell, level), or (row, level) in each row's own ``cell``."""
        scores = self.slopes[0] * np.log(chances + self.floor) + self.slopes[1] * chances
        scores += self.intercepts[cell]
        return conditional(np.exp(scores - scores.max(-1, keepdims=True)), "l->")


def calibrate(
    chances: Floats, cell: Ints, label: Ints, weight: Floats | None, n_cells: int
) -> Calibration | None:
    """The calibration of held-out ``chances`` (row, level), or None if they need none."""
    rows = slice(None, None, -(-len(label) // _MOST_ROWS))
    chances, cell, label = np.asfortranarray(chances[rows]), cell[rows], label[rows]
    weight = np.ones(len(label)) if weight is None else weight[rows]
    n_levels, size = chances.shape[1], weight.sum()
    seen = np.asfortranarray(weight[:, None] * np.eye(n_levels)[label])
    overall = seen.sum(0) / size
    floor = _FLOOR * overall + 1e-12
    features = np.log(chances + floor), chances

    def unpack(parameters: Floats) -> Calibration:
        shared, own = np.split(parameters[2:].reshape(-1, n_levels), [1])
        return Calibration(floor, parameters[:2], shared + own)

    def loss(parameters: Floats) -> tuple[float, Floats]:
        fitted = unpack(parameters).apply(chances, cell)
        excess, own = weight[:, None] * fitted - seen, parameters[2 + n_levels :]
        by_cell = by_level(cell, excess, n_cells)
        slopes = [(excess * feature).sum() for feature in features]
        # A wide normal prior keeps a rare cell's intercepts near the shared ones.
        value = own @ own / 8 - (seen * np.log(fitted + 1e-300)).sum()
        return value / size, np.concatenate(
            [slopes, by_cell.sum(0), by_cell.ravel() + own / 4]
        ) / size

    start = np.eye(1, 2 + (1 + n_cells) * n_levels)[0]
    # Negative slopes would turn an overfitted learner's mistakes into predictions.
    limits = [(0, None)] * 2 + [(None, None)] * (len(start) - 2)
    best = minimize(loss, start, jac=True, method="L-BFGS-B", bounds=limits, options={"ftol": 1e-7})
    gain = -(seen * np.log(chances)).sum() / size - best.fun
    by_chance = chdtri(2 + len(np.unique(cell)) * (n_levels - 1), _LEVEL) / (2 * size)
    return unpack(best.x) if gain > max(by_chance, _LEAST_GAIN * entr(overall).sum()) else None
