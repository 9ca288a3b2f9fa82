"""Choose the route for each table, and gather the results."""

import time
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._arrays import every, some
from .._programmes.assumptions import in_force
from .._programmes.goal import Goal
from .._programmes.model import Model
from .._programmes.unresolved import least_favourable, split
from .._typing import Floats, Ints
from .ends import Ends
from .settings import Settings
from .shortcuts import shortcuts


def assumption_free(tables: Floats, model: Model, goals: Goal) -> Floats:
    """The bound that needs no search, for tables that broadcast against the goals."""
    return goals.assumption_free(least_favourable(tables, goals) if model.unresolved else tables)


class _Jobs(NamedTuple):
    """Tables (n, z, x, y, w), each with goals of weights (n, goal, x) and tolerances (n, goal)."""

    tables: Floats
    goals: Goal
    tolerance: Floats

    def only(self, index: Ints) -> "_Jobs":
        return _Jobs(self.tables[index], self.goals.only(index), self.tolerance[index])


def _latent_shape(tables: Floats, model: Model) -> tuple[int, ...]:
    *_, n_exposures, n_arms, n_outcomes, _ = tables.shape
    n_outcomes -= model.unresolved
    return n_exposures, n_arms, 2 if model.name == "relaxed" else n_outcomes, model.n_classes


def _with_lps(jobs: _Jobs, model: Model, settings: Settings, keep: bool) -> Ends:
    from . import general  # cvxpy is slow to import, and the other routes do without it

    groups, goals = [], jobs.goals
    for number, (table, tolerances) in enumerate(zip(jobs.tables, jobs.tolerance, strict=True)):
        groups.append(general.table_tasks(table, model, goals.only(number).each(), tolerances))
    found = general.search(groups, settings)
    ends = Ends(
        np.concatenate([part.outer for part in found]),
        np.concatenate([part.inner for part in found]),
        np.concatenate([part.iterations for part in found]),
    )
    if not keep:
        return ends
    unknown = np.full(_latent_shape(jobs.tables, model), np.nan)
    latent = [unknown if best is None else best for part in found for best in part.latent]
    for number, part in enumerate(found):
        part.trace["stratum"] = number
    trace = np.concatenate([part.trace for part in found])
    return replace(ends, latent=np.array(latent), trace=trace)


class _Gathered:
    """Every table's results by goal, which start at the assumption-free bound."""

    def __init__(self, jobs: _Jobs, model: Model, keep: bool) -> None:
        self.outer = assumption_free(jobs.tables[:, None], model, jobs.goals)
        self.inner, self.iterations = self.outer.copy(), np.zeros(self.outer.shape, int)
        shape = (*self.outer.shape, *_latent_shape(jobs.tables, model))
        self._latent = np.zeros(shape) if keep else None
        self._traces: list[Floats] = []
        self.keep = keep

    def add(self, index: Ints, part: Ends) -> None:
        """Take in a route's flat results for the tables at ``index``."""
        self.outer[index] = np.maximum(part.outer.reshape(len(index), -1), self.outer[index])
        self.inner[index] = part.inner.reshape(len(index), -1)
        self.iterations[index] = part.iterations.reshape(len(index), -1)
        if self._latent is not None and part.latent is not None and part.trace is not None:
            self._latent[index] = part.latent.reshape(len(index), *self._latent.shape[1:])
            part.trace["stratum"] = index[part.trace["stratum"]]
            self._traces.append(part.trace)

    def forget_progress(self, index: Ints) -> None:
        """Drop the trace of tables that are to be searched again."""
        self._traces = [rows[~np.isin(rows["stratum"], index)] for rows in self._traces]

    def by_sample(self, n_samples: int, n_strata: int) -> Ends:
        shape = n_samples, n_strata, self.outer.shape[1]
        return Ends(
            self.outer.reshape(shape),
            self.inner.reshape(shape),
            self.iterations.reshape(shape),
            None if self._latent is None else self._latent.reshape(shape + self._latent.shape[2:]),
            np.concatenate(self._traces) if self._traces else None,
        )


def _each_sample(
    found: _Gathered, jobs: _Jobs, tables: Ints, n_strata: int, model: Model, settings: Settings
) -> None:
    """Search some of the tables with LPs. Each sample has a time limit of its own."""
    for sample in sorted(set(tables // n_strata)):
        batch = tables[tables // n_strata == sample]
        found.forget_progress(batch)
        found.add(batch, _with_lps(jobs.only(batch), model, settings, found.keep))


def _kind_by_kind(
    tables: Floats, model: Model, goals: Goal, tolerance: Floats, settings: Settings, keep: bool
) -> Ends:
    """Each kind of stratum gets its part of the time left."""
    n_samples, n_left = tables.shape[:2]
    deadline, order, parts = time.perf_counter() + settings.time_limit * n_samples, [], []
    for strata, own in model.kinds(n_left):
        seconds = max(deadline - time.perf_counter(), 0.0) / n_samples * len(strata) / n_left
        hurried, n_left = replace(settings, time_limit=seconds), n_left - len(strata)
        parts.append(minimise(tables[:, strata], own, goals, tolerance, hurried, keep))
        order.append(strata)
    return Ends.join(parts).reordered(np.concatenate(order))


def minimise(
    tables: Floats,
    model: Model,
    goals: Goal,
    tolerance: Floats,
    settings: Settings,
    keep: bool = False,
) -> Ends:
    """Bound the minimum of every goal on every table.

    Parameters
    ----------
    tables : ndarray of shape (sample, stratum, z, x, y, w)
        Compatible with the model. Each sums to one, or is empty.
    model : Model
    goals : Goal
        With weights (sample, goal, x) and values (goal, y).
    tolerance : ndarray of shape (sample, goal)
    settings : Settings
    keep : bool
        Return the latent tables and the trace.
    """
    n_samples, n_strata = tables.shape[:2]
    if model.kind_of is not None:
        return _kind_by_kind(tables, model, goals, tolerance, settings, keep)
    model = in_force(model)
    jobs = _Jobs(
        tables.reshape(-1, *tables.shape[2:]),
        goals.only(np.arange(n_samples).repeat(n_strata)),
        tolerance.repeat(n_strata, 0),
    )
    found = _Gathered(jobs, model, keep)
    # A stratum that holds none of the population has no weight, and needs no search.
    wanted = some(jobs.tables[:, :, goals.population], "zxyw->")
    if model.unresolved:  # most tables have no such mass, and take the usual routes
        known, rest = split(jobs.tables)
        is_open = wanted & some(rest, "zxyw->")
        # The relaxed model's assumption implies the differential one.
        sharp = replace(model, name="differential") if model.name == "relaxed" else model
        boxes = replace(settings, method="box")
        _each_sample(found, jobs, np.flatnonzero(is_open), n_strata, sharp, boxes)
        jobs, model = jobs._replace(tables=known), replace(model, unresolved=False)
        wanted &= ~is_open
    quick, deadline = (
        np.zeros(len(wanted), bool),
        time.perf_counter() + settings.time_limit * n_samples,
    )
    for applies, solve, size in shortcuts(jobs.tables.shape[1:], model, settings):
        fast = np.flatnonzero(wanted & ~quick & applies(jobs.tables[:, 0], jobs.goals))
        quick[fast], size = True, max(1, size // tolerance.shape[1])
        for start in range(0, len(fast), size):
            own = jobs.only(batch := fast[start : start + size])
            found.add(batch, solve(own.tables[:, 0], own.goals, own.tolerance, keep))
    if settings.max_iter is None and settings.time_limit > 0:
        # Near a vanishing class, the general route can reach a finer tolerance.
        quick &= every(found.inner <= found.outer + jobs.tolerance, "g->")
    if not quick.all():
        left = max(deadline - time.perf_counter(), 0.0) / n_samples
        settings = replace(settings, time_limit=left)
    _each_sample(found, jobs, np.flatnonzero(wanted & ~quick), n_strata, model, settings)
    return found.by_sample(n_samples, n_strata)
