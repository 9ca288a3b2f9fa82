"""The levels of a discrete column: their order, and when two labels mean the same."""

import math
from collections.abc import Hashable, Sequence
from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._typing import Ints

# Each pair is in alphabetical order.
_NO_YES = (
    ("no", "yes"),
    ("n", "y"),
    ("false", "true"),
    ("f", "t"),
    ("negative", "positive"),
    ("neg", "pos"),
    ("absent", "present"),
)
_LONGEST = 120


class Factor(NamedTuple):
    """A column as positions in ``levels``. ``ordered`` is set by an ordered category."""

    codes: Ints
    levels: list[Any]
    ordered: bool = False


def preview(items: Sequence[Any], most: int = 8) -> str:
    """A short list for a message."""
    shown = ", ".join(
        text if len(text := repr(item)) <= _LONGEST else f"{text[:_LONGEST]}..."
        for item in items[:most]
    )
    return f"[{shown}, ... {len(items) - most} more]" if len(items) > most else f"[{shown}]"


def number(level: Any) -> float | None:
    """The finite number that a label is or spells."""
    if not isinstance(level, Real | Decimal | np.bool_ | str) or "_" in str(level):
        return None
    try:
        value = float(level)
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def find(label: Any, levels: Sequence[Any]) -> int | None:
    """A label's position. Failing an equal level, 1, 1.0, True and "1" are all one."""
    if not isinstance(label, Hashable) or label is pd.NA:
        return None
    if label in levels:
        return levels.index(label)
    value = number(label)
    alike = [i for i, level in enumerate(levels) if value is not None and number(level) == value]
    return alike[0] if len(alike) == 1 else None


def no_yes(levels: Sequence[Any]) -> tuple[str, str] | None:
    """The pair of words, such as no and yes, that all these labels come from."""
    words = {str(level).strip().casefold() for level in levels if isinstance(level, str)}
    fitting = (pair for pair in _NO_YES if len(words) == len(levels) and words <= set(pair))
    return next(fitting, None)


def natural_order(levels: Sequence[Any]) -> list[int] | None:
    """The positions from low to high, if the labels themselves have a direction."""
    values = [number(level) for level in levels]
    if None not in values:
        return sorted(range(len(levels)), key=lambda i: values[i] or 0.0)
    if no_yes(levels):
        return sorted(range(len(levels)), key=lambda i: levels[i].strip().casefold())
    return None


def direction(levels: Sequence[Any], ordered: bool) -> tuple[list[int], bool]:
    """The positions from low to high, and whether that order is a guess."""
    natural = None if ordered else natural_order(levels)
    return natural or list(range(len(levels))), not ordered and natural is None


def _sorted(levels: list[Any]) -> list[int]:
    if (order := natural_order(levels)) is not None:
        return order
    try:
        return sorted(range(len(levels)), key=levels.__getitem__)
    except TypeError:
        return sorted(range(len(levels)), key=lambda i: str(levels[i]))


def plain(level: Any) -> Any:
    """A level as a Python object, with a whole number as an int."""
    level = level.item() if isinstance(level, np.number | np.bool_ | np.str_) else level
    return (
        int(level)
        if isinstance(level, float) and level.is_integer() and abs(level) < 2**53
        else level
    )


def too_many_levels(subject: str, found: str) -> ValueError:
    """The error for an ID or a continuous column where a discrete one belongs."""
    advice = "Name a discrete column, or bin this one, for example with pandas.qcut."
    if subject.startswith("The covariates"):
        advice = "To adjust for a measurement, set learner='auto', or bin it with pandas.qcut."
    return ValueError(
        f"{subject} has {found}, so it looks like an ID or a continuous measurement. {advice}"
    )


def _of_small_integers(column: pd.Series, limit: int) -> Factor | None:
    """The usual column of 0s and 1s needs no hashing or sorting."""
    values = column.values
    if not (isinstance(values, np.ndarray) and values.dtype.kind == "i" and len(values)):
        return None
    if values.min() < 0 or values.max() >= limit:
        return None
    is_used = np.zeros(int(values.max()) + 1, bool)
    is_used[values] = True
    return Factor((is_used.cumsum() - 1).astype(np.int16)[values], is_used.nonzero()[0].tolist())


def factorize(column: pd.Series, subject: str, limit: int) -> Factor:
    """Code a column with no missing values, in categorical or else sorted order."""
    if (small := _of_small_integers(column, limit)) is not None:
        return small
    if isinstance(column.dtype, pd.CategoricalDtype):
        if len(column.dtype.categories) > limit:
            column = column.cat.remove_unused_categories()
        codes, found = column.array.codes, column.array.categories
    else:
        try:
            codes, found = pd.factorize(
                column.to_numpy() if column.dtype.kind in "iufb" else column
            )
        except (TypeError, NotImplementedError):
            raise ValueError(
                f"{subject} holds lists or other nested values. Give one label a row."
            ) from None
    if len(found) > limit:
        raise too_many_levels(subject, f"{len(found):,} levels, and the limit is {limit:,}")
    levels = [plain(level) for level in found.tolist()]
    if any(isinstance(level, float) and math.isinf(level) for level in levels):
        raise ValueError(f"{subject} has infinite values. Correct or remove those rows.")
    if isinstance(column.dtype, pd.CategoricalDtype):
        return Factor(codes, levels, bool(column.dtype.ordered))
    if len({str(level) for level in levels}) < len(levels):
        raise ValueError(
            f"{subject} mixes text and numbers for one level: {preview(levels)}. Convert it to "
            "one type."
        )
    order = _sorted(levels)
    return Factor(np.argsort(order).astype(np.int16)[codes], [levels[i] for i in order])


def with_levels(factor: Factor, levels: Sequence[Any]) -> Factor:
    """Recode to ``levels``, and after them any other level that a row has."""
    levels, used = list(levels), np.bincount(factor.codes, minlength=len(factor.levels)) > 0
    positions = np.zeros(len(factor.levels), np.int16)
    known = len(levels)
    for old, level in enumerate(factor.levels):
        new = find(level, levels[:known])
        if new is None and used[old]:
            new = len(levels)
            levels.append(level)
        if new is not None:
            positions[old], levels[new] = new, level
    return Factor(positions[factor.codes], levels, factor.ordered)


def with_missing_levels(factor: Factor, labels: Sequence[Any] | None) -> Factor:
    """Add the labels that it lacks, if they include all its own."""
    if labels is None or any(find(level, labels) is None for level in factor.levels):
        return factor
    lacking = [label for label in labels if find(label, factor.levels) is None]
    return factor._replace(levels=[*factor.levels, *lacking])
