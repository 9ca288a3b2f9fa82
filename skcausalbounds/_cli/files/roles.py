"""Give each column the type that its role needs."""

import warnings
from typing import Any

import pandas as pd

from ..._data.levels import natural_order, preview
from ..._exceptions import DirectionWarning
from . import decimals, times
from .header import Tally, Wanted
from .source import Source
from .values import Column


def _is_reversed(column: Column, wanted: Wanted, mark: str) -> bool:
    """Whether somebody put the higher of a plain factor's two numbers first, as its reference.

    The order of text, in which 10 comes before 2, is nobody's choice. And 1 and 0, like yes and
    no, keep their own direction.
    """
    present = set(column.cells)
    levels = [code for code, label in column.labels.items() if code == label and code in present]
    if (
        len(levels) != 2
        or len(present - {None}) != 2
        or not column.is_numeric
        or column.name in wanted.labels
    ):
        return False
    first, last = (column.number(level, mark) for level in levels)
    if first < last or (first, last) == (1, 0) or str(levels[0]) < str(levels[1]):
        return False
    warnings.warn(
        f"The factor {column.name!r} has the level {first} before {last}, so {first} is taken as "
        "the reference. If that is wrong, use --contrast, --event or --positive.",
        DirectionWarning,
        stacklevel=2,
    )
    return True


def _labels(column: Column, is_ordered: bool, mark: str) -> dict[Any, Any]:
    """The labels that say more than the column's values do. A factor's are its own levels."""
    labels = column.labels
    if not labels or any(code != label for code, label in labels.items()):
        return labels
    present = set(column.cells) - {None}
    if column.is_numeric:
        numbers = [column.number(code, mark) for code in labels if code in present]
        # Digits in their own order can serve as plain numbers, in any role.
        is_kept = is_ordered and (numbers != sorted(numbers) or not column.number_texts)
        return dict(zip(numbers, numbers, strict=True)) if is_kept else {}
    are_codes = all(str(cell).isdecimal() for cell in present)
    return labels if is_ordered or are_codes or not column.is_learned else {}


def _with_labels(
    stored: pd.Series, labels: dict[Any, Any], ordered: bool, column: Column
) -> pd.Series | None:
    """A column's value labels as levels, in the order of their codes; None if they cannot serve."""
    present = set(stored.dropna())
    used = {code: label for code, label in labels.items() if code in present}
    is_whole = len(used) == len(present)
    if not is_whole or len(set(used.values()) - {None}) < len(used):
        if used:
            warnings.warn(
                f"Column {column.name!r} keeps its stored values, since only some have labels of "
                f"their own: {preview(list(used.items()))}. If one means missing, use --na-values.",
                stacklevel=2,
            )
        if not (is_whole and column.is_learned):
            return None
        used = {code: code for code in used}
    levels = list(used.values())
    # Codes 0 and 1 give a direction. Others, such as 1 for yes and 2 for no, need not.
    ordered |= set(used) == {0, 1} and natural_order(levels) is None and not column.is_learned
    places = {code: place for place, code in enumerate(used)}
    codes = [places.get(code, -1) for code in stored.astype(object)]
    return pd.Series(pd.Categorical.from_codes(codes, levels, ordered))


def _follow_up(column: Column, found: pd.Series | None) -> pd.Series | None:
    """Durations in days; None for any other column but dates, which are refused."""
    if found is not None and found.dtype.kind == "m":
        return found / pd.Timedelta(days=1).as_unit("us")
    texts = (cell for cell in column.cells if isinstance(cell, str) and not column.is_numeric)
    if found is not None or any(map(times.spells_date, texts)):
        raise ValueError(
            f"The --follow-up column {column.name!r} holds dates, and it must say how long each "
            "row was followed. Subtract the date on which follow-up began, and name that column."
        )
    return None


def typed(
    column: Column, tally: Tally, wanted: Wanted, mark: str | None, source: Source
) -> tuple[pd.Series, pd.Series | None]:
    """A column for the estimator, and its stored values if it shows labels in their place.

    ``mark`` is the file's decimal mark, if that is known.
    """
    found = column.as_times()
    if column.name == wanted.follow_up:
        found = _follow_up(column, found)
    is_ordered = column.name in tally.ordered or _is_reversed(column, wanted, mark or ".")
    labels = _labels(column, is_ordered, mark or ".")
    if column.is_learned and not (column.is_numeric or labels) and found is None:
        cells = decimals.with_points(column.cells, mark, tally.delimiter, source.name)
        return column.as_levels(cells).astype(object), None
    if found is not None and not labels:
        return found, None
    stored = column.as_numbers(mark or ".") if column.is_numeric else column.as_levels()
    labelled = _with_labels(stored, labels, is_ordered, column) if labels else None
    values = next(each for each in (found, labelled, stored) if each is not None)
    if column.name in wanted.categorical:
        values = values.astype("category").cat.as_unordered()
    elif column.is_learned and values is stored and not column.is_numeric:
        values = values.astype(object)
    return values, stored if labelled is not None and found is None else None
