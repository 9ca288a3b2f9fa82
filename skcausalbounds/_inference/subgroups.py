"""The effect in subgroups, and the differences between them.

A subgroup's ends are the means of its strata's ends, or of its rows' influence values. It is a
domain: every unit of the whole sample counts in its variance.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import permutations
from typing import NamedTuple

import numpy as np

from .._arrays import divide, total
from .._bounds.problem import INWARDS, BoundsProblem
from .._data.sampling import times
from .._typing import Bools, Floats, Ints
from .confidence.means import Averager
from .confidence.rule import Allowances, Spread
from .confidence.small_sample import SmallSample
from .confidence.thinness import is_too_small


class SubgroupEnds(NamedTuple):
    """The ACE in each subgroup, and then its difference in each of the ``pairs`` (pair, 2).

    ``ends`` and any ``intervals`` have shape (subgroup + pair, 2).
    """

    pairs: Ints
    ends: Floats
    intervals: Floats | None
    too_small: Bools


@dataclass(frozen=True)
class Subgroups:
    """Which subgroup each row is in, as ``members`` (row, column), among those of a whole sample.

    ``column`` (subgroup,) says which column each subgroup is a level of.
    """

    column: Ints
    members: Ints
    whole: SmallSample

    @cached_property
    def problem(self) -> BoundsProblem:
        return replace(self.whole.problem, ace_only=True)

    @cached_property
    def pairs(self) -> Ints:
        own = (np.flatnonzero(self.column == each) for each in np.unique(self.column))
        return np.array([pair for each in own for pair in permutations(each, 2)], int).reshape(
            -1, 2
        )

    def _has(self, members: Ints, subgroup: int) -> Bools:
        return np.asarray(members[:, self.column[subgroup]] == subgroup)

    @cached_property
    def _domains(self) -> tuple[Allowances, Bools, Bools]:
        """Each subgroup's allowances, and whether it is too small, or lacks an arm."""
        found, plan, whole = [], self.problem.plan, self.whole
        for subgroup in range(len(self.column)):
            inside = self._has(self.members, subgroup)
            rows = replace(whole.rows, weight=times(whole.rows.weight, 1.0 * inside))
            # Its table is the whole one, scaled to its own mass in each stratum and cell.
            share = divide(*(total(each.counts, "w->", True) for each in (rows, whole.rows)))
            small = replace(whole, rows=rows, counts=whole.problem.resolved(whole.counts) * share)
            small = replace(
                small,
                problem=replace(self.problem, model=replace(self.problem.model, unresolved=False)),
            )
            degrees, inflation, unseen, _ = small.allowances(plan.weights, plan.values)
            cells = total(rows.tally(rows.frequency * (rows.amount > 0)), "szxyw->xy")
            cells = cells[self.problem.contrast != 0]
            is_small = is_too_small(cells, self.problem.scaling.values)
            found.append((degrees[0], inflation[0], unseen[0], is_small, not cells.any(1).all()))
        degrees, inflation, unseen, too_small, lacking = map(np.array, zip(*found, strict=True))
        return (
            Allowances(degrees, inflation, self.problem.scaling.span * unseen),
            too_small,
            lacking,
        )

    def _with_differences(self, ends: Floats) -> Floats:
        """A difference's lower end is one subgroup's lower end, less the other's upper end."""
        level, reference = self.pairs.T
        return np.concatenate([ends, ends[..., level, :] - ends[..., reference, ::-1]], -2)

    def _allowances(self, own: Allowances) -> Allowances:
        (degrees, inflation, unseen), (level, reference) = (
            np.broadcast_arrays(*own[:3]),
            self.pairs.T,
        )
        rules = (degrees, np.minimum), (inflation, np.maximum), (unseen, np.hypot)
        degrees, inflation, unseen = (
            np.vstack([part, rule(part[level], part[reference, ::-1])]) for part, rule in rules
        )
        return Allowances(degrees, inflation, unseen, own.projected)

    def _finish(self, ends: Floats, spread: Spread | None) -> SubgroupEnds:
        widest = self._with_differences(np.tile(self.problem.limits, (len(self.column), 1)))
        intervals = spread and np.clip(
            self.whole.rule.interval(ends, spread), *np.hsplit(widest, 2)
        )
        return SubgroupEnds(self.pairs, ends, intervals, self._domains[1])

    def of_strata(
        self, strata: Ints, ends: Floats, weights: Floats, projected: float
    ) -> SubgroupEnds:
        """From the ACE's ends (sample, stratum, 2) in the sample and then in any replicates.

        The strata have those ``weights`` (sample, stratum), and are members as in ``strata``.
        """
        inside = np.array([self._has(strata, each) for each in range(len(self.column))], float)
        mass, weighted = (weights @ inside.T)[..., None], weights[..., None] * ends
        means = np.where(mass > 0, divide(inside @ weighted, mass), self.problem.limits)
        found, spread = self._with_differences(means), None
        if len(found) > 1:
            allowances = self._allowances(self._domains[0]._replace(projected=projected))
            spread = Spread.of_replicates(INWARDS * (found[0] - found[1:]), allowances)
        return self._finish(found[0], spread)

    def of_rows(
        self, averager: Averager, values: Floats, fall: Floats, bias: float
    ) -> SubgroupEnds:
        """From the rows' influence values (row, 2) for the ACE's two objectives.

        ``fall`` (2,) is the whole sample's allowance for classes that validation missed.
        """
        n, span, share = len(self.column), self.problem.scaling.span, averager.share
        minima, sizes, degrees = np.zeros((n, 2)), np.zeros((n, 1)), np.ones((n, 2))
        covariance = np.zeros((n, 2, n, 2))
        for column, member in enumerate(self.members.T):
            own = np.flatnonzero(self.column == column)
            inside = member[:, None] == own
            sizes[own, 0] = (share * averager.in_population) @ inside
            minima[own] = divide(inside.T @ (share[:, None] * values), sizes[own])
            centred = divide(
                values - averager.in_population[:, None] * minima[member], sizes[member]
            )
            means = averager.means(
                (inside[..., None] * centred[:, None]).reshape(len(values), -1), inside.repeat(2, 1)
            )
            covariance[np.ix_(own, np.arange(2), own, np.arange(2))] = means.covariance.reshape(
                len(own), 2, -1, 2
            )
            degrees[own] = means.degrees.reshape(-1, 2)
        (most, _, unseen, _), _, lacking = self._domains
        ends = self.problem.clip(np.sort(self.problem.report(minima)))[:, 0]
        # With no rows of an arm, the learner alone would say what happens there.
        ends[lacking | (sizes[:, 0] == 0)] = self.problem.limits
        variance, (level, reference) = np.einsum("gsgs->gs", covariance), self.pairs.T
        shared = covariance[level[:, None], [0, 1], reference[:, None], [1, 0]]
        variance = np.vstack([variance, variance[level] + variance[reference, ::-1] + 2 * shared])
        error, unseen = (
            span * np.sqrt(variance.clip(0)),
            np.hypot(unseen, span * divide(fall, sizes)),
        )
        allowances = self._allowances(Allowances(np.minimum(most, degrees), unseen=unseen))
        return self._finish(self._with_differences(ends), Spread(error, bias * error, allowances))
