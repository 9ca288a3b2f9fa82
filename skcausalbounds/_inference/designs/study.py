"""From the rows' masses to the table that is bounded, in the sample and in each resample."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Self, TypeVar

import numpy as np

from ..._arrays import total
from ..._data.layout import CountTable
from ..._data.sampling import Sampling, times
from ..._model.model import Model
from ..._typing import Bools, Floats
from .base import Design, Reweighting, Tabulated, Tabulation
from .case_control import CaseControl
from .censoring import Censoring
from .cohort import Cohort
from .modelled_censoring import ModelledCensoring
from .survey import Strata, Survey, strata_of
from .validation.design import Validation

#: Every design, in the order in which they are applied and described.
DESIGNS: tuple[type[Design], ...] = (
    Cohort,
    CaseControl,
    Survey,
    Censoring,
    ModelledCensoring,
    Validation,
)
D = TypeVar("D", bound=Design)


def find_design(designs: list[Design], kind: type[D]) -> D | None:
    """The design of one kind, if it is among them."""
    return next((each for each in designs if isinstance(each, kind)), None)


@dataclass(frozen=True)
class StudyDesign:
    """Rows with all their designs. It is as large as they are, so no fit keeps it.

    Attributes
    ----------
    model : Model
        As the user stated it.
    is_event : bool ndarray of shape (y,)
    """

    rows: Sampling
    model: Model
    is_event: Bools
    designs: list[Design]

    @classmethod
    def of(cls, table: CountTable, rows: Sampling, model: Model, prevalence: float | None) -> Self:
        found = [own for kind in DESIGNS if (own := kind.of(table, rows, prevalence))]
        return cls(rows, model, table.outcome.values == 1, found)

    @property
    def is_cohort(self) -> bool:
        """Whether the rows' own table is the one to bound, and their own units those to draw."""
        return all(isinstance(each, Cohort) for each in self.designs)

    @cached_property
    def search_model(self) -> Model:
        """The model under which `table` is bounded."""
        return reduce(lambda model, each: each.search_model(model), self.designs, self.model)

    @cached_property
    def reweightings(self) -> list[Reweighting]:
        return [own for each in self.designs if (own := each.reweighting(self.rows, self.is_event))]

    @cached_property
    def sampled(self) -> Sampling:
        """The rows as sampled; with censoring, at the horizon."""
        return reduce(lambda rows, each: each.as_sampled(self, rows), self.designs, self.rows)

    @cached_property
    def case_control_weights(self) -> Floats | None:
        """Each outcome level's."""
        design = find_design(self.designs, CaseControl)
        return (
            None
            if design is None
            else design.weights(total(self.rows.counts, "szxyw->y"), self.is_event)
        )

    @cached_property
    def weighted(self) -> Sampling:
        """The rows, weighted to the population."""
        rows, weights = self.sampled, self.case_control_weights
        return (
            rows
            if weights is None
            else replace(rows, weight=times(rows.weight, weights[rows.outcome]))
        )

    def population_table(self, table: CountTable) -> CountTable:
        """The labelled table for the population, and at any horizon."""
        if self.is_cohort:
            return table
        rows, size = self.sampled, table.n_effective
        if rows.weight is not None:
            size = float(rows.amount.sum() ** 2 / (rows.amount @ rows.weight))
        counts, weights = self.weighted.counts, self.case_control_weights
        return replace(table, counts=counts, n_effective=size, case_control_weights=weights)

    @cached_property
    def strata(self) -> Strata:
        """The independent units."""
        rows, design = self.rows, find_design(self.designs, CaseControl)
        stratum = design.strata(rows, self.is_event) if design else rows.survey_stratum
        stratum = np.zeros(len(rows.entry), int) if stratum is None else stratum
        return strata_of(stratum, rows.count, rows.group, rows.empty_units)

    @property
    def survey_degrees(self) -> float:
        """The degrees of freedom that a survey's strata leave; infinite without them."""
        return math.inf if self.rows.survey_stratum is None else self.strata.degrees

    def placed(self, amount: Floats) -> tuple[Sampling, Floats]:
        """The rows at their places in the table, and the factor on each one's mass."""
        rows, factor = self.rows, np.ones(len(amount))
        for reweighting in self.reweightings:
            rows, own = reweighting(amount * factor)
            factor *= own
        return rows, factor

    def merged(self, counts: Floats) -> Floats:
        """Counts of the `placed` rows, with the outcome levels that are bounded."""
        return reduce(lambda own, each: each.merged(own, self.is_event), self.designs, counts)

    @cached_property
    def _tabulation(self) -> Tabulation | None:
        return next(filter(None, (each.tabulation(self) for each in self.designs)), None)

    def _tabulate(self, amount: Floats) -> Tabulated:
        rows, factor = self.placed(amount)
        if self._tabulation is None:
            return Tabulated(self.merged(rows.tally(amount * factor)))
        return self._tabulation(rows, amount * factor)

    @cached_property
    def tabulated(self) -> Tabulated:
        return Tabulated(self.rows.counts) if self.is_cohort else self._tabulate(self.rows.amount)

    @property
    def table(self) -> Floats:
        """The counts (stratum, z, x, y, w) to bound."""
        return self.tabulated.counts

    @property
    def by_proxy(self) -> Floats:
        """The same by the proxy's own levels."""
        return self.tabulated.by_proxy

    def condensed(self) -> Self:
        """The same study in as few rows as will do."""
        rows = reduce(lambda rows, each: each.condensed(rows), self.designs, self.rows)
        return replace(self, rows=rows.condensed())

    def resample(self, random: np.random.Generator) -> Tabulated:
        """`tabulated`, for a resample."""
        rows = self.rows
        if rows.group is None:
            drawn = self.strata.resample(random)[: len(rows.entry)]
            return self._tabulate(drawn if rows.weight is None else drawn * rows.weight)
        units = rows.units if rows.survey_stratum is None else None
        drawn = units.draw(random) if units else self.strata.resample(random)
        return self._tabulate(rows.amount * drawn[rows.group])

    def doubted(self) -> list[Floats]:
        """`table`, as each design may have left something unseen in it."""
        return [table for each in self.designs for table in each.doubted(self)]

    def to_test(self) -> tuple[Sampling, Floats, Model]:
        """Rows, the part of their table that the stated bounds are relied on for, and its model."""
        # Case-control weights leave each cell's split as it is, and hide how many cases there are.
        by_cell = self.rows.shape[1] == 1 and not self.model.proxy_affects_outcome
        rows = self.sampled if by_cell else self.weighted
        counts = reduce(lambda own, each: each.testable(self, own), self.designs, rows.counts)
        return rows, counts, reduce(lambda own, e: e.tested_model(own), self.designs, self.model)

    def observed(self) -> list[Design]:
        """The designs, with what they found in the sample."""
        return [each.observed(self) for each in self.designs]
