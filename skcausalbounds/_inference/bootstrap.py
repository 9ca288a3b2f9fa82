"""Bootstrap replicates of the bounds."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._arrays import divide, largest, smallest, some
from .._bounds.effects import bound_effects
from .._bounds.odds import bound_odds
from .._bounds.overall import separate
from .._bounds.question import Question
from .._bounds.ratio import bound_ratio
from .._designs.design import Design
from .._parallel import run_jobs
from .._projection.feasibility import OutOfTimeError
from .._projection.likelihood import nearest
from .._search.shortcuts import is_lp_free
from .._tabulation.sampling import Units
from .._typing import Bools, Floats
from .estimate import Comparison

# A replicate's odds ratio is found to this share of its standard error, and to this relative
# precision.
_SHARE_OF_ERROR, _COARSEST = 0.1, 0.02


class Draws(NamedTuple):
    """The replicates' tables. Each has a stream of its own, so batching changes nothing."""

    units: Units | Design
    seed: int

    @property
    def are_of_rows(self) -> bool:
        """Whether to keep the tables, since no fit keeps rows."""
        return isinstance(self.units, Design) or self.units.parts is not None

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


def compatible(counts: Floats, question: Question) -> tuple[Floats, Bools, Question]:
    """The tables to bound, the replicates that were moved, and what time allows to be asked."""
    started, limit = time.perf_counter(), question.settings.time_limit
    tables = counts.reshape(-1, *counts.shape[2:])
    try:
        fitted, moved = nearest(tables, question.model, started + limit * len(counts))
    except OutOfTimeError:
        return counts, np.zeros(len(counts), bool), question.given_up()
    question = question.with_time(limit - (time.perf_counter() - started) / len(counts))
    return fitted.reshape(counts.shape), some(moved.reshape(counts.shape[:2]), "s->"), question


def _bound_batch(
    numbers: range, draws: Draws, question: Question, occupied: Bools
) -> tuple[Any, ...]:
    counts, deadline = draws.tables(numbers), time.perf_counter() + question.settings.time_limit
    fitted, projected, question = compatible(counts, question)
    effects = bound_effects(fitted, question)
    converged = effects.converged
    if time.perf_counter() > deadline:  # a prevalence's gap may then be the clock's doing
        converged = effects.gap <= question.largest_gap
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
    )


def _ratio_batch(
    numbers: range,
    source: Draws | _Stored,
    risks: Floats | None,
    question: Question,
    comparison: Comparison,
) -> tuple[Floats, Bools]:
    fitted, _, question = compatible(source.tables(numbers), question)
    known = None if risks is None else risks[numbers.start : numbers.stop]
    return (bound_odds if comparison.odds else bound_ratio)(
        fitted, question, comparison.arms, known
    )


def _in_batches(
    function: Callable[[range], tuple[Any, ...]],
    n_replicates: int,
    shape: tuple[int, ...],
    question: Question,
    n_jobs: int | None,
    verbose: int,
) -> list[Floats]:
    quick = is_lp_free(shape[1:], separate(question, shape[0])[0].model, question.settings)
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
    question: Question,
    n_replicates: int,
    n_jobs: int | None,
    verbose: int,
) -> tuple[Replicates, Floats]:
    """Bound every replicate, and give its ACE by stratum too, as (replicate, stratum, 1, 2).

    One outside the model is projected, since dropping it is biased.
    """
    batch = partial(
        _bound_batch, draws=draws, question=question, occupied=some(counts, "szxyw->sx")
    )
    bounds, projected, converged, empty_arm, kept, by_stratum = _in_batches(
        batch, n_replicates, counts.shape, question, n_jobs, verbose
    )
    source = _Stored(kept) if len(kept) else draws
    return Replicates(bounds, projected, converged, empty_arm, source), by_stratum


def replicate_ratio(
    replicates: Replicates,
    risks: Floats,
    question: Question,
    comparison: Comparison,
    n_jobs: int | None,
    verbose: int,
) -> tuple[Floats, Bools]:
    """A ratio's bounds in the same replicates, and whether each converged.

    ``risks`` (replicate, 2, 2) has the two arms' proven limits. Their spread sets an odds
    ratio's precision.
    """
    # Limits that are sharp, and well clear of the search's tolerance, need not be found again.
    scaled = risks / (question.scaling.span or 1.0)
    are_sharp = question.continuous or len(question.outcome_values) == 2
    room = np.minimum(scaled, 1 - scaled) if comparison.odds else scaled
    known = scaled if are_sharp and room.min() > 20 * question.delta else None
    if comparison.odds:
        error = smallest(largest(divide(risks.std(0), risks.mean(0)), "xe->x"), "x->")
        precision = max(question.delta, min(_SHARE_OF_ERROR * float(error), _COARSEST))
        question = replace(question, delta=precision)
    batch = partial(
        _ratio_batch,
        source=replicates.source,
        risks=known,
        question=question,
        comparison=comparison,
    )
    shape = replicates.source.tables(range(1)).shape[1:]
    ends, converged = _in_batches(batch, len(replicates.bounds), shape, question, n_jobs, verbose)
    return ends, converged
