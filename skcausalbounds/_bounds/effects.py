"""Bounds on a question's targets, stratum by stratum and overall."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from .._arrays import largest, some, total
from .._parallel import n_workers, run_jobs
from .._programmes.goal import Goal
from .._search.ends import Ends
from .._search.route import assumption_free, is_lp_free, minimise
from .._typing import Bools, Floats
from .question import Question

# Without LPs, fewer strata than this are done before a worker has started.
_QUICK_STRATA = 2000


def minimise_feasibly(
    tables: Floats, question: Question, goals: Goal, tolerance: Floats, keep: bool = False
) -> tuple[Ends, Bools]:
    """`minimise`, with finite bounds throughout, and the samples that ``min_mass`` rules out.

    Those are bounded without the floor. Where no completion of a table fits cell by cell, the
    bounds are held in each arm alone. A table that is compatible only to within rounding,
    and that the search then finds empty, gets the assumption-free bound and no incumbent.
    """
    model, settings = question.model, question.settings
    ends = minimise(tables, model, goals, tolerance, settings, keep)
    empty = some(np.isinf(ends.outer), "sg->")
    if model.min_mass > 0 and empty.any():
        theirs = replace(goals, weights=goals.weights[empty])
        again = minimise(
            tables[empty], replace(model, min_mass=0.0), theirs, tolerance[empty], settings
        )
        ends.outer[empty], ends.inner[empty] = again.outer, again.inner
    if model.unresolved and tables.shape[2] == 1 and np.isinf(ends.outer).any():
        rows = some(np.isinf(ends.outer), "sg->")
        by_arm = replace(model, proxy_affects_outcome=True, min_mass=0.0)
        theirs = replace(goals, weights=goals.weights[rows])
        again = minimise(tables[rows], by_arm, theirs, tolerance[rows], settings)
        failed = np.isinf(ends.outer[rows])
        ends.inner[rows] = np.where(failed, again.inner, ends.inner[rows])
        ends.outer[rows] = np.where(failed, again.outer, ends.outer[rows])
    if np.isinf(ends.outer).any():
        each = replace(goals, weights=goals.weights[:, None])
        floor = assumption_free(tables[:, :, None], model, each)
        ends = replace(ends, outer=np.where(np.isinf(ends.outer), floor, ends.outer))
    return ends, empty & (model.min_mass > 0)


def average(weights: Floats, by_stratum: Floats) -> Floats:
    """Average (sample, stratum, goal) over strata; a stratum of no weight adds nothing."""
    weights = weights[..., None]
    return total(weights * np.where(weights > 0, by_stratum, 0.0), "sg->g")


@dataclass(frozen=True)
class Effects:
    """The answer to a question for each of some samples.

    Attributes
    ----------
    question : Question
    ends : Ends
    weights : ndarray of shape (sample, stratum)
    floor_refuted : bool ndarray of shape (sample,)
    """

    question: Question
    ends: Ends
    weights: Floats
    floor_refuted: Bools

    @cached_property
    def bounds(self) -> Floats:
        """The proven ends, of shape (sample, target, 2)."""
        return self.question.report(average(self.weights, self.ends.outer))

    @property
    def attained(self) -> Floats:
        """The ends that some latent table attains, of shape (sample, target, 2)."""
        return self.question.report(average(self.weights, self.ends.inner))

    @property
    def by_stratum(self) -> Floats:
        """The proven ends, of shape (sample, stratum, target, 2)."""
        return self.question.report(self.ends.outer)

    @cached_property
    def gap(self) -> Floats:
        """Each sample's largest gap, in any stratum, as a share of the outcome's range."""
        return largest(np.maximum(self.ends.inner - self.ends.outer, 0.0), "sg->")

    @property
    def converged(self) -> Bools:
        return self.gap <= self.question.largest_gap


def _search(tables: Floats, question: Question, keep: bool) -> tuple[Ends, Bools]:
    goals = question.goals(len(tables))
    tolerance = np.full(goals.weights.shape[:2], question.delta)
    return minimise_feasibly(tables, question, goals, tolerance, keep)


def bound_effects(
    counts: Floats, question: Question, keep: bool = False, n_jobs: int | None = 1, verbose: int = 0
) -> Effects:
    """Answer a question for compatible counts of shape (sample, stratum, z, x, y, w)."""
    tables, weights = question.strata(counts)
    n_strata = tables.shape[1]
    quick = is_lp_free(tables.shape[2:], question.model, question.settings)
    most_parts = n_strata // _QUICK_STRATA if quick else n_strata
    if most_parts <= 1 or (n_parts := min(n_workers(n_jobs), most_parts)) <= 1:
        ends, floor_refuted = _search(tables, question, keep)
        return Effects(question, ends, weights, floor_refuted)
    # One part for each worker, so that the time limit holds for the whole.
    parts = np.array_split(tables, n_parts, axis=1)
    search = partial(_search, question=question, keep=keep)
    sizes = [part.shape[1] for part in parts]
    found = run_jobs(search, parts, n_jobs, "Strata" if verbose else None, sizes)
    ends = Ends.join([part for part, _ in found])
    return Effects(question, ends, weights, np.any([refuted for _, refuted in found], axis=0))
