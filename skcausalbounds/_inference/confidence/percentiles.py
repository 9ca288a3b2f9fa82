"""Confidence intervals from bootstrap replicates.

Some corrections fade as the sample grows, and only ever widen an interval. Where an arm has few
events or the sample few groups, the spread is itself uncertain, so the tails are those of
Student's t. Projection clips an end, and strata add up their biases; with either, the bias is
estimated and taken out. And the replicates may be shifted for what the sample did not show; see
`unseen`.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri, stdtrit

from ..._arrays import conditional, smallest, total
from ..._typing import Floats

_OUTWARDS = np.array([-1.0, 1.0])


def degrees_of_freedom(cells: Floats, values: Floats, n_units: float) -> Floats:
    """Satterthwaite's, for the least certain arm's variance: twice its events, if they are rare.

    ``cells`` (..., x, y) has the observations, and ``n_units`` is the number of units resampled.
    """
    sizes, law = total(cells, "xy->x"), conditional(cells, "xy->x")
    squares = (values - (law @ values)[..., None]) ** 2
    variance, fourth = (total(law * power, "xy->x") for power in (squares, squares**2))
    by_arm = 2 * sizes * variance**2 / (fourth - variance**2).clip(1e-100)
    fewest = smallest(np.where(sizes > 0, by_arm, math.inf), "x->")
    return np.maximum(1.0, np.minimum(n_units - 1, fewest))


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


class PercentileRule(NamedTuple):
    """How to form intervals.

    Attributes
    ----------
    degrees : float or ndarray
    projected : bool
        Take out any inward bias.
    group_degrees : float or ndarray
        If finite, the replicates come from so few groups that their percentiles cannot reach
        Student's tails, and the normal form is used beside them.
    """

    level: float
    method: str
    degrees: Any = math.inf
    projected: bool = False
    group_degrees: Any = math.inf

    def interval(
        self, estimate: Floats, replicates: Floats, shifted: Floats | None = None
    ) -> Floats:
        """Ends (..., 2) from replicates (replicate, ..., 2). They always hold the estimate's.

        The percentiles are those of the ``shifted`` replicates, if there are any.
        """
        tail, bias = np.full(estimate.shape[:-1], (1 - self.level) / 2), np.zeros(estimate.shape)
        candidates = [estimate]
        finite = np.isfinite(replicates).all() and np.isfinite(estimate).all()
        errors = replicates.std(0, ddof=1) if finite else np.full(estimate.shape, np.inf)
        if finite and self.projected:
            bias = _OUTWARDS * np.maximum(_OUTWARDS * (estimate - replicates.mean(0)), 0)
        if finite and self.method == "imbens-manski":
            width = estimate[..., 1] - estimate[..., 0]
            tail = imbens_manski_tail(width / np.maximum(errors.max(-1), 1e-100), self.level)
            # The normal form, beside the percentiles below, which follow any skew.
            candidates.append(estimate + bias + _OUTWARDS * errors * -ndtri(tail)[..., None])
        if (few := np.asarray(np.isfinite(self.group_degrees))).any():
            degrees = np.clip(self.group_degrees, 1, 1e12)
            reach = np.maximum(-stdtrit(degrees, tail) * np.sqrt(1 + 1 / degrees), 1e-9)
            alone = np.asarray(self.group_degrees < 1)[..., None]
            reach = np.where(alone, np.inf, errors * reach[..., None])
            centre = estimate + bias if finite else 0.0
            candidates.append(np.where(few[..., None], centre + _OUTWARDS * reach, estimate))
        # The replicates carry the bias twice: the estimate's, and their own.
        expanded = np.asarray(ndtr(stdtrit(np.minimum(self.degrees, 1e12), tail)))
        percentiles = _percentiles(replicates if shifted is None else shifted, expanded)
        return hull([*candidates, percentiles + 2 * bias])


def hull(intervals: Sequence[Floats]) -> Floats:
    """The least intervals (..., 2) that hold all these."""
    return np.asarray(_OUTWARDS * np.fmax.reduce(_OUTWARDS * np.array(intervals)))
