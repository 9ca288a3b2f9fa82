"""The result of a probabilistic bias analysis."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from .._data.labels import product_index
from .._options.priors import Prior

ERRORS = "systematic", "total"


def column_of(measure: str, error: str) -> str:
    """The column of ``draws`` that has a measure with one kind of error."""
    return measure if error == ERRORS[0] else f"{measure} ({error})"


class BiasAnalysis:
    """What `bias_analysis` gives.

    Attributes
    ----------
    intervals : DataFrame
        Indexed by ``measure`` and ``error``, with the ``median`` and the ``lower`` and ``upper``
        percentile of the possible draws. ``"systematic"`` error is that of the accuracies alone,
        and ``"total"`` has sampling error too.
    draws : DataFrame
        Each draw's accuracies, whether it was ``impossible``, and each measure: under its own name
        with systematic error, and as ``"difference (total)"`` with sampling error too.
    priors : list of Prior
        Those that were drawn from, each with its positive level.
    level : float
        The share of the draws between the two percentiles, which is the estimator's
        ``confidence_level``.
    seed : int
        The ``random_state`` that repeats the draws.
    """

    __module__ = "skcausalbounds"

    def __init__(
        self,
        draws: pd.DataFrame,
        measures: list[str],
        priors: list[Prior],
        level: float,
        seed: int,
        comparison: str,
        bounds: Callable[[], pd.DataFrame],
    ) -> None:
        self.draws, self.priors, self.level, self.seed = draws, priors, level, seed
        self._comparison = comparison
        self._bounds: Callable[[], pd.DataFrame] | pd.DataFrame = bounds
        index = product_index([("measure", measures), ("error", ERRORS)])
        shares, rows = [0.5, (1 - level) / 2, (1 + level) / 2], []
        for key in index:  # no interpolation, since a ratio can be infinite
            values = draws[column_of(*key)].dropna().to_numpy()
            rows.append(
                np.quantile(values, shares, method="nearest") if len(values) else [np.nan] * 3
            )
        self.intervals = pd.DataFrame(rows, index, ["median", "lower", "upper"])
        # Where a risk is zero, a ratio's centre would be that of the allowance for unseen events.
        systematic = self.intervals["median"].to_numpy()[::2].repeat(2)
        is_degenerate = ~np.isfinite(systematic) | ((systematic == 0) & (index.codes[0] > 0))
        self.intervals["median"] = self.intervals["median"].mask(is_degenerate, systematic)

    @property
    def bounds(self) -> pd.DataFrame:
        """The estimator's ``lower`` and ``upper`` bound on each measure, found when first read.

        A column on whose accuracy the estimator has no bounds gets the range of its possible draws.
        """
        if not isinstance(self._bounds, pd.DataFrame):
            self._bounds = self._bounds()
        return self._bounds.copy()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_bounds": self.bounds}  # and so no rows

    def __repr__(self) -> str:
        n_impossible = int(self.draws["impossible"].sum())
        return (
            f"Bias analysis of {self._comparison}: {len(self.draws):,} draws, of which "
            f"{n_impossible:,} were impossible.\n{self.intervals.round(4)}"
        )
