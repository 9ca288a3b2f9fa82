"""Bounds on the ratio of two arms' risks.

The least ``A / B`` is the root in ``r`` of ``min(A - r * B)``. Secant steps look for it, and
every step's proven minimum gives a proven bound on the ratio. The greatest ratio is the
inverse of the least ``B / A``.
"""

from dataclasses import replace

import numpy as np

from .._programmes.goal import ABSENT, Goal, divide
from .._typing import Bools, Floats
from .effects import average, minimise_feasibly
from .question import Question

_MAX_STEPS = 12
# A risk below this share of the outcome's range cannot be told from zero.
_ZERO = 1e-9


def _root_at_least(guess: Floats, height: Floats, top: Floats, bottom: Floats) -> Floats:
    """From ``A - guess * B >= height``, with the ranges (..., 2) of A and B."""
    by_bottom = guess + height / np.maximum(
        np.where(height > 0, bottom[..., 1], bottom[..., 0]), 1e-100
    )
    by_top = guess / (1 - np.minimum(height, 0) / np.maximum(top[..., 0], 1e-100))
    return np.asarray(np.maximum(by_bottom, by_top))


def _root_at_most(guess: Floats, height: Floats, top: Floats, bottom: Floats) -> Floats:
    """From a point with ``A - guess * B = height``."""
    by_bottom = guess + height / np.maximum(
        np.where(height > 0, bottom[..., 0], bottom[..., 1]), 1e-100
    )
    by_top = guess / np.maximum(1 - np.maximum(height, 0) / np.maximum(top[..., 0], 1e-100), 1e-100)
    return np.asarray(np.minimum(by_bottom, by_top))


def bound_ratio(counts: Floats, question: Question, arms: tuple[int, int]) -> tuple[Floats, Bools]:
    """Ends (sample, 2) for ``arms[0]`` over ``arms[1]``, and whether both are within ``delta``.

    ``delta`` is relative here. The outcome must not be negative, and the counts, of shape
    (sample, stratum, z, x, y, w), must be compatible.
    """
    least, span, scaled = question.scaling
    shift, delta = least / (span or 1.0), question.delta
    tables, strata = question.strata(counts)
    unit = np.eye(len(question.contrast))[list(arms)]
    settings = replace(question.settings, time_limit=question.settings.time_limit / 6)
    question = replace(question, settings=settings)

    def solve(rows: Bools, weights: Floats, tolerance: Floats) -> tuple[Floats, Floats]:
        goals = Goal(weights, np.tile(scaled, (weights.shape[1], 1)), question.population)
        ends = minimise_feasibly(tables[rows], question, goals, np.maximum(tolerance, _ZERO))[0]
        return average(strata[rows], ends.outer), average(strata[rows], ends.inner)

    cells = counts.sum((1, 2, 5))[:, list(arms)]
    crude = shift + divide(cells @ scaled, cells.sum(-1))
    weights = (unit[:, None] * [[1.0], [-1.0]]).reshape(1, 4, -1).repeat(len(counts), 0)
    outer, inner = solve(np.ones(len(counts), bool), weights, 0.01 * crude.repeat(2, 1))
    # Whether a risk can be zero decides whether an end is finite, so that must be settled.
    for step in range(5):
        unsettled = (shift + outer[:, ::2] <= _ZERO) & (shift + inner[:, ::2] > 4 * ABSENT)
        rows = np.asarray(unsettled.any(1))
        if not rows.any() or step == 4:
            break
        finer = np.clip(shift + inner[rows, ::2], 0, crude[rows] + 1e-3) / 4
        outer[rows, ::2], inner[rows, ::2] = solve(rows, weights[rows, ::2], finer)
    # The second axis is now the side: the least A / B, and the least B / A.
    top = shift + outer.reshape(-1, 2, 2) * [1, -1]
    top = np.where(top > _ZERO, top, [0.0, _ZERO])
    bottom = top[:, ::-1]
    low = top[..., 0] / bottom[..., 1]
    high = np.where((low > 0) & (bottom[..., 1] > 4 * ABSENT), np.inf, low)
    guess, before = low.copy(), np.full((2, *low.shape), np.nan)
    slope = -bottom.mean(-1)
    for _ in range(_MAX_STEPS):
        rows = np.asarray((high > low * (1 + delta)).any(1))
        if not rows.any():
            break
        at, ranges = guess[rows], (top[rows], bottom[rows])
        heights = solve(rows, unit - at[..., None] * unit[::-1], delta * top[rows, :, 0] / 4)
        proven, attained = (height + shift * (1 - at) for height in heights)
        low[rows] = np.where(
            low[rows] > 0, np.maximum(low[rows], _root_at_least(at, proven, *ranges)), 0
        )
        found = np.isfinite(attained)
        attained = np.where(found, attained, proven)
        high[rows] = np.minimum(
            high[rows], np.where(found, _root_at_most(at, attained, *ranges), np.inf)
        )
        run = at - before[0, rows]
        secant = (attained - before[1, rows]) / np.where(run != 0, run, np.nan)
        slope[rows] = np.where(secant < 0, secant, slope[rows])
        before[:, rows] = at, attained
        step = np.minimum(at - attained / slope[rows], np.minimum(high[rows], 100 * at))
        guess[rows] = np.maximum(step, low[rows])
    with np.errstate(divide="ignore"):
        ends = np.stack([low[:, 0], 1 / low[:, 1]], 1)
    return ends, np.asarray(((high <= low * (1 + delta)) & ~unsettled).all(1))
