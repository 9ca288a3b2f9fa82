"""From a bootstrap's replicates to standard errors and confidence intervals."""

from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import total
from ..._bounds.estimands.base import Ratio
from ..._bounds.problem import INWARDS, BoundsProblem
from ..._bounds.standardised import contrasted
from ..._typing import Floats
from .bootstrap import Replicates
from .rule import Allowances, IntervalRule, Spread


def by_side(ends: Floats, problem: BoundsProblem) -> Floats:
    """From the arms' ends (..., x, 2), each side's least first risk and greatest second."""
    return ends[..., np.array([problem.ratio_arms, problem.ratio_arms[::-1]]), np.arange(2)]


@dataclass(frozen=True)
class Bootstrap:
    """Replicates, and what turns them into intervals.

    Attributes
    ----------
    allowances : Allowances
        For every target's ends.
    unseen_risks : ndarray of shape (x, 2)
        That for unseen outcomes in the ends of each arm's mean, from which ratios get theirs.
    by_stratum : ndarray of shape (stratum, 2), or None
        The confidence interval of each stratum's ACE.
    unseen_compared : ndarray of shape (analysis, x, 2), or None
        Like ``unseen_risks``, for the analyses that the bounds are compared with.
    """

    replicates: Replicates
    rule: IntervalRule
    allowances: Allowances
    unseen_risks: Floats
    by_stratum: Floats | None = None
    unseen_compared: Floats | None = None

    def spread(self, ends: Floats) -> Spread:
        """The sampling error of the targets' ends."""
        return Spread.of_replicates(INWARDS * (ends - self.replicates.bounds), self.allowances)

    def of_ratio(
        self, ratio: Ratio, ends: Floats, quotients: Floats, risks: Floats, unseen: Floats
    ) -> tuple[Floats, Floats]:
        """A ratio's standard errors and its confidence interval.

        ``quotients`` has the sample's and then each replicate's. The other two are by side and
        risk: the sample's risks, and how far unseen outcomes may move them.
        """
        (degrees, inflation, _, projected), reach = self.allowances, ratio.reach(risks, unseen)

        def spread(weights: Floats) -> Spread:
            own = Allowances(degrees[0], inflation[0], reach(weights), projected)
            return Spread.of_replicates(total(weights * (quotients[0] - quotients[1:]), "p->"), own)

        return self.rule.ratio_interval(ends, quotients[0], spread)

    def of_analysis(
        self, number: int, means: Floats, problem: BoundsProblem, ratio: Ratio | None
    ) -> tuple[Floats, Floats]:
        """The same for one of the `ANALYSES`, whose arms' ``means`` have the ends (x, 2)."""
        assert self.replicates.compared is not None and self.unseen_compared is not None
        means = np.vstack([means[None], self.replicates.compared[:, number]])
        unseen, contrast = self.unseen_compared[number], problem.contrast
        own = replace(self, allowances=self.allowances._replace(projected=0.0))
        if ratio is not None:
            risks = by_side(means, problem)
            quotients = ratio.quotient(risks).clip(0)
            ends = ratio.ends(quotients[0])
            return own.of_ratio(ratio, ends, quotients, risks[0], by_side(unseen, problem))
        ends, (degrees, inflation, *_) = contrasted(means, contrast), self.allowances
        reach = np.sqrt(contrast**2 @ np.where(contrast[:, None] < 0, unseen[:, ::-1], unseen) ** 2)
        spread = Spread.of_replicates(
            INWARDS * (ends[0] - ends[1:]), Allowances(degrees[0], inflation[0], reach)
        )
        return spread.standard_error, self.rule.interval(ends[0], spread).clip(*problem.limits[0])
