"""The differential model with a few classes, two arms and an event, for many tables and no LP.

Name an arm's cells ``a`` and ``b``, so that the objective rises with each class's ``a / (a + b)``.
Less a constant, the objective sums that ratio times the class's mass in the other arm. It is
concave in ``a``, which is therefore at a vertex of its polytope. It is convex in ``b``, and with
the ratio's tangent in its place it is bilinear in the two arms' ``b``. So one product of matrices,
over all the vertices, gives a proven bound. For the pairs of ``a`` that remain, the polytopes of
``b`` are cut until the tangents are close enough.
"""

import time
from typing import NamedTuple

import numpy as np

from .._arrays import batches, conditional, divide, total
from .._model.model import Model
from .._model.objective import ABSENT, Objective
from .._typing import Bools, Floats, Ints
from .ends import Ends, trace_rows
from .polytopes import EASED, Polytopes, cell_polytopes

_MAX_ROUNDS, _MAX_NODES_EACH = 30, 2000
_N_SWEEPS = 2
_STEPS = np.linspace(0.0, 1.0, 9)[:, None]
_ROUNDING = 1e-14


def applies(tables: Floats, objectives: Objective) -> Bools:
    """The tables (n, x, y, w) whose objectives are about an event."""
    return np.full(len(tables), bool((np.sort(objectives.values) == [0, 1]).all()))


class _Costs(NamedTuple):
    """The objective is ``sum_x sum_u (weight[x] * ratio[1 - x, u] + price[x, u]) * share[x, u]``.

    Both are of shape (n, x, 1, ·), and ``share = a + b`` is the class's share of the arm.
    """

    weight: Floats
    price: Floats

    def only(self, index: Ints) -> "_Costs":
        return _Costs(self.weight[index], self.price[index])

    def factors(self, ratio: Floats, share: Floats) -> tuple[Floats, Floats]:
        """For each arm's points (n, x, p, u), matrices whose product gives each pair's value."""
        cost = self.weight[:, ::-1] * ratio + self.price[:, ::-1]
        first = np.concatenate([cost[:, 0], share[:, 0]], -1)
        return first, np.concatenate([share[:, 1], cost[:, 1]], -1).swapaxes(1, 2)

    def at_pairs(self, ratio: Floats, share: Floats) -> Floats:
        return np.matmul(*self.factors(ratio, share))

    def at(self, a: Floats, b: Floats) -> Floats:
        """The objective (n, p) with both arms at the same place of their points."""
        cost = self.weight * _ratio(a, b)[:, ::-1] + self.price
        return np.einsum("nxpu,nxpu->np", cost, a + b)


def _ratio(a: Floats, b: Floats) -> Floats:
    share = a + b
    return np.asarray(a / np.where(share > ABSENT, share, np.inf))


def _tangent(a: Floats, b: Floats, touching: Floats) -> Floats:
    """Below the ratio, linear in ``b``, and equal to it where that is ``touching``."""
    a = np.maximum(a - _ROUNDING, 0.0)
    inverse = 1 / (a + touching + ABSENT)
    return np.asarray(a * inverse * (2 - (a + b + _ROUNDING) * inverse))


def _least_pair(values: Floats) -> tuple[Floats, Ints]:
    """The least of each matrix (n, p, p), and its two places (n, 2)."""
    flat = values.reshape(len(values), -1)
    best = flat.argmin(1)
    return flat[np.arange(len(flat)), best], np.column_stack(np.divmod(best, values.shape[-1]))


def _pick(points: Floats, places: Ints) -> Floats:
    """One of each arm's points (n, x, p, u), as (n, x, 1, u)."""
    return points[np.arange(len(points))[:, None], np.arange(2), places][:, :, None]


def _local_optimum(costs: _Costs, ratio: Floats, share: Floats) -> tuple[Ints, Floats]:
    """The places (n, 2) that the arms reach by turns, and the objective as either one moves."""
    first, second = costs.factors(ratio, share)
    each, column = np.arange(len(first)), second.mean(-1)
    for _ in range(_N_SWEEPS):
        along_first = (first @ column[..., None])[..., 0]
        i = along_first.argmin(1)
        along_second = (first[each, i, None] @ second)[:, 0]
        column = second[each, :, (j := along_second.argmin(1))]
    return np.column_stack([i, j]), np.stack([along_first, along_second], 1)


class _Nodes(NamedTuple):
    """A job, its two ``a`` (n, x, 1, u), and the polytopes of its two ``b`` in turn."""

    job: Ints
    a: Floats
    polytopes: Polytopes
    bound: Floats

    def only(self, index: Ints) -> "_Nodes":
        both = (2 * index[:, None] + np.arange(2)).ravel()
        return _Nodes(
            self.job[index],
            self.a[index],
            self.polytopes.only(both),
            self.bound[index],
        )

    def halves(self, arm: Ints, level: Ints, at: Floats) -> "_Nodes":
        """Each node on either side of ``at``, in one class's share of one arm's ``b``."""
        twice, n_nodes = self.only(np.arange(len(at)).repeat(2)), 2 * len(at)
        points, is_ceiling = twice.polytopes.points, np.arange(n_nodes) % 2
        cut, level = 2 * np.arange(n_nodes) + arm.repeat(2), level.repeat(2)
        slack, bit = np.ones(points.shape[:2]), np.zeros(len(points), np.int64)
        slack[cut] = (points[cut, :, level] - at.repeat(2)[:, None]) * (1 - 2 * is_ceiling[:, None])
        bit[cut] = 1 << (level + is_ceiling * points.shape[-1])
        return twice._replace(polytopes=twice.polytopes.cut(slack, bit))


class _Search:
    """The state of every job. Values leave out the objective's constant."""

    def __init__(self, costs: _Costs, law: Floats, tolerance: Floats) -> None:
        self._costs, self._law, self._tolerance = costs, law, tolerance
        self.inner, self.closed = np.full((2, len(law)), np.inf)
        self.best = np.zeros((2, *costs.price.shape))

    def _offer(self, job: Ints, a: Floats, b: Floats, values: Floats) -> None:
        np.minimum.at(self.inner, job, values)
        won = values == self.inner[job]
        self.best[:, job[won]] = a[won], b[won]

    def _stay_open(self, job: Ints, bounds: Floats) -> Bools:
        is_open = bounds < (self.inner - self._tolerance)[job]
        np.minimum.at(self.closed, job, np.where(is_open, np.inf, bounds))
        return np.asarray(is_open)

    def roots(self, polytopes: Polytopes, cells: Ints) -> _Nodes:
        """Bound every pair of vertices of ``a``. ``cells`` (job, x, 2) has those of a and of b."""
        n_jobs, width, n_classes = len(cells), *polytopes.points.shape[1:]
        vertices = polytopes.points[cells] * self._law[..., None, None]
        bounds = np.empty((n_jobs, width, width))
        for rows in batches(n_jobs, width**4):
            job = np.arange(n_jobs)[rows]
            costs, shape = self._costs.only(job), (len(job), 2, width**2, n_classes)
            a, b = vertices[rows, :, 0, None], vertices[rows, :, 1, :, None]
            share = (a + b).reshape(shape)
            best, heights = _local_optimum(costs, _ratio(a, b).reshape(shape), share)
            of_b, of_a = np.divmod(best, width)
            found = _pick(a[:, :, 0], of_a), _pick(b[..., 0, :], of_b)
            self._offer(job, *found, costs.at(*found)[:, 0])
            # Each vertex of a has its tangent at the b that suits it best.
            suited = heights.reshape(len(job), 2, width, width).argmin(2)
            touching = np.take_along_axis(b[..., 0, :], suited[..., None], 2)
            values = costs.at_pairs(_tangent(a, b, touching[:, :, None]).reshape(shape), share)
            by_first = values.reshape(len(job), width, -1).min(1)
            bounds[rows] = by_first.reshape(len(job), width, width, width).min(2)
        in_use = polytopes.facets[cells[..., 0]] != 0
        job, *places = np.nonzero(in_use[:, 0, :, None] & in_use[:, 1, None])
        is_open = self._stay_open(job, bounds[job, *places])
        job, pairs = job[is_open], np.column_stack(places)[is_open]
        own = job[:, None], np.arange(2), pairs, None
        return _Nodes(
            job,
            vertices[:, :, 0][own],
            polytopes.only(cells[job, :, 1].ravel()),
            bounds[job, *pairs.T],
        )

    def refine(self, nodes: _Nodes) -> _Nodes:
        """Bound each node by tangents at its own best point, and halve those that stay open."""
        job, a, each = nodes.job, nodes.a, np.arange(len(nodes.job))
        costs, splits = self._costs.only(job), nodes.polytopes.points
        splits = splits.reshape(len(job), 2, *splits.shape[1:])
        b = splits * self._law[job, :, 1, None, None]
        share = a + b
        touching = _pick(b, _least_pair(costs.at_pairs(_ratio(a, b), share))[1])
        first, places = _least_pair(costs.at_pairs(_tangent(a, b, touching), share))
        # A step towards the bound's own optimum finds one that lies on an edge.
        line = touching + _STEPS * (_pick(b, places) - touching)
        values = costs.at(a, line)
        touching = line[each, :, values.argmin(1), None]
        self._offer(job, a, touching, values.min(1))
        tangent = _tangent(a, b, touching)
        second, places = _least_pair(costs.at_pairs(tangent, share))
        nodes = nodes._replace(bound=np.maximum(nodes.bound, np.maximum(first, second)))
        worst = _pick(b, places)
        errors = (_ratio(a, worst) - _pick(tangent, places)) * (costs.weight * (a + worst))[:, ::-1]
        arm, level = np.divmod(errors.reshape(len(job), -1).argmax(1), a.shape[-1])
        along = splits[each, arm, :, level]
        middle = (along.min(1) + along.max(1)) / 2
        left = np.flatnonzero(self._stay_open(job, nodes.bound))
        return nodes.only(left).halves(arm[left], level[left], middle[left])


def solve(
    tables: Floats,
    model: Model,
    objectives: Objective,
    tolerance: Floats,
    deadline: float,
    keep: bool,
) -> Ends:
    """Minimise objectives (n, objective, 2) on tables (n, 2, 2, w). The results are flat."""
    started, n_objectives = time.perf_counter(), objectives.weights.shape[1]
    table = np.arange(len(tables)).repeat(n_objectives)
    weights, values = (
        objectives.weights.reshape(-1, 2),
        np.tile(objectives.values, (len(tables), 1)),
    )
    polytopes, cell_mass = cell_polytopes(tables, model), total(tables, "xyw->xy")
    outcomes = values.argmax(1)[:, None, None] ^ (weights < 0)[..., None] ^ np.arange(2)
    cells = 4 * table[:, None, None] + 2 * np.arange(2)[:, None] + outcomes
    law, arm_mass = conditional(cell_mass, "xy->x").ravel()[cells], total(cell_mass, "xy->x")[table]
    sizes = arm_mass / (arm_mass @ objectives.population)[:, None]
    within = sizes * objectives.population
    constant = total(np.abs(weights) * within * law[..., 0] + np.minimum(weights, 0), "x->")
    price = np.zeros((len(table), 1, model.n_classes))
    if objectives.price is not None:
        price = objectives.price.reshape(price.shape)
    costs = _Costs(
        (np.abs(weights)[:, ::-1] * within)[..., None, None], (sizes[..., None] * price)[:, :, None]
    )
    search = _Search(costs, law, 0.9 * tolerance.ravel())
    nodes, rounds = search.roots(polytopes, cells), np.zeros(len(table), int)
    margin = 1e-12 * (1 + total(np.abs(weights), "x->"))
    records = []
    for number in range(_MAX_ROUNDS):
        outer = np.minimum(search.closed, search.inner)
        np.minimum.at(outer, nodes.job, nodes.bound)
        outer += constant - margin
        n_open = np.bincount(nodes.job, minlength=len(table))
        if keep:
            columns = {"iteration": rounds, "outer": outer, "inner": constant + search.inner}
            trace = trace_rows(
                n_objectives, columns | {"open_nodes": n_open}, time.perf_counter() - started
            )
            records.append(trace[rounds == number])
        if (crowded := n_open[nodes.job] > _MAX_NODES_EACH).any():  # left to the general route
            np.minimum.at(search.closed, nodes.job[crowded], nodes.bound[crowded])
            nodes = nodes.only(np.flatnonzero(~crowded))
        # Only a gap that will be reported may depend on the clock.
        has_gap = (constant + search.inner > outer + tolerance.ravel()).any()
        if not len(nodes.job) or (has_gap and time.perf_counter() > deadline):
            break
        rounds[nodes.job] += 1
        nodes = search.refine(nodes)
    # The easing can move a rare class's risk.
    share = search.best.sum(0)
    moved = np.where(
        share > ABSENT, divide(np.full_like(share, EASED / model.resolution), share), 0
    )
    doubt = total(costs.weight * share * np.minimum(moved, 1.0)[:, ::-1], "xpu->")
    is_empty = ~polytopes.exist[cells].all((1, 2))
    outer, inner = (
        np.where(is_empty, -np.inf, outer),
        np.where(is_empty, np.inf, constant + search.inner + doubt),
    )
    if not keep:
        return Ends(outer, inner, rounds)
    by_role = search.best[:, :, :, 0].transpose(1, 2, 0, 3)
    latent = np.take_along_axis(by_role, outcomes[..., None], 2) * arm_mass[..., None, None]
    return Ends(outer, inner, rounds, latent, np.concatenate(records))
