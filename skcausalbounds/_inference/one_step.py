"""The one-step estimator of each end of the identified set, with its confidence limit.

With a perfect proxy it is the augmented inverse-probability-weighted (AIPW) estimator.
"""

import math
import time
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._arrays import total
from .._bounds.estimands import DIFFERENCE
from .._bounds.estimands.base import Ratio
from .._bounds.problem import INWARDS, BoundsProblem
from .._model.objective import Objective
from .._typing import Floats, Ints
from .confidence.unseen import Precision, arm_sizes, extreme_weights
from .confidence.wald import Averager, Means, WaldRule
from .influence.function import InfluenceFunction, largest_weight
from .influence.linearisation import Linearisation, linearise
from .influence.optima import Effort, Optima, find_optima
from .influence.representatives import Representatives
from .nuisance.sample import Sample


@dataclass(frozen=True)
class OneStepEstimator:
    """One problem, put to a sample whose rows have ``tables`` (row, x, y, w).

    The representatives must lie in the model. ``observations`` is the rows' own table,
    and ``case_control_weights`` any factor that it has for each outcome.
    """

    problem: BoundsProblem
    sample: Sample
    tables: Floats
    representatives: Representatives
    observations: Floats
    rule: WaldRule
    deadline: float
    case_control_weights: Floats | None = None

    @cached_property
    def cells(self) -> Floats:
        return total(self.observations, "szxyw->xy")

    def _means(
        self, objectives: Objective, linearisation: Linearisation, near: Ints, combine: Floats
    ) -> Means:
        sample, population = self.sample, self.problem.population
        most = largest_weight(total(self.cells, "xy->x"), population)
        influence = InfluenceFunction(objectives, linearisation, most, self.cells.sum())
        averager = Averager(sample, population[sample.seen.arm])
        influence_values = influence.values(self.tables, near, sample.seen, combine)
        if sample.doubts is None:
            return averager.means(influence_values)
        # Were the validated rows of a cell to have missed a class, each mean could fall so far.
        change = influence.values(self.tables, near, sample.doubts.seen, combine) - influence_values
        change *= averager.share[:, None]
        by_cell = np.column_stack([np.bincount(sample.doubts.cell, part) for part in change.T])
        means = averager.means(influence_values)
        return means._replace(covariance=means.covariance + by_cell.T @ by_cell)

    @cached_property
    def _objectives(self) -> Objective:
        objectives = self.problem.objectives(1)
        return replace(objectives, weights=objectives.weights[0])

    def _optimise(self, objectives: Objective, unit: float = 1.0) -> Optima:
        """A shortfall well below the standard error is not worth more searching."""
        problem = replace(self.problem, delta=max(self.problem.delta * unit, 1e-9))
        problem = problem.with_time(self.deadline - time.perf_counter())
        tolerance = max(problem.delta, 0.05 * math.sqrt(unit / self.cells.sum()))
        return find_optima(self.representatives.tables, problem, objectives, tolerance)

    def _means_at(self, optima: Optima, objectives: Objective, combine: Floats) -> Means:
        tables, near = self.representatives
        linearisation = linearise(tables, optima.latent, self.problem.model, objectives)
        return self._means(objectives, linearisation, near, combine)

    @cached_property
    def optima(self) -> Optima:
        return self._optimise(self._objectives)

    @cached_property
    def _minima(self) -> Means:
        """Every objective's minimum, and then each arm's mean at the ACE's two optima."""
        whole = _whole(self._objectives)
        combine = np.dstack([whole, _by_arm(len(whole), whole.shape[1])])
        return self._means_at(self.optima, self._objectives, combine)

    @cached_property
    def _unseen(self) -> Floats:
        worth = np.ones(len(self.cells))
        return self.rule.unseen(
            arm_sizes(self.observations, self.problem, Precision(worth, np.inf))
        )

    @property
    def degrees(self) -> float:
        return float(self._minima.degrees[self.problem.plan.objective[0]].min())

    def targets(self) -> tuple[Floats, Floats]:
        """The ends (target, 2), in order, and their confidence intervals."""
        problem, minima, plan = self.problem, self._minima, self.problem.plan
        shortfall = self.optima.shortfall
        ends = np.sort(problem.report(minima.value[: len(shortfall)] - shortfall))
        unseen = self._unseen @ DIFFERENCE.room(problem, self.cells, self.case_control_weights)
        size = np.abs(plan.scale)[:, None]
        intervals = self.rule.intervals(
            ends,
            size * minima.error[plan.objective],
            minima.degrees[plan.objective],
            size * unseen[plan.objective],
        )
        # The search's gap tells only in a vast sample.
        intervals -= (
            INWARDS * size * np.clip(self.optima.effort.gap, problem.delta / 100, problem.delta)
        )
        return problem.clip(ends), problem.clip(intervals)

    def proxy_adjusted(self) -> Floats:
        """The usual doubly robust estimate, with the proxy taken for the confounder."""
        problem, (_, *cells, n_proxy) = replace(self.problem, ace_only=True), self.tables.shape
        objectives = problem.ace_objectives
        same = Linearisation(np.tile(np.eye(n_proxy), (1, 2, *cells, 1, 1)))
        minima = self._means(objectives, same, np.zeros(len(self.tables), int), _whole(objectives))
        return problem.clip(np.sort(problem.report(minima.value)))[0]

    def ratio(self, ratio: Ratio) -> tuple[Floats, Floats, Effort]:
        """The ratio's ends and their interval, by one of Dinkelbach's steps from the ACE's optima.

        Each side minimises one arm's risk, or odds, over the other's; the upper end is the inverse.
        """
        problem, (least, span, values) = self.problem, self.problem.scaling
        n_arms, shift = len(problem.contrast), least / (span or 1.0)
        sides, own = np.array([problem.ratio_arms, problem.ratio_arms[::-1]]), np.eye(n_arms)
        places = n_arms * np.arange(2)[:, None] + sides
        top, bottom = ratio.scale(
            np.maximum(shift + self._minima.value[-2 * n_arms :][places], 1e-9)
        ).T
        weights = own[sides[:, 0]] * bottom[:, None] - own[sides[:, 1]] * top[:, None]
        weights /= np.abs(weights).max(1, keepdims=True)
        objectives = Objective(weights, np.tile(values, (2, 1)), problem.population)
        unit = min(1.0, 20 * top.min())  # finer for a rare outcome
        optima = self._optimise(objectives, unit)
        means = self._means_at(optima, objectives, _by_arm(2, n_arms))

        risks = means.value[places]
        risks[:, 0] -= optima.shortfall / weights.max(1)
        # In an arm with no events, so small a risk is only what the learner smoothed in.
        lowest, highest = extreme_weights(problem, self.case_control_weights)
        events, reach = (self.cells @ values)[sides], self._unseen[sides]
        risks = np.where((events == 0) & (risks < highest * reach), 0.0, np.clip(risks, 0, 1))
        unseen = reach * np.column_stack([lowest * risks[:, 0], highest * (1 - risks[:, 1])])
        covariances = means.covariance[places[:, :, None], places[:, None]]
        are_one = ((self.cells @ (1 - values))[sides] == 0) & (1 - risks < lowest * reach)
        risks, covariances, unseen = ratio.as_quotient(risks, covariances, unseen, are_one)
        ends, interval = self.rule.ratio(risks + shift, covariances, means.degrees[places], unseen)
        return ends, interval, optima.effort


def _whole(objectives: Objective) -> Floats:
    """The combination (objective, x, objective) that gives each objective's own influence value."""
    return np.asarray(objectives.weights[:, :, None] * np.eye(len(objectives.weights))[:, None])


def _by_arm(n_objectives: int, n_arms: int) -> Floats:
    """The combination (objective, x, 2 x) that gives each arm's part of the first two."""
    return np.eye(n_objectives * n_arms, 2 * n_arms).reshape(n_objectives, n_arms, -1)
