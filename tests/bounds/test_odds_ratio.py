"""The odds ratio's bounds."""

import warnings

import numpy as np
import pandas as pd
import pytest
from oracle import exact
from sklearn.exceptions import ConvergenceWarning
from worlds import as_frame, assert_encloses, world

from skcausalbounds import ProxyBoundEstimator, leakage_bounds


def odds(risk):
    return risk / (1 - risk)


def test_wilms(wilms, estimator):
    assert estimator.fit(wilms).odds_ratio() == pytest.approx([1.06566, 1.93603], rel=1e-4)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("shape", "options"),
    [({}, {}), ({}, {"model": "nondifferential"}), ({"u": 3, "width": 0.02}, {})],
    ids=str,
)
def test_it_holds_scips_ends_and_is_sharp_unless_it_says_not(seed, shape, options):
    truth = world(seed, **shape)
    sharp = exact(truth.table, truth.lower, truth.upper, ratio="odds", **options)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ConvergenceWarning)
        found = truth.fit(**options).odds_ratio()
    assert_encloses(np.log(found), np.log(sharp), 1e-5)
    assert found == pytest.approx(sharp, rel=2e-2 if caught else 2e-4)


def test_over_strata_it_is_that_of_the_marginal_risks():
    worlds = [world(seed) for seed in range(3)]
    frame = pd.concat([as_frame(w.joint.sum(3) / 3).assign(S=s) for s, w in enumerate(worlds)])
    found = ProxyBoundEstimator(*leakage_bounds(0), count="n", covariates="S").fit(frame)
    control, treated = np.mean([w.means() for w in worlds], 0)
    assert found.odds_ratio() == pytest.approx([odds(treated) / odds(control)] * 2, rel=1e-4)


def test_swapping_the_event_inverts_it(wilms, estimator):
    lower, upper = estimator.set_params(covariates="study").fit(wilms).odds_ratio()
    swapped = estimator.set_params(event=0).fit(wilms).odds_ratio()
    assert swapped == pytest.approx([1 / upper, 1 / lower], rel=2e-4)


@pytest.mark.parametrize(
    ("control", "treated", "expected"),
    [(0, 5, np.inf), (5, 10, np.inf), (5, 0, 0), (10, 5, 0), (0, 0, np.nan), (10, 10, np.nan)],
)
def test_risks_of_zero_or_one_give_no_rounding_artefact(control, treated, expected):
    cells = np.array([[10 - control, control], [10 - treated, treated]])
    found = ProxyBoundEstimator(*leakage_bounds(0.1), count="n", n_bootstrap=39, random_state=0)
    found.fit(as_frame(np.stack([cells, cells], -1)))
    assert found.odds_ratio() == pytest.approx([expected] * 2, nan_ok=True)
    lower, upper = found.odds_ratio_ci()
    assert lower < 50
    assert upper > 0.02


def test_it_needs_an_event(wilms, estimator):
    with pytest.raises(ValueError, match="not an event"):
        estimator.set_params(outcome="stage").fit(wilms).odds_ratio()
