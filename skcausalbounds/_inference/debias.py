"""Turn cross-fitted tables into the ends of each target, with confidence limits."""

import math
import time
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._arrays import total
from .._bounds.question import INWARDS, Question
from .._learning.sample import Sample
from .._programmes.goal import Goal
from .._tangents.optima import Effort, Optima, find_optima
from .._tangents.representatives import Representatives
from .._tangents.scores import Scorer, most_leverage
from .._tangents.tangents import Tangents, find_tangents
from .._typing import Floats, Ints
from .estimate import Comparison
from .one_step import Averager, Means, Widening
from .unseen import Precision, arm_sizes, hefts, room_by_goal


@dataclass(frozen=True)
class Debiaser:
    """One question, put to a sample whose rows have ``tables`` (row, x, y, w).

    The representatives must lie in the model. ``observations`` is the rows' own table,
    and ``tilt`` any factor that it has for each outcome.
    """

    question: Question
    sample: Sample
    tables: Floats
    representatives: Representatives
    observations: Floats
    widening: Widening
    deadline: float
    tilt: Floats | None = None

    @cached_property
    def cells(self) -> Floats:
        return total(self.observations, "szxyw->xy")

    def _means(self, goals: Goal, tangents: Tangents, near: Ints, combine: Floats) -> Means:
        sample, population = self.sample, self.question.population
        most = most_leverage(total(self.cells, "xy->x"), population)
        scorer = Scorer(goals, tangents, most, self.cells.sum())
        averager = Averager(sample, population[sample.seen.arm])
        scores = scorer.scores(self.tables, near, sample.seen, combine)
        if sample.doubts is None:
            return averager.means(scores)
        # Were the validated rows of a cell to have missed a class, each mean could fall so far.
        change = scorer.scores(self.tables, near, sample.doubts.seen, combine) - scores
        change *= averager.share[:, None]
        by_cell = np.column_stack([np.bincount(sample.doubts.cell, part) for part in change.T])
        means = averager.means(scores)
        return means._replace(covariance=means.covariance + by_cell.T @ by_cell)

    @cached_property
    def _goals(self) -> Goal:
        goals = self.question.goals(1)
        return replace(goals, weights=goals.weights[0])

    def _optimise(self, goals: Goal, unit: float = 1.0) -> Optima:
        """A shortfall well below the standard error is not worth more searching."""
        question = replace(self.question, delta=max(self.question.delta * unit, 1e-9))
        question = question.with_time(self.deadline - time.perf_counter())
        tolerance = max(question.delta, 0.05 * math.sqrt(unit / self.cells.sum()))
        return find_optima(self.representatives.tables, question, goals, tolerance)

    def _means_at(self, optima: Optima, goals: Goal, combine: Floats) -> Means:
        tables, near = self.representatives
        tangents = find_tangents(tables, optima.latent, self.question.model, goals)
        return self._means(goals, tangents, near, combine)

    @cached_property
    def optima(self) -> Optima:
        return self._optimise(self._goals)

    @cached_property
    def _minima(self) -> Means:
        """Every goal's minimum, and then each arm's mean at the ACE's two optima."""
        whole = _whole(self._goals)
        combine = np.dstack([whole, _by_arm(len(whole), whole.shape[1])])
        return self._means_at(self.optima, self._goals, combine)

    @cached_property
    def _unseen(self) -> Floats:
        worth = np.ones(len(self.cells))
        return self.widening.unseen(
            arm_sizes(self.observations, self.question, Precision(worth, np.inf))
        )

    @property
    def degrees(self) -> float:
        return float(self._minima.degrees[self.question.plan.goal[0]].min())

    def targets(self) -> tuple[Floats, Floats]:
        """The ends (target, 2), in order, and their confidence intervals."""
        question, minima, plan = self.question, self._minima, self.question.plan
        shortfall = self.optima.shortfall
        ends = np.sort(question.report(minima.value[: len(shortfall)] - shortfall))
        unseen = self._unseen @ room_by_goal(question, self.cells, self.tilt)
        size = np.abs(plan.scale)[:, None]
        intervals = self.widening.intervals(
            ends,
            size * minima.error[plan.goal],
            minima.degrees[plan.goal],
            size * unseen[plan.goal],
        )
        # The search's gap tells only in a vast sample.
        intervals -= (
            INWARDS * size * np.clip(self.optima.effort.gap, question.delta / 100, question.delta)
        )
        return question.clip(ends), question.clip(intervals)

    def proxy_adjusted(self) -> Floats:
        """The usual doubly robust estimate, with the proxy taken for the confounder."""
        question, (_, *cells, n_proxy) = replace(self.question, ace_only=True), self.tables.shape
        goals = question.ace_goals
        same = Tangents(np.tile(np.eye(n_proxy), (1, 2, *cells, 1, 1)))
        minima = self._means(goals, same, np.zeros(len(self.tables), int), _whole(goals))
        return question.clip(np.sort(question.report(minima.value)))[0]

    def ratio(self, comparison: Comparison) -> tuple[Floats, Floats, Effort]:
        """The ratio's ends and their interval, by one of Dinkelbach's steps from the ACE's optima.

        Each side minimises one arm's risk, or odds, over the other's; the upper end is the inverse.
        """
        question, (least, span, values) = self.question, self.question.scaling
        n_arms, shift = len(question.contrast), least / (span or 1.0)
        sides, own = np.array([comparison.arms, comparison.arms[::-1]]), np.eye(n_arms)
        places = n_arms * np.arange(2)[:, None] + sides
        top, bottom = np.maximum(shift + self._minima.value[-2 * n_arms :][places], 1e-9).T
        if comparison.odds:  # the level curve's slope
            top, bottom = (np.maximum(risk * (1 - risk), 1e-9) for risk in (top, bottom))
        weights = own[sides[:, 0]] * bottom[:, None] - own[sides[:, 1]] * top[:, None]
        weights /= np.abs(weights).max(1, keepdims=True)
        goals = Goal(weights, np.tile(values, (2, 1)), question.population)
        optima = self._optimise(goals, unit=min(1.0, 20 * top.min()))  # finer for a rare outcome
        means = self._means_at(optima, goals, _by_arm(2, n_arms))

        risks = means.value[places]
        risks[:, 0] -= optima.shortfall / weights.max(1)
        # In an arm with no events, so small a risk is only what the learner smoothed in.
        lowest, highest = hefts(question, self.tilt)
        events, reach = (self.cells @ values)[sides], self._unseen[sides]
        risks = np.where((events == 0) & (risks < highest * reach), 0.0, np.clip(risks, 0, 1))
        unseen = reach * np.column_stack([lowest * risks[:, 0], highest * (1 - risks[:, 1])])
        covariances = means.covariance[places[:, :, None], places[:, None]]
        if comparison.odds:
            all_events = (self.cells @ (1 - values))[sides] == 0
            risks = np.where(all_events & (1 - risks < lowest * reach), 1.0, risks)
            risks, covariances, unseen = _cross_products(risks, covariances, unseen)
        ends, interval = self.widening.ratio(
            risks + shift, covariances, means.degrees[places], unseen
        )
        return ends, interval, optima.effort


def _cross_products(
    risks: Floats, covariances: Floats, unseen: Floats
) -> tuple[Floats, Floats, Floats]:
    """From each side's risks A and B to ``A (1 - B)`` and ``B (1 - A)``, with their errors."""
    a, b = risks.T
    slopes = np.array([[1 - b, -a], [-b, 1 - a]]).transpose(2, 0, 1)
    return (
        risks * (1 - risks[:, ::-1]),
        slopes @ covariances @ slopes.swapaxes(1, 2),
        np.sqrt(np.einsum("sij,sj->si", slopes**2, unseen**2)),
    )


def _whole(goals: Goal) -> Floats:
    """The combination (goal, x, goal) that gives each goal's own score."""
    return np.asarray(goals.weights[:, :, None] * np.eye(len(goals.weights))[:, None])


def _by_arm(n_goals: int, n_arms: int) -> Floats:
    """The combination (goal, x, 2 x) that gives each arm's score under the first two goals."""
    return np.eye(n_goals * n_arms, 2 * n_arms).reshape(n_goals, n_arms, -1)
