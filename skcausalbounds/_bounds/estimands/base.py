"""What every measure of an effect provides."""

from abc import ABC, abstractmethod

from ..._typing import Bools, Floats
from ..problem import BoundsProblem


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

    @abstractmethod
    def bound(
        self, counts: Floats, problem: BoundsProblem, known: Floats | None = None
    ) -> tuple[Floats, Bools]:
        """Here ``delta`` is relative. ``known`` is as in `Risks.ranges`."""

    @abstractmethod
    def for_replicates(self, problem: BoundsProblem, risks: Floats) -> tuple[BoundsProblem, Floats]:
        """The problem to put to bootstrap replicates whose risks have limits (replicate, 2, 2).

        The second value is how far each limit is from a risk that makes the ratio degenerate.
        """

    @abstractmethod
    def shift(
        self, ratios: Floats, risks: Floats, added: Floats, weights: Floats, most: float
    ) -> Floats:
        """Replicates (replicate, 2), after each arm gains the share ``added`` at its worst outcome.

        An observation has the ``weights`` (2,) at the outcome's least value and at its ``most``.
        """

    @abstractmethod
    def scale(self, risks: Floats) -> Floats:
        """The inverse of the slope of the ratio's logarithm in each risk."""

    @abstractmethod
    def as_quotient(
        self, risks: Floats, covariances: Floats, unseen: Floats, are_one: Bools
    ) -> tuple[Floats, Floats, Floats]:
        """Each side's numerator and denominator, with their covariances and unseen parts.

        The arguments are those of the two risks, and ``are_one`` marks any that must be one.
        """

    def unconverged(self, where: str, delta: float) -> str | None:
        """What to say of a search that left a gap, unless it is the usual warning."""
        return None
