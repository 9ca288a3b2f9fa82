"""Shrink a node's box to the points that can beat the incumbent, with no further LP.

Weak duality writes the objective as ``bound + sum(price * slack)``, over the slacks of the
rows and of the box, with no price negative. A row of the basis inverse writes a basic
variable in the same slacks. Its range under ``sum(price * slack) <= gap`` is then a
continuous knapsack. The residuals are recomputed, so an inexact inverse only loosens it.
"""

import numpy as np

from .._typing import Bools, Floats
from .lp import highs
from .lp.linear import ROUNDING, LinearProgramme, Solution

#: Boxes are left this much wider than proven, so that rounding never empties one.
PADDING = 1e-11


def _knapsack(gains: Floats, prices: Floats, ranges: Floats, budget: float) -> Floats:
    """Bound each row of ``gains @ s`` over ``0 <= s <= ranges`` and ``prices @ s <= budget``."""
    rates = gains / (prices + 1e-30)
    order = np.argsort(-rates, axis=1)
    spent = np.cumsum((prices * ranges)[order], axis=1)
    last = np.minimum((spent < budget).sum(1), len(prices) - 1)
    rows = np.arange(len(gains))
    # Any multiplier that is not negative gives a valid bound; this one is the best.
    rate = np.where(spent[:, -1] < budget, 0.0, np.maximum(rates[rows, order[rows, last]], 0.0))
    return np.asarray(rate * budget + np.maximum(gains - rate[:, None] * prices, 0.0) @ ranges)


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
    at_upper, width = solution.reduced_costs < 0, upper - lower
    centre = multipliers @ rhs + residual @ np.where(at_upper, upper, lower)

    first = lp.template.n_equalities
    rows = first + np.flatnonzero(multipliers[:, first:].any(0))
    most = np.maximum(matrix.data * lower[matrix.indices], matrix.data * upper[matrix.indices])
    slack_range = np.add.reduceat(np.append(most, 0.0), matrix.indptr[:-1])[rows] - rhs[rows]
    free = np.flatnonzero(width > 0)
    gains = np.hstack([multipliers[:, rows], residual[:, free] * np.where(at_upper[free], -1, 1)])
    if not gains.size:
        return new_lower, new_upper
    prices = np.concatenate([solution.duals[rows], np.abs(solution.reduced_costs[free])])
    ranges = np.concatenate([np.maximum(slack_range, 0.0), width[free]])
    reach = _knapsack(np.vstack([gains, -gains]), prices, ranges, gap).reshape(2, -1)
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
