"""Confidence intervals for a table of strata."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from ..._arrays import total
from ..._bounds.effects import Effects
from ..._bounds.problem import BoundsProblem
from ..._data.layout import CountTable
from ..._data.sampling import Sampling
from ..._inference.confidence.bootstrap import Draws, replicate
from ..._inference.confidence.percentiles import PercentileRule, degrees_of_freedom
from ..._inference.confidence.thinness import FEW_GROUPS, has_thin_strata
from ..._inference.confidence.unseen import arm_sizes, precision_of, shift_ends
from ..._inference.designs.study import StudyDesign
from ..._inference.estimate import Estimate
from ..._inference.stratified import Bootstrap, Stratified
from ..._model.assumption import in_force
from ..._options.options import Options
from ..._typing import Bools, Floats
from .memory import check_memory, for_learning, for_replicates, for_strata
from .thin_strata import one_step

# With fewer events than this stands for, the shift in ``unseen`` does the work of Student's tails.
_LEAST_DEGREES = 20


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
    if has_thin_strata(table.observations, problem):
        n_rows = int(np.count_nonzero(design.rows.amount))
        needs += [
            need._replace(
                cause=f"thin strata need a learner's estimate too, in which {need.cause}",
                remedy="Use coarser covariates, merge some levels, or set n_bootstrap=0",
            )
            for need in for_learning(n_rows, table.counts.shape[2:], problem)
        ]
    check_memory(needs)


def _draws(design: StudyDesign, seed: int) -> tuple[Draws, float]:
    """The resamples, and the degrees of freedom that their units have."""
    if design.is_cohort:
        units = design.rows.units
        return Draws(units, seed), units.multiplicity.sum() - 1
    design = design.condensed()
    return Draws(design, seed), design.strata.degrees


def _group_degrees(rows: Sampling, compared: Bools) -> Floats:
    """The degrees of freedom that each stratum's own groups give; infinite where they are many."""
    n_strata, _, n_arms, n_outcomes, n_proxy = rows.shape
    if rows.group is None:
        return np.full(n_strata, np.inf)
    arm = rows.entry // (n_outcomes * n_proxy) % n_arms
    stratum = rows.entry // math.prod(rows.shape[1:])
    survey_stratum = 0 if rows.survey_stratum is None else rows.survey_stratum
    units = pd.DataFrame(
        {"stratum": stratum, "arm": arm, "survey_stratum": survey_stratum, "group": rows.group}
    )
    units = units[compared[arm] & (rows.amount > 0)].drop_duplicates()
    sizes = units.groupby(["stratum", "arm", "survey_stratum"]).size()
    within_survey_strata = (sizes - 1).clip(lower=1).groupby(["stratum", "arm"]).sum()
    by_arm = np.minimum(within_survey_strata, sizes.groupby(["stratum", "arm"]).sum() - 1)
    degrees = by_arm.groupby("stratum").min().reindex(range(n_strata), fill_value=0).to_numpy()
    return np.where(degrees + 1 < FEW_GROUPS, degrees, np.inf)


def _bootstrap(
    effects: Effects, table: CountTable, design: StudyDesign, options: Options
) -> Bootstrap:
    problem, (draws, most_degrees) = effects.problem, _draws(design, options.random_state)
    replicates, by_stratum = replicate(
        draws, design.table, problem, options.n_bootstrap, options.n_jobs, options.verbose
    )
    precision, counts = precision_of(design.sampled, problem), problem.resolved(design.table)
    most_degrees = max(min(most_degrees, precision.n_groups - 1), 1.0)
    compared = total(table.observations, "szxyw->sxy")[:, problem.contrast != 0]

    def degrees(cells: Floats) -> Floats:
        by_events = degrees_of_freedom(cells, problem.scaling.values, math.inf)
        return np.minimum(most_degrees, np.maximum(by_events, _LEAST_DEGREES))

    rule = PercentileRule(
        options.confidence_level,
        options.ci_method,
        float(degrees(total(compared, "sxy->xy"))),
        bool(replicates.projected.any())
        or len(counts) > 1
        or bool(in_force(problem.model).restrictions),
        most_degrees if precision.n_groups < FEW_GROUPS else math.inf,
    )
    sizes = arm_sizes(counts, problem, precision)
    bootstrap = Bootstrap(replicates, rule, sizes, case_control_weights=table.case_control_weights)
    if not table.layout.covariates:
        return bootstrap
    ace = replace(problem, ace_only=True)
    sizes = arm_sizes(counts[:, None], ace, precision)
    shifted = shift_ends(
        by_stratum, ace, total(counts, "szxyw->sxy"), sizes, table.case_control_weights
    )
    own = np.minimum(_group_degrees(design.sampled, problem.contrast != 0), rule.group_degrees)
    rule = rule._replace(degrees=degrees(compared)[:, None], group_degrees=own[:, None])
    intervals = rule.interval(effects.by_stratum[0, :, :1], by_stratum, shifted)
    return replace(bootstrap, by_stratum=ace.clip(intervals)[:, 0])


def with_intervals(
    estimate: Stratified, table: CountTable, design: StudyDesign, options: Options
) -> Stratified:
    """The estimate with its bootstrap, and the companions that a thin sample needs."""
    bootstrap, companions = _bootstrap(estimate.effects, table, design, options), list[Estimate]()
    if has_thin_strata(table.observations, estimate.problem):
        companions.append(one_step(table, design.sampled, estimate.problem, options))
    if bootstrap.rule.group_degrees < math.inf:  # a few groups may agree by chance
        by_row = replace(design, rows=replace(design.rows, group=None))
        companions.append(
            replace(estimate, bootstrap=_bootstrap(estimate.effects, table, by_row, options))
        )
    return replace(estimate, bootstrap=bootstrap, companions=companions)
