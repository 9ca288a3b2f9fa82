"""Strata in which an arm lacks a class, which a plain bootstrap and pooling both hide."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from coverage_study import Design, study
from interval_worlds import (
    PLAIN,
    THREE_LEVELS,
    around,
    kept_by_cases,
    lacking,
    lacking_strata,
    strata,
)
from scipy.optimize import linprog
from scipy.stats import dirichlet_multinomial, multinomial, norm

from skcausalbounds._data.sampling import Sampling
from skcausalbounds._inference.confidence.constants import AUDIT_TOLERANCE
from skcausalbounds._inference.confidence.lacking import Lacking, _varied
from skcausalbounds._model.model import Model

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
ONE_LACKING = replace(PLAIN, n_strata=6, propensity=lacking(1, 6, (0.01, 0.7)))


def fitted(world, n, **options):
    """A fit of the counts that are expected of so many rows."""
    counts = world.population().assign(n=lambda rows: (n * rows["n"]).round())
    return world.estimator(count="n", n_bootstrap=40, random_state=0, **options).fit(counts)


def chances(fit):
    return fit._result.bootstrap.replicates.source.lacking.chances


def test_the_usual_and_odd_groups_are_dirichlet_multinomial():
    counts, split = np.array([[3, 9, 1], [7, 0, 2]]), np.array([0.5, 0.3, 0.2])
    found = _varied(counts[:, None, None, None] * 1.0, np.array(split, ndmin=6), np.array(0.2))
    sizes = counts.sum(1)
    constant = multinomial.logpmf(counts, sizes, split) - counts @ np.log(split)
    for own, alpha in zip(found[0, :, 0].T, (4 * split, np.ones(3)), strict=True):
        assert own + constant == pytest.approx(dirichlet_multinomial.logpmf(counts, alpha, sizes))


def test_an_arm_that_is_merely_unlike_the_rest_is_odd_and_not_lacking():
    """Its share of a class is 30%, and theirs is 89%."""
    world = replace(PLAIN, n_strata=6, propensity=((0.4, 0.26),) + ((0.06, 0.7),) * 5)
    found = fitted(replace(world, **around(0.9, 0.01)), 900)._result.bootstrap.replicates.source
    assert found.lacking.odd[0, 1] > 0.9 and found.lacking.chances[0, 1].sum() < 0.01


def test_the_arm_that_lacks_a_class_is_found():
    expected = np.zeros((6, 2, 2))
    expected[0, 1, 0] = 1
    assert chances(fitted(ONE_LACKING, 3000)) == pytest.approx(expected, abs=0.02)


def test_the_treated_need_no_class_for_the_effect_on_them():
    assert chances(fitted(ONE_LACKING, 3000, population="treated")).max() < 0.01


def test_a_floor_too_low_to_bind_leaves_the_replicates_as_they_are():
    """To within the audit's tolerance, since they are followed under a floor."""
    world = replace(ONE_LACKING, propensity=lacking(2, 6, (0.05, 0.7)))
    free, floored = (fitted(world, 600, min_mass=floor) for floor in (0.0, 1e-6))
    assert chances(free).sum() > 0.5
    ends = (each.bootstrap_[["lower", "upper"]].to_numpy() for each in (free, floored))
    assert np.abs(np.subtract(*ends)).mean() < AUDIT_TOLERANCE * np.ptp(free.ace_ci_)


@pytest.mark.parametrize("n", [600, 20_000], ids=["pooled", "not pooled"])
def test_the_effect_alone_gets_a_shorter_interval_only_where_no_arm_lacks_a_class(n):
    def limits(world):
        fits = (fitted(world, n, ci_method=each) for each in ("percentile", "imbens-manski"))
        return np.array([[*fit.ace_ci_, *fit.risk_ratio_ci()] for fit in fits])

    whole, effect = limits(replace(ONE_LACKING, propensity=lacking(2, 6, (0.01, 0.7))))
    assert effect == pytest.approx(whole)
    whole, effect = limits(replace(PLAIN, n_strata=6))
    assert (whole[::2] < effect[::2]).all() and (effect[1::2] < whole[1::2]).all()


def test_large_strata_that_differ_are_not_taken_to_lack_a_class():
    world = replace(ONE_LACKING, propensity=lacking(1, 6, (0.1, 0.7)))
    assert chances(fitted(world, 100_000)).max() < 1e-6


@pytest.mark.parametrize("world", [PLAIN, THREE_LEVELS], ids=["two classes", "three"])
@pytest.mark.parametrize("by_stratum", [False, True])
def test_a_drawn_arm_can_do_without_its_class(world, by_stratum):
    (lower, upper), n = map(np.array, world.bounds), len(world.matrix)
    bounds = [(lower, upper), (np.roll(lower, 1, 0), np.roll(upper, 1, 0))]
    model = Model("differential", lower, upper)
    if by_stratum:
        own = np.swapaxes(bounds, 0, 1)[:, :, None, None, None]
        model = Model("differential", *own, kind_of=np.array([1, 0]))
    sure = np.zeros((2, 2, n))
    sure[0, 1, 0] = 1
    tables = np.random.default_rng(0).integers(1, 30, (5, 2, 1, 2, 2, n)).astype(float)
    moved = Lacking(sure, model, np.zeros((2, 2))).drawn(tables, 0, range(5))
    assert moved.sum(-1) == pytest.approx(tables.sum(-1))
    assert np.array_equal(moved[:, 1], tables[:, 1])
    assert np.array_equal(moved[:, 0, :, 0], tables[:, 0, :, 0])
    # The unknowns are the masses (w, u) of the other classes.
    each, sums = np.eye(n * (n - 1)), np.tile(np.eye(n - 1), (n, n))
    least, most = (bound[:, 1:].reshape(-1, 1) * sums for bound in bounds[by_stratum])
    rows, recorded = np.vstack([least - each, each - most]), np.kron(np.eye(n), np.ones(n - 1))
    for cell in moved[:, 0, 0, 1].reshape(-1, n):
        assert linprog(0 * each[0], rows, 0 * rows[:, 0], recorded, cell).success


def test_a_lacking_class_counts_for_the_upper_limit_of_its_share():
    """By Rogan and Gladen's formula, for 400 rows of which 120 have the proxy."""
    world = replace(PLAIN, **around(0.8, 0.02))
    problem = fitted(world, 1000)._result.estimate.problem
    counts = np.tile([70.0, 30.0], 4)
    rows = Sampling(np.arange(8), None, counts, None, None, (1, 1, 2, 2, 2))
    own = Lacking(np.array([[[1.0, 0.0], [0.05, 0.125]]]), problem.model, np.zeros((1, 2)))
    errors = norm.isf([[0.025, 0.5], [0.25, 0.1]]) * np.sqrt(0.3 * 0.7 / 400)
    limits = (np.array([0.7, 0.3]) - 0.18 + errors) / 0.6
    assert own.widening(rows, problem, 0.025)[:, 0] == pytest.approx(np.array([limits / 2] * 2))


def test_every_stratum_that_is_drawn_as_lacking_is_suspected():
    each = np.zeros((3, 2, 2))
    each[1, 0], each[2, 1] = (0.05, 0.15), (0.6, 0)
    own = Lacking(each, Model("differential", *map(np.array, PLAIN.bounds)), np.zeros((3, 2)))
    tables = np.ones((4000, 3, 1, 2, 2, 2))
    moved = (own.drawn(tables, 7, range(4000)) != tables).any((2, 3, 4, 5))
    suspected = own.suspected(7, 4000)
    assert moved.mean(0) == pytest.approx([0, 0.2, 0.6], abs=0.025)
    assert suspected[moved].all() and suspected.mean(0) == pytest.approx([0, 0.4, 1], abs=0.025)


@pytest.mark.parametrize(
    "world",
    [
        lacking_strata(11),
        strata(
            replace(PLAIN, **around(0.85, 0.01)), 10, 1000, propensity=lacking(3, 10, (0.005, 0.7))
        ),
    ],
    ids=["a matched study", "a cohort"],
)
def test_the_identified_interval_is_covered(world):
    """At 93%, four misses in twenty samples have a chance under 5%."""
    found = study(Design(world, world.sizes[0], 59), 20)
    assert found["coverage"] > 80 and found["margin"] < 1.8


def test_cases_that_keep_a_class_do_not_hide_that_their_arm_nearly_lacks_it():
    world = kept_by_cases(0.98, 0.2)
    assert study(Design(world, world.sizes[0], 59), 20)["coverage"] > 80


def test_a_stored_fit_draws_the_same_tables_for_a_ratio():
    fit = fitted(ONE_LACKING, 3000)
    assert pickle.loads(pickle.dumps(fit)).risk_ratio_ci() == fit.risk_ratio_ci()
