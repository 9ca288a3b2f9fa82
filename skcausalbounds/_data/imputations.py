"""Stacked imputations, as mice, SAS and Stata write them."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Ints
from .frames import as_amounts, check_names, column_names, take_columns
from .layout import Layout
from .levels import factorize, number, preview

_MOST = 1000


def _is_incomplete(first: pd.DataFrame, second: pd.DataFrame) -> bool:
    """Whether number 0 is the data before imputing, and not the first of imputations from 0.

    If nothing that is used was missing, it is a copy of the others.
    """
    lacks_more = first.isna().sum().sum() > second.isna().sum().sum()
    return bool(lacks_more or first.reset_index(drop=True).equals(second.reset_index(drop=True)))


def split_imputations(
    frame: Any, layout: Layout, named: list[Hashable]
) -> tuple[pd.DataFrame, dict[Any, Ints]]:
    """The columns in use, with those ``named``; and each imputation's rows, by its number."""
    name, present = layout.imputation, column_names(frame)
    subject = f"The imputation column {name!r}"
    roles = [
        (role, own)
        for role, own in layout.roles
        if own in present or role not in ("outcome", "follow_up")
    ]
    check_names(present, [*roles, ("imputation", name)])
    names = list(dict.fromkeys([*(own for _, own in roles), *(n for n in named if n in present)]))
    columns = take_columns(frame, [*names, name], layout.learned)
    if columns[name].isna().any():
        raise ValueError(f"{subject} has missing values. Give every row its imputation's number.")
    codes, levels, _ = factorize(columns.pop(name), subject, _MOST)
    used = pd.DataFrame({own: column.array for own, column in columns.items()})
    rows = {level: np.flatnonzero(codes == code) for code, level in enumerate(levels)}
    rows = {level: own for level, own in rows.items() if len(own)}
    count = np.ones(len(used))
    if layout.count is not None:
        count = np.nan_to_num(
            as_amounts(used[layout.count], f"The count column {layout.count!r}"), nan=1.0
        )
    sizes = {level: count[own].sum() for level, own in rows.items()}
    if sizes and not np.allclose(list(sizes.values()), max(sizes.values()), rtol=1e-9):
        small, large = min(sizes, key=sizes.__getitem__), max(sizes, key=sizes.__getitem__)
        raise ValueError(
            f"{subject} gives imputations of unequal size: number {small!r} has "
            f"{sizes[small]:,.10g} rows, and number {large!r} has {sizes[large]:,.10g}. Each must "
            "hold every row. In Stata, use mi convert flong."
        )
    for zero in [level for level in rows if number(level) == 0 and len(rows) > 1]:
        other = next(own for level, own in rows.items() if level != zero)
        if _is_incomplete(used.iloc[rows[zero]], used.iloc[other]):
            del rows[zero]
    if len(rows) < 2:
        raise ValueError(
            f"{subject} has only the imputation(s) {preview(list(rows))}, and pooling needs at "
            "least two. Stack them all, or leave imputation out."
        )
    return used, rows
