"""The independent units behind a count table: observations, or whole groups."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator, eigsh

from .._arrays import divide, total
from .._typing import Bools, Floats, Ints

# A stratum with more entries than this is too large for a matrix of them by themselves.
_MOST_DENSE = 1000
# With up to this many units of a kind, it is quicker to draw units than to draw each kind's count.
_FEW_OF_A_KIND = 4
# The columns that tell one kind of row from another.
_KINDS = "entry", "survey_stratum", "validated_class", "time", "competing", "weight", "spill"


def one_by_one(multiplicity: Floats) -> Ints | None:
    """The kind of each unit, if the units are whole and are best drawn singly."""
    whole = multiplicity.astype(int)
    if multiplicity.sum() > _FEW_OF_A_KIND * len(whole) or (whole != multiplicity).any():
        return None
    return np.arange(len(whole)).repeat(whole)


class Units(NamedTuple):
    """Kinds of unit, and how many there are of each.

    ``parts`` is a sparse (entry, kind) matrix of what one unit adds to the flat table; None
    where the kinds are the table's entries themselves. ``singly`` is as `one_by_one` gives it.
    """

    parts: Any
    multiplicity: Floats
    shape: tuple[int, ...]
    are_groups: bool = False
    singly: Ints | None = None

    def draw(self, random: np.random.Generator) -> Floats:
        """How much each kind counts in a resample.

        Rows are drawn with replacement. Groups get Dirichlet weights (Rubin's Bayesian bootstrap),
        since a draw of a few groups would often lose a whole arm.
        """
        size = len(self.multiplicity)
        if self.singly is not None:
            n = len(self.singly)
            by_unit = np.bincount(random.integers(n, size=n), minlength=n)
            return np.asarray(np.bincount(self.singly, by_unit, size), float)
        n_units, present, drawn = self.multiplicity.sum(), self.multiplicity > 0, np.zeros(size)
        if self.are_groups:
            drawn[present] = n_units * random.dirichlet(self.multiplicity[present])
        else:  # the last kind takes whatever rounding leaves, so it must not be an empty one
            drawn[present] = random.multinomial(
                round(n_units), self.multiplicity[present] / n_units
            )
        return drawn

    def resample(self, random: np.random.Generator) -> Floats:
        """The table of a resample."""
        drawn = self.draw(random)
        return np.asarray(drawn if self.parts is None else self.parts @ drawn).reshape(self.shape)


@dataclass(frozen=True)
class Sampling:
    """What each row adds to the table. It is as large as the data, so no fit keeps it.

    Attributes
    ----------
    entry : int ndarray of shape (rows,)
        The row's position in the flat table.
    spill : ndarray of shape (rows,), or None
        The part of the row that goes to the next knot.
    count, weight, group : ndarray of shape (rows,), or None
    shape : tuple
        The table's, as (stratum, z, x, y, w).
    survey_stratum : int ndarray of shape (rows,), or None
        The survey's stratum.
    validated_class : int ndarray of shape (rows,), or None
        The row's combination of the validated columns' levels, or -1 where it lacks any.
    time : ndarray of shape (rows,), or None
        When follow-up ended.
    empty_units : ndarray of shape (survey stratum,), or None
        The survey's units that have no row here. They still count in the variance.
    competing : bool ndarray of shape (rows,), or None
        Follow-up ended in a competing event.
    scores : ndarray of shape (rows, score), or None
        Those that the validated rows calibrate.
    """

    entry: Ints
    spill: Floats | None
    count: Floats | None
    weight: Floats | None
    group: Ints | None
    shape: tuple[int, ...]
    survey_stratum: Ints | None = None
    validated_class: Ints | None = None
    time: Floats | None = None
    empty_units: Floats | None = None
    competing: Bools | None = None
    scores: Floats | None = None

    @property
    def outcome(self) -> Ints:
        """Each row's level of the outcome, or the knot below it."""
        return self.entry // self.shape[4] % self.shape[3]

    @property
    def frequency(self) -> Floats:
        """The observations that each row stands for."""
        return np.ones(len(self.entry)) if self.count is None else self.count

    @property
    def amount(self) -> Floats:
        """Each row's mass."""
        amount = times(self.count, self.weight)
        return np.ones(len(self.entry)) if amount is None else amount

    def _pieces(self, amount: Floats | None) -> list[tuple[Ints, Floats | None]]:
        if self.spill is None or self.shape[3] == 1:
            return [(self.entry, amount)]
        spilled = self.spill if amount is None else amount * self.spill
        kept = (1 if amount is None else amount) - spilled
        return [(self.entry, kept), (self.entry + self.shape[-1], spilled)]

    def tally(self, amount: Floats | None) -> Floats:
        """The table if the rows had these masses."""
        size = math.prod(self.shape)
        flat = sum(np.bincount(entry, part, size) for entry, part in self._pieces(amount))
        return np.asarray(flat, dtype=float).reshape(self.shape)

    @cached_property
    def counts(self) -> Floats:
        """The table."""
        return self.tally(times(self.count, self.weight))

    def squares(self) -> Floats:
        """The table of the squared weights."""
        return self.tally(times(self.amount, self.weight))

    def effective_cells(self) -> Floats | None:
        """Kish's size of each arm and outcome, if every case is lighter than every control.

        The weighted table would then make the cases seem few.
        """
        if self.weight is None or self.shape[3] != 2 or not (self.spill is self.time is None):
            return None
        controls, cases = (self.weight[(self.outcome == y) & (self.amount > 0)] for y in (0, 1))
        if cases.max(initial=0.0) >= controls.min(initial=np.inf):
            return None
        squares = total(self.squares(), "szxyw->xy")
        return divide(total(self.counts, "szxyw->xy") ** 2, squares)

    @cached_property
    def units(self) -> Units:
        """The table itself, where drawing from it equals drawing rows; else rows, or groups."""
        if self.spill is None and self.weight is None and self.group is None:
            return Units(None, self.counts.ravel(), self.shape)
        ones = np.ones(len(self.entry))
        count = ones if self.count is None else self.count
        amount = ones if self.weight is None else self.weight
        kind, multiplicity = np.arange(len(ones)), count
        if self.group is not None:
            kind, amount = self.group, amount * count
            multiplicity = (np.bincount(kind, count) > 0).astype(float)
        size = self.counts.size, len(multiplicity)
        parts = [
            sparse.csr_array((part, (entry, kind)), size) for entry, part in self._pieces(amount)
        ]
        are_groups = self.group is not None
        singly = None if are_groups else one_by_one(multiplicity)
        return Units(sum(parts[1:], parts[0]), multiplicity, self.shape, are_groups, singly)

    def condensed(self) -> "Sampling":
        """The same sampling in as few rows as will do, and sorted.

        Its resamples then depend neither on the rows' order nor on whether they were counted, and
        change little with one more row. Groups are drawn whole, so their rows are left as they are.
        """
        if self.group is not None:
            return self
        columns = {name: column for name in _KINDS if (column := getattr(self, name)) is not None}
        if len(columns) == 1:
            counts = self.counts.ravel()
            return Sampling(np.arange(len(counts)), None, counts, None, None, self.shape)
        sums = pd.Series(self.frequency).groupby(list(columns.values())).sum()
        kinds = {name: sums.index.get_level_values(i).to_numpy() for i, name in enumerate(columns)}
        return replace(self, count=sums.to_numpy(), **kinds)

    def pooled(self) -> "Sampling":
        """The same rows in a table with no strata and no exposure proxy."""
        shape = (1, 1, *self.shape[2:])
        return replace(self, entry=self.entry % math.prod(shape), shape=shape)

    def dispersion(self, stratum: int) -> float:
        """How far weights and groups can inflate the variance of a stratum's counts.

        The largest design effect of any contrast within the arms (Rao and Scott's conservative
        correction), and no less than any one entry's, which a small sample shows more surely.
        """
        if self.weight is None and self.group is None:
            return 1.0
        totals = self.counts[stratum].reshape(-1, self.shape[3] * self.shape[4])
        parts = self.units.parts[stratum * totals.size : (stratum + 1) * totals.size]
        moments = parts.multiply(self.units.multiplicity) @ parts.T
        law = divide(totals, totals.sum(1, keepdims=True)).ravel()
        arm = np.arange(totals.size) // totals.shape[1]
        scale = divide(np.ones(totals.size), np.sqrt(totals.ravel()))
        if totals.size <= _MOST_DENSE:
            dense = scale[:, None] * (np.eye(totals.size) - law[:, None] * (arm[:, None] == arm))
            largest = np.linalg.eigvalsh(dense @ moments.toarray() @ dense.T)[-1]
        else:
            arms = sparse.csr_array((np.ones(totals.size), (arm, np.arange(totals.size))))
            shares = aslinearoperator(sparse.diags_array(scale * law) @ arms.T)
            centre = aslinearoperator(sparse.diags_array(scale)) - shares @ aslinearoperator(arms)
            spread = centre @ aslinearoperator(moments) @ centre.T
            start = np.random.default_rng(0).random(totals.size)
            shifted = spread + aslinearoperator(sparse.eye_array(totals.size))  # it may be zero
            largest = eigsh(shifted, 1, which="LA", v0=start, tol=1e-6)[0][0] - 1
        return float(max(largest, (moments.diagonal() * scale**2).max()))


def units_lost(
    kept: Bools,
    survey_stratum: Ints | None,
    count: Floats | None,
    group: Ints | None,
    before: Floats | None,
) -> Floats | None:
    """How many units each survey stratum has with no ``kept`` row, with any that it lost before.

    A row whose stratum or group is unknown, and so negative, belongs to no unit.
    """
    if survey_stratum is None or kept.all():
        return before
    lost, n_survey_strata = (
        ~kept & (survey_stratum >= 0),
        max(survey_stratum.max() + 1, 0 if before is None else len(before)),
    )
    units = np.ones(len(survey_stratum)) if count is None else np.nan_to_num(count, nan=1.0)
    if group is not None:
        lost &= (group >= 0) & (units > 0) & ~np.isin(group, group[kept & (units > 0)])
        units = np.zeros(len(survey_stratum))
        units[np.flatnonzero(lost)[np.unique(group[lost], return_index=True)[1]]] = 1.0
    found = np.bincount(survey_stratum[lost], units[lost], n_survey_strata)
    if before is not None:
        found[: len(before)] += before
    return found if found.any() else None


def times(first: Floats | None, second: Floats | None) -> Floats | None:
    """A product in which None stands for ones."""
    return second if first is None else first if second is None else first * second
