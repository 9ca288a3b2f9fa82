"""Tell data from the further headers, notes and totals that people put among them.

They are known by their shape, in any language: their values occur nowhere else in columns that
have few.
"""

import warnings
from dataclasses import replace

import numpy as np

from ..._typing import Bools
from .header import Tally, tidy
from .source import Source
from .totals import subtotals
from .values import Column

_FEW_LEVELS = 20


def _odd_rows(columns: list[Column], tally: Tally) -> tuple[Bools, Bools]:
    """The rows whose values are one of a kind; and the rows that have words alone."""
    discrete = [
        c
        for c in columns
        if 0 < (c.repeats > 1).sum() <= _FEW_LEVELS
        and (c.repeats == 1).sum() <= max(5, c.repeats.sum() / 5)
    ]
    filled, unique, words = np.zeros((3, len(tally.frame)), int)
    for column in discrete:
        present = column.by_row([cell is not None for cell in column.cells])
        filled += present
        unique += present & column.by_row(column.repeats == 1)
        words += column.by_row(column.are_words)
    for column in columns:
        if column not in discrete and column.has_stray_words:  # such as a unit above measurements
            words += column.by_row(column.are_words & (column.repeats == 1))
    has_number = [column.by_row(column.are_numbers) for column in columns]
    assert tally.lines is not None
    is_last = tally.lines > tally.lines.max() - 3
    all_odd = (unique == filled) & ((unique > 1) | ((words > 0) & (filled < len(discrete))))
    return all_odd | (is_last & (unique > 1) & (unique >= filled - 1)), ~np.any(has_number, axis=0)


def without_extras(tally: Tally, columns: list[Column], source: Source) -> Tally:
    """Leave out further rows of the header, and refuse any other row that is not data."""
    if (lines := tally.lines) is None:
        return tally
    odd, are_words = _odd_rows(columns, tally)
    is_header = odd & are_words & (lines < lines[~odd].min(initial=lines.max()))
    # The text of a learner's covariate is the estimator's to judge. It does not make a row odd,
    # unless it is a word above all the data, such as a unit.
    if odd.any() and (learned := [c for c in columns if c.is_learned and not c.is_numeric]):
        odd &= _odd_rows([column for column in columns if column not in learned], tally)[0]
        is_header &= odd | ~np.any([c.by_row(c.are_figures) for c in learned], axis=0)
    if is_header.any():
        more = f", like {is_header.sum() - 1} more after it" * (int(is_header.sum()) > 1)
        warnings.warn(
            f"{source.place(lines[is_header].min())} describes the columns, and is left out as "
            f"part of the header{more}.",
            stacklevel=2,
        )
        kept = ~is_header
        return replace(
            tally,
            frame=tally.frame[kept].reset_index(drop=True),
            order=(kept.cumsum() - 1)[tally.order[kept[tally.order]]],
            lines=lines[kept],
        )
    if (odd := odd | subtotals(columns, tally)).any():
        row = int(np.flatnonzero(odd)[lines[odd].argmin()])
        kind = "a note or another table's header" if are_words[row] else "a row of totals"
        cells = ", ".join(tidy(cell).removesuffix(".0") for cell in tally.frame.iloc[row])
        raise ValueError(
            f"{source.place(lines[row])} looks like {kind}, and not like the data: it has "
            f"{cells[:60]!r}. Remove it; if those values mean missing, name them with --na-values."
        )
    return tally
