"""Intervals across thin strata, which are pooled."""

from dataclasses import replace

import numpy as np
import pytest
from coverage_study import DESIGNS, Design, one_sample
from interval_worlds import PLAIN, Population, lacking, strata
from scipy.special import logit
from scipy.stats import chi2_contingency

from skcausalbounds import OutcomeAssociation, ReliabilityWarning, sensitivity_curve
from skcausalbounds._inference.confidence.thinness import heterogeneity
from skcausalbounds._inference.nuisance.interface import Given, TrainingData
from skcausalbounds._inference.nuisance.random_effects import StrataLearner
from skcausalbounds._inference.stratified import Companion

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def i_squared(*tables):
    tests = [chi2_contingency(table, correction=False) for table in tables]
    return max(1 - sum(test.dof for test in tests) / sum(test.statistic for test in tests), 0)


@pytest.mark.parametrize("differing", [(2, 1, 1), (1, 2, 1), (1, 1, 3)], ids=str)
def test_heterogeneity_is_the_excess_of_pearsons_statistic(differing):
    random = np.random.default_rng(0)
    counts = 1.0 * random.poisson(random.integers(5, 40, (7, *differing)), (7, 2, 2, 3))
    assert heterogeneity(counts[:, None]) == pytest.approx(
        max(
            i_squared(counts.sum((2, 3))),
            i_squared(*(counts[:, x].sum(2) for x in (0, 1))),
            i_squared(*(counts[:, x, y] for x, y in np.ndindex(2, 2))),
        )
    )
    assert heterogeneity(counts[[0, 0, 0], None]) == 0


def test_random_effects_see_differences_among_cases_that_are_weighted_down():
    cases = np.array([20, 40, 80, 160, 320])
    stratum, label = np.tile(np.arange(5), 2), np.repeat([0, 1], 5)
    frequency = np.append(np.full(5, 200), cases)
    weight, given = frequency * np.where(label, 0.005, 1), Given(np.zeros((1, 0)), [])
    training = TrainingData(given, 0 * label, label, 2, weight, None, 0, frequency)
    found = logit(StrataLearner(5).fit(stratum, training).chances[:, 0, 1])
    assert found == pytest.approx(np.log(0.005 * cases / 200), abs=0.15)


def test_a_limit_that_the_companion_lacks_is_not_narrowed():
    ends, own, other = np.array([[0.0, 1.0], [-2.0, 3.0], [-1.0, np.nan]])
    assert Companion(None, 1.0, np.ones(2)).adjust(ends, own, other).tolist() == [-1, 3]


@pytest.mark.parametrize(("seed", "n_strata"), [(32, 7), (45, 11), (50, 11), (65, 13)])
def test_a_stratum_of_noise_that_seems_to_lack_a_class_is_no_cliff(seed, n_strata):
    rows, widths = PLAIN.sample(1000, seed), []
    fit = strata(PLAIN, n_strata, 1000).estimator(n_bootstrap=199, random_state=seed)
    for n in (n_strata - 1, n_strata):
        fit.fit(rows.assign(S=np.random.default_rng([seed, n]).integers(n, size=1000)))
        widths.append(np.ptp(fit.ace_ci_))
    assert fit._result.bootstrap.replicates.source.lacking.chances.sum() > 0.5
    assert widths[1] < 1.15 * widths[0]


@pytest.mark.parametrize(
    "name", ["10 strata of noise", "matched on age", "lognormal weights", "continuous, 200"]
)
def test_an_interval_depends_on_the_rows_alone_and_not_on_their_order_or_counting(name):
    world = DESIGNS[name].world
    rows = world.sample(200 if world.continuous else world.sizes[0], 0)
    rows, extras = rows.drop(columns=["Z", "U", "G"]), world.extras
    estimator = world.estimator(n_bootstrap=39, random_state=0)
    found = estimator.fit(rows, **extras).ace_ci_
    assert estimator._result.estimate.is_pooled == (world.n_strata > 1)
    curve = sensitivity_curve(estimator, rows, [0], lambda _: world.bounds, **extras)
    assert tuple(curve.loc[0, ["ci_lower", "ci_upper"]]) == pytest.approx(tuple(found))
    # Whole counts add up exactly in any order, and weights only to within rounding.
    same = pytest.approx(tuple(found), rel=1e-9) if extras or world.continuous else found
    assert estimator.fit(rows.iloc[::-1], **extras).ace_ci_ == same
    counts = rows.groupby(list(rows), observed=True).size().reset_index(name="n")
    assert estimator.set_params(count="n").fit(counts, **extras).ace_ci_ == same


def test_the_floor_for_few_groups_does_not_depend_on_the_order_of_their_rows():
    world = DESIGNS["cases and controls"].world
    rows = world.sample(*world.sizes, 0)
    rows["G"] = rows.groupby(list("XYW"), observed=True).cumcount() % 6  # so they agree closely
    fit = world.estimator(n_bootstrap=99, random_state=0)
    first, second = (
        fit.fit(each.sort_values("G", kind="stable"), groups="G").ace_ci_
        for each in (rows, rows.iloc[::-1])
    )
    assert np.ptp(first) > 1.2 * np.ptp(fit.ace_interval_)
    assert tuple(first) == pytest.approx(tuple(second))


@pytest.mark.parametrize("seed", [1, 4, 7])
def test_one_more_row_of_a_matched_study_is_no_cliff(seed):
    world = DESIGNS["matched on age"].world
    rows = world.sample(*world.sizes, seed).sample(frac=1, random_state=seed)
    fit = world.estimator(n_bootstrap=199, random_state=seed)
    widths = [np.ptp(fit.fit(rows[:n], **world.extras).ace_ci_) for n in range(-4, 0)]
    assert np.divide(widths[1:], widths[:-1]).max() < 1.15


@pytest.mark.parametrize(
    ("design", "n_samples"),
    [
        (Design(Population(n_strata=2500, tilt=(0.2, 0.6)), 50_000, 5), 1),
        (Design(strata(PLAIN, 1000, 100_000, propensity=lacking(300, 1000)), 100_000, 9), 2),
    ],
    ids=["a large sample in thin strata", "strata that nearly lack a class"],
)
def test_a_bias_of_several_standard_errors_is_allowed_for(design, n_samples):
    lower, upper = design.truth[0]
    found = np.array([one_sample(design, seed)["ci"] for seed in range(n_samples)])
    assert (found[:, 0] < lower).all() and (upper < found[:, 1]).all()


def test_a_matched_study_that_is_wide_for_a_lacking_class_is_told_what_narrows_it():
    world = DESIGNS["matched on age"].world
    rows, truth = world.sample(*world.sizes, 2), world.truth().odds_ratio()
    fit = world.estimator(n_bootstrap=99, random_state=0).fit(rows, **world.extras)
    assert any("OutcomeAssociation can limit" in str(each) for each in fit.cautions_)
    assert fit.odds_ratio_ci().upper > 5 * truth.upper
    fit.set_params(assumptions=[OutcomeAssociation(0.2, 5)]).fit(rows, **world.extras)
    assert not any("OutcomeAssociation can limit" in str(each) for each in fit.cautions_)
    lower, upper = fit.odds_ratio_ci()
    assert truth.lower / 2 < lower < truth.lower and truth.upper < upper < 2 * truth.upper


def test_a_matched_study_is_told_of_its_pooling_and_not_that_it_has_few_events(tmp_path):
    design = DESIGNS["matched on age"]
    rows = design.world.sample(design.n, 0)
    fit = design.world.estimator(n_bootstrap=199, random_state=0).fit(rows, sample_weight="weight")
    alone = replace(fit._result.estimate, companions=[]).intervals[0]
    assert np.ptp(alone) > 3 * np.ptp(fit.ace_ci_)
    assert [type(each) for each in fit.cautions_] == [UserWarning]
    assert f"without pooling, which is {alone[0]:.3g} to {alone[1]:.3g}" in str(fit.cautions_[0])
    fit.report(tmp_path / "report.md")
    assert "pool them by random effects" in (tmp_path / "report.md").read_text()
    few = rows.drop(rows.index[rows["Y"] == 1][6:])
    fit.set_params(n_bootstrap=0).fit(few, sample_weight="weight")
    assert any(
        isinstance(each, ReliabilityWarning) and "few events" in str(each) for each in fit.cautions_
    )
