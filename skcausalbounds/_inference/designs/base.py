"""What every study design provides. The defaults of its methods change nothing."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self, TypeAlias

from ..._arrays import total
from ..._data.layout import CountTable
from ..._data.sampling import Sampling
from ..._model.model import Model
from ..._typing import Bools, Floats
from ..nuisance.crossfit import NuisanceModels
from ..nuisance.sample import Sample

if TYPE_CHECKING:
    from .study import StudyDesign

#: A design gives a caution where this share of the sample rests on a few rows.
MOST_ON_FEW = 0.05


class Tabulated(NamedTuple):
    """The table to bound; with validated rows, the table by class and the cells at odds with it."""

    counts: Floats
    by_class: Floats | None = None
    contradicted: Bools | None = None

    @property
    def by_proxy(self) -> Floats:
        """The table by the proxy's own levels."""
        return self.counts if self.by_class is None else total(self.by_class, "wu->w")


class Predictions(NamedTuple):
    """Rows, their held-out tables, the nuisance models that gave those, and each row's model."""

    sample: Sample
    tables: Floats
    nuisance: NuisanceModels
    model: Model


#: From the rows' masses, to the rows at their places in the table and a factor on each one's mass.
Reweighting: TypeAlias = Callable[[Floats], tuple[Sampling, Floats]]
#: From rows at their places and their masses, to a table.
Tabulation: TypeAlias = Callable[[Sampling, Floats], Tabulated]


class Design(ABC):
    """A design's parameters and its findings in the sample. It holds no rows, so a fit keeps it."""

    #: Its name in the JSON report.
    kind: ClassVar[str]

    @classmethod
    @abstractmethod
    def of(cls, table: CountTable, rows: Sampling, prevalence: float | None) -> Self | None:
        """The design, checked against the sample; or None if the study does not have it."""

    def search_model(self, model: Model) -> Model:
        """The model under which its table is bounded."""
        return model

    def tested_model(self, model: Model) -> Model:
        """The model that the `testable` counts are tested against."""
        return model

    def reweighting(self, rows: Sampling, is_event: Bools) -> Reweighting | None:
        """What it does to the rows, in the sample and in each resample."""
        return None

    def merged(self, counts: Floats, is_event: Bools) -> Floats:
        """Counts (stratum, z, x, y, ...), less any outcome level that only tabulating needs."""
        return counts

    def tabulation(self, study: StudyDesign) -> Tabulation | None:
        """How it makes a table, if that is not by adding up the rows."""
        return None

    def doubted(self, study: StudyDesign) -> list[Floats]:
        """The table, each time with one more observation of a kind that no resample can show."""
        return []

    def as_sampled(self, study: StudyDesign, rows: Sampling) -> Sampling:
        """The rows with the outcome that is analysed, before any weighting to the population."""
        return rows

    def condensed(self, rows: Sampling) -> Sampling:
        """The rows, with no differences between them that it ignores."""
        return rows

    def testable(self, study: StudyDesign, counts: Floats) -> Floats:
        """The part of the counts that the bounds on the proxy are relied on for."""
        return counts

    def observed(self, study: StudyDesign) -> Self:
        """The design, with what it found in the sample."""
        return self

    @abstractmethod
    def for_learner(self, study: StudyDesign, found: Predictions) -> tuple[Self, Predictions]:
        """The rows and tables that give its influence values, and the design with its findings."""

    @abstractmethod
    def statement(self, table: CountTable) -> str:
        """What it assumes, for a report."""

    def method(self, table: CountTable) -> str | None:
        """What was done about it, for a paper's methods. It cites as the report's references do."""
        return None

    def cautions(self, table: CountTable) -> Iterator[Warning]:
        """Where it leaves the sample with little to say."""
        return iter(())

    def record(self, table: CountTable) -> dict[str, Any]:
        """Its figures, for the JSON report."""
        return {}
