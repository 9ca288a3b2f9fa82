"""Fit by tabulating: each stratum is bounded on its own, and the sample is bootstrapped."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from .._arrays import total
from .._bounds.effects import bound_effects
from .._bounds.question import Question
from .._exceptions import IncompatibleBoundsError
from .._inference.bootstrap import Draws, replicate
from .._inference.intervals import Rule, degrees_of_freedom
from .._inference.misfit import measure_misfit
from .._inference.stratified import Bootstrap, Stratified
from .._options.options import Options
from .._result.result import Result
from .._tabulation.frames import check_names, column_names, missing_rows, n_rows, take_columns
from .._tabulation.layout import CountTable
from .._tabulation.levels import find
from .._tabulation.sampling import Sampling
from .._tabulation.table import tabulate
from .._typing import Floats, Ints
from .study import Data, Study, as_fitted, check_bounds_fit, question_for, refuse_misfit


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

    def _bootstrap(self, question: Question, options: Options) -> Bootstrap:
        table, draws = self.table, Draws(self.sampling.units, options.random_state)
        replicates = replicate(
            draws, table.counts, question, options.n_bootstrap, options.n_jobs, options.verbose
        )
        cells = total(table.counts, "szxyw->xy") * table.n_observations / table.counts.sum()
        degrees = degrees_of_freedom(
            cells[question.contrast != 0], question.scaling.values, draws.units.multiplicity.sum()
        )
        projected = bool(replicates.projected.any())
        return Bootstrap(
            replicates, Rule(options.confidence_level, options.ci_method, degrees, projected)
        )

    def fit(self, options: Options, ace_only: bool = False) -> Result:
        check_bounds_fit(self.table, options)
        table, question = self.table, question_for(self.table, options, ace_only)
        if options.n_bootstrap:
            _check_resampling(table, self.sampling)
        misfit = measure_misfit(table.counts, options.model, self.sampling.dispersion)
        refuse_misfit(table, misfit, options)
        effects = bound_effects(
            misfit.fitted[None], question, True, options.n_jobs, options.verbose
        )
        if effects.floor_refuted[0] and table.layout.fitted_outcome is None:
            raise IncompatibleBoundsError(
                f"min_mass={options.model.min_mass:g} cannot hold: within the bounds, the data "
                "leave less than that to some level of the confounder in some arm. Lower "
                "min_mass; 0 is always valid."
            )
        bootstrap = self._bootstrap(question, options) if options.n_bootstrap else None
        estimate = Stratified(table.counts, misfit.fitted, effects, bootstrap)
        return Result(options, table, misfit, estimate)

    @classmethod
    def rescore(cls, result: Result, data: Data) -> Result:
        layout, options = as_fitted(result)
        return cls.read(replace(options, layout=layout), data).fit(options, ace_only=True)

    @classmethod
    def predict(cls, result: Result, frame: Any) -> Floats:
        """A stratum that the fit never saw gets the widest possible ends."""
        ends = result.strata_for("predict").effects.by_stratum[0, :, 0]
        return np.vstack([ends, result.question.limits[0]])[_strata_of(frame, result.table)]
