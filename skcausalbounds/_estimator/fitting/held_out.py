"""Cross-fitted rows under one design and one model, ready for the one-step estimator."""

import time
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._arrays import largest, total
from ..._bounds.estimands.base import Ratio
from ..._bounds.problem import BoundsProblem
from ..._data.layout import CountTable
from ..._inference.compatibility.misfit import Misfit, measure_misfit
from ..._inference.confidence.wald import WaldRule
from ..._inference.designs.base import Design
from ..._inference.designs.study import StudyDesign
from ..._inference.diagnostics.held_out import Diagnostics
from ..._inference.influence.representatives import UNMOVED, Representatives, move_into_model
from ..._inference.learned import Learned
from ..._inference.nuisance.crossfit import NuisanceModels
from ..._inference.nuisance.sample import Sample
from ..._inference.one_step import OneStepEstimator
from ..._typing import Floats


@dataclass(frozen=True)
class HeldOutRows:
    """Rows weighted to the population, with their held-out tables (row, x, y, w).

    Attributes
    ----------
    tables : ndarray
        Those that the problem's model reads: with a validated subsample, by class.
    by_proxy : ndarray
        The same by the proxy's own levels.
    """

    table: CountTable
    design: StudyDesign
    problem: BoundsProblem
    sample: Sample
    tables: Floats
    by_proxy: Floats
    representatives: Representatives
    model: NuisanceModels
    diagnostics: Diagnostics
    designs: list[Design]

    @cached_property
    def _moved(self) -> tuple[Floats, Floats]:
        return move_into_model(self.representatives.tables, self.problem.model)

    def misfit(self) -> tuple[CountTable, Misfit]:
        """Test the rows' proxy levels, apart where the learner expects them to break the bounds.

        A row's stratum is the level that its cell had too much of. That depends on its covariates,
        arm and outcome, and not on its own proxy, so each stratum must fit the model. One matrix
        serves a single value of the covariates only, so the model tested is the differential one.
        """
        table, seen, excess = self.table, self.sample.seen, self._moved[1]
        model = replace(self.design.model, name="differential")
        seconds = self.problem.settings.time_limit
        if self.sample.validated_class is not None:
            return table, measure_misfit(*self.design.to_test(), model, seconds)
        beyond = np.where(largest(excess, "xyw->xy") > UNMOVED, 1 + excess.argmax(-1), 0)
        outcome = seen.outcome if seen.spill is None else seen.outcome + (seen.spill > 0.5)
        kind = beyond[self.representatives.of_row, seen.arm, outcome]
        own, n_names = self.problem.model, 1 + len(table.proxy_levels)
        if own.kind_of is not None:
            kind = kind + n_names * own.kind_of[self.representatives.of_row]
        kinds, stratum = np.unique(kind, return_inverse=True)
        if own.kind_of is not None:
            model = replace(own, name="differential", kind_of=kinds // n_names)
        names = ["no misfit", *(f"too much {table.layout.proxy}={w}" for w in table.proxy_levels)]
        groups = (
            [f" in group {k + 1}" for k in range(len(own.lower))]
            if own.kind_of is not None
            else [""]
        )
        as_sampled = replace(self.sample, weight=self.design.rows.weight)
        sampling = as_sampled.sampling(stratum, len(kinds))
        checked = replace(
            table,
            counts=sampling.counts,
            layout=replace(table.layout, covariates=("learner expects",), learned=()),
            strata=[(names[k % n_names] + groups[k // n_names],) for k in kinds],
        )
        return checked, measure_misfit(sampling, sampling.counts, model, seconds)

    def estimate(self, rule: WaldRule, ratios: list[Ratio]) -> Learned:
        """Bound the representatives, and average the rows' influence values."""
        problem, sample, (moved, excess) = self.problem, self.sample, self._moved
        strays = (largest(excess, "xyw->") > UNMOVED)[self.representatives.of_row]
        size = self.table.observations.sum() / total(self.design.table, "szxyw->")
        estimator = OneStepEstimator(
            problem,
            sample,
            self.tables,
            self.representatives._replace(tables=moved),
            size * self.design.table,
            rule,
            time.perf_counter() + problem.settings.time_limit,
            self.table.case_control_weights,
        )
        found = Learned(
            problem,
            *estimator.targets(),
            estimator.degrees,
            estimator.optima.effort,
            float(np.average(strays, weights=sample.amount)),
            self.model,
            self.diagnostics,
        )
        if problem.ace_only:
            return found
        by_proxy = replace(sample, seen=sample.seen._replace(mix=None), doubts=None)
        adjusted = replace(estimator, sample=by_proxy, tables=self.by_proxy).proxy_adjusted()
        for ratio in ratios:
            ends, interval, more = estimator.ratio(ratio)
            found.ratios[ratio.name] = ends, interval
            found = replace(found, effort=found.effort.merged(more))
        return replace(found, adjusted=adjusted)
