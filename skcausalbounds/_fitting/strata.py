"""Fit by tabulating: each stratum is bounded on its own, and the sample is bootstrapped."""

import time
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from .._bounds.effects import Effects, bound_effects
from .._bounds.question import Question
from .._inference.misfit import measure_misfit
from .._inference.stratified import Stratified
from .._options.options import Options
from .._projection.feasibility import OutOfTimeError
from .._projection.likelihood import nearest
from .._result.result import Result
from .._tabulation.frames import check_names, column_names, missing_rows, n_rows, take_columns
from .._tabulation.layout import CountTable
from .._tabulation.levels import find
from .._tabulation.sampling import Sampling
from .._tabulation.table import tabulate
from .._typing import Floats, Ints
from .contradictions import refuse_claims, refuse_floor
from .designs import design_for, under_design
from .matching import for_table
from .resampling import check_resampling, with_intervals
from .study import Data, Study, as_fitted, question_for, refuse_misfit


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
        design = design_for(self.table, self.sampling, options)
        table = under_design(self.table, design)
        question = question_for(table, options, ace_only)
        if options.n_bootstrap:
            check_resampling(table, design, question, options.n_bootstrap)
        question = replace(question, model=design.search_model)
        deadline = time.perf_counter() + options.settings.time_limit
        misfit = measure_misfit(*design.to_test(), options.model, options.settings.time_limit)
        refuse_misfit(table, misfit, options)
        fitted, in_time = misfit.fitted, misfit.finished
        if not design.is_cohort:
            try:
                fitted = nearest(design.table, question.model, deadline)[0]
            except OutOfTimeError:
                fitted, in_time = design.table, False

        def bound(question: Question) -> Effects:
            hurried = question.with_time(deadline - time.perf_counter())
            asked = hurried if in_time else question.given_up()
            found = bound_effects(fitted[None], asked, True, options.n_jobs, options.verbose)
            return replace(found, question=question)

        if (effects := bound(question)).floor_refuted[0]:
            refuse_floor(table, design, question.with_time(deadline - time.perf_counter()), options)
            question = replace(question, model=replace(question.model, min_mass=0.0))
            effects = bound(question)
        if effects.dropped_any[0]:
            hurried = question.with_time(deadline - time.perf_counter())
            refuse_claims(table, design, fitted, hurried, options)
            if options.on_incompatible == "auto" and time.perf_counter() > deadline:
                misfit = replace(misfit, finished=False)  # more time might have refuted them
        estimate = Stratified(design.by_proxy, fitted, effects)
        if options.n_bootstrap:
            estimate = with_intervals(estimate, table, design, options)
        return Result(options, table, misfit, estimate, design=design.findings())

    @classmethod
    def rescore(cls, result: Result, data: Data) -> Result:
        layout, options = as_fitted(result)
        return cls.read(replace(options, layout=layout), data).fit(options, ace_only=True)

    @classmethod
    def predict(cls, result: Result, frame: Any) -> tuple[Floats, list[Warning]]:
        """A stratum that the fit never saw gets the widest possible ends."""
        assert result.stratified is not None
        ends = result.stratified.effects.by_stratum[0, :, 0]
        return np.vstack([ends, result.question.limits[0]])[_strata_of(frame, result.table)], []
