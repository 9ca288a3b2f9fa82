"""The one-step estimate: the mean of the rows' bounds, corrected by their influence values."""

from dataclasses import dataclass, field, replace

import numpy as np

from .._bounds.estimands import DIFFERENCE
from .._bounds.estimands.base import Ratio
from .._bounds.problem import INWARDS, BoundsProblem
from .._bounds.standardised import ANALYSES
from .._typing import Floats
from .condensed import Condensed
from .confidence.rule import hull
from .diagnostics.held_out import Diagnostics
from .estimate import Estimate, RatioEnds, unknown
from .influence.closed_form import has_closed_form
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
    unrestricted : ndarray of shape (2,), or None
        The ACE's ends without the model's restrictions, if it has any.
    condensed : Condensed or None
        What `with_fewer` needs, where there are several restrictions and no closed form.
    by_stratum : ndarray of shape (stratum, 2), or None
        Where it pools strata, the ACE's ends in each.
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
    unrestricted: Floats | None = None
    condensed: Condensed | None = None
    subgroups: SubgroupEnds | None = None
    by_stratum: Floats | None = None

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

    def within(self, unrestricted: "Learned") -> "Learned":
        """Inside the estimate without the restrictions, which noise alone can put it outside."""
        ends, limits = _inside(
            self.ends, self.confidence, unrestricted.ends, unrestricted.confidence
        )
        return replace(
            self,
            estimated=ends,
            confidence=limits,
            effort=self.effort._replace(gap=max(self.gap, unrestricted.gap)),
            ratios={
                name: _inside(*own, *unrestricted.ratios[name]) for name, own in self.ratios.items()
            },
            unrestricted=unrestricted.ends[0],
        )

    def with_fewer(self) -> tuple[Floats, bool]:
        """Each step is kept between the one before it and the whole estimate."""
        assert self.unrestricted is not None
        found, converged, (lower, upper) = [self.unrestricted], True, self.ends[0]
        for problem in self.problem.with_fewer()[1:]:
            ends = found[-1]
            if self.condensed and not has_closed_form(problem.model):
                ends, is_done = self.condensed.ends(problem)
                converged &= is_done
            found.append(np.clip(ends, (found[-1][0], upper), (lower, found[-1][1])))
        return np.array(found), converged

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
