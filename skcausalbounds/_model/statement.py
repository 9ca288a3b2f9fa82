"""The form in which a model states its constraints.

A programme is a list of blocks. Each block brings variables and numbers, and a function
that writes cvxpy constraints on them. That function runs once for each shape of problem, so
it must depend on shapes alone; everything else enters as a parameter.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np

from .._typing import Floats

if TYPE_CHECKING:
    from cvxpy import Constraint

    from .tensor import Tensor

Names: TypeAlias = "Mapping[str, Tensor]"
Constraints: TypeAlias = "list[Constraint]"
Repair: TypeAlias = Callable[[Callable[[str], Floats]], Floats | None]
State: TypeAlias = Callable[[Names], Constraints]


class Unknown(NamedTuple):
    """A variable. Its box must be finite, since bounds are proven over it."""

    axes: str
    lower: Floats
    upper: Floats


class Known(NamedTuple):
    """A cvxpy parameter with its value."""

    axes: str
    value: Floats


class Product(NamedTuple):
    """The constraint ``result = left * right`` between variables, broadcast by axis.

    ``only`` names the axes along which it holds at some places alone, with those places.
    """

    result: str
    left: str
    right: str
    only: tuple[tuple[str, tuple[int, ...]], ...] = ()


def fraction(axes: str, shape: tuple[int, ...]) -> Unknown:
    """A variable between zero and one."""
    return Unknown(axes, np.zeros(shape), np.ones(shape))


@dataclass(frozen=True)
class ConstraintBlock:
    """A group of constraints.

    Attributes
    ----------
    state : callable
        Writes the linear constraints, given every block's names. A coefficient or constant
        may involve one parameter entry at most.
    unknowns, knowns : dict
    products : tuple of Product
    lazy : bool
        The constraints are inequalities that rarely bind: add each once it is violated.
    """

    state: State
    unknowns: Mapping[str, Unknown] = field(default_factory=dict)
    knowns: Mapping[str, Known] = field(default_factory=dict)
    products: tuple[Product, ...] = ()
    lazy: bool = False

    @property
    def signature(self) -> Hashable:
        """Everything that compiling depends on."""
        unknowns = [(name, v.axes, v.lower.shape) for name, v in self.unknowns.items()]
        knowns = [(name, v.axes, v.value.shape) for name, v in self.knowns.items()]
        return self.state, self.lazy, *unknowns, *knowns

    def renamed(self, **new: str) -> ConstraintBlock:
        """The same constraints, on the variables that have the ``new`` names."""
        return replace(
            self,
            state=_renaming(self.state, tuple(new.items())),
            unknowns={new.get(name, name): own for name, own in self.unknowns.items()},
            products=tuple(
                Product(new.get(result, result), new.get(left, left), new.get(right, right), only)
                for result, left, right, only in self.products
            ),
        )


def _under(s: Names, state: State, names: tuple[tuple[str, str], ...]) -> Constraints:
    return state({**s, **{old: s[new] for old, new in names}})


@cache
def _renaming(state: State, names: tuple[tuple[str, str], ...]) -> State:
    return partial(_under, state=state, names=names)


@dataclass(frozen=True)
class Programme:
    """A set of latent tables.

    Attributes
    ----------
    blocks : tuple of ConstraintBlock
        The first declares ``share[zxyu]``. One that declares ``response`` promises that its
        sums over ``w``, if it has that axis, can be ``P(y | x, u)``.
    cell_mass : ndarray of shape (z, x, y)
        The latent table is ``cell_mass * share``, which keeps rare cells well scaled.
    arm_mass : ndarray of shape (x,)
        ``P(X=x)``. Where the table itself is unknown, only its sum over a population is used.
    coupling : {"none", "arm", "all"}
        Which cells move together, but for a floor on mass. It guides the search's choice of
        relaxation, and never bears on validity.
    repair : callable, optional
        Turns named values that meet the linear constraints into a ``share`` that meets the
        products too, or into None.
    resolution : float
        A point that misses the constraints by some amount may be that amount over this from any
        feasible ``share``.
    restricted : tuple of int
        The classes whose ``response`` is restricted even in an arm that lacks them.
    """

    blocks: tuple[ConstraintBlock, ...]
    cell_mass: Floats
    arm_mass: Floats
    coupling: str = "arm"
    repair: Repair | None = None
    resolution: float = 1.0
    restricted: tuple[int, ...] = ()

    @property
    def signature(self) -> Hashable:
        """Programmes with the same one differ only in their numbers."""
        return tuple(block.signature for block in self.blocks)

    @property
    def products(self) -> tuple[Product, ...]:
        return tuple(product for block in self.blocks for product in block.products)
