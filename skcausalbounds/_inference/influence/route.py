"""What a way of differentiating the bounds provides."""

from abc import ABC, abstractmethod
from typing import NamedTuple, Protocol

from ..._bounds.problem import BoundsProblem
from ..._model.objective import Objective
from ..._typing import Bools, Floats, Ints
from .coupling import Coupling
from .function import Observations


class Influence(Protocol):
    """The influence functions of some objectives."""

    def values(self, tables: Floats, near: Ints, seen: Observations, combine: Floats) -> Floats:
        """Sums (row, k) over objectives and arms, weighted by ``combine`` (objective, x, k).

        Each row has its own table, and the number of the representative that is ``near`` it.
        """


class Points(NamedTuple):
    """Latent tables (table, objective, x, y, u), and each objective's value at them.

    ``price`` (objective, u) has the multipliers of any restrictions that bind the tables' mean. The
    values include it.
    """

    latent: Floats
    values: Floats
    price: Floats | None = None


class Route(ABC):
    """Tables (table, x, y, w) that were moved into the model, with their local search.

    Attributes
    ----------
    problem : BoundsProblem
        For one table alone, and so without the restrictions that bind only their mean.
    start : ndarray of shape (table, x, y, u)
        Latent tables for a search that finds none in time.
    deadline : float
        That of all its proven searches together.
    coupling : Coupling or None
        Any restrictions that bind the tables' mean.
    dropped_shared : bool
        Whether those were found impossible.
    shift : ndarray of shape (table,)
        The furthest that a proxy level's share of a cell had to move.
    fits : bool ndarray of shape (table,)
        False where no split meets the constraints. Nothing is then assumed of that table.
    distance : ndarray of shape (table, x, y, w), or None
        The influence function of each table's distance from the model, which is zero inside it.
    """

    tables: Floats
    problem: BoundsProblem
    start: Floats
    deadline: float
    coupling: Coupling | None = None
    dropped_shared = False
    shift: Floats
    fits: Bools
    distance: Floats | None = None

    @abstractmethod
    def descend(self, objectives: Objective, optima: Floats, sources: Ints) -> Points:
        """Search locally, from the ``optima`` of each table's ``sources`` (table, start)."""

    @abstractmethod
    def influence(
        self, objectives: Objective, optima: Floats, most: Floats, n_observations: float
    ) -> Influence:
        """At latent tables (table, objective, x, y, u). ``most`` is `largest_weight`."""
