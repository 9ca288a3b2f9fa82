"""Bootstrap replicates of the bounds.

A replicate's ends need no proof, only accuracy. Where the search needs LPs, the sample's optima are
followed to each replicate instead. That is audited, and if the audit fails they are all searched.
"""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from ..._arrays import some, total
from ..._bounds.effects import Effects, bound_effects
from ..._bounds.overall import separate
from ..._bounds.problem import BoundsProblem
from ..._bounds.projection.feasibility import OutOfTimeError
from ..._bounds.projection.likelihood import nearest
from ..._bounds.standardised import standardised_means
from ..._data.sampling import Units
from ..._parallel import run_jobs
from ..._solver.ends import FOLLOWED
from ..._solver.settings import Guides
from ..._solver.shortcuts import is_lp_free
from ..._typing import Bools, Floats, Ints
from ..designs.study import StudyDesign
from .audit import audit
from .constants import AUDIT_TOLERANCE, FEW_REPLICATES
from .lacking import Lacking

#: How a replicate was solved.
SOLVED = ("search", "local", "audit")
_SEARCH, _LOCAL, _AUDIT = range(3)


class Draws(NamedTuple):
    """The replicates' tables. Each has a stream of its own, so batching changes nothing."""

    units: Units | StudyDesign
    seed: int
    lacking: Lacking | None = None

    @classmethod
    def of(cls, design: StudyDesign, seed: int, lacking: Lacking | None = None) -> Self:
        """Those of a study whose rows are condensed."""
        return cls(design.rows.units if design.is_cohort else design, seed, lacking)

    @property
    def are_of_rows(self) -> bool:
        """Whether to keep the tables, since no fit keeps rows."""
        return isinstance(self.units, StudyDesign) or self.units.parts is not None

    def drawn(self, numbers: Sequence[int] | Ints) -> tuple[Floats, Floats]:
        """The tables to bound, and the resamples themselves by the proxy's own levels."""
        streams = [np.random.default_rng([self.seed, i]) for i in numbers]
        if isinstance(self.units, Units):
            tables = by_proxy = np.array([self.units.resample(each) for each in streams])
        else:
            found = [self.units.resample(each) for each in streams]
            tables, by_proxy = (
                np.array([e.counts for e in found]),
                np.array([e.by_proxy for e in found]),
            )
        return self.lacking.drawn(tables, self.seed, numbers) if self.lacking else tables, by_proxy

    def tables(self, numbers: Sequence[int] | Ints) -> Floats:
        return self.drawn(numbers)[0]


class _Stored(NamedTuple):
    """Tables drawn from rows, kept in place of the rows."""

    counts: Floats

    def tables(self, numbers: Sequence[int] | Ints) -> Floats:
        return self.counts[np.asarray(numbers)]


@dataclass(frozen=True)
class Replicates:
    """Every replicate's bounds, of shape (replicate, target, 2), and what befell it.

    Attributes
    ----------
    solved : int ndarray of shape (replicate,), or None
        Its place in `SOLVED`. With None, all were searched.
    risks : ndarray of shape (replicate, objective, side, 2), or None
        As `Effects.risks_at_ends` gives them.
    compared : ndarray of shape (replicate, analysis, x, 2), or None
        As `standardised_means` gives them.
    """

    bounds: Floats
    projected: Bools
    converged: Bools
    empty_arm: Bools
    source: Draws | _Stored
    solved: Ints | None = None
    risks: Floats | None = None
    compared: Floats | None = None

    @property
    def are_local(self) -> bool:
        """Whether the local search, with its projections, passed its audit."""
        return self.solved is not None and bool((self.solved == _LOCAL).any())


class _Batch(NamedTuple):
    """Some replicates' results. ``tables`` is empty unless they are to be kept."""

    bounds: Floats
    projected: Bools
    converged: Bools
    empty_arm: Bools
    solved: Ints
    risks: Floats
    compared: Floats
    by_stratum: Floats
    weights: Floats
    tables: Floats


def compatible(
    counts: Floats, problem: BoundsProblem, is_local: bool = False
) -> tuple[Floats, Bools, BoundsProblem]:
    """The tables to bound, the replicates that were moved, and what time allows to be asked.

    They are moved by a local search if it ``is_local``, or if the problem has guides.
    """
    started, limit = time.perf_counter(), problem.settings.time_limit
    tables = counts.reshape(-1, *counts.shape[2:])
    is_local = is_local or problem.settings.guides is not None
    try:
        fitted, moved = nearest(tables, problem.model, started + limit * len(counts), is_local)
    except OutOfTimeError:
        return counts, np.zeros(len(counts), bool), problem.given_up()
    problem = problem.with_time(limit - (time.perf_counter() - started) / len(counts))
    return fitted.reshape(counts.shape), some(moved.reshape(counts.shape[:2]), "s->"), problem


def _is_quick(shape: tuple[int, ...], problem: BoundsProblem) -> bool:
    return is_lp_free(shape[1:], separate(problem, shape[0])[0].model, problem.settings)


def _bound_batch(
    numbers: Sequence[int] | Ints, draws: Draws, problem: BoundsProblem, occupied: Bools
) -> _Batch:
    counts, by_proxy = draws.drawn(numbers)
    deadline = time.perf_counter() + problem.settings.time_limit
    fitted, projected, problem = compatible(counts, problem)
    effects = bound_effects(fitted, problem, keep=not problem.ace_only)
    converged = effects.converged
    if time.perf_counter() > deadline:  # a prevalence's gap may then be the clock's doing
        converged = effects.gap <= problem.largest_gap
    drawn = some(counts, "szxyw->sx")
    lost = occupied & ~drawn
    if len(occupied) > 1:  # a stratum that was not drawn at all has no weight
        lost &= some(drawn, "sx->s")[..., None]
    is_local = some(effects.ends.iterations == FOLLOWED, "sg->")
    is_local |= projected & (problem.settings.guides is not None)
    return _Batch(
        effects.bounds,
        projected | effects.floor_refuted | effects.dropped_any,
        converged,
        some(lost, "sx->"),
        np.where(is_local, _LOCAL, _SEARCH).astype(np.int8),
        effects.risks_at_ends(),
        standardised_means(by_proxy, problem),
        effects.by_stratum[:, :, :1].copy(),
        effects.weights.astype(np.float32),
        counts if draws.are_of_rows else counts[:0],
    )


def in_batches(
    function: Callable[[range], tuple[Any, ...]],
    n_replicates: int,
    shape: tuple[int, ...],
    problem: BoundsProblem,
    n_jobs: int | None,
    label: str | None,
) -> list[Floats]:
    """Join the results for all the replicates. The batches do not depend on the workers."""
    n_strata, _, _, n_outcomes, _ = shape
    size = max(1, (2000 if _is_quick(shape, problem) else 16) // (n_strata * n_outcomes**2))
    if problem.settings.guides is not None:  # each batch searches the sample's tables again
        size = max(size, min(max(100, n_replicates // 4), 500, 20_000 // n_strata))
    batches = [
        range(start, min(start + size, n_replicates)) for start in range(0, n_replicates, size)
    ]
    results = run_jobs(function, batches, n_jobs, label, [len(batch) for batch in batches])
    return [np.concatenate(parts) for parts in zip(*results, strict=True)]


def may_take_shortcuts(problem: BoundsProblem, n_replicates: int) -> bool:
    """Not where the user chose how to search, or with too few replicates to save anything."""
    settings = problem.settings
    is_chosen = settings.method != "auto" or settings.solver or settings.max_iter
    return not is_chosen and n_replicates >= FEW_REPLICATES


def for_shortcuts(effects: Effects) -> BoundsProblem:
    """The sample's problem, at a precision that is still far within the audit's tolerance."""
    problem, width = effects.problem, -effects.outer[0].reshape(-1, 2).sum(1).max()
    delta = max(problem.delta, AUDIT_TOLERANCE / 8 * width)
    return replace(problem, delta=delta, settings=replace(problem.settings, filtering=True))


def with_guides(fitted: Floats, effects: Effects, n_replicates: int) -> BoundsProblem | None:
    """The problem with the sample as its guide, unless that is not worth it or is not wanted."""
    problem, latent = effects.problem, effects.ends.latent
    has_lps = not _is_quick(fitted.shape, problem) or problem.model.unresolved or effects.overall
    if not (has_lps and may_take_shortcuts(problem, n_replicates)) or latent is None:
        return None
    sizes = total(fitted, "szxyw->s")
    price = (
        effects.overall.price[0] if effects.overall and effects.overall.price is not None else None
    )
    guides = Guides(problem.strata(fitted)[0], latent[0], 1 / np.sqrt(np.maximum(sizes, 1)), price)
    coarser = for_shortcuts(effects)
    return replace(coarser, settings=replace(coarser.settings, guides=guides))


def replicate(
    draws: Draws,
    sample: tuple[Floats, Effects],
    n_replicates: int,
    level: float,
    n_jobs: int | None,
    verbose: int,
) -> tuple[Replicates, Floats, Floats]:
    """Bound every replicate, and give its ACE by stratum too, as (replicate, stratum, 1, 2).

    ``sample`` is the fitted counts with their bounds, and the last array has the strata's weights.
    A replicate outside the model is projected, since dropping it is biased.
    """
    fitted, problem = sample[0], sample[1].problem
    batch = partial(_bound_batch, draws=draws, occupied=some(fitted, "szxyw->sx"))

    def bound_all(own: BoundsProblem) -> _Batch:
        how = n_replicates, fitted.shape, own, n_jobs, "Bootstrap" if verbose else None
        return _Batch(*in_batches(partial(batch, problem=own), *how))

    guided = with_guides(*sample, n_replicates)
    found = bound_all(guided or problem)
    if guided and (found.solved == _LOCAL).any():
        precision = problem.delta * np.abs(problem.plan.scale)
        search = partial(batch, problem=for_shortcuts(sample[1]))
        passed = audit(found.bounds, lambda numbers: search(numbers).bounds, level, precision)
        if passed is None:
            found = bound_all(problem)
        else:
            found.bounds[passed[0]], found.solved[passed[0]] = passed[1], _AUDIT
    source = _Stored(found.tables) if len(found.tables) else draws
    replicates = Replicates(*found[:4], source, found.solved, found.risks, found.compared)
    return replicates, found.by_stratum, found.weights
