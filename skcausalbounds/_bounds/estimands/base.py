"""What every measure of an effect provides."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._arrays import divide, largest, smallest
from ..._typing import Bools, Floats
from ..problem import INWARDS, BoundsProblem

# A replicate's ratio is found to this share of its standard error.
_SHARE_OF_ERROR = 0.1


class Estimand(ABC):
    """A function of the arms' mean potential outcomes, under its ``name`` in words."""

    name: str

    @property
    def key(self) -> str:
        """Its name in the estimator's methods, the command line and the JSON report."""
        return self.name.replace(" ", "_")

    @abstractmethod
    def bound(self, counts: Floats, problem: BoundsProblem) -> tuple[Floats, Bools]:
        """Its proven ends (sample, 2), and whether each sample's search converged.

        The counts have shape (sample, stratum, z, x, y, w), and must be compatible with the model.
        """


class Ratio(Estimand):
    """A comparison of the treated arm's risk A with the control arm's risk B.

    Its upper end is the inverse of the lower end with the arms swapped. So arrays have an axis for
    the *side*: first for the least ratio of A to B, and then for that of B to A.
    """

    #: A replicate's search meets a smaller ``delta`` than this only if its spread calls for it.
    coarsest = 1e-4

    @abstractmethod
    def bound(
        self, counts: Floats, problem: BoundsProblem, known: Floats | None = None
    ) -> tuple[Floats, Bools]:
        """Here ``delta`` is relative. ``known`` is as in `Risks.ranges`."""

    def for_replicates(self, problem: BoundsProblem, risks: Floats) -> BoundsProblem:
        """The problem to put to bootstrap replicates whose risks have limits (replicate, 2, 2).

        Their spread sets the precision that each one needs.
        """
        error = smallest(largest(divide(risks.std(0), risks.mean(0)), "xe->x"), "x->")
        precision = min(_SHARE_OF_ERROR * float(error), self.coarsest)
        return replace(problem, delta=max(problem.delta, precision))

    @abstractmethod
    def room(self, risks: Floats) -> Floats:
        """How far each risk is from one that makes the ratio degenerate."""

    @abstractmethod
    def quotient(self, risks: Floats) -> Floats:
        """The numerator and the denominator (..., 2). Each is linear in either of the risks."""

    def ends(self, quotients: Floats) -> Floats:
        """Its two ends, from each side's least `quotient` (side, 2)."""
        with np.errstate(divide="ignore", invalid="ignore"):
            lowest = quotients[:, 0] / quotients[:, 1]
            # Where just one side is 0 / 0, the ratio is defined, and that side says nothing.
            lowest = lowest if np.isnan(lowest).all() else np.nan_to_num(lowest, posinf=np.inf)
            return np.sort(lowest**INWARDS)

    def slopes(self, risks: Floats) -> Floats:
        """Those of the `quotient` in each risk, as (..., part, risk)."""
        return np.stack(
            [self.quotient(risks + step) - self.quotient(risks) for step in np.eye(2)], -1
        )

    def tangent(self, risks: Floats) -> Floats:
        """The gradient (..., 2) of its logarithm in two risks, scaled to a largest entry of one."""
        found = np.einsum("...p,...pr->...r", INWARDS / self.quotient(risks), self.slopes(risks))
        return np.asarray(found / np.abs(found).max(-1, keepdims=True))

    def reach(self, risks: Floats, moves: Floats) -> Callable[[Floats], Floats]:
        """How far each side's `quotient`, under any weights, falls as the risks move outwards.

        The slopes are taken halfway, since the odds' can both vanish at the start.
        """
        falls = self.slopes(risks - INWARDS * moves / 2) * moves[:, None]
        return lambda weights: np.hypot(*np.einsum("sp,spr->rs", weights, falls))

    def fall(self, risks: Floats, room: Floats, most: float) -> Floats:
        """The factor by which each side's ratio falls as its difference does by ``room``.

        A share of one arm goes to its extreme, of zero or ``most``. The share is the least that
        does that in either arm, and the arm is the one that moves the ratio more.
        """
        moves = np.array([0.0, most]) - risks
        with np.errstate(all="ignore"):
            moves *= (room / np.abs(moves).max(1))[:, None]
            moved = (risks + moves * np.eye(2)[:, None]).clip(0, most)
            change = self.quotient(moved) / self.quotient(risks)
            logs = np.fmax.reduce(np.abs(np.log(change[..., 0] / change[..., 1])))
            return np.asarray(np.exp(-np.sign(room) * logs))

    def unconverged(self, where: str, delta: float) -> str | None:
        """What to say of a search that left a gap, unless it is the usual warning."""
        return None
