"""How far a sample lies outside the model, and whether chance explains it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import chdtrc

from .._arrays import some, total
from .._programmes.model import Model
from .._projection.feasibility import judge
from .._projection.likelihood import deviance, nearest
from .._typing import Bools, Floats

#: The level of the test. Its degrees of freedom are too many, so its true size is smaller.
LEVEL = 0.001


@dataclass(frozen=True)
class Misfit:
    """Counts of shape (stratum, z, x, y, w) beside the nearest compatible ones.

    Attributes
    ----------
    moved : bool ndarray of shape (stratum,)
    by_cell : ndarray of shape (stratum, z, x, y)
        Each cell's part of the likelihood-ratio statistic, over its design effect.
    """

    model: Model
    counts: Floats
    fitted: Floats
    moved: Bools
    by_cell: Floats

    @cached_property
    def degrees_of_freedom(self) -> Floats:
        """For each stratum, as if the model fixed every share that it restricts."""
        n_outcomes, n_proxy = self.counts.shape[-2:]
        if self.counts.shape[1] > 1:
            n_arms = total(some(self.counts, "zxyw->zx"), "zx->")
            return np.asarray(n_arms * (n_outcomes * n_proxy - 1))
        free = some(self.counts, "zxyw->zx" if self.model.proxy_affects_outcome else "zxyw->zxy")
        return np.asarray(free.reshape(len(self.counts), -1).sum(1) * (n_proxy - 1))

    @cached_property
    def p_value(self) -> float:
        """The smaller of the overall test and the worst stratum's, with Bonferroni's factor."""
        if not self.moved.any():
            return 1.0
        statistics, degrees = total(self.by_cell, "zxy->"), np.maximum(self.degrees_of_freedom, 1)
        overall = float(chdtrc(degrees.sum(), statistics.sum()))
        worst = float(chdtrc(degrees, statistics).min()) * len(degrees)
        return overall if len(degrees) == 1 else min(1.0, 2 * min(overall, worst))

    @cached_property
    def widening(self) -> float:
        """The least amount, to within 1%, by which widening every bound makes the sample fit."""
        tables = self.counts[self.moved]
        if not len(tables):
            return 0.0
        if judge(tables, self.model.widened(1.0)).refuted.any():
            return math.inf
        low, high = 1e-9, 1.0
        while high > low * 1.005:
            middle = math.sqrt(low * high)
            fits = judge(tables, self.model.widened(middle)).fits
            if fits.all():
                high = middle
            else:
                low, tables = middle, tables[~fits]
        digit = 10.0 ** (math.floor(math.log10(high)) - 3)
        return float(f"{math.ceil(high / digit) * digit:.4g}")


def measure_misfit(counts: Floats, model: Model, dispersion: Callable[[int], float]) -> Misfit:
    """Project each stratum, given a function for its design effect."""
    fitted, moved = nearest(counts, model)
    by_cell = np.zeros(counts.shape[:-1])
    for stratum in np.flatnonzero(moved).tolist():
        by_cell[stratum] = deviance(counts[stratum], fitted[stratum]) / dispersion(stratum)
    return Misfit(model, counts, fitted, moved, by_cell)
