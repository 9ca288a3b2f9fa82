"""What cross-fitting asks of a learner."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import pandas as pd

from ..._typing import Floats, Ints


class Given(NamedTuple):
    """The cells that a factor is conditional on: none, the arms, or the arms and outcomes.

    ``columns`` (cell, k) describes each cell by numbers, under ``names``. The last
    ``n_products`` are products of the others.
    """

    columns: Floats
    names: list[str]
    n_products: int = 0


class TrainingData(NamedTuple):
    """Training rows for one factor.

    A row stands for ``frequency`` observations, and has their summed ``weight``. None is all ones.
    """

    given: Given
    cell: Ints
    label: Ints
    n_levels: int
    weight: Floats | None
    group: Ints | None
    seed: int
    frequency: Floats | None = None


class Conditional(ABC):
    """One fitted factor of a table."""

    @abstractmethod
    def predict(self, features: Any, given: Given) -> Floats:
        """Probabilities of shape (row, cell, level)."""


class Learner(ABC):
    """A way to fit factors."""

    @abstractmethod
    def features(self, covariates: pd.DataFrame) -> Any:
        """What its factors read in place of the covariates."""

    @property
    def most_rows(self) -> int | None:
        """The most rows worth training on."""
        return None

    @abstractmethod
    def fit(self, features: Any, training: TrainingData) -> Conditional: ...
