"""Independent units, drawn within strata: Rao and Wu's bootstrap, and the linearised variance.

A stratum of one unit shows no variance of its own. Its unit is compared with the whole sample,
which overstates it. A unit with no rows in the analysis, as outside a domain, has a total of zero
that counts in the variance like any other.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..._data.layout import CountTable
from ..._data.sampling import Sampling, one_by_one
from ..._exceptions import ReliabilityWarning
from ..._typing import Floats, Ints
from .base import Design, Predictions


@dataclass(frozen=True)
class Strata:
    """Kinds of unit: how many there are of each, and the stratum that it was drawn in.

    The last ``n_empty`` kinds are the units that have no rows.
    """

    multiplicity: Floats
    survey_stratum: Ints
    n_empty: int = 0

    @cached_property
    def sizes(self) -> Floats:
        """The units in each stratum."""
        return np.bincount(self.survey_stratum, self.multiplicity)

    @property
    def n_strata(self) -> int:
        return int(np.count_nonzero(self.sizes))

    @property
    def n_lonely(self) -> int:
        """The strata of a single unit."""
        return int(np.count_nonzero((self.sizes > 0) & (self.sizes < 1.5)))

    @property
    def degrees(self) -> float:
        """The degrees of freedom of a variance."""
        return max(float(self.sizes.sum()) - max(self.n_strata - self.n_lonely, 1), 1.0)

    @cached_property
    def _members(self) -> Ints:
        """The kinds that have units, stratum by stratum."""
        present = np.flatnonzero(self.multiplicity)
        return present[np.argsort(self.survey_stratum[present], kind="stable")]

    @cached_property
    def _singly(self) -> Ints | None:
        return one_by_one(self.multiplicity[self._members])

    def resample(self, random: np.random.Generator) -> Floats:
        """How often each kind counts: one unit fewer than a stratum has is drawn, and rescaled."""
        members, sizes = self._members, self.sizes
        n_draws = np.maximum(np.rint(sizes).astype(int) - 1, 0)
        drawn = np.zeros(len(self.survey_stratum))
        if self._singly is not None:
            starts = np.append(0, sizes.cumsum()).astype(int)
            picks = random.integers(starts[:-1].repeat(n_draws), starts[1:].repeat(n_draws))
            drawn[members] = np.bincount(self._singly[picks], minlength=len(members))
        else:
            starts = self.survey_stratum[members].searchsorted(np.arange(len(sizes) + 1))
            for number in np.flatnonzero(n_draws):
                own = members[starts[number] : starts[number + 1]]
                chances = self.multiplicity[own] / sizes[number]
                drawn[own] = random.multinomial(n_draws[number], chances)
        doubled_or_dropped = 2 * random.integers(2, size=len(sizes))
        return np.where(
            (n_draws > 0)[self.survey_stratum],
            drawn * (sizes / np.maximum(n_draws, 1))[self.survey_stratum],
            self.multiplicity * doubled_or_dropped[self.survey_stratum],
        )

    def centred(self, totals: Floats) -> Floats:
        """Totals (kind, k) about their stratum's mean, scaled to give an unbiased variance.

        The kinds that have no rows are not given, and are added.
        """
        totals = np.pad(totals, [(0, self.n_empty), (0, 0)])
        sizes = self.sizes[self.survey_stratum, None]
        sums = np.column_stack([np.bincount(self.survey_stratum, column) for column in totals.T])
        about_mean = totals - sums[self.survey_stratum] * self.multiplicity[:, None] / sizes
        return np.where(sizes < 1.5, totals, about_mean * np.sqrt(sizes / (sizes - 1).clip(0.5)))


def strata_of(
    survey_stratum: Ints, count: Floats | None, group: Ints | None, empty_units: Floats | None
) -> Strata:
    """The units behind some rows: their groups, which lie within strata, or else themselves."""
    multiplicity, of_unit = np.ones(len(survey_stratum)) if count is None else count, survey_stratum
    if group is not None:
        multiplicity, of_unit = (
            1.0 * (np.bincount(group, count) > 0),
            np.zeros(group.max() + 1, int),
        )
        of_unit[group] = survey_stratum
    if empty_units is None:
        return Strata(multiplicity, of_unit)
    # A stratum with no rows at all adds nothing to the variance.
    where = np.intersect1d(np.flatnonzero(empty_units), survey_stratum)
    return Strata(
        np.append(multiplicity, empty_units[where]), np.append(of_unit, where), len(where)
    )


@dataclass(frozen=True)
class Survey(Design):
    """A survey with ``n_strata`` strata, of which ``n_lonely`` have a single unit."""

    n_strata: int
    n_lonely: int

    kind = "survey"

    @classmethod
    def of(cls, table: CountTable, rows: Sampling, prevalence: float | None) -> Self | None:
        if rows.survey_stratum is None:
            return None
        strata = strata_of(rows.survey_stratum, rows.count, rows.group, rows.empty_units)
        return cls(strata.n_strata, strata.n_lonely)

    def for_learner(self, study: object, found: Predictions) -> tuple[Self, Predictions]:
        """The influence values are a cohort's. Only their variance is taken within the strata."""
        return self, found

    def statement(self, table: CountTable) -> str:
        units = f"{table.n_groups:,} groups" if table.clustered else "the rows"
        return f"A survey: {units} were drawn within {self.n_strata:,} strata."

    def method(self, table: CountTable) -> str:
        return f"Variances allowed for the survey's {self.n_strata:,} strata."

    def cautions(self, table: CountTable) -> Iterator[Warning]:
        if self.n_lonely:
            yield ReliabilityWarning(
                f"survey_strata has {self.n_lonely:,} stratum or strata of a single unit, which "
                "shows no variance of its own. Each is compared with the whole sample, so "
                "confidence intervals are wider than they need be. Merge it with a similar stratum."
            )

    def record(self, table: CountTable) -> dict[str, Any]:
        return {"n_survey_strata": self.n_strata}
