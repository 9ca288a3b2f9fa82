"""The arms' means if every accuracy were known, for many draws of those at once.

A known accuracy is a matrix, and its inverse turns the recorded counts into the true ones. A table
of strata is then standardised. With a learner, the rows' learned tables are corrected too, and are
the nuisance models of the one-step estimator.

Tables here have the axes (stratum, x, y, each confounder's proxy). The draws come last, since NumPy
is far quicker with its longest axis there.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from .._arrays import divide, total
from .._bounds.problem import BoundsProblem
from .._typing import Bools, Floats, Ints
from .influence.representatives import INSIDE

_ROUNDING = 1e-10
# With a learner, a count is negative beyond chance if it is so by this many standard errors.
_BEYOND_CHANCE = 3.0


class Error(NamedTuple):
    """A mismeasured ``axis``, and its ``matrices`` (recorded, true, group, draw).

    They differ by the true level on the axis ``by``, where each level has a ``group``. On the first
    axis, those are the kinds of stratum.
    """

    axis: int
    matrices: Floats
    by: int = 0
    group: Ints = np.zeros(1, int)


def _forward(error: Error, n_axes: int, draws: slice | Ints) -> Floats:
    """The chances (recorded, *axes, draw) of its recorded levels, in each true cell."""
    matrices = error.matrices if error.matrices.shape[-1] == 1 else error.matrices[..., draws]
    matrices = matrices[:, :, error.group][(..., *[None] * (n_axes - 2), slice(None))]
    return np.moveaxis(matrices, [1, 2], [1 + error.axis, 1 + error.by])


class Correction(NamedTuple):
    """The inverses (recorded, *axes, draw) over some ``axes``, and the draws that have none."""

    inverses: Floats
    axes: list[int]
    singular: Bools

    @classmethod
    def of(cls, errors: Sequence[Error], n_axes: int, draws: slice | Ints) -> "Correction":
        """Given the true values, the errors are independent."""

        def both(first: Floats, second: Floats) -> Floats:
            product = first[:, None] * second
            return product.reshape(-1, *product.shape[2:])

        forward, axes = (
            reduce(both, (_forward(e, n_axes, draws) for e in errors)),
            [e.axis for e in errors],
        )
        places, last = [0, *(1 + axis for axis in axes)], range(-1 - len(axes), 0)
        moved = np.moveaxis(forward, places, last)
        square = moved.reshape(*moved.shape[: last[0]], len(forward), len(forward))
        singular = np.abs(np.linalg.det(square)) < _ROUNDING ** (len(forward) / 2)
        inverses = np.linalg.inv(np.where(singular[..., None, None], np.eye(len(forward)), square))
        inverses = np.moveaxis(inverses.swapaxes(-1, -2).reshape(moved.shape), last, places)
        return cls(inverses.copy(), axes, singular.reshape(-1, singular.shape[-1]).any(0))

    def __call__(self, tables: Floats, kind: Ints, power: int = 1) -> Floats:
        """From tables (*axes, draw) with strata of some kinds, the true ones (s, x, y, u, d)."""
        moved = np.moveaxis(tables, self.axes, range(len(self.axes)))
        by_level = moved.reshape(-1, *moved.shape[len(self.axes) :])
        found = sum(
            (inverse if len(inverse) == 1 else inverse[kind]) ** power
            * np.expand_dims(own, self.axes)
            for inverse, own in zip(self.inverses, by_level, strict=True)
        )
        return np.asarray(found).reshape(*tables.shape[:3], math.prod(tables.shape[3:-1]), -1)


@dataclass(frozen=True)
class Corrector:
    """A sample's ``counts``, whose strata are of some ``kind``.

    With a learner, a stratum is a set of rows whose ``learned`` tables are alike. An observation
    then has the mass ``weight``, and ``most`` is each arm's largest inverse propensity.
    """

    counts: Floats
    kind: Ints
    problem: BoundsProblem
    learned: Floats | None = None
    weight: float = 1.0
    most: Floats | None = None

    def _means(self, nuisance: Floats, counts: Floats) -> Floats:
        """The one-step estimate (x, draw), which for equal tables is plain standardisation."""
        values, population = self.problem.outcome_values, self.problem.population
        mass, seen = total(nuisance, "sxyud->sxud"), total(counts, "sxyud->sxud")
        risk = divide(np.einsum("sxyud,y->sxud", nuisance, values), mass)
        prevalence = total(seen[:, population], "sxud->sud", keepdims=True)
        parts = prevalence * risk
        if self.most is None:
            lacking = (mass <= 0) & (prevalence > 0) & (self.problem.contrast != 0)[:, None, None]
            parts = np.where(lacking, np.nan, parts)
        else:
            inverse = divide(total(mass[:, population], "sxud->sud", keepdims=True), mass)
            inverse = np.minimum(inverse, self.most[:, None, None])
            parts += inverse * (np.einsum("sxyud,y->sxud", counts, values) - risk * seen)
        return divide(total(parts, "sxud->xd"), total(prevalence, "sxud->d"))

    def _is_negative(self, true: Floats, learned: Floats | None, correct: Correction) -> Bools:
        """With a learner, the rows are pooled, and again where it expects a negative count."""
        floor = -_ROUNDING * self.counts.sum()
        if learned is None:
            return np.asarray(true.min((0, 1, 2, 3)) < floor)
        pooled = np.tensordot(np.eye(self.kind.max() + 1)[:, self.kind], true, 1)
        variance = self.weight * correct(np.abs(self.counts)[..., None], self.kind, 2)
        counts, variance = (total(each * (learned < 0), "sxyud->xyud") for each in (true, variance))
        # As in a score test, the rows whose absence makes a count negative add to its variance.
        steepest = np.abs(correct.inverses).reshape(-1, correct.inverses.shape[-1]).max(0)
        beyond = counts + _BEYOND_CHANCE * np.sqrt(
            variance + self.weight * steepest * np.abs(counts)
        )
        return np.asarray((pooled.min((0, 1, 2, 3)) < floor) | (beyond.min((0, 1, 2)) < floor))

    def _inside(self, nuisance: Floats) -> Floats:
        """A learned table that lies outside the model is moved just into it."""
        assert self.learned is not None
        return np.maximum(nuisance, INSIDE * self.learned.reshape(*nuisance.shape[:-1], 1))

    def unchecked_means(self, correct: Correction) -> Floats:
        """With a learner, the arms' means (x, draw), whether or not a draw is possible."""
        assert self.learned is not None
        nuisance, true = (correct(own[..., None], self.kind) for own in (self.learned, self.counts))
        return self._means(self._inside(nuisance), true)

    def means(self, correct: Correction, resamples: Floats | None = None) -> Floats:
        """The arms' means (2, x, draw) in the sample, and in each draw's resample of it.

        They are NaN for a draw that implies a negative count. In a resample, such a count is zero.
        """
        true, nuisance = correct(self.counts[..., None], self.kind), None
        other = true if resamples is None else correct(resamples, self.kind)
        if self.learned is not None:
            nuisance = correct(self.learned[..., None], self.kind)
        impossible = correct.singular | self._is_negative(true, nuisance, correct)
        if nuisance is None:
            true = true.clip(0)
            other = other.clip(0) + _ROUNDING * true  # a class that it lacks keeps its risk
            found = [self._means(each, each) for each in (true, other)]
        else:
            nuisance = self._inside(nuisance)
            found = [self._means(nuisance, each) for each in (true, other)]
        return np.where(impossible, np.nan, found)
