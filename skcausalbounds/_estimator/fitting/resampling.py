"""Confidence intervals for a table of strata."""

from dataclasses import replace

import numpy as np

from ..._arrays import divide
from ..._bounds.effects import bound_effects
from ..._bounds.problem import INWARDS, BoundsProblem
from ..._bounds.standardised import ANALYSES
from ..._data.layout import CountTable
from ..._data.subgroups import columns_of, members_of
from ..._inference.confidence.bootstrap import Draws, compatible, replicate
from ..._inference.confidence.constants import FEW_DEGREES
from ..._inference.confidence.lacking import Lacking
from ..._inference.confidence.resampled import Bootstrap
from ..._inference.confidence.rule import Spread
from ..._inference.confidence.small_sample import SmallSample
from ..._inference.confidence.thinness import one_step_share
from ..._inference.designs.study import StudyDesign
from ..._inference.stratified import Companion, Stratified, mean_ends
from ..._inference.subgroups import Subgroups
from ..._options.options import Options
from ..._typing import Floats
from .memory import check_memory, for_learning, for_replicates, for_strata
from .study import rule_for
from .thin_strata import across_strata


def check_resampling(
    table: CountTable, design: StudyDesign, problem: BoundsProblem, n_replicates: int
) -> None:
    """Refuse a bootstrap that has nothing to draw, or that memory cannot hold."""
    units = design.rows.units
    if units.multiplicity.sum() < 2:
        raise ValueError(
            "groups has a single group, so there is nothing to resample. Give several, or none."
        )
    keep_tables = not design.is_cohort or units.parts is not None
    needs = for_strata(table, problem)
    needs += for_replicates(table, problem, n_replicates, keep_tables)
    if one_step_share(table.observations, problem):
        n_rows = int(np.count_nonzero(design.rows.amount))
        needs += [
            need._replace(
                cause=f"thin strata need a learner's estimate too, in which {need.cause}",
                remedy="Use coarser covariates, merge some levels, or set n_bootstrap=0",
            )
            for need in for_learning(n_rows, table.counts.shape[2:], problem)
        ]
    check_memory(needs)


def with_subgroups(
    estimate: Stratified,
    table: CountTable,
    design: StudyDesign,
    options: Options,
    replicates: tuple[Floats, Floats] | None = None,
) -> Stratified:
    """The estimate with its subgroups. Any ``replicates`` are the strata's ends and weights."""
    if not table.subgroups or estimate.problem.ace_only or options.targets_only:
        return estimate
    rule = estimate.bootstrap.rule if estimate.bootstrap else rule_for(options, estimate.problem)
    rows = design.weighted
    small = SmallSample(rows, design.table, estimate.problem, rule, design.survey_degrees)
    members, effects, projected = (
        members_of(table.covariates, table.subgroups),
        estimate.effects,
        0.0,
    )
    ends, weights = effects.by_stratum[:, :, 0], effects.weights
    if replicates is not None and estimate.bootstrap is not None:
        ends, weights = (
            np.vstack([ends, replicates[0][:, :, 0]]),
            np.vstack([weights, replicates[1]]),
        )
        projected = estimate.bootstrap.allowances.projected
    subgroups = Subgroups(
        columns_of(table.subgroups), members[rows.entry // rows.counts[0].size], small
    )
    return replace(estimate, subgroups=subgroups.of_strata(members, ends, weights, projected))


def _bootstrap(
    estimate: Stratified,
    table: CountTable,
    design: StudyDesign,
    options: Options,
    lacking: Lacking | None,
) -> tuple[Stratified, Floats]:
    """The estimate with its bootstrap, and each stratum's replicates (replicate, stratum, side)."""
    effects = estimate.effects
    problem, rule = effects.problem, rule_for(options, effects.problem)
    if lacking:
        rule = rule._replace(doubt=min(float(lacking.chances.sum()), 1.0))
    replicates, by_stratum, weights = replicate(
        Draws.of(design, options.random_state, lacking),
        (estimate.fitted, effects),
        options.n_bootstrap,
        rule.level,
        options.n_jobs,
        options.verbose,
    )
    small = SmallSample(design.weighted, design.table, problem, rule, design.survey_degrees)
    allowances, of_risks = small.of_targets(), problem.scaling.span * small.of_risks()
    allowances = allowances._replace(projected=float(replicates.projected.mean()))
    if doubted := design.doubted():
        fitted, _, asked = compatible(np.array(doubted), problem)
        ends = np.vstack([effects.bounds, bound_effects(fitted, asked).bounds])

        def reach(ends: Floats, resampled: Floats) -> Floats:
            """The cells' errors average out, so one counts only as far as it outweighs them all."""
            most = (INWARDS * (ends[0] - ends)).max(0)
            return rule.unseen_rows * most * divide(most, np.hypot(most, resampled.std(0) / 2))

        allowances = allowances._replace(
            unseen=np.hypot(allowances.unseen, reach(ends, replicates.bounds))
        )
        if not problem.ace_only:
            of_risks = np.hypot(
                of_risks, reach(*(mean_ends(each, problem) for each in (ends, replicates.bounds)))
            )
    bootstrap = Bootstrap(replicates, rule, allowances, of_risks)
    if not (problem.ace_only or options.targets_only):
        unseen = [small.as_analysed(design.by_proxy, each).of_risks() for each in ANALYSES]
        bootstrap = replace(bootstrap, unseen_compared=problem.scaling.span * np.array(unseen))
    estimate = replace(estimate, bootstrap=bootstrap, degrees=float(allowances.degrees[0, 0]))
    if not table.layout.covariates:
        return estimate, by_stratum[:, :, 0]
    ace, ends = replace(problem, ace_only=True), effects.by_stratum[0, :, :1]
    estimate = with_subgroups(estimate, table, design, options, (by_stratum, weights))
    own = small.allowances(ace.plan.weights, ace.plan.values, by_stratum=True)
    own = own._replace(unseen=problem.scaling.span * own.unseen)
    intervals = rule.interval(ends, Spread.of_replicates(INWARDS * (ends - by_stratum), own))
    bootstrap = replace(bootstrap, by_stratum=ace.clip(intervals)[:, 0])
    return replace(estimate, bootstrap=bootstrap), by_stratum[:, :, 0]


def with_intervals(
    estimate: Stratified, table: CountTable, design: StudyDesign, options: Options
) -> Stratified:
    """The estimate with its bootstrap, and the companions that a thin sample needs."""
    design = design.condensed()
    lacking = Lacking.of(design, estimate.problem)
    own, by_stratum = _bootstrap(estimate, table, design, options, lacking)
    assert own.bootstrap is not None
    companions = []  # each for the targets, and for the subgroups
    if design.rows.group is not None and own.bootstrap.allowances.degrees.min() < FEW_DEGREES:
        by_row = replace(design, rows=replace(design.rows, group=None, empty_units=None))
        by_row = by_row.condensed()
        of_rows = Companion(_bootstrap(estimate, table, by_row, options, lacking)[0])
        companions.append((of_rows, of_rows))
    if one_step_share(table.observations, own.problem):
        companions.append(across_strata(own, by_stratum, lacking, table, design, options))
    found = own.subgroups
    for _, companion in companions:
        if found is not None and (other := companion.estimate.subgroups) is not None:
            limits = np.asarray(found.intervals), np.asarray(other.intervals)
            found = found._replace(intervals=companion.adjust(found.ends, *limits))
    return replace(own, companions=[each for each, _ in companions], subgroups=found)
