"""Further questions about a table of strata, each with a search of its own."""

import math
import time
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import total
from .._bounds.effects import bound_effects
from .._bounds.question import INWARDS
from .._bounds.witness import complete
from .._exceptions import IncompatibleBoundsError
from .._inference.conservative import bound_over_region
from .._inference.stratified import Stratified
from .._projection.feasibility import OutOfTimeError, judge
from .._tabulation.layout import CountTable
from .._tabulation.levels import find
from .._typing import Floats
from . import labels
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
    estimate = result.strata_for("tightness")
    number, question = _target(result.table, target), result.question
    own = shared = estimate.effects
    if question.model.by_cell:
        raise ValueError(
            "tightness asks whether one P(W | U) serves every cell, and these bounds give the "
            "cells different ones. Fit with common bounds."
        )
    if question.model.name != "nondifferential":
        model = replace(question.model, name="nondifferential")
        settings = replace(question.settings, method="auto")
        deadline = time.perf_counter() + settings.time_limit
        try:
            if judge(estimate.fitted, model, deadline=deadline).refuted.any():
                return Tightness("no", "no")
        except OutOfTimeError:
            return Tightness("undecided", "undecided")
        question = replace(question, model=model, settings=settings, ace_only=number == 0)
        hurried = question.with_time(deadline - time.perf_counter())
        shared = bound_effects(estimate.fitted[None], hurried)
        if shared.floor_refuted[0] or shared.dropped_any[0] > own.dropped_any[0]:
            return Tightness("no", "no")
    inwards = INWARDS / (abs(question.plan.scale[number]) or 1.0)
    reached = (shared.attained[0, number] - own.bounds[0, number]) * inwards <= 2 * question.delta
    missed = (shared.bounds[0, number] - own.attained[0, number]) * inwards > question.delta / 100
    return Tightness(*np.select([reached, missed], ["yes", "no"], "undecided").tolist())


def conservative_interval(result: Result, level: float) -> Answer:
    """The ACE's ends over a confidence region."""
    result.strata_for("conservative_interval")
    table, question = result.table, result.question
    obstacles = {
        "sample_weight": table.weighted,
        "groups": table.clustered,
        "survey_strata": result.design.n_survey_strata is not None,
        "outcome_prevalence": table.tilt is not None,
        "a continuous outcome": table.outcome.continuous,
        "counts that are not whole numbers": (
            np.abs(table.counts - table.counts.round()) > 1e-6
        ).any(),
        "a treated population of several levels": 1 < question.population.sum() < len(table.arms),
    }
    for obstacle, present in obstacles.items():
        if present:
            raise ValueError(
                "conservative_interval rests on whole counts of independent rows, and is not "
                f"offered with {obstacle}. Use n_bootstrap instead."
            )
    n_possible = math.prod(len(set(levels)) for levels in zip(*table.strata, strict=True))
    ends, gap = bound_over_region(
        table.counts.round(), question, level, n_possible - len(table.strata)
    )
    if not np.isfinite(ends).all():
        raise IncompatibleBoundsError(
            f"No table in the {level:.4g} confidence region fits lower_P and upper_P, so the data "
            "reject them at that level. See compatibility_, and widen the bounds."
        )
    interval = Interval(
        min(float(ends[0]), result.ace.lower), max(float(ends[1]), result.ace.upper)
    )
    if gap <= question.largest_gap:
        return Answer(interval, [])
    return Answer(interval, [unconverged("the conservative interval", gap, question.delta)])


def _incumbents(estimate: Stratified, side: int) -> Floats:
    """Each stratum's latent table. One outside the population was not searched: any will do."""
    effects, question = estimate.effects, estimate.question
    latent, skipped = effects.latent[0, :, side], effects.weights[0] == 0
    if skipped.any():
        question = replace(question, population=np.ones_like(question.population), ace_only=True)
        question = replace(question, model=question.model.only(skipped))
        others = bound_effects(estimate.fitted[None, skipped], question, keep=True)
        latent[skipped] = others.latent[0, :, side]
    if np.isnan(latent).any():
        raise RuntimeError(
            "The search stopped before it found a latent table. Raise time_limit or max_iter."
        )
    return latent


def witness(result: Result, side: str) -> pd.Series:
    """The joint table, class included, at the incumbent for one end of the ACE."""
    if side not in labels.SIDES:
        raise ValueError(f"side must be 'lower' or 'upper'; got {side!r}.")
    estimate, table, question = result.strata_for("witness"), result.table, result.question
    if any(claim.name == "differential" for claim in question.model.claims):
        raise ValueError(
            "witness is not offered with MaxDifferential: the search keeps each cell's classes, "
            "and not its error rates. Fit without it."
        )
    latent = _incumbents(estimate, labels.SIDES.index(side))
    (tables, _), axes = question.strata(estimate.fitted), labels.cell_axes(table)
    if question.model.name == "relaxed":
        ends = question.outcome_values.argmin(), question.outcome_values.argmax()
        levels = [table.outcome.levels[i] for i in ends]
        if table.outcome.event is not None and len(table.outcome.levels) > 2:
            levels[0] = f"not {table.outcome.event}"
        axes[-1] = table.layout.outcome, levels
        joint = latent
    else:
        axes.append((table.layout.proxy, table.proxy_levels))
        joint = np.array(
            [complete(q, tables[s], question.model.of(s)) for s, q in enumerate(latent)]
        )
    mass = total(estimate.fitted, "szxyw->s") / estimate.fitted.sum()
    values = (joint.reshape(len(mass), -1) * mass[:, None]).ravel()
    axes.append((labels.confounder(table), result.options.bounds.classes))
    return pd.Series(values, labels.table_index(table, axes), name="probability")
