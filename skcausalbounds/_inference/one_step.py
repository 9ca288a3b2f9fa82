"""The one-step estimator of each end of the identified set, with its confidence limit.

With a perfect proxy it is the augmented inverse-probability-weighted (AIPW) estimator.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._arrays import conditional, divide, total
from .._bounds.estimands.base import Ratio
from .._bounds.problem import INWARDS, BoundsProblem
from .._bounds.standardised import ANALYSES
from .._model.objective import Objective
from .._typing import Floats, Ints
from .confidence.means import Averager, Means
from .confidence.resampled import by_side
from .confidence.rule import Allowances, Spread
from .confidence.small_sample import SmallSample
from .influence.function import InfluenceFunction, largest_weight
from .influence.optima import Effort, Optima, find_optima, precision
from .influence.route import Influence, Route
from .influence.tabulated import RowTotals, TabulatedInfluence
from .nuisance.sample import Sample
from .subgroups import SubgroupEnds, Subgroups


@dataclass(frozen=True)
class OneStepEstimator:
    """One problem, put to a sample whose rows have ``tables`` (row, x, y, w).

    Attributes
    ----------
    route : Route
        That of the representative tables. Each row is ``near`` one of them.
    cells : ndarray of shape (x, y)
        The rows' own table, in observations.
    bias : ndarray
        That to allow for, in standard errors. It broadcasts to (target, side).
    """

    problem: BoundsProblem
    sample: Sample
    tables: Floats
    route: Route
    near: Ints
    cells: Floats
    small: SmallSample
    bias: Floats

    @cached_property
    def _largest_weight(self) -> Floats:
        return largest_weight(total(self.cells, "xy->x"), self.problem.population)

    def _means(self, influence: Influence, near: Ints, combine: Floats) -> tuple[Means, Floats]:
        """And how far each mean could fall, had the validated rows of one cell missed a class."""
        sample = self.sample
        averager = Averager(sample, self.problem.population[sample.seen.arm])
        values, fall = influence.values(self.tables, near, sample.seen, combine), 0.0
        if sample.doubts is not None:
            change = influence.values(self.tables, near, sample.doubts.seen, combine) - values
            by_cell = [np.bincount(sample.doubts.cell, averager.share * part) for part in change.T]
            fall = self.small.rule.unseen_rows * np.abs(by_cell).max(1)
        return averager.means(values), fall + np.zeros(combine.shape[-1])

    def _optimise(
        self, objectives: Objective, unit: float = 1.0, start: Floats | None = None
    ) -> Optima:
        delta, tolerance = precision(self.problem.delta, self.cells.sum(), unit)
        return find_optima(self.route, objectives, delta, tolerance, start)

    def _influence_at(self, optima: Optima) -> Influence:
        sizes = self._largest_weight, self.cells.sum()
        return self.route.influence(optima.objectives, optima.latent, *sizes)

    @cached_property
    def _influence(self) -> Influence:
        return self._influence_at(self.optima)

    @cached_property
    def optima(self) -> Optima:
        return self._optimise(self.problem.objectives(1).only(0))

    @cached_property
    def _minima(self) -> tuple[Means, Floats]:
        """Every objective's minimum, and then each arm's mean at the ACE's two optima."""
        whole = _whole(self.optima.objectives)
        return self._means(
            self._influence, self.near, np.dstack([whole, _by_arm(len(whole), whole.shape[1], 2)])
        )

    @cached_property
    def _allowances(self) -> Allowances:
        """Their inflation is for replicates. `Averager` has its own."""
        return self.small.of_targets()

    @property
    def degrees(self) -> float:
        return float(self._minima[0].degrees[self.problem.plan.objective[0]].min())

    def targets(self) -> tuple[Floats, Floats]:
        """The ends (target, 2), in order, and their confidence intervals."""
        problem, (minima, fall), plan = self.problem, self._minima, self.problem.plan
        shortfall, size = self.optima.shortfall, np.abs(plan.scale)[:, None]
        ends = np.sort(problem.report(minima.value[: len(shortfall)] - shortfall))
        (degrees, _, unseen, _), error = self._allowances, size * minima.error[plan.objective]
        allowances = Allowances(
            np.minimum(degrees, minima.degrees[plan.objective]),
            unseen=np.hypot(unseen, size * fall[plan.objective]),
        )
        spread = Spread(error, self.bias[: len(ends)] * error, allowances)
        intervals = self.small.rule.interval(ends, spread)
        # The search's gap tells only in a vast sample.
        gap = np.clip(self.optima.effort.gap, problem.delta / 100, problem.delta)
        return problem.clip(ends), problem.clip(intervals - INWARDS * size * gap)

    @property
    def errors(self) -> Floats:
        """The standard errors of the ACE's two ends."""
        plan = self.problem.plan
        return np.asarray(abs(plan.scale[0]) * self._minima[0].error[plan.objective[0]])

    def totals(self) -> RowTotals | None:
        """The rows' for the ACE's two objectives, unless the model has a closed form."""
        if not isinstance(influence := self._influence, TabulatedInfluence):
            return None
        seen = self.sample.seen
        share = Averager(self.sample, self.problem.population[seen.arm]).share
        shown, change, free, mass = influence.totals(self.tables, self.near, seen, share)
        return RowTotals(shown[:, :2], change[:, :2], free[:2], mass)

    @cached_property
    def _of_rows(self) -> tuple[Averager, Floats]:
        """The rows' influence values (row, 2) for the ACE's two objectives."""
        optima, sample = self.optima, self.sample
        in_population = self.problem.population[sample.seen.arm]
        values = self._influence.values(
            self.tables, self.near, sample.seen, _whole(optima.objectives)[..., :2]
        )
        values -= in_population[:, None] * optima.shortfall[:2]
        return Averager(sample, in_population), values

    def in_subgroups(self, subgroups: Subgroups) -> SubgroupEnds:
        """The ACE in each. No restriction may bind the mean of all rows."""
        return subgroups.of_rows(*self._of_rows, self._minima[1][:2], self.bias[0].max())

    def in_strata(self, stratum: Ints, n_strata: int) -> Floats:
        """The ACE's ends (stratum, 2), which can cross. No restriction may bind the rows' mean."""
        averager, values = self._of_rows
        mass, *sums = (
            np.bincount(stratum, averager.share * each, n_strata)
            for each in (averager.in_population, *values.T)
        )
        return replace(self.problem, ace_only=True).report(divide(np.array(sums), mass).T)[:, 0]

    def _risks_at_least(
        self, ratios: list[Ratio], sides: Ints
    ) -> tuple[list[tuple[Means, Floats]], Effort]:
        """Each side's two risks where each ratio is least, by one of Dinkelbach's steps.

        They come with their falls, as in `_means`. One search serves all the ratios.
        """
        problem, (least, span, values) = self.problem, self.problem.scaling
        n_arms, n_sides, shift = len(problem.contrast), 2 * len(ratios), least / (span or 1.0)
        places = n_arms * np.arange(n_sides).reshape(-1, 2, 1) + sides
        start = shift + np.clip(self._minima[0].value[-2 * n_arms :][places[0]], 1e-9, 1 - 1e-9)
        tangents = np.array([ratio.tangent(start) for ratio in ratios])
        weights = np.einsum("ksr,srx->ksx", tangents, problem.ratio_sides).reshape(n_sides, -1)
        rarest = min(ratio.quotient(start[:, [0, 0]]).min() for ratio in ratios)
        optima = self._optimise(
            Objective(weights, np.tile(values, (n_sides, 1)), problem.population),
            min(1.0, 20 * rarest),
            self.optima.latent[:, np.arange(n_sides) % 2],
        )
        combine = _by_arm(n_sides, n_arms, n_sides)
        means, fall = self._means(self._influence_at(optima), self.near, combine)
        means.value[places[..., 0].ravel()] -= optima.shortfall / weights.max(1)
        return [(means.only(own), fall[own]) for own in places], optima.effort

    def ratios(self, ratios: list[Ratio]) -> tuple[Floats, Effort]:
        """Each ratio's ends, their standard errors and their interval, as (ratio, 3, 2)."""
        if not ratios:
            return np.zeros((0, 3, 2)), self.optima.effort._replace(n_iter=0)
        sides = np.array([self.problem.ratio_arms, self.problem.ratio_arms[::-1]])
        found, effort = self._risks_at_least(ratios, sides)
        pairs = zip(ratios, found, strict=True)
        return np.array([self._ratio(ratio, sides, *own) for ratio, own in pairs]), effort

    def _ratio(self, ratio: Ratio, sides: Ints, means: Means, fall: Floats) -> Floats:
        (least, span, values), (risks, covariances, own_degrees) = self.problem.scaling, means
        limits = self.small.of_risks()
        # In an arm with one outcome, so small a chance of the other is the learner's smoothing.
        risks = np.where(
            ((self.cells @ values)[sides] == 0) & (risks < limits[sides, 1]), 0.0, risks
        )
        is_one = ((self.cells @ (1 - values))[sides] == 0) & (1 - risks < limits[sides, 0])
        risks = np.where(is_one, 1.0, risks.clip(0, 1)) + least / (span or 1.0)
        unseen, quotients = np.hypot(by_side(limits, self.problem), fall), ratio.quotient(risks)
        ends, most_degrees = ratio.ends(quotients), self._allowances.degrees[0]
        of_parts, reach = ratio.slopes(risks), ratio.reach(risks, unseen)

        def spread(weights: Floats) -> Spread:
            slopes = np.einsum("sp,spr->sr", weights, of_parts)
            error = np.sqrt(np.einsum("si,sij,sj->s", slopes, covariances, slopes).clip(0))
            parts = slopes**2 * np.einsum("sii->si", covariances)
            welch = parts.sum(1) ** 2 / ((parts**2 / own_degrees).sum(1) + 1e-300)
            degrees = np.minimum(most_degrees, welch.clip(1, own_degrees.max(1)))
            own = Allowances(degrees, unseen=reach(weights))
            return Spread(error, self.bias[0] * error, own)

        return np.array([ends, *self.small.rule.ratio_interval(ends, quotients, spread)])

    def as_analysed(self, analysis: str, by_proxy: Floats, counts: Floats) -> "OneStepEstimator":
        """The estimator of one of the `ANALYSES`, given tables and counts by proxy level."""
        sample, kept, small = (
            self.sample,
            ANALYSES[analysis],
            self.small.as_analysed(counts, analysis),
        )
        seen = sample.seen._replace(proxy=sample.seen.proxy * ("w" in kept), mix=None)
        sample = replace(sample, seen=seen, doubts=None)
        tables = by_proxy if "w" in kept else total(by_proxy, "xyw->xy", keepdims=True)
        if "s" not in kept:  # no learner has a part in it
            pooled = np.zeros(tables.shape[1:])
            for outcome, part in seen.pieces(tables.shape[2]):
                np.add.at(pooled[..., 0], (seen.arm, outcome), part * sample.amount)
            tables = np.broadcast_to(conditional(pooled.clip(0), "xyw->"), tables.shape)
        rest = np.zeros(len(sample), int), self.cells, small, self.bias * ("s" in kept)
        return _AsRecorded(small.problem, sample, tables, self.route, *rest)


class _AsRecorded(OneStepEstimator):
    """The usual doubly robust estimator, with the proxy as the confounder. It needs no search."""

    def _optimise(
        self, objectives: Objective, unit: float = 1.0, start: Floats | None = None
    ) -> Optima:
        return Optima(objectives, np.zeros(0), np.zeros(0), np.zeros(2), Effort(0))

    def _influence_at(self, optima: Optima) -> Influence:
        _, *cells, n_proxy = self.tables.shape
        same = np.tile(np.eye(n_proxy), (1, 2, *cells, 1, 1))
        return InfluenceFunction(optima.objectives, same, self._largest_weight, self.cells.sum())

    def _risks_at_least(
        self, ratios: list[Ratio], sides: Ints
    ) -> tuple[list[tuple[Means, Floats]], Effort]:
        """No constraint joins the arms, so a ratio is least where the difference is."""
        n_arms = len(self.problem.contrast)
        places = 2 + n_arms * np.arange(2)[:, None] + sides
        return [(self._minima[0].only(places), np.zeros((2, 2)))] * len(ratios), Effort(0)


def _whole(objectives: Objective) -> Floats:
    """The combination (objective, x, objective) that gives each objective's own influence value."""
    return np.asarray(objectives.weights[:, :, None] * np.eye(len(objectives.weights))[:, None])


def _by_arm(n_objectives: int, n_arms: int, n_kept: int) -> Floats:
    """The combination (objective, x, kept and x) that gives each arm's part of the first few."""
    return np.eye(n_objectives * n_arms, n_kept * n_arms).reshape(n_objectives, n_arms, -1)
