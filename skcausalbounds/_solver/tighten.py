"""Shrink a node's box to the points that can beat the incumbent, with no further LP.

Weak duality writes the objective as ``bound + sum(price * slack)``, over the slacks of the
rows and of the box, with no price negative. A row of the basis inverse writes a basic
variable in the same slacks. Its range under ``sum(price * slack) <= gap`` is then a
continuous knapsack, in which each term's mixture sums to one. The residuals are recomputed, so an
inexact inverse only loosens it.
"""

import math
from typing import NamedTuple

import numpy as np

from .._typing import Bools, Floats
from .lp import highs
from .lp.linear import ROUNDING, LinearProgramme, Solution

#: Boxes are left this much wider than proven, so that rounding never empties one.
PADDING = 1e-11
_N_RATES = 4


class _Slacks(NamedTuple):
    """Slacks, with ``gains`` (row, slack); and mixtures, with a further axis for the term."""

    gains: Floats
    prices: Floats
    ranges: Floats
    mixed_gains: Floats
    mixed_prices: Floats

    def _bought(self, rate: Floats) -> Floats:
        """The gain and the cost (2, row) of all that gains more than ``rate`` times its price."""
        gains, prices, ranges, mixed_gains, mixed_prices = self
        taken = (gains > rate[:, None] * prices) * ranges
        worth = np.multiply.outer(-rate, mixed_prices)
        worth += mixed_gains
        best = np.arange(len(mixed_prices)), worth.argmax(2)
        of_mixtures = mixed_gains[np.arange(len(rate))[:, None], *best].sum(1)
        gain = np.einsum("rs,rs->r", taken, gains) + of_mixtures
        return np.array([gain, taken @ prices + mixed_prices[best].sum(1)])

    def most(self, budget: float) -> Floats:
        """Bound each row's gain, for slacks that cost no more than ``budget`` in all.

        Any rate of exchange between gain and price gives a bound, but only one very near the best
        gives a good one. Each next rate is the slope between two purchases, one on either side of
        the budget (Kelley's method).
        """
        over = self._bought(np.zeros(len(self.gains)))
        under, found = np.zeros_like(over), over[0]
        for _ in range(_N_RATES):
            rise, run = over - under
            rate = np.maximum(rise, 0.0) / np.maximum(run, 1e-3 * budget + 1e-30)
            gain, cost = bought = self._bought(rate)
            found = np.minimum(found, gain + rate * (budget - cost))
            is_over = cost > budget
            over, under = np.where(is_over, bought, over), np.where(is_over, under, bought)
        return np.asarray(found)


def by_reduced_costs(
    solution: Solution, lower: Floats, upper: Floats, gap: float
) -> tuple[Floats, Floats]:
    """Tighten the variables that the optimum holds at a bound."""
    reduced = solution.reduced_costs
    room = gap / (np.abs(reduced) + 1e-30) + PADDING
    return (
        np.where(reduced < 0, np.maximum(lower, upper - room), lower),
        np.where(reduced > 0, np.minimum(upper, lower + room), upper),
    )


def by_tableau(
    lp: LinearProgramme, solution: Solution, lower: Floats, upper: Floats, gap: float, wanted: Bools
) -> tuple[Floats, Floats]:
    """Tighten the ``wanted`` variables. HiGHS must still hold this solution's basis."""
    new_lower, new_upper = by_reduced_costs(solution, lower, upper, gap)
    basic, multipliers = highs.tableau(wanted)
    if not len(basic) or not np.isfinite(multipliers).all():
        return new_lower, new_upper
    matrix, rhs = lp.rows.matrix, lp.rows.lower
    residual = -(lp.transposed @ multipliers.T).T
    residual[np.arange(len(basic)), basic] += 1.0
    # The mixtures are the last columns, and are measured from zero.
    mixture = lp.columns("mixture") if "mixture" in lp.template.unknowns else np.zeros((0, 0, 1))
    n_plain, terms = len(lower) - mixture.size, (math.prod(mixture.shape[:2]), mixture.shape[2])
    at_upper, width = solution.reduced_costs < 0, upper - lower
    at_upper[n_plain:] = False
    centre = multipliers @ rhs + residual @ np.where(at_upper, upper, lower)

    first = lp.template.n_equalities
    rows = first + np.flatnonzero(multipliers[:, first:].any(0))
    most = np.maximum(matrix.data * lower[matrix.indices], matrix.data * upper[matrix.indices])
    slack_range = np.add.reduceat(np.append(most, 0.0), matrix.indptr[:-1])[rows] - rhs[rows]
    free = np.flatnonzero(width[:n_plain] > 0)
    gains = np.hstack([multipliers[:, rows], residual[:, free] * np.where(at_upper[free], -1, 1)])
    prices = np.concatenate([solution.duals[rows], np.abs(solution.reduced_costs[free])])
    ranges = np.concatenate([np.maximum(slack_range, 0.0), width[free]])
    mixed = residual[:, n_plain:]
    mixed = np.concatenate([mixed, -mixed], out=np.empty((2 * len(basic), mixture.size)))
    mixed_prices = solution.reduced_costs[n_plain:].reshape(terms)
    both_ways = _Slacks(
        np.concatenate([gains, -gains]),
        prices,
        ranges,
        mixed.reshape(len(mixed), *terms),
        mixed_prices,
    )
    reach = both_ways.most(gap - np.minimum(mixed_prices, 0.0).sum()).reshape(2, -1)
    reach += PADDING + ROUNDING * np.abs(multipliers).sum(1)
    new_upper[basic] = np.minimum(new_upper[basic], centre + reach[0])
    new_lower[basic] = np.maximum(new_lower[basic], centre - reach[1])
    return new_lower, new_upper


def by_equalities(lp: LinearProgramme, n_rows: int, lower: Floats, upper: Floats) -> None:
    """Pass bounds along the first ``n_rows`` rows, which must be equalities. In place."""
    matrix = lp.rows.matrix
    starts = matrix.indptr[: n_rows + 1]
    columns, values = matrix.indices[: starts[-1]], matrix.data[: starts[-1]]
    row = np.arange(n_rows).repeat(np.diff(starts))
    ends = values * lower[columns], values * upper[columns]
    least, most = np.minimum(*ends), np.maximum(*ends)
    rhs = lp.rows.lower[:n_rows]
    low = (rhs - np.bincount(row, most, n_rows) - PADDING)[row] + most
    high = (rhs - np.bincount(row, least, n_rows) + PADDING)[row] + least
    used = np.abs(values) > 1e-6
    low, high = low[used] / values[used], high[used] / values[used]
    np.maximum.at(lower, columns[used], np.minimum(low, high))
    np.minimum.at(upper, columns[used], np.maximum(low, high))
