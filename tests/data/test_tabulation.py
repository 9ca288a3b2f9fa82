"""Every way of holding the same data gives the same answer."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from worlds import WILMS, as_frame, as_rows, assert_encloses, assert_sharp, world

from skcausalbounds import DirectionWarning, ProxyBoundEstimator, leakage_bounds

CODINGS = {
    "boolean": lambda c: c.astype(bool),
    "nullable boolean": lambda c: c.astype("boolean"),
    "nullable integer": lambda c: c.astype("Int8"),
    "float": lambda c: c.astype("float32"),
    "nullable float": lambda c: c.astype("Float64"),
    "arrow": lambda c: c.astype("int64[pyarrow]"),
    "one and two": lambda c: c + 1,
    "digits as text": lambda c: (8 * c + 2).astype(str),
    "text": lambda c: c.map({0: "no", 1: "Yes"}),
    "objects": lambda c: c.map({0: "no", 1: "yes"}).astype(object),
    "categorical": lambda c: c.astype("category"),
    "ordered": lambda c: pd.Categorical.from_codes(c, ["low", "high"], ordered=True),
}
CONTAINERS = {
    "pandas": lambda frame: frame,
    "polars": pl.from_pandas,
    "lazy polars": lambda frame: pl.from_pandas(frame).lazy(),
    "arrow": pa.Table.from_pandas,
}


@pytest.mark.parametrize(
    ("coding", "container"),
    [
        pair
        for pair in ((c, k) for c in CODINGS for k in CONTAINERS)
        if pair[0] != "ordered" or "polars" not in pair[1]
    ],
)
def test_codings_and_containers(wilms, estimator, coding, container):
    frame = CONTAINERS[container](wilms[["X", "Y", "W"]][::-1].apply(CODINGS[coding]))
    assert_sharp(estimator.fit(frame).ace_interval_, WILMS, 1e-4)


def test_a_polars_enum_keeps_its_order(wilms, estimator):
    words = {name: wilms[name].map({0: "low", 1: "high"}).tolist() for name in "XYW"}
    frame = pl.DataFrame(words, dict.fromkeys("XYW", pl.Enum(["low", "high"])))
    assert_sharp(estimator.fit(frame).ace_interval_, WILMS, 1e-4)


def test_counts_weights_and_rows_agree(wilms, estimator):
    counts = wilms.groupby(["X", "Y", "W"]).size()
    frame = counts.reset_index(name="n")
    expected = (counts / len(wilms)).rename("probability")
    pd.testing.assert_series_equal(estimator.fit(wilms).table_, expected)
    pd.testing.assert_series_equal(estimator.fit(frame, sample_weight=frame["n"]).table_, expected)
    estimator.set_params(count="n").fit(
        frame.assign(n=frame["n"] / [1, 2, 4, 8, 1, 2, 4, 8], w=[1, 2, 4, 8] * 2), sample_weight="w"
    )
    pd.testing.assert_series_equal(estimator.table_, expected)


def test_y_stands_in_only_for_a_missing_outcome_column(wilms, estimator):
    shuffled = wilms.sample(frac=1, random_state=0)
    assert_sharp(
        estimator.fit(shuffled.drop(columns="Y"), shuffled["Y"].tolist()).ace_interval_, WILMS, 1e-4
    )
    assert_sharp(estimator.fit(wilms, wilms["stage"]).ace_interval_, WILMS, 1e-4)


def test_a_level_that_the_sample_lacks_has_count_zero():
    table = np.array([[[30, 10, 0], [10, 20, 0]], [[20, 10, 0], [10, 40, 0]]])
    expected = ProxyBoundEstimator(*leakage_bounds(0.1, 3), count="n").fit(as_frame(table))
    rows = as_rows(as_frame(table))
    labelled = ProxyBoundEstimator(*leakage_bounds(0.1, 3, levels=[2, 0, 1])).fit(rows)
    declared = ProxyBoundEstimator(*leakage_bounds(0.1, 3)).fit(
        rows.astype({"W": pd.CategoricalDtype([0, 1, 2])})
    )
    for fit in (labelled, declared):
        assert fit.table_.xs(2, level="W").sum() == 0
        assert fit.ace_interval_ == pytest.approx(expected.ace_interval_, abs=1e-4)


@pytest.mark.parametrize("none", [0, False, "no"])
def test_an_outcome_that_never_happens(wilms, estimator, none):
    fit = estimator.fit(wilms.assign(Y=none))
    assert fit.ace_interval_ == pytest.approx((0, 0), abs=1e-4)
    assert len(fit.bounds_) == 4


def test_unused_treatment_categories_are_no_arms_unless_named(wilms, estimator):
    frame = wilms.astype({"X": pd.CategoricalDtype([0, 1, 2])})
    assert_sharp(estimator.fit(frame).ace_interval_, WILMS, 1e-4)
    assert_sharp(estimator.set_params(contrast={2: 1}).fit(frame).ace_interval_, (0, 1), 0)


def test_a_guessed_direction_is_named(wilms, estimator):
    frame = wilms.assign(X=wilms["X"].map({0: "placebo", 1: "drug"}))
    with pytest.warns(DirectionWarning, match="'placebo' minus 'drug'"):
        assert_sharp(-np.array(estimator.fit(frame).ace_interval_)[::-1], WILMS, 1e-4)
    frame["Y"] = frame["Y"].map({0: "control", 1: "case"})
    with pytest.warns(DirectionWarning, match="event is 'control'"):
        estimator.set_params(contrast=("drug", "placebo")).fit(frame)
    assert_sharp(estimator.set_params(event="case").fit(frame).ace_interval_, WILMS, 1e-4)


def test_yes_is_high_whatever_the_order_of_unordered_categories(wilms, estimator):
    backwards = {name: pd.Categorical.from_codes(1 - wilms[name], ["yes", "no"]) for name in "XY"}
    assert_sharp(estimator.fit(wilms.assign(**backwards)).ace_interval_, WILMS, 1e-4)


def test_a_guessed_order_of_the_proxy_is_named(wilms, estimator):
    frame = wilms.assign(W=wilms["W"].map({0: "favourable", 1: "unfavourable"}))
    with pytest.warns(DirectionWarning, match=r"'W' = \['favourable', 'unfavourable'\]"):
        assert_sharp(estimator.fit(frame).ace_interval_, WILMS, 1e-4)
    assert ProxyBoundEstimator(*leakage_bounds(0.3)).fit(frame).converged_  # the order is moot


def test_a_series_in_another_order_is_pointed_out(wilms, estimator):
    with pytest.warns(UserWarning, match="sample_weight has the index of X in another order"):
        estimator.fit(wilms[::-1], sample_weight=wilms["stage"])


def test_an_event_among_many_levels():
    truth = world(40, y=3)
    fit = truth.fit(event=1)
    assert_encloses(fit.ace_interval_, np.diff(truth.law()[:, 1]))
    assert_encloses(
        fit.bounds_.loc[1, 1].to_numpy() - fit.bounds_.loc[0, 1].to_numpy()[::-1],
        fit.ace_interval_,
        1e-4,
    )


def test_dropping_missing_rows_reports_how_many(wilms, estimator):
    holes = pd.DataFrame({"X": [None, 1, 7], "Y": [1, np.nan, 0], "W": [0, 1, None]}).astype(float)
    with pytest.warns(UserWarning, match="Dropped 3 row"):
        estimator.set_params(missing="drop").fit(pd.concat([wilms, holes]))
    assert (estimator.n_dropped_, estimator.n_observations_) == (3, 4028)
    assert_sharp(estimator.ace_interval_, WILMS, 1e-4)
