"""How far an estimate that pools thin strata may narrow their bootstrap's interval.

Pooling hides a stratum that is unlike the rest. So each limit keeps room for the arms that may lack
a class, and for any one stratum to be as its own resamples allow.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ..._arrays import batches, divide, total
from ..._bounds.problem import INWARDS
from ..._typing import Floats
from .constants import LEAST_MARGIN, ODD_STRATUM_TAIL
from .rule import hull

_N_POINTS, _DEVIATIONS = 1024, 7


def excess_quantile(chances: Floats, jumps: Floats, error: float, tail: float) -> float:
    """How far independent jumps raise a normal error's upper quantile.

    Each row of (row, kind) makes at most one of its ``jumps``. The sum's distribution is the
    inverse transform of its characteristic function.
    """
    mean, square = ((chances * jumps**power).sum() for power in (1, 2))
    if not mean:
        return 0.0
    most = mean + _DEVIATIONS * np.sqrt(square) + 2 * jumps.max()
    error = max(error, 2 * most / _N_POINTS)  # any less would fall between the points
    step = (most + 2 * _DEVIATIONS * error) / _N_POINTS
    angle, start = 2 * np.pi * np.fft.rfftfreq(_N_POINTS, step), -_DEVIATIONS * error
    transform = np.exp(1j * angle * start - (angle * error) ** 2 / 2)
    for part in batches(len(jumps), jumps.shape[1] * _N_POINTS):
        turned = np.expm1(-1j * angle * jumps[part, :, None])
        transform *= (1 + (chances[part, :, None] * turned).sum(1)).prod(0)
    below = np.fft.irfft(transform).clip(0).cumsum()
    quantile = np.interp(1 - tail, below, start + step * (np.arange(_N_POINTS) + 0.5))
    return float(max(quantile + ndtri(tail) * error, 0.0))


class Narrowing(NamedTuple):
    """What pooling might hide.

    Attributes
    ----------
    replicates : ndarray of shape (replicate, stratum, side)
        The ends of each stratum's ACE.
    chances : ndarray of shape (stratum, x, u)
    widening : ndarray of shape (side, stratum, x, u)
        As `Lacking` gives them.
    bias : float
        The pooled estimate's allowance for it, in standard errors.
    tail : float
        That of a confidence limit.
    """

    replicates: Floats
    chances: Floats
    widening: Floats
    bias: float
    tail: float

    def _least(self, weights: Floats, ends: Floats, limits: Floats, errors: Floats) -> Floats:
        """The least interval for the pooled estimate with these ends, limits and errors."""
        inside = weights > 0
        outside = INWARDS * (ends - self.replicates[:, inside])
        own = np.quantile(outside, 1 - min(ODD_STRATUM_TAIL * self.tail, 0.5), axis=0)
        one = (weights[inside, None] * own).max(0, initial=0.0)
        chances = np.concatenate(self.chances[inside])
        jumps = (weights[:, None, None] * self.widening)[:, inside].reshape(2, *chances.shape)
        several = [
            excess_quantile(chances, *side, self.tail) for side in zip(jumps, errors, strict=True)
        ]
        # The jumps' mean is a bias, for which the limits already have an allowance.
        allowed = np.minimum(total(chances * jumps, "eau->e"), self.bias * errors)
        return hull([limits, ends - INWARDS * one, limits - INWARDS * (several - allowed)])

    def shares(self, weights: Floats, own: Floats, pooled: Floats) -> Floats:
        """The share of the way (side,) that the bootstrap's limits may go inwards to the pooled.

        ``own`` and ``pooled`` each have the ends and then the limits, for the mean of the strata
        with these ``weights``. The interval also keeps a margin around the sample's own ends.
        """
        if not (weights.any() and np.isfinite(pooled).all()):
            return np.zeros(2)
        quantile = -ndtri(self.tail)
        errors = INWARDS * (pooled[0] - pooled[1]) / (quantile + self.bias)
        least = hull([own[0], self._least(weights, pooled[0], pooled[1], errors)])
        room, free = ((INWARDS * (e - own[1])).clip(0) for e in (hull([own[0], pooled[1]]), least))
        needed = np.ptp(own[0]) + LEAST_MARGIN * quantile * errors.sum()
        spare = np.clip(np.ptp(own[1]) - needed, 0.0, free.sum())
        return divide(free * divide(spare, total(free, "e->")), room)
