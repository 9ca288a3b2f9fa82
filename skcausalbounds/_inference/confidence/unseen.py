"""Allow for the outcome that a small arm did not happen to show.

Resampling cannot produce an event in an arm that has none. So in each replicate every arm gains one
observation, at the outcome least favourable to the end in hand, with the weight that a Dirichlet
draw would give it. For an arm with no events, the limit is then Clopper and Pearson's.
"""

from typing import NamedTuple

import numpy as np

from ..._arrays import conditional, divide, largest, total
from ..._bounds.estimands import DIFFERENCE
from ..._bounds.problem import BoundsProblem
from ..._data.sampling import Sampling
from ..._typing import Floats
from ..influence.cells import share_limits


class Precision(NamedTuple):
    """What weights and groups leave of each arm's information.

    Attributes
    ----------
    worth : ndarray of shape (x,)
        The independent observations that a unit of the table's mass is worth.
    n_groups : float
        The fewest groups in an arm of the contrast, by Kish's formula; infinite without groups.
    heaviest : ndarray of shape (x,), or float
        The observations that the arm's heaviest row is worth.
    """

    worth: Floats
    n_groups: float
    heaviest: Floats | float = 1.0


def precision_of(sampling: Sampling, problem: BoundsProblem) -> Precision:
    """An arm with one outcome cannot show how alike a group's rows are, so they count as one."""
    n_arms, n_outcomes, n_proxy = sampling.shape[2:]
    if sampling.weight is None and sampling.group is None:
        return Precision(np.ones(n_arms), np.inf)
    arm, outcome = np.divmod(sampling.entry // n_proxy % (n_arms * n_outcomes), n_outcomes)
    weight = np.ones(len(arm)) if sampling.weight is None else sampling.weight
    amount = weight if sampling.count is None else weight * sampling.count
    mass = np.bincount(arm, amount, n_arms)
    worth = divide(mass, np.bincount(arm, amount * weight, n_arms))
    heaviest = np.zeros(n_arms)
    np.maximum.at(heaviest, arm, weight * (amount > 0) * worth[arm])
    if sampling.group is None:
        return Precision(worth, np.inf, heaviest)

    def squared_sums(values: Floats) -> Floats:
        size = (sampling.group.max() + 1) * n_arms  # type: ignore[union-attr]
        sums = np.bincount(sampling.group * n_arms + arm, values, size)  # type: ignore[operator]
        return total(sums.reshape(-1, n_arms) ** 2, "gx->x")

    place = outcome if sampling.spill is None else outcome + sampling.spill
    value = np.interp(place, np.arange(n_outcomes), problem.scaling.values)
    residual = value - divide(np.bincount(arm, amount * value, n_arms), mass)[arm]
    variance = np.bincount(arm, amount * residual**2, n_arms)
    n_groups = divide(mass**2, squared_sums(amount))
    by_outcome = np.minimum(worth, divide(variance, squared_sums(amount * residual) + 1e-300))
    worth = np.where(variance > 1e-12 * mass, by_outcome, divide(n_groups, mass))
    fewest = n_groups[(problem.contrast != 0) & (mass > 0)].min(initial=np.inf)
    return Precision(worth, float(fewest), heaviest)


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
    each = problem.model.envelope(pooled).each_cell((*cells.shape[:-2], 1, cells.shape[-2], 1))
    shares = share_limits(splits, each)[0].reshape(*cells.shape[:-1], -1)
    least = shares * total(cells, "sxw->sx", keepdims=True)
    whole = total(cells[..., problem.population, :], "sxw->", keepdims=True)
    classes = divide(total(least[..., problem.population, :], "sxu->su", keepdims=True), whole)
    stands_for = classes / (least + 1)
    return largest(np.where(least > 1e-6, stands_for, 0.0), "sxu->x")


def arm_sizes(counts: Floats, problem: BoundsProblem, precision: Precision) -> Floats:
    """Each arm's effective size (..., x) for an outcome that it did not show; zero if it is empty.

    That outcome may lie among the rows that stand for the most, as in Fay and Feuer's interval.
    This counts while one such row outweighs the arm's standard error. ``counts`` has shape
    (..., stratum, z, x, y, w).
    """
    cells, worth = total(counts, "szxyw->sxw"), precision.worth
    usual = divide(_usual_inverse_propensity(cells, problem), worth)
    worst = np.maximum(
        _worst_inverse_propensity(cells * worth[:, None], problem),
        usual * np.maximum(precision.heaviest, 1.0),
    )
    law, values = conditional(total(counts, "szxyw->xy"), "xy->x"), problem.scaling.values
    variance = usual * np.maximum(law @ values**2 - (law @ values) ** 2, 0.0)
    inverse_propensity = usual + (worst - usual) * divide(worst**2, worst**2 + variance / 4)
    return divide(np.ones_like(inverse_propensity), inverse_propensity)


def added_shares(sizes: Floats, n_replicates: int) -> Floats:
    """Beta(1, size) variables (replicate, ..., x), at evenly spaced quantiles in a fixed order."""
    levels = np.tile((np.arange(n_replicates) + 1) / (n_replicates + 1), (sizes.shape[-1], 1))
    levels = np.random.default_rng(0).permuted(levels, axis=1).T
    levels = levels.reshape(n_replicates, *[1] * (sizes.ndim - 1), -1)
    return np.asarray(1 - levels ** divide(np.ones_like(sizes), sizes))


def extreme_weights(problem: BoundsProblem, case_control_weights: Floats | None) -> Floats:
    """What an observation weighs at the outcome's least and at its greatest value."""
    if case_control_weights is None:
        return np.ones(2)
    return np.asarray(
        case_control_weights[[problem.outcome_values.argmin(), problem.outcome_values.argmax()]]
    )


def shift_ends(
    replicates: Floats, problem: BoundsProblem, cells: Floats, sizes: Floats, weights: Floats | None
) -> Floats:
    """Shift replicates (replicate, ..., target, 2), given the counts (..., x, y) by cell."""
    room = DIFFERENCE.room(problem, cells, weights)
    return DIFFERENCE.shift(replicates, problem, room, added_shares(sizes, len(replicates)))
