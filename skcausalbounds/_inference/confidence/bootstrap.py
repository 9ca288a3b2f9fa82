"""Bootstrap replicates of the bounds."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import some
from ..._bounds.effects import bound_effects
from ..._bounds.estimands.base import Ratio
from ..._bounds.overall import separate
from ..._bounds.problem import BoundsProblem
from ..._bounds.projection.feasibility import OutOfTimeError
from ..._bounds.projection.likelihood import nearest
from ..._data.sampling import Units
from ..._parallel import run_jobs
from ..._solver.shortcuts import is_lp_free
from ..._typing import Bools, Floats
from ..designs.study import StudyDesign


class Draws(NamedTuple):
    """The replicates' tables. Each has a stream of its own, so batching changes nothing."""

    units: Units | StudyDesign
    seed: int

    @property
    def are_of_rows(self) -> bool:
        """Whether to keep the tables, since no fit keeps rows."""
        return isinstance(self.units, StudyDesign) or self.units.parts is not None

    def tables(self, numbers: range) -> Floats:
        return np.array(
            [self.units.resample(np.random.default_rng([self.seed, i])) for i in numbers]
        )


class _Stored(NamedTuple):
    """Tables drawn from rows, kept in place of the rows."""

    counts: Floats

    def tables(self, numbers: range) -> Floats:
        return self.counts[numbers.start : numbers.stop]


@dataclass(frozen=True)
class Replicates:
    """Every replicate's bounds, of shape (replicate, target, 2), and what befell it."""

    bounds: Floats
    projected: Bools
    converged: Bools
    empty_arm: Bools
    source: Draws | _Stored


def compatible(counts: Floats, problem: BoundsProblem) -> tuple[Floats, Bools, BoundsProblem]:
    """The tables to bound, the replicates that were moved, and what time allows to be asked."""
    started, limit = time.perf_counter(), problem.settings.time_limit
    tables = counts.reshape(-1, *counts.shape[2:])
    try:
        fitted, moved = nearest(tables, problem.model, started + limit * len(counts))
    except OutOfTimeError:
        return counts, np.zeros(len(counts), bool), problem.given_up()
    problem = problem.with_time(limit - (time.perf_counter() - started) / len(counts))
    return fitted.reshape(counts.shape), some(moved.reshape(counts.shape[:2]), "s->"), problem


def _bound_batch(
    numbers: range, draws: Draws, problem: BoundsProblem, occupied: Bools
) -> tuple[Any, ...]:
    counts, deadline = draws.tables(numbers), time.perf_counter() + problem.settings.time_limit
    fitted, projected, problem = compatible(counts, problem)
    effects = bound_effects(fitted, problem)
    converged = effects.converged
    if time.perf_counter() > deadline:  # a prevalence's gap may then be the clock's doing
        converged = effects.gap <= problem.largest_gap
    drawn = some(counts, "szxyw->sx")
    lost = occupied & ~drawn
    if len(occupied) > 1:  # a stratum that was not drawn at all has no weight
        lost &= some(drawn, "sx->s")[..., None]
    return (
        effects.bounds,
        projected | effects.floor_refuted | effects.dropped_any,
        converged,
        some(lost, "sx->"),
        counts if draws.are_of_rows else counts[:0],
        effects.by_stratum[:, :, :1].astype(np.float32),
        effects.weights.astype(np.float32),
    )


def _ratio_batch(
    numbers: range,
    source: Draws | _Stored,
    risks: Floats | None,
    problem: BoundsProblem,
    ratio: Ratio,
) -> tuple[Floats, Bools]:
    fitted, _, problem = compatible(source.tables(numbers), problem)
    known = None if risks is None else risks[numbers.start : numbers.stop]
    return ratio.bound(fitted, problem, known)


def _in_batches(
    function: Callable[[range], tuple[Any, ...]],
    n_replicates: int,
    shape: tuple[int, ...],
    problem: BoundsProblem,
    n_jobs: int | None,
    verbose: int,
) -> list[Floats]:
    quick = is_lp_free(shape[1:], separate(problem, shape[0])[0].model, problem.settings)
    n_strata, _, _, n_outcomes, _ = shape
    size = max(1, (2000 if quick else 16) // (n_strata * n_outcomes**2))
    batches = [
        range(start, min(start + size, n_replicates)) for start in range(0, n_replicates, size)
    ]
    label = "Bootstrap" if verbose else None
    results = run_jobs(function, batches, n_jobs, label, [len(batch) for batch in batches])
    return [np.concatenate(parts) for parts in zip(*results, strict=True)]


def replicate(
    draws: Draws,
    counts: Floats,
    problem: BoundsProblem,
    n_replicates: int,
    n_jobs: int | None,
    verbose: int,
) -> tuple[Replicates, Floats, Floats]:
    """Bound every replicate, and give its ACE by stratum too, as (replicate, stratum, 1, 2).

    The last array has the strata's weights. A replicate outside the model is projected, since
    dropping it is biased.
    """
    batch = partial(_bound_batch, draws=draws, problem=problem, occupied=some(counts, "szxyw->sx"))
    bounds, projected, converged, empty_arm, kept, by_stratum, weights = _in_batches(
        batch, n_replicates, counts.shape, problem, n_jobs, verbose
    )
    source = _Stored(kept) if len(kept) else draws
    return Replicates(bounds, projected, converged, empty_arm, source), by_stratum, weights


def replicate_ratio(
    replicates: Replicates,
    risks: Floats,
    problem: BoundsProblem,
    ratio: Ratio,
    n_jobs: int | None,
    verbose: int,
) -> tuple[Floats, Bools]:
    """A ratio's bounds in the same replicates, and whether each converged.

    ``risks`` (replicate, 2, 2) has the two arms' proven limits.
    """
    # Limits that are sharp, and well clear of the search's tolerance, need not be found again.
    scaled = risks / (problem.scaling.span or 1.0)
    are_sharp = problem.continuous or len(problem.outcome_values) == 2
    coarser, room = ratio.for_replicates(problem, scaled)
    known, problem = scaled if are_sharp and room.min() > 20 * problem.delta else None, coarser
    batch = partial(
        _ratio_batch,
        source=replicates.source,
        risks=known,
        problem=problem,
        ratio=ratio,
    )
    shape = replicates.source.tables(range(1)).shape[1:]
    ends, converged = _in_batches(batch, len(replicates.bounds), shape, problem, n_jobs, verbose)
    return ends, converged
