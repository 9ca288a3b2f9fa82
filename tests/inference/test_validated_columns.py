"""Validated rows for any column, scores, and a learner under several errors."""

import numpy as np
import pandas as pd
import pytest
from measurement_worlds import LEARNER, MISMEASURED, Mismeasured
from worlds import assert_encloses

import skcausalbounds as sk

pytestmark = pytest.mark.filterwarnings("ignore::skcausalbounds.ReliabilityWarning")


def partly_validated(world, chance):
    """The population, in which each row's chance of being validated is known exactly."""
    f = world.population()
    hidden = f.assign(X0=np.nan, Y0=np.nan, U=np.nan, p=f["p"] * (1 - chance(f)))
    return pd.concat([f.assign(p=f["p"] * chance(f)), hidden])


@pytest.mark.parametrize("wrong", ["X", "Y", "XY", "XYW", "YWV"])
def test_validating_every_error_gives_the_effect(wrong):
    world = Mismeasured(wrong, validated=wrong.replace("V", ""))
    frame = partly_validated(world, lambda f: 0.1 + 0.3 * f["X"] + 0.4 * f["Y"])
    fit = world.estimator(count="p").fit(frame)
    assert fit.ace_interval_ == pytest.approx([*np.diff(world.risks)] * 2, abs=2e-4)


@pytest.mark.parametrize("validated", "XYW")
def test_validating_one_column_is_as_good_as_observing_it(validated):
    world, frame = Mismeasured(validated=validated), Mismeasured().population()
    fit = world.estimator(count="p").fit(partly_validated(world, lambda f: 0.1 + 0.5 * f["W"]))
    observed = Mismeasured("XYW".replace(validated, "") + "W" * (validated == "W"))
    true = {"X": "X0", "Y": "Y0", "W": "U"}[validated]
    exact = {"lower_P": np.eye(2), "upper_P": np.eye(2)} if validated == "W" else {}
    expected = observed.estimator(count="p", **exact).fit(frame.assign(**{validated: frame[true]}))
    assert fit.ace_interval_ == pytest.approx(expected.ace_interval_, abs=2e-4)


def test_where_only_positives_are_validated_the_bounds_cover_the_rest():
    world = Mismeasured("Y", validated="Y")
    frame, (control, treated) = partly_validated(world, lambda f: 0.5 * f["Y"]), world.risks
    estimator = world.estimator(count="p")
    with pytest.warns(sk.ReliabilityWarning, match="No validated row represents"):
        alone = estimator.fit(frame).bounds_.loc[(1, 1)].tolist()
    # The true positives are seen, and every recorded negative may be a case.
    assert alone == pytest.approx([0.8 * treated, 1 - 0.03 * (1 - treated)], abs=1e-6)
    bounds = sk.sensitivity_specificity_bounds((0.7, 0.9), (0, 1))
    estimator.set_params(measurements=[sk.Misclassified("Y", *bounds, validated="Y0")]).fit(frame)
    expected = [
        0.8 * treated / 0.9 - 0.8 * control / 0.7,
        0.8 * treated / 0.7 - 0.8 * control / 0.9,
    ]
    assert estimator.ace_interval_ == pytest.approx(expected, abs=1e-6)


def test_a_further_confounder_may_be_validated():
    world = Mismeasured("W", slope=0.0)
    frame = partly_validated(world, lambda f: 0.2 + 0.5 * f["W"])
    other = sk.Proxy("W", of="smoking", validated="U")
    fit = sk.ProxyBoundEstimator(proxy=None, measurements=[other], count="p").fit(frame)
    assert fit.ace_interval_ == pytest.approx([*np.diff(world.risks)] * 2, abs=2e-4)


def test_columns_that_were_validated_in_different_rows_are_named():
    world = Mismeasured("XY", validated="XY", share=0.4)
    frame, is_even = world.sample(3000), np.arange(3000) % 2 == 0
    frame["X0"] = frame["X0"].mask(is_even)
    with pytest.warns(UserWarning, match="have only some of 'Y0' and 'X0'"):
        world.estimator().fit(frame)
    with pytest.raises(ValueError, match="No row has a value in all"):
        world.estimator().fit(frame.assign(Y0=frame["Y0"].where(is_even)))
    with pytest.raises(ValueError, match=r"'Y0' has the levels \[2\]"):
        world.estimator().fit(frame.assign(Y0=frame["Y0"] + 1))


@pytest.mark.parametrize("name", [name for name in MISMEASURED if "learner" in name])
def test_a_learner_finds_the_populations_bounds(name):
    world = MISMEASURED[name]
    fit, truth = world.estimator(random_state=0).fit(world.sample(20_000)), world.truth()
    assert_encloses(fit.ace_ci_, truth.ace_interval_)
    assert_encloses(fit.risk_ratio_ci(), truth.risk_ratio())
    assert np.ptp(fit.ace_ci_) < np.ptp(truth.ace_interval_) + 0.09


@pytest.mark.parametrize("name", [name for name in MISMEASURED if "score" in name])
def test_a_score_is_used_as_it_is_and_validation_may_follow_it(name):
    world = MISMEASURED[name]
    frame = world.sample(30_000)
    fit = world.estimator(random_state=0).fit(frame)
    assert_encloses(fit.ace_ci_, np.diff(world.risks))
    assert np.ptp(fit.ace_ci_) < 0.05
    assert "itself" in fit.summary()
    assert fit.predict(frame.head(2)).shape == (2, 2)
    with pytest.raises(ValueError, match=f"'{world.scores}' has .* looks like a continuous score"):
        world.estimator(learner=None, covariates=None).fit(frame)


def test_scores_that_are_never_validated_are_not_guessed():
    world = Mismeasured("Y", "Y", "Y", share=0.4, options=LEARNER)
    frame = world.sample(5000)
    frame["Y0"] = frame["Y0"].where(frame["Y"] < 0.8)
    with pytest.warns(sk.ReliabilityWarning, match="scores or covariates"):
        fit = world.estimator(random_state=0).fit(frame)
    assert_encloses(fit.ace_interval_, np.diff(world.risks))
    assert np.ptp(fit.ace_interval_) > 0.1


@pytest.mark.parametrize("specificity", np.arange(80, 99) / 100)
def test_rounding_never_turns_a_rate_of_zero_into_a_positive_one(specificity):
    """All recorded positives are validated and true, so a risk is their share over sensitivity."""
    rows = [(0, 1, 1, 0.255), (0, 0, np.nan, 0.245), (1, 1, 1, 0.34), (1, 0, np.nan, 0.16)]
    bounds = sk.sensitivity_specificity_bounds((0.4, 0.9), (specificity, 1))
    outcome = sk.Misclassified("Y", *bounds, validated="T")
    fit = sk.ProxyBoundEstimator(proxy=None, measurements=[outcome], count="n")
    fit.fit(pd.DataFrame(rows, columns=["X", "Y", "T", "n"]))
    assert fit.ace_interval_ == pytest.approx([0.68 / 0.9 - 1, 1 - 0.51 / 0.9], abs=1e-6)
