"""Fit through a learner: cross-fit each row's table once, and then apply the one-step estimator."""

import time
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from ..._arrays import conditional, divide, total
from ..._bounds.overall import separate
from ..._bounds.problem import BoundsProblem
from ..._data.layout import CountTable, Layout
from ..._data.sampling import Sampling
from ..._data.subgroups import members_of
from ..._data.table import tabulate_rows
from ..._inference.confidence.constants import LEARNER_BIAS
from ..._inference.designs.base import Predictions
from ..._inference.designs.modelled_censoring import (
    about_follow_up,
    at_horizon,
    check_follow_up,
    earlier_tables,
)
from ..._inference.designs.study import StudyDesign
from ..._inference.diagnostics.balance import measure_balance
from ..._inference.diagnostics.covariates import check_covariates
from ..._inference.diagnostics.held_out import Diagnostics, diagnose
from ..._inference.diagnostics.remaining_bias import measure_remaining_bias
from ..._inference.influence.closed_form import has_closed_form
from ..._inference.influence.representatives import (
    Representatives,
    choose,
    for_representatives,
    how_many,
)
from ..._inference.learned import Learned
from ..._inference.nuisance.adjustment import learn_tables, read_inputs, with_learner
from ..._inference.nuisance.crossfit import NuisanceModels
from ..._inference.nuisance.factors import by_proxy, case_control_weighted, factors_of
from ..._inference.nuisance.folds import Fold, deal, make_folds
from ..._inference.nuisance.hazards import Hazards, learn_hazards
from ..._inference.nuisance.inputs import Inputs
from ..._inference.nuisance.interface import Learner
from ..._inference.nuisance.sample import Sample
from ..._inference.nuisance.scores import with_scores
from ..._inference.nuisance.variables import Variable
from ..._options.options import Options
from ..._options.refusals import refuse
from ..._parallel import one_thread
from ..._results.cautions import about_learning
from ..._results.result import Result, offered_ratios
from ..._typing import Floats, Ints
from .contradictions import refuse_learned
from .held_out import HeldOutRows
from .matching import for_rows, for_table
from .memory import check_memory, for_learning
from .prediction import predict_rows
from .study import Data, Study, as_fitted, problem_for, refuse_misfit, rule_for


def _read(layout: Layout, data: Data) -> tuple[CountTable, Sample, int]:
    """The table without covariates, the rows with them, and the number of complete rows."""
    table, sampling, covariates = tabulate_rows(data.frame, layout, data.y, **data.extras)
    return table, Sample.of(covariates, sampling), len(covariates)


def _followed(
    table: CountTable, sample: Sample, inputs: Inputs, folds: list[Fold], options: Options
) -> tuple[CountTable, Sample, Hazards | None, list[str]]:
    """The table and the rows at any horizon, with their hazards and the learner's warnings."""
    if (horizon := table.layout.horizon) is None:
        return table, sample, None, []

    def run(own: Inputs, frame: pd.DataFrame, learner: Learner) -> tuple[Hazards, list[str]]:
        how = options.random_state, options.n_jobs, own.form == "numeric"
        return learn_hazards(sample, table, frame, learner, folds, *how)

    check_follow_up(sample, table)
    hazards, said = with_learner(inputs, sample, options.learner, run)
    followed = at_horizon(sample, hazards, int(table.outcome.values.argmax()), horizon)
    return replace(table, counts=followed.sampling().counts), followed, hazards, said


@dataclass(frozen=True)
class LearnedStudy(Study):
    """Rows with their held-out ``tables`` (row, x, y, w), and the model that gave them.

    ``members`` has the rows' subgroups, as `members_of` gives them.
    """

    sample: Sample
    tables: Floats
    model: NuisanceModels
    representatives: Representatives
    diagnostics: Diagnostics
    variables: list[Variable] = field(default_factory=list)
    members: Ints | None = None
    hazards: Hazards | None = None

    @classmethod
    def of(
        cls,
        table: CountTable,
        sample: Sample,
        tables: Floats,
        model: NuisanceModels,
        problem: BoundsProblem,
    ) -> Self:
        diagnostics = _diagnose(table, sample, tables, model, problem)
        return cls(table, sample, tables, model, choose(by_proxy(tables)), diagnostics)

    @property
    def rows(self) -> Sampling:
        return self.sample.sampling()

    @classmethod
    def read(cls, options: Options, data: Data, own_bounds: bool = True) -> Self:
        table, sample, n_rows = _read(options.layout, data)
        if own_bounds or table.layout.validated:
            options = for_table(table, options)
            for_rows(table, options, sample)
            StudyDesign.of(table, sample.sampling(), options.model, options.prevalence)
        problem, seed = problem_for(table, options), options.random_state
        refuse(options, (table, problem.contrast))
        check_memory(for_learning(len(sample), table.counts.shape[2:], problem))
        folds = make_folds(sample, table, options.cv, n_rows, seed)
        inputs, variables = read_inputs(sample)
        factors = factors_of(table, options.model)
        doubts = check_covariates(variables, sample, table.layout, problem.contrast)
        remarks = list(doubts) if variables else []
        table, sample, hazards, said = _followed(table, sample, inputs, folds, options)
        members = members_of(sample.covariates, table.subgroups) if table.subgroups else None
        remarks += [] if hazards is None else about_follow_up(sample, hazards, table, members)
        sample = with_scores(sample, factors, folds, seed, options.n_jobs)
        model, tables, complaints = learn_tables(
            sample, inputs, factors, options.learner, folds, seed, options.n_jobs, options.verbose
        )
        remarks += [f"The learner warned: {text}" for text in sorted({*said, *complaints})]
        with one_thread():
            study = cls.of(table, sample, tables, model, problem)
            checked = variables, sample, by_proxy(tables), problem
            diagnostics = replace(study.diagnostics, remarks=tuple(remarks))
            if variables:
                balance, bias = measure_balance(*checked), measure_remaining_bias(*checked)
                diagnostics = replace(diagnostics, balance=balance, remaining_bias=bias)
        return replace(
            study, diagnostics=diagnostics, variables=variables, members=members, hazards=hazards
        )

    @cached_property
    def _risks(self) -> Floats:
        assert self.hazards is not None
        return self.hazards.risks(self.hazards.edges[-1])

    @cached_property
    def _fewer_representatives(self) -> Representatives:
        return _choose(self.tables, is_closed_form=False)

    def at(self, horizon: float) -> Self:
        """The learned risks are scaled by the hazards, and each row keeps its representative."""
        assert self.hazards is not None
        event, of_row = int(self.table.outcome.values.argmax()), self.representatives.of_row
        sample = at_horizon(self.sample, self.hazards, event, horizon)
        tables = earlier_tables(
            self.tables, divide(self.hazards.risks(horizon), self._risks), event
        )
        centres = np.zeros_like(self.representatives.tables)
        np.add.at(centres, of_row, by_proxy(tables))
        centres = conditional(centres + 1e-9 * self.representatives.tables, "xyw->")
        table = replace(super().at(horizon).table, counts=sample.sampling().counts)
        return replace(
            self,
            table=table,
            sample=sample,
            tables=tables,
            representatives=Representatives(centres, of_row),
        )

    def at_risk(self, time: float) -> Floats:
        sample = self.sample
        return np.bincount(
            sample.seen.arm, sample.frequency * (np.asarray(sample.time) >= time), sample.shape[0]
        )

    def cautions(self, options: Options) -> list[Warning]:
        own = about_learning(self.diagnostics, self.model, self.table.observations.sum())
        return [*super().cautions(options), *own]

    def under(self, options: Options, problem: BoundsProblem) -> HeldOutRows:
        """The rows under the options' design and model, whose strata are the rows."""
        design = StudyDesign.of(
            self.table, self.rows, options.model.envelope("k"), options.prevalence
        )
        found, designs = Predictions(self.sample, self.tables, self.model, options.model), []
        for each in design.observed():
            each, found = each.for_learner(design, found)
            designs.append(each)
        sample, tables, nuisance, model = found
        table, problem = design.population_table(self.table), replace(problem, model=model)
        observed = by_proxy(case_control_weighted(self.tables, design.case_control_weights))
        representatives, diagnostics = self.representatives, self.diagnostics
        if design.case_control_weights is not None:
            # The losses stay those of the rows as sampled, which the learners were trained on.
            weighted = _diagnose(table, sample, observed, nuisance, problem)
            diagnostics = replace(
                diagnostics,
                clipped=weighted.clipped,
                overlap=weighted.overlap,
                balance=diagnostics.balance
                and measure_balance(self.variables, sample, observed, problem),
            )
        if tables is not self.tables or model.kind_of is not None:
            representatives = _choose(tables, has_closed_form(model), model.kind_of)
        elif not has_closed_form(model):
            representatives = self._fewer_representatives
        problem = replace(problem, model=for_representatives(model, representatives))
        learned = sample, tables, observed, representatives, nuisance, diagnostics
        return HeldOutRows(table, design, problem, *learned, designs)

    def estimate(
        self, rows: HeldOutRows, options: Options, bias: Floats | float = 0.0, doubt: float = 0.0
    ) -> Learned:
        """All that the rows' problem asks for, allowing for this ``bias`` and ``doubt``."""
        seen = self.diagnostics.unsteadiness * self.table.observations.sum() ** 0.5
        # The jackknife sees neither a design's weights nor further errors.
        is_plain = rows.design.is_cohort and rows.problem.model.has_one_measurement
        bias = np.maximum(bias, [[min(seen, LEARNER_BIAS) if is_plain else LEARNER_BIAS]])
        # Held-out tables choose which proxy binds, so a row's own noise has no part in the choice.
        rule = rule_for(options, rows.problem)._replace(rivals=1, doubt=doubt)
        ratios, parts = None, rows
        if not (rows.problem.ace_only or options.targets_only):
            ratios = offered_ratios(options, self.table, rows.problem)
            parts = replace(rows, members=self.members)
        within, shared = separate(rows.problem, 2)
        if not shared or (parts.members is None and parts.strata is None):
            return parts.estimate(rule, bias, ratios)
        # The prevalence in a subgroup or a stratum need not be the whole population's.
        untied = replace(parts, problem=replace(within, ace_only=True)).estimate(rule, bias, None)
        whole = replace(rows, strata=None).estimate(rule, bias, ratios)
        return replace(whole, subgroups=untied.subgroups, by_stratum=untied.by_stratum)

    def fit(self, options: Options, ace_only: bool = False) -> Result:
        options = for_table(self.table, options)
        problem = problem_for(self.table, options, ace_only)
        with one_thread():
            model = for_rows(self.table, options, self.sample)
            held_out = self.under(replace(options, model=model), problem)
            deadline = time.perf_counter() + options.settings.time_limit

            def hurried(rows: HeldOutRows) -> HeldOutRows:
                return replace(rows, problem=rows.problem.with_time(deadline - time.perf_counter()))

            checked, misfit = held_out.misfit()
            refuse_misfit(checked, misfit, options)
            refuse_learned(rows := hurried(held_out), options)
            estimate = self.estimate(rows, options)
            if model.restrictions:
                free = replace(options, model=replace(model, restrictions=[]))
                rows = replace(hurried(self.under(free, problem)), compared=False)
                estimate = estimate.within(replace(self, members=None).estimate(rows, options))
        estimate = replace(estimate, asked=held_out.problem)
        return Result(
            options, held_out.table, misfit, estimate, checked=checked, designs=held_out.designs
        )

    @classmethod
    def rescore(cls, result: Result, data: Data) -> Result:
        """The fitted learners give the tables, and the new rows the influence values."""
        layout, options = as_fitted(result)
        table, sample, _ = _read(layout, data)
        if table.counts.shape != result.table.counts.shape or table.classes != result.table.classes:
            raise ValueError(
                "X has a level of the treatment, outcome or confounder that the learner never saw. "
                "Score rows with the fitted levels only."
            )
        model, problem = (
            replace(_model_of(result), case_control_weights=None),
            problem_for(table, options),
        )
        check_memory(for_learning(len(sample), table.counts.shape[2:], problem))
        if layout.horizon is not None or table.scores:  # the new rows get their own models of those
            folds = deal(sample, len(model.by_fold), options.random_state)
            table, sample, *_ = _followed(table, sample, read_inputs(sample)[0], folds, options)
            sample = with_scores(sample, model.factors, folds, options.random_state, options.n_jobs)
        tables = model.predict(sample.covariates)
        study = cls.of(table, sample, tables, model, problem)
        return study.fit(options, ace_only=True)

    @classmethod
    def predict(cls, result: Result, frame: Any) -> tuple[Floats, list[Warning]]:
        return predict_rows(result, _model_of(result), frame)


def _diagnose(
    table: CountTable, sample: Sample, tables: Floats, model: NuisanceModels, problem: BoundsProblem
) -> Diagnostics:
    counts = total(table.counts, "szxyw->xyw")
    return diagnose(model, sample, by_proxy(tables), counts, problem.contrast, problem.population)


def _model_of(result: Result) -> NuisanceModels:
    assert result.learned is not None
    return result.learned.model


def _choose(tables: Floats, is_closed_form: bool, kind: Ints | None = None) -> Representatives:
    """Each costs more without a closed form, so there are then a quarter as many."""
    return choose(tables, how_many(len(tables)) // (1 if is_closed_form else 4), kind)
