"""Bounds on the ratio of two arms' odds.

Every proven minimum of ``A - slope * B`` is a line that the two risks lie above. The least odds
ratio above all the lines so far is a proven bound, and the next lines are drawn about the tangent
to the ratio's level curve there. The greatest ratio is the inverse of the least with the arms
swapped.

Lines find only the convex hull of the risks. A level curve bends, so it can touch a flat side of
that hull where no latent table lies. The bound is then valid, and reported as not converged.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import logit

from ..._arrays import largest, smallest, some
from ..._typing import Bools, Floats
from ..problem import BoundsProblem
from .base import Ratio
from .risks import Risks

_MAX_STEPS = 5
# Lines either side of a tangent show where on it the minimum is attained.
_FIRST_FAN, _NARROWING = 0.1, 0.5
_EDGE = 1e-15


class _Region(NamedTuple):
    """Risks with ``A >= height + slope * B`` for each line, and B between two limits.

    The lines have the axes (sample, side, line), and the limits a last axis of length one.
    """

    slope: Floats
    height: Floats
    least: Floats
    most: Floats

    def only(self, rows: Bools) -> "_Region":
        return _Region(*(part[rows] for part in self))

    def floor(self, b: Floats) -> Floats:
        """The least A at each of some values of B."""
        lines = self.height[..., None] + self.slope[..., None] * b[..., None, :]
        return np.clip(largest(lines, "lb->b"), _EDGE, 1 - _EDGE)

    def crossings(self, height: Floats) -> tuple[Floats, Floats]:
        """For parallels at ``height``: the B at which each meets each line, and the slopes' gap."""
        gap = self.slope[..., :, None] - self.slope[..., None, :]
        rise = self.height[..., None, :] - height[..., :, None]
        return rise / np.where(np.abs(gap) > 1e-12, gap, np.inf), gap


def _stationary(slope: Floats, height: Floats) -> Floats:
    """The two B (..., line, 2) at which a line may touch a level curve: s B (1-B) = A (1-A)."""
    square, linear, constant = slope * (slope - 1), 2 * slope * height, height * (height - 1)
    root = np.sqrt(np.maximum(linear**2 - 4 * square * constant, 0.0))
    half = -(linear + np.copysign(root, linear)) / 2
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.nan_to_num(np.stack([half / square, constant / half], -1))


def _lowest(region: _Region) -> tuple[Floats, Floats]:
    """The least log odds ratio in a region, and the slope of its level curve there."""
    places = region.crossings(region.height)[0], _stationary(region.slope, region.height)
    flat = [part.reshape(*part.shape[:2], -1) for part in places]
    b = np.concatenate([*flat, region.least, region.most], -1).clip(region.least, region.most)
    a = region.floor(b)
    values, slopes = logit(a) - logit(b), a * (1 - a) / (b * (1 - b))
    best = values.argmin(-1)[..., None]
    return values.min(-1), np.take_along_axis(slopes, best, -1)[..., 0]


def _attained(region: _Region, attained: Floats) -> Floats:
    """A log odds ratio that some latent table does not exceed.

    Each line's incumbent lies in the region, on the parallel at height ``attained``.
    """
    found = np.isfinite(attained)
    height = np.where(found, np.maximum(attained, region.height), region.height) + 1e-12
    meets, gap = region.crossings(height)
    start = np.maximum(largest(np.where(gap > 1e-12, meets, 0.0), "lm->l"), region.least)
    end = np.minimum(smallest(np.where(gap < -1e-12, meets, 1.0), "lm->l"), region.most)
    ends = np.sort(np.stack([start, end], -1)).clip(_EDGE, 1 - _EDGE)
    inside = _stationary(region.slope, height).clip(ends[..., :1], ends[..., 1:])
    b = np.concatenate([ends, inside], -1)
    a = np.clip(height[..., None] + region.slope[..., None] * b, _EDGE, 1 - _EDGE)
    return smallest(np.where(found, largest(logit(a) - logit(b), "lb->l"), np.inf), "l->")


def _least_log_odds(
    risks: Risks, least: Floats, most: Floats, wanted: Bools, delta: float
) -> tuple[Floats, Bools]:
    """Each side's proven least, from the arms' ranges; and the samples with both within delta."""
    of_other = (limit[:, ::-1, None].clip(_EDGE, 1 - _EDGE) for limit in (least, most))
    region = _Region(np.zeros((*least.shape, 1)), least[..., None], *of_other)
    attained = np.full(region.slope.shape, np.inf)
    lowest, tangent = _lowest(region)
    rows, room = some(wanted, "x->"), np.minimum(least, 1 - most)
    tolerance = delta * np.maximum(room, least * (1 - least) / 10) / 16
    for step in range(_MAX_STEPS):
        if not rows.any() or not risks.has_time:
            break
        fan = 1 + _FIRST_FAN * _NARROWING**step * np.array([-1.0, 0.0, 1.0])
        slope = np.where(wanted, tangent, 1.0)[..., None] * fan
        proven, reached = np.full(slope.shape, -1e6), np.full(slope.shape, np.inf)
        found = risks.heights(rows, slope[rows].swapaxes(1, 2), tolerance[rows])
        proven[rows], reached[rows] = np.swapaxes(found, 2, 3)
        region = region._replace(
            slope=np.dstack([region.slope, slope]), height=np.dstack([region.height, proven])
        )
        attained = np.dstack([attained, reached])
        lowest[rows], tangent[rows] = _lowest(region.only(rows))
        gap = _attained(region.only(rows), attained[rows]) - lowest[rows]
        rows[rows] = some(wanted[rows] & (gap > np.log1p(delta)), "x->")
    return lowest, ~rows


class OddsRatio(Ratio):
    """``A (1 - B) / (B (1 - A))``, for an outcome whose values are 0 and 1."""

    name = "odds ratio"
    coarsest = 0.02  # its lines cannot always close a finer gap

    def bound(
        self, counts: Floats, problem: BoundsProblem, known: Floats | None = None
    ) -> tuple[Floats, Bools]:
        of_event = Risks(counts, problem)
        of_none = Risks(counts, replace(problem, outcome_values=1 - problem.outcome_values))
        events, settled = of_event.ranges(known)
        none, settled_too = of_none.ranges(None if known is None else 1 - known[..., ::-1])
        least, most = events.least, 1 - none.least
        positive = (least > 0) & (most[:, ::-1] < 1)
        # A risk that must be zero or one makes a ratio zero, infinite or undefined.
        is_zero = of_event.vanish(events) | of_none.vanish(none)[:, ::-1]
        certain = some(is_zero, "x->")
        wanted = positive & ~certain[:, None]
        lowest, converged = _least_log_odds(of_event, least, most, wanted, problem.delta)
        lowest = np.where(positive, np.exp(lowest), 0.0)
        ratio, inverse = np.where(is_zero[:, ::-1], np.where(is_zero, np.nan, np.inf), lowest).T
        converged &= settled & settled_too & of_event.has_time
        with np.errstate(divide="ignore"):
            return np.stack([ratio, 1 / inverse], 1), converged | certain

    def room(self, risks: Floats) -> Floats:
        return np.minimum(risks, 1 - risks)

    def quotient(self, risks: Floats) -> Floats:
        return risks * (1 - risks[..., ::-1])

    def unconverged(self, where: str, delta: float) -> str:
        """More time need not close its gap."""
        return (
            f"The odds ratio{where} is not shown to be within delta={delta:g} of exact, so its "
            "search did not converge. The bounds are valid, but may be a little wider than they "
            "need be."
        )
