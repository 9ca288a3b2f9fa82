"""Find the wanted columns, and tally the rows below them."""

import unicodedata
from collections import Counter, deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._tabulation.levels import preview
from ..._typing import Floats

#: The header must be among this many first rows.
MAX_PREAMBLE = 200
_N_LAST = 200
_SUMMARIES = ("total", "totals", "grand total", "sum", "mean", "average")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\x1a"))


class Wanted(NamedTuple):
    """Column names as the user typed them."""

    required: Sequence[str]
    optional: Sequence[str] = ()


@dataclass
class Tally:
    """Distinct raw rows, and how often each occurs.

    ``value_labels`` maps a column's codes to their labels, and ``ordered`` names the columns
    whose codes the file itself declares to be in order.
    """

    frame: pd.DataFrame
    repeats: Floats
    delimiter: str | None = None
    value_labels: dict[str, dict[Any, Any]] = field(default_factory=dict)
    ordered: set[str] = field(default_factory=set)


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


def _check_for_totals(last: list[Sequence[Any]], source: str) -> None:
    """Refuse a summary below the data. A word that other rows have too is a level."""
    words = Counter(word for row in last for word in {folded(cell).rstrip(":") for cell in row})
    for row in last[-3:]:
        for cell in row:
            if (word := folded(cell).rstrip(":")) in _SUMMARIES and words[word] == 1:
                raise ValueError(
                    f"{source} ends with what looks like a row of totals, with {tidy(cell)!r}. "
                    "Remove that row, or move it up if it is data."
                )


def tally_rows(
    header: Sequence[Any], rows: Iterable[Sequence[Any]], wanted: Wanted, source: str
) -> Tally:
    """Tally rows that are as long as the header, less the empty ones and repeats of the header."""
    places = locate(header, wanted, source)
    pick = itemgetter(*places.values())
    counts: Counter[Any] = Counter()
    last: deque[Sequence[Any]] = deque(maxlen=_N_LAST)
    for row in rows:
        key = pick(row)
        # Only a row that is blank in the wanted columns needs a closer look.
        if (key[0] and not str(key[0]).isspace()) or any(tidy(cell) for cell in row):
            counts[key] += 1
            last.append(row)
    _check_for_totals(list(last), source)
    names = [folded(cell) for cell in pick(header)]
    for key in [
        key for key in counts if folded(key[0]) == names[0] and list(map(folded, key)) == names
    ]:
        del counts[key]
    frame = pd.DataFrame(list(counts), columns=list(places), dtype=object)
    return Tally(frame, np.fromiter(counts.values(), float, len(counts)))
