"""Fit through a learner: cross-fit each row's table once, then bound the tables and debias."""

import time
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from .._arrays import batches, largest, total
from .._bounds.question import Question
from .._inference.debias import Debiaser
from .._inference.learned import Learned
from .._inference.misfit import Misfit, measure_misfit
from .._inference.one_step import Widening
from .._learning.auto.learner import AutoLearner
from .._learning.classifier import ClassifierLearner
from .._learning.copies import NEARLY, closest_copy
from .._learning.crossfit import TableModel, cross_fit, factors_of
from .._learning.diagnostics import Diagnostics, diagnose
from .._learning.folds import make_folds
from .._learning.learner import Learner
from .._learning.sample import Sample
from .._options.learner import check_shape
from .._options.options import Options
from .._parallel import one_thread
from .._result.cautions import about_learning, unconverged
from .._result.result import Result
from .._tabulation.frames import check_names, column_names, take_columns
from .._tabulation.layout import CountTable, Layout
from .._tabulation.table import tabulate_rows
from .._tangents.optima import MOST_ANCHORS, searches_every_table
from .._tangents.prediction import bound_rows
from .._tangents.representatives import UNMOVED, Representatives, choose, move_into_model
from .._typing import Floats
from .study import Data, Study, as_fitted, check_bounds_fit, question_for, refuse_misfit

_MAX_ENTRIES = 200_000_000
# The bound on the bias is reached only if both learners err in step, and the jackknife behind it
# overstates the error of any learner that makes choices. So only this much of it is allowed for.
_MOST_BIAS = 0.3


def _read(layout: Layout, data: Data) -> tuple[CountTable, Sample, int]:
    """The table without covariates, the rows with them, and the number of complete rows."""
    table, sampling, covariates = tabulate_rows(
        data.frame, layout, data.y, data.sample_weight, data.groups
    )
    sample = Sample.of(covariates, sampling)
    if (size := len(sample) * table.counts.size) > _MAX_ENTRIES:
        raise ValueError(
            f"With a learner, each row has a table of {table.counts.size:,} entries, which makes "
            f"{size:,}, and the limit is {_MAX_ENTRIES:,}. Merge some levels, or use fewer knots."
        )
    return table, sample, len(covariates)


def _check_copies(sample: Sample, layout: Layout) -> list[str]:
    """Refuse a covariate that copies the treatment, and note one that nearly does."""
    name, told = closest_copy(sample)
    if told > 1 - 1e-9 and len(sample) >= 30:
        raise ValueError(
            f"The covariate {name!r} copies the treatment {layout.treatment!r}: it tells every "
            "row's arm, so no rows can be compared. Leave it out of covariates."
        )
    if told < NEARLY:
        return []
    return [
        f"The covariate {name!r} nearly copies the treatment {layout.treatment!r}: alone, it tells "
        f"the arm of {told:.1%} of rows. If it is no confounder, leave it out of covariates."
    ]


@dataclass(frozen=True)
class LearnedStudy(Study):
    """Rows with their held-out ``tables`` (row, x, y, w), and the model that gave them."""

    sample: Sample
    tables: Floats
    model: TableModel
    representatives: Representatives
    diagnostics: Diagnostics

    @classmethod
    def of(
        cls,
        table: CountTable,
        sample: Sample,
        tables: Floats,
        model: TableModel,
        question: Question,
    ) -> Self:
        counts = total(table.counts, "szxyw->xyw")
        diagnostics = diagnose(
            model, sample, tables, counts, question.contrast, question.population
        )
        return cls(table, sample, tables, model, _choose(tables, question), diagnostics)

    @classmethod
    def read(cls, options: Options, data: Data, own_bounds: bool = True) -> Self:
        table, sample, n_rows = _read(options.layout, data)
        if own_bounds:
            check_bounds_fit(table, options)
        if table.exact:
            raise ValueError(
                f"The count column {table.layout.count!r} sums to one, so it holds probabilities, "
                "and a learner has no rows to hold out. Give counts, or set learner=None."
            )
        question, seed = question_for(table, options), options.random_state
        folds = make_folds(sample, table, options.cv, n_rows, seed)
        remarks = _check_copies(sample, table.layout)
        learner: Learner = ClassifierLearner(options.learner)
        if isinstance(options.learner, str):
            learner = AutoLearner.for_covariates(sample.covariates)
        blank = TableModel(learner, factors_of(table), [])
        model, tables, complaints = cross_fit(
            blank, sample, folds, seed, options.n_jobs, options.verbose
        )
        remarks += [f"The learner warned: {text}" for text in complaints]
        with one_thread():
            study = cls.of(table, sample, tables, model, question)
        return replace(study, diagnostics=replace(study.diagnostics, remarks=tuple(remarks)))

    def cautions(self, options: Options) -> list[Warning]:
        own = about_learning(self.diagnostics, self.model.factors, self.table.observations.sum())
        return [*super().cautions(options), *own]

    def _misfit(self, excess: Floats, options: Options) -> tuple[CountTable, Misfit]:
        """Test the rows' proxy levels, apart where the learner expects them to break the bounds.

        A row's stratum is the level that its cell had too much of. That depends on its covariates,
        arm and outcome, and not on its own proxy, so each stratum must fit the model. One matrix
        serves a single value of the covariates only, so the model tested is the differential one.
        """
        table, seen = self.table, self.sample.seen
        beyond = np.where(largest(excess, "xyw->xy") > UNMOVED, 1 + excess.argmax(-1), 0)
        outcome = seen.outcome if seen.spill is None else seen.outcome + (seen.spill > 0.5)
        kind = beyond[self.representatives.of_row, seen.arm, outcome]
        kinds, stratum = np.unique(kind, return_inverse=True)
        names = ["no misfit", *(f"too much {table.layout.proxy}={w}" for w in table.proxy_levels)]
        sampling = self.sample.sampling(stratum, len(kinds))
        checked = replace(
            table,
            counts=sampling.counts,
            layout=replace(table.layout, covariates=("learner expects",), learned=()),
            strata=[(names[k],) for k in kinds],
        )
        model = replace(options.model, name="differential")
        return checked, measure_misfit(sampling, model, options.settings.time_limit)

    def estimate(
        self, question: Question, widening: Widening, moved: Floats, excess: Floats
    ) -> Learned:
        table, sample = self.table, self.sample
        strays = (largest(excess, "xyw->") > UNMOVED)[self.representatives.of_row]
        debiaser = Debiaser(
            question,
            sample,
            self.tables,
            self.representatives._replace(tables=moved),
            table.observations,
            widening,
            time.perf_counter() + question.settings.time_limit,
        )
        ends, intervals = debiaser.targets()
        effort, adjusted, ratio, ratio_interval = debiaser.optima.effort, None, None, None
        if not question.ace_only:
            adjusted = debiaser.proxy_adjusted()
            if question.ratio_arms is not None and question.scaling.least >= 0:
                ratio, ratio_interval, more = debiaser.ratio(question.ratio_arms)
                effort = effort.merged(more)
        return Learned(
            question,
            ends,
            intervals,
            debiaser.degrees,
            effort,
            float(np.average(strays, weights=sample.amount)),
            self.model,
            self.diagnostics,
            adjusted,
            ratio,
            ratio_interval,
        )

    def fit(self, options: Options, ace_only: bool = False) -> Result:
        check_bounds_fit(self.table, options)
        check_shape(options.model.name, options.bounds)
        question = question_for(self.table, options, ace_only)
        with one_thread():
            moved, excess = move_into_model(self.representatives.tables, options.model)
            deadline = time.perf_counter() + options.settings.time_limit
            checked, misfit = self._misfit(excess, options)
            refuse_misfit(checked, misfit, options)
            bias = min(
                self.diagnostics.unsteadiness * self.table.observations.sum() ** 0.5, _MOST_BIAS
            )
            widening = Widening(options.confidence_level, options.ci_method, bias)
            hurried = question.with_time(deadline - time.perf_counter())
            estimate = replace(self.estimate(hurried, widening, moved, excess), asked=question)
        return Result(options, self.table, misfit, estimate, checked=checked)

    @classmethod
    def rescore(cls, result: Result, data: Data) -> Result:
        """The fitted learners give the tables, and the new rows debias them."""
        layout, options = as_fitted(result)
        table, sample, _ = _read(layout, data)
        if table.counts.shape != result.table.counts.shape:
            raise ValueError(
                "X has a level of the treatment or the outcome that the learner never saw. Score "
                "rows with the fitted levels only."
            )
        model = _model_of(result)
        tables = model.predict(sample.covariates)
        study = cls.of(table, sample, tables, model, question_for(table, options))
        return study.fit(options, ace_only=True)

    @classmethod
    def predict(cls, result: Result, frame: Any) -> tuple[Floats, list[Warning]]:
        names, question = result.table.layout.learned, replace(result.question, ace_only=True)
        check_names(column_names(frame), [("covariates", name) for name in names])
        covariates = pd.DataFrame(
            {n: c.array for n, c in take_columns(frame, names, names).items()}
        )
        ends, gap = np.empty((len(covariates), 2)), 0.0
        for rows in batches(len(covariates), result.table.counts.size):
            tables = _model_of(result).predict(covariates.iloc[rows])
            ends[rows], left = bound_rows(tables, question)
            gap = max(gap, left)
        stopped = unconverged("the predictions", gap, question.delta, valid=False)
        return ends, [stopped] if gap > question.largest_gap else []


def _model_of(result: Result) -> TableModel:
    assert result.learned is not None
    return result.learned.model


def _choose(tables: Floats, question: Question) -> Representatives:
    """The non-differential model has no local search to go on from a few tables to many."""
    slow = not searches_every_table(tables.shape[1:], question)
    return choose(tables, MOST_ANCHORS if slow and question.model.name != "differential" else None)
