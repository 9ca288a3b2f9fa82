"""Cases and controls, drawn apart and weighted back to the event's prevalence."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from ..._arguments import check_number
from ..._arrays import divide, some
from ..._data.layout import CountTable
from ..._data.sampling import Sampling
from ..._typing import Bools, Floats, Ints
from ..nuisance.factors import case_control_weighted
from .base import Design, Predictions, Reweighting

if TYPE_CHECKING:
    from .study import StudyDesign


@dataclass(frozen=True)
class CaseControl(Design):
    """A case weighs ``prevalence`` over the cases' share of the sample, and a control likewise."""

    prevalence: float

    kind = "case-control"

    @staticmethod
    def check(prevalence: Any) -> float | None:
        """The estimator's ``outcome_prevalence``."""
        if prevalence is None:
            return None
        check_number("outcome_prevalence", prevalence, 0, 1, strict=True)
        return float(prevalence)

    @classmethod
    def of(cls, table: CountTable, rows: Sampling, prevalence: float | None) -> Self | None:
        if prevalence is None:
            return None
        if len(set(table.outcome.values[some(table.counts, "szxyw->y")])) < 2:
            raise ValueError(
                "outcome_prevalence needs both cases and controls, and the outcome column "
                f"{table.layout.outcome!r} has only one kind. Check the filter or the file that "
                "made it."
            )
        return cls(prevalence)

    def weights(self, by_outcome: Floats, is_case: Bools) -> Floats:
        """The weight of each outcome level that gives the prevalence, and keeps the total mass."""
        cases, controls = by_outcome[is_case].sum(), by_outcome[~is_case].sum()
        wanted = np.where(is_case, self.prevalence, 1 - self.prevalence) * (cases + controls)
        return divide(wanted, np.where(is_case, cases, controls))

    def _reweigh(self, rows: Sampling, is_case: Bools, amount: Floats) -> tuple[Sampling, Floats]:
        outcome = rows.outcome
        return rows, self.weights(np.bincount(outcome, amount, len(is_case)), is_case)[outcome]

    def reweighting(self, rows: Sampling, is_event: Bools) -> Reweighting:
        return partial(self._reweigh, rows, is_event)

    def strata(self, rows: Sampling, is_event: Bools) -> Ints | None:
        """The rows' strata for resampling, which keep cases and controls apart where they can.

        They cannot if a group holds both kinds of row, or if a survey's unit holds neither.
        """
        is_case, group, stratum = is_event[rows.outcome], rows.group, rows.survey_stratum
        is_mixed = group is not None and np.intersect1d(group[is_case], group[~is_case]).size > 0
        if is_mixed or rows.empty_units is not None:
            return stratum
        return 1 * is_case if stratum is None else 2 * stratum + is_case

    def for_learner(self, study: StudyDesign, found: Predictions) -> tuple[Self, Predictions]:
        """The learner is fitted to the rows as sampled, and its tables are then weighted."""
        (sample, tables, nuisance, model), weights = found, study.case_control_weights
        sample = replace(
            sample,
            weight=study.weighted.weight,
            survey_stratum=self.strata(study.rows, study.is_event),
            is_case=study.is_event[sample.seen.outcome],
        )
        nuisance = replace(nuisance, case_control_weights=weights)
        return self, Predictions(sample, case_control_weighted(tables, weights), nuisance, model)

    def statement(self, table: CountTable) -> str:
        weighted = " once weighted," if table.weighted else ""
        return (
            f"Case-control: cases and controls were drawn apart, and{weighted} each represent "
            f"their own kind. {table.layout.outcome} = {table.outcome.event} has a prevalence of "
            f"{self.prevalence:g}, which is taken as exact."
        )

    def method(self, table: CountTable) -> str:
        return (
            f"We weighted the cases and controls to a prevalence of {100 * self.prevalence:g}% in "
            "the population, which we took as known."
        )

    def record(self, table: CountTable) -> dict[str, Any]:
        return {"outcome_prevalence": self.prevalence}
