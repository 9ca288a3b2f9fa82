"""The rows that learners work on."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._data.sampling import Sampling, times, units_lost
from ..._typing import Bools, Floats, Ints
from ..influence.function import Observations

# Counts are spread over at most about this many rows, or five for each row of the frame.
_MOST_PIECES = 200_000


class Doubts(NamedTuple):
    """The rows as they would be seen were some of unknown class, and each row's cell.

    That part is what one more of the cell's validated rows would stand for.
    """

    seen: Observations
    cell: Ints


@dataclass(frozen=True)
class Sample:
    """Rows of positive weight, with those that stood for many split up to go to different folds.

    Attributes
    ----------
    shape : tuple
        A table's, as (x, y, w).
    count, weight, group, survey_stratum, validated_class, empty_units : ndarray, or None
        As in `Sampling`.
    source : int ndarray of shape (rows,)
        Each row's place among the frame's complete rows.
    is_case : bool ndarray of shape (rows,), or None
        In a case-control sample.
    doubts : Doubts or None
        With a validated subsample.
    """

    covariates: pd.DataFrame
    seen: Observations
    shape: tuple[int, ...]
    count: Floats | None
    weight: Floats | None
    group: Ints | None
    source: Ints
    survey_stratum: Ints | None = None
    validated_class: Ints | None = None
    empty_units: Floats | None = None
    is_case: Bools | None = None
    doubts: Doubts | None = None

    @classmethod
    def of(cls, covariates: pd.DataFrame, sampling: Sampling) -> "Sample":
        count, weight, shape = sampling.count, sampling.weight, sampling.shape[2:]
        pieces = np.ones(len(sampling.entry), int)
        if count is not None:
            lump = max(1.0, count.sum() / max(_MOST_PIECES, 5 * len(count)))
            # No piece is less than an observation, and even a rare row has several.
            wanted = np.maximum(count / lump, np.clip(_MOST_PIECES / len(count), 5, 100))
            pieces = np.floor(np.minimum(wanted, count) + 1e-9).astype(int).clip(count > 0)
        if weight is not None:
            pieces[weight == 0] = 0
        source = np.arange(len(pieces)).repeat(pieces)
        if count is not None:
            count = count[source] / pieces[source]
        arm, outcome, proxy = np.unravel_index(sampling.entry, shape)
        return cls(
            covariates if (pieces == 1).all() else covariates.iloc[source],
            Observations(arm, outcome, proxy, sampling.spill).only(source),
            shape,
            None if count is None or (count == 1).all() else count,
            None if weight is None else weight[source],
            None if sampling.group is None else pd.factorize(sampling.group[source])[0],
            source,
            None if sampling.survey_stratum is None else sampling.survey_stratum[source],
            None if sampling.validated_class is None else sampling.validated_class[source],
            units_lost(
                pieces > 0,
                sampling.survey_stratum,
                sampling.count,
                sampling.group,
                sampling.empty_units,
            ),
        )

    def __len__(self) -> int:
        return len(self.source)

    @property
    def amount(self) -> Floats:
        """Each row's mass."""
        amount = times(self.count, self.weight)
        return np.ones(len(self)) if amount is None else amount

    @property
    def frequency(self) -> Floats:
        """The observations that each row stands for."""
        return np.ones(len(self)) if self.count is None else self.count

    def standard_error(self, parts: Floats) -> float:
        """That of a sum of the rows' centred ``parts``, with no credit for a survey's strata."""
        if self.group is not None:
            return float(np.linalg.norm(np.bincount(self.group, parts)))
        return float(np.sqrt(parts**2 @ (1 / self.frequency)))

    def training_weight(self, rows: Ints) -> Floats | None:
        """Masses that sum to the rows' effective number, by Kish's formula."""
        count = None if self.count is None else self.count[rows]
        if self.weight is None or not np.ptp(self.weight):
            return count
        amount = self.amount[rows]
        return np.asarray(amount * (amount.sum() / (amount @ self.weight[rows])))

    def sampling(self, stratum: Ints | int = 0, n_strata: int = 1) -> Sampling:
        """The same rows, to be tabulated in some strata."""
        shape, seen = (n_strata, 1, *self.shape), self.seen
        entry = np.ravel_multi_index((stratum, 0, seen.arm, seen.outcome, seen.proxy), shape)
        design = self.survey_stratum, self.validated_class, None, self.empty_units
        return Sampling(entry, seen.spill, self.count, self.weight, self.group, shape, *design)
