"""The covariates as codes and numbers, whatever a learner makes of them."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._data.covariates import Covariate
from ..._typing import Floats, Ints

_LARGEST_SCORE = 4.0


def standard_scores(values: Floats) -> Floats:
    """Values about their mean in standard deviations, with zero where they are missing."""
    present = ~np.isnan(values)
    if (size := max(np.count_nonzero(present), 1)) == len(values) > 1:
        centred = values - values.mean()
    else:
        centred = np.where(present, values - values.sum(where=present) / size, 0.0)
    return np.asarray(centred / (np.sqrt(centred @ centred / size) or 1.0))


class Variable(NamedTuple):
    """One covariate in every row.

    Attributes
    ----------
    codes : int ndarray of shape (rows,)
        The row's level, or its place among a quantity's distinct values. Missing values come last.
    values : ndarray of shape (rows,), or None
        For a quantity or ordered levels, with NaN where they are missing.
    site_effect : ndarray of shape (rows,), or None
        For sites that are conditioned on, what the row's site adds to the last arm's log-odds.
    """

    covariate: Covariate
    codes: Ints
    values: Floats | None = None
    site_effect: Floats | None = None

    @classmethod
    def of(cls, covariate: Covariate, column: pd.Series) -> "Variable":
        if covariate.is_labels:
            return cls(covariate, covariate.codes(column))
        values = covariate.values(column)
        return cls(covariate, np.unique(values, return_inverse=True)[1], values)

    @property
    def name(self) -> Hashable:
        return self.covariate.name

    def lines(self, rows: Ints | slice, most_levels: int) -> list[Floats]:
        """Its columns in a linear model: its standard score, or its most common levels'."""
        if self.values is not None:
            return [standard_scores(self.values[rows]).clip(-_LARGEST_SCORE, _LARGEST_SCORE)]
        levels = range(min(max(self.codes.max(), 1), most_levels))
        return [standard_scores(1.0 * (self.codes[rows] == level)) for level in levels]
