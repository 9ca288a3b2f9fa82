"""Interpret a column's raw values: missing, numbers or levels."""

import re
import warnings
from collections import Counter
from decimal import Decimal
from functools import cached_property
from itertools import compress
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from ..._tabulation.codes import unknown_codes
from ..._tabulation.levels import natural_order, no_yes, preview
from ..._typing import Floats
from . import numbers
from .header import Tally, Wanted, folded, tidy
from .source import Reading

# These mean missing among numbers. Among words, only the first kind is even in doubt.
_MARKERS = re.compile(r"\.[a-z_]?|n/?a|n\.a\.|nan|null|<na>|#n/a|#null!|#div/0!|#value!|\\n")
_MARKERS_AMONG_NUMBERS = re.compile(r"[-\u2013\u2014?]|--|\.\.")
_SHORT_SCALE = 6
_STRAY = 0.1


class Column:
    """One column of a tally.

    ``cells`` are its distinct values, which are None, numbers or tidy text, and ``repeats`` says
    how often each occurs. ``notes`` are warnings about how it was read.
    """

    def __init__(self, name: str, tally: Tally, wanted: Wanted, reading: Reading) -> None:
        self.name, self._reading, self.notes = name, reading, list[str]()
        self._codes, distinct = pd.factorize(tally.frame[name].to_numpy(object))
        self.repeats = np.bincount(self._codes + 1, tally.repeats)[1:]
        self.cells = [_cell(value) for value in distinct]
        self.are_words = [isinstance(c, str) and not numbers.is_number(c) for c in self.cells]
        self._drop_named(wanted, tally.value_labels.get(name, {}))
        self._in_doubt = self._drop_markers()
        self.is_numeric = not self._words()
        self._is_label, self._is_typed = name in wanted.labels, tally.delimiter is None
        self._is_learned = name in wanted.learned

    def by_row(self, values: Any) -> Any:
        """From a value for each of `cells` to one for each row; zero or false where it is empty."""
        values = np.asarray(values) if len(values) else np.zeros(0, bool)
        return np.append(values, np.zeros(1, values.dtype))[self._codes]

    @property
    def are_numbers(self) -> list[bool]:
        return [
            c is not None and not word for c, word in zip(self.cells, self.are_words, strict=True)
        ]

    @cached_property
    def plain_numbers(self) -> Floats:
        """The cells as numbers, before the decimal mark is known; zero where they are none."""
        return np.array([_plain(cell) or 0.0 for cell in self.cells], float)

    def _words(self) -> list[str]:
        return list(compress(self.cells, self.are_words))

    def _drop(self, missing: set[Any]) -> None:
        self.cells = [None if cell in missing else cell for cell in self.cells]
        self.are_words = [
            word and c is not None for c, word in zip(self.cells, self.are_words, strict=True)
        ]

    def _drop_named(self, wanted: Wanted, labels: dict[Any, Any]) -> None:
        """A number that is named for every column is no code in an amount, or amid measurements."""
        own, general = list[str](), list[str]()
        columns = {folded(name) for name in (*wanted.required, *wanted.optional)}
        for word in self._reading.na_values or ():
            column, equals, value = word.partition("=")
            if not (equals and folded(column) in columns):
                general.append(word)
            elif folded(column) == folded(self.name):
                own.append(value)

        def named(words: list[str]) -> set[Any]:
            texts, values = set(map(folded, words)), {_plain(word) for word in words} - {None}
            found = {_cell(code) for code, label in labels.items() if folded(label) in texts}
            if not words:
                return found
            return found | {
                c
                for c in self.cells
                if c is not None and (folded(c) in texts or _plain(c) in values)
            }

        self._drop(named(own))
        codes = named(general)
        others = (
            sorted({_plain(cell) for cell in self.cells if cell not in codes} - {None})
            if codes
            else []
        )
        kept = {
            code
            for code in codes
            if (value := _plain(code)) is not None
            and code in self.cells
            and (self.name in wanted.amounts or _is_amid(value, others))
        }
        if kept and self.name not in wanted.amounts:
            first = min(kept, key=str)
            self.notes.append(
                f"In column {self.name!r}, {first} lies among the other values, and is kept. If it "
                f"means missing there too, use --na-values {self.name}={first}."
            )
        self._drop(codes - kept)

    def _drop_markers(self) -> list[str]:
        """Drop the usual marks for a missing value, or give those that may be levels."""
        words = self._words()
        sure = [word for word in words if _MARKERS.fullmatch(word.casefold())]
        markers = {*sure, *(word for word in words if _MARKERS_AMONG_NUMBERS.fullmatch(word))}
        others = sorted({word.casefold() for word in words if word not in markers})
        has_numbers = len(words) < sum(cell is not None for cell in self.cells)
        if no_yes(others) if others else has_numbers:
            self._drop(markers)
            return []
        return sure

    def settle(self) -> None:
        """Warn, refuse what is in doubt, and keep as text what only looks like numbers."""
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
        if not self.is_numeric and self.repeats @ self.are_words < _STRAY * (
            self.repeats @ self.are_numbers
        ):
            self.notes.append(
                f"Column {self.name!r} is read as labels, since it has {preview(self._words(), 3)} "
                "among its numbers. Correct those, or name them with --na-values."
            )
        texts = set(self.number_texts)
        if texts and (self._is_typed or self._is_label):
            collide = len({_plain(text) for text in texts}) < len(texts)
            all_text = self._is_typed and all(cell is None or cell in texts for cell in self.cells)
            self.is_numeric = not (collide or (all_text and (self._is_label or self._is_learned)))
            if collide and not self._is_typed:
                self.notes.append(
                    f"Column {self.name!r} spells some number in two ways, so it is read as text, "
                    "and they are different levels."
                )
        for note in self.notes:
            warnings.warn(note, stacklevel=2)

    @property
    def number_texts(self) -> list[str]:
        """The cells that show the file's decimal mark."""
        return [cell for cell in self.cells if isinstance(cell, str)] if self.is_numeric else []

    def _number(self, cell: Any, mark: str) -> Any:
        if (
            number := numbers.parse(cell, mark) if isinstance(cell, str) else cell
        ) is None and cell is not None:
            raise ValueError(
                f"Column {self.name!r} has {cell!r}, which is no number with --decimal {mark}"
            )
        return number

    def as_numbers(self, mark: str) -> pd.Series:
        """The column, where `is_numeric`. Whole numbers stay exact, since they may be IDs."""
        values = [self._number(cell, mark) for cell in self.cells]
        whole = all(
            value is None or (isinstance(value, int) and abs(value) < 2**63) for value in values
        )
        return pd.Series(pd.array([*values, None], "Int64" if whole else "Float64")[self._codes])

    def as_levels(self) -> pd.Series:
        """The column as text, in an order that letter case does not affect."""
        texts = [None if cell is None else str(cell) for cell in self.cells]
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


def _plain(cell: Any) -> Any:
    """A cell's number, with either decimal mark."""
    if not isinstance(cell, str):
        return cell
    number = numbers.parse(cell, ".")
    return numbers.parse(cell, ",") if number is None else number


def _is_amid(value: float, others: list[Any]) -> bool:
    """Whether a number belongs to a scale, given its other values in order."""
    if len(others) <= _SHORT_SCALE:
        return False
    step = np.diff(others).max()
    return bool(
        others[0] - step <= value <= others[-1] + step
        and (value >= 0 or others[0] < 0)
        and not unknown_codes([*others, value]).count(value)
    )


def _cell(value: Any) -> Any:
    if isinstance(value, bool | np.bool_):
        return str(bool(value))
    if isinstance(value, Integral):
        return int(value)
    if isinstance(value, Real | Decimal):
        return int(float(value)) if float(value).is_integer() else float(value)
    return tidy(value.decode(errors="replace") if isinstance(value, bytes) else value) or None


def with_labels(
    codes: pd.Series, labels: dict[Any, Any], ordered: bool, name: str
) -> pd.Series | None:
    """A column's value labels as levels, in the order of their codes; None if they cannot serve."""
    present = set(codes.dropna())
    used = {_cell(code): _cell(label) for code, label in labels.items() if _cell(code) in present}
    if len(used) < len(present) or len(set(used.values()) - {None}) < len(used):
        if used:
            warnings.warn(
                f"Column {name!r} is read as codes, since only some have labels of their own: "
                f"{preview(list(used.items()))}. If one means missing, use --na-values.",
                stacklevel=2,
            )
        return None
    levels = list(used.values())
    # Codes 0 and 1 give a direction. Others, such as 1 for yes and 2 for no, need not.
    ordered = ordered or (set(used) == {0, 1} and natural_order(levels) is None)
    return codes.astype(object).map(used).astype(pd.CategoricalDtype(levels, ordered))
