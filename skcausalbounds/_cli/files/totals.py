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


def _usual_most(column: Column) -> float:
    """The greatest of a column's common values, or infinity if it has no two."""
    common = column.repeats >= _COMMON * column.repeats.sum()
    return float(column.plain_numbers[common].max()) if common.sum() > 1 else np.inf


def subtotals(columns: list[Column], tally: Tally) -> Bools:
    """The rows with uncommonly large numbers, if they add up the rest, once or twice over."""
    numeric = [column for column in columns if column.is_numeric]
    values = np.array([c.by_row(c.plain_numbers) for c in numeric]).reshape(-1, len(tally.frame))
    ceilings = np.array([_usual_most(column) for column in numeric])
    beyond = values > ceilings[:, None]
    large = beyond.any(0)
    above, rest = (values @ (tally.repeats * part) for part in (large, ~large))

    def add_up(slack: float) -> Bools:
        agree = np.isclose(above, rest, slack) | np.isclose(above, 2 * rest, slack)
        return np.asarray(agree & (rest > _LEAST_SUM))

    # Every total outgrows its column. Those of short blocks may pass for data, and be miscounted.
    outgrown, is_discrete = beyond.any(1), np.isfinite(ceilings)
    are_few = tally.repeats @ large < tally.repeats.sum() / 4
    nearly = are_few and is_discrete.sum() > 2 and (add_up(0.2) & outgrown)[is_discrete].all()
    return large & ((add_up(1e-5) & (outgrown | ~is_discrete)).sum() > 1 or nearly)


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
