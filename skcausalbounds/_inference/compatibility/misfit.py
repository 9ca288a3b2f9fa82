"""How far a sample lies outside the model, and whether chance explains it."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from ..._arrays import some, total
from ..._bounds.projection.feasibility import OutOfTimeError, in_time, judge
from ..._bounds.projection.likelihood import deviance, nearest
from ..._data.sampling import Sampling
from ..._model.model import Model
from ..._typing import Bools, Floats

#: The level of the test. Its degrees of freedom are too many, so its true size is smaller.
LEVEL = 0.001


class LeastWidening(NamedTuple):
    """An amount that makes a sample fit. Unless the search ``finished``, a smaller one may too."""

    amount: float
    finished: bool = True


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
        False if time ran out before every test was done. The table is then not known to fit.
    seconds : float
        The time limit of ``least_widening``, which has one of its own.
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
        if self.counts.shape[1] > 1 or self.model.misclassified:
            n_arms = total(some(self.counts, "zxyw->zx"), "zx->")
            between = (n_arms - 1).clip(0) * ("x" in self.model.misclassified)
            return np.asarray(n_arms * (n_outcomes * n_proxy - 1) + between)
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
        """The amount alone, which is what the first release's pickles hold."""
        return self.least_widening.amount

    def least_change(
        self, change: Callable[[Model, float], Model], deadline: float
    ) -> LeastWidening:
        """The least amount, to within 1%, of some loosening that makes the sample fit."""
        if not len(tables := self.counts[self.moved]):
            return LeastWidening(0.0)
        model, low, high, finished = self.model.only(self.moved), 1e-9, 1.0, True
        try:
            if judge(tables, change(model, 1.0), deadline=deadline).refuted.any():
                return LeastWidening(math.inf)
            while high > low * 1.005:
                middle = math.sqrt(low * high)
                fits = judge(tables, change(model, middle), deadline=deadline).fits
                if fits.all():
                    high = middle
                else:
                    low, tables, model = middle, tables[~fits], model.only(~fits)
        except OutOfTimeError:
            finished = False
        digit = 10.0 ** (math.floor(math.log10(high)) - 3)
        return LeastWidening(float(f"{math.ceil(high / digit) * digit:.4g}"), finished)

    @cached_property
    def least_widening(self) -> LeastWidening:
        """That of every bound."""
        return self.least_change(Model.widened, time.perf_counter() + self.seconds)


def measure_misfit(sampling: Sampling, counts: Floats, model: Model, seconds: float) -> Misfit:
    """Project each stratum of the rows' table, or of a part of it, within ``seconds``."""
    deadline = time.perf_counter() + seconds
    by_cell = np.zeros(counts.shape[:-1])
    try:
        fitted, moved = nearest(counts, model, deadline)
        for s in in_time(np.flatnonzero(moved).tolist(), deadline):
            by_cell[s] = deviance(counts[s], fitted[s]) / sampling.dispersion(s)
    except OutOfTimeError:
        unmoved = np.zeros(len(counts), bool)
        return Misfit(model, counts, counts, unmoved, np.zeros_like(by_cell), finished=False)
    pooled = None
    if len(counts) > 1 and moved.any():
        # Every model implies the differential one, and a sum of its tables is one of its tables.
        implied = replace(model.envelope("k"), name="differential")
        summed = total(counts, "szxyw->xyw", keepdims=True)
        pooled = measure_misfit(sampling.pooled(), summed, implied, deadline - time.perf_counter())
        pooled = replace(pooled, seconds=seconds)
    finished = pooled is None or pooled.finished
    return Misfit(model, counts, fitted, moved, by_cell, pooled, finished, seconds)
