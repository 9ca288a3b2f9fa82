"""The public pairs of a lower and an upper end."""

from typing import NamedTuple


class Interval(NamedTuple):
    """A lower and an upper end."""

    lower: float
    upper: float


class Tightness(NamedTuple):
    """For each end, ``"yes"``, ``"no"`` or ``"undecided"``."""

    lower: str
    upper: str


class EValue(NamedTuple):
    """The E-values of the risk ratio's ``bounds``, and of their confidence interval or NaN."""

    bounds: float
    ci: float


class SubgroupDifference(NamedTuple):
    """The bounds on a difference between two subgroups' effects, and any confidence interval."""

    bounds: Interval
    ci: Interval | None

    @property
    def lower(self) -> float:
        """The bounds' lower end."""
        return self.bounds.lower

    @property
    def upper(self) -> float:
        """The bounds' upper end."""
        return self.bounds.upper

    @property
    def ci_lower(self) -> float:
        """The lower confidence limit, or NaN."""
        return self.ci.lower if self.ci else float("nan")

    @property
    def ci_upper(self) -> float:
        """The upper confidence limit, or NaN."""
        return self.ci.upper if self.ci else float("nan")
