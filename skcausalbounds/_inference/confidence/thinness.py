"""When a table is too thin for its own bounds, or their bootstrap, to be trusted."""

import math

import numpy as np

from ..._arrays import smallest, total
from ..._bounds.problem import BoundsProblem
from ..._typing import Floats

#: With fewer groups than this in an arm, their bootstrap is too coarse to stand alone.
FEW_GROUPS = 30
_MOST_BIAS = 0.5


def has_thin_strata(observations: Floats, problem: BoundsProblem) -> bool:
    """Whether the strata's biases may add up to a good part of the standard error.

    A stratum's bias goes as one over its smallest arm, and the error as one over the root of the
    whole sample. ``observations`` has shape (stratum, z, x, y, w).
    """
    arms, (_, weights) = total(observations, "szxyw->sx"), problem.strata(observations)
    smallest_arm = np.maximum(smallest(arms[:, problem.contrast != 0], "sx->s"), 1.0)
    beyond_pooled = weights @ (1 / smallest_arm) - 1 / smallest_arm.sum()
    return bool(beyond_pooled * math.sqrt(arms.sum()) > _MOST_BIAS)
