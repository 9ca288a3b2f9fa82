"""Continuous outcomes and a continuous confounder."""

import itertools

import numpy as np
import pandas as pd
import pytest
from worlds import as_frame, assert_encloses, assert_sharp, world

from skcausalbounds import ProxyBoundEstimator, continuous_confounder_bounds, leakage_bounds

TRUTH = world(50, y=30)
VALUES = np.sort(np.random.default_rng(0).normal(-1, 3, 30))
MEANS = TRUTH.law() @ VALUES


def fit(values=VALUES, **options):
    frame = as_frame(TRUTH.table)
    return ProxyBoundEstimator(TRUTH.lower, TRUTH.upper, count="n", **options).fit(
        frame.assign(Y=values[frame["Y"]])
    )


@pytest.mark.parametrize("model", ["differential", "nondifferential", "relaxed"])
def test_refining_the_knots_never_widens_the_bounds(model):
    fits = [fit(outcome_knots=n, model=model) for n in (2, 3, 5, 9)]
    assert fits[0].bounds_.index.tolist() == [(0, "mean"), (1, "mean")]
    for coarse, fine in itertools.pairwise(fits):
        assert_encloses(fine.bounds_, MEANS[:, None])
        assert_encloses(fine.ace_interval_, np.diff(MEANS))
        assert_encloses(coarse.ace_interval_, fine.ace_interval_, 1e-4 * np.ptp(VALUES))


def test_a_perfect_proxy_leaves_no_binning_bias():
    random = np.random.default_rng(1)
    frame = pd.DataFrame(random.integers(2, size=(500, 2)), columns=["X", "W"])
    frame["Y"] = random.lognormal(frame["X"] + frame["W"]) - 4
    adjusted = frame.groupby(["X", "W"])["Y"].mean().unstack() @ frame["W"].value_counts(
        normalize=True
    )
    found = ProxyBoundEstimator(*leakage_bounds(0), 1e-8).fit(frame)
    assert_sharp(found.bounds_, np.column_stack([adjusted] * 2), 1e-6, 1e-9)


@pytest.mark.parametrize(("scale", "shift"), [(1, 1000), (1e-6, 0), (-3, 2)])
def test_a_shift_or_rescaling_moves_the_bounds_accordingly(scale, shift):
    knots = VALUES[[0, 10, 20, -1]]
    plain = fit(outcome_knots=knots)
    moved = fit(scale * VALUES + shift, outcome_knots=np.sort(scale * knots + shift))
    tolerance = 1e-4 * abs(scale) * np.ptp(VALUES)
    np.testing.assert_allclose(
        moved.bounds_, np.sort(scale * plain.bounds_.to_numpy() + shift), atol=tolerance, rtol=0
    )
    np.testing.assert_allclose(
        moved.ace_interval_, np.sort(scale * np.array(plain.ace_interval_)), atol=tolerance
    )


def test_the_ratio_of_means_needs_a_positive_outcome():
    shifted = MEANS + 10
    assert_encloses(fit(VALUES + 10, outcome_knots=3).risk_ratio(), [shifted[1] / shifted[0]])
    with pytest.raises(ValueError, match="never negative"):
        fit(outcome_knots=3).risk_ratio()


@pytest.mark.parametrize("n_bins", [2, 4])
def test_corollary_1_covers_a_continuous_confounder(n_bins):
    # U is uniform, f(u, X=1) = 0.3 + 0.4u, and f(Y=1, u, X=x) is linear too: C2 = 0.4, C1 = 1.
    u = (np.arange(4000) + 0.5) / 4000
    arms = np.array([0.7 - 0.4 * u, 0.3 + 0.4 * u])
    events = np.array([0.1 + 0.1 * u, 0.05 + 0.4 * u])
    truth = (events / arms).mean(1)
    # The slope of f(Y=0, u, X=0) is -0.5, so for that level C1 is 1.25.
    table = np.stack([arms - events, events], 1).reshape(2, 2, n_bins, -1).sum(-1) / 4000
    binned = ProxyBoundEstimator(*leakage_bounds(0, n_bins), 1e-7, count="n").fit(as_frame(table))
    widened = continuous_confounder_bounds(binned, C1=1.25, C2=0.4, eta=1 / n_bins / 0.3)
    assert abs(binned.bounds_.loc[(1, 1), "lower"] - truth[1]) > 1e-4  # binning alone is biased
    assert_encloses(widened, np.stack([1 - truth, truth], 1).reshape(-1, 1))
    a, seen = 0.4 / n_bins / 0.3 / 2, table[1, 1].sum()
    lower = seen + (1 - a) * (binned.bounds_.loc[(1, 1), "lower"] - seen) - a * 1.25 * 0.5
    assert widened.loc[(1, 1), "lower"] == pytest.approx(max(lower, seen))


def test_corollary_1_refuses_what_it_does_not_cover():
    with pytest.raises(ValueError, match="below 1"):
        continuous_confounder_bounds(world(1).fit(), 1, 2, 1)
    with pytest.raises(ValueError, match="nondifferential"):
        continuous_confounder_bounds(world(1).fit(model="nondifferential"), 1, 1, 0.1)
