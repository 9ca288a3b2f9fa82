"""What any way of adjusting for covariates, or any design, must give."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from .._bounds.estimands.base import Ratio
from .._bounds.problem import BoundsProblem
from .._typing import Floats
from .subgroups import SubgroupEnds


class RatioEnds(NamedTuple):
    """Two ends for a ratio, and how many of the searches behind them stopped short."""

    ends: Floats
    n_unconverged: int = 0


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

    @abstractmethod
    def proxy_adjusted(self) -> Floats:
        """The ACE's two ends if the proxy were the confounder."""

    @abstractmethod
    def ratio(self, ratio: Ratio) -> RatioEnds:
        """The bounds on a ratio."""

    @abstractmethod
    def ratio_interval(
        self, ratio: Ratio, ends: Floats, n_jobs: int | None, verbose: int
    ) -> RatioEnds:
        """The confidence interval around those ``ends``. It needs ``intervals``."""
