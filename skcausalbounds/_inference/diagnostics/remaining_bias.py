"""Test for the bias that a doubly robust estimate has left.

That bias is the mean product of the errors in the propensity and in the outcome's regression. Two
rows with like covariates share those errors and not their noise. So the product of one row's
treatment residual and another's outcome residual estimates it: this is the second-order influence
function of Liu, Mukherjee and Robins (2020). It finds the part of the bias that lies in the space
which defines "like", so many spaces are tried; see `spaces`. The proxy stands for the confounder.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ..._arrays import batches, conditional, total
from ..._bounds.problem import BoundsProblem
from ..._typing import Floats, Ints
from ..influence.function import largest_weight
from ..nuisance.sample import Sample
from ..nuisance.variables import Variable
from .spaces import Pairs, Space, as_tested, joint_spaces, single_spaces

# A bias of this many standard errors takes a 95% interval's coverage down to 93%.
_TOLERATED = 0.4
# The level of all the tests together, by Bonferroni's correction.
_LEVEL = 0.05
_ROWS_A_ROOT = 30


@dataclass(frozen=True)
class RemainingBias:
    """The test that gave the strongest evidence, in the outcome's units.

    Attributes
    ----------
    covariates : list
        Those whose values it matched rows on.
    by_level : bool
        It matched the rows of exactly equal values, where a smooth curve would have found little.
    bias, error : float
        The estimate of the bias, and its standard error.
    failed : bool
    """

    covariates: list[Hashable]
    by_level: bool
    bias: float
    error: float
    failed: bool


class _Residuals(NamedTuple):
    """For each arm of the contrast, as (arm, row); and each row's fitted figures."""

    treatment: Floats
    outcome: Floats
    in_population: Floats
    precision: Floats
    effect: Floats
    fitted: Floats


def _residuals(sample: Sample, tables: Floats, problem: BoundsProblem) -> _Residuals:
    values, contrast, population = problem.outcome_values, problem.contrast, problem.population
    seen, arms = sample.seen, np.flatnonzero(contrast)
    mass, risk = np.empty((2, len(sample), len(contrast)))
    for rows in batches(len(tables), tables[0].size):
        cells = tables[rows][np.arange(len(seen.arm[rows])), :, :, seen.proxy[rows]]
        mass[rows], risk[rows] = total(cells, "xy->x"), conditional(cells, "xy->x") @ values
    propensity = conditional(mass, "x->")
    in_population = total(propensity[:, population], "x->")
    most = largest_weight(np.bincount(seen.arm, sample.amount, len(contrast)), population)[arms]
    inverse = in_population[:, None] / propensity[:, arms]
    trimming = (most / np.maximum(inverse, most)) ** 2
    outcome = np.sum([values[level] * part for level, part in seen.pieces(len(values))], 0)
    weight, counted = inverse * (seen.arm[:, None] == arms), population[seen.arm]
    residual = trimming * weight * (outcome[:, None] - risk[:, arms])
    return _Residuals(
        (trimming * (weight - counted[:, None]) * contrast[arms]).T,
        residual.T,
        in_population,
        total(inverse, "x->") ** -0.5,
        (residual + counted[:, None] * risk[:, arms]) @ contrast[arms],
        np.array([propensity[:, contrast.argmax()], risk[:, arms].mean(1)]),
    )


def _estimate(space: Space, pairs: Pairs) -> tuple[float, float]:
    """The bias within one space, and the jackknife's standard error."""
    parts = space.products(pairs)
    centred = parts - parts.sum() * pairs.unit_share
    return float(parts.sum()) / 2, float(np.sqrt((centred**2 / pairs.unit_count).sum()))


def _some_rows(parts: Floats, n_observations: float) -> Ints:
    """Enough rows to find the bias that matters to an estimate with these influence values.

    The test's precision grows with its pairs, so its rows need grow only as the sample's root.
    """
    kurtosis = len(parts) * (parts**4).sum() / max((parts**2).sum() ** 2, 1e-300)
    wanted = round(_ROWS_A_ROOT * np.sqrt(n_observations * max(kurtosis, 3.0)))
    if len(parts) <= wanted:
        return np.arange(len(parts))
    return np.sort(np.random.default_rng(0).choice(len(parts), wanted, replace=False))


def measure_remaining_bias(
    variables: list[Variable], sample: Sample, tables: Floats, problem: BoundsProblem
) -> RemainingBias:
    """For held-out ``tables`` (row, x, y, w)."""
    found, counted = _residuals(sample, tables, problem), problem.population[sample.seen.arm]
    share = sample.amount / (sample.amount @ counted)
    parts = share * (found.effect - counted * (share @ found.effect))
    yardstick, rows = sample.standard_error(parts), _some_rows(parts, sample.frequency.sum())
    # Weighted to Pearson residuals, a few rows with large weights cannot hide a clear bias.
    share = (sample.amount * found.precision)[rows]
    share /= share @ found.in_population[rows]
    pairs = Pairs(
        share * found.treatment[:, rows],
        share * found.outcome[:, rows],
        share * found.in_population[rows],
        sample.frequency[rows],
        None if sample.group is None else pd.factorize(sample.group[rows])[0],
    )
    variables = list(map(as_tested, variables))
    spaces = single_spaces(variables, rows)
    estimates = [_estimate(space, pairs) for space in spaces]
    evidence = dict.fromkeys((variable.name for variable in variables), 0.0)
    for space, (bias, error) in zip(spaces, estimates, strict=True):
        evidence[space.names[0]] = max(evidence[space.names[0]], abs(bias) / (error + 1e-300))
    ranked = sorted(variables, key=lambda variable: -evidence[variable.name])
    for space in joint_spaces(ranked, rows, pairs, sample.seen.proxy, found.fitted):
        spaces.append(space)
        estimates.append(_estimate(space, pairs))

    bias, error = np.array(estimates).T
    # Where both models are right, the jackknife doubles a degenerate U-statistic's variance.
    n_tests = sum(space.n_tests for space in spaces)
    critical = max(-ndtri(_LEVEL / 2), -ndtri(_LEVEL / 2 / n_tests) / np.sqrt(2))
    z = np.abs(bias) / (error + 1e-300)
    failed = (z > critical) & (np.abs(bias) > _TOLERATED * yardstick)
    best = int(z.argmax())
    if failed.any():  # the simplest space that holds much of the bias says most about its cause
        telling = failed & (np.abs(bias) >= np.abs(bias[failed]).max() / 2)
        best = int(telling.argmax())
    space = spaces[best]
    return RemainingBias(space.names, space.by_level, bias[best], error[best], bool(failed.any()))
