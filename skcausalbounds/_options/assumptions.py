"""What an analyst knows beside the proxy's accuracy. These four classes are public."""

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, fields
from typing import Any

from .._arguments import check_number


@dataclass(frozen=True, repr=False)
class Assumption:
    def __init_subclass__(cls) -> None:
        cls.__module__ = "skcausalbounds"  # so that no pickle names this file

    def __repr__(self) -> str:
        given = [(field, getattr(self, field.name)) for field in fields(self)]
        words = [f"{v:g}" for field, v in given if not field.kw_only]
        words += [f"{field.name}={v!r}" for field, v in given if field.kw_only and v is not None]
        return f"{type(self).__name__}({', '.join(words)})"


def _check_range(assumption: Any, most: float) -> None:
    name, low, high = type(assumption).__name__, assumption.low, assumption.high
    check_number(f"{name}'s high", high, 0, most)
    check_number(f"{name}'s low", low, 0, min(most, 1e12))
    if low > high:
        raise ValueError(f"{name}({low:g}, {high:g}) is swapped. Give the lowest value first.")


@dataclass(frozen=True, repr=False)
class Prevalence(Assumption):
    """A class's share of the whole population, over all strata, lies in a range.

    Parameters
    ----------
    low, high : float
        From 0 to 1.
    level : label, default=None
        The class. By default, the confounder's last level: the last column of the bounds.
    """

    low: float
    high: float
    _: KW_ONLY
    level: Any = None

    def __post_init__(self) -> None:
        _check_range(self, 1)


@dataclass(frozen=True, repr=False)
class OutcomeAssociation(Assumption):
    """In every arm and stratum, a class's risk over another's lies in a range.

    For an outcome that is not an event, it is the ratio of their means.

    Parameters
    ----------
    low, high : float
        From 0 to infinity. ``(1, inf)`` says only that the class does not protect.
    level, reference : label, default=None
        The two classes. By default, the confounder's last level and its first.
    """

    low: float
    high: float
    _: KW_ONLY
    level: Any = None
    reference: Any = None

    def __post_init__(self) -> None:
        _check_range(self, math.inf)


@dataclass(frozen=True, repr=False)
class TreatmentAssociation(Assumption):
    """In each stratum, a class's share of the treated over that of the controls lies in a range.

    The treated are the arms that the contrast weighs positively, and the controls negatively.

    Parameters
    ----------
    low, high : float
        From 0 to infinity.
    level : label, default=None
        The class. By default, the confounder's last level.
    """

    low: float
    high: float
    _: KW_ONLY
    level: Any = None

    def __post_init__(self) -> None:
        _check_range(self, math.inf)


@dataclass(frozen=True, repr=False)
class MaxDifferential(Assumption):
    """No entry of ``P(W | U)`` differs by more than an amount between two cells of a stratum.

    Parameters
    ----------
    amount : float
        From 0, the non-differential model, to 1, the differential one.
    """

    amount: float

    def __post_init__(self) -> None:
        check_number("MaxDifferential's amount", self.amount, 0, 1)


def check_assumptions(p: Mapping[str, Any]) -> tuple[Assumption, ...]:
    """The estimator's ``assumptions``: none, one or several."""
    given = () if p["assumptions"] is None else p["assumptions"]
    listed = tuple(given) if isinstance(given, list | tuple) else (given,)
    if not all(isinstance(item, Assumption) for item in listed):
        raise ValueError(
            "assumptions must be a list of Prevalence, OutcomeAssociation, TreatmentAssociation or "
            f"MaxDifferential objects; got {given!r}."
        )
    if listed and p["model"] == "relaxed":
        raise ValueError(
            "assumptions tie the cells together, which model='relaxed' cannot express. Use the "
            "default model, which is valid under the same assumptions, and tighter."
        )
    if p["confounder"] is not None and any(isinstance(item, MaxDifferential) for item in listed):
        raise ValueError(
            "MaxDifferential is not offered with confounder, whose validated rows give each cell "
            "its own accuracy. Leave it out."
        )
    return listed
