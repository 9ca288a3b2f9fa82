"""Minima that are finite whatever the table: an assumption that it breaks is done without."""

import time
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._arrays import some, total
from .._model.manski import assumption_free
from .._model.model import Model
from .._model.objective import Objective
from .._solver.ends import Ends
from .._solver.route import minimise
from .._typing import Bools, Floats
from .problem import BoundsProblem


class Minima(NamedTuple):
    """With the samples that break ``min_mass``, and the restrictions (sample, s, r) dropped."""

    ends: Ends
    floor_refuted: Bools
    dropped: Bools


def average(weights: Floats, by_stratum: Floats) -> Floats:
    """Average (sample, stratum, objective) over strata; a stratum of no weight adds nothing."""
    weights = weights[..., None]
    return total(weights * np.where(weights > 0, by_stratum, 0.0), "sg->g")


def minimise_feasibly(
    tables: Floats,
    problem: BoundsProblem,
    objectives: Objective,
    tolerance: Floats,
    keep: bool = False,
) -> Minima:
    """`minimise`, with finite bounds throughout.

    A stratum that breaks the restrictions does without one of them, or else without all. A sample
    that breaks ``min_mass`` does without that. Where no completion of a table fits cell by cell,
    the bounds are held in each arm alone. A table that is compatible only to within rounding, and
    that the search then finds empty, gets the assumption-free bound and no incumbent.
    """
    model, settings = problem.model, problem.settings
    deadline = time.perf_counter() + settings.time_limit * len(tables)
    ends = minimise(tables, model, objectives, tolerance, settings, keep)

    def empty() -> Bools:
        return some(np.isinf(ends.outer), "g->")

    def again(marked: Bools, weaker: Model) -> Bools:
        """Search some strata under a weaker model, and give those that fit it."""
        if not (rows := some(marked, "s->")).any():
            return marked
        own = (tables * marked[..., None, None, None, None])[rows]
        hurried = problem.with_time((deadline - time.perf_counter()) / len(own)).settings
        found = minimise(own, weaker, objectives.only(rows), tolerance[rows], hurried, keep)
        ends.outer[marked], ends.inner[marked] = (
            found.outer[marked[rows]],
            found.inner[marked[rows]],
        )
        if ends.latent is not None and found.latent is not None:
            ends.latent[marked] = found.latent[marked[rows]]
        return marked & ~empty()

    n_restrictions = len(model.restrictions)
    dropped = np.zeros((*tables.shape[:2], n_restrictions), bool)
    choices = [*np.eye(n_restrictions, dtype=bool)[::-1]]
    if n_restrictions > 1:
        choices.append(np.ones(n_restrictions, bool))
    for without in choices:
        kept = [
            restriction
            for restriction, gone in zip(model.restrictions, without, strict=True)
            if not gone
        ]
        dropped[again(empty(), replace(model, restrictions=kept))] = without
    floor_refuted = some(empty(), "s->") & (model.min_mass > 0)
    if floor_refuted.any():
        everywhere = np.broadcast_to(floor_refuted[:, None], dropped.shape[:2])
        again(everywhere, replace(model, min_mass=0.0, restrictions=[]))
    if model.unresolved and model.has_one_measurement and tables.shape[2] == 1:
        again(empty(), replace(model, proxy_affects_outcome=True, min_mass=0.0, restrictions=[]))
    if np.isinf(ends.outer).any():
        floor = assumption_free(tables[:, :, None], model, objectives.only(np.s_[:, None]))
        ends = replace(ends, outer=np.where(np.isinf(ends.outer), floor, ends.outer))
    return Minima(ends, floor_refuted, dropped)
