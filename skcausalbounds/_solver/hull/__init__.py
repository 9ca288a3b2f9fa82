"""Convex under-estimates of an objective over a box.

Beside a linear part, an objective is a sum over classes and arms of ``weight * risk * (the class's
mass in the other arms)``. Each arm's part of a class has two degrees of freedom. Over a box
of those, its (events, mass, risk) lies in the convex hull of a few points, and the objective is
linear in each arm's triple, so mixtures of the combined points bound it from below. A class
that can vanish needs no special care: it is a point with no mass, at the worst risk.

A *block* is one arm, or both when only two matter, which is tighter. A *term* is one block
and one class.
"""

import numpy as np

from ..._arrays import total
from ..._model.objective import Objective
from ..root import Root
from .base import Hull, weighted_arms
from .cones import ConeHull
from .events import EventHull
from .risks import RiskHull

__all__ = ["Hull", "hull_for"]

_RARE = 1e-3


def hull_for(root: Root, objective: Objective, tolerance: float) -> Hull | None:
    """The hull whose boxes hug the feasible set best; None if the objective is linear."""
    arms, coupling = weighted_arms(objective), root.programme.coupling
    if not len(arms):
        return None
    # Only a box of risks can hold the risk of a class that is absent.
    least = total(root.lower[root.share][:, arms], "zxyu->xu")[:, list(root.programme.restricted)]
    if (
        coupling == "none"
        and set(objective.values.tolist()) <= {0.0, 1.0}
        and (least > _RARE).all()
    ):
        return EventHull(root, objective, tolerance)
    has_three_masses = len(arms) == 2 and np.delete(objective.population, arms).any()
    if coupling == "all" and not has_three_masses:
        return ConeHull(root, objective, tolerance)
    return RiskHull(root, objective, tolerance)
