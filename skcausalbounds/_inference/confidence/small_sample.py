"""The allowances that a small sample needs: for few groups, and for an outcome that it lacks.

Neither resampling nor a variance can produce an event in an arm that has none. So each end may move
as far as Clopper and Pearson's limit for the outcome that is least favourable to it.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._arrays import conditional, divide, largest, some, total
from ..._bounds.problem import INWARDS, BoundsProblem
from ..._bounds.standardised import as_analysed, exactly_measured
from ..._data.sampling import Sampling
from ..._model.labels import known_part
from ..._model.model import Model
from ..._typing import Floats, Ints
from ..influence.cells import share_limits
from .clusters import Clusters
from .constants import FEW_EVENTS, LEAST_RECORDED
from .rule import Allowances, IntervalRule


def _usual_inverse_propensity(cells: Floats, problem: BoundsProblem) -> Floats:
    """One over each arm's size by Kish's formula, weighted to the population's strata and proxy."""
    wanted = conditional(total(cells[..., problem.population, :], "sxw->sw"), "sw->")
    wanted = conditional(np.where(cells > 0, wanted[..., None, :] + 1e-9, 0.0), "sxw->x")
    return total(divide(wanted**2, cells), "sxw->x")


def _worst_inverse_propensity(cells: Floats, problem: BoundsProblem) -> Floats:
    """The most of the population that a row of each arm stands for, in any stratum and class.

    ``cells`` (..., s, x, w) has observations. A class that can vanish from an arm is passed over,
    since the bounds already take its risk at the worst.
    """
    splits = conditional(cells + 1e-12, "sxw->sx").reshape(-1, cells.shape[-1])
    pooled = "zy" if cells.shape[-3] > 1 else "kzy"
    each = (
        problem.model.as_one_proxy()
        .envelope(pooled)
        .each_cell((*cells.shape[:-2], 1, cells.shape[-2], 1))
    )
    shares = share_limits(splits, each)[0].reshape(*cells.shape[:-1], -1)
    least = shares * total(cells, "sxw->sx", keepdims=True)
    whole = total(cells[..., problem.population, :], "sxw->", keepdims=True)
    classes = divide(total(least[..., problem.population, :], "sxu->su", keepdims=True), whole)
    stands_for = classes / (least + 1)
    return largest(np.where(least > 1e-6, stands_for, 0.0), "sxu->x")


def _least_recorded(model: Model) -> float:
    """The least share of a true cell that a misclassified treatment and outcome leave in it."""
    own = (each.attainable[0] for each in model.further if each.axis != "w")
    return max(math.prod(np.diagonal(lower, 0, -2, -1).min() for lower in own), LEAST_RECORDED)


@dataclass(frozen=True)
class SmallSample:
    """Rows weighted to the population, and their table ``counts`` under the problem's model.

    ``degrees`` is what a survey's design leaves its variance, and infinite without one.
    """

    rows: Sampling
    counts: Floats
    problem: BoundsProblem
    rule: IntervalRule
    degrees: float = math.inf

    @cached_property
    def _arm(self) -> Ints:
        return self.rows.entry // math.prod(self.rows.shape[3:]) % self.rows.shape[2]

    @cached_property
    def _weight(self) -> Floats:
        return np.ones(len(self._arm)) if self.rows.weight is None else self.rows.weight

    def _by_arm(self, values: Floats) -> Floats:
        return np.bincount(self._arm, values, self.rows.shape[2])

    @cached_property
    def _dependence(self) -> tuple[Floats, float]:
        """The observations that a unit of each arm's mass is worth, and the correlation in groups.

        An outcome may come in whole groups, as far as the groups that were seen have only one. An
        arm with one outcome cannot show how alike a group's rows are, so they then count as one.
        """
        rows, amount, arm, n_arms = self.rows, self.rows.amount, self._arm, self.rows.shape[2]
        mass, squares = self._by_arm(amount), self._by_arm(amount * self._weight)
        if (group := rows.group) is None:
            return divide(mass, squares), 0.0

        def sums(values: Floats) -> Floats:
            return np.bincount(group * n_arms + arm, values, (group.max() + 1) * n_arms).reshape(
                -1, n_arms
            )

        place = rows.outcome if rows.spill is None else rows.outcome + rows.spill
        value = np.interp(place, np.arange(rows.shape[3]), self.problem.scaling.values)
        residual = value - divide(self._by_arm(amount * value), mass)[arm]
        masses, firsts, seconds = (sums(amount * residual**power) for power in range(3))
        variance, is_uniform = (
            divide(seconds.sum(0), mass),
            masses * seconds <= (1 + 1e-9) * firsts**2,
        )
        between, sizes = (total(part**2, "gx->x") for part in (firsts, masses))
        grouped = np.where(variance > 1e-12, np.maximum(divide(between, variance), squares), sizes)
        uniform = np.where(variance > 1e-12, divide(total(masses * is_uniform, "gx->x"), mass), 1.0)
        worth = divide(mass, squares + uniform * (grouped - squares))
        correlation = divide(between.sum() - variance @ squares, variance @ (sizes - squares))
        return worth, float(np.clip(correlation, 0, 1))

    @cached_property
    def _heaviest(self) -> tuple[Floats, Floats]:
        """Each arm's greatest weight, and the part (x, y) of it that each outcome's rows may have.

        That part is below one only where the outcome decided the weights, as it does for cases and
        controls: then few other rows are as light as the heaviest that has the outcome.
        """
        rows, (n_arms, n_outcomes) = self.rows, self.rows.shape[2:4]
        if rows.weight is None:
            return np.ones(n_arms), np.ones((n_arms, n_outcomes))
        most, count = np.zeros((n_arms, n_outcomes)), rows.frequency * (rows.amount > 0)
        np.maximum.at(most, (self._arm, rows.outcome), rows.weight * (count > 0))
        is_mixed = np.count_nonzero(most, axis=1) > 1
        of_arm, of_outcome = most.max(1), most.max(0)
        count, order = count * is_mixed[self._arm], np.argsort(rows.weight)
        own = np.bincount(rows.outcome, count, n_outcomes)
        as_light = np.append(0, count[order].cumsum())[
            rows.weight[order].searchsorted(of_outcome, "right")
        ]
        doubt = np.minimum((as_light - own + FEW_EVENTS) / np.maximum(own, 1), 1.0) ** 2
        seen = np.minimum(divide(of_outcome, of_arm[:, None]), 1.0)
        return of_arm, seen + (1 - seen) * (doubt if rows.spill is None else 1.0)

    def _sizes(self, counts: Floats) -> Floats:
        """Each arm's effective size (..., x) for an outcome that it did not show.

        That outcome may lie among the rows that stand for the most, as in Fay and Feuer's (1997)
        interval. This counts while one such row outweighs the arm's standard error.
        """
        problem, (worth, _), (heaviest, part) = self.problem, self._dependence, self._heaviest
        cells = total(counts, "szxyw->sxw")
        usual = divide(_usual_inverse_propensity(cells, problem), worth)
        worst = np.maximum(
            _worst_inverse_propensity(cells * worth[:, None], problem),
            usual * np.maximum(heaviest * worth, 1.0),
        )
        law, values = conditional(total(counts, "szxyw->xy"), "xy->x"), problem.scaling.values
        variance = usual * np.maximum(law @ values**2 - (law @ values) ** 2, 0.0)
        counted = divide(worst**2, worst**2 + divide(variance / 4, part.min(1)))
        return divide(np.ones_like(usual), usual + (worst - usual) * counted)

    def allowances(self, weights: Floats, values: Floats, by_stratum: bool = False) -> Allowances:
        """For the ends (..., k, side) of estimands with weights (k, x) and values (k, y)."""
        counts = known_part(self.problem.resolved(self.counts), self.problem.model)
        counts = counts[:, None] if by_stratum else counts
        law, part = conditional(total(counts, "szxyw->xy"), "xy->x"), self._heaviest[1]
        means = np.einsum("...xy,ky->...kx", law, values)[..., None, :]
        least, most = (largest(part * (values == end)[:, None], "y->")[:, None] for end in (0, 1))
        room = np.where(INWARDS[:, None] * weights[:, None] > 0, least * means, most * (1 - means))
        shares = self.rule.unseen(self._sizes(counts)) * some(law, "y->")
        unseen = np.linalg.norm(weights[:, None] * room * shares[..., None, None, :], axis=-1)
        unseen /= _least_recorded(self.problem.model)
        degrees, inflation = np.full(unseen.shape[:-1], self.degrees), np.ones(unseen.shape[:-1])
        if self.rows.group is not None:
            clusters = Clusters.of(self.rows, self._dependence[1], by_stratum)
            degrees = np.minimum(degrees, clusters.degrees(weights))
            inflation = clusters.inflation(weights, self.degrees < math.inf)
        return Allowances(degrees[..., None], inflation[..., None], unseen)

    def of_targets(self) -> Allowances:
        """For every target's ends, in its own units."""
        plan = self.problem.plan
        degrees, inflation, unseen, _ = self.allowances(plan.weights, plan.values)
        unseen = np.abs(plan.scale)[:, None] * unseen.ravel()[plan.objective]
        return Allowances(degrees[plan.estimand], inflation[plan.estimand], unseen)

    def as_analysed(self, by_proxy: Floats, analysis: str) -> "SmallSample":
        """For one of the `ANALYSES` of the same rows. What is known of them alone is kept."""
        counts = as_analysed(by_proxy, analysis)
        model = exactly_measured(self.problem, counts.shape[-1])
        problem = replace(self.problem, model=model, ace_only=True)
        other = replace(self, counts=counts, problem=problem)
        vars(other).update({name: own for name, own in vars(self).items() if name[0] == "_"})
        return other

    def of_risks(self) -> Floats:
        """How far unseen outcomes may move the ends (x, side) of each arm's scaled mean."""
        arms = np.eye(len(self.problem.contrast))
        values = np.tile(self.problem.scaling.values, (len(arms), 1))
        return np.asarray(self.allowances(arms, values).unseen)
