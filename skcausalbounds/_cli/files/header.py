"""Find the wanted columns."""

import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._data.levels import preview
from ..._typing import Floats, Ints
from .source import Source
from .times import Clock

#: The header must be among this many first rows.
MAX_PREAMBLE = 200
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\x1a"))


class Wanted(NamedTuple):
    """Column names as the user typed them.

    ``amounts`` are counts and weights. ``labels`` are columns whose values only tell rows apart,
    ``learned`` those that the estimator reads by their meaning, and ``categorical`` those of them
    whose values are codes. ``follow_up`` is a length of time.
    """

    required: Sequence[str]
    optional: Sequence[str] = ()
    amounts: Sequence[str | None] = ()
    labels: Sequence[str | None] = ()
    learned: Sequence[str] = ()
    categorical: Sequence[str] = ()
    follow_up: str | None = None

    def takes_times(self, name: str) -> bool:
        """Whether a column's dates and durations are quantities, and not labels."""
        return name == self.follow_up or (name in self.learned and name not in self.categorical)


@dataclass
class Tally:
    """Distinct raw rows, and where each occurs.

    ``order`` has the distinct row that each row of the file is, in the file's order.
    ``value_labels`` maps a column's codes to their labels, and ``ordered`` names the columns
    whose codes the file itself declares to be in order. ``lines`` has the first line of each row,
    where people may have typed among the data, and ``notes`` are warnings about those lines.
    ``clocks`` turn the stored numbers of some columns into dates or durations.
    """

    frame: pd.DataFrame
    order: Ints
    lines: Ints | None = None
    notes: Sequence[str] = ()
    delimiter: str | None = None
    value_labels: dict[str, dict[Any, Any]] = field(default_factory=dict)
    ordered: set[str] = field(default_factory=set)
    clocks: dict[str, Clock] = field(default_factory=dict)

    @cached_property
    def repeats(self) -> Floats:
        return np.bincount(self.order, minlength=len(self.frame)).astype(float)


def tidy(cell: object) -> str:
    """Text with stray spaces and invisible marks removed."""
    return " ".join(unicodedata.normalize("NFC", str(cell)).translate(_INVISIBLE).split())


def folded(cell: object) -> str:
    """Text in a form that ignores letter case and width too."""
    return unicodedata.normalize("NFKC", tidy(cell)).casefold()


def n_matches(row: Sequence[Any], wanted: Wanted) -> int:
    """How many of the required names a row has."""
    cells = {folded(cell) for cell in row}
    return sum(folded(name) in cells for name in wanted.required)


def best_header(rows: Sequence[Sequence[Any]], wanted: Wanted) -> tuple[tuple[int, int], int]:
    """The first row with most of the names, or else the fullest: its merit and its position."""
    merits = [(n_matches(row, wanted), sum(bool(tidy(cell)) for cell in row)) for row in rows] or [
        (0, 0)
    ]
    most = max(merits)
    position = next(
        i for i, merit in enumerate(merits) if (merit[0] == most[0] > 0) or merit == most
    )
    return merits[position], position


class SeveralTablesError(ValueError):
    """More than one of a file's tables would do. Its argument says which."""

    def __str__(self) -> str:
        return f"{self.args[0]} Choose with --sheet."


def is_named(name: str, sheet: str | None) -> bool:
    """Whether ``--sheet`` allows a sheet or a data set."""
    return sheet is None or folded(name) == folded(sheet)


def distinct_names(names: Sequence[str | None]) -> list[str]:
    """Names for a file's tables. One with no name of its own goes by its position."""
    return [
        name if name and names.count(name) == 1 else str(place)
        for place, name in enumerate(names, 1)
    ]


def no_such_table(sheet: str | None, names: Sequence[str], noun: str, source: Source) -> ValueError:
    """The error for a ``--sheet`` that the file lacks."""
    return ValueError(
        f"{source.name} has no {noun} {sheet!r}: it has {preview(names)}. Name one of them with "
        "--sheet."
    )


def choose_table(
    headers: Mapping[str, Sequence[Any]],
    wanted: Wanted,
    sheet: str | None,
    noun: str,
    source: Source,
) -> str:
    """Of a file's tables, the one that ``--sheet`` names, or else the one with the columns."""
    merits = {
        name: best_header([header], wanted)[0]
        for name, header in headers.items()
        if is_named(name, sheet)
    }
    if not merits:
        raise no_such_table(sheet, list(headers), noun, source)
    if sheet in merits:  # R's names may differ in letter case alone
        return sheet
    complete = [name for name, merit in merits.items() if merit[0] == len(wanted.required)]
    if len(complete) > 1:
        raise SeveralTablesError(
            f"The {noun}s {preview(complete)} of {source.name} all have the columns."
        )
    return max(merits, key=merits.__getitem__)


def locate(header: Sequence[Any], wanted: Wanted, source: str) -> dict[str, int]:
    """Each wanted column's position. Letter case counts only where it tells two apart."""
    cells, found = [tidy(cell) for cell in header], dict[str, int]()
    for name in dict.fromkeys([*wanted.required, *wanted.optional]):
        places = [i for i, cell in enumerate(cells) if cell == tidy(name)]
        places = places or [i for i, cell in enumerate(cells) if folded(cell) == folded(name)]
        if len(places) > 1:
            raise ValueError(
                f"{source} has {len(places)} columns called {name!r}. Rename all but one."
            )
        if places and places[0] in found.values():
            raise ValueError(
                f"Column {cells[places[0]]!r} of {source} is named for two roles. Give each its "
                "own."
            )
        if places:
            found[name] = places[0]
        elif name in wanted.required:
            close = get_close_matches(name, cells, 1)
            advice = (
                f"Did you mean {close[0]!r}?"
                if close
                else "Check the name, and that the file has a header row."
            )
            raise ValueError(
                f"{source} has no column {name!r}: its columns are {preview(cells, 20)}. {advice}"
            )
    return found
