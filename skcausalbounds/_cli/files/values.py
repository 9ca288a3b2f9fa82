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

from ..._tabulation import numerals
from ..._tabulation.levels import natural_order, no_yes, preview
from ..._typing import Floats
from .header import Tally, Wanted, folded, tidy
from .missing import named_cells
from .source import Reading

# These mean missing among numbers. Among words, only the first kind is even in doubt.
_MARKERS = re.compile(r"\.[a-z_]?|n/?a|n\.a\.|nan|null|<na>|#n/a|#[\w/]+[!?]|\\n")
_MARKERS_AMONG_NUMBERS = re.compile(r"[-\u2013\u2014?]|--|\.\.")
_STRAY = 0.1


class Column:
    """One column of a tally.

    ``cells`` are its distinct values, which are None, numbers or tidy text, and ``repeats`` says
    how often each occurs. ``notes`` are warnings about how it was read.
    """

    def __init__(self, name: str, tally: Tally, wanted: Wanted, reading: Reading) -> None:
        self.name, self._reading = name, reading
        self._codes, distinct = pd.factorize(tally.frame[name].to_numpy(object))
        self.repeats = np.bincount(self._codes + 1, tally.repeats)[1:]
        self.cells = [_cell(value) for value in distinct]
        self.are_words = [isinstance(c, str) and not numerals.is_number(c) for c in self.cells]
        labels = {_cell(code): label for code, label in tally.value_labels.get(name, {}).items()}
        missing, self.notes = named_cells(name, self.cells, labels, wanted, reading.na_values or ())
        self._drop(missing)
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
        others = sorted({word.casefold() for word in words if word not in markers})
        has_numbers = len(words) < sum(cell is not None for cell in self.cells)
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
        """What only looks like numbers stays text."""
        texts = set(self.number_texts)
        if texts and (self._is_typed or self._is_label):
            collide = len({numerals.either(text) for text in texts}) < len(texts)
            all_text = self._is_typed and all(cell is None or cell in texts for cell in self.cells)
            self.is_numeric = not (collide or (all_text and (self._is_label or self._is_learned)))
            if collide and not (self._is_typed and (self._is_label or self._is_learned)):
                self.notes.append(
                    f"Column {self.name!r} spells some number in two ways, so it is read as text, "
                    "and they are different levels."
                )

    def settle(self) -> None:
        """Decide between numbers and levels, warn, and refuse what is in doubt."""
        self._ask_about_markers()
        if self.has_stray_words:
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

    def _number(self, cell: Any, mark: str) -> Any:
        if (
            number := numerals.parse(cell, mark) if isinstance(cell, str) else cell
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
