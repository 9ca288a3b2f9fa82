"""Values that look like a survey's codes for "refused" or "don't know"."""

import re
from collections.abc import Sequence
from itertools import combinations, pairwise
from typing import Any

import numpy as np
import pandas as pd

from .levels import no_yes, number

# The highest numbers of each width, or one digit repeated; and the same below zero, or -1 to -9.
_CODE = re.compile(r"-?(9*[7-9]|9+[56]|([5-8])\2+)|-[1-9]")
_MOST_WORDS = 8


def _is_code(value: float) -> bool:
    return value.is_integer() and bool(_CODE.fullmatch(str(int(value))))


def _among_numbers(values: list[float]) -> list[float]:
    """Of sorted values: those at either end that are spelled like codes, and stand apart."""
    low = [value for value in values if value < 0]
    rest = values[len(low) :]
    is_scale = len(values) > 3 and values == [-value for value in values[::-1]]
    if len(rest) < 2 or is_scale or not all(map(_is_code, low)):
        low, rest = [], values
    first = len(rest)
    while first > 2 and _is_code(rest[first - 1]) and rest[first - 1] > 0:
        first -= 1
    step = max((b - a for a, b in pairwise(rest[:first])), default=0.0)
    for place in range(first, len(rest)):
        gap = rest[place] - rest[place - 1]
        if gap > 2 * step or (gap == 2 and step == 1):
            return low + rest[place:]
        step = max(step, gap)
    return low


def unknown_codes(levels: Sequence[Any]) -> list[Any]:
    """Such levels of a column: odd numbers at its ends, or any words beside a yes and a no."""
    values = [number(level) for level in levels]
    if None not in values:
        codes = _among_numbers(sorted({value or 0.0 for value in values}))
        return [level for level, value in zip(levels, values, strict=True) if value in codes]
    pairs = combinations(levels, 2) if len(levels) <= _MOST_WORDS else ()
    pair = next((pair for pair in pairs if no_yes(pair)), levels)
    return [level for level in levels if level not in pair]


def codes_in(column: pd.Series) -> list[Any]:
    """The same for a column that is not tabulated by its levels."""
    if column.dtype.kind in "iuf":
        values = column.dropna().to_numpy(float)
        if not len(values) or not (_is_code(values.min()) or _is_code(values.max())):
            return []
        return [int(code) for code in _among_numbers(np.unique(values).tolist())]
    is_coded = isinstance(column.dtype, pd.CategoricalDtype) or pd.api.types.is_string_dtype(column)
    return unknown_codes(column.dropna().unique().tolist()) if is_coded else []
