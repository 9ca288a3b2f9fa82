"""Bounds on the ratio of two arms' risks.

The least ``A / B`` is the root in ``r`` of ``min(A - r * B)``. Secant steps look for it, and
every step's proven minimum gives a proven bound on the ratio. The greatest ratio is the
inverse of the least ``B / A``.
"""

from typing import NamedTuple

import numpy as np

from .._arrays import divide, some, total
from .._programmes.goal import ABSENT, Goal
from .._typing import Bools, Floats
from .effects import average, minimise_feasibly
from .question import INWARDS, Question

_MAX_STEPS, _MAX_REFINEMENTS = 12, 4
_TINY = 1e-100
# A risk below this share of the outcome's range cannot be told from zero.
_ZERO = 1e-9


class _Range(NamedTuple):
    """Proven limits of a risk, each of shape (sample, side)."""

    least: Floats
    most: Floats

    def only(self, rows: Bools) -> "_Range":
        return _Range(self.least[rows], self.most[rows])


def _root_at_least(guess: Floats, height: Floats, top: _Range, bottom: _Range) -> Floats:
    """From ``A - guess * B >= height``, with the ranges of A and B."""
    by_bottom = guess + height / np.maximum(np.where(height > 0, bottom.most, bottom.least), _TINY)
    by_top = guess / (1 - np.minimum(height, 0) / np.maximum(top.least, _TINY))
    return np.asarray(np.maximum(by_bottom, by_top))


def _root_at_most(guess: Floats, height: Floats, top: _Range, bottom: _Range) -> Floats:
    """From a point with ``A - guess * B = height``."""
    by_bottom = guess + height / np.maximum(np.where(height > 0, bottom.least, bottom.most), _TINY)
    by_top = guess / np.maximum(1 - np.maximum(height, 0) / np.maximum(top.least, _TINY), _TINY)
    return np.asarray(np.minimum(by_bottom, by_top))


class _Risks:
    """Two arms' risks in some samples, in units of the outcome's range.

    The side axis has the least ``A / B`` and then the least ``B / A``, so a side's numerator
    is the arm in the same place.
    """

    def __init__(self, counts: Floats, question: Question, arms: tuple[int, int]) -> None:
        least, span, self._values = question.scaling
        self._question = question.with_time(question.settings.time_limit / 6)
        self._tables, self._strata = question.strata(counts)
        self._own = np.eye(len(question.contrast))[list(arms)]
        self._shift = least / (span or 1.0)
        cells = total(counts, "szxyw->xy")[:, list(arms)]
        self._crude = self._shift + divide(cells @ self._values, total(cells, "xy->x"))

    @property
    def eventless(self) -> Bools:
        """The arms whose own risk is zero."""
        return self._crude <= _ZERO

    def _minimise(self, rows: Bools, weights: Floats, tolerance: Floats) -> tuple[Floats, Floats]:
        """The proven and the attained minima of weighted sums of the arms' scaled means."""
        question = self._question
        goals = Goal(weights, np.tile(self._values, (weights.shape[1], 1)), question.population)
        tolerance = np.maximum(tolerance, _ZERO)
        ends, _ = minimise_feasibly(self._tables[rows], question, goals, tolerance)
        return average(self._strata[rows], ends.outer), average(self._strata[rows], ends.inner)

    def ranges(self) -> tuple[_Range, Bools]:
        """Each arm's range, and the samples in which it is settled whether a risk can be zero."""
        shift, n_samples = self._shift, len(self._crude)
        weights = (self._own[:, None] * INWARDS[:, None]).reshape(1, 4, -1).repeat(n_samples, 0)
        tolerance = 0.01 * self._crude.repeat(2, 1)
        outer, inner = self._minimise(np.ones(n_samples, bool), weights, tolerance)
        minima, maxima = slice(0, None, 2), slice(1, None, 2)
        proven, attained = outer[:, minima], inner[:, minima]

        def unsettled() -> Bools:
            return some((shift + proven <= _ZERO) & (shift + attained > 4 * ABSENT), "x->")

        for _ in range(_MAX_REFINEMENTS):
            if not (rows := unsettled()).any():
                break
            finer = np.clip(shift + attained[rows], 0, self._crude[rows] + 1e-3) / 4
            proven[rows], attained[rows] = self._minimise(rows, weights[rows, minima], finer)
        least, most = shift + proven, shift - outer[:, maxima]
        return _Range(np.where(least > _ZERO, least, 0.0), np.maximum(most, _ZERO)), ~unsettled()

    def heights(self, rows: Bools, guess: Floats, tolerance: Floats) -> tuple[Floats, Floats]:
        """The proven and the attained minimum of ``numerator - guess * denominator``."""
        weights = self._own - guess[..., None] * self._own[::-1]
        proven, attained = self._minimise(rows, weights, tolerance)
        offset = self._shift * (1 - guess)
        return proven + offset, attained + offset


def _least_ratios(risks: _Risks, top: _Range, delta: float) -> tuple[Floats, Bools]:
    """Secant steps: each side's proven least ratio, and the samples with both within ``delta``."""
    bottom = _Range(top.least[:, ::-1], top.most[:, ::-1])
    low = top.least / bottom.most
    high = np.where((low > 0) & (bottom.most > 4 * ABSENT), np.inf, low)
    guess, slope = low.copy(), -(bottom.least + bottom.most) / 2
    last_guess, last_height = np.full((2, *low.shape), np.nan)
    for _ in range(_MAX_STEPS):
        rows = np.asarray((high > low * (1 + delta)).any(1))
        if not rows.any():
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


def bound_ratio(counts: Floats, question: Question, arms: tuple[int, int]) -> tuple[Floats, Bools]:
    """Ends (sample, 2) for ``arms[0]`` over ``arms[1]``, and whether both are within ``delta``.

    ``delta`` is relative here. The outcome must not be negative, and the counts, of shape
    (sample, stratum, z, x, y, w), must be compatible.
    """
    risks = _Risks(counts, question, arms)
    ranges, settled = risks.ranges()
    least, converged = _least_ratios(risks, ranges, question.delta)
    # A risk that is zero whatever the latent table makes a ratio zero, infinite or undefined.
    is_zero = risks.eventless & (ranges.most <= 10 * ABSENT)
    least = np.where(is_zero[:, ::-1], np.where(is_zero, np.nan, np.inf), least)
    ratio, inverse = least.T
    with np.errstate(divide="ignore"):
        return np.stack([ratio, 1 / inverse], 1), (converged & settled) | some(is_zero, "x->")
