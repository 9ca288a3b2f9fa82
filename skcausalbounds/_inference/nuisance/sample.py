"""The rows that learners work on."""

from dataclasses import dataclass, replace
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


class AtHorizon(NamedTuple):
    """What censored follow-up leaves of each row.

    Attributes
    ----------
    pseudo_outcome : ndarray
        Its part at the outcome's second level, which may lie outside 0 to 1.
    outcome, weight : ndarray
        Its level, and the inverse of its chance of being followed so far; zero if it was not.
    chance : ndarray
        That of being followed to the horizon.
    status : int ndarray
        Its level when follow-up ended, on which validation may depend.
    """

    pseudo_outcome: Floats
    outcome: Ints
    weight: Floats
    chance: Floats
    status: Ints


@dataclass(frozen=True)
class Sample:
    """Rows of positive weight, with those that stood for many split up to go to different folds.

    Attributes
    ----------
    shape : tuple
        A table's, as (x, y, w).
    count, weight, group, survey_stratum, validated_class, empty_units : ndarray, or None
        As in `Sampling`, and so are ``time``, ``competing`` and ``scores``.
    source : int ndarray of shape (rows,)
        Each row's place among the frame's complete rows.
    is_case : bool ndarray of shape (rows,), or None
        In a case-control sample.
    doubts : Doubts or None
        With a validated subsample.
    at_horizon : AtHorizon or None
    scored : ndarray of shape (rows, y, class + 1), or None
        Given the row's ``scores`` too, the chance that validation finds each class, or none.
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
    time: Floats | None = None
    competing: Bools | None = None
    at_horizon: AtHorizon | None = None
    scores: Floats | None = None
    scored: Floats | None = None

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
            time=None if sampling.time is None else sampling.time[source],
            competing=None if sampling.competing is None else sampling.competing[source],
            scores=None if sampling.scores is None else sampling.scores[source],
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

    @property
    def as_observed(self) -> "Sample":
        """The rows with the outcome that follow-up ended in."""
        if self.at_horizon is None:
            return self
        seen = self.seen._replace(outcome=self.at_horizon.status, spill=None)
        return replace(self, seen=seen, at_horizon=None)

    def with_covariates(self, covariates: pd.DataFrame) -> "Sample":
        """The same rows, with their covariates in another form."""
        return replace(self, covariates=covariates)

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

    def sampling(self) -> Sampling:
        """The same rows, to be tabulated. Censored ones are weighted to the horizon."""
        shape, seen, weight = (1, 1, *self.shape), self.seen, self.weight
        if (followed := self.at_horizon) is not None:
            seen, weight = (
                seen._replace(outcome=followed.outcome, spill=None),
                times(weight, followed.weight),
            )
        entry = np.ravel_multi_index((seen.arm, seen.outcome, seen.proxy), self.shape)
        design = self.survey_stratum, self.validated_class, self.time, self.empty_units
        return Sampling(entry, seen.spill, self.count, weight, self.group, shape, *design)
