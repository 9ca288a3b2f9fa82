"""The room that pooled strata keep for a stratum that is unlike the rest."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from coverage_study import Design, study
from interval_worlds import BINARY, DISEASE, FIRST, PLAIN, lacking, odd_stratum, strata
from scipy.stats import norm

from skcausalbounds import Prevalence
from skcausalbounds._bounds.estimands import RATIOS
from skcausalbounds._inference.confidence.constants import SHARED_ERROR
from skcausalbounds._inference.confidence.narrowing import Narrowing, largest_jump, mixture_quantile
from skcausalbounds._inference.stratified import Companion

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize("scale", [1e-14, 1.0, 1e6])
def test_the_mixtures_quantile_is_that_of_its_draws(scale):
    random = np.random.default_rng(0)
    means, errors = scale * random.exponential(size=20), scale * random.random(20)
    errors[:3] = 0
    drawn = random.normal(means, errors, (50_000, 20))
    assert mixture_quantile(means, errors, 0.025) == pytest.approx(
        np.quantile(drawn, 0.975), rel=0.005, abs=0
    )
    assert mixture_quantile(0 * means, 0 * errors, 0.025) == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(("tail", "expected"), [(0.005, 3), (0.025, 2), (0.2, 1), (0.6, 0)])
def test_rare_jumps_count_by_their_total_chance(tail, expected):
    assert largest_jump(np.array([0.02, 0.5, 0.01]), np.array([2.0, 1.0, 3.0]), tail) == expected


def limits_kept(replicates, suspected, reach, pooled_ends=0.0):
    """Equal strata's limits, where the bootstrap's are ±1 and the pooled estimate's ±reach."""
    n = replicates.shape[1]
    no_jumps = np.zeros((n, 1, 1)), np.zeros((2, n, 1, 1))
    narrowing = Narrowing(
        replicates, pooled_ends + np.zeros((n, 2)), suspected, *no_jumps, 0, 0.025
    )
    own, pooled = np.array([[[0, 0], [-1, 1]], [[0, 0], [-reach, reach]]])
    return own[1] + narrowing.shares(np.full(n, 1 / n), own, pooled) * (pooled[1] - own[1])


def test_one_stratum_counts_in_full_and_a_second_only_if_it_is_suspected():
    replicates, suspected = np.zeros((100, 4, 2)), np.zeros((100, 4), bool)
    replicates[:20, :2, 1] = 0.4
    assert limits_kept(replicates, suspected, 1e-4) == pytest.approx([0, 0.1], abs=2e-4)
    suspected[:20, :2] = True
    # A fifth of the replicates are at 0.2, and the second stratum's mean move is 0.02.
    expected = norm.isf(0.025 / 0.2, 0.2, SHARED_ERROR * 0.02)
    assert limits_kept(replicates, suspected, 1e-4) == pytest.approx([0, expected], abs=2e-4)


def test_one_more_outlying_replicate_moves_a_limit_only_a_little():
    """From 5% of the replicates to 15%, the limit goes evenly to the stratum's jump of 0.1."""
    found, suspected = [], np.zeros((400, 4), bool)
    for n_outlying in range(15, 66):
        replicates = np.zeros((400, 4, 2))
        replicates[:n_outlying, 0, 1] = 0.4
        found.append(limits_kept(replicates, suspected, 1e-4)[1])
    assert found == pytest.approx(np.interp(range(15, 66), (20, 60), (0, 0.1)), abs=0.003)


def test_a_suspected_stratum_takes_the_place_of_its_share_of_the_pooled_estimate():
    """Half of 100 strata have an effect of 0.1, are suspected, and vary twice as much as pooled."""
    effect, suspected = np.repeat([0.1, -0.1], 50)[:, None], np.tile(np.arange(100) < 50, (9999, 1))
    replicates = effect + np.random.default_rng(0).normal(0, 0.2, (9999, 100, 2))
    expected = norm.isf(0.025) * np.sqrt(50 * 0.2**2 + 50 * 0.1**2) / 100
    found = limits_kept(replicates, suspected, norm.isf(0.025) * 0.1 / 10, effect)
    assert found == pytest.approx([-expected, expected], rel=0.03)


@pytest.mark.parametrize("assumptions", [None, [Prevalence(0.49, 0.51)]], ids=["free", "tied"])
def test_a_stratums_pooled_ends_are_its_own_whatever_the_overall_prevalence(
    assumptions, monkeypatch
):
    classes = np.linspace([0.7, 0.3], [0.3, 0.7], 40)
    world, seen = strata(PLAIN, 40, 40_000, prevalence=classes), []
    monkeypatch.setattr(
        Narrowing, "shares", lambda self, *_: seen.append(self.pooled) or np.ones(2)
    )
    counts = world.population().assign(n=lambda rows: (40_000 * rows["n"]).round())
    world.estimator(count="n", n_bootstrap=2, random_state=0, assumptions=assumptions).fit(counts)
    assert seen[0] == pytest.approx(world.truth().strata_[["lower", "upper"]].to_numpy(), abs=0.02)


@pytest.mark.parametrize("lowest", [0.0, 0.02 / 0.11])
def test_a_ratio_goes_as_far_as_the_risk_that_the_difference_allows(lowest):
    """The treated risk is 0.02, and the difference lets the control's rise from 0.01 to 0.06."""
    ends, own, other = np.array([[2.5, 3.0], [lowest, 9.0], [2.0, 4.0]])
    fall = RATIOS[0].fall(np.array([[0.02, 0.01], [0.005, 0.02]]), np.array([0.05, 0.0]), 1.0)
    companion = Companion(None, 1.0, np.array([[0.5, 1.0]]))
    found = companion.adjust_ratio(ends, own, other, np.array([2.0, 1 / 4.0]) * fall)
    assert found == pytest.approx([0.02 / 0.06, 4.0])


@pytest.fixture(scope="module")
def matched():
    """A sample whose own upper end lies beyond the pooled estimate's confidence limit."""
    world = FIRST["matched, without a class"]
    rows = world.sample(*world.sizes, 14)

    def fit(**options):
        return world.estimator(n_bootstrap=99, random_state=0, **options).fit(rows, **world.extras)

    return world, fit, fit()


def test_a_ratio_keeps_its_margin_for_the_other_arms_risk(matched):
    world, _, fit = matched
    truth = world.truth()
    assert fit.risk_ratio_ci().upper > truth.risk_ratio().upper > fit.risk_ratio().upper
    assert fit.odds_ratio_ci().upper > truth.odds_ratio().upper > fit.odds_ratio().upper


def test_the_other_event_inverts_the_odds_ratios_interval(matched):
    _, refit, fit = matched
    inverse = 1 / np.array(refit(event=0).odds_ratio_ci())[::-1]
    assert inverse == pytest.approx(fit.odds_ratio_ci(), rel=0.01)


def test_a_contrasts_scale_does_not_move_a_ratios_interval(matched):
    _, refit, fit = matched
    halved = refit(contrast={0: -0.5, 1: 0.5}, delta=fit.delta / 2)
    assert halved.risk_ratio_ci() == pytest.approx(fit.risk_ratio_ci(), rel=1e-3)


@pytest.mark.parametrize(("scale", "shift"), [(1e-12, 0.0), (1.0, 1e9)])
def test_a_pooled_interval_follows_the_outcomes_units(scale, shift):
    world = strata(PLAIN, 10, 1000, propensity=lacking(3, 10))
    rows, found = world.sample(1000, 0), []
    for times, plus in (1.0, 0.0), (scale, shift):
        fit = world.estimator(n_bootstrap=99, random_state=0, contrast={1: 1})
        fit.set_params(outcome_knots=[plus, plus + times])
        fit.fit(rows.assign(Y=plus + times * rows["Y"]))
        assert fit._result.estimate.is_pooled
        found.append((np.array(fit.ace_ci_) - plus) / times)
    assert found[1] == pytest.approx(found[0], abs=1e-3)


def test_an_arm_outside_the_contrast_keeps_room_for_its_own_lacking_class():
    """Of three arms, the last nearly lacks a class in one of ten strata."""
    arms = np.tile([[0.4, 0.3], [0.3, 0.35], [0.3, 0.35]], (10, 1, 1))
    arms[0, :, 0] = 0.55, 0.445, 0.005
    risk = np.array([[0.02, 0.04], [0.04, 0.06], [0.04, 0.06]])
    law = np.stack([1 - risk, risk], -1)
    table = np.einsum("sxu,u,xuy,wu->sxyw", arms, [0.06, 0.04], law, BINARY)
    cells = pd.DataFrame(np.indices(table.shape).reshape(4, -1).T, columns=list("SXYW"))
    counts = np.random.default_rng(2).multinomial(2000, table.ravel())
    blank = replace(DISEASE, n_strata=10).estimator(count="n", contrast=(1, 0), random_state=0)
    truth = blank.fit(cells.assign(n=table.ravel()))._result.estimate.ends[-1]
    fit = blank.set_params(n_bootstrap=99).fit(cells.assign(n=counts))._result.estimate
    assert fit.intervals[0, 1] < fit.narrowed_by(0.0)[0, 1]
    assert fit.intervals[-1, 1] > truth[1]


@pytest.fixture(scope="module")
def one_lacking():
    """A rare disease, where the treated of stratum 0 lack a class. V = 1 is its half of them."""
    world = replace(DISEASE, n_strata=8, tilt=(0, 0), propensity=lacking(1, 8, (0.01, 0.6)))
    rows = world.population()
    rows["frequency"] = (rows["n"] * np.where(rows["Y"] == 1, 80_000, 1600)).round().astype(int)
    rows = rows.loc[rows.index.repeat(rows["frequency"])]
    rows = rows.assign(V=1 * (rows["S"] < 4), weight=rows["n"] / rows["frequency"])
    fit = world.estimator(n_bootstrap=199, random_state=0).set_params(
        covariates=["S", "V"], subgroups="V"
    )
    return world, fit.fit(rows, sample_weight="weight")


def test_only_the_side_that_the_lacking_class_moves_is_wide(one_lacking):
    world, fit = one_lacking
    lower, upper = world.truth().ace_interval_
    assert lower - 0.02 < fit.ace_ci_[0] < lower and upper < fit.ace_ci_[1]


def test_the_subgroup_with_that_stratum_keeps_its_own_room(one_lacking):
    world, fit = one_lacking
    by_stratum = world.truth().strata_["upper"].to_numpy()
    without, holding = by_stratum[4:].mean(), by_stratum[:4].mean()
    limits = fit._result.estimate.subgroups.intervals
    assert without < limits[0, 1] < holding < limits[1, 1]
    assert holding - without < limits[-1, 1]


def test_a_small_arm_that_is_near_to_lacking_a_class_is_covered():
    """At 93%, five misses in thirty samples have a chance of 6%."""
    world = odd_stratum(2)
    assert study(Design(world, world.sizes[0], 59), 30)["coverage"] > 85
