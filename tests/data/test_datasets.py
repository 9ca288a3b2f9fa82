"""The shipped data, and the simulator."""

import numpy as np
import pandas as pd
import pytest
from worlds import assert_encloses

from skcausalbounds import ProxyBoundEstimator
from skcausalbounds.datasets import load_folic_acid, load_wilms, make_proxy_data


def test_the_published_totals():
    wilms = load_wilms()
    assert (len(wilms), wilms["relapse"].sum()) == (4028, 571)
    folic = load_folic_acid().groupby(["folic_acid", "twins"])["n"].sum().unstack()
    risks = folic[1] / folic.sum(axis=1)
    assert risks[1] / risks[0] == pytest.approx(2.44, abs=0.005)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"n_classes": 3, "n_proxy_levels": 2},
        {"n_arms": 3, "n_outcome_levels": 3, "differential": True},
    ],
    ids=str,
)
def test_the_simulator_tells_the_truth(options):
    truth = make_proxy_data(None, random_state=0, **options)
    frame = truth.frame
    mass = frame.groupby(["X", "U"])["n"].sum().unstack()
    means = (
        (frame["Y"] * frame["n"]).groupby([frame["X"], frame["U"]]).sum().unstack()
        / mass
        @ mass.sum()
    )
    np.testing.assert_allclose(truth.means, means)
    assert truth.ace == pytest.approx(means.iloc[-1] - means.iloc[0])
    joint = frame["n"].to_numpy().reshape(-1, *truth.lower_P.shape)
    matrices = joint / joint.sum(1, keepdims=True)
    assert ((truth.lower_P - 1e-12 <= matrices) & (matrices <= truth.upper_P + 1e-12)).all()
    assert (np.ptp(matrices, axis=0).max() > 1e-3) == ("differential" in options)
    assert_encloses(
        ProxyBoundEstimator(truth.lower_P, truth.upper_P, count="n").fit(frame).ace_interval_,
        [truth.ace],
    )


def test_a_sample_comes_from_its_seeds_population():
    sample = make_proxy_data(100_000, random_state=3).frame
    pd.testing.assert_frame_equal(sample, make_proxy_data(100_000, random_state=3).frame)
    np.testing.assert_allclose(
        sample.value_counts(normalize=True).sort_index(),
        make_proxy_data(None, random_state=3).frame["n"],
        atol=0.005,
    )
