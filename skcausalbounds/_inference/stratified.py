"""The estimate from a table of strata: proven bounds, and any bootstrap of them."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from .._arrays import total
from .._bounds.effects import Effects
from .._bounds.estimands.base import Ratio
from .._bounds.feasibly import average
from .._bounds.problem import BoundsProblem
from .._typing import Floats
from .confidence.bootstrap import Replicates, replicate_ratio
from .confidence.percentiles import PercentileRule, hull
from .confidence.unseen import added_shares, extreme_weights, shift_ends
from .estimate import Estimate, RatioEnds


@dataclass(frozen=True)
class Bootstrap:
    """Replicates, and what turns them into intervals.

    Attributes
    ----------
    sizes : ndarray of shape (x,), or None
        Each arm's effective size, for the shift in `unseen`.
    by_stratum : ndarray of shape (stratum, 2), or None
        The confidence interval of each stratum's ACE.
    case_control_weights : ndarray of shape (y,), or None
        As in `CountTable`.
    """

    replicates: Replicates
    rule: PercentileRule
    sizes: Floats | None = None
    by_stratum: Floats | None = None
    case_control_weights: Floats | None = None


@dataclass(frozen=True)
class Stratified(Estimate):
    """Counts of shape (stratum, z, x, y, w): ``observed``, and ``fitted`` to the model.

    With a validated subsample, the second is by class in place of proxy level.

    Where the bootstrap alone cannot be trusted, ``companions`` are other estimates from the same
    sample, whose confidence intervals its own must hold.
    """

    observed: Floats
    fitted: Floats
    effects: Effects
    bootstrap: Bootstrap | None = None
    companions: list[Estimate] = field(default_factory=list)

    @property
    def problem(self) -> BoundsProblem:
        return self.effects.problem

    @property
    def ends(self) -> Floats:
        return self.effects.bounds[0]

    @cached_property
    def intervals(self) -> Floats | None:
        if self.bootstrap is None:
            return None
        replicates, sizes, shifted = self.bootstrap.replicates.bounds, self.bootstrap.sizes, None
        if sizes is not None:
            cells = total(self.problem.resolved(self.observed), "szxyw->xy")
            shifted = shift_ends(
                replicates, self.problem, cells, sizes, self.bootstrap.case_control_weights
            )
        own = self.bootstrap.rule.interval(self.ends, replicates, shifted)
        others = [found for other in self.companions if (found := other.intervals) is not None]
        return self.problem.clip(hull([own, *others]))

    @property
    def gap(self) -> float:
        return float(self.effects.gap[0])

    @property
    def n_iter(self) -> int:
        return int(self.effects.ends.iterations.sum())

    @property
    def companions_converged(self) -> bool:
        """Whether their searches did, unless this estimate's own shortfall covers them."""
        if self.bootstrap is None or not self.bootstrap.replicates.converged.all():
            return True
        return not self.converged or all(
            other.bootstrap.replicates.converged.all()
            if isinstance(other, Stratified) and other.bootstrap
            else other.converged
            for other in self.companions
        )

    @property
    def fell_back_on_boxes(self) -> bool:
        """The simplicial search was asked for, but the ACE's denominators have no floor."""
        trace = self.effects.ends.trace
        if self.problem.settings.method != "simplicial" or trace is None or np.isinf(self.gap):
            return False
        return bool(np.isnan(trace["rate"][trace["objective"] == 0]).any())

    def proxy_adjusted(self) -> Floats:
        problem = replace(self.problem, ace_only=True)
        tables, weights = problem.strata(self.observed)
        by_stratum = problem.ace_objectives.value(problem.completed(tables))
        return problem.report(average(weights, by_stratum))[0]

    def ratio(self, ratio: Ratio) -> RatioEnds:
        ends, converged = ratio.bound(self.fitted[None], self.problem)
        return RatioEnds(ends[0], int((~converged).sum()))

    def ratio_interval(
        self, ratio: Ratio, ends: Floats, n_jobs: int | None, verbose: int
    ) -> RatioEnds:
        assert self.bootstrap is not None
        bootstrap, problem, how = self.bootstrap, self.problem, (n_jobs, verbose)
        risks = self._risks(bootstrap.replicates.bounds)[:, problem.ratio_arms]
        ratios, converged = replicate_ratio(bootstrap.replicates, risks, problem, ratio, *how)
        shifted = ratios = np.where(np.isnan(ratios), [0.0, np.inf], ratios)
        if bootstrap.sizes is not None:
            added = added_shares(bootstrap.sizes[problem.ratio_arms], len(ratios))
            weights = extreme_weights(problem, bootstrap.case_control_weights)
            shifted = ratio.shift(ratios, risks, added, weights, problem.outcome_values.max())
        with np.errstate(divide="ignore", over="ignore"):
            own = np.exp(self.bootstrap.rule.interval(*map(np.log, (ends, ratios, shifted))))
        others = [other.ratio_interval(ratio, ends, *how) for other in self.companions]
        n_open = int((~converged).sum()) + sum(other.n_unconverged for other in others)
        return RatioEnds(hull([own, ends, *(other.ends for other in others)]), n_open)

    def _risks(self, bounds: Floats) -> Floats:
        """From the targets' ends (replicate, target, 2), limits (replicate, x, 2) of each mean."""
        problem = self.problem
        ends = np.maximum(bounds[:, 1:], 0.0).reshape(len(bounds), len(problem.contrast), -1, 2)
        return np.asarray(ends[:, :, 0] if problem.continuous else problem.outcome_values @ ends)
