"""Bounds on the ratio of two arms' risks.

The least ``A / B`` is the root in ``r`` of ``min(A - r * B)``. Secant steps look for it, and
every step's proven minimum gives a proven bound on the ratio. The greatest ratio is the
inverse of the least ``B / A``.
"""

import numpy as np

from ..._arrays import some
from ..._model.objective import ABSENT
from ..._typing import Bools, Floats
from ..problem import BoundsProblem
from .base import Ratio
from .risks import Range, Risks

_MAX_STEPS = 12
_TINY = 1e-100


def _root_at_least(guess: Floats, height: Floats, top: Range, bottom: Range) -> Floats:
    """From ``A - guess * B >= height``, with the ranges of A and B."""
    by_bottom = guess + height / np.maximum(np.where(height > 0, bottom.most, bottom.least), _TINY)
    by_top = guess / (1 - np.minimum(height, 0) / np.maximum(top.least, _TINY))
    return np.asarray(np.maximum(by_bottom, by_top))


def _root_at_most(guess: Floats, height: Floats, top: Range, bottom: Range) -> Floats:
    """From a point with ``A - guess * B = height``."""
    by_bottom = guess + height / np.maximum(np.where(height > 0, bottom.least, bottom.most), _TINY)
    by_top = guess / np.maximum(1 - np.maximum(height, 0) / np.maximum(top.least, _TINY), _TINY)
    return np.asarray(np.minimum(by_bottom, by_top))


def _least_ratios(risks: Risks, top: Range, delta: float) -> tuple[Floats, Bools]:
    """Secant steps: each side's proven least ratio, and the samples with both within ``delta``."""
    bottom = Range(top.least[:, ::-1], top.most[:, ::-1])
    low = top.least / bottom.most
    high = np.where((low > 0) & (bottom.most > 4 * ABSENT), np.inf, low)
    guess, slope = low.copy(), -(bottom.least + bottom.most) / 2
    last_guess, last_height = np.full((2, *low.shape), np.nan)
    for _ in range(_MAX_STEPS):
        rows = np.asarray((high > low * (1 + delta)).any(1))
        if not rows.any() or not risks.has_time:
            break
        at, ranges = guess[rows], (top.only(rows), bottom.only(rows))
        proven, attained = risks.heights(rows, at, delta * top.least[rows] / 4)
        raised = np.maximum(low[rows], _root_at_least(at, proven, *ranges))
        low[rows] = np.where(low[rows] > 0, raised, 0)
        found = np.isfinite(attained)
        attained = np.where(found, attained, proven)
        lowered = np.where(found, _root_at_most(at, attained, *ranges), np.inf)
        high[rows] = np.minimum(high[rows], lowered)

        run = at - last_guess[rows]
        secant = (attained - last_height[rows]) / np.where(run != 0, run, np.nan)
        slope[rows] = np.where(secant < 0, secant, slope[rows])
        last_guess[rows], last_height[rows] = at, attained
        step = np.minimum(at - attained / slope[rows], np.minimum(high[rows], 100 * at))
        guess[rows] = np.maximum(step, low[rows])
    return low, np.asarray((high <= low * (1 + delta)).all(1))


class RiskRatio(Ratio):
    """``A / B``, for an outcome that is never negative."""

    name = "risk ratio"

    def bound(
        self, counts: Floats, problem: BoundsProblem, known: Floats | None = None
    ) -> tuple[Floats, Bools]:
        risks = Risks(counts, problem)
        ranges, settled = risks.ranges(known)
        least, converged = _least_ratios(risks, ranges, problem.delta)
        # A risk that is zero whatever the latent table makes a ratio zero, infinite or undefined.
        is_zero = risks.vanish(ranges)
        least = np.where(is_zero[:, ::-1], np.where(is_zero, np.nan, np.inf), least)
        ratio, inverse = least.T
        with np.errstate(divide="ignore"):
            return np.stack([ratio, 1 / inverse], 1), (converged & settled & risks.has_time) | some(
                is_zero, "x->"
            )

    def room(self, risks: Floats) -> Floats:
        return risks

    def quotient(self, risks: Floats) -> Floats:
        return risks
