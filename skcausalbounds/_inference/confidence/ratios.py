"""A ratio's bounds in the bootstrap's replicates.

The latent tables at the ends of the difference or of an arm's risk often attain a ratio's too. So a
replicate's ratio is first read at those. If that fails its audit, each replicate takes one of
Dinkelbach's steps from there, and if that fails too, they are all searched.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..._bounds.effects import Effects, bound_objectives
from ..._bounds.estimands.base import Ratio
from ..._bounds.problem import INWARDS, BoundsProblem
from ..._model.objective import Objective
from ..._typing import Bools, Floats, Ints
from .audit import audit
from .bootstrap import (
    Replicates,
    compatible,
    for_shortcuts,
    in_batches,
    may_take_shortcuts,
    with_guides,
)


def _searched(
    numbers: range,
    replicates: Replicates,
    risks: Floats | None,
    problem: BoundsProblem,
    ratio: Ratio,
) -> tuple[Floats, Bools]:
    fitted, _, problem = compatible(replicates.source.tables(numbers), problem)
    return ratio.bound(fitted, problem, None if risks is None else risks[np.asarray(numbers)])


def search_ratio(
    replicates: Replicates,
    risks: Floats,
    problem: BoundsProblem,
    ratio: Ratio,
    n_jobs: int | None,
    verbose: int,
) -> tuple[Floats, Bools]:
    """A ratio's proven bounds in each replicate, and whether each converged.

    ``risks`` (replicate, 2, 2) has the two arms' limits.
    """
    # Limits that are sharp, and well clear of the search's tolerance, need not be found again.
    scaled = risks / (problem.scaling.span or 1.0)
    are_sharp = problem.continuous or len(problem.outcome_values) == 2
    coarser, room = ratio.for_replicates(problem, scaled), ratio.room(scaled)
    known = scaled if are_sharp and room.min() > 20 * problem.delta else None
    search = partial(_searched, replicates=replicates, risks=known, problem=coarser, ratio=ratio)
    shape, label = replicates.source.tables(range(1)).shape[1:], ratio.name.capitalize()
    ends, converged = in_batches(
        search, len(risks), shape, coarser, n_jobs, label if verbose else None
    )
    return ends, converged


def _step(fitted: Floats, risks: Floats, problem: BoundsProblem, ratio: Ratio) -> Floats:
    """The risks (sample, side, 2) that minimise the ratio's tangent at some others."""
    tangent = ratio.tangent(risks)
    weights = np.einsum("nsr,srx->nsx", tangent, problem.ratio_sides)
    objectives = Objective(weights, np.tile(problem.scaling.values, (2, 1)), problem.population)
    tolerance = problem.delta * np.minimum(10 * risks[..., 0] / problem.scaling.span, 1.0)
    return bound_objectives(fitted, problem, objectives, tolerance, keep=True).risks_at(tangent)


def _stepped(
    numbers: Sequence[int] | Ints,
    replicates: Replicates,
    risks: Floats,
    problem: BoundsProblem,
    ratio: Ratio,
) -> tuple[Floats]:
    counts = replicates.source.tables(numbers)
    fitted, _, problem = compatible(counts, problem, replicates.are_local)
    return (_step(fitted, risks[np.asarray(numbers)], problem, ratio),)


def _logs(ratio: Ratio, risks: Floats) -> Floats:
    """The logarithms of the ratio's two ends."""
    quotients = ratio.quotient(risks)
    return np.asarray(INWARDS * np.log(quotients[..., 0] / quotients[..., 1]))


def _best(ratio: Ratio, risks: Floats) -> Floats:
    """Of some risks (sample, k, side, 2), those (sample, side, 2) at which each side is least."""
    least = np.nan_to_num(INWARDS * _logs(ratio, risks), nan=np.inf).argmin(1)
    return np.asarray(np.take_along_axis(risks, least[:, None, :, None], 1)[:, 0])


def step_to_ratio(
    replicates: Replicates,
    sample: tuple[Floats, Effects],
    ratio: Ratio,
    ends: Floats,
    level: float,
    n_jobs: int | None,
    verbose: int,
) -> Floats | None:
    """Each replicate's ends of a ratio whose own are ``ends``; None if no shortcut is accurate.

    They are scaled by what the same reading misses in the sample itself.
    """
    (fitted, effects), risks = sample, replicates.risks
    problem, own, n = effects.problem, effects.risks_at_ends(), len(replicates.bounds)

    coarser = for_shortcuts(effects)

    def are_clear(found: Floats) -> bool:
        """Of the risks at which the ratio is degenerate."""
        scaled = ratio.quotient(found / problem.scaling.span)
        return bool((scaled > 20 * problem.delta).all())

    def checked(numbers: Ints, risks: Floats) -> Floats:
        return _logs(ratio, *_stepped(numbers, replicates, risks, coarser, ratio))[:, None]

    if risks is None or not may_take_shortcuts(problem, n):
        return None
    with np.errstate(divide="ignore", invalid="ignore"):
        risks, own = _best(ratio, risks), _best(ratio, own)
        for is_last in (False, True):
            if not (are_clear(risks) and are_clear(own)):
                break
            logs = (_logs(ratio, risks) + np.log(ends) - _logs(ratio, own))[:, None]
            if passed := audit(logs, partial(checked, risks=risks), level, problem.delta):
                logs[passed[0]] = passed[1]
                return np.exp(logs[:, 0])
            if not is_last:
                delta = max(problem.delta, min(coarser.delta, Ratio.coarsest))
                guided = with_guides(*sample, n) or replace(problem, delta=delta)
                if guides := guided.settings.guides:  # its prices are for other objectives
                    settings = replace(guided.settings, guides=guides._replace(price=None))
                    guided = replace(guided, settings=settings)
                step = partial(
                    _stepped, replicates=replicates, risks=risks, problem=guided, ratio=ratio
                )
                label = ratio.name.capitalize() if verbose else None
                (risks,) = in_batches(step, n, fitted.shape, guided, n_jobs, label)
                own = _step(fitted[None], own, problem, ratio)
    return None
