"""Fit by tabulating: each stratum is bounded on its own, and the sample is bootstrapped."""

import time
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from ..._bounds.effects import Effects, bound_effects
from ..._bounds.problem import BoundsProblem
from ..._bounds.projection.feasibility import OutOfTimeError
from ..._bounds.projection.likelihood import nearest
from ..._data.frames import check_names, column_names, missing_rows, n_rows, take_columns
from ..._data.layout import CountTable
from ..._data.levels import find
from ..._data.sampling import Sampling
from ..._data.table import tabulate
from ..._inference.compatibility.misfit import measure_misfit
from ..._inference.designs.study import StudyDesign
from ..._inference.stratified import Stratified
from ..._options.options import Options
from ..._results.result import Result
from ..._typing import Floats, Ints
from .contradictions import refuse_floor, refuse_restrictions
from .matching import for_table
from .resampling import check_resampling, with_intervals, with_subgroups
from .study import Data, Study, as_fitted, problem_for, refuse_misfit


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

    @property
    def rows(self) -> Sampling:
        return self.sampling

    @classmethod
    def read(cls, options: Options, data: Data, own_bounds: bool = True) -> Self:
        return cls(*tabulate(data.frame, options.layout, data.y, **data.extras))

    def condensed(self) -> Self:
        return replace(self, sampling=self.sampling.condensed())

    def fit(self, options: Options, ace_only: bool = False) -> Result:
        options = for_table(self.table, options)
        design = StudyDesign.of(self.table, self.sampling, options.model, options.prevalence)
        table = design.population_table(self.table)
        problem = problem_for(table, options, ace_only)
        if options.n_bootstrap:
            check_resampling(table, design, problem, options.n_bootstrap)
        problem = replace(problem, model=design.search_model)
        deadline = time.perf_counter() + options.settings.time_limit
        misfit = measure_misfit(*design.to_test(), options.settings.time_limit)
        refuse_misfit(table, misfit, options)
        fitted, in_time = misfit.fitted, misfit.finished
        if not design.is_cohort:
            try:
                fitted = nearest(design.table, problem.model, deadline)[0]
            except OutOfTimeError:
                fitted, in_time = design.table, False

        def bound(problem: BoundsProblem) -> Effects:
            hurried = problem.with_time(deadline - time.perf_counter())
            asked = hurried if in_time else problem.given_up()
            found = bound_effects(fitted[None], asked, True, options.n_jobs, options.verbose)
            return replace(found, problem=problem)

        if (effects := bound(problem)).floor_refuted[0]:
            refuse_floor(table, design, problem.with_time(deadline - time.perf_counter()), options)
            problem = replace(problem, model=replace(problem.model, min_mass=0.0))
            effects = bound(problem)
        if effects.dropped_any[0]:
            hurried = problem.with_time(deadline - time.perf_counter())
            refuse_restrictions(table, design, fitted, hurried, options)
            if options.on_incompatible == "auto" and time.perf_counter() > deadline:
                misfit = replace(misfit, finished=False)  # more time might have refuted them
        estimate = Stratified(design.by_proxy, fitted, effects)
        if options.n_bootstrap:
            estimate = with_intervals(estimate, table, design, options)
        else:
            estimate = with_subgroups(estimate, table, design, options)
        return Result(options, table, misfit, estimate, designs=design.observed())

    @classmethod
    def rescore(cls, result: Result, data: Data) -> Result:
        layout, options = as_fitted(result)
        return cls.read(replace(options, layout=layout), data).fit(options, ace_only=True)

    @classmethod
    def predict(cls, result: Result, frame: Any) -> tuple[Floats, list[Warning]]:
        """A stratum that the fit never saw gets the widest possible ends."""
        assert result.stratified is not None
        ends = result.stratified.effects.by_stratum[0, :, 0]
        return np.vstack([ends, result.problem.limits[0]])[_strata_of(frame, result.table)], []
