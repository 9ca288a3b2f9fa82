"""Rows that add up other rows. They are known by the arithmetic, in any language."""

import numpy as np
import pandas as pd

from ..._typing import Bools, Floats
from .header import Tally
from .source import Source
from .values import Column

# Sums below this agree too often by chance.
_LEAST_SUM = 20
_COMMON = 0.1


def subtotals(columns: list[Column], tally: Tally) -> Bools:
    """The rows with uncommonly large numbers, if they add up the rest, once or twice over."""
    values = np.array(
        [c.by_row(c.plain_numbers) for c in columns if c.is_numeric] or [0 * tally.repeats]
    )
    large = np.zeros(len(tally.frame), bool)
    for column in columns:
        if (
            column.is_numeric
            and (common := column.repeats >= _COMMON * column.repeats.sum()).sum() > 1
        ):
            large |= column.by_row(column.plain_numbers > column.plain_numbers[common].max())
    above, rest = (values @ (tally.repeats * part) for part in (large, ~large))
    adds_up = (rest > _LEAST_SUM) & (np.isclose(above, rest) | np.isclose(above, 2 * rest))
    return large & (adds_up.sum() > 1)


def _add_up(parts: pd.Series, wholes: pd.Series) -> bool:
    """Whether sums agree with their totals in every cell, but for rounding to whole numbers."""
    errors, grand = parts.sub(wholes, fill_value=0).abs(), wholes.sum()
    rounding = 0.01 * grand if grand > _LEAST_SUM else 0.0
    return bool(grand > 0 and errors.max() <= 1 and errors.sum() <= rounding + 1e-9)


def check_margins(labels: pd.DataFrame, each: Floats, tally: Tally, source: Source) -> None:
    """Refuse a table whose counts, ``each`` on a row, include their own margins."""
    amounts = pd.Series(each * tally.repeats)

    def by(values: pd.Series, names: list[str]) -> "pd.api.typing.SeriesGroupBy":
        return values.groupby([labels[name] for name in names], observed=True, dropna=False)

    for name in labels:
        totals = by(amounts, [name]).sum()
        if len(totals) < 3 or not np.isclose(2 * totals.max(), totals.sum(), 0.01):
            continue
        is_total = labels[name].isin([level := totals.idxmax()])
        others = [other for other in labels if other != name]
        if _add_up(*(by(amounts * rows, others).sum() for rows in (~is_total, is_total))):
            raise ValueError(
                f"In {source.name}, each row where {name!r} is {level!r} is a row of totals: it "
                "adds up the other levels. Remove those rows."
            )
    # The margin may be that of a column which is not in use.
    sums, n_rows = (by(pd.Series(v), list(labels)).sum() for v in (amounts, tally.repeats))
    largest = by(pd.Series(each), list(labels)).max()
    is_telling = len(sums) >= 4 and n_rows.min() >= 3 and largest.sum() > _LEAST_SUM
    if is_telling and _add_up(sums - largest, largest):
        row = source.name if tally.lines is None else source.place(tally.lines[each.argmax()])
        raise ValueError(
            f"{row} counts some rows twice: for each mix of {', '.join(labels)}, one is a row of "
            "totals that adds up the rest. Remove those rows."
        )
