"""The estimate from a table of strata: proven bounds, and any bootstrap of them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._bounds.effects import Effects, average
from .._bounds.question import Question
from .._bounds.ratio import bound_ratio
from .._search.route import is_lp_free
from .._typing import Floats
from .bootstrap import Replicates, replicate_ratio
from .estimate import Estimate, Ratio
from .intervals import Rule


@dataclass(frozen=True)
class Bootstrap:
    """Replicates, and the rule that turns them into intervals."""

    replicates: Replicates
    rule: Rule


@dataclass(frozen=True)
class Stratified(Estimate):
    """Counts of shape (stratum, z, x, y, w): ``observed``, and ``fitted`` to the model."""

    observed: Floats
    fitted: Floats
    effects: Effects
    bootstrap: Bootstrap | None = None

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
        found = self.bootstrap.rule.interval(self.ends, self.bootstrap.replicates.bounds)
        return self.question.clip(found)

    @property
    def gap(self) -> float:
        return float(self.effects.gap[0])

    @property
    def n_iter(self) -> int:
        return int(self.effects.ends.iterations.sum())

    @property
    def fell_back_on_boxes(self) -> bool:
        """The simplicial search was asked for, but the ACE's denominators have no floor."""
        trace = self.effects.ends.trace
        if self.question.settings.method != "simplicial" or trace is None:
            return False
        return bool(np.isnan(trace["rate"][trace["goal"] == 0]).any())

    def proxy_adjusted(self) -> Floats:
        question = replace(self.question, ace_only=True)
        tables, weights = question.strata(self.observed)
        by_stratum = question.ace_goals.value(tables[:, None])
        return question.report(average(weights, by_stratum))[0]

    def ratio(self, arms: tuple[int, int]) -> Ratio:
        ends, converged = bound_ratio(self.fitted[None], self.question, arms)
        return Ratio(ends[0], int((~converged).sum()))

    def ratio_interval(
        self, arms: tuple[int, int], ends: Floats, n_jobs: int | None, verbose: int
    ) -> Ratio:
        assert self.bootstrap is not None
        replicates, rule = self.bootstrap.replicates, self.bootstrap.rule
        ratios, converged = replicate_ratio(replicates, self.question, arms, n_jobs, verbose)
        with np.errstate(divide="ignore"):
            lower, upper = np.exp(rule.interval(np.log(ends), np.log(ratios)))
        return Ratio(np.array([min(lower, ends[0]), max(upper, ends[1])]), int((~converged).sum()))

    @property
    def ratio_interval_is_quick(self) -> bool:
        return is_lp_free(self.fitted.shape[1:], self.question.model, self.question.settings)
