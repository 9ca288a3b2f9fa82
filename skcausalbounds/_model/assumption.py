"""What every further assumption provides, and how it applies to one table.

The subclasses are public and these methods are not, so their names begin with an underscore. The
defaults are always valid: an assumption that overrides none of them takes the general search.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from .._arguments import check_number
from .._typing import Floats
from .statement import ConstraintBlock, Constraints, Known, Names

if TYPE_CHECKING:
    from .model import Model


class Setting(NamedTuple):
    """What an assumption may need to know of the fit.

    Attributes
    ----------
    find_class : callable
        Gives the place of a class from its label, or from a default place if the label is None.
    contrast : ndarray of shape (x,)
    outcome_values : ndarray of shape (y,)
    """

    find_class: Callable[[Assumption, Any, int], int]
    contrast: Floats
    outcome_values: Floats


class Wording(NamedTuple):
    """The user's own names, for a sentence about an assumption.

    ``classes`` and ``arms`` are their levels, ``quantity`` is such as "P(relapse = 1)", and
    ``in_each`` is " in every stratum" where there are strata.
    """

    confounder: str
    proxy: str
    treatment: str
    classes: Sequence[Any]
    arms: Sequence[Any]
    quantity: str
    in_each: str

    def of_class(self, place: int) -> str:
        return f"{self.confounder} = {self.classes[place]}"


class Restriction(NamedTuple):
    """An assumption in a table's own terms: some quantity lies from ``low`` to ``high``.

    Attributes
    ----------
    level, reference : int
        The classes that it is about.
    by_level : ndarray, or None
        Any number that it needs for each arm, or for each level of the outcome.
    number : int
        The assumption's place in the user's list.
    """

    assumption: Assumption
    low: float
    high: float
    level: int = -1
    reference: int = 0
    by_level: Floats | None = None
    number: int = 0

    @property
    def span(self) -> str:
        """The range in words."""
        if self.high == math.inf:
            return f"at least {self.low:g}"
        return f"between {self.low:g} and {self.high:g}"


@dataclass(frozen=True, repr=False)
class Assumption(ABC):
    """Knowledge beside the proxy's accuracy."""

    #: The largest value that the restricted quantity can take.
    _most: ClassVar[float] = math.inf
    #: Whether its range has a lower end.
    _has_low: ClassVar[bool] = True
    #: Whether it restricts the cells' own ``P(W | U)``, which the programme must then keep.
    _is_about_error_rates: ClassVar[bool] = False
    #: Whether it is a property of each stratum given the arms' sizes, whatever those are.
    _holds_given_arms: ClassVar[bool] = False
    #: Whether its constraints read the arms' sizes, which a misclassified treatment hides.
    _needs_arm_sizes: ClassVar[bool] = True

    def __init_subclass__(cls) -> None:
        if cls.__module__.startswith(f"{__package__}.assumptions."):
            cls.__module__ = "skcausalbounds"  # so that no pickle names a private file

    def __repr__(self) -> str:
        given = [(field, getattr(self, field.name)) for field in fields(self)]
        words = [f"{v:g}" for field, v in given if not field.kw_only]
        words += [f"{field.name}={v!r}" for field, v in given if field.kw_only and v is not None]
        return f"{type(self).__name__}({', '.join(words)})"

    def _check_range(self, low: float, high: float) -> None:
        name = type(self).__name__
        check_number(f"{name}'s high", high, 0, self._most)
        check_number(f"{name}'s low", low, 0, min(self._most, 1e12))
        if low > high:
            raise ValueError(f"{name}({low:g}, {high:g}) is swapped. Give the lowest value first.")

    @abstractmethod
    def _restriction(self, setting: Setting) -> Restriction:
        """Check it against the fit, and put its labels as places."""

    @classmethod
    @abstractmethod
    def _blocks(
        cls, own: list[Restriction], cell_mass: Floats, arm_mass: Floats, model: Model
    ) -> list[ConstraintBlock]:
        """The constraints of all its ``own`` restrictions, in one stratum.

        ``cell_mass`` has shape (z, x, y), and ``arm_mass`` (2, x) has each arm's least and most.
        """

    @abstractmethod
    def _describe(self, restriction: Restriction, wording: Wording) -> str:
        """One sentence for a report."""

    @classmethod
    def _tightening(cls, cell_mass: Floats, model: Model) -> list[ConstraintBlock]:
        """Constraints that restrict nothing more, and tighten the relaxation for a known table."""
        return []

    @classmethod
    def _simplified(cls, model: Model) -> Model:
        """The same set of latent tables, without those of its restrictions that say nothing."""
        kept = [
            each
            for each in model.restrictions
            if not isinstance(each.assumption, cls)
            or each.low != 0
            or each.high < each.assumption._most
        ]
        return replace(model, restrictions=kept)

    def _classes_at_risk(self, restriction: Restriction) -> tuple[int, ...]:
        """The classes whose ``response``, which is ``P(y | x, u)``, its constraints use."""
        return ()

    def _degrees_of_freedom(self, shape: tuple[int, ...]) -> int:
        """How many of its constraints can bind at once, in a table of shape (z, x, y, w)."""
        return math.prod(shape)


def _on_masses(s: Names) -> Constraints:
    return [(s["mass_weight"] * s["share"]).sum("zxyu") >= s["mass_least"]]


class LinearAssumption(Assumption):
    """One that is linear in a class's mass in each arm. The two-class route can take it."""

    @abstractmethod
    def _rows(self, restriction: Restriction, arm_mass: Floats) -> tuple[Floats, Floats]:
        """Rows ``weights[..., k, x] * mass[x] >= least[k]``, for arms within (2, ..., x)."""

    @classmethod
    def _blocks(
        cls, own: list[Restriction], cell_mass: Floats, arm_mass: Floats, model: Model
    ) -> list[ConstraintBlock]:
        weights, least = [], []
        for each in own:
            by_arm, limits = linear_rows(each, arm_mass)
            of_class = np.eye(model.n_classes)[each.level]
            weights.append(np.einsum("kx,zxy,u->kzxyu", by_arm, cell_mass, of_class))
            least.append(limits)
        knowns = {
            "mass_weight": Known("kzxyu", np.concatenate(weights)),
            "mass_least": Known("k", np.concatenate(least)),
        }
        return [ConstraintBlock(_on_masses, {}, knowns)]

    def _degrees_of_freedom(self, shape: tuple[int, ...]) -> int:
        return 1


def linear_rows(restriction: Restriction, arm_mass: Floats) -> tuple[Floats, Floats]:
    """The rows of a `LinearAssumption`'s restriction."""
    assert isinstance(restriction.assumption, LinearAssumption)
    return restriction.assumption._rows(restriction, arm_mass)


def families(model: Model) -> dict[type[Assumption], list[Restriction]]:
    """The model's restrictions, by the class that states their constraints; linear ones first."""
    found: dict[type[Assumption], list[Restriction]] = {}
    for each in sorted(
        model.restrictions, key=lambda r: not isinstance(r.assumption, LinearAssumption)
    ):
        family = next(kind for kind in type(each.assumption).__mro__ if "_blocks" in vars(kind))
        found.setdefault(family, []).append(each)
    return found


def in_force(model: Model) -> Model:
    """The same set of latent tables, without the restrictions that a simpler model implies."""
    for family in families(model):
        model = family._simplified(model)
    return model
