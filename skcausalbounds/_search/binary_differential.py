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

import numpy as np

from .._programmes.differential import reach, subsets
from .._programmes.goal import ABSENT, Goal, divide
from .._programmes.model import Model
from .._typing import Bools, Floats
from .ends import Ends, trace_rows
from .settings import Settings

_GRID = np.linspace(0.0, 1.0, 7)
# A round is so cheap that the search goes this far past the tolerance.
_POLISH = 1e-2
_MAX_RECTANGLES = 100_000
_MAX_ROUNDS = 40


def share_ranges(tables: Floats, model: Model) -> tuple[Floats, Floats, Bools]:
    """Each cell's least and greatest share of class 0, and whether any share is possible."""
    mass = tables.sum(-1, keepdims=True)
    most = reach(model)
    slope = most[:, 0] - most[:, 1]
    need = divide(tables, mass) @ subsets(model.n_proxy).T - most[:, 1]
    need = np.where(mass > 0, need, -1.0)
    limit = (need - 1e-14) / np.where(np.abs(slope) > 1e-15, slope, 1.0)
    low = np.minimum(limit[..., slope > 1e-15].max(-1, initial=0.0), 1.0)
    high = np.maximum(limit[..., slope < -1e-15].min(-1, initial=1.0), 0.0)
    misfit = [(need - slope * end[..., None]).max(-1, initial=0.0) for end in (low, high)]
    return np.minimum(low, high), np.maximum(low, high), np.minimum(*misfit) <= 1e-12


def _pieces(
    low: Floats, width: Floats, law: Floats, values: Floats, factor: Floats
) -> tuple[Floats, Floats]:
    """The pieces of each arm's curve, and the order in which they fill the cells.

    ``low`` and ``width`` are class 0's mass in each cell given the arm, and ``law`` the cell's,
    all of shape (job, 1, x, y). The pieces are (start, end, alpha, gamma, kappa) by (job,
    regime, x, piece). Regime 0 makes the curve least, and regime 1 greatest.
    """
    ascending = (factor[:, None] > 0) == np.array([[True], [False]])
    rank = np.argsort(values, -1)[:, None, None]
    order = np.where(ascending[..., None], rank, rank[..., ::-1])
    slope = np.take_along_axis(values[:, None, None], order, -1)
    length = np.take_along_axis(width, order, -1)
    mean = (law * values[:, None, None]).sum(-1, keepdims=True)
    end = low.sum(-1, keepdims=True) + length.cumsum(-1)
    events = (low * values[:, None, None]).sum(-1, keepdims=True) + (length * slope).cumsum(-1)

    pieces = np.zeros((5, *order.shape[:-1], order.shape[-1] + 2))
    pieces[0, ..., 2:], pieces[1, ..., 2:] = end - length, end
    pieces[2, ..., 2:] = events - slope * end
    pieces[3, ..., 2:] = pieces[2, ..., 2:] + slope - mean
    np.clip(pieces[:2], ABSENT, 1 - ABSENT, out=pieces[:2])
    pieces[0, ..., 3:][length[..., 1:] == 0] = np.nan
    # The first two pieces are points where class 0 or class 1 is absent, and its risk free.
    pieces[0, ..., 0] = np.where(low.sum(-1) <= ABSENT, ABSENT, np.nan)
    pieces[0, ..., 1] = np.where(end[..., -1] >= 1 - ABSENT, 1 - ABSENT, np.nan)
    pieces[1, ..., :2] = pieces[0, ..., :2]
    pieces[4, ..., 0], pieces[4, ..., 1] = ~ascending - mean[..., 0], mean[..., 0] - ascending
    pieces[2:] *= factor[:, None, :, None]
    return pieces, order


def _subdivide(pieces: Floats) -> tuple[Floats, Floats, Floats]:
    """Grid rectangles ``pieces[5, x, n]``: the grid lines, values there, and bounds between."""
    start, end, alpha, gamma, kappa = pieces
    lines = start + (end - start) * _GRID[:, None, None]
    left, right = 1 / lines, 1 / (1 - lines)
    curve = alpha * left + gamma * right + kappa
    values = (lines[:, None, 0] - lines[:, 1]) * (curve[:, None, 0] + curve[:, 1])
    # Along either axis the goal is linear plus c / share + c' / (1 - share).
    sign = np.array([[-1.0], [1.0]])
    left, right = np.sqrt(left), np.sqrt(right)
    sag = np.maximum(sign * alpha, 0) * end[::-1] * (left[1:] - left[:-1]) ** 2
    sag += np.maximum(-sign * gamma, 0) * (1 - start[::-1]) * (right[1:] - right[:-1]) ** 2
    least = np.minimum(values[1:], values[:-1])
    least = np.minimum(least[:, 1:], least[:, :-1])
    return lines, values, least - sag[:, None, 0] - sag[:, 1]


def solve(
    tables: Floats, model: Model, goals: Goal, tolerance: Floats, settings: Settings, keep: bool
) -> Ends:
    """Minimise goals with weights (n, goal, 2) on tables (n, 2, y, w); results are flat."""
    started, n_goals = time.perf_counter(), goals.weights.shape[1]
    deadline = started + settings.time_limit
    cells = tables.sum(-1)
    law = divide(cells, cells.sum(-1, keepdims=True))
    low, high, _ = share_ranges(tables, model)
    population = cells.sum(-1) * goals.population
    population = divide(population, population.sum(-1, keepdims=True))
    low, width, law, population = (
        array.repeat(n_goals, 0) for array in (low * law, (high - low) * law, law, population)
    )
    weights, values = goals.weights.reshape(-1, 2), np.tile(goals.values, (len(tables), 1))
    occupied = law.any(-1)
    crude = (weights * np.where(occupied, (law * values[:, None]).sum(-1), weights < 0)).sum(-1)
    factor = weights * population[:, ::-1] * occupied * [-1, 1]
    pieces, order = _pieces(low[:, None], width[:, None], law[:, None], values, factor)

    exists = ~np.isnan(pieces[0])
    job, regime, first, second = np.nonzero(exists[:, :, 0, :, None] & exists[:, :, 1, None])
    # Shares within ABSENT of an end stand in for the end itself.
    margin = 1e-13 + 4 * ABSENT * np.abs(factor).sum(1) * exists[:, 0, :, :2].any((1, 2))
    pieces = np.stack([pieces[:, job, regime, 0, first], pieces[:, job, regime, 1, second]], 1)
    target = np.maximum(_POLISH * tolerance.ravel(), 1e-11)
    inner, closed, outer = np.full((3, len(crude)), np.inf)
    outer = -outer
    rounds, best = np.zeros(len(crude), int), np.zeros((3, len(crude)))
    records: list[Floats] = []
    for _ in range(min(settings.max_iter or _MAX_ROUNDS, _MAX_ROUNDS)):
        rounds[job] += 1
        lines, heights, bounds = _subdivide(pieces)
        heights = heights.reshape(-1, len(job))
        lowest = heights.min(0)
        np.minimum.at(inner, job, lowest)
        if keep:
            won = np.flatnonzero(lowest == inner[job])
            i, j = np.divmod(heights[:, won].argmin(0), len(_GRID))
            best[:, job[won]] = lines[i, 0, won], lines[j, 1, won], regime[won]
        is_open = bounds < (inner - target)[job]
        np.minimum.at(closed, job, np.where(is_open, np.inf, bounds).min((0, 1)))
        proven = closed.copy()
        np.minimum.at(proven, job, bounds.min((0, 1)))
        outer = np.maximum(outer, np.minimum(proven, inner) - margin)
        # A side of no length needs no copies.
        is_open[1:] &= pieces[1, 0] > pieces[0, 0]
        is_open[:, 1:] &= pieces[1, 1] > pieces[0, 1]
        i, j, parent = np.nonzero(is_open)
        if keep:
            columns = {"iteration": rounds, "outer": crude + outer, "inner": crude + inner}
            columns["open_nodes"] = np.bincount(job[parent], minlength=len(crude))
            rows = trace_rows(n_goals, columns, time.perf_counter() - started)
            records.append(rows[rounds == len(records) + 1])
        if not 0 < len(parent) <= _MAX_RECTANGLES or time.perf_counter() > deadline:
            break
        job, regime, pieces = job[parent], regime[parent], pieces[:, :, parent]
        pieces[0] = lines[i, 0, parent], lines[j, 1, parent]
        pieces[1] = lines[i + 1, 0, parent], lines[j + 1, 1, parent]

    if not keep:
        return Ends(crude + outer, crude + inner, rounds)
    order = order[np.arange(len(crude)), best[2].astype(int)]
    latent = (
        _fill(best[:2].T, order, low, width, law)
        * cells.sum(-1).repeat(n_goals, 0)[..., None, None]
    )
    return Ends(crude + outer, crude + inner, rounds, latent, np.concatenate(records))


def _fill(shares: Floats, order: Floats, low: Floats, width: Floats, law: Floats) -> Floats:
    """``P(y, u | x)`` when the cells are filled in order until class 0 has the given shares."""
    shares = np.where(shares <= ABSENT, 0.0, np.where(shares >= 1 - ABSENT, 1.0, shares))
    length = np.take_along_axis(width, order, -1)
    left = (shares - low.sum(-1))[..., None] - (length.cumsum(-1) - length)
    first = np.empty_like(low)
    np.put_along_axis(first, order, np.clip(left, 0, length), -1)
    return np.stack([low + first, np.maximum(law - low - first, 0.0)], -1)
