"""The gradient of the bounds from the programme's multipliers, for any model and any constraints.

At an optimum, the Lagrangian's derivative in the table is the bound's (the envelope theorem). By
weak duality, any other multipliers give a function that errs outwards. That leaves room to choose
small ones, which give the estimate less variance.
"""

import math
import time
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..._arrays import conditional, divide, largest, total
from ..._bounds.overall import separate
from ..._bounds.problem import BoundsProblem
from ..._model.assemble import movable_programme
from ..._model.assumption import in_force
from ..._model.objective import Objective
from ..._solver.stack import PENALTY, Shared, Stack, Step, parameters_of
from ..._typing import Floats, Ints
from .coupling import DEAREST, Coupling
from .gradient import gradient
from .representatives import INSIDE, UNMOVED, move_into_model
from .route import Points, Route
from .tabulated import TabulatedInfluence, assumption_free

# Below this share of its arm, a cell's multipliers would be lost in the solver's tolerance.
_LEAST_CELL = 1e-5
_STEP = 1e-7
# Among equally good multipliers, letting the splits move this far picks the smallest.
_PLAY = 1e-4
_N_TRIMMINGS = 2
# A step that changes the tables' mean distance from the model by less has found that distance.
_SETTLED = 1e-7


def _cell_masses(tables: Floats, least_arm: float) -> Floats:
    """The tables' own, but with none empty, and with room in each arm for any floor."""
    cells = total(tables, "xyw->xy") + 1e-300
    arms, even = np.maximum(total(cells, "xy->x", keepdims=True), 1e-6), 1 / cells.shape[1]
    short = np.minimum(divide(least_arm - arms, even - arms).max(1, keepdims=True).clip(0), 1.0)
    short = np.where(least_arm < even, short, 1.0)
    arms = arms + short * (even - arms)
    return conditional(arms * np.maximum(conditional(cells, "xy->x"), _LEAST_CELL), "xy->")


def _direction(objective: Objective) -> Floats:
    """A unit vector that is alike for objectives with like optima."""
    loading = np.outer(objective.weights, objective.values - objective.values.mean()).ravel()
    return divide(loading, np.sqrt(np.square(loading).sum(keepdims=True)))


class ByMultipliers(Route):
    """Tables with these ``weights`` in the mean. The restrictions move only their splits."""

    def __init__(self, tables: Floats, weights: Floats, problem: BoundsProblem) -> None:
        # The proofs leave some of the time for the multipliers.
        self.deadline, last = time.perf_counter() + problem.settings.time_limit * np.array([0.6, 1])
        self.problem, self._shared = separate(problem, 2)
        model = in_force(self.problem.model)
        least_arm, self._model = 1.1 * model.n_classes * model.min_mass, model
        self._mass, splits = (
            _cell_masses(tables, least_arm),
            conditional(tables + 1e-300, "xyw->xy"),
        )
        self._unmoved, excess = self._mass[..., None] * splits, np.zeros_like(tables)
        if not model.has_one_measurement:  # the cells' own masses may have to move too
            tables, excess = move_into_model(self._unmoved, model)
            self._mass, splits = _cell_masses(tables, 0.0), conditional(tables + 1e-300, "xyw->xy")
        build = [
            partial(movable_programme, splits[t, None], problem.population, model.of(t))
            for t in range(len(tables))
        ]
        programmes = [each(mass[None]) for each, mass in zip(build, self._mass, strict=True)]
        self._stack = stack = Stack(programmes, last)
        self._unit = np.array([each.cell_mass[0, ..., None] for each in programmes])
        towards = np.eye(self._mass[0].size).reshape(-1, 1, *self._mass.shape[1:])
        stepped = [
            [parameters_of(each(mass + _STEP * (cell - mass))) for cell in towards]
            for each, mass in zip(build, self._mass, strict=True)
        ]
        self._slopes = (np.array(stepped) - stack.parameters[:, None]) / _STEP
        self._share, self._target = stack.columns("share")[0], stack.template.knowns["target"].span
        self._moves = np.array([stack.columns(name)[0] for name in ("excess", "deficit")])
        self._found: list[tuple[Floats, Floats, Any]] = []
        if self._shared:
            levels, low, high = np.array([(r.level, r.low, r.high) for r in self._shared]).T
            weights = conditional(np.maximum(weights, 1e-3 * weights.mean()), "t->")
            columns = stack.columns("class_mass")[1, levels.astype(int)]
            stack.shared = Shared(weights, columns, low, high, DEAREST)
            self.coupling = Coupling.of(weights, self._shared, model.n_classes)
        self._move_into_model(splits)
        self.shift = np.maximum(self.shift, largest(np.abs(excess), "xyw->"))

    def _box(self, play: float) -> tuple[Floats, Floats]:
        """The variables' limits, where the splits may move by ``play``."""
        lower, upper = self._stack.lower.copy(), self._stack.upper.copy()
        upper[:, self._moves] = play
        return lower, upper

    def _gradient(
        self, point: Floats, cost: Floats, box: tuple[Floats, Floats], step: Step
    ) -> Floats:
        """The Lagrangian at each table, plus its derivative towards each entry (table, x, y, w)."""
        value, slopes = self._stack.lagrangian(point, cost, box, step)
        splits = self._stack.parameters[:, self._target].reshape(self._unmoved.shape)
        by_cell = np.einsum("tcp,tp->tc", self._slopes, slopes).reshape(self._mass.shape)
        by_level = slopes[:, self._target].reshape(splits.shape)
        by_level = by_level - total(splits * by_level, "w->", keepdims=True)
        return (value[:, None, None] + by_cell)[..., None] + by_level / self._mass[..., None]

    def _move_into_model(self, splits: Floats) -> None:
        """To the nearest splits that fit, and a little further: the edge has no gradient."""
        stack, box, observed = self._stack, self._box(1.0), self._stack.columns("observed")[0]
        cost = np.zeros_like(stack.lower)
        cost[:, self._moves] = np.sqrt(self._mass)[:, None, ..., None] / 2

        def nearest(point: Floats, error: float) -> Step:
            for start, _, step in stack.steps(point, lambda _: cost, box):
                gains = np.abs(total(cost * (step.point - start), "c->"))
                if gains.mean() < _SETTLED and stack.product_errors(step.point).max() < error:
                    break
            return step

        step = nearest(stack.solve((box[0] + box[1]) / 2, cost, box, 0.0).point, 5 * UNMOVED)
        self.distance = self._gradient(step.point, cost, box, step)
        way = step.point[:, observed] - splits
        self.shift = largest(np.abs(way), "xyw->")
        if (self.shift > UNMOVED).any():
            way *= divide(INSIDE * (self.shift > UNMOVED), self.shift)[:, None, None, None]
            further = conditional(np.maximum(step.point[:, observed] + way, 0.0), "xyw->xy")
            stack.parameters[:, self._target] = further.reshape(len(way), -1)
        step = nearest(step.point, 1e-10)
        splits = conditional(step.point[:, observed], "xyw->xy")
        stack.parameters[:, self._target] = splits.reshape(len(way), -1)
        self.fits = np.maximum(step.breach, stack.product_errors(step.point)) < 1e-4
        self.distance[~self.fits] = 0.0
        self.tables, self._point = self._mass[..., None] * splits, step.point
        self.start = self._unit * step.point[:, self._share]

    def _cost(self, objective: Objective, point: Floats) -> Floats:
        """The objective's gradient, times the population's mass. It is bilinear but for a price."""
        response, (own, everyone) = map(self._stack.columns, ("response", "class_mass"))
        cost, loading = np.zeros_like(point), np.outer(objective.weights, objective.values)
        cost[:, response] = loading[..., None] * point[:, None, None, own]
        cost[:, own] = np.einsum("xy,txyu->tu", loading, point[:, response])
        cost[:, everyone] = 0.0 if objective.price is None else objective.price
        return cost

    def _means(self, objective: Objective, point: Floats) -> Floats:
        """Each arm's mean outcome (table, x) in the population."""
        response, (own, _) = map(self._stack.columns, ("response", "class_mass"))
        classes = conditional(point[:, own], "u->")
        return np.einsum("y,txyu,tu->tx", objective.values, point[:, response], classes)

    def _recall(self, objective: Objective) -> Floats:
        """The point found for the most similar objective so far. Its basis is restored too."""
        point, own = self._point, _direction(objective)
        if self._found:
            _, point, self._stack.basis = max(self._found[::-1], key=lambda each: each[0] @ own)
        return point

    def _point_at(self, objective: Objective, latent: Floats) -> Floats:
        """All the variables, given the shares. One LP gives the linear ones, and one the rest."""
        (lower, upper), point = self._box(0.0), self._recall(objective)
        fixed = "".join(axis for axis in "xy" if axis not in self._model.misclassified)
        shares = conditional(latent.clip(0) + 1e-300, f"xyu->{fixed}")
        is_known = any(_direction(objective) @ each[0] > 1 - 1e-12 for each in self._found)
        moved = ~(is_known & (largest(np.abs(point[:, self._share] - shares), "xyu->") < 1e-8))
        places = np.ix_(moved, self._share.ravel())
        lower[places], upper[places] = (
            shares[moved].reshape(places[0].size, self._share.size) + end for end in (-1e-12, 1e-12)
        )
        for penalty in (0.0, PENALTY) if moved.any() else ():
            cost, penalties = self._cost(objective, point), np.where(moved, penalty, PENALTY)
            found = self._stack.solve(point, cost, (lower, upper), penalties[:, None]).point
            point = np.where(moved[:, None], found, point)
        return point

    def _settle(self, objective: Objective, point: Floats, coupled: bool) -> Step:
        """Successive LPs, until the shares' mean squared step is well within ``delta``."""
        cost, share = partial(self._cost, objective), self._share.ravel()
        for start, _, step in self._stack.steps(point, cost, self._box(0.0), coupled):
            if np.square(step.point - start)[:, share].max(1).mean() < self.problem.delta / 10:
                break
        return step

    def _descend(self, objective: Objective, start: Floats) -> tuple[Step, Floats]:
        """With any shared restriction's price. The first step follows the gradient at ``start``."""
        stack, point = self._stack, self._recall(objective)
        first, price = np.zeros_like(point), np.zeros(self._share.shape[-1])
        first[:, self._share] = self._unit * gradient(objective, start).clip(-1e2, 1e2)
        step = self._settle(objective, stack.solve(point, first, self._box(0.0)).point, True)
        if self._shared:  # a trust region would add a price of its own
            cost = self._cost(objective, step.point)
            prices = stack.solve(step.point, cost, self._box(_PLAY), coupled=True).prices
            step = step._replace(prices=prices)
        if np.abs(step.prices).max(initial=0.0) < 0.999 * DEAREST:
            np.add.at(price, np.array([each.level for each in self._shared], int), step.prices)
        else:
            step, self.dropped_shared = self._settle(objective, step.point, False), True
        self._found.append((_direction(objective), step.point, stack.basis))
        return step, price

    def descend(self, objectives: Objective, optima: Floats, sources: Ints) -> Points:
        found, in_population = [], total(self._mass[:, objectives.population], "xy->")
        for number, objective in enumerate(replace(objectives, price=None).each()):
            step, price = self._descend(objective, optima[sources[:, 0], number])
            latent = self._unit * step.point[:, self._share]
            value = self._means(objective, step.point) @ objective.weights
            value += total(latent, "xyu->u") @ price / in_population
            is_feasible = np.maximum(step.breach, self._stack.product_errors(step.point)) < 1e-2
            found.append((latent, np.where(is_feasible, value, np.inf), price))
        latent, values, prices = zip(*found, strict=True)
        return Points(np.stack(latent, 1), np.stack(values, 1), np.array(prices))

    def _tabulate(
        self, objective: Objective, latent: Floats, worth: float
    ) -> tuple[Floats, Floats, Floats, float]:
        """One objective's gradient, trimming weight and arms' means, and its assumption-free price.

        A gradient is too steep if its variance exceeds ``worth`` times what it adds to the
        assumption-free bound. The risks' multipliers, which are inverse propensities, are then
        capped, so that a rare class's risk goes as far outwards as the assumptions let it.
        """
        point = self._point_at(objective, latent)
        cost, price = self._cost(objective, point), objective.price
        price = np.zeros(self._share.shape[-1]) if price is None else price
        means, penalty = (
            self._means(objective, point),
            np.full((len(point), self._stack.n_products), PENALTY),
        )
        twice = (means @ objective.weights) * total(self._mass[:, objective.population], "xy->")
        paid = self.coupling.paid(price) if self.coupling else 0.0
        offset = price.min() - paid
        free = (
            np.einsum("x,xay->ay", objective.weights, assumption_free(objective, self._model))
            + offset
        )
        risks = np.s_[:, : self._share[:, 1:].size]
        for _ in range(1 + _N_TRIMMINGS):
            step = self._stack.solve(point, cost, self._box(_PLAY), penalty)
            found = self._gradient(point, cost, self._box(0.0), step)
            found -= (twice + paid)[:, None, None, None]
            added = found - free[..., None]
            gain, square = (total(self.tables * added**power, "xyw->") for power in (1, 2))
            kept = np.clip((worth * gain + 1e-9) / (square - gain**2 + 1e-9), 0, 1)
            if not (is_steep := kept < 0.9).any():
                break
            steepest = np.abs(step.of_products[risks]).max(1, initial=0.0)
            penalty[risks][is_steep] = (kept * steepest)[is_steep, None]
        return found, kept * self.fits, means, offset

    def influence(
        self, objectives: Objective, optima: Floats, most: Floats, n_observations: float
    ) -> TabulatedInfluence:
        found = []
        for number, objective in enumerate(objectives.each()):
            worth = max(most[objective.weights != 0].max(), math.sqrt(n_observations) / 2)
            found.append(self._tabulate(objective, optima[:, number], worth))
        *by_table, offsets = zip(*found, strict=True)
        parts = (np.stack(part, 1) for part in by_table)
        return TabulatedInfluence(
            objectives, self._model, self._unmoved, most, np.array(offsets), *parts
        )
