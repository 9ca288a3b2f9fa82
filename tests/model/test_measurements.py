"""A misclassified treatment or outcome, and further proxies."""

import json
import pickle
import re

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from chain_oracle import chained
from measurement_worlds import Mismeasured, corner_problem
from sklearn.base import clone
from worlds import as_frame, assert_encloses

import skcausalbounds as sk
from skcausalbounds import Misclassified, Proxy, ProxyBoundEstimator
from skcausalbounds import sensitivity_specificity_bounds as accuracy

#: Reported obesity, diabetes and smoking of 4,628 adults in NHANES 2017-2018 (CDC).
NHANES = np.array([2030, 503, 327, 37, 1104, 245, 318, 64]).reshape(2, 2, 2)
RANGES = {
    "X": accuracy((0.82, 0.92), (0.955, 0.985)),
    "Y": accuracy((0.70, 0.89), (0.97, 0.992)),
    "W": accuracy((0.64, 0.78), (0.975, 0.998)),
}


def nhanes(wrong="XY", bounds=RANGES, **options):
    measurements = [Misclassified(name, *bounds[name]) for name in wrong]
    return ProxyBoundEstimator(*bounds["W"], measurements=measurements, count="n", **options)


def unconfounded(counts, *measurements, **options):
    """The counts are of exposed and unexposed cases, and then of the non-cases."""
    frame = pd.DataFrame({"X": [1, 0, 1, 0], "Y": [1, 1, 0, 0], "n": counts})
    own = {"proxy": None, "measurements": measurements, "count": "n", "delta": 1e-7}
    return ProxyBoundEstimator(**own | options).fit(frame)


@pytest.mark.parametrize(
    ("wrong", "model", "expected"),
    [
        ("", "differential", (0.0907, 0.0990)),
        ("X", "differential", (0.0610, 0.1590)),
        ("Y", "differential", (0.0458, 0.2014)),
        ("XY", "differential", (0.0059, 0.2854)),
        ("XY", "nondifferential", (0.1157, 0.1746)),
    ],
)
def test_nhanes_gives_the_values_that_scip_does(wrong, model, expected):
    fit = nhanes(wrong, model=model, delta=1e-5).fit(as_frame(NHANES, "XYW"))
    assert fit.converged_
    assert fit.ace_interval_ == pytest.approx(expected, abs=7e-5)


@pytest.mark.parametrize("model", ["differential", "nondifferential"])
def test_known_accuracies_give_a_point(model):
    points = {"X": accuracy(0.85, 0.98), "Y": accuracy(0.77, 0.98), "W": accuracy(0.72, 0.99)}
    fit = nhanes(bounds=points, model=model).fit(as_frame(NHANES, "XYW"))
    assert fit.ace_interval_ == pytest.approx([0.14534] * 2, abs=1e-5)


@pytest.mark.parametrize("model", ["differential", "nondifferential"])
@pytest.mark.parametrize(
    ("counts", "column", "bounds", "ratios", "within"),
    [
        ([126, 92, 71, 224], "X", accuracy(0.94, 0.97), (2.377254, 5.024508), 2e-6),
        (
            [118, 832, 103, 884],
            "X",
            accuracy({1: 24 / 43, 0: 18 / 31}, {1: 144 / 146, 0: 130 / 134}, by="Y"),
            (1.256946, 1.628058),
            2e-6,
        ),
        ([4558, 3428, 46305, 46085], "Y", accuracy(0.53, 0.99), (1.3440, 1.4062), 6e-5),
    ],
)
def test_the_ratios_are_those_that_episensr_documents(
    counts, column, bounds, ratios, within, model
):
    fit = unconfounded(counts, Misclassified(column, *bounds), model=model)
    assert fit.risk_ratio() == pytest.approx([ratios[0]] * 2, abs=within)
    assert fit.odds_ratio() == pytest.approx([ratios[1]] * 2, abs=within)


@pytest.mark.parametrize(
    ("counts", "column", "ranges", "expected"),
    [
        ([126, 92, 71, 224], "X", [(0.9, 0.98), (0.95, 0.99)], [0.3168, 0.4453, 0.3587, 0.4065]),
        (
            [4558, 3428, 46305, 46085],
            "Y",
            [(0.5, 0.56), (0.985, 0.995)],
            [0.0071, 0.0714, 0.0367, 0.0420],
        ),
    ],
)
def test_ranges_with_no_confounder(counts, column, ranges, expected):
    fits = [
        unconfounded(counts, Misclassified(column, *accuracy(*ranges)), model=model)
        for model in ("differential", "nondifferential")
    ]
    assert np.ravel([fit.ace_interval_ for fit in fits]) == pytest.approx(expected, abs=6e-5)


def test_with_no_confounder_and_no_error_the_effect_is_the_crude_one():
    fit = unconfounded([126, 92, 71, 224], n_bootstrap=400, random_state=0)
    treated, control = 126 / 197, 92 / 316
    error = np.sqrt(treated * (1 - treated) / 197 + control * (1 - control) / 316)
    assert fit.ace_interval_ == pytest.approx([treated - control] * 2)
    assert np.ptp(fit.ace_ci_) == pytest.approx(2 * 1.96 * error, rel=0.15)
    assert fit.table_.index.names == ["X", "Y"]


@pytest.mark.parametrize(
    ("shape", "axes", "model"),
    [
        ((3, 2, 2), "xw", "differential"),
        ((2, 3, 1), "xy", "differential"),
        ((2, 6, 1), "y", "differential"),
        ((2, 3, 1), "y", "nondifferential"),
    ],
)
def test_any_number_of_levels_agrees_with_scip(shape, axes, model):
    table = np.random.default_rng(1).uniform(1, 2, shape)
    bounds = {axis: sk.leakage_bounds(0.05, shape["xyw".index(axis)]) for axis in axes}
    fit = ProxyBoundEstimator(
        *bounds.get("w", ()),
        proxy="W" if "w" in axes else None,
        measurements=[Misclassified(axis.upper(), *bounds[axis]) for axis in axes if axis != "w"],
        count="n",
        model=model,
        delta=1e-4 / (shape[1] - 1),
    ).fit(as_frame(1e4 * table, "XYW"))
    weights = np.eye(shape[0])[-1] - np.eye(shape[0])[0]
    expected = chained(table, bounds, weights, model=model, gap=1e-4)
    assert_encloses(fit.ace_interval_, [expected], 1e-5)
    assert fit.ace_interval_ == pytest.approx(expected, abs=3e-4)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", range(30))
def test_no_bound_excludes_the_truth_at_the_corners(seed):
    frame, estimator, effect = corner_problem(seed)
    assert_encloses(estimator.fit(frame).ace_interval_, [effect], 1e-9)


@pytest.mark.parametrize("seed", range(6))
def test_a_further_proxy_never_widens_the_bounds_however_its_errors_go(seed):
    random = np.random.default_rng(seed)
    latent = random.dirichlet(np.full(8, 3)).reshape(2, 2, 2)
    rates = np.array([[0.1, 0.8], [0.25, 0.9]])  # of a positive, by proxy and class
    frechet = np.maximum(rates.sum(0) - 1, 0), rates.min(0)
    both = np.where(random.integers(2, size=(2, 2, 2)), *frechet)
    pairs = np.array([[1 - rates.sum(0) + both, rates[1] - both], [rates[0] - both, both]])
    frame = as_frame(np.einsum("xyu,wvxyu->xywv", latent, pairs.clip(0)), "XYWV")
    effect = np.diff((latent[:, 1] / latent.sum(1)) @ latent.sum((0, 1)))
    bounds = {"W": accuracy((0.75, 0.85), (0.85, 0.92)), "V": accuracy((0.85, 0.95), (0.7, 0.8))}
    fit = ProxyBoundEstimator(*bounds["W"], measurements=[Proxy("V", *bounds["V"])], count="n")
    assert_encloses(fit.fit(frame).ace_interval_, effect, 1e-9)
    for name, own in bounds.items():
        alone = ProxyBoundEstimator(*own, proxy=name, count="n").fit(frame)
        assert_encloses(alone.ace_interval_, fit.ace_interval_, 1e-4)


@pytest.mark.parametrize("model", ["differential", "nondifferential"])
def test_two_confounders_with_known_accuracies_give_the_adjusted_effect(model):
    latent = np.random.default_rng(0).dirichlet(np.full(24, 3)).reshape(2, 2, 2, 3)
    first, second = accuracy(0.8, 0.9)[0], 0.7 * np.eye(3) + 0.1
    frame = as_frame(np.einsum("xyab,wa,vb->xywv", latent, first, second), "XYWV")
    effect = np.diff(np.einsum("xab,ab->x", latent[:, 1] / latent.sum(1), latent.sum((0, 1))))
    other = Proxy("V", second, second, of="another")
    fit = ProxyBoundEstimator(first, first, measurements=[other], count="n", model=model).fit(frame)
    assert fit.ace_interval_ == pytest.approx([*effect] * 2, abs=1e-4)
    assert fit.table_.index.names == ["X", "Y", "W", "V"]


def test_bounds_by_stratum_are_each_stratums_own():
    frames = [as_frame(NHANES, "XYW").assign(C=level) for level in "ab"]
    ranges = {"a": (0.7, 0.75), "b": (0.85, 0.9)}
    grouped = nhanes("Y", RANGES | {"Y": accuracy(ranges, 0.98, by="C")}, covariates="C")
    strata = grouped.fit(pd.concat(frames)).strata_
    for level, own in ranges.items():
        alone = nhanes("Y", RANGES | {"Y": accuracy(own, 0.98)}).fit(frames[0])
        assert strata.loc[level, ["lower", "upper"]].tolist() == pytest.approx(
            alone.ace_interval_, abs=1e-4
        )


def test_groups_of_a_misclassified_column_give_their_envelope():
    bounds = RANGES | {"Y": accuracy({0: 0.7, 1: 0.89}, {0: 0.97, 1: 0.992}, by="X")}
    with pytest.warns(UserWarning, match="'X', which is itself misclassified"):
        fit = nhanes(bounds=bounds).fit(as_frame(NHANES, "XYW"))
    assert fit.ace_interval_ == pytest.approx((0.0059, 0.2854), abs=2e-4)


def test_labelled_bounds_follow_their_labels():
    frame = as_frame(NHANES, "XYW")
    frame = frame.assign(X=frame["X"].map({0: "slim", 1: "obese"}), Y=frame["Y"] == 1)
    labelled = accuracy((0.82, 0.92), (0.955, 0.985), levels=("slim", "obese"))
    options = {"contrast": ("obese", "slim")}
    for pair in (labelled, [bound.iloc[::-1] for bound in labelled]):
        fit = nhanes(bounds=RANGES | {"X": pair}, **options).fit(frame)
        assert fit.ace_interval_ == pytest.approx((0.0059, 0.2854), abs=2e-4)
    with pytest.warns(sk.DirectionWarning, match="bounds on 'X' are taken in the order"):
        nhanes(**options).fit(frame)


def test_an_accuracy_that_the_data_rule_out_is_refused_with_a_range_that_fits():
    counts = [4558, 3428, 46305, 46085]
    with pytest.raises(sk.IncompatibleBoundsError, match="for 'Y', a specificity from") as caught:
        unconfounded(counts, Misclassified("Y", *accuracy(0.6, (0.8, 0.85))))
    needed = float(re.search(r"from 0.8 to ([\d.]+\d)", str(caught.value))[1])
    assert needed == pytest.approx(46085 / (46085 + 3428), abs=1e-3)
    fit = unconfounded(counts, Misclassified("Y", *accuracy(0.6, (0.8, needed))))
    assert fit.compatibility_.compatible


@pytest.mark.parametrize("model", ["differential", "nondifferential"])
def test_projection_finds_the_most_likely_table(model):
    """Only the unexposed have fewer recorded cases than the false ones, which are at least 2%."""
    with pytest.warns(sk.ProjectionWarning):
        fit = unconfounded(
            [50, 14, 950, 986], Misclassified("Y", *accuracy(0.8, (0.97, 0.98))), model=model
        )
    expected = 2 * (14 * np.log(14 / 20) + 986 * np.log(986 / 980))
    assert fit.compatibility_.statistic == pytest.approx(expected, rel=1e-3)
    assert fit.bounds_.loc[(0, 1)].tolist() == pytest.approx([0, 0], abs=1e-6)


LEAK = sk.leakage_bounds(0.1)


@pytest.mark.parametrize(
    ("measurements", "message"),
    [
        (lambda: [Misclassified("age", *LEAK)], "'age', which is neither the treatment"),
        (lambda: [Misclassified("X", *LEAK)] * 2, "'X' has two measurements"),
        (lambda: [Proxy("W", *LEAK)], "'W' has two measurements"),
        (lambda: [Proxy("Y", *LEAK)], "Use Misclassified"),
        (lambda: [Proxy(f"V{k}", *LEAK) for k in range(5)], "multiply to 64, and the limit is 50"),
        (lambda: [Misclassified(c, *sk.leakage_bounds(0.1, 30)) for c in "XY"], "limit is 2,500"),
        (lambda: [Misclassified("X")], "needs lower and upper"),
        (lambda: [Misclassified("X", LEAK)], r"put a \* before"),
        (lambda: [Misclassified("X", *LEAK[::-1])], r"In Misclassified\('X'\): lower exceeds"),
        (lambda: [Misclassified("X", np.zeros((3, 2)), np.ones((3, 2)))], "must be square"),
        (lambda: [Misclassified(c, validated="T") for c in "XY"], "validated column of two"),
        (lambda: ["X"], "list of Misclassified and Proxy"),
    ],
)
def test_a_bad_measurement_is_refused_before_the_data_are_read(measurements, message):
    with pytest.raises(ValueError, match=message):
        ProxyBoundEstimator(*LEAK, measurements=measurements()).fit(None)


@pytest.mark.parametrize(
    ("measurement", "message"),
    [
        (Proxy("V", *LEAK), "column 'V' is missing"),
        (Misclassified("Y", validated="Y0"), "column 'Y0' is missing"),
        (Misclassified("Y", *sk.leakage_bounds(0.1, 3)), r"'Y' has the levels \[0, 1\]"),
        (Misclassified("Y", validated="n"), "'n' is given twice"),
    ],
)
def test_a_measurement_that_the_frame_does_not_match_is_refused(measurement, message):
    with pytest.raises(ValueError, match=message):
        nhanes().set_params(measurements=[measurement]).fit(as_frame(NHANES, "XYW"))


def test_sensitivity_curves_and_tipping_points_vary_a_measurement():
    frame = as_frame(NHANES.sum(-1), "XY")
    estimator = ProxyBoundEstimator(proxy=None, measurements=[Misclassified("Y", *LEAK)], count="n")
    control, treated = NHANES.sum(-1)[:, 1] / NHANES.sum((1, 2))
    # At the lower end, the risks are (treated - e) / (1 - e) and control / (1 - e).
    assert sk.tipping_point(estimator, frame) == pytest.approx(treated - control, abs=2e-3)
    curve = sk.sensitivity_curve(
        estimator,
        frame,
        [0.05],
        lambda e: {"measurements": Misclassified("Y", *sk.leakage_bounds(e))},
    )
    assert curve["lower"].tolist() == pytest.approx([(treated - 0.05 - control) / 0.95], abs=1e-4)


def test_every_kind_of_frame_and_copy_gives_the_same_fit():
    world = Mismeasured("XYWV", validated="Y")
    frame = world.sample(20_000)
    fit = world.estimator(delta=1e-3).fit(frame)
    for other in (pl.from_pandas(frame), dd.from_pandas(frame, 3)):
        assert clone(fit).fit(other).ace_interval_ == pytest.approx(fit.ace_interval_)
    stored = pickle.dumps(fit)
    assert b"skcausalbounds._options" not in stored
    assert pickle.loads(stored).summary() == fit.summary()
    assert fit.score(frame) == pytest.approx(0, abs=1e-3)


def test_the_report_says_what_is_exact_and_what_each_error_costs(tmp_path):
    frame = as_frame(NHANES, "XYW")
    assert "Taken as exact, with no error of measurement: X, Y." in nhanes("").fit(frame).summary()
    fit = nhanes().fit(frame)
    assert "Taken as exact" not in fit.summary()
    assert re.search(r"Y = 1 +true Y +70% to 89% +97% to 99.2%", fit.summary())
    assert fit.comparators_.loc["assumption-free"].tolist() == [-1, 1]
    for kind in ("json", "html"):
        fit.report(tmp_path / f"r.{kind}")
    found = json.loads((tmp_path / "r.json").read_text())["measurements"]
    shares = {each["column"]: each["share_of_width"] for each in found}
    assert shares["X"] == pytest.approx(1 - (0.2014 - 0.0458) / (0.2854 - 0.0059), abs=2e-3)
    assert shares["Y"] == pytest.approx(1 - (0.1590 - 0.0610) / (0.2854 - 0.0059), abs=2e-3)
    assert "What each error costs" in (tmp_path / "r.html").read_text()


def test_a_reverse_coded_proxy_keeps_its_own_positive_level():
    world = Mismeasured("WV")
    frame, words = world.population(), np.array(["no", "yes"])
    expected = world.estimator(count="p").fit(frame).ace_interval_
    first = accuracy((0.78, 0.82), (0.88, 0.92), levels=["no", "yes"])
    never = Proxy("V", *accuracy((0.68, 0.72), (0.93, 0.97), levels=["yes", "no"]))
    fit = ProxyBoundEstimator(*first, measurements=[never], count="p")
    with pytest.warns(sk.DirectionWarning, match="bounds on 'V' are taken for its confounder's"):
        fit.fit(frame.assign(W=words[frame["W"]], V=words[1 - frame["V"]]))
    assert fit.ace_interval_ == pytest.approx(expected, abs=1e-4)


@pytest.mark.filterwarnings("ignore::skcausalbounds.DirectionWarning")
def test_leakage_bounds_pair_their_classes_by_name():
    frame, words = Mismeasured("WV").population(), np.array(["low", "high"])
    ranges, leak = ((0.68, 0.72), (0.93, 0.97)), sk.leakage_bounds(0.25)
    fit = ProxyBoundEstimator(*leak, measurements=[Proxy("V", *accuracy(*ranges))], count="p")
    expected = fit.fit(frame).ace_interval_
    fit.set_params(measurements=[Proxy("V", *accuracy(*ranges, levels=words))])
    fit.fit(frame.assign(W=words[frame["W"]], V=words[frame["V"]]))
    assert fit.ace_interval_ == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(("wrong", "options"), [("Y", {"event": 0}), ("X", {"contrast": (0, 1)})])
def test_a_positive_level_that_is_not_the_event_or_the_treated_is_named(wrong, options):
    with pytest.warns(sk.DirectionWarning, match="the last is the positive level"):
        nhanes(wrong, **options).fit(as_frame(NHANES, "XYW"))
