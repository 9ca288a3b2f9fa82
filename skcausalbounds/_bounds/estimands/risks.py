"""Two arms' risks, and the weighted sums of them from which ratios are bounded."""

import time
from typing import NamedTuple

import numpy as np

from ..._arrays import divide, some, total
from ..._model.objective import ABSENT, Objective
from ..._typing import Bools, Floats
from ..effects import bound_objectives
from ..problem import INWARDS, BoundsProblem

_MAX_REFINEMENTS = 4
# A risk below this share of the outcome's range cannot be told from zero.
_ZERO = 1e-9


class Range(NamedTuple):
    """Proven limits of a risk, each of shape (sample, side)."""

    least: Floats
    most: Floats

    def only(self, rows: Bools) -> "Range":
        return Range(self.least[rows], self.most[rows])


class Risks:
    """Two arms' risks in some samples, in units of the outcome's range.

    The side axis has the least ``A / B`` and then the least ``B / A``, so a side's numerator
    is the arm in the same place. All the searches share the problem's time limit.
    """

    def __init__(self, counts: Floats, problem: BoundsProblem) -> None:
        arms = problem.ratio_arms
        least, span, self._values = problem.scaling
        self._problem, self._counts = problem, counts
        self._deadline = time.perf_counter() + problem.settings.time_limit * len(counts)
        self._own = np.eye(len(problem.contrast))[arms]
        self._shift = least / (span or 1.0)
        cells = total(counts, "szxyw->xy")[:, arms]
        at_most = np.append(self._values, 1.0) if problem.model.unresolved else self._values
        self._crude = self._shift + divide(cells @ at_most, total(cells, "xy->x"))

    @property
    def has_time(self) -> bool:
        return time.perf_counter() < self._deadline

    def vanish(self, ranges: Range) -> Bools:
        """The arms whose risk is zero whatever the latent table."""
        return (self._crude <= _ZERO) & (ranges.most <= 10 * ABSENT)

    def _minimise(self, rows: Bools, weights: Floats, tolerance: Floats) -> tuple[Floats, Floats]:
        """The proven and the attained minima of weighted sums of the arms' scaled means."""
        problem = self._problem.with_time((self._deadline - time.perf_counter()) / len(weights))
        objectives = Objective(
            weights, np.tile(self._values, (weights.shape[1], 1)), problem.population
        )
        tolerance = np.maximum(tolerance, _ZERO)
        found = bound_objectives(self._counts[rows], problem, objectives, tolerance)
        return found.outer, found.inner

    def ranges(self, known: Floats | None = None) -> tuple[Range, Bools]:
        """Each arm's range, and the samples in which it is settled whether a risk can be zero.

        ``known`` (sample, side, 2) has any positive limits that are proven already.
        """
        if known is not None:
            return Range(known[..., 0], known[..., 1]), np.ones(len(known), bool)
        shift, n_samples = self._shift, len(self._crude)
        weights = (self._own[:, None] * INWARDS[:, None]).reshape(1, 4, -1).repeat(n_samples, 0)
        tolerance = 0.01 * self._crude.repeat(2, 1)
        outer, inner = self._minimise(np.ones(n_samples, bool), weights, tolerance)
        minima, maxima = slice(0, None, 2), slice(1, None, 2)
        proven, attained = outer[:, minima], inner[:, minima]

        def unsettled() -> Bools:
            return some((shift + proven <= _ZERO) & (shift + attained > 4 * ABSENT), "x->")

        for _ in range(_MAX_REFINEMENTS):
            if not (rows := unsettled()).any() or not self.has_time:
                break
            finer = np.clip(shift + attained[rows], 0, self._crude[rows] + 1e-3) / 4
            proven[rows], attained[rows] = self._minimise(rows, weights[rows, minima], finer)
        least, most = shift + proven, shift - outer[:, maxima]
        return Range(np.where(least > _ZERO, least, 0.0), np.maximum(most, _ZERO)), ~unsettled()

    def heights(self, rows: Bools, guess: Floats, tolerance: Floats) -> tuple[Floats, Floats]:
        """The proven and the attained minimum of ``numerator - guess * denominator``.

        The guesses have shape (sample, side), or (sample, k, side) for several in one search.
        """
        weights = self._own - guess[..., None] * self._own[::-1]
        flat = weights.reshape(len(guess), -1, weights.shape[-1])
        found = self._minimise(rows, flat, np.tile(tolerance, flat.shape[1] // 2))
        proven, attained = np.reshape(found, (2, *guess.shape)) + self._shift * (1 - guess)
        return proven, attained
