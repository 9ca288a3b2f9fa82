"""The one rule that turns sampling error into confidence limits, for every estimate and design.

A limit lies beyond its end by::

    sqrt(max(r * t / z, r + bias) ** 2 + unseen ** 2)

Here ``r`` is the error's own quantile: the replicates', or else ``z`` standard errors. ``t`` is
Student's quantile, and ``unseen`` is the exact limit for what the sample did not show. Adding the
two in squares is the method of variance estimates recovery (Zou and Donner, 2008).
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri, stdtrit

from ..._bounds.problem import INWARDS
from ..._typing import Floats
from .constants import CURVATURE

_N_HALVINGS, _LOG_RANGE = 40, 70.0


class Allowances(NamedTuple):
    """What a small sample adds to the error of some ends. Each broadcasts against them.

    Attributes
    ----------
    degrees : ndarray or float
        Those of the variance. With none, nothing is known of it.
    inflation : ndarray or float
        The factor that takes the bias out of the standard error.
    unseen : ndarray or float
    projected : float
        The share of the replicates that lay outside the model.
    """

    degrees: Any = math.inf
    inflation: Any = 1.0
    unseen: Any = 0.0
    projected: float = 0.0


class Spread(NamedTuple):
    """The sampling error of some ends (..., side).

    Attributes
    ----------
    error, bias : ndarray
        The standard error, and how far the estimate may lie inside its end on average.
    deviations : ndarray of shape (replicate, ..., side), or None
        How far the replicates lie outside their centre, in rising order.
    """

    error: Floats
    bias: Floats
    allowances: Allowances
    deviations: Floats | None = None

    @classmethod
    def of_replicates(cls, outwards: Floats, allowances: Allowances) -> "Spread":
        """From how far each replicate lies outside the estimate.

        At the model's edge, a bias grows as the standard error does. A replicate has twice the
        variance about the truth, so it shows only ``sqrt(2) - 1`` of the estimate's own bias.
        """
        mean, n = outwards.mean(0), len(outwards)
        error = outwards.std(0) * math.sqrt(n / max(n - 1, 1))
        centre = np.minimum(mean, CURVATURE * error)
        bias = np.maximum(-mean, 0.0) * (1 + math.sqrt(2) * allowances.projected)
        return cls(error, bias, allowances, np.sort(outwards - centre, axis=0))

    @property
    def standard_error(self) -> Floats:
        """With the correction for few groups."""
        return np.asarray(self.error * self.allowances.inflation)

    def quantile(self, tail: Floats) -> Floats:
        """The error that is exceeded with probability ``tail``."""
        if self.deviations is None:
            return np.asarray(-ndtri(tail) * self.error)
        n = len(self.deviations)
        # Too few replicates to reach the tail are extended as a normal's would be.
        reached = np.broadcast_to(np.maximum(tail, 1 / (max(n, 2) + 1)), self.error.shape)
        place = np.clip((n + 1) * (1 - reached) - 1, 0, n - 1)[None]
        below, above = (
            np.take_along_axis(self.deviations, rounded(place).astype(int), 0)
            for rounded in (np.floor, np.ceil)
        )
        return np.asarray((below + place % 1 * (above - below))[0] * ndtri(tail) / ndtri(reached))


def imbens_manski_tail(separation: Floats, level: float) -> Floats:
    """Each side's tail, given the interval's width in standard errors."""
    low, high = (np.full_like(separation, ndtri(p)) for p in (level, (1 + level) / 2))
    for _ in range(_N_HALVINGS):
        middle = (low + high) / 2
        covers = ndtr(middle + separation) - ndtr(-middle) >= level
        low, high = np.where(covers, low, middle), np.where(covers, middle, high)
    return ndtr(-high)


class IntervalRule(NamedTuple):
    """The confidence level, and whether to cover the identified set or only the effect.

    A table's end is the tightest of several ``rivals``, one for each proxy of a confounder, and so
    leans inwards. They share its tail, by Bonferroni's rule.

    Where an arm may lack a class, nearly all the misses are at one end, which then has no slack to
    give up. So the effect's tail goes back to the set's by the share ``doubt``.
    """

    level: float
    method: str
    rivals: int = 1
    doubt: float = 0.0

    @property
    def unseen_rows(self) -> float:
        """The exact limit on the mean of a count that came out as zero."""
        return -math.log((1 - self.level) / 2)

    def unseen(self, sizes: Floats) -> Floats:
        """The share of each arm that may have an outcome that none of it showed."""
        return np.asarray(-np.expm1(-self.unseen_rows / np.maximum(sizes, 1.0)))

    def _tail(self, ends: Floats, errors: Floats) -> Floats:
        tail = np.full(ends.shape[:-1], (1 - self.level) / 2)
        if self.method == "imbens-manski":
            width = np.maximum(ends[..., 1] - ends[..., 0], 0.0)
            own = imbens_manski_tail(width / np.maximum(errors.max(-1), 1e-100), self.level)
            tail = own + self.doubt * (tail - own)
        return np.asarray(np.minimum(tail, 0.499)[..., None] / self.rivals)

    def _distance(self, spread: Spread, tail: Floats) -> Floats:
        degrees, inflation, unseen, _ = spread.allowances
        own = inflation * np.maximum(spread.quantile(tail), 0.0)
        expansion = stdtrit(np.clip(degrees, 1, 1e12), tail) / ndtri(tail)
        distance = np.hypot(np.maximum(own * expansion, own + spread.bias), unseen)
        return np.where(np.asarray(degrees) > 0, distance, np.inf)

    def interval(self, ends: Floats, spread: Spread) -> Floats:
        """The confidence intervals around ends (..., 2) that are in order."""
        tail = self._tail(ends, spread.standard_error)
        return ends - INWARDS * self._distance(spread, tail)

    def ratio_interval(
        self, ends: Floats, quotients: Floats, spread: Callable[[Floats], Spread]
    ) -> tuple[Floats, Floats]:
        """The standard errors of a ratio's logarithm, and Fieller's limits.

        A limit is the least ratio of its side that the same rule does not reject.

        ``quotients`` (side, 2) has each side's numerator and denominator, and ``spread`` gives the
        error of their sum under some weights (side, 2).
        """
        logs, errors, reported = np.zeros(2), np.ones(2), np.full(2, np.nan)
        if (quotients > 0).all():
            logs, own = np.log(ends), spread(INWARDS / quotients)
            errors, reported = own.error, own.standard_error
        tail, low, high = self._tail(logs, errors), np.full(2, -_LOG_RANGE), np.full(2, _LOG_RANGE)
        for _ in range(_N_HALVINGS):
            middle = (low + high) / 2
            weights = np.column_stack([np.ones(2), -np.exp(middle)])
            rejected = (weights * quotients).sum(1) > self._distance(spread(weights), tail)
            low, high = np.where(rejected, middle, low), np.where(rejected, high, middle)
        with np.errstate(divide="ignore"):
            limits = np.where(low > -_LOG_RANGE, np.exp(low), 0.0) ** INWARDS
        return reported, hull([limits, ends])


def hull(intervals: Sequence[Floats]) -> Floats:
    """The least intervals (..., 2) that hold all these."""
    return np.asarray(INWARDS * np.fmin.reduce(INWARDS * np.array(intervals)))
