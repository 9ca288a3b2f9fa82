"""Tally the rows below a header, and tell data from what people put among them.

Further headers, notes and totals are known by their shape, in any language: their values occur
nowhere else in columns that have few, or they add up the other rows.
"""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace
from operator import itemgetter
from typing import Any

import numpy as np
import pandas as pd

from ..._typing import Bools
from .header import Tally, Wanted, folded, locate, tidy
from .source import Source
from .values import Column

_FEW_LEVELS, _COMMON = 20, 0.1


def _is_note(row: Sequence[Any], follows_gap: bool) -> bool:
    filled = [text for cell in row if (text := tidy(cell))]
    return (
        len(filled) == 1 and (follows_gap or " " in filled[0]) and any(map(str.isalpha, filled[0]))
    )


def tally_rows(
    header: Sequence[Any], rows: Iterable[tuple[int, Sequence[Any]]], wanted: Wanted, source: Source
) -> Tally:
    """Tally numbered rows that are as long as the header.

    Empty rows are left out, as are notes around the data, and a header that is repeated with no
    gap.
    """
    places = locate(header, wanted, source.name)
    pick = itemgetter(*places.values())
    names = [folded(cell) for cell in pick(header)]
    counts, lines, notes = dict[Any, int](), dict[Any, int](), list[tuple[int, Any]]()
    last_data = last_filled = -1
    for line, row in rows:
        if (key := pick(row)) in counts:
            counts[key] += 1
        elif (first := folded(key[0]) if isinstance(key[0], str) else None) == names[0] and list(
            map(folded, key)
        ) == names:
            if 0 <= last_data < line - 1:
                raise ValueError(
                    f"{source.place(line)} starts a second table, with the header again. Put each "
                    "table in a file or a sheet of its own, or remove the gap to pool them."
                )
        elif first != "" or any(map(tidy, key)):
            counts[key], lines[key] = 1, line
        else:
            if any(map(tidy, row)):
                notes.append((line, _is_note(row, last_filled < line - 1 or last_data < 0)))
                last_filled = line
            continue
        last_data = last_filled = line
    first_data = next(iter(lines.values()), 0)
    around = [line for line, is_note in notes if is_note and not first_data < line < last_data]
    if around:
        warnings.warn(
            f"{source.place(around[0])} is a note beside the data, and is left out.", stacklevel=2
        )
    if len(notes) > len(around):  # rows that lack all the wanted values
        blank = ("",) * len(places)
        counts[blank], lines[blank] = len(notes) - len(around), notes[0][0]
    frame = pd.DataFrame(list(counts), columns=list(places), dtype=object)
    return Tally(frame, np.fromiter(counts.values(), float), np.fromiter(lines.values(), int))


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
    has_number = [column.by_row(column.are_numbers) for column in columns]
    assert tally.lines is not None
    is_last = tally.lines > tally.lines.max() - 3
    all_odd = (unique == filled) & ((unique > 1) | ((words > 0) & (filled < len(discrete))))
    return all_odd | (is_last & (unique > 1) & (unique >= filled - 1)), ~np.any(has_number, axis=0)


def _subtotals(columns: list[Column], tally: Tally) -> Bools:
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
    adds_up = (rest > _FEW_LEVELS) & (np.isclose(above, rest) | np.isclose(above, 2 * rest))
    return large & (adds_up.sum() > 1)


def without_extras(tally: Tally, columns: list[Column], source: Source) -> Tally:
    """Leave out further rows of the header, and refuse any other row that is not data."""
    if (lines := tally.lines) is None:
        return tally
    odd, are_words = _odd_rows(columns, tally)
    is_header = odd & are_words & (lines < lines[~odd].min(initial=lines.max()))
    if is_header.any():
        warnings.warn(
            f"{source.place(lines[is_header].min())} and {is_header.sum() - 1} more after it "
            "describe the columns, and are left out as part of the header.",
            stacklevel=2,
        )
        kept = ~is_header
        return replace(
            tally,
            frame=tally.frame[kept].reset_index(drop=True),
            repeats=tally.repeats[kept],
            lines=lines[kept],
        )
    if (odd := odd | _subtotals(columns, tally)).any():
        row = int(np.flatnonzero(odd)[lines[odd].argmin()])
        kind = "a note or another table's header" if are_words[row] else "a row of totals"
        cells = ", ".join(tidy(cell).removesuffix(".0") for cell in tally.frame.iloc[row])
        raise ValueError(
            f"{source.place(lines[row])} looks like {kind}, and not like the data: it has "
            f"{cells[:60]!r}. Remove it; if those values mean missing, name them with --na-values."
        )
    return tally


def check_margins(frame: pd.DataFrame, count: str, source: Source) -> None:
    """Refuse a table of counts in which one level of a column adds up its others."""
    names = [name for name in frame if name != count]
    for name in names:
        totals = frame.groupby(name, observed=True, dropna=False)[count].sum()
        if len(totals) < 3 or not np.isclose(2 * totals.max(), totals.sum()):
            continue
        is_total = frame[name].isin([level := totals.idxmax()])
        signed = frame[count].where(is_total, -frame[count])
        others = [frame[other] for other in names if other != name]
        left_over = signed.groupby(others, observed=True, dropna=False).sum().abs()
        if not (left_over > 1e-9).any():
            raise ValueError(
                f"In {source.name}, each row where {name!r} is {level!r} is a row of totals: it "
                "adds up the other levels. Remove those rows."
            )
