"""Choose the route for each table, and gather the results."""

import contextlib
import time
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from .._arrays import every, some
from .._model import labels
from .._model.assumption import in_force
from .._model.manski import assumption_free
from .._model.model import Model
from .._model.objective import Objective
from .._model.unresolved import split
from .._typing import Bools, Floats, Ints
from .ends import FOLLOWED, TRACE, Ends
from .settings import NO_SEARCH, Guides, Settings
from .shortcuts import Shortcut, shortcuts

_FEW_TO_FOLLOW, _TABLES_A_STACK = 4, 50


class _Jobs(NamedTuple):
    """Tables (n, z, x, y, w), with objectives (n, objective, x) and tolerances (n, objective)."""

    tables: Floats
    objectives: Objective
    tolerance: Floats

    def only(self, index: Ints) -> "_Jobs":
        return _Jobs(self.tables[index], self.objectives.only(index), self.tolerance[index])

    def objectives_at(self, span: slice) -> Objective:
        """Some of each table's objectives."""
        return replace(self.objectives.only(np.s_[:, span]), values=self.objectives.values[span])


def _latent_shape(tables: Floats, model: Model) -> tuple[int, ...]:
    *_, n_exposures, n_arms, n_outcomes, _ = tables.shape
    n_outcomes -= model.unresolved
    return n_exposures, n_arms, 2 if model.name == "relaxed" else n_outcomes, model.n_classes


class _Gathered:
    """Every table's results by objective, which start at the assumption-free bound.

    A ``wanted`` table starts with no latent table, and so with an infinite gap.
    """

    def __init__(self, jobs: _Jobs, wanted: Bools, model: Model, keep: bool) -> None:
        self.outer = assumption_free(jobs.tables[:, None], model, jobs.objectives)
        self.inner = np.where(wanted[:, None], np.inf, self.outer)
        self.iterations = np.zeros(self.outer.shape, int)
        self._unsearched = np.isinf(self.inner)
        self._latent, self.keep = None, keep
        if keep:
            self._latent = np.zeros((*self.outer.shape, *_latent_shape(jobs.tables, model)))
            self._latent[wanted] = np.nan
        self._traces: list[Floats] = []

    def add(self, index: Ints, part: Ends, objectives: slice = slice(0, None)) -> None:
        """Take in a route's flat results for the tables at ``index``."""
        at = index, objectives
        self.outer[at] = np.maximum(part.outer.reshape(len(index), -1), self.outer[at])
        self.inner[at] = part.inner.reshape(len(index), -1)
        self.iterations[at] = part.iterations.reshape(len(index), -1)
        self._unsearched[at] = False
        if self._latent is not None and part.latent is not None and part.trace is not None:
            self._latent[at] = part.latent.reshape(len(index), -1, *self._latent.shape[2:])
            part.trace["stratum"] = index[part.trace["stratum"]]
            part.trace["objective"] += objectives.start
            self._traces.append(part.trace)

    def forget_progress(self, index: Ints) -> None:
        """Drop the trace of tables that were searched again."""
        self._traces = [rows[~np.isin(rows["stratum"], index)] for rows in self._traces]

    def _trace(self) -> Floats | None:
        rows = np.zeros(np.count_nonzero(self._unsearched), TRACE)
        rows["stratum"], rows["objective"] = np.nonzero(self._unsearched)
        rows["outer"], rows["inner"] = self.outer[self._unsearched], np.inf
        rows["open_nodes"], rows["rate"] = 1, np.nan
        traces = [*self._traces, rows]
        return np.concatenate(traces, dtype=TRACE) if self._traces or len(rows) else None

    def by_sample(self, n_samples: int, n_strata: int) -> Ends:
        shape = n_samples, n_strata, self.outer.shape[1]
        return Ends(
            self.outer.reshape(shape),
            self.inner.reshape(shape),
            self.iterations.reshape(shape),
            None if self._latent is None else self._latent.reshape(shape + self._latent.shape[2:]),
            self._trace() if self.keep and n_samples == 1 else None,
        )


def _with_lps(found: _Gathered, jobs: _Jobs, index: Ints, model: Model, settings: Settings) -> None:
    from . import general  # cvxpy is slow to import, and the other routes do without it

    def tasks_of(number: int) -> list[general.Task]:
        at = index[number]
        objectives = jobs.objectives.only(at).each()
        return general.table_tasks(jobs.tables[at], model, objectives, jobs.tolerance[at])

    searched = general.search(tasks_of, len(index), settings)
    found.forget_progress(index[list(searched)])
    unknown = np.full(_latent_shape(jobs.tables, model), np.nan)
    for number, part in searched.items():
        latent = np.array([unknown if best is None else best for best in part.latent])
        ends = Ends(part.outer, part.inner, part.iterations, latent, part.trace)
        found.add(index[[number]], ends)


def _locally(
    found: _Gathered, jobs: _Jobs, marked: Bools, model: Model, guides: Guides, deadline: float
) -> Bools:
    """Follow the nearest guide's optima to the ``marked`` tables, and give those left."""
    from . import follow  # imports cvxpy
    from .general import programme_of

    left, index = marked.copy(), np.flatnonzero(marked)
    flat = (each.reshape(len(each), -1) for each in (jobs.tables[index], guides.tables))
    nearest = cdist(*flat).argmin(1)
    for number in np.unique(nearest):
        guide, own = programme_of(guides.tables[number], model), index[nearest == number]
        if len(own) < _FEW_TO_FOLLOW:
            continue
        objectives, margin = jobs.objectives.only(own[0]).each(), float(guides.margin[number])
        starts = follow.near_best(guide, guides.latent[number], objectives, margin, deadline)
        for rows in np.array_split(own, -(-len(own) // _TABLES_A_STACK)):
            built = {at: programme_of(jobs.tables[at], model) for at in rows}
            rows = np.array([at for at in rows if built[at].signature == guide.signature], int)
            if not len(rows):
                continue
            part = jobs.only(rows)
            values, latent, settled = follow.follow(
                [built[at] for at in rows], part.objectives, starts, part.tolerance, deadline
            )
            if settled.any():
                ends = values[settled], values[settled], np.full(values[settled].shape, FOLLOWED)
                found.add(rows[settled], Ends(*ends, latent[settled], np.zeros(0, TRACE)))
                left[rows[settled]] = False
    return left


def _each_sample(
    found: _Gathered, jobs: _Jobs, marked: Bools, model: Model, settings: Settings, deadline: float
) -> None:
    """Search the tables ``marked`` (sample, stratum) with LPs. The samples get equal times."""
    if settings.guides is not None and marked.any() and model.name != "relaxed":
        with contextlib.suppress(TimeoutError):
            left = _locally(found, jobs, marked.ravel(), model, settings.guides, deadline)
            marked = left.reshape(marked.shape)
    if not marked.any() or (seconds := (deadline - time.perf_counter()) / len(marked)) <= 0:
        return
    for sample in np.flatnonzero(some(marked, "s->")):
        index = sample * marked.shape[1] + np.flatnonzero(marked[sample])
        _with_lps(found, jobs, index, model, replace(settings, time_limit=seconds))


def _without_lps(
    found: _Gathered, jobs: _Jobs, index: Ints, shortcut: Shortcut, deadline: float
) -> None:
    """Search some tables in batches. The first is so quick that it is begun whatever the time."""
    n_objectives = jobs.tolerance.shape[1]
    size, width = max(1, shortcut.batch_size // n_objectives), shortcut.most_objectives
    for start, first in product(range(0, len(index), size), range(0, n_objectives, width)):
        if (start or first) and time.perf_counter() > deadline:
            return
        own, objectives = (
            jobs.only(batch := index[start : start + size]),
            slice(first, first + width),
        )
        part = shortcut.solve(
            own.tables[:, 0],
            own.objectives_at(objectives),
            own.tolerance[:, objectives],
            deadline,
            found.keep,
        )
        found.add(batch, part, objectives)


def _kind_by_kind(
    tables: Floats,
    model: Model,
    objectives: Objective,
    tolerance: Floats,
    settings: Settings,
    keep: bool,
) -> Ends:
    """Each kind of stratum gets its part of the time left.

    What the quick ones leave goes to those that ran out of theirs, which start afresh.
    """
    n_samples, n_strata = tables.shape[:2]
    deadline = time.perf_counter() + settings.time_limit * n_samples
    queue = [(number, *kind, 0.0) for number, kind in enumerate(model.kinds(n_strata))]
    parts: dict[int, tuple[Ints, Ends]] = {}
    while queue:
        late, n_left = [], sum(len(strata) for _, strata, *_ in queue)
        for number, strata, own, had in queue:
            left = max(deadline - (now := time.perf_counter()), 0.0) / n_samples
            seconds, n_left = left * len(strata) / n_left, n_left - len(strata)
            if parts and not left:
                break
            if parts and seconds <= had:
                continue
            hurried = replace(settings, time_limit=seconds)
            ends = minimise(tables[:, strata], own, objectives, tolerance, hurried, keep)
            parts[number] = strata, ends
            if time.perf_counter() - now >= seconds:
                late.append((number, strata, own, seconds))
        queue = late
    order, found = (list(each) for each in zip(*parts.values(), strict=True))
    if len(rest := np.setdiff1d(np.arange(n_strata), np.concatenate(order))):
        unsearched = minimise(
            tables[:, rest], model.envelope(), objectives, tolerance, NO_SEARCH, keep
        )
        order, found = [*order, rest], [*found, unsearched]
    return Ends.join(found).reordered(np.concatenate(order))


def _known(tables: Floats, model: Model) -> Floats:
    """The mass whose outcome and labels are known, in the form that `_closed` reads."""
    return labels.known_part(split(tables)[0] if model.unresolved else tables, model)


def _closed(model: Model) -> Model:
    return (
        replace(model, unresolved=False, labelled=())
        if model.unresolved or model.labelled
        else model
    )


def minimise(
    tables: Floats,
    model: Model,
    objectives: Objective,
    tolerance: Floats,
    settings: Settings,
    keep: bool = False,
) -> Ends:
    """Bound the minimum of every objective on every table.

    Parameters
    ----------
    tables : ndarray of shape (sample, stratum, z, x, y, w)
        Compatible with the model. Each sums to one, or is empty.
    model : Model
    objectives : Objective
        With weights (sample, objective, x) and values (objective, y).
    tolerance : ndarray of shape (sample, objective)
    settings : Settings
    keep : bool
        Return the latent tables and the trace.
    """
    n_samples, n_strata = tables.shape[:2]
    if model.kind_of is not None:
        return _kind_by_kind(tables, model, objectives, tolerance, settings, keep)
    model, deadline = in_force(model), time.perf_counter() + settings.time_limit * n_samples
    jobs = _Jobs(
        tables.reshape(-1, *tables.shape[2:]),
        objectives.only(np.arange(n_samples).repeat(n_strata)),
        tolerance.repeat(n_strata, 0),
    )
    # A stratum that holds none of the population has no weight, and needs no search.
    wanted = some(jobs.tables[:, :, objectives.population], "zxyw->")
    found, is_open = _Gathered(jobs, wanted, model, keep), np.zeros_like(wanted)
    seen, plain = jobs._replace(tables=_known(jobs.tables, model)), _closed(model)
    if model.unresolved or model.labelled:  # most tables have no such mass
        is_open = wanted & labels.are_open(jobs.tables, model)
        is_open |= wanted & model.unresolved & some(split(jobs.tables)[1], "zxyw->")
    wanted, quick = wanted & ~is_open, np.zeros_like(wanted)
    for shortcut in shortcuts(seen.tables.shape[1:], plain, settings):
        fast = np.flatnonzero(
            wanted & ~quick & shortcut.applies(seen.tables[:, 0], seen.objectives)
        )
        quick[fast] = True
        _without_lps(found, seen, fast, shortcut, deadline)
    if settings.max_iter is None:
        # Near a vanishing class, the general route can reach a finer tolerance.
        quick &= every(found.inner <= found.outer + jobs.tolerance, "g->")
    if is_open.any():
        # The relaxed model's assumption implies the differential one.
        sharp = replace(model, name="differential") if model.name == "relaxed" else model
        boxes = replace(settings, method="box")
        _each_sample(found, jobs, is_open.reshape(n_samples, -1), sharp, boxes, deadline)
    if (guides := settings.guides) is not None:
        settings = replace(settings, guides=guides._replace(tables=_known(guides.tables, model)))
    _each_sample(found, seen, (wanted & ~quick).reshape(n_samples, -1), plain, settings, deadline)
    return found.by_sample(n_samples, n_strata)
