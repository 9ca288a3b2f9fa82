"""An estimate's arrays as labelled frames."""

from dataclasses import replace

import numpy as np
import pandas as pd

from .._arrays import every, total
from .._bounds.question import INWARDS
from .._bounds.trace import goal_trace
from .._inference.bootstrap import Replicates
from .._inference.estimate import Estimate
from .._inference.stratified import Stratified
from .._tabulation.layout import CountTable
from .._typing import Bools, Floats
from . import labels


def by_arm(table: CountTable, ends: Floats) -> pd.DataFrame:
    """The ends (target, 2) of every target but the ACE."""
    return labels.ends_frame(ends[1:], labels.product_index(labels.arm_axes(table)))


def observed(table: CountTable) -> pd.Series:
    """The sample's own distribution."""
    axes = [*labels.cell_axes(table), (table.layout.proxy, table.proxy_levels)]
    shares = table.counts.ravel() / table.counts.sum()
    return pd.Series(shares, labels.table_index(table, axes), name="probability")


def lack_an_arm(estimate: Stratified) -> Bools:
    """The strata with no rows in some arm of the contrast."""
    arms = total(estimate.observed, "szxyw->sx")
    return ~every(arms[:, estimate.question.contrast != 0], "sx->s")


def strata(table: CountTable, estimate: Stratified) -> pd.DataFrame:
    """The ACE in each stratum."""
    frame = labels.ends_frame(estimate.effects.by_stratum[0, :, 0], labels.strata_index(table))
    frame["weight"] = estimate.effects.weights[0]
    frame["empty_arm"] = lack_an_arm(estimate)
    if estimate.bootstrap is not None and estimate.bootstrap.by_stratum is not None:
        frame[["ci_lower", "ci_upper"]] = estimate.bootstrap.by_stratum
    return frame


def trace(table: CountTable, estimate: Stratified) -> pd.DataFrame:
    """Every end's progress, in the outcome's units."""
    plan, blocks = estimate.question.plan, []
    by_goal = {goal: goal_trace(estimate.effects, goal) for goal in np.unique(plan.goal)}
    targets = zip(labels.target_names(table), plan.goal, plan.offset, plan.scale, strict=False)
    for name, goals, offset, scale in targets:
        for side, goal, inwards in zip(labels.SIDES, goals, INWARDS, strict=True):
            rows, size = by_goal[goal], abs(scale) or 1e-300
            block = {
                "target": np.full(len(rows), name, dtype=object),
                "side": np.full(len(rows), side, dtype=object),
                "iteration": rows["iteration"],
                "outer": offset + inwards * size * rows["outer"],
                "inner": offset + inwards * size * rows["inner"],
                "gap": size * np.maximum(rows["inner"] - rows["outer"], 0.0),
                "open_nodes": rows["open_nodes"],
                "seconds": rows["seconds"],
            }
            if estimate.question.settings.method == "simplicial":
                block["global_error"] = rows["rate"]
            blocks.append(block)
    return pd.DataFrame(
        {column: np.concatenate([block[column] for block in blocks]) for column in blocks[0]}
    )


def replicates(found: Replicates) -> pd.DataFrame:
    """The ACE in each bootstrap replicate."""
    index = pd.RangeIndex(len(found.bounds), name="replicate")
    return labels.ends_frame(found.bounds[:, 0], index).assign(
        projected=found.projected, converged=found.converged, empty_arm=found.empty_arm
    )


def comparators(table: CountTable, estimate: Estimate) -> pd.DataFrame:
    """The ACE under no adjustment, adjustment for the proxy, and no assumption."""
    question = replace(estimate.question, ace_only=True)
    goals = question.ace_goals
    counts = estimate.observed if isinstance(estimate, Stratified) else table.counts
    tables = question.completed(total(counts, "szxyw->zxyw"))
    one_class = total(tables, "zxyw->xy", keepdims=True)
    minima = [goals.value(one_class), goals.assumption_free(tables)]
    crude, assumption_free = question.report(np.array(minima))[:, 0]
    index = pd.Index(["crude", "proxy-adjusted", "assumption-free"], name="estimate")
    return labels.ends_frame(np.array([crude, estimate.proxy_adjusted(), assumption_free]), index)
