"""The columns by whose levels an effect is also reported."""

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._typing import Floats, Ints
from .layout import MAX_LEVELS
from .levels import factorize, find, number, preview

# Numbers with more distinct values than this are a measurement, unless they are a categorical.
_MOST_NUMBERS = 20


class Subgroup(NamedTuple):
    """One level of a column, and the observations that have it."""

    column: Hashable
    level: Any
    size: float


def subgroups_of(
    name: Hashable, column: pd.Series, count: Floats | None, amount: Floats | None
) -> list[Subgroup]:
    """A column's levels that have any weight. An ID or a measurement is refused."""
    subject = f"The subgroups column {name!r}"
    codes, levels, _ = factorize(column, subject, MAX_LEVELS)
    counted = np.ones(len(codes)) if count is None else count
    sizes = np.bincount(codes, counted if amount is None else counted * (amount > 0), len(levels))
    n_used, is_numeric = np.count_nonzero(sizes), None not in map(number, levels)
    is_measured = is_numeric and n_used > _MOST_NUMBERS and column.dtype != "category"
    if is_measured or (n_used > 10 and n_used > sizes.sum() / 2 >= 1):
        raise ValueError(
            f"{subject} has {n_used} values, such as {preview(levels, 4)}, so it looks like an ID "
            "or a continuous measurement. Bin it, or if its values are codes, make it a pandas "
            "categorical."
        )
    return [Subgroup(name, *pair) for pair in zip(levels, sizes.tolist(), strict=True) if pair[1]]


def columns_of(subgroups: list[Subgroup]) -> Ints:
    """The number of each subgroup's column."""
    names = list(dict.fromkeys(each.column for each in subgroups))
    return np.array([names.index(each.column) for each in subgroups])


def members_of(
    columns: Mapping[Hashable, pd.Series] | pd.DataFrame, subgroups: list[Subgroup]
) -> Ints:
    """The number of each row's subgroup (row, column). A row of no weight may get any."""
    found = []
    for name in dict.fromkeys(each.column for each in subgroups):
        own = [place for place, each in enumerate(subgroups) if each.column == name]
        codes, levels = pd.factorize(columns[name])
        known = [subgroups[place].level for place in own]
        found.append(np.array([own[find(level, known) or 0] for level in levels.tolist()])[codes])
    return np.column_stack(found)
