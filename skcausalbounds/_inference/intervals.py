"""Confidence intervals from bootstrap replicates.

Two corrections fade as the sample grows, and only ever widen an interval. Where an arm has few
events or the sample few groups, the spread is itself uncertain, so the tails are those of
Student's t. And projection clips an end, which biases it inwards; where any replicate was
projected, that bias is estimated and taken out.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri, stdtrit

from .._arrays import divide
from .._typing import Floats

_OUTWARDS = np.array([-1.0, 1.0])


def degrees_of_freedom(cells: Floats, values: Floats, n_units: float) -> float:
    """Satterthwaite's, for the least certain arm's variance: twice its events, if they are rare.

    ``cells`` has the observations by arm and outcome level, and ``n_units`` the units resampled.
    """
    sizes = cells.sum(1)
    law = divide(cells, sizes[:, None])
    squares = (values - (law @ values)[:, None]) ** 2
    variance = (law * squares).sum(1)
    by_arm = 2 * sizes * variance**2 / ((law * squares**2).sum(1) - variance**2).clip(1e-100)
    return max(1.0, min(n_units - 1, by_arm[sizes > 0].min(initial=math.inf)))


def _percentiles(replicates: Floats, tail: Floats) -> Floats:
    ordered = np.sort(replicates, axis=0)
    rank = np.maximum(((len(ordered) + 1) * tail + 1e-9).astype(int), 1)
    places = np.stack([rank - 1, len(ordered) - rank], -1)
    return np.take_along_axis(ordered, places[None], 0)[0]


def imbens_manski_tail(separation: Floats, level: float) -> Floats:
    """Each side's tail, given the interval's width in standard errors."""
    low, high = (np.full_like(separation, ndtri(p)) for p in (level, (1 + level) / 2))
    for _ in range(50):
        middle = (low + high) / 2
        covers = ndtr(middle + separation) - ndtr(-middle) >= level
        low, high = np.where(covers, low, middle), np.where(covers, middle, high)
    return ndtr(-high)


class Rule(NamedTuple):
    """How to form intervals. ``projected`` says whether any replicate was."""

    level: float
    method: str
    degrees: float = math.inf
    projected: bool = False

    def interval(self, estimate: Floats, replicates: Floats) -> Floats:
        """Ends (..., 2) from replicates (replicate, ..., 2). They always hold the estimate's."""
        tail, bias = np.full(estimate.shape[:-1], (1 - self.level) / 2), np.zeros(estimate.shape)
        candidates = [estimate]
        finite = np.isfinite(replicates).all() and np.isfinite(estimate).all()
        if finite and self.projected:
            bias = _OUTWARDS * np.maximum(_OUTWARDS * (estimate - replicates.mean(0)), 0)
        if finite and self.method == "imbens-manski":
            errors = replicates.std(0, ddof=1)
            width = estimate[..., 1] - estimate[..., 0]
            tail = imbens_manski_tail(width / np.maximum(errors.max(-1), 1e-100), self.level)
            # The normal form, beside the percentiles below, which follow any skew.
            candidates.append(estimate + bias + _OUTWARDS * errors * -ndtri(tail)[..., None])
        # The replicates carry the bias twice: the estimate's, and their own.
        expanded = ndtr(stdtrit(min(self.degrees, 1e12), tail))
        candidates.append(_percentiles(replicates, np.asarray(expanded)) + 2 * bias)
        return _OUTWARDS * (_OUTWARDS * np.array(candidates)).max(0)
