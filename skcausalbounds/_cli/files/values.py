"""Interpret a column's raw values: missing, numbers or levels."""

import re
import warnings
from collections import Counter
from decimal import Decimal
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from ..._tabulation.levels import natural_order, no_yes, preview
from ..._typing import Floats
from . import numbers
from .header import folded, tidy
from .source import Reading

# These mean missing among numbers. Among words, only the first kind is even in doubt.
_MARKERS = re.compile(r"\.|n/?a|n\.a\.|nan|null|<na>|#n/a|#null!|#div/0!|#value!|\\n")
_MARKERS_AMONG_NUMBERS = re.compile(r"\.[a-z_]|[-\u2013\u2014?]|--|\.\.")


class Column:
    """One column of a tally. ``cells`` are its distinct values: None, numbers or tidy text."""

    def __init__(self, name: str, raw: pd.Series, repeats: Floats, reading: Reading) -> None:
        self.name, self._reading = name, reading
        self._codes, distinct = pd.factorize(raw.to_numpy(object))
        self._repeats = np.bincount(self._codes + 1, repeats)[1:]
        self.cells = [_cell(value) for value in distinct]
        self._drop_markers()

    def _words(self) -> list[str]:
        return [
            cell for cell in self.cells if isinstance(cell, str) and not numbers.is_number(cell)
        ]

    def _drop(self, missing: set[Any]) -> None:
        self.cells = [None if cell in missing else cell for cell in self.cells]

    def _drop_markers(self) -> None:
        named = {folded(value) for value in self._reading.na_values or ()}
        self._drop({cell for cell in self.cells if folded(cell).removesuffix(".0") in named})
        words = self._words()
        sure = [word for word in words if _MARKERS.fullmatch(word.casefold())]
        markers = {*sure, *(word for word in words if _MARKERS_AMONG_NUMBERS.fullmatch(word))}
        others = sorted({word.casefold() for word in words if word not in markers})
        has_numbers = len(words) < sum(cell is not None for cell in self.cells)
        if no_yes(others) if others else has_numbers:
            self._drop(markers)
        elif sure and self._reading.na_values is None:
            raise ValueError(
                f"Column {self.name!r} has {sure[0]!r} among the levels {preview(others)}. If "
                f"that means missing, use --na-values {sure[0]}; if it is a level, use "
                "--na-values with nothing after it."
            )
        self.is_numeric = not self._words()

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
        for text, repeats in zip(texts, self._repeats, strict=True):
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
