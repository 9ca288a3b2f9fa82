"""Fit by tabulating: each stratum is bounded on its own, and the sample is bootstrapped."""

import math
import time
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from .._arrays import total
from .._bounds.effects import Effects, bound_effects
from .._bounds.question import Question
from .._exceptions import IncompatibleBoundsError
from .._inference.bootstrap import Draws, replicate
from .._inference.conservative import region_refutes
from .._inference.estimate import Estimate
from .._inference.intervals import Rule, degrees_of_freedom
from .._inference.misfit import LEVEL, measure_misfit
from .._inference.stratified import Bootstrap, Stratified
from .._inference.thinness import FEW_GROUPS, has_thin_strata
from .._inference.unseen import arm_sizes, precision_of, shift_ends
from .._options.options import Options
from .._result.result import Result
from .._tabulation.frames import check_names, column_names, missing_rows, n_rows, take_columns
from .._tabulation.layout import CountTable
from .._tabulation.levels import find
from .._tabulation.sampling import Sampling
from .._tabulation.table import tabulate
from .._typing import Floats, Ints
from .study import Data, Study, as_fitted, check_bounds_fit, question_for, refuse_misfit
from .thin_strata import one_step

# With fewer events than this stands for, the shift in ``unseen`` does the work of Student's tails.
_LEAST_DEGREES = 20


def _check_resampling(table: CountTable, sampling: Sampling) -> None:
    if table.exact or table.n_observations < 2:
        raise ValueError(
            f"The count column {table.layout.count!r} sums to {table.n_observations:g}, so it "
            "holds probabilities and there is no sample to resample. Give counts, or set "
            "n_bootstrap=0."
        )
    if sampling.units.multiplicity.sum() < 2:
        raise ValueError(
            "groups has a single group, so there is nothing to resample. Give several, or none."
        )


def _strata_of(frame: Any, table: CountTable) -> Ints:
    """Each row's stratum, or -1 for one that the table lacks."""
    names = table.layout.covariates
    check_names(column_names(frame), [("covariates", name) for name in names])
    if not names:
        return np.zeros(n_rows(frame), int)
    rows, strata = [], []
    for (name, column), fitted in zip(
        take_columns(frame, names).items(), zip(*table.strata, strict=True), strict=True
    ):
        subject = f"The covariates column {name!r}"
        if missing_rows(column, subject) is not None and table.layout.missing == "raise":
            raise ValueError(
                f"{subject} has missing values. Fill them, or fit with missing='drop'."
            )
        known = {level: i for i, level in enumerate(dict.fromkeys(fitted))}
        codes, levels = pd.factorize(column)
        positions = [
            known[level] if level in known else find(level, list(known))
            for level in levels.tolist()
        ]
        rows.append(np.array([-1 if p is None else p for p in positions] + [-1])[codes])
        strata.append([known[level] for level in fitted])
    return pd.MultiIndex.from_arrays(strata).get_indexer(pd.MultiIndex.from_arrays(rows))


@dataclass(frozen=True)
class StratifiedStudy(Study):
    """A count table, and the independent units behind it."""

    sampling: Sampling

    @classmethod
    def read(cls, options: Options, data: Data, own_bounds: bool = True) -> Self:
        return cls(*tabulate(data.frame, options.layout, data.y, data.sample_weight, data.groups))

    def condensed(self) -> Self:
        return replace(self, sampling=self.sampling.condensed())

    def _bootstrap(self, effects: Effects, options: Options) -> Bootstrap:
        table, question = self.table, effects.question
        draws, precision = (
            Draws(self.sampling.units, options.random_state),
            precision_of(self.sampling, question),
        )
        replicates, by_stratum = replicate(
            draws, table.counts, question, options.n_bootstrap, options.n_jobs, options.verbose
        )
        cells = total(table.observations, "szxyw->sxy")
        compared, values = cells[:, question.contrast != 0], question.scaling.values
        n_units = min(draws.units.multiplicity.sum(), precision.n_groups)

        def degrees(cells: Floats) -> Floats:
            by_events = np.maximum(degrees_of_freedom(cells, values, math.inf), _LEAST_DEGREES)
            return np.clip(n_units - 1, 1, by_events)

        rule = Rule(
            options.confidence_level,
            options.ci_method,
            float(degrees(total(compared, "sxy->xy"))),
            bool(replicates.projected.any()) or len(cells) > 1,
            max(precision.n_groups - 1, 1.0) if precision.n_groups < FEW_GROUPS else math.inf,
        )
        bootstrap = Bootstrap(replicates, rule, arm_sizes(table.counts, question, precision.worth))
        if not table.layout.covariates:
            return bootstrap
        ace = replace(question, ace_only=True)
        sizes = arm_sizes(table.counts[:, None], ace, precision.worth)
        intervals = rule._replace(degrees=degrees(compared)[:, None]).interval(
            effects.by_stratum[0, :, :1], by_stratum, shift_ends(by_stratum, ace, cells, sizes)
        )
        return replace(bootstrap, by_stratum=ace.clip(intervals)[:, 0])

    def _with_intervals(self, estimate: Stratified, options: Options) -> Stratified:
        table, question, companions = self.table, estimate.question, list[Estimate]()
        bootstrap = self._bootstrap(estimate.effects, options)
        if has_thin_strata(table.observations, question):
            companions.append(one_step(table, self.sampling, question, options))
        if bootstrap.rule.group_degrees < math.inf:  # a few groups may agree by chance
            rows = replace(self, sampling=replace(self.sampling, group=None))
            companions.append(
                replace(estimate, bootstrap=rows._bootstrap(estimate.effects, options))
            )
        return replace(estimate, bootstrap=bootstrap, companions=companions)

    def _refuse_floor(self, question: Question, options: Options) -> None:
        """The sample's own table breaks ``min_mass``. Raise if ``on_incompatible`` says to."""
        if options.on_incompatible == "project":
            return
        table, sampling = self.table, self.sampling
        if options.on_incompatible == "auto" and not table.exact:
            effective = table.counts / max(sampling.pooled().dispersion(0), 1e-300)
            if not region_refutes(effective, question, LEVEL):
                return
        raise IncompatibleBoundsError(
            f"min_mass={options.model.min_mass:g} cannot hold: within the bounds, the data leave "
            "less than that to some level of the confounder in some arm. Lower min_mass; 0 is "
            "always valid."
        )

    def fit(self, options: Options, ace_only: bool = False) -> Result:
        check_bounds_fit(self.table, options)
        table, question = self.table, question_for(self.table, options, ace_only)
        if options.n_bootstrap:
            _check_resampling(table, self.sampling)
        deadline = time.perf_counter() + options.settings.time_limit
        misfit = measure_misfit(self.sampling, options.model, options.settings.time_limit)
        refuse_misfit(table, misfit, options)

        def bound(question: Question) -> Effects:
            hurried = question.with_time(deadline - time.perf_counter())
            asked = hurried if misfit.finished else question.given_up()
            found = bound_effects(misfit.fitted[None], asked, True, options.n_jobs, options.verbose)
            return replace(found, question=question)

        if (effects := bound(question)).floor_refuted[0]:
            self._refuse_floor(question.with_time(deadline - time.perf_counter()), options)
            effects = bound(replace(question, model=replace(question.model, min_mass=0.0)))
        estimate = Stratified(table.counts, misfit.fitted, effects)
        if options.n_bootstrap:
            estimate = self._with_intervals(estimate, options)
        return Result(options, table, misfit, estimate)

    @classmethod
    def rescore(cls, result: Result, data: Data) -> Result:
        layout, options = as_fitted(result)
        return cls.read(replace(options, layout=layout), data).fit(options, ace_only=True)

    @classmethod
    def predict(cls, result: Result, frame: Any) -> tuple[Floats, list[Warning]]:
        """A stratum that the fit never saw gets the widest possible ends."""
        ends = result.strata_for("predict").effects.by_stratum[0, :, 0]
        return np.vstack([ends, result.question.limits[0]])[_strata_of(frame, result.table)], []
