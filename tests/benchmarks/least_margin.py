"""A floor under any interval's margin: python tests/benchmarks/least_margin.py "matched on age".

A limit that seldom misses its end in any population must often reach the ends of those that a
sample cannot tell from its own. As in Neyman and Pearson's lemma, the cheapest way to do so is a
linear programme in the likelihood ratios. It knows the truth and need cover only the rivals below,
so up to simulation error, no interval that holds the sample's own bounds is narrower.

The designs have binary columns, and are sampled by stratum and outcome alone. The rivals keep the
law of those two, and the samples have their mean counts.
"""

import argparse
import warnings
from dataclasses import replace
from itertools import product

import numpy as np
from coverage_study import DESIGNS, Design
from interval_worlds import DISEASE, WEIGHTS, around, cases_and_controls, sampled
from scipy import sparse
from scipy.optimize import linprog

from skcausalbounds import IncompatibleBoundsError, ProxyBoundEstimator
from skcausalbounds._bounds.effects import bound_effects
from skcausalbounds._inference.confidence.bootstrap import compatible

OUTWARDS = np.array([-1, 1])
#: Its samples' own bounds seldom jump, though they often cannot rule out an arm without a class.
RARE = sampled(
    replace(
        DISEASE,
        prevalence=(0.7, 0.3),
        propensity=(0.5, 0.5),
        risk=np.array(DISEASE.risk) / 10,
        n_strata=20,
        **around(0.8, 0.03),
    ),
    2_500_000,
    cases_and_controls,
    WEIGHTS,
    n_cases=2000,
    n_controls=5000,
    matched=True,
)
KNOWN = DESIGNS | {"matched, rare disease": Design(RARE, *RARE.sizes)}


def given_sampling(table):
    """From a table (s, x, y, w), the law of X and W at each stratum and outcome."""
    return table / table.sum((1, 3), keepdims=True)


def fit_of(world, table, delta):
    options = world.estimator(delta=delta, count="n").get_params() | dict.fromkeys(world.analysis)
    return ProxyBoundEstimator(**options).fit(world.population().assign(n=table.ravel()))


def ends_of(world, table):
    """Values of the effect that this population allows, at each end, or NaN outside the model."""
    try:
        fit = fit_of(world, table, 1e-7)
    except IncompatibleBoundsError:
        return np.full(2, np.nan)
    return np.where(fit.compatibility_.compatible, fit.ace_interval_ - OUTWARDS * fit.gap_, np.nan)


def lacking(world, table):
    """Rivals in which one stratum's arm has, at one outcome or both, next to none of a class."""
    lower, upper = (np.asarray(each)[1] for each in world.bounds)
    for s, x, ys, u in product(range(len(table)), (0, 1), ([0], [1], [0, 1]), (0, 1)):
        rival, sizes = table.copy(), table[s, x, ys].sum(1)
        split = (table[s, x, ys, 1] / sizes).clip(lower[u], upper[u])
        rival[s, x, ys] = sizes[:, None] * np.column_stack([1 - split, split])
        yield rival


def shifted(world, table, sizes):
    """Rivals up to four standard errors away, along each end's influence function."""
    own, law = ends_of(world, table), given_sampling(table)
    steps = 1e-2 * table * np.eye(table.size).reshape(-1, *table.shape)
    slopes = [(ends_of(world, table + step) - own) / step.sum() for step in steps]
    for slope in np.nan_to_num(slopes).T.reshape(2, *table.shape):
        score = (slope - (law * slope).sum((1, 3), keepdims=True)) * table / law / sizes
        score /= np.sqrt((sizes * law * score**2).sum())
        for distance in np.linspace(-3, 4, 15):
            yield given_sampling(table * np.exp(distance * score)) * table / law


def drawn(design, table, n_samples):
    """Counts (sample, s, x, y, w), their sizes by stratum and outcome, and their bounds."""
    world, law, random = design.world, given_sampling(table), np.random.default_rng(0)
    sizes = [world.sample(design.n, seed).groupby(["S", "Y"]).size() for seed in range(10)]
    sizes = np.mean(sizes, 0).round().astype(int).reshape(-1, 2)
    cells = law.swapaxes(1, 2).reshape(*sizes.shape, -1)
    counts = random.multinomial(sizes, cells, (n_samples, *sizes.shape))
    counts, sizes = counts.reshape(-1, *law.shape).swapaxes(2, 3), sizes[:, None, :, None]
    problem = replace(fit_of(world, table, 1e-5)._result.estimate.problem, ace_only=True)
    tables = (counts / sizes * table / law)[:, :, None]
    parts = (compatible(part, problem)[0] for part in np.array_split(tables, n_samples // 100))
    return counts, sizes, np.vstack([bound_effects(part, problem).bounds[:, 0] for part in parts])


def least_reach(own, rivals, ratios, tail):
    """The least mean distance from the samples' upper ends to limits that cover the rivals'.

    The variables say whether each sample's limit falls short of each rival's end, in rising order.
    """
    order = np.argsort(rivals)
    rivals, ratios, (n, k) = rivals[order], ratios[:, order], ratios.shape
    cost = np.diff(np.maximum(np.append(-np.inf, rivals), own[:, None]))
    rising = sparse.kron(sparse.eye(n), sparse.eye(k - 1, k) - sparse.eye(k - 1, k, 1))
    missed = sparse.hstack([sparse.diags(each / n) for each in ratios * (rivals > own[:, None])])
    most = np.append(np.zeros(n * (k - 1)), np.full(k, tail))
    scale = cost.max()
    saved = linprog(-cost.ravel() / scale, sparse.vstack([rising, missed]), most, bounds=(0, 1))
    return (cost.sum() + scale * saved.fun) / n


def least_margin(design, n_samples, tail):
    world = design.world
    table = world.population()["n"].to_numpy().reshape(world.n_strata, 2, 2, 2)
    # The ends have heavy tails, so their standard deviations need many more samples.
    counts, sizes, own = drawn(design, table, 20 * n_samples)
    deviations, counts, own = own.std(0, ddof=1), counts[:n_samples], own[:n_samples]
    rivals = np.array([*lacking(world, table), *shifted(world, table, sizes)])
    ends = np.array([ends_of(world, rival) for rival in rivals])
    logs = np.einsum("nsxyw,ksxyw->nk", counts, np.log(rivals / table))
    ratios = np.exp(logs.clip(max=np.log(1e3 * n_samples)))
    # A rival that can be missed in every one of these samples binds nothing.
    binding = np.isfinite(ends).all(1) & (ratios.mean(0) > tail)
    reach = [
        least_reach(sign * own[:, side], sign * ends[binding, side], ratios[:, binding], tail)
        for side, sign in enumerate(OUTWARDS)
    ]
    return sum(reach) / (1.96 * deviations.sum())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("designs", nargs="+")
    parser.add_argument("--samples", type=int, default=400)
    parser.add_argument("--tail", type=float, default=0.025, help="how often a side may miss")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    for name in arguments.designs:
        floor = least_margin(KNOWN[name], arguments.samples, arguments.tail)
        print(f"{name:30} margin at least {floor:.3g}", flush=True)
