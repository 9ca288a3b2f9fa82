"""The average causal effect: a contrast of the arms' mean potential outcomes."""

from dataclasses import replace

import numpy as np

from ..._arrays import conditional, largest
from ..._typing import Bools, Floats
from ..effects import bound_effects
from ..problem import INWARDS, BoundsProblem
from .base import Estimand


class Difference(Estimand):
    """``sum over x of contrast[x] * E[Y_x]``, which the solver minimises directly.

    Each arm's own mean is such a sum too, so these methods serve all of a problem's targets.
    """

    name = "difference"

    def bound(self, counts: Floats, problem: BoundsProblem) -> tuple[Floats, Bools]:
        found = bound_effects(counts, replace(problem, ace_only=True))
        return found.bounds[:, 0], found.converged

    def room(self, problem: BoundsProblem, cells: Floats, by_outcome: Floats | None) -> Floats:
        """How far each objective would fall were an arm all at its worst, as (..., x, objective).

        ``cells`` (..., x, y) has the counts, and ``by_outcome`` any case-control weights.
        """
        objectives = problem.objectives(1)
        weights, means = objectives.weights[0].T, conditional(cells, "xy->x") @ objectives.values.T
        room = np.abs(weights) * np.where(weights > 0, means, 1 - means)
        if by_outcome is None:
            return np.asarray(room)
        low, high = (largest(by_outcome * (objectives.values == end), "gy->g") for end in (0, 1))
        return np.asarray(room * np.where(weights > 0, low, high))

    def shift(self, ends: Floats, problem: BoundsProblem, room: Floats, added: Floats) -> Floats:
        """Replicates (replicate, ..., target, 2), after each arm gains ``added`` at its worst."""
        plan, by_objective = problem.plan, np.einsum("b...x,...xg->b...g", added, room)
        moved = np.abs(plan.scale)[:, None] * by_objective[..., plan.objective]
        return np.asarray(ends - INWARDS * moved)
