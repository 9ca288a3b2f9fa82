"""The differential model with two classes and two arms, for many tables at once and no LP.

Each cell's share of class 0 lies in an interval. With ``p`` and ``r`` that class's share of
arms 1 and 0, the goal is ``crude + (r - p) * (A(p) + B(r))``, where ``A`` and ``B`` are
multiples of the arm's risk difference between the classes. For given shares that difference
is extreme when the cells are filled in order of their outcome, and it is then
``alpha / p + gamma / (1 - p) + kappa`` between breakpoints. So the search runs over
rectangles in ``(p, r)``: on each, the goal is at least its least corner, less the exact gap
between each convex term and its chord.
"""

import time
from typing import NamedTuple

import numpy as np

from .._arrays import conditional, divide, smallest, some, total
from .._programmes.differential import reach, subsets
from .._programmes.goal import ABSENT, Goal
from .._programmes.model import Model
from .._typing import Bools, Floats
from .ends import Ends, trace_rows
from .settings import Settings

_GRID = np.linspace(0.0, 1.0, 7)
# A round is so cheap that the search goes this far past the tolerance.
_POLISH = 1e-2
_MAX_RECTANGLES = 100_000
_MAX_ROUNDS = 40
_LOPSIDED = 50
# The constraints are eased by this much, for rounding.
_EASED = 1e-14


def share_ranges(tables: Floats, model: Model) -> tuple[Floats, Floats, Bools]:
    """Each cell's least and greatest share of class 0, and whether any share is possible."""
    mass = tables.sum(-1, keepdims=True)
    most = reach(model)
    slope = most[..., 0] - most[..., 1]
    need = divide(tables, mass) @ subsets(model.n_proxy).T - most[..., 1]
    need = np.where(mass > 0, need, -1.0)
    limit = (need - _EASED) / np.where(np.abs(slope) > 1e-15, slope, 1.0)
    low = np.minimum(limit.max(-1, initial=0.0, where=slope > 1e-15), 1.0)
    high = np.maximum(limit.min(-1, initial=1.0, where=slope < -1e-15), 0.0)
    misfit = [(need - slope * end[..., None]).max(-1, initial=0.0) for end in (low, high)]
    return np.minimum(low, high), np.maximum(low, high), np.minimum(*misfit) <= 1e-12


class _Pieces(NamedTuple):
    """Curves ``alpha / p + gamma / (1 - p) + kappa``, for p from ``start`` to ``end``.

    A piece that does not exist has NaN for its start.
    """

    start: Floats
    end: Floats
    alpha: Floats
    gamma: Floats
    kappa: Floats


# An arm's pieces: the points where class 0 or class 1 is absent, and then one for each cell.
_NO_CLASS_0, _NO_CLASS_1, _POINTS, _CELLS = 0, 1, slice(2), slice(2, None)


def _pieces(
    low: Floats, width: Floats, law: Floats, values: Floats, factor: Floats
) -> tuple[Floats, Floats]:
    """The pieces of each arm's curve, and the order in which they fill the cells.

    ``low`` and ``width`` are class 0's mass in each cell given the arm, and ``law`` the cell's,
    all of shape (job, 1, x, y). The fields of `_Pieces` are stacked, each of shape (job,
    regime, x, piece). Regime 0 makes the curve least, and regime 1 greatest.
    """
    ascending = (factor[:, None] > 0) == np.array([[True], [False]])
    values = values[:, None, None]
    rank = np.argsort(values, -1)
    order = np.where(ascending[..., None], rank, rank[..., ::-1])
    slope = np.take_along_axis(values, order, -1)
    length = np.take_along_axis(width, order, -1)
    mean, least_share = total(law * values, "xy->x"), total(low, "xy->x")
    share = least_share[..., None] + length.cumsum(-1)
    events = total(low * values, "xy->x", keepdims=True) + (length * slope).cumsum(-1)

    stacked = np.zeros((len(_Pieces._fields), *order.shape[:-1], order.shape[-1] + 2))
    start, end, alpha, gamma, kappa = _Pieces(*stacked)
    start[..., _CELLS] = np.clip(share - length, ABSENT, 1 - ABSENT)
    end[..., _CELLS] = np.clip(share, ABSENT, 1 - ABSENT)
    alpha[..., _CELLS] = events - slope * share
    gamma[..., _CELLS] = alpha[..., _CELLS] + slope - mean[..., None]
    start[..., _CELLS][..., 1:][length[..., 1:] == 0] = np.nan
    # An absent class's risk is free.
    start[..., _NO_CLASS_0] = np.where(least_share <= ABSENT, ABSENT, np.nan)
    start[..., _NO_CLASS_1] = np.where(share[..., -1] >= 1 - ABSENT, 1 - ABSENT, np.nan)
    end[..., _POINTS] = start[..., _POINTS]
    kappa[..., _NO_CLASS_0], kappa[..., _NO_CLASS_1] = ~ascending - mean, mean - ascending
    for coefficient in (alpha, gamma, kappa):
        coefficient *= factor[:, None, :, None]
    return stacked, order


def _subdivide(sides: _Pieces, lean: Floats | None) -> tuple[Floats, Floats, Floats, Bools]:
    """Grid rectangles with sides (x, n): the grid lines, values there, and bounds between.

    ``lean`` (x, n) is the slope of any price in each share. Last come the sides that are not worth
    splitting, since the other one causes the error.
    """
    start, end, alpha, gamma, kappa = sides
    lines = start + (end - start) * _GRID[:, None, None]
    left, right = 1 / lines, 1 / (1 - lines)
    curve = alpha * left + gamma * right + kappa
    values = (lines[:, None, 0] - lines[:, 1]) * (curve[:, None, 0] + curve[:, 1])
    if lean is not None:
        values += (lean[0] * lines[:, 0])[:, None] + lean[1] * lines[:, 1]
    # Along either axis the goal is linear plus c / share + c' / (1 - share).
    sign = np.array([[-1.0], [1.0]])
    left, right = np.sqrt(left), np.sqrt(right)
    sag = np.maximum(sign * alpha, 0) * end[::-1] * (left[1:] - left[:-1]) ** 2
    sag += np.maximum(-sign * gamma, 0) * (1 - start[::-1]) * (right[1:] - right[:-1]) ** 2
    least = np.minimum(values[1:], values[:-1])
    least = np.minimum(least[:, 1:], least[:, :-1])
    worst = sag.max(0)
    return lines, values, least - sag[:, None, 0] - sag[:, 1], worst * _LOPSIDED <= worst[::-1]


def solve(
    tables: Floats, model: Model, goals: Goal, tolerance: Floats, settings: Settings, keep: bool
) -> Ends:
    """Minimise goals with weights (n, goal, 2) on tables (n, 2, y, w); results are flat."""
    started, n_goals = time.perf_counter(), goals.weights.shape[1]
    deadline = started + settings.time_limit
    cells = total(tables, "xyw->xy")
    law, arm_mass = conditional(cells, "xy->x"), total(cells, "xy->x")
    low, high, _ = share_ranges(tables, model)
    population = conditional(arm_mass * goals.population, "x->")
    low, width, law, population = (
        array.repeat(n_goals, 0) for array in (low * law, (high - low) * law, law, population)
    )
    weights, values = goals.weights.reshape(-1, 2), np.tile(goals.values, (len(tables), 1))
    occupied = some(law, "xy->x")
    means = np.where(occupied, total(law * values[:, None], "xy->x"), weights < 0)
    crude = total(weights * means, "x->")
    factor = weights * population[:, ::-1] * occupied * [-1, 1]
    lean = None
    if goals.price is not None:
        sizes = (arm_mass / (arm_mass @ goals.population)[:, None]).repeat(n_goals, 0)
        first, second = goals.price.reshape(-1, 2).T
        lean, crude = sizes.T * (first - second), crude + second * total(sizes, "x->")
    pieces, order = _pieces(low[:, None], width[:, None], law[:, None], values, factor)

    exists = ~np.isnan(_Pieces(*pieces).start)
    job, regime, first, second = np.nonzero(exists[:, :, 0, :, None] & exists[:, :, 1, None])
    # Shares within ABSENT of an end stand in for the end itself.
    can_vanish = some(exists[:, 0, :, _POINTS], "xp->")
    margin = 1e-13 + np.where(can_vanish, 4 * ABSENT * total(np.abs(factor), "x->"), 0.0)
    if lean is not None:
        margin += ABSENT * np.abs(lean).sum(0)
    rectangles = np.stack([pieces[:, job, regime, 0, first], pieces[:, job, regime, 1, second]], 1)
    sides = _Pieces(*rectangles)
    target = np.maximum(_POLISH * tolerance.ravel(), 1e-11)
    inner, closed, outer = np.full((3, len(crude)), np.inf)
    outer = -outer
    rounds, best_regime = np.zeros((2, len(crude)), int)
    best_shares = np.zeros((2, len(crude)))
    records: list[Floats] = []
    for _ in range(min(settings.max_iter or _MAX_ROUNDS, _MAX_ROUNDS)):
        rounds[job] += 1
        lines, heights, bounds, stays_whole = _subdivide(
            sides, None if lean is None else lean[:, job]
        )
        heights = heights.reshape(-1, len(job))
        lowest = heights.min(0)
        np.minimum.at(inner, job, lowest)
        if keep:
            won = np.flatnonzero(lowest == inner[job])
            i, j = np.divmod(heights[:, won].argmin(0), len(_GRID))
            best_shares[:, job[won]] = lines[i, 0, won], lines[j, 1, won]
            best_regime[job[won]] = regime[won]
        is_open = bounds < (inner - target)[job]
        np.minimum.at(closed, job, smallest(np.where(is_open, np.inf, bounds), "ijn->n"))
        proven = closed.copy()
        np.minimum.at(proven, job, smallest(bounds, "ijn->n"))
        outer = np.maximum(outer, np.minimum(proven, inner) - margin)
        for along, whole in zip((is_open, is_open.swapaxes(0, 1)), stays_whole, strict=True):
            along[0] |= whole & along.any(0)
            along[1:] &= ~whole
        i, j, parent = np.nonzero(is_open)
        if keep:
            columns = {"iteration": rounds, "outer": crude + outer, "inner": crude + inner}
            columns["open_nodes"] = np.bincount(job[parent], minlength=len(crude))
            rows = trace_rows(n_goals, columns, time.perf_counter() - started)
            records.append(rows[rounds == len(records) + 1])
        if not 0 < len(parent) <= _MAX_RECTANGLES or time.perf_counter() > deadline:
            break
        job, regime, rectangles = job[parent], regime[parent], rectangles[:, :, parent]
        sides = _Pieces(*rectangles)
        sides.start[:] = lines[i, 0, parent], lines[j, 1, parent]
        split_ends = lines[i + 1, 0, parent], lines[j + 1, 1, parent]
        sides.end[:] = np.where(stays_whole[:, parent], sides.end, split_ends)

    if (error := _EASED / model.resolution) > 1e-12:  # the easing can move a rare class's risk
        rarest = np.minimum(total(low, "xy->x"), 1 - total(low + width, "xy->x"))
        inner += total(
            np.abs(factor) * np.minimum(divide(np.full_like(rarest, error), rarest), 1.0), "x->"
        )
    if not keep:
        return Ends(crude + outer, crude + inner, rounds)
    order = order[np.arange(len(crude)), best_regime]
    within_arms = _fill(best_shares.T, order, low, width, law)
    latent = within_arms * arm_mass.repeat(n_goals, 0)[..., None, None]
    return Ends(crude + outer, crude + inner, rounds, latent, np.concatenate(records))


def _fill(shares: Floats, order: Floats, low: Floats, width: Floats, law: Floats) -> Floats:
    """``P(y, u | x)`` when the cells are filled in order until class 0 has the given shares."""
    shares = np.where(shares <= ABSENT, 0.0, np.where(shares >= 1 - ABSENT, 1.0, shares))
    length = np.take_along_axis(width, order, -1)
    left = (shares - low.sum(-1))[..., None] - (length.cumsum(-1) - length)
    first = np.empty_like(low)
    np.put_along_axis(first, order, np.clip(left, 0, length), -1)
    return np.stack([low + first, np.maximum(law - low - first, 0.0)], -1)
