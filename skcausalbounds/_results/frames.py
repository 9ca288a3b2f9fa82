"""An estimate's arrays as labelled frames."""

from dataclasses import replace

import numpy as np
import pandas as pd

from .._arrays import every, total
from .._bounds.problem import INWARDS
from .._bounds.standardised import contrasted, standardised_means
from .._bounds.trace import objective_trace
from .._data import labels
from .._data.layout import CountTable
from .._inference.confidence.bootstrap import SOLVED, Replicates
from .._inference.estimate import Estimate
from .._inference.stratified import Stratified
from .._model.manski import assumption_free
from .._typing import Bools, Floats


def by_arm(table: CountTable, ends: Floats) -> pd.DataFrame:
    """The ends (target, 2) of every target but the ACE."""
    return labels.ends_frame(ends[1:], labels.product_index(labels.arm_axes(table)))


def observed(table: CountTable) -> pd.Series:
    """The sample's own distribution."""
    axes = [*labels.cell_axes(table), *labels.proxy_axes(table)]
    shares = table.counts.ravel() / table.counts.sum()
    return pd.Series(shares, labels.table_index(table, axes), name="probability")


def lack_an_arm(estimate: Stratified) -> Bools:
    """The strata with no rows in some arm of the contrast."""
    arms = total(estimate.observed, "szxyw->sx")
    return ~every(arms[:, estimate.problem.contrast != 0], "sx->s")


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
    plan, blocks = estimate.problem.plan, []
    by_objective = {
        objective: objective_trace(estimate.effects, objective)
        for objective in np.unique(plan.objective)
    }
    targets = zip(labels.target_names(table), plan.objective, plan.offset, plan.scale, strict=False)
    for name, objectives, offset, scale in targets:
        for side, objective, inwards in zip(labels.SIDES, objectives, INWARDS, strict=True):
            rows, size = by_objective[objective], abs(scale) or 1e-300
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
            if estimate.problem.settings.method == "simplicial":
                block["global_error"] = rows["rate"]
            blocks.append(block)
    return pd.DataFrame(
        {column: np.concatenate([block[column] for block in blocks]) for column in blocks[0]}
    )


def replicates(found: Replicates) -> pd.DataFrame:
    """The ACE in each bootstrap replicate."""
    solved = np.zeros(len(found.bounds), int) if found.solved is None else found.solved
    index = pd.RangeIndex(len(found.bounds), name="replicate")
    return labels.ends_frame(found.bounds[:, 0], index).assign(
        projected=found.projected,
        converged=found.converged,
        empty_arm=found.empty_arm,
        solved=pd.Categorical.from_codes(solved, pd.Index(SOLVED)),
    )


def comparators(table: CountTable, estimate: Estimate, compared: Floats) -> pd.DataFrame:
    """The ACE under no adjustment, adjustment for the proxy, and no assumption."""
    problem = replace(estimate.problem, ace_only=True)
    counts = estimate.observed if isinstance(estimate, Stratified) else table.counts
    tables = problem.completed(total(counts, "szxyw->zxyw"))
    seen = replace(problem.model, unresolved=False)
    unassuming = problem.report(assumption_free(tables, seen, problem.ace_objectives))[0]
    crude, _, adjusted = compared[:, 0]
    if np.isnan(crude).any():  # a learner's fit in format 1 did not keep it
        crude = contrasted(standardised_means(counts, problem)[0], problem.contrast)
    index = pd.Index(["crude", "proxy-adjusted", "assumption-free"], name="estimate")
    return labels.ends_frame(np.array([crude, adjusted, unassuming]), index)
