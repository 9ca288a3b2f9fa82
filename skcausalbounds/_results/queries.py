"""Further questions about a table of strata, each with a search of its own."""

import math
import time
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import total
from .._bounds.effects import bound_effects
from .._bounds.problem import INWARDS
from .._bounds.projection.feasibility import OutOfTimeError, judge
from .._bounds.witness import complete
from .._data import labels
from .._data.layout import CountTable
from .._data.levels import find
from .._exceptions import IncompatibleBoundsError
from .._inference.confidence.conservative import bound_over_region
from .._inference.stratified import Stratified
from .._options.refusals import Feature
from .._typing import Floats
from .cautions import unconverged
from .pairs import Interval, Tightness
from .result import Answer, Result


def _target(table: CountTable, target: Any) -> int:
    if isinstance(target, str) and target == "ace":
        return 0
    (_, arms), (_, levels) = labels.arm_axes(table)
    if isinstance(target, tuple) and len(target) == 2:
        arm, level = find(target[0], arms), find(target[1], levels)
        if arm is not None and level is not None:
            return 1 + arm * len(levels) + level
    raise ValueError(
        "target must be 'ace' or an entry of the index of bounds_, such as "
        f"{(arms[-1], levels[-1])!r}; got {target!r}."
    )


def tightness(result: Result, target: Any) -> Tightness:
    """Compare a target's ends with those of the non-differential model."""
    estimate = result.strata_for(Feature.TIGHTNESS)
    number, problem = _target(result.table, target), result.problem
    own = shared = estimate.effects
    if problem.model.name != "nondifferential":
        model = replace(problem.model, name="nondifferential")
        settings = replace(problem.settings, method="auto")
        deadline = time.perf_counter() + settings.time_limit
        try:
            if judge(estimate.fitted, model, deadline=deadline).refuted.any():
                return Tightness("no", "no")
        except OutOfTimeError:
            return Tightness("undecided", "undecided")
        problem = replace(problem, model=model, settings=settings, ace_only=number == 0)
        hurried = problem.with_time(deadline - time.perf_counter())
        shared = bound_effects(estimate.fitted[None], hurried)
        if shared.floor_refuted[0] or shared.dropped_any[0] > own.dropped_any[0]:
            return Tightness("no", "no")
    inwards = INWARDS / (abs(problem.plan.scale[number]) or 1.0)
    reached = (shared.attained[0, number] - own.bounds[0, number]) * inwards <= 2 * problem.delta
    missed = (shared.bounds[0, number] - own.attained[0, number]) * inwards > problem.delta / 100
    return Tightness(*np.select([reached, missed], ["yes", "no"], "undecided").tolist())


def conservative_interval(result: Result, level: float) -> Answer:
    """The ACE's ends over a confidence region."""
    result.strata_for(Feature.CONSERVATIVE_INTERVAL)
    table, problem = result.table, result.problem
    n_possible = math.prod(len(set(levels)) for levels in zip(*table.strata, strict=True))
    ends, gap = bound_over_region(
        table.counts.round(), problem, level, n_possible - len(table.strata)
    )
    if not np.isfinite(ends).all():
        raise IncompatibleBoundsError(
            f"No table in the {level:.4g} confidence region fits lower_P and upper_P, so the data "
            "reject them at that level. See compatibility_, and widen the bounds."
        )
    interval = Interval(
        min(float(ends[0]), result.ace.lower), max(float(ends[1]), result.ace.upper)
    )
    if gap <= problem.largest_gap:
        return Answer(interval, [])
    return Answer(interval, [unconverged("the conservative interval", gap, problem.delta)])


def _incumbents(estimate: Stratified, side: int) -> Floats:
    """Each stratum's latent table. One outside the population was not searched: any will do."""
    effects, problem = estimate.effects, estimate.problem
    latent, skipped = effects.latent[0, :, side], effects.weights[0] == 0
    if skipped.any():
        problem = replace(problem, population=np.ones_like(problem.population), ace_only=True)
        problem = replace(problem, model=problem.model.only(skipped))
        others = bound_effects(estimate.fitted[None, skipped], problem, keep=True)
        latent[skipped] = others.latent[0, :, side]
    if np.isnan(latent).any():
        raise RuntimeError(
            "The search stopped before it found any table that attains the end. "
            "Raise time_limit or max_iter."
        )
    return latent


def witness(result: Result, side: str) -> pd.Series:
    """The joint table, class included, at the incumbent for one end of the ACE."""
    if side not in labels.SIDES:
        raise ValueError(f"side must be 'lower' or 'upper'; got {side!r}.")
    estimate, table, problem = result.strata_for(Feature.WITNESS), result.table, result.problem
    latent = _incumbents(estimate, labels.SIDES.index(side))
    (tables, _), axes = problem.strata(estimate.fitted), labels.cell_axes(table)
    if problem.model.name == "relaxed":
        ends = problem.outcome_values.argmin(), problem.outcome_values.argmax()
        levels = [table.outcome.levels[i] for i in ends]
        if table.outcome.event is not None and len(table.outcome.levels) > 2:
            levels[0] = f"not {table.outcome.event}"
        axes[-1] = table.layout.outcome, levels
        joint = latent
    else:
        axes.append((table.layout.proxy, table.proxy_levels))
        joint = np.array(
            [complete(q, tables[s], problem.model.of(s)) for s, q in enumerate(latent)]
        )
    mass = total(estimate.fitted, "szxyw->s") / estimate.fitted.sum()
    values = (joint.reshape(len(mass), -1) * mass[:, None]).ravel()
    axes.append((labels.confounder(table), result.options.bounds.classes))
    return pd.Series(values, labels.table_index(table, axes), name="probability")
