"""The bootstrap, the conservative interval and validation samples."""

import numpy as np
import pandas as pd
import pytest
from coverage_study import DESIGNS, study
from scipy.stats import binomtest
from sklearn import clone
from worlds import as_frame, as_rows, assert_encloses, world

from skcausalbounds import ProxyBoundEstimator, leakage_bounds, validation_bounds
from skcausalbounds._inference.confidence import bootstrap

pytestmark = pytest.mark.filterwarnings("ignore::skcausalbounds.ProjectionWarning")
# With a perfect proxy and no confounding, the ACE is a difference of two proportions.
TRIAL = np.array([[[700, 700], [300, 300]], [[500, 500], [500, 500]]])
ERROR = np.sqrt(0.3 * 0.7 / 2000 + 0.5 * 0.5 / 2000)


def perfect(**options):
    return ProxyBoundEstimator(*leakage_bounds(0), n_bootstrap=2000, random_state=0, **options)


@pytest.mark.parametrize("ci_method", ["percentile", "imbens-manski"])
@pytest.mark.parametrize("design", ["table", "weights", "groups", "knots"])
def test_a_point_identified_effect_gets_walds_interval(ci_method, design):
    rows = as_rows(as_frame(TRIAL)).reset_index(drop=True)
    estimator = perfect(ci_method=ci_method, outcome_knots=2 if design == "knots" else None)
    if design == "groups":  # copies add no information
        rows = rows.loc[rows.index.repeat(3)]
    extras = {
        "weights": {"sample_weight": np.full(len(rows), 50.0)},
        "groups": {"groups": rows.index},
    }
    estimator.fit(rows, **extras.get(design, {}))
    assert estimator.ace_ci_ == pytest.approx(
        0.2 + 1.96 * ERROR * np.array([-1, 1]), abs=0.2 * ERROR
    )
    log_error = np.sqrt(0.7 / 600 + 0.5 / 1000)
    katz = np.log(0.5 / 0.3) + 1.96 * log_error * np.array([-1, 1])
    assert np.log(estimator.risk_ratio_ci()) == pytest.approx(katz, abs=0.2 * log_error)
    assert_encloses(estimator.bounds_ci_, estimator.bounds_, 0)


def test_a_table_is_resampled_whatever_its_size():
    huge = perfect(count="n").fit(as_frame(TRIAL * 10**8))
    assert np.diff(huge.ace_ci_) == pytest.approx(2 * 1.96 * ERROR / 10**4, rel=0.1)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"model": "nondifferential"},
        {"model": "relaxed"},
        {"min_mass": 0.01},
        {"population": "treated"},
    ],
    ids=str,
)
def test_no_replicate_is_dropped(options):
    table = np.array([[[20, 6], [4, 3]], [[1, 1], [0, 0]]])
    found = ProxyBoundEstimator(
        *leakage_bounds(0.2), 1e-3, count="n", n_bootstrap=40, random_state=0, **options
    )
    replicates = found.fit(as_frame(table)).bootstrap_
    assert len(replicates) == 40
    assert replicates["empty_arm"].any()
    assert (replicates["upper"] - replicates["lower"])[replicates["empty_arm"]].min() >= 1 - 1e-9
    assert_encloses((-1, 1), found.ace_ci_, 0)


def test_projected_and_unconverged_replicates_are_counted(wilms, estimator):
    replicates = (
        estimator.set_params(covariates="age_2plus", n_bootstrap=50, random_state=0)
        .fit(wilms[::8])
        .bootstrap_
    )
    assert 0 < replicates["projected"].sum() < 50
    with (
        pytest.warns(UserWarning, match="bounds stopped"),
        pytest.warns(UserWarning, match="50 bootstrap replicate"),
    ):
        stopped = estimator.set_params(method="box", time_limit=0).fit(wilms[::8]).bootstrap_
    assert not stopped["converged"].any()
    assert_encloses(stopped[["lower", "upper"]], replicates[["lower", "upper"]])


def test_probabilities_cannot_be_resampled():
    with pytest.raises(ValueError, match="probabilities"):
        world(1).fit(n_bootstrap=10)


@pytest.mark.parametrize("seed", [np.random.default_rng, np.random.RandomState, int])
def test_any_kind_of_seed_repeats(wilms, estimator, seed):
    intervals = [
        estimator.set_params(n_bootstrap=20, random_state=seed(i)).fit(wilms).ace_ci_
        for i in (1, 1, 2)
    ]
    assert intervals[0] == intervals[1] != intervals[2]


def test_progress_and_a_clean_stop(wilms, estimator, capsys, monkeypatch):
    estimator.set_params(n_bootstrap=600, verbose=1).fit(wilms)
    printed = capsys.readouterr()
    assert "600/600" in printed.err
    assert not printed.out

    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(bootstrap, "bound_effects", interrupt)
    with pytest.raises(KeyboardInterrupt):
        estimator.fit(wilms)
    assert not hasattr(estimator, "ace_interval_")


@pytest.mark.parametrize("name", ["binary", "rare outcome", "clusters of 10", "on the edge"])
def test_a_small_coverage_study(name):
    more = ["effect"] if name == "clusters of 10" else ["effect", "conservative"]
    row = study(DESIGNS[f"{name}, 1000"]._replace(n_bootstrap=99), 40, more)
    assert min(row["coverage"], row["effect"]) >= 85  # under 95%, 1 seed in 250 gives less
    assert name == "clusters of 10" or row["conservative"] >= 95
    assert row["refused"] == 0


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"population": "treated"},
        {"covariates": "study"},
        {"proxy_affects_outcome": True},
        {"model": "nondifferential"},
        {"model": "relaxed"},
    ],
    ids=str,
)
def test_the_conservative_interval_holds_every_nearby_table_and_shrinks(wilms, estimator, options):
    counts = wilms.groupby(["study", "X", "Y", "W"]).size().reset_index(name="n")
    estimator.set_params(count="n", delta=1e-3, **options).fit(counts)
    region = estimator.conservative_interval()
    assert_encloses(region, estimator.conservative_interval(0.5), 1e-3)
    for draw in np.random.default_rng(0).multinomial(4028, counts["n"] / 4028, 5):
        assert_encloses(region, clone(estimator).fit(counts.assign(n=draw)).ace_interval_)
    if options.get("model") != "relaxed":
        huge = clone(estimator).fit(counts.assign(n=counts["n"] * 10**7))
        assert huge.conservative_interval() == pytest.approx(estimator.ace_interval_, abs=2e-3)


def test_the_conservative_interval_needs_independent_counts(wilms, estimator):
    with pytest.raises(ValueError, match="not offered with groups"):
        estimator.fit(wilms, groups="stage").conservative_interval()


def test_validation_bounds_are_simultaneous_exact_intervals(wilms):
    for by, cells in (
        (None, [wilms]),
        (["X", "Y"], [cell for _, cell in wilms.groupby(["X", "Y"])]),
    ):
        lower, upper = validation_bounds(wilms, "U", "W", by, 0.9)
        for u, w in np.ndindex(2, 2):
            tests = [
                binomtest(int((c["W"] == w)[c["U"] == u].sum()), int((c["U"] == u).sum()))
                for c in cells
            ]
            ends = np.array([test.proportion_ci(1 - 0.1 / (2 * len(cells))) for test in tests])
            assert (lower.loc[w, u], upper.loc[w, u]) == pytest.approx((ends.min(), ends.max()))
    means = wilms.groupby(["X", "U"])["Y"].mean().unstack() @ wilms["U"].value_counts(
        normalize=True
    )
    assert_encloses(
        ProxyBoundEstimator(lower, upper).fit(wilms).ace_interval_, [means[1] - means[0]]
    )


def test_a_validation_cell_without_a_class_says_nothing_about_it():
    frame = pd.DataFrame({"U": list("aabba"), "W": [0, 0, 1, 1, 0], "X": [0, 0, 0, 0, 1]})
    with pytest.warns(UserWarning, match=r"\['b'\]"):
        lower, upper = validation_bounds(frame, "U", "W", by="X")
    assert (lower["b"].tolist(), upper["b"].tolist()) == ([0, 0], [1, 1])
