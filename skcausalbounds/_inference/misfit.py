"""How far a sample lies outside the model, and whether chance explains it."""

import math
import time
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import chdtrc

from .._arrays import some, total
from .._programmes.model import Model
from .._projection.feasibility import judge
from .._projection.likelihood import OutOfTimeError, deviance, nearest
from .._tabulation.sampling import Sampling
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
    pooled : Misfit or None
        That of the table pooled over strata, whose evidence thin strata would dilute.
    finished : bool
        False if time ran out first. Nothing is then known, and nothing was moved.
    seconds : float
        The time left for ``widening``.
    """

    model: Model
    counts: Floats
    fitted: Floats
    moved: Bools
    by_cell: Floats
    pooled: "Misfit | None" = None
    finished: bool = True
    seconds: float = math.inf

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
        """The least of the overall, the worst stratum's and the pooled test, by Bonferroni."""
        if not self.moved.any():
            return 1.0
        statistics, degrees = total(self.by_cell, "zxy->"), np.maximum(self.degrees_of_freedom, 1)
        overall = float(chdtrc(degrees.sum(), statistics.sum()))
        worst = float(chdtrc(degrees, statistics).min()) * len(degrees)
        tests = [overall] if len(degrees) == 1 else [overall, worst]
        if self.pooled is not None:
            tests.append(self.pooled.p_value)
        return min(1.0, len(tests) * min(tests))

    @cached_property
    def widening(self) -> float:
        """The least amount, to within 1%, by which widening every bound makes the sample fit.

        If time runs out, it is an amount that does, but may not be the least.
        """
        tables, deadline = self.counts[self.moved], time.perf_counter() + self.seconds
        if not len(tables):
            return 0.0
        model = self.model.only(self.moved)
        if judge(tables, model.widened(1.0), deadline=deadline).refuted.any():
            return math.inf
        low, high = 1e-9, 1.0
        while high > low * 1.005:
            middle = math.sqrt(low * high)
            fits = judge(tables, model.widened(middle), deadline=deadline).fits
            if fits.all():
                high = middle
            else:
                low, tables, model = middle, tables[~fits], model.only(~fits)
        digit = 10.0 ** (math.floor(math.log10(high)) - 3)
        return float(f"{math.ceil(high / digit) * digit:.4g}")


def measure_misfit(sampling: Sampling, counts: Floats, model: Model, seconds: float) -> Misfit:
    """Project each stratum of the rows' table, or of a part of it, within ``seconds``."""
    deadline = time.perf_counter() + seconds
    by_cell = np.zeros(counts.shape[:-1])
    try:
        fitted, moved = nearest(counts, model, deadline)
    except OutOfTimeError:
        return Misfit(model, counts, counts, np.zeros(len(counts), bool), by_cell, finished=False)
    for stratum in np.flatnonzero(moved).tolist():
        by_cell[stratum] = deviance(counts[stratum], fitted[stratum]) / sampling.dispersion(stratum)
    pooled = None
    if len(counts) > 1 and moved.any():
        # Every model implies the differential one, and a sum of its tables is one of its tables.
        implied = replace(model.envelope("k"), name="differential")
        summed = total(counts, "szxyw->xyw", keepdims=True)
        pooled = measure_misfit(sampling.pooled(), summed, implied, deadline - time.perf_counter())
    left = max(deadline - time.perf_counter(), 0.0)
    return Misfit(model, counts, fitted, moved, by_cell, pooled, seconds=left)
