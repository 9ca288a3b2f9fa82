"""Read a learner's covariate by its meaning: as a quantity, as ordered levels or as labels."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Floats, Ints
from .levels import plain, preview
from .quantities import FEW_VALUES, Spelling, distinct, quantities, spelling_of


def empty_covariate(name: Hashable) -> ValueError:
    """The error for a covariate with no values."""
    return ValueError(
        f"The covariates column {name!r} is empty: every value is missing, so it cannot be "
        "adjusted for. Fill it, or leave it out of covariates."
    )


def _without_arrow(column: pd.Series) -> pd.Series:
    """The same values in one of pandas' own types."""
    if not isinstance(column.dtype, pd.ArrowDtype):
        return column
    values = column.array.__arrow_array__()
    return values.to_pandas(date_as_object=False, integer_object_nulls=True).set_axis(column.index)


def _key(level: Any) -> str:
    """Levels are matched by their text, so that 1, 1.0 and "1" are one."""
    return str(plain(level))


@dataclass(frozen=True)
class Covariate:
    """How one column is read. It is fitted once, and reads new rows in the same way.

    Attributes
    ----------
    spelling : Spelling or None
        For a quantity.
    levels : list of str
        Otherwise its levels: in their order if they are ``ordered``, else the most common first.
    origin, scale : float
        A time is measured from its mean in standard deviations, which suits any learner.
    """

    name: Hashable
    spelling: Spelling | None = None
    levels: list[str] = field(default_factory=list)
    ordered: bool = False
    origin: float = 0.0
    scale: float = 1.0

    @classmethod
    def fit(cls, column: pd.Series, name: Hashable, as_labels: bool = False) -> "Covariate":
        """A categorical column is never a quantity."""
        column = _without_arrow(column)
        is_categorical = isinstance(column.dtype, pd.CategoricalDtype)
        if column.isna().all():
            raise empty_covariate(name)
        if is_categorical and column.dtype.ordered and not as_labels:
            return cls(name, levels=list(map(_key, column.dtype.categories)), ordered=True)
        if is_categorical or as_labels or (spelling := spelling_of(column, name)) is None:
            codes, values = distinct(column, name)
            sizes = np.bincount(codes[codes >= 0]).tolist()
            by_size = sorted(zip([-n for n in sizes], map(_key, values), strict=True))
            if not any(level.strip() for _, level in by_size):
                raise empty_covariate(name)
            return cls(name, levels=list(dict.fromkeys(level for _, level in by_size)))
        if spelling.quantity == "number":
            return cls(name, spelling)
        seconds = quantities(column, name, spelling)
        origin, scale = float(np.nanmean(seconds)), float(np.nanstd(seconds)) or 1.0
        return cls(name, spelling, origin=origin, scale=scale)

    @property
    def is_labels(self) -> bool:
        return self.spelling is None and not self.ordered

    def codes(self, column: pd.Series) -> Ints:
        """Each row's place in ``levels``. A missing value comes next, and then any new level."""
        codes, values = distinct(_without_arrow(column), self.name)
        known, n_levels = {level: i for i, level in enumerate(self.levels)}, len(self.levels)
        return np.array([*(known.get(_key(v), n_levels + 1) for v in values), n_levels])[codes]

    def values(self, column: pd.Series) -> Floats:
        """A quantity's sizes or an ordered level's rank, with NaN where there is none."""
        if self.spelling is None:
            return np.where((codes := self.codes(column)) < len(self.levels), codes, np.nan)
        sizes = quantities(_without_arrow(column), self.name, self.spelling)
        return (sizes - self.origin) / self.scale

    def describe(self) -> str:
        """The reading in words."""
        if self.spelling is not None:
            note = self.spelling.note
            return f"a {self.spelling.quantity}" + (f", from {note}" if note else "")
        if self.ordered:
            return f"{len(self.levels):,} ordered levels, {preview(self.levels, 5)}"
        listed = f", {preview(self.levels, 5)}" if len(self.levels) <= FEW_VALUES else ""
        return f"{len(self.levels):,} label(s){listed}"
