"""Exact intervals for proportions."""

import numpy as np
from scipy.special import betaincinv

from ..._typing import Floats


def n_free(n_levels: int) -> int:
    """The intervals that one distribution needs: with two levels, each gives the other."""
    return n_levels if n_levels > 2 else n_levels - 1


def clopper_pearson(counts: Floats, totals: Floats, alpha: float) -> Floats:
    """Lower and upper ends, stacked, that miss with probability ``alpha`` at most."""
    rest = np.maximum(totals - counts, 0)
    lower = betaincinv(np.maximum(counts, 1e-9), rest + 1, alpha / 2)
    upper = 1 - betaincinv(np.maximum(rest, 1e-9), counts + 1, alpha / 2)
    return np.stack([np.where(counts > 0, lower, 0.0), np.where(rest > 0, upper, 1.0)])
