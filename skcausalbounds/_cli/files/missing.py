"""Which of a column's values ``--na-values`` names."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._data.codes import unknown_codes
from ..._data.numerals import either
from .header import Wanted, folded

_SHORT_SCALE = 6


def _words_for(name: str, wanted: Wanted, words: Sequence[str]) -> tuple[list[str], list[str]]:
    """Those given for this column, and those given for all."""
    own, general = [], []
    columns = {folded(name) for name in (*wanted.required, *wanted.optional)}
    for word in words:
        column, equals, value = word.partition("=")
        if not (equals and folded(column) in columns):
            general.append(word)
        elif folded(column) == folded(name):
            own.append(value)
    return own, general


def _spelled(cells: list[Any], words: list[str]) -> set[Any]:
    texts, values = set(map(folded, words)), set(map(either, words)) - {None}
    return {
        c for c in cells if c is not None and words and (folded(c) in texts or either(c) in values)
    }


def _stands_apart(value: float, others: list[Any]) -> bool:
    return value in unknown_codes(dict.fromkeys([*others, value], 1.0))


def _is_amid(value: float, others: list[Any]) -> bool:
    """Whether a number belongs to a scale, given its other values in order."""
    if len(others) <= _SHORT_SCALE:
        return False
    step = np.diff(others).max()
    is_within = others[0] - step <= value <= others[-1] + step and (value >= 0 or others[0] < 0)
    return bool(is_within and not _stands_apart(value, others))


def named_cells(
    name: str, cells: list[Any], labels: dict[Any, Any], wanted: Wanted, words: Sequence[str]
) -> tuple[set[Any], list[str]]:
    """The cells that mean missing, and any warning. ``labels`` are the cells' value labels.

    A number that is named for every column is no code in an amount, or amid measurements.
    """
    own, general = _words_for(name, wanted, words)
    texts = set(map(folded, own + general))
    missing = _spelled(cells, own) | {c for c, label in labels.items() if folded(label) in texts}
    if not (codes := _spelled(cells, general) - missing):
        return missing, []
    others = sorted({either(c) for c in cells if c not in codes and c not in missing} - {None})
    numbers = [code for code in codes if either(code) is not None]
    if name in wanted.amounts:
        kept, reason = numbers, "is a count or a weight"
        doubtful = [code for code in kept if _stands_apart(either(code), others)]
    else:
        kept = doubtful = [code for code in numbers if _is_amid(either(code), others)]
        reason = "lies among the other values"
    notes = [
        f"In column {name!r}, {code} {reason}, and is kept. If it means missing there too, use "
        f"--na-values {name}={code}."
        for code in sorted(doubtful, key=str)[:1]
    ]
    return missing | (codes - set(kept)), notes
