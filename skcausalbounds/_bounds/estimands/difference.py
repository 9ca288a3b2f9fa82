"""The average causal effect: a contrast of the arms' mean potential outcomes."""

from dataclasses import replace

from ..._typing import Bools, Floats
from ..effects import bound_effects
from ..problem import BoundsProblem
from .base import Estimand


class Difference(Estimand):
    """``sum over x of contrast[x] * E[Y_x]``, which the solver minimises directly.

    Each arm's own mean is such a sum too.
    """

    name = "difference"

    def bound(self, counts: Floats, problem: BoundsProblem) -> tuple[Floats, Bools]:
        found = bound_effects(counts, replace(problem, ace_only=True))
        return found.bounds[:, 0], found.converged
