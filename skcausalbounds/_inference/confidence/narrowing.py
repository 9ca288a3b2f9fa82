"""How far an estimate that pools thin strata may narrow their bootstrap's interval.

Pooling hides a stratum that is unlike the rest. So each limit keeps room for the strata that are
suspected of it, and for any one stratum to be as its own resamples allow.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from ..._arrays import divide, total
from ..._bounds.problem import INWARDS
from ..._typing import Bools, Floats
from .constants import LEAST_MARGIN, ODD_STRATUM_TAILS, SHARED_ERROR
from .rule import hull


def mixture_quantile(means: Floats, errors: Floats, tail: float) -> float:
    """What an equal mixture of normal variables exceeds with probability ``tail``."""
    if not (scale := max(np.abs(means).max(), errors.max())):
        return 0.0
    means, errors = means / scale, np.maximum(errors / scale, 1e-6)
    own = means - ndtri(tail) * errors
    bracket = (own - errors).min(), (own + errors).max()
    return float(scale * brentq(lambda q: ndtr((means - q) / errors).mean() - tail, *bracket))


def largest_jump(chances: Floats, jumps: Floats, tail: float) -> float:
    """The greatest of some ``jumps`` that is reached with ``chances`` of more than ``tail``."""
    order = np.argsort(-jumps)
    return float(jumps[order][chances[order].cumsum() > tail].max(initial=0.0))


class Narrowing(NamedTuple):
    """What pooling might hide.

    Attributes
    ----------
    replicates : ndarray of shape (replicate, stratum, side)
        The ends of each stratum's ACE.
    pooled : ndarray of shape (stratum, side)
        What the pooled estimate takes them to be.
    suspected : bool ndarray of shape (replicate, stratum)
    chances : ndarray of shape (stratum, x, u)
    widening : ndarray of shape (side, stratum, x, u)
        As `Lacking` gives them.
    bias : float
        The pooled estimate's allowance for it, in standard errors.
    tail : float
        That of a confidence limit.
    """

    replicates: Floats
    pooled: Floats
    suspected: Bools
    chances: Floats
    widening: Floats
    bias: float
    tail: float

    def within(self, allowed: Floats, weights: Floats, pooled: Floats) -> "Narrowing":
        """With no stratum beyond the ends (stratum, side) that the assumptions alone allow.

        A replicate that breaks an assumption is bounded without it, and so can go far beyond them.
        They are estimates too, so a stratum may exceed them by the whole ``pooled`` margin.
        """
        ends, limits = pooled
        allowed = allowed + divide(limits - ends, weights[:, None])
        most = (INWARDS * (ends - allowed)).clip(0).T[..., None, None]
        return self._replace(
            replicates=self.replicates.clip(*allowed.T[..., None]),
            widening=np.minimum(self.widening, most),
        )

    def _for_one(self, weights: Floats, ends: Floats) -> Floats:
        """How far any one stratum may move each of the pooled estimate's ends."""
        outside = INWARDS * (ends - self.replicates)
        tails = np.minimum(self.tail * np.linspace(*ODD_STRATUM_TAILS), 0.5)
        own = np.quantile(outside, 1 - tails, axis=0).mean(0)
        # The replicates are too few to show a jump that is only just likely enough to count.
        jumps = (weights[:, None, None] * self.widening).reshape(2, -1)
        largest = [largest_jump(self.chances.ravel(), side, self.tail) for side in jumps]
        return np.asarray(np.maximum((weights[:, None] * own).max(0), largest))

    def _for_several(self, weights: Floats, errors: Floats) -> Floats:
        """How far each limit moves if the suspected strata are resampled, and the rest pooled."""
        unpooled = weights * self.suspected
        moves = unpooled[..., None] * INWARDS * (self.pooled - self.replicates)
        mean = moves.mean(0)
        drift = (mean.sum(0) - np.maximum(mean.max(0), errors)).clip(0)
        shared = SHARED_ERROR * np.sqrt(drift * drift.max())
        left = np.hypot(errors * np.sqrt((1 - unpooled.sum(1, keepdims=True)).clip(0)), shared)
        sides = zip(moves.sum(1).T, left.T, strict=True)
        found = [mixture_quantile(*side, self.tail) for side in sides]
        # The drift is a bias, for which the limits already have an allowance.
        allowed = np.minimum(drift, self.bias * errors) - ndtri(self.tail) * errors
        return np.asarray((found - allowed).clip(0))

    def shares(self, weights: Floats, own: Floats, pooled: Floats) -> Floats:
        """The share of the way (side,) that the bootstrap's limits may go inwards to the pooled.

        ``own`` and ``pooled`` each have the ends and then the limits, for the mean of the strata
        with these ``weights``. The interval also keeps a margin around the sample's own ends.
        """
        if not (weights.any() and np.isfinite(pooled).all()):
            return np.zeros(2)
        quantile = -ndtri(self.tail)
        errors = INWARDS * (pooled[0] - pooled[1]) / (quantile + self.bias)
        kept = self._for_one(weights, pooled[0]), self._for_several(weights, errors)
        least = hull([own[0], *(pooled - INWARDS * np.array(kept))])
        room, free = ((INWARDS * (e - own[1])).clip(0) for e in (hull([own[0], pooled[1]]), least))
        needed = np.ptp(own[0]) + LEAST_MARGIN * quantile * errors.sum()
        spare = np.clip(np.ptp(own[1]) - needed, 0.0, free.sum())
        return divide(free * divide(spare, total(free, "e->")), room)
