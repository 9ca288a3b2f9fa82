"""Checks of a single argument: a number in a range, or a list of column names."""

import math
from collections.abc import Hashable
from numbers import Integral, Real
from typing import Any

import pandas as pd


def check_number(
    name: str, value: Any, low: float, high: float, *, whole: bool = False, strict: bool = False
) -> None:
    """Require a number from ``low`` to ``high``, the ends left out if ``strict``."""
    valid = isinstance(value, Integral if whole else Real) and not isinstance(value, bool)
    if valid and (low < value < high if strict else low <= value <= high):
        return
    if high == math.inf:
        span = f"above {low:,.10g}" if strict else f"of at least {low:,.10g}"
    else:
        span = f"{'strictly between' if strict else 'between'} {low:,.10g} and {high:,.10g}"
    kind = "whole number" if whole else "number"
    raise ValueError(f"{name} must be a {kind} {span}; got {value!r}.")


def check_level(value: Any) -> None:
    """Require a confidence level."""
    check_number("confidence_level", value, 0, 1, strict=True)


def column_list(names: Any, argument: str) -> tuple[Hashable, ...]:
    """None, one column name or several, as a tuple."""
    if names is None:
        return ()
    listed = tuple(names) if pd.api.types.is_list_like(names) else (names,)
    if isinstance(names, pd.DataFrame) or not all(isinstance(name, Hashable) for name in listed):
        raise ValueError(
            f"{argument} must be a column name or a list of them; got a {type(names).__name__}."
        )
    return listed


def as_list(given: Any) -> list[Any]:
    """None, one object or several."""
    return list(given) if isinstance(given, list | tuple) else [] if given is None else [given]
