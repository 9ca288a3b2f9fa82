"""When a table is too thin for its own bounds, or their bootstrap, to be trusted."""

import math

import numpy as np

from ..._arrays import conditional, divide, smallest, total
from ..._bounds.problem import BoundsProblem
from ..._typing import Floats
from .constants import FEW_EVENTS, FEW_ROWS, POOLED, THIN_STRATA


def thinness(observations: Floats, problem: BoundsProblem) -> float:
    """About how many standard errors the strata's biases may add up to.

    A stratum's bias goes as one over its smallest arm, and the error as one over the root of the
    whole sample. ``observations`` has shape (stratum, z, x, y, w).
    """
    arms, (_, weights) = total(observations, "szxyw->sx"), problem.strata(observations)
    smallest_arm = np.maximum(smallest(arms[:, problem.contrast != 0], "sx->s"), 1.0)
    beyond_pooled = weights @ (1 / smallest_arm) - 1 / smallest_arm.sum()
    return float(beyond_pooled * math.sqrt(arms.sum()))


def _i_squared(counts: Floats) -> float:
    """Higgins and Thompson's (2002), from Pearson's statistic for counts (stratum, cell, level)."""
    sizes, pooled = total(counts, "scl->sc"), total(counts, "scl->cl")
    expected = sizes[..., None] * conditional(pooled, "cl->c")
    pearson = divide((counts - expected) ** 2, expected).sum()
    degrees = ((sizes > 0).sum(0) - 1).clip(0) @ ((pooled > 0).sum(1) - 1).clip(0)
    return float(max(pearson - degrees, 0.0) / max(pearson, 1e-100))


def heterogeneity(observations: Floats) -> float:
    """The share of the differences between strata that is not chance, or I².

    It is the greatest of those of the arm, the outcome and the proxy, each given those before it.
    """
    cells = total(observations, "szxyw->sxyw")
    arms, proxies = (
        total(cells, "sxyw->sx")[:, None],
        cells.reshape(len(cells), -1, cells.shape[-1]),
    )
    return max(map(_i_squared, (arms, total(cells, "sxyw->sxy"), proxies)))


def may_narrow(observations: Floats, problem: BoundsProblem) -> bool:
    """Whether the one-step estimate is for the same bounds, which bend only with the one proxy."""
    model = problem.model
    is_same = not (model.unresolved or observations.shape[1] > 1 or model.name == "relaxed")
    return is_same and model.has_one_measurement


def one_step_share(observations: Floats, problem: BoundsProblem) -> float:
    """How far, from 0 to 1, an interval goes towards that of the one-step estimate."""
    ramp = POOLED if may_narrow(observations, problem) else THIN_STRATA
    return float(np.interp(thinness(observations, problem), ramp, (0.0, 1.0)))


def _effective_events(cells: Floats, values: Floats) -> float:
    """The fewest in an arm of counts (x, y). In general, it is the rows over their kurtosis."""
    sizes, law = total(cells, "xy->x"), conditional(cells, "xy->x")
    squares = (values - (law @ values)[..., None]) ** 2
    variance, fourth = (total(law * power, "xy->x") for power in (squares, squares**2))
    by_arm = sizes * variance**2 / (fourth - variance**2).clip(1e-100)
    return float(by_arm[sizes > 0].min(initial=math.inf))


def is_too_small(cells: Floats, values: Floats) -> bool:
    """Whether an arm of counts (x, y) has so few rows or events that its bounds say little."""
    return bool(
        _effective_events(cells, values) < FEW_EVENTS or total(cells, "xy->x").min() < FEW_ROWS
    )
