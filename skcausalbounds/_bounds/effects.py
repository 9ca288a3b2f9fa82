"""Bounds on a problem's targets, stratum by stratum and overall."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from .._arrays import largest, some, total
from .._model.objective import Objective
from .._parallel import n_workers, run_jobs
from .._solver.ends import Ends
from .._solver.shortcuts import is_lp_free
from .._typing import Bools, Floats
from .feasibly import Minima, average, minimise_feasibly
from .overall import Overall, bind, separate
from .problem import INWARDS, BoundsProblem

# Without LPs, fewer strata than this are done before a worker has started.
_QUICK_STRATA = 2000
_MOST_OPTIMA = 6


@dataclass(frozen=True)
class Effects:
    """The answer to a problem for each of some samples.

    Attributes
    ----------
    problem : BoundsProblem
    ends : Ends
    weights : ndarray of shape (sample, stratum)
    floor_refuted : bool ndarray of shape (sample,)
    dropped : bool ndarray of shape (sample, stratum, restriction), or None
        The model's restrictions that each stratum breaks, and was bounded without.
    overall : Overall or None
        Where a prevalence binds the strata's average. ``ends`` are then the strata's without it.
    """

    problem: BoundsProblem
    ends: Ends
    weights: Floats
    floor_refuted: Bools
    dropped: Bools | None = None
    overall: Overall | None = None

    @property
    def outer(self) -> Floats:
        """The objectives' proven minima over all strata, of shape (sample, objective)."""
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
        return self.problem.report(self.outer)

    @property
    def attained(self) -> Floats:
        """The ends that some latent table attains, of shape (sample, target, 2)."""
        return self.problem.report(self.inner)

    @property
    def by_stratum(self) -> Floats:
        """The proven ends, of shape (sample, stratum, target, 2)."""
        return self.problem.report(self.ends.outer)

    def _risks(self, n_objectives: int) -> Floats:
        """A ratio's two scaled risks (sample, objective, side, 2), in a `Ratio`'s order."""
        problem, values = self.problem, self.problem.scaling.values
        latent = np.asarray(self.ends.latent)[:, :, :n_objectives]
        if self.overall:
            latent = np.where(
                np.isnan(own := self.overall.latent[:, :, :n_objectives]), latent, own
            )
        if latent.shape[-2] != len(values):  # the relaxed model's outcome is collapsed
            values = np.array([0.0, 1.0])
        each = Objective(INWARDS[:, None] * problem.ratio_sides, values, problem.population)
        signed = each.value(latent[:, :, :, None, None]).reshape(*self.weights.shape, -1)
        return INWARDS * average(self.weights, signed).reshape(len(signed), -1, 2, 2)

    def _proven(self, risks: Floats, weights: Floats) -> Floats:
        """Those at the first two optima, moved by any gap so that they give the proven minima."""
        own = risks[:, [0, 1], [0, 1]]
        gap = self.outer[:, :2, None] - total(weights * own, "r->", keepdims=True)
        return np.asarray(own + gap * weights / total(weights**2, "r->", True))

    def risks_at(self, weights: Floats) -> Floats:
        """A ratio's risks (sample, side, 2), where two objectives that so weigh them are least."""
        least, span, _ = self.problem.scaling
        return least + span * self._proven(self._risks(2), weights)

    def risks_at_ends(self) -> Floats:
        """The same (sample, objective, side, 2) at each optimum; NaN but for a difference."""
        problem, n_objectives = self.problem, min(self.ends.outer.shape[-1], _MOST_OPTIMA)
        if self.ends.latent is None or (INWARDS @ problem.ratio_sides[0] != problem.contrast).any():
            return np.full((len(self.weights), 1, 2, 2), np.nan)
        risks = self._risks(2 if problem.model.name == "relaxed" else n_objectives)
        risks[:, [0, 1], [0, 1]] = self._proven(risks, INWARDS)
        return problem.scaling.least + problem.scaling.span * risks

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
        return self._gap_within <= self.problem.largest_gap

    @property
    def dropped_any(self) -> Bools:
        """The samples that did without some restriction."""
        if self.dropped is None:
            return np.zeros(len(self.weights), bool)
        return some(self.dropped, "sc->")


def _search(
    job: tuple[Floats, BoundsProblem], objectives: Objective, tolerance: Floats, keep: bool
) -> Minima:
    return minimise_feasibly(*job, objectives, tolerance, keep)


def _in_parts(
    tables: Floats,
    problem: BoundsProblem,
    search: Callable[[Any], Minima],
    n_jobs: int | None,
    verbose: int,
) -> Minima:
    n_strata = tables.shape[1]
    quick = is_lp_free(tables.shape[2:], problem.model, problem.settings)
    most_parts = n_strata // _QUICK_STRATA if quick else n_strata
    if most_parts <= 1 or (n_parts := min(n_workers(n_jobs), most_parts)) <= 1:
        return search((tables, problem))
    # One part for each worker, so that the time limit holds for the whole.
    parts = np.array_split(np.arange(n_strata), n_parts)
    jobs = [(tables[:, s], replace(problem, model=problem.model.only(s))) for s in parts]
    found = run_jobs(search, jobs, n_jobs, "Strata" if verbose else None, [len(s) for s in parts])
    ends, floor_refuted, dropped = zip(*found, strict=True)
    return Minima(Ends.join(ends), np.any(floor_refuted, axis=0), np.concatenate(dropped, axis=1))


def bound_objectives(
    counts: Floats,
    problem: BoundsProblem,
    objectives: Objective,
    tolerance: Floats,
    keep: bool = False,
    n_jobs: int | None = 1,
    verbose: int = 0,
) -> Effects:
    """Minimise any objectives over the strata of compatible counts (sample, s, z, x, y, w)."""
    started, (tables, weights) = time.perf_counter(), problem.strata(counts)
    within, shared = separate(problem, tables.shape[1])
    search = partial(_search, objectives=objectives, tolerance=tolerance, keep=keep or bool(shared))
    ends, floor_refuted, broken = free = _in_parts(tables, within, search, n_jobs, verbose)
    if not (restrictions := problem.model.restrictions):
        return Effects(problem, ends, weights, floor_refuted)
    places, overall = (
        {restriction.number: place for place, restriction in enumerate(restrictions)},
        None,
    )
    dropped = np.zeros((*weights.shape, len(restrictions)), bool)
    dropped[..., [places[restriction.number] for restriction in within.model.restrictions]] = broken
    if shared:
        left = problem.settings.time_limit - (time.perf_counter() - started) / len(counts)
        overall = bind(counts, within.with_time(left), shared, objectives, tolerance, free)
        dropped[..., [places[restriction.number] for restriction in shared]] = overall.dropped[
            :, None
        ]
    return Effects(problem, ends, weights, floor_refuted, dropped, overall)


def bound_effects(
    counts: Floats,
    problem: BoundsProblem,
    keep: bool = False,
    n_jobs: int | None = 1,
    verbose: int = 0,
) -> Effects:
    """Answer a problem for compatible counts of shape (sample, stratum, z, x, y, w)."""
    objectives = problem.objectives(len(counts))
    tolerance = np.full(objectives.weights.shape[:2], problem.delta)
    return bound_objectives(counts, problem, objectives, tolerance, keep, n_jobs, verbose)
