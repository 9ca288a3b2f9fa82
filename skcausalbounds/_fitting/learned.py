"""Fit through a learner: cross-fit each row's table once, then bound the tables and debias."""

import time
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from .._arrays import batches, total
from .._bounds.question import Question
from .._inference.one_step import Widening
from .._learning.adjustment import learn_tables, read_inputs
from .._learning.checks.balance import measure_balance
from .._learning.checks.covariates import check_covariates
from .._learning.checks.remaining_bias import measure_remaining_bias
from .._learning.crossfit import TableModel
from .._learning.diagnostics import Diagnostics, diagnose
from .._learning.factors import by_proxy, factors_of, tilted
from .._learning.folds import make_folds
from .._learning.sample import Sample
from .._learning.validated import (
    sample_by_class,
    tables_by_class,
    untrusted_share,
    unvalidated_levels,
    validation_rates,
    without_guesses,
)
from .._learning.variables import Variable
from .._options.groups import spread
from .._options.learner import check_shape
from .._options.options import Options
from .._parallel import one_thread
from .._programmes.model import Model
from .._result.cautions import about_learning, unconverged
from .._result.result import Result
from .._tabulation.frames import check_names, column_names, take_columns
from .._tabulation.layout import CountTable, Layout
from .._tabulation.sampling import Sampling
from .._tabulation.table import tabulate_rows
from .._tangents.optima import MOST_ANCHORS, searches_every_table
from .._tangents.prediction import bound_rows
from .._tangents.representatives import Representatives, choose, for_representatives
from .._typing import Floats
from .designs import design_for, under_design
from .matching import for_rows, for_table
from .memory import check_memory, for_learning
from .scored import Scored
from .study import Data, Study, as_fitted, question_for, refuse_misfit

# The bound on the bias is reached only if both learners err in step, and the jackknife behind it
# overstates the error of any learner that makes choices. So only this much of it is allowed for.
_MOST_BIAS = 0.3


def _read(layout: Layout, data: Data) -> tuple[CountTable, Sample, int]:
    """The table without covariates, the rows with them, and the number of complete rows."""
    table, sampling, covariates = tabulate_rows(data.frame, layout, data.y, **data.extras)
    return table, Sample.of(covariates, sampling), len(covariates)


@dataclass(frozen=True)
class LearnedStudy(Study):
    """Rows with their held-out ``tables`` (row, x, y, w), and the model that gave them."""

    sample: Sample
    tables: Floats
    model: TableModel
    representatives: Representatives
    diagnostics: Diagnostics
    variables: list[Variable] = field(default_factory=list)

    @classmethod
    def of(
        cls,
        table: CountTable,
        sample: Sample,
        tables: Floats,
        model: TableModel,
        question: Question,
    ) -> Self:
        diagnostics = _diagnose(table, sample, tables, model, question)
        return cls(table, sample, tables, model, _choose(by_proxy(tables), question), diagnostics)

    @property
    def rows(self) -> Sampling:
        return self.sample.sampling()

    @classmethod
    def read(cls, options: Options, data: Data, own_bounds: bool = True) -> Self:
        table, sample, n_rows = _read(options.layout, data)
        if own_bounds or table.classes is not None:
            options = for_table(table, options)
            for_rows(table, options, sample)
            design_for(table, sample.sampling(), options)
        if table.exact:
            raise ValueError(
                f"The count column {table.layout.count!r} sums to one, so it holds probabilities, "
                "and a learner has no rows to hold out. Give counts, or set learner=None."
            )
        question, seed = question_for(table, options), options.random_state
        check_memory(for_learning(len(sample), table.counts.shape[2:], question))
        folds = make_folds(sample, table, options.cv, n_rows, seed)
        inputs, variables = read_inputs(sample)
        factors = factors_of(table, options.model.n_classes)
        remarks = list(check_covariates(variables, sample, table.layout, question.contrast))
        model, tables, complaints = learn_tables(
            sample, inputs, factors, options.learner, folds, seed, options.n_jobs, options.verbose
        )
        remarks += [f"The learner warned: {text}" for text in complaints]
        with one_thread():
            study = cls.of(table, sample, tables, model, question)
            checked = variables, sample, by_proxy(tables), question
            diagnostics = replace(
                study.diagnostics,
                remarks=tuple(remarks),
                balance=measure_balance(*checked),
                remaining_bias=measure_remaining_bias(*checked),
            )
        return replace(study, diagnostics=diagnostics, variables=variables)

    def cautions(self, options: Options) -> list[Warning]:
        own = about_learning(self.diagnostics, self.model, self.table.observations.sum())
        return [*super().cautions(options), *own]

    def under(self, options: Options, question: Question) -> Scored:
        """The rows under the options' design and model, whose strata are the rows."""
        stated = options.model
        design = design_for(self.table, self.rows, replace(options, model=stated.envelope("k")))
        table, question = (
            under_design(self.table, design),
            replace(question, model=stated if self.sample.known is None else design.search_model),
        )
        sample, tables, model = self.sample, self.tables, self.model
        representatives, diagnostics = self.representatives, self.diagnostics
        if design.tilt is not None:
            is_case = design.is_event[sample.seen.outcome]
            sample = replace(
                sample, weight=design.weighted.weight, block=design.block, is_case=is_case
            )
            tables, model = tilted(tables, design.tilt), replace(model, tilt=design.tilt)
            # The losses stay those of the rows as sampled, which the learners were taught on.
            weighted = _diagnose(table, sample, tables, model, question)
            diagnostics = replace(
                diagnostics,
                clipped=weighted.clipped,
                overlap=weighted.overlap,
                balance=measure_balance(self.variables, sample, by_proxy(tables), question),
            )
        observed, findings = by_proxy(tables), design.findings()
        if sample.known is not None:
            tables, rates = _with_classes(tables, options.model), validation_rates(sample)
            unvalidated = unvalidated_levels(sample, rates)
            tables = without_guesses(tables, sample.covariates, unvalidated)
            findings = replace(findings, untrusted=untrusted_share(sample, tables, rates))
            sample = sample_by_class(sample, tables, rates, options.model)
            tables, model = (
                tables_by_class(tables, rates, options.model),
                replace(model, rates=rates, unvalidated=unvalidated),
            )
        if tables is not self.tables or stated.kind_of is not None:
            representatives = _choose(tables, question)
        question = replace(question, model=for_representatives(question.model, representatives))
        return Scored(
            table,
            design,
            question,
            sample,
            tables,
            observed,
            representatives,
            model,
            diagnostics,
            findings,
        )

    def fit(self, options: Options, ace_only: bool = False) -> Result:
        options = for_table(self.table, options)
        check_shape(options.model.name, options.bounds)
        with one_thread():
            by_row = replace(options, model=for_rows(self.table, options, self.sample))
            scored = self.under(by_row, question_for(self.table, options, ace_only))
            deadline = time.perf_counter() + options.settings.time_limit
            checked, misfit = scored.misfit()
            refuse_misfit(checked, misfit, options)
            bias = self.diagnostics.unsteadiness * self.table.observations.sum() ** 0.5
            if not scored.design.is_cohort:  # the jackknife does not see a design's own weights
                bias = _MOST_BIAS
            widening = Widening(options.confidence_level, options.ci_method, min(bias, _MOST_BIAS))
            hurried = scored.question.with_time(deadline - time.perf_counter())
            estimate = replace(scored, question=hurried).estimate(widening)
        estimate, findings = replace(estimate, asked=scored.question), scored.findings
        return Result(options, scored.table, misfit, estimate, checked=checked, design=findings)

    @classmethod
    def rescore(cls, result: Result, data: Data) -> Result:
        """The fitted learners give the tables, and the new rows debias them."""
        layout, options = as_fitted(result)
        table, sample, _ = _read(layout, data)
        if table.counts.shape != result.table.counts.shape or table.classes != result.table.classes:
            raise ValueError(
                "X has a level of the treatment, outcome or confounder that the learner never saw. "
                "Score rows with the fitted levels only."
            )
        model, question = replace(_model_of(result), tilt=None), question_for(table, options)
        check_memory(for_learning(len(sample), table.counts.shape[2:], question))
        tables = model.predict(sample.covariates)
        study = cls.of(table, sample, tables, model, question)
        return study.fit(options, ace_only=True)

    @classmethod
    def predict(cls, result: Result, frame: Any) -> tuple[Floats, list[Warning]]:
        names, question = result.table.layout.learned, replace(result.question, ace_only=True)
        check_names(column_names(frame), [("covariates", name) for name in names])
        covariates = pd.DataFrame(
            {n: c.array for n, c in take_columns(frame, names, names).items()}
        )
        ends, gap = np.empty((len(covariates), 2)), 0.0
        model, stated, bounds = _model_of(result), result.options.model, result.options.bounds
        if bounds.by and len(covariates):
            arms, outcomes = total(result.table.counts, "szxyw->xy").nonzero()
            seen = np.arange(len(covariates))[:, None], 0, arms, outcomes
            stated = spread(stated, bounds, result.table, covariates, seen)
        for rows in batches(len(covariates), result.table.counts.size):
            tables, own = model.predict(covariates.iloc[rows]), stated.only(rows)
            if model.rates is not None:
                tables = without_guesses(tables, covariates.iloc[rows], model.unvalidated)
                tables, own = tables_by_class(tables, model.rates, own), question.model
            ends[rows], left = bound_rows(tables, replace(question, model=own))
            gap = max(gap, left)
        stopped = unconverged("the predictions", gap, question.delta, valid=False)
        return ends, [stopped] if gap > question.largest_gap else []


def _diagnose(
    table: CountTable, sample: Sample, tables: Floats, model: TableModel, question: Question
) -> Diagnostics:
    counts = total(table.counts, "szxyw->xyw")
    return diagnose(model, sample, by_proxy(tables), counts, question.contrast, question.population)


def _with_classes(tables: Floats, model: Model) -> Floats:
    if (n_learned := tables.shape[-1] - 1) != model.n_classes:
        raise ValueError(
            f"The confounder was learned with {n_learned} levels, and these bounds have "
            f"{model.n_classes} columns. Give the estimator and the family bounds of one shape."
        )
    return tables


def _model_of(result: Result) -> TableModel:
    assert result.learned is not None
    return result.learned.model


def _choose(tables: Floats, question: Question) -> Representatives:
    """The non-differential model has no local search to go on from a few tables to many."""
    slow = not searches_every_table(tables.shape[1:], question)
    most = MOST_ANCHORS if slow and question.model.name != "differential" else None
    return choose(tables, most, question.model.kind_of)
