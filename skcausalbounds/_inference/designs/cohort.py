"""Rows that represent the population."""

from dataclasses import dataclass
from typing import Self

from ..._data.layout import CountTable
from ..._data.sampling import Sampling
from .base import Design, Predictions


@dataclass(frozen=True)
class Cohort(Design):
    """A cohort or a cross-section, whose rows are tabulated as they are."""

    kind = "cohort"

    @classmethod
    def of(cls, table: CountTable, rows: Sampling, prevalence: float | None) -> Self | None:
        return cls() if prevalence is None else None

    def for_learner(self, study: object, found: Predictions) -> tuple[Self, Predictions]:
        return self, found

    def method(self, table: CountTable) -> str:
        return (
            "We assumed that the sample represented the population, and was not selected by the "
            "outcome."
        )

    def statement(self, table: CountTable) -> str:
        return (
            f"A cohort or cross-section:{' once weighted,' * table.weighted} the rows represent "
            f"the population, and were not selected by their outcome."
        )
