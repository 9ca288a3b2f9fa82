"""A fit's results as labelled frames."""

from dataclasses import replace

import numpy as np
import pandas as pd

from .._programmes.goal import Goal
from .._result.effects import average, bound_effects
from .._result.trace import goal_trace
from .._result.witness import complete
from .._typing import Floats
from . import labels, wording
from .analysis import Analysis

SIDES = ("lower", "upper")


def by_arm(analysis: Analysis, ends: Floats) -> pd.DataFrame:
    """The ends (target, 2) of every target but the ACE."""
    return labels.ends_frame(ends[1:], labels.product_index(labels.arm_axes(analysis.table)))


def observed(analysis: Analysis) -> pd.Series:
    """The sample's own distribution."""
    table = analysis.table
    axes = [*labels.cell_axes(table), (table.layout.proxy, table.proxy_levels)]
    shares = table.counts.ravel() / table.counts.sum()
    return pd.Series(shares, labels.table_index(table, axes), name="probability")


def strata(analysis: Analysis) -> pd.DataFrame:
    """The ACE in each stratum."""
    table, effects = analysis.table, analysis.effects
    frame = labels.ends_frame(effects.by_stratum[0, :, 0], labels.strata_index(table))
    frame["weight"] = effects.weights[0]
    frame["empty_arm"] = ~table.counts.sum((1, 3, 4))[:, analysis.question.contrast != 0].all(1)
    return frame


def trace(analysis: Analysis) -> pd.DataFrame:
    """Every end's progress, in the outcome's units."""
    plan, blocks = analysis.question.plan, []
    by_goal = [goal_trace(analysis.effects, goal) for goal in range(2 * len(plan.weights))]
    names = labels.target_names(analysis.table)
    for name, estimand, offset, scale in zip(
        names, plan.estimand, plan.offset, plan.scale, strict=False
    ):
        for number, side in enumerate(SIDES):
            rows = by_goal[2 * estimand + (number ^ int(scale < 0))]
            factor = (abs(scale) or 1e-300) * (-1) ** number
            blocks.append(
                {
                    "target": np.full(len(rows["outer"]), name, dtype=object),
                    "side": np.full(len(rows["outer"]), side, dtype=object),
                    "iteration": rows["iteration"].astype(int),
                    "outer": offset + factor * rows["outer"],
                    "inner": offset + factor * rows["inner"],
                    "gap": abs(factor) * np.maximum(rows["inner"] - rows["outer"], 0.0),
                    "open_nodes": rows["open_nodes"].astype(int),
                    "seconds": rows["seconds"],
                    "global_error": rows["rate"],
                }
            )
    columns = list(blocks[0])[: None if analysis.question.settings.method == "simplicial" else -1]
    return pd.DataFrame(
        {column: np.concatenate([block[column] for block in blocks]) for column in columns}
    )


def replicates(analysis: Analysis) -> pd.DataFrame | None:
    """The ACE in each bootstrap replicate."""
    found = analysis.replicates
    if found is None:
        return None
    frame = labels.ends_frame(
        found.bounds[:, 0], pd.RangeIndex(len(found.bounds), name="replicate")
    )
    return frame.assign(
        projected=found.projected, converged=found.converged, empty_arm=found.empty_arm
    )


def comparators(analysis: Analysis) -> pd.DataFrame:
    """The ACE under no adjustment, adjustment for the proxy, and no assumption."""
    question = replace(analysis.question, ace_only=True)
    goals, counts = question.goals(1), analysis.table.counts
    goals = Goal(goals.weights[0], goals.values, goals.population)
    tables, weights = question.strata(counts)
    minima = [
        goals.value(counts.sum((0, 1, 4))[None, :, :, None]),
        average(weights[None], goals.value(tables[:, None])[None])[0],
        goals.assumption_free(counts.sum(0)),
    ]
    index = pd.Index(["crude", "proxy-adjusted", "assumption-free"], name="estimate")
    return labels.ends_frame(question.report(np.array(minima))[:, 0], index)


def _incumbents(analysis: Analysis, side: int) -> Floats:
    """Each stratum's latent table. One outside the population was not searched: any will do."""
    effects, question = analysis.effects, analysis.question
    latent, skipped = np.array(effects.ends.latent)[0, :, side], effects.weights[0] == 0
    if skipped.any():
        question = replace(question, population=question.population | True, ace_only=True)
        others = bound_effects(analysis.counts[None, skipped], question, keep=True)
        latent[skipped] = np.array(others.ends.latent)[0, :, side]
    if np.isnan(latent).any():
        raise RuntimeError(
            "The search stopped before it found a latent table. Raise time_limit or max_iter."
        )
    return latent


def witness(analysis: Analysis, side: int) -> pd.Series:
    """The joint table, class included, at the incumbent for one end of the ACE."""
    table, question, latent = analysis.table, analysis.question, _incumbents(analysis, side)
    tables, axes = question.strata(analysis.counts)[0], labels.cell_axes(table)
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
            [complete(q, p, question.model) for q, p in zip(latent, tables, strict=True)]
        )
    name = wording.confounder(analysis)
    mass = analysis.counts.sum((1, 2, 3, 4)) / analysis.counts.sum()
    values = (joint.reshape(len(mass), -1) * mass[:, None]).ravel()
    index = labels.table_index(table, [*axes, (name, analysis.options.bounds.classes)])
    return pd.Series(values, index, name="probability")
