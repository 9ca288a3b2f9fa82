"""Bad input gets an error that names its cause, and nothing is lost."""

import numpy as np
import pandas as pd
import pytest
from sklearn.exceptions import NotFittedError

from skcausalbounds import (
    IncompatibleBoundsError,
    leakage_bounds,
    sensitivity_specificity_bounds,
    validation_bounds,
)

LOWER, UPPER = sensitivity_specificity_bounds((0.64, 0.81), (0.95, 0.99))


def bounds(lower, upper):
    return {"lower_P": lower, "upper_P": upper}


PARAMETERS = [
    (bounds(UPPER, LOWER), "lower_P exceeds upper_P.*swapped"),
    (bounds(LOWER * np.nan, UPPER), "lower_P has NaN"),
    (bounds(100 * LOWER, 100 * UPPER), "percent, divide by 100"),
    (bounds(LOWER.T, UPPER.T), "cannot sum to one.*transposed"),
    (bounds(LOWER, UPPER[:1]), r"shape \(2, 2\).*shape \(1, 2\)"),
    (bounds(LOWER.ravel(), UPPER.ravel()), r"lower_P has shape \(4,\)"),
    (bounds("wide", UPPER), "lower_P must be a matrix"),
    (bounds(LOWER / 2, UPPER / 2), "Column 0 .* cannot sum to one.*Widen"),
    (bounds(*leakage_bounds(0.2, 3)), "3 rows, but the proxy column 'W' has 2"),
    (bounds(*leakage_bounds(0.2, levels=["a", "b"])), r"'W' has the levels \[0, 1\].*\['a', 'b'\]"),
    (bounds(pd.DataFrame(LOWER), UPPER), "Label both"),
    (bounds(pd.DataFrame(LOWER), pd.DataFrame(UPPER, [1, 2])), "same labels"),
    ({"treatment": "x"}, "treatment column 'x' is missing"),
    ({"covariates": ["studdy"]}, "Did you mean 'study'"),
    ({"proxy": "X"}, "'X' is given twice, as treatment and as proxy"),
    ({"contrast": (2, 0)}, r"contrast names 2.*\[0, 1\]"),
    ({"contrast": (1, 1)}, "one level twice"),
    ({"contrast": {1: np.nan}}, "finite weight"),
    ({"contrast": {1: -1}, "population": "treated"}, "weighs positively"),
    ({"event": "dead"}, "event='dead' is not a level"),
    ({"delta": np.nan}, "delta must be a number"),
    ({"delta": 0}, "delta must be a number"),
    ({"max_iter": 2.5}, "max_iter must be a whole number"),
    ({"confidence_level": 95}, "confidence_level .* between 0 and 1"),
    ({"model": "sharp"}, "model must be one of"),
    ({"solver": "abacus"}, "not an installed cvxpy solver"),
    ({"outcome_knots": [1, 0]}, "increasing"),
    ({"outcome_knots": [0, 0.5]}, "Widen the outer knots"),
    ({"outcome_knots": 3, "event": 1}, "Give one"),
    ({"method": "simplicial"}, "needs model='relaxed'"),
    ({"model": "relaxed", "exposure_proxy": "study"}, "no constraints on single cells"),
    ({"proxy_affects_outcome": True, "exposure_proxy": "study"}, "Use model='nondifferential'"),
    ({"min_mass": 0.2}, "min_mass=0.2 cannot hold"),
]
FRAMES = [
    (lambda f: f.to_numpy(), "named columns"),
    (lambda f: f.iloc[:0], "empty"),
    (lambda f: pd.concat([f, f["W"]], axis=1), "'W' appears 2 times"),
    (lambda f: f.assign(Y=f["Y"].mask(f.index < 3)), "'Y' has 3 missing.*missing='drop'"),
    (lambda f: f.assign(X=f["X"].astype("Int64").mask(f.index < 1)), "'X' has 1 missing"),
    (lambda f: f.assign(Y=f["Y"].astype(float).mask(f.index < 2, np.inf)), "'Y' has 2 infinite"),
    (lambda f: f.assign(X=1), "'X' has only one level"),
    (lambda f: f.assign(X=f.index), "'X' has 4,028 levels, and the limit is 50.*ID"),
    (lambda f: f.assign(X=f.index).head(30), "'X' has 30 levels in 30 rows"),
    (lambda f: f.assign(W=np.linspace(0, 1, len(f))), "'W' .* continuous"),
    (lambda f: f.assign(W=[[w] for w in f["W"]]), "'W' holds lists"),
    (lambda f: f.assign(Y=f["stage"].map(dict(enumerate("-abcd")))), "set event"),
    (lambda f: f.assign(X=f["X"].astype(object).mask(f.index < 9, "1")), "mixes text and numbers"),
]


@pytest.mark.parametrize(("parameters", "message"), PARAMETERS)
def test_bad_parameters(wilms, estimator, parameters, message):
    with pytest.raises(ValueError, match=message):
        estimator.set_params(**parameters).fit(wilms)


@pytest.mark.parametrize(("spoil", "message"), FRAMES)
def test_bad_frames(wilms, estimator, spoil, message):
    with pytest.raises(ValueError, match=message):
        estimator.fit(spoil(wilms))


@pytest.mark.parametrize(
    ("value", "message"),
    [(-1, "negative"), (np.inf, "infinite"), (np.nan, "missing"), (0, "zero"), ("a", "numbers")],
)
def test_bad_counts_and_weights(wilms, estimator, value, message):
    with pytest.raises(ValueError, match=f"sample_weight .*{message}"):
        estimator.fit(wilms, sample_weight=[value] * len(wilms))
    with pytest.raises(ValueError, match=f"count.* {message}|count.* real {message}"):
        estimator.set_params(count="n").fit(wilms.assign(n=value))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: leakage_bounds(20), "epsilon must be a number between 0 and 1"),
        (lambda: leakage_bounds(0.1, levels="abc"), "2 different labels"),
        (lambda: sensitivity_specificity_bounds(80, 0.9), "sensitivity .* percent"),
        (lambda: sensitivity_specificity_bounds(0.8, (0.9, 0.8)), "specificity is swapped"),
        (lambda: sensitivity_specificity_bounds((0.1, 0.2, 0.3), 0.9), "a number or a pair"),
        (
            lambda: validation_bounds(pd.DataFrame({"U": [0, None], "W": [0, 1]}), "U", "W"),
            "'U' has 1 missing",
        ),
    ],
)
def test_bad_arguments_for_bounds(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_fit_leaves_its_input_alone(wilms, estimator):
    frame, weights = wilms.assign(X=wilms["X"].astype("category")), np.ones(len(wilms))
    before, lower = frame.copy(deep=True), estimator.lower_P.copy()
    weights.flags.writeable = estimator.lower_P.flags.writeable = False
    estimator.set_params(n_bootstrap=5, covariates="study").fit(frame, sample_weight=weights)
    pd.testing.assert_frame_equal(frame, before)
    np.testing.assert_array_equal(estimator.lower_P, lower)


def test_a_failed_fit_leaves_no_stale_result(wilms, estimator):
    estimator.fit(wilms)
    with pytest.raises(IncompatibleBoundsError):
        estimator.fit(wilms.assign(W=1 - wilms["W"]))
    assert not [
        name
        for name in dir(estimator)
        if name.endswith("_") and name[0] != "_" and hasattr(estimator, name)
    ]
    with pytest.raises(NotFittedError):
        estimator.risk_ratio()
