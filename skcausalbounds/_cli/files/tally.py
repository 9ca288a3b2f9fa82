"""Count the distinct rows below a header, and heed the gaps between them."""

from array import array
from collections.abc import Iterable, Iterator, Sequence
from operator import itemgetter
from typing import Any

import numpy as np
import pandas as pd

from .header import Tally, Wanted, folded, locate, tidy
from .source import Source

# A file with more gaps than this is spaced out, and they do not part tables.
_FEW_GAPS = 10


def _is_note(row: Sequence[Any], follows_gap: bool) -> bool:
    filled = [text for cell in row if (text := tidy(cell))]
    return (
        len(filled) == 1 and (follows_gap or " " in filled[0]) and any(map(str.isalpha, filled[0]))
    )


class _Between:
    """What lies between the rows of data: gaps, notes, and rows ``lacking`` every wanted value."""

    def __init__(self, source: Source) -> None:
        self._source, self._has_gap, self._notes = source, False, list[int]()
        self._beside, self._resumed = list[int](), list[int]()
        self.lacking = list[int]()

    def add(self, line: int, row: Sequence[Any], has_data: bool) -> None:
        """Take a row that has none of the wanted values."""
        if not any(map(tidy, row)):
            self._has_gap = True
        elif _is_note(row, self._has_gap or not has_data):
            self._notes.append(line)
        else:
            self.lacking.append(line)

    def resume(self, line: int, has_data: bool, is_header: bool = False) -> None:
        """Data follow, or the header again."""
        if not has_data:
            self._beside += self._notes
        elif self._has_gap and (is_header or self._notes):
            start, sign = (line, "the header again") if is_header else (self._notes[0], "a title")
            raise ValueError(
                f"{self._source.place(start)} starts a second table, with {sign}. Put each table "
                "in a file or a sheet of its own, or remove the gap to pool them."
            )
        else:
            self.lacking += self._notes
            self._resumed += [line] * self._has_gap
        self._has_gap, self._notes = False, []

    def warnings(self) -> Iterator[str]:
        """About what was passed over."""
        if beside := self._beside + self._notes:
            yield f"{self._source.place(beside[0])} is a note beside the data, and is left out."
        if 0 < len(self._resumed) <= _FEW_GAPS:
            yield (
                f"{self._source.place(self._resumed[-1])} follows an empty row, and is read as "
                "more of the same table. If it starts another, or a summary, remove that."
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
    numbers, lines, order = dict[Any, int](), list[int](), array("i")
    between, is_between = _Between(source), False
    for line, row in rows:
        if is_known := (number := numbers.get(key := pick(row))) is not None:
            order.append(number)
            if not is_between:
                continue
        first = folded(key[0]) if isinstance(key[0], str) else None
        if first == "" and not any(map(tidy, key)):
            between.add(line, row, bool(numbers))
            is_between = True
            continue
        is_header = first == names[0] and list(map(folded, key)) == names
        if is_between:
            between.resume(line, bool(numbers), is_header)
            is_between = False
        if not (is_known or is_header):
            order.append(numbers.setdefault(key, len(numbers)))
            lines.append(line)
    if lacking := between.lacking:
        order.extend([numbers.setdefault(("",) * len(places), len(numbers))] * len(lacking))
        lines.append(min(lacking))
    frame = pd.DataFrame(list(numbers), columns=list(places), dtype=object)
    return Tally(frame, np.asarray(order), np.array(lines, int), list(between.warnings()))
