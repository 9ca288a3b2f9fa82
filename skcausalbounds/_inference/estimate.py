"""What any way of adjusting for covariates, or any design, must give."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from .._bounds.estimands.base import Ratio
from .._bounds.problem import BoundsProblem
from .._typing import Floats
from .subgroups import SubgroupEnds


def unknown(*shape: int) -> Floats:
    """Pairs (..., 2) of figures that a fit lacks."""
    return np.full((*shape, 2), np.nan)


class RatioEnds(NamedTuple):
    """Two ends for a ratio, and how many of the searches behind them stopped short.

    Confidence limits come with the standard ``errors`` of the logarithms of the ratio's own ends.
    """

    ends: Floats
    n_unconverged: int = 0
    errors: Floats = unknown()


class Estimate(ABC):
    """The answer to a problem from one sample, as arrays."""

    #: The ACE in any subgroups.
    subgroups: SubgroupEnds | None
    #: The degrees of freedom behind the ACE's confidence interval.
    degrees: float

    @property
    @abstractmethod
    def problem(self) -> BoundsProblem: ...

    @property
    @abstractmethod
    def ends(self) -> Floats:
        """Every target's bounds, of shape (target, 2)."""

    @property
    @abstractmethod
    def intervals(self) -> Floats | None:
        """Every target's confidence interval, of the same shape, if there are any."""

    @property
    @abstractmethod
    def gap(self) -> float:
        """The largest gap that a search left, as a share of the outcome's range."""

    @property
    @abstractmethod
    def n_iter(self) -> int: ...

    @property
    def converged(self) -> bool:
        return self.gap <= self.problem.largest_gap

    @property
    @abstractmethod
    def errors(self) -> Floats:
        """The standard errors of the ACE's two ends, or NaN."""

    @abstractmethod
    def with_fewer(self) -> tuple[Floats, bool]:
        """The ACE's ends (restriction, 2) under those before each, and whether all converged."""

    @abstractmethod
    def compared(self, ratio: Ratio | None = None) -> Floats:
        """The ACE, or a ratio, in each of the `ANALYSES`, as (analysis, 3, 2).

        Each has its ends, their standard errors and its confidence interval, or NaN for those two.
        """

    @abstractmethod
    def ratio(self, ratio: Ratio) -> RatioEnds:
        """The bounds on a ratio."""

    @abstractmethod
    def ratio_interval(
        self, ratio: Ratio, ends: Floats, n_jobs: int | None, verbose: int
    ) -> RatioEnds:
        """The confidence interval around those ``ends``. It needs ``intervals``."""
