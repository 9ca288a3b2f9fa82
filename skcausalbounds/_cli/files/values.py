"""Interpret a column's raw values: missing, numbers, times or levels."""

import re
import warnings
from collections import Counter
from collections.abc import Iterable, Sequence
from datetime import date
from decimal import Decimal
from functools import cached_property
from itertools import compress
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from ..._data import numerals
from ..._data.levels import no_yes, preview
from ..._typing import Floats
from . import times
from .header import Tally, Wanted, folded, tidy
from .missing import named_cells
from .source import Reading

# These mean missing among numbers. Among words, only the first kind is even in doubt.
_MARKERS = re.compile(r"\.[a-z_]?|n/?a|n\.a\.|nan|null|<na>|#n/a|#[\w/]+[!?]|\\n")
_MARKERS_AMONG_NUMBERS = re.compile(r"[-\u2013\u2014?]|--|\.\.")
_STRAY = 0.1
# Such as a date, $12, <0.5 or 5 mg.
_FIGURE = re.compile(r"\W*\d")
_PADDED = re.compile(r"0\d+")


class Column:
    """One column of a tally.

    ``cells`` are its distinct values, which are None, numbers or tidy text, and ``repeats`` says
    how often each occurs. ``notes`` are warnings about how it was read. ``labels`` are the
    file's value labels for the cells.
    """

    def __init__(self, name: str, tally: Tally, wanted: Wanted, reading: Reading) -> None:
        self.name, self._reading = name, reading
        self._codes, distinct = pd.factorize(tally.frame[name].to_numpy(object))
        self.repeats = np.bincount(self._codes + 1, tally.repeats)[1:]
        self._takes_times, self._is_typed = wanted.takes_times(name), tally.delimiter is None
        self._is_coded = name in wanted.categorical
        self._is_label = name in wanted.labels or self._is_coded
        self.is_learned = name in wanted.learned and not self._is_coded
        self.cells = [_cell(value) for value in distinct]
        self._times = self._find_times(distinct, tally.clocks.get(name))
        self.are_words = [isinstance(c, str) and not numerals.is_number(c) for c in self.cells]
        labels = tally.value_labels.get(name, {})
        self.labels = {_cell(code): _cell(label) for code, label in labels.items()}
        words, named = reading.na_values or (), self._times | self.labels
        missing, self.notes = named_cells(name, self.cells, named if words else {}, wanted, words)
        self._drop(missing)
        self._in_doubt = self._drop_markers()
        self.is_numeric = not self._words()

    def _find_times(self, distinct: Any, clock: times.Clock | None) -> dict[Any, Any]:
        """The date or the duration that each cell stands for, where those are quantities."""
        if clock is not None:
            return {cell: times.on_clock(clock, cell) for cell in self.cells}
        found = {}
        for place, value in enumerate(map(times.in_cell, distinct) if self._takes_times else ()):
            if value is not None:
                self.cells[place] = times.as_text(value)
                found[self.cells[place]] = value
        return found

    def by_row(self, values: Any) -> Any:
        """From a value for each of `cells` to one for each row; zero or false where it is empty."""
        values = np.asarray(values) if len(values) else np.zeros(0, bool)
        return np.append(values, np.zeros(1, values.dtype))[self._codes]

    @property
    def are_numbers(self) -> list[bool]:
        return [
            c is not None and not word for c, word in zip(self.cells, self.are_words, strict=True)
        ]

    @property
    def are_figures(self) -> list[bool]:
        """Which cells are text that may be read as a quantity."""
        return [
            word and self._takes_times and bool(_FIGURE.match(cell))
            for cell, word in zip(self.cells, self.are_words, strict=True)
        ]

    @cached_property
    def plain_numbers(self) -> Floats:
        """The cells as numbers, before the decimal mark is known; zero where they are none."""
        return np.array([numerals.either(cell) or 0.0 for cell in self.cells], float)

    @property
    def has_stray_words(self) -> bool:
        """Whether it is numbers, but for a few rows or a few words."""
        words, figures = np.array([self.are_words, self.are_numbers], bool).reshape(2, -1)
        few_rows = self.repeats @ words < _STRAY * (self.repeats @ figures)
        return bool(words.any() and (few_rows or words.sum() < _STRAY * figures.sum()))

    def _words(self) -> list[str]:
        return list(compress(self.cells, self.are_words))

    def _drop(self, missing: set[Any]) -> None:
        self.cells = [None if cell in missing else cell for cell in self.cells]
        self.are_words = [
            word and c is not None for c, word in zip(self.cells, self.are_words, strict=True)
        ]

    def _drop_markers(self) -> list[str]:
        """Drop the usual marks for a missing value, or give those that may be levels."""
        words = self._words()
        sure = [word for word in words if _MARKERS.fullmatch(word.casefold())]
        markers = {*sure, *(word for word in words if _MARKERS_AMONG_NUMBERS.fullmatch(word))}
        figures = set(compress(self.cells, self.are_figures))
        others = sorted({word.casefold() for word in set(words) - markers - figures})
        has_numbers = bool(figures) or any(self.are_numbers)
        if no_yes(others) if others else has_numbers:
            self._drop(markers)
            return []
        return sure

    def _ask_about_markers(self) -> None:
        if self._in_doubt and self._reading.na_values != []:
            others = sorted(
                {word.casefold() for word in self._words() if word not in self._in_doubt}
            )
            text = (
                f"Column {self.name!r} has {self._in_doubt[0]!r} among the levels "
                f"{preview(others)}. If that means missing, use --na-values "
                + " ".join(self._in_doubt)
            )
            if self._reading.na_values is None:
                raise ValueError(
                    f"{text}; if it is a level, use --na-values with nothing after it."
                )
            self.notes.append(f"{text} too.")

    def _keep_text(self) -> None:
        """What only looks like numbers stays text, as do IDs that floats would not tell apart."""
        if not self.is_numeric:
            return
        texts, present = set(self.number_texts), set(self.cells) - {None}
        all_text = self._is_typed and bool(texts) and texts == present
        if self.is_learned and (all_text or any(map(_PADDED.fullmatch, texts))):
            self.is_numeric = False
        elif texts and (self._is_typed or self._is_label):
            collide = len({numerals.either(text) for text in texts}) < len(texts)
            self.is_numeric = not (collide or (all_text and self._is_label))
            if collide and not (self.is_learned or (self._is_typed and self._is_label)):
                self.notes.append(
                    f"Column {self.name!r} spells some number in two ways, so it is read as text, "
                    "and they are different levels."
                )
        if self.is_numeric and np.abs(self.plain_numbers).max(initial=0) > 2**53:
            exact = set(map(numerals.either, present))
            self.is_numeric = _are_whole(exact) or len(set(map(float, exact))) == len(exact)

    def settle(self) -> None:
        """Decide between numbers and levels, warn, and refuse what is in doubt."""
        self._ask_about_markers()
        if self.has_stray_words and not (self.is_learned or self._is_coded):
            self.notes.append(
                f"Column {self.name!r} is read as labels, since it has {preview(self._words(), 3)} "
                "among its numbers. Correct those, or name them with --na-values."
            )
        self._keep_text()
        for note in self.notes:
            warnings.warn(note, stacklevel=2)

    @property
    def number_texts(self) -> list[str]:
        """The cells that show the file's decimal mark."""
        return [cell for cell in self.cells if isinstance(cell, str)] if self.is_numeric else []

    def number(self, cell: Any, mark: str) -> Any:
        """A cell of a numeric column."""
        if (
            number := numerals.parse(cell, mark) if isinstance(cell, str) else cell
        ) is None and cell is not None:
            raise ValueError(
                f"Column {self.name!r} has {cell!r}, which is not a number with --decimal {mark}"
            )
        return number

    def as_numbers(self, mark: str) -> pd.Series:
        """The column, where `is_numeric`. Whole numbers stay exact, since they may be IDs."""
        values = [self.number(cell, mark) for cell in self.cells]
        if _are_whole(values):
            known = np.array([value or 0 for value in [*values, None]], np.int64)
            absent = np.array([value is None for value in [*values, None]])
            return pd.Series(pd.arrays.IntegerArray(known, absent)[self._codes])
        floats = [None if value is None else float(value) for value in values]
        return pd.Series(pd.array([*floats, None], "Float64")[self._codes])

    def as_times(self) -> pd.Series | None:
        """The column, if its cells are all dates or all durations."""
        present = [cell for cell in self.cells if cell is not None]
        if not present or any(cell not in self._times for cell in present):
            return None
        if outside := [cell for cell in present if self._times[cell] is None]:
            raise ValueError(
                f"Column {self.name!r} holds dates or times, and {outside[0]!r} is out of range "
                "for one. Correct it, or name it with --na-values."
            )
        if len({isinstance(self._times[cell], date) for cell in present}) > 1:
            return None
        return pd.Series(times.as_array([*map(self._times.get, self.cells), None])[self._codes])

    def as_levels(self, cells: Sequence[Any] | None = None) -> pd.Series:
        """The column as text, in an order that letter case does not affect.

        ``cells`` may give other spellings of its own.
        """
        texts = [None if cell is None else str(cell) for cell in cells or self.cells]
        key = str if self._reading.keep_case else folded
        spellings: dict[str, Counter[str]] = {}
        for text, repeats in zip(texts, self.repeats, strict=True):
            if text is not None:
                spellings.setdefault(key(text), Counter())[text] += repeats
        merged = [
            sorted(same) for word, same in spellings.items() if len(same) > 1 and not no_yes([word])
        ]
        if merged:
            warnings.warn(
                f"In column {self.name!r}, {preview(merged[0])} are read as one level. If they "
                "differ, use --keep-case.",
                stacklevel=2,
            )
        order = {
            word: i
            for i, word in enumerate(sorted(spellings, key=lambda word: (word.casefold(), word)))
        }
        codes = np.array([-1 if text is None else order[key(text)] for text in texts] + [-1])
        levels = [spellings[word].most_common(1)[0][0] for word in order]
        return pd.Series(pd.Categorical.from_codes(codes[self._codes], levels))


def _are_whole(numbers: Iterable[Any]) -> bool:
    return all(n is None or (isinstance(n, int) and abs(n) < 2**63) for n in numbers)


def _cell(value: Any) -> Any:
    if isinstance(value, bool | np.bool_):
        return str(bool(value))
    if isinstance(value, Integral) or (isinstance(value, Decimal) and value == value.to_integral()):
        return int(value)
    if isinstance(value, Real | Decimal):
        return int(float(value)) if float(value).is_integer() else float(value)
    return tidy(value.decode(errors="replace") if isinstance(value, bytes) else value) or None
