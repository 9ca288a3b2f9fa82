"""Bell and McCaffrey's (2002) correction for few groups, for a contrast of the arms' means.

The variance is made unbiased under a working model, and Satterthwaite's degrees of freedom come
from the same model. As in Imbens and Kolesar (2016), the rows of a group are equally correlated.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from ..._arrays import divide, total
from ..._data.sampling import Sampling
from ..._typing import Floats, Ints


class _Means(NamedTuple):
    """For each of some means: its variance, in units of one row's; what the groups' squared
    residuals add up to on average; their degrees of freedom; and the groups' number, by Kish."""

    variance: Floats
    expected: Floats
    degrees: Floats
    n_groups: Floats


def _by_group(rows: Sampling, mean: Ints, *columns: Floats) -> tuple[Ints, list[Floats]]:
    """For each group within each mean, which mean it is in, and its total of each column."""
    assert rows.group is not None
    n_groups = rows.group.max() + 1
    pairs, pair = np.unique(mean.astype(np.int64) * n_groups + rows.group, return_inverse=True)
    return pairs // n_groups, [np.bincount(pair, column) for column in columns]


def _means(rows: Sampling, mean: Ints, n_means: int, correlation: float) -> _Means:
    weight = 1.0 if rows.weight is None else rows.weight
    of, (mass, squares) = _by_group(rows, mean, rows.amount, rows.amount * weight)

    def summed(values: Floats) -> Floats:
        return np.bincount(of, values, n_means)

    share = divide(mass, summed(mass)[of])
    part = correlation * share**2 + (1 - correlation) * divide(squares, summed(mass)[of] ** 2)
    # The residuals' covariance is diag(part) + outer(share, pull) + outer(pull, share).
    pull = summed(part)[of] * share / 2 - part
    trace = summed(part + 2 * share * pull)
    of_square = summed(part**2 + 4 * part * share * pull) + 2 * summed(share * pull) ** 2
    of_square += 2 * summed(share**2) * summed(pull**2)
    trace = np.where(trace > 1e-9 * summed(part), trace, 0.0)
    return _Means(
        summed(part), trace, divide(trace**2, of_square), divide(summed(share), summed(share**2))
    )


@dataclass(frozen=True)
class Clusters:
    """How the groups lie in each arm (..., x), and in all the arms together (...)."""

    arms: _Means
    pooled: _Means

    @classmethod
    def of(cls, rows: Sampling, correlation: float, by_stratum: bool = False) -> Self:
        n_strata, _, n_arms, *cell = rows.shape
        arm, shape = rows.entry // math.prod(cell) % n_arms, (n_strata,) * by_stratum
        stratum = rows.entry // math.prod(rows.shape[1:]) * by_stratum
        arms = _means(rows, stratum * n_arms + arm, math.prod(shape) * n_arms, correlation)
        pooled = _means(rows, stratum, math.prod(shape), correlation)
        return cls(
            _Means(*(part.reshape(*shape, 1, n_arms) for part in arms)),
            _Means(*(part.reshape(*shape, 1) for part in pooled)),
        )

    def degrees(self, weights: Floats) -> Floats:
        """For contrasts (k, x), as (..., k). An arm that lies in one group leaves none."""
        parts, own = weights**2 * self.arms.variance, self.arms.degrees
        welch = divide(total(parts, "x->") ** 2, total(divide(parts**2, own), "x->"))
        alone = ((parts > 0) & (own == 0)).any(-1)
        return np.where(
            alone, 0.0, np.minimum(np.where(welch > 0, welch, np.inf), self.pooled.degrees)
        )

    def inflation(self, weights: Floats, surveyed: bool) -> Floats:
        """The factor on the replicates' spread, where the groups have Dirichlet weights.

        A survey's are resampled by Rao and Wu's method, which allows for the number of all units.
        """
        expected = self.arms.expected
        if surveyed:
            expected = (
                expected
                * np.maximum(divide(self.pooled.variance, self.pooled.expected), 1)[..., None]
            )
        else:
            expected = expected * self.arms.n_groups / (self.arms.n_groups + 1)
        true, found = (total(weights**2 * part, "x->") for part in (self.arms.variance, expected))
        return np.sqrt(np.maximum(divide(true, found), 1.0))
