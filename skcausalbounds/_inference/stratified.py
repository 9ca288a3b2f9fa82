"""The estimate from a table of strata: proven bounds, and any bootstrap of them."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from .._arrays import total
from .._bounds.effects import Effects
from .._bounds.feasibly import average
from .._bounds.odds import bound_odds
from .._bounds.question import Question
from .._bounds.ratio import bound_ratio
from .._typing import Floats
from .bootstrap import Replicates, replicate_ratio
from .estimate import Comparison, Estimate, Ratio
from .intervals import Rule, hull
from .unseen import hefts, shift_ends, shift_odds, shift_ratios


@dataclass(frozen=True)
class Bootstrap:
    """Replicates, and what turns them into intervals.

    Attributes
    ----------
    sizes : ndarray of shape (x,), or None
        Each arm's effective size, for the shift in `unseen`.
    by_stratum : ndarray of shape (stratum, 2), or None
        The confidence interval of each stratum's ACE.
    tilt : ndarray of shape (y,), or None
        As in `CountTable`.
    """

    replicates: Replicates
    rule: Rule
    sizes: Floats | None = None
    by_stratum: Floats | None = None
    tilt: Floats | None = None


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
    def question(self) -> Question:
        return self.effects.question

    @property
    def ends(self) -> Floats:
        return self.effects.bounds[0]

    @cached_property
    def intervals(self) -> Floats | None:
        if self.bootstrap is None:
            return None
        replicates, sizes, shifted = self.bootstrap.replicates.bounds, self.bootstrap.sizes, None
        if sizes is not None:
            cells = total(self.question.resolved(self.observed), "szxyw->xy")
            shifted = shift_ends(replicates, self.question, cells, sizes, self.bootstrap.tilt)
        own = self.bootstrap.rule.interval(self.ends, replicates, shifted)
        others = [found for other in self.companions if (found := other.intervals) is not None]
        return self.question.clip(hull([own, *others]))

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
        if self.question.settings.method != "simplicial" or trace is None or np.isinf(self.gap):
            return False
        return bool(np.isnan(trace["rate"][trace["goal"] == 0]).any())

    def proxy_adjusted(self) -> Floats:
        question = replace(self.question, ace_only=True)
        tables, weights = question.strata(self.observed)
        by_stratum = question.ace_goals.value(question.completed(tables))
        return question.report(average(weights, by_stratum))[0]

    def ratio(self, comparison: Comparison) -> Ratio:
        bound = bound_odds if comparison.odds else bound_ratio
        ends, converged = bound(self.fitted[None], self.question, comparison.arms)
        return Ratio(ends[0], int((~converged).sum()))

    def _shifted(self, ratios: Floats, comparison: Comparison, bootstrap: Bootstrap) -> Floats:
        if bootstrap.sizes is None:
            return ratios
        question, arms = self.question, list(comparison.arms)
        risks, sizes = self._risks(bootstrap.replicates.bounds)[:, arms], bootstrap.sizes[arms]
        heft = hefts(question, bootstrap.tilt)
        if comparison.odds:
            return shift_odds(ratios, np.minimum(risks, 1.0), sizes, heft)
        return shift_ratios(ratios, risks[..., 0], question.outcome_values.max(), sizes, heft)

    def ratio_interval(
        self, comparison: Comparison, ends: Floats, n_jobs: int | None, verbose: int
    ) -> Ratio:
        assert self.bootstrap is not None
        replicates, how = self.bootstrap.replicates, (n_jobs, verbose)
        risks = self._risks(replicates.bounds)[:, list(comparison.arms)]
        ratios, converged = replicate_ratio(replicates, risks, self.question, comparison, *how)
        ratios = np.where(np.isnan(ratios), [0.0, np.inf], ratios)
        shifted = self._shifted(ratios, comparison, self.bootstrap)
        with np.errstate(divide="ignore", over="ignore"):
            own = np.exp(self.bootstrap.rule.interval(*map(np.log, (ends, ratios, shifted))))
        others = [other.ratio_interval(comparison, ends, *how) for other in self.companions]
        n_open = int((~converged).sum()) + sum(other.n_unconverged for other in others)
        return Ratio(hull([own, ends, *(other.ends for other in others)]), n_open)

    def _risks(self, bounds: Floats) -> Floats:
        """From the targets' ends (replicate, target, 2), limits (replicate, x, 2) of each mean."""
        question = self.question
        ends = np.maximum(bounds[:, 1:], 0.0).reshape(len(bounds), len(question.contrast), -1, 2)
        return np.asarray(ends[:, :, 0] if question.continuous else question.outcome_values @ ends)
