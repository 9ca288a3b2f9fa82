"""A file as a frame of counts, or as a matrix."""

import warnings
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._data import numerals
from ..._data.codes import unknown_codes
from ..._data.frames import as_amounts
from ..._data.labels import free_name
from ..._data.levels import find, preview
from ..._results.reading import odd_codes
from ..._typing import Ints
from . import binary, decimals, r_data, sheets, statistical, text
from .header import Tally, Wanted, folded, tidy
from .roles import typed
from .rows import without_extras
from .source import Reading, Source, opened
from .totals import check_margins
from .values import Column


@dataclass
class Data:
    """A file's distinct rows, under the column names that the user typed.

    ``codes`` has the stored values of the columns that show value labels in their place, and
    ``first_missing`` the line or row where a column first lacks a value. ``order`` is as in
    `Tally`, and ``each_count`` is any count column as the file has it.
    """

    frame: pd.DataFrame
    count: str
    codes: dict[str, pd.Series]
    first_missing: dict[Hashable, str]
    order: Ints
    each_count: pd.Series | None

    def rows(self) -> pd.DataFrame:
        """The file's own rows in their order, as a program that read it would have them."""
        frame = self.frame.drop(columns=self.count)
        frame = frame if self.each_count is None else frame.assign(**{self.count: self.each_count})
        return frame.take(self.order).reset_index(drop=True)

    def _position(self, column: str, word: Any) -> int | None:
        for values in (self.frame[column], self.codes.get(column, self.frame[column])):
            first = values.dropna().drop_duplicates()
            levels = first.tolist()
            position = find(tidy(word), levels)
            if position is None:
                position = find(folded(word), [folded(level) for level in levels])
            if position is not None:
                return int(first.index[position])
        return None

    def has_level(self, column: str, word: Any) -> bool:
        """Whether a word names one of a column's levels, by label or by code."""
        return self._position(column, word) is not None

    def level(self, column: str, word: Any, flag: str) -> Any:
        """The level that a word names."""
        if (row := self._position(column, word)) is None:
            levels = self.frame[column].dropna().drop_duplicates().sort_values().tolist()
            raise ValueError(
                f"{flag} names {word!r}, which is not a level of {column!r}. Use one of "
                f"{preview(levels)}."
            )
        return self.frame[column].iloc[[row]].tolist()[0]

    def unknown_codes(self, column: pd.Series) -> list[Any]:
        """A column's values that look like codes for "unknown"."""
        counts = self.frame[self.count].groupby(column, observed=True).sum()
        return unknown_codes(dict(zip(counts.index.tolist(), counts.tolist(), strict=True)))

    def labelled_codes(self) -> Iterator[Warning]:
        """Labels that hide a code for "unknown", unless the fit will see as much in the labels."""
        for name, stored in self.codes.items():
            codes, labels = self.unknown_codes(stored), self.frame[name]
            if codes and not self.unknown_codes(labels):
                yield odd_codes(name, labels[stored.isin(codes)].unique().tolist())

    def use_codes(self, column: str) -> None:
        """Go back to the stored numbers of a labelled scale with more than two points."""
        if column in self.codes and self.frame[column].nunique() > 2:
            self.frame[column] = self.codes.pop(column)


def _tally(source: Source, wanted: Wanted, reading: Reading, verbose: bool) -> Tally:
    if source.kind == "text":
        return text.read_text(source, wanted, reading, verbose)
    if source.kind == "excel":
        return sheets.read_workbook(source, wanted, reading)
    if source.kind in ("parquet", "feather"):
        return binary.read_arrow(source, wanted)
    if source.kind in ("rds", "rda"):
        return r_data.read_r(source, wanted, reading)
    return statistical.read_statistical(source, wanted, reading)


def _columns(
    tally: Tally, wanted: Wanted, reading: Reading, source: Source
) -> tuple[Tally, list[Column]]:
    """The rows that are data, and their columns."""
    if tally.frame.empty:
        raise ValueError(f"{source.name} has a header, but no rows.")
    columns = [Column(name, tally, wanted, reading) for name in tally.frame]
    kept = without_extras(tally, [c for c in columns if c.name not in wanted.amounts], source)
    if kept is not tally:
        return _columns(kept, wanted, reading, source)
    for note in tally.notes:
        warnings.warn(note, stacklevel=2)
    for column in columns:
        column.settle()
    return tally, columns


def _decimal_mark(
    columns: list[Column], tally: Tally, wanted: Wanted, count: str | None, source: Source
) -> str | None:
    def may_group(column: Column) -> bool:
        """A point may separate thousands in counts, and where semicolons separate the fields."""
        return (
            tally.delimiter == ";"
            or column.name == count
            or decimals.suggests_thousands(column.cells, column.name in wanted.amounts)
        )

    texts = ((column.number_texts, may_group(column)) for column in columns if column.is_numeric)
    return decimals.decimal_mark(texts, source.name)


def _first_missing(frame: pd.DataFrame, lines: Ints, source: Source) -> dict[Hashable, str]:
    lacking = frame.isna().items()
    return {
        name: source.place(lines[rows.to_numpy()].min()) for name, rows in lacking if rows.any()
    }


def read_data(
    name: str, wanted: Wanted, reading: Reading, count: str | None = None, verbose: bool = False
) -> Data:
    """Read the wanted columns. ``count`` need be in the file only if it is required."""
    wanted = wanted._replace(
        optional=[*wanted.optional, *filter(None, [count])], amounts=[*wanted.amounts, count]
    )
    with opened(name) as source:
        tally, raw = _columns(_tally(source, wanted, reading, verbose), wanted, reading, source)
    mark = reading.decimal or _decimal_mark(raw, tally, wanted, count, source)
    columns = {column.name: typed(column, tally, wanted, mark, source) for column in raw}
    frame = pd.DataFrame({name: values for name, (values, _) in columns.items()})
    codes = {name: stored for name, (_, stored) in columns.items() if stored is not None}
    first_missing = {} if tally.lines is None else _first_missing(frame, tally.lines, source)
    amounts = [name for name in frame if name in wanted.amounts]
    for amount in amounts:
        if count == amount:
            frame[count] = as_amounts(frame[count], f"The count column {count!r}")
        if frame[amount].dtype.kind in "if":
            each = frame[amount].to_numpy(float, na_value=0.0)
            check_margins(frame.drop(columns=amounts), each, tally, source)
    each_count = frame.get(count)
    if count in frame:
        frame = frame.assign(**{str(count): frame[count] * tally.repeats})
    else:
        count = free_name("rows", list(frame))
        frame = frame.assign(**{count: tally.repeats})
    return Data(frame, str(count), codes, first_missing, tally.order, each_count)


def _n_labels(header: list[str], rows: list[list[str]], proxy: str) -> int:
    """The columns up to the proxy's, which has its name or none. Any before it are groups."""
    for place, name in enumerate(header[:-1]):
        if folded(name) in ("", folded(proxy)):
            return place + 1
    return int(not all(numerals.is_number(row[0]) for row in rows))


def read_matrix(name: str, proxy: str, reading: Reading) -> Any:
    """Bounds as bare numbers, or with a header row, and columns for any groups and the proxy."""
    with opened(name) as source:
        if source.kind == "excel":
            found = sheets.read_sheets(source).values()
            cells = next((sheet.cells for sheet in found if sheet.cells), [])
            if not cells:
                raise ValueError(
                    f"{source.name} has nothing on its visible sheets. Put the bounds on the first."
                )
        elif source.kind == "text":
            cells = text.read_text_grid(source, reading)
        else:
            raise ValueError(f"{source.name} must be CSV or Excel to serve as a matrix of bounds.")
    rows = [
        [tidy(cell).removesuffix(".0") if isinstance(cell, float) else tidy(cell) for cell in row]
        for row in cells
        if any(map(tidy, row))
    ]
    header = None if not rows or all(map(numerals.is_number, rows[0])) else rows.pop(0)
    n_labels = 0 if header is None else _n_labels(header, rows, proxy)
    entries = [row[n_labels:] for row in rows]
    texts = [cell for row in entries for cell in row]
    if bad := [cell for cell in texts if not numerals.is_number(cell)]:
        raise ValueError(
            f"{source.name} has {bad[0]!r} where a probability belongs. Write numbers from 0 to 1."
        )
    # No probability has a thousands separator, so any comma is a decimal comma.
    mark = "," if any("," in cell for cell in texts) else "."
    matrix = np.array(
        [[numerals.parse(cell, mark) for cell in row] for row in entries], dtype=float
    )
    if header is None or not n_labels:
        return matrix
    labels = pd.DataFrame([row[:n_labels] for row in rows], columns=header[:n_labels])
    groups = labels.mask(labels == "").ffill()  # a group may be named only in its first row
    index = pd.MultiIndex.from_frame(groups) if n_labels > 1 else labels.iloc[:, 0].tolist()
    return pd.DataFrame(matrix, index, header[n_labels:])
