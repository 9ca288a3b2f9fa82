"""The one-step estimate: the mean of the rows' bounds, corrected by their influence values."""

from dataclasses import dataclass, field, replace

import numpy as np

from .._bounds.estimands import DIFFERENCE
from .._bounds.estimands.base import Ratio
from .._bounds.problem import INWARDS, BoundsProblem
from .._bounds.standardised import ANALYSES
from .._typing import Floats
from .confidence.rule import hull
from .diagnostics.held_out import Diagnostics
from .estimate import Estimate, RatioEnds, unknown
from .influence.optima import Effort
from .nuisance.crossfit import NuisanceModels
from .subgroups import SubgroupEnds


def _inside(
    ends: Floats, limits: Floats, looser: Floats, its_limits: Floats
) -> tuple[Floats, Floats]:
    """An end that lies outside the looser one gives way to it, and so does its confidence limit."""
    found = np.clip(ends, looser[..., :1], looser[..., 1:])
    return found, hull([found, np.where(INWARDS * ends < INWARDS * looser, its_limits, limits)])


@dataclass(frozen=True)
class Learned(Estimate):
    """Finished figures, since the rows behind them are not kept.

    Attributes
    ----------
    estimated, confidence : ndarray of shape (target, 2)
    degrees : float
        The fewest degrees of freedom behind the ACE's interval.
    moved : float
        The share of rows whose table lay outside the model.
    standard_errors, comparators : dict
        By each measure's name, its ends' standard errors, and what `compared` gives.
    ratios : dict
        By each ratio's name, its ends and then its confidence interval, if it was asked for.
    unmet : float
        The share of rows for which no table meets the assumptions.
    dropped_shared : bool
        A restriction on the rows' mean was impossible, and was done without.
    with_fewer : ndarray of shape (restriction, 2), or None
        The ACE's ends with only the restrictions before each one.
    """

    asked: BoundsProblem
    estimated: Floats
    confidence: Floats
    degrees: float
    effort: Effort
    moved: float
    model: NuisanceModels
    diagnostics: Diagnostics
    standard_errors: dict[str, Floats] = field(default_factory=dict)
    comparators: dict[str, Floats] = field(default_factory=dict)
    ratios: dict[str, tuple[Floats, Floats]] = field(default_factory=dict)
    unmet: float = 0.0
    dropped_shared: bool = False
    with_fewer: Floats | None = None
    subgroups: SubgroupEnds | None = None

    @property
    def problem(self) -> BoundsProblem:
        return self.asked

    @property
    def ends(self) -> Floats:
        return self.estimated

    @property
    def intervals(self) -> Floats:
        return self.confidence

    @property
    def gap(self) -> float:
        return self.effort.gap

    @property
    def n_iter(self) -> int:
        return self.effort.n_iter

    def within(self, looser: list["Learned"]) -> "Learned":
        """Inside the estimates under fewer restrictions, which noise alone can put it outside."""
        if not looser:
            return self
        ends, limits, ratios = self.estimated.copy(), self.confidence.copy(), dict(self.ratios)
        for other in looser:
            at = slice(min(len(ends), len(other.ends)))
            ends[at], limits[at] = _inside(
                ends[at], limits[at], other.ends[at], other.confidence[at]
            )
            for name in ratios.keys() & other.ratios:
                ratios[name] = _inside(*ratios[name], *other.ratios[name])
        return replace(
            self,
            estimated=ends,
            confidence=limits,
            effort=self.effort._replace(gap=max(self.gap, looser[-1].gap)),
            ratios=ratios,
            with_fewer=np.array([other.ends[0] for other in looser]),
        )

    @property
    def errors(self) -> Floats:
        return self.standard_errors.get(DIFFERENCE.name, unknown())

    def compared(self, ratio: Ratio | None = None) -> Floats:
        return self.comparators.get((ratio or DIFFERENCE).name, unknown(len(ANALYSES), 3)).copy()

    def ratio(self, ratio: Ratio) -> RatioEnds:
        return RatioEnds(self.ratios[ratio.name][0])

    def ratio_interval(
        self, ratio: Ratio, ends: Floats, n_jobs: int | None, verbose: int
    ) -> RatioEnds:
        return RatioEnds(
            self.ratios[ratio.name][1], 0, self.standard_errors.get(ratio.name, unknown())
        )
