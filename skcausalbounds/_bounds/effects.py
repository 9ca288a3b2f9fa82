"""Bounds on a question's targets, stratum by stratum and overall."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from .._arrays import largest, some
from .._parallel import n_workers, run_jobs
from .._programmes.goal import Goal
from .._search.ends import Ends
from .._search.shortcuts import is_lp_free
from .._typing import Bools, Floats
from .feasibly import Minima, average, minimise_feasibly
from .overall import Overall, bind, separate
from .question import Question

# Without LPs, fewer strata than this are done before a worker has started.
_QUICK_STRATA = 2000


@dataclass(frozen=True)
class Effects:
    """The answer to a question for each of some samples.

    Attributes
    ----------
    question : Question
    ends : Ends
    weights : ndarray of shape (sample, stratum)
    floor_refuted : bool ndarray of shape (sample,)
    dropped : bool ndarray of shape (sample, stratum, claim), or None
        The model's claims that each stratum breaks, and was bounded without.
    overall : Overall or None
        Where a prevalence binds the strata's average. ``ends`` are then the strata's without it.
    """

    question: Question
    ends: Ends
    weights: Floats
    floor_refuted: Bools
    dropped: Bools | None = None
    overall: Overall | None = None

    @property
    def outer(self) -> Floats:
        """The goals' proven minima over all strata, of shape (sample, goal)."""
        return self.overall.outer if self.overall else average(self.weights, self.ends.outer)

    @property
    def inner(self) -> Floats:
        """Their attained ones."""
        return self.overall.inner if self.overall else average(self.weights, self.ends.inner)

    @property
    def latent(self) -> Floats:
        """A copy of the tables that attain those."""
        return np.array(self.overall.latent if self.overall else self.ends.latent)

    @cached_property
    def bounds(self) -> Floats:
        """The proven ends, of shape (sample, target, 2)."""
        return self.question.report(self.outer)

    @property
    def attained(self) -> Floats:
        """The ends that some latent table attains, of shape (sample, target, 2)."""
        return self.question.report(self.inner)

    @property
    def by_stratum(self) -> Floats:
        """The proven ends, of shape (sample, stratum, target, 2)."""
        return self.question.report(self.ends.outer)

    @cached_property
    def _gap_within(self) -> Floats:
        return largest(np.maximum(self.ends.inner - self.ends.outer, 0.0), "sg->")

    @property
    def gap(self) -> Floats:
        """Each sample's largest gap, in a stratum or overall, as a share of the outcome's range."""
        if self.overall is None:
            return self._gap_within
        return np.maximum(self._gap_within, largest(self.inner - self.outer, "g->"))

    @property
    def converged(self) -> Bools:
        """Whether each stratum's own search did."""
        return self._gap_within <= self.question.largest_gap

    @property
    def dropped_any(self) -> Bools:
        """The samples that did without some claim."""
        if self.dropped is None:
            return np.zeros(len(self.weights), bool)
        return some(self.dropped, "sc->")


def _search(job: tuple[Floats, Question], goals: Goal, tolerance: Floats, keep: bool) -> Minima:
    return minimise_feasibly(*job, goals, tolerance, keep)


def _in_parts(
    tables: Floats,
    question: Question,
    search: Callable[[Any], Minima],
    n_jobs: int | None,
    verbose: int,
) -> Minima:
    n_strata = tables.shape[1]
    quick = is_lp_free(tables.shape[2:], question.model, question.settings)
    most_parts = n_strata // _QUICK_STRATA if quick else n_strata
    if most_parts <= 1 or (n_parts := min(n_workers(n_jobs), most_parts)) <= 1:
        return search((tables, question))
    # One part for each worker, so that the time limit holds for the whole.
    parts = np.array_split(np.arange(n_strata), n_parts)
    jobs = [(tables[:, s], replace(question, model=question.model.only(s))) for s in parts]
    found = run_jobs(search, jobs, n_jobs, "Strata" if verbose else None, [len(s) for s in parts])
    ends, floor_refuted, dropped = zip(*found, strict=True)
    return Minima(Ends.join(ends), np.any(floor_refuted, axis=0), np.concatenate(dropped, axis=1))


def bound_goals(
    counts: Floats,
    question: Question,
    goals: Goal,
    tolerance: Floats,
    keep: bool = False,
    n_jobs: int | None = 1,
    verbose: int = 0,
) -> Effects:
    """Minimise any goals over the strata of compatible counts (sample, stratum, z, x, y, w)."""
    started, (tables, weights) = time.perf_counter(), question.strata(counts)
    within, shared = separate(question, tables.shape[1])
    search = partial(_search, goals=goals, tolerance=tolerance, keep=keep or bool(shared))
    ends, floor_refuted, broken = _in_parts(tables, within, search, n_jobs, verbose)
    if not (claims := question.model.claims):
        return Effects(question, ends, weights, floor_refuted)
    places, overall = {claim.number: place for place, claim in enumerate(claims)}, None
    dropped = np.zeros((*weights.shape, len(claims)), bool)
    dropped[..., [places[claim.number] for claim in within.model.claims]] = broken
    if shared:
        left = question.settings.time_limit - (time.perf_counter() - started) / len(counts)
        overall = bind(counts, within.with_time(left), shared, goals, tolerance, ends)
        dropped[..., [places[claim.number] for claim in shared]] = overall.dropped[:, None]
    return Effects(question, ends, weights, floor_refuted, dropped, overall)


def bound_effects(
    counts: Floats, question: Question, keep: bool = False, n_jobs: int | None = 1, verbose: int = 0
) -> Effects:
    """Answer a question for compatible counts of shape (sample, stratum, z, x, y, w)."""
    goals = question.goals(len(counts))
    tolerance = np.full(goals.weights.shape[:2], question.delta)
    return bound_goals(counts, question, goals, tolerance, keep, n_jobs, verbose)
