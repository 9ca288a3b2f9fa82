"""The bootstrap's shortcuts, against the full search of every replicate."""

import pickle
import time

import numpy as np
import pytest
from coverage_study import DESIGNS
from shortcut_accuracy import compare

from skcausalbounds import _parallel
from skcausalbounds._bounds import effects
from skcausalbounds._inference.confidence import ratios
from skcausalbounds._inference.confidence.audit import audit
from skcausalbounds._solver import follow, general

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def fitted(name="all three", n=2000, **options):
    world = DESIGNS[name].world
    return world.estimator(**{"n_bootstrap": 24, "random_state": 0} | options).fit(
        world.sample(n, 0)
    )


@pytest.mark.parametrize(
    ("name", "n"), [("binding associations", 300), ("heavily censored", 300), ("binary, 200", 200)]
)
def test_each_limit_is_within_a_fiftieth_of_the_searched_interval(name, n):
    world = DESIGNS[name].world
    assert max(compare(world, world.sample(n, 0), 24)[:3]) <= 0.02


def test_it_says_how_each_was_solved_whatever_the_workers():
    alone = fitted()
    solved = alone.bootstrap_["solved"].value_counts()
    assert solved["local"] >= 12
    assert solved["audit"] >= 1
    assert pickle.loads(pickle.dumps(alone)).bootstrap_.equals(alone.bootstrap_)
    assert fitted(n_jobs=2).bootstrap_.equals(alone.bootstrap_)
    assert alone.ace_interval_ == fitted(n_bootstrap=0).ace_interval_


def test_a_local_search_that_goes_wrong_is_caught(monkeypatch):
    searched, honest = fitted(method="box"), follow.follow
    assert set(searched.bootstrap_["solved"]) == {"search"}

    def too_narrow(*arguments):
        values, *rest = honest(*arguments)
        return values + 0.02, *rest

    monkeypatch.setattr(follow, "follow", too_narrow)
    found = fitted()
    assert set(found.bootstrap_["solved"]) == {"search"}
    assert found.ace_ci_ == pytest.approx(searched.ace_ci_, abs=3e-4)


def test_a_ratio_whose_shortcuts_fail_is_searched(monkeypatch):
    searched = fitted("binary, 200", 200, method="box").risk_ratio_ci()
    monkeypatch.setattr(ratios, "audit", lambda *arguments: None)
    assert fitted("binary, 200", 200).risk_ratio_ci() == pytest.approx(searched, rel=0.01)


@pytest.mark.parametrize(
    ("wrong", "error", "passes"),
    [(np.s_[:], 0.005, True), (np.s_[:], 0.015, False), (0, 0.04, True), (0, 0.2, False)],
)
def test_the_audit_forgives_one_small_stray_and_no_general_error(wrong, error, passes):
    ends = np.random.default_rng(0).normal([0, 1], 1e-3, (200, 1, 2))
    truth = ends.copy()
    truth[wrong, 0, 0] -= error
    assert (audit(ends, truth.__getitem__, 0.95, 1e-4) is not None) == passes


@pytest.mark.parametrize("verbose", [0, 1])
def test_a_long_search_shows_a_clock(verbose, wilms, estimator, capsys, monkeypatch):
    honest = effects.minimise_feasibly
    monkeypatch.setattr(_parallel, "_QUIET_SECONDS", 0.0)
    monkeypatch.setattr(
        effects, "minimise_feasibly", lambda *given: time.sleep(0.3) or honest(*given)
    )
    estimator.set_params(verbose=verbose).fit(wilms)
    assert ("Fit: 00:0" in capsys.readouterr().err) == bool(verbose)


@pytest.mark.parametrize(("scale", "delta"), [(1, 1e-7), (0.5, 1e-5)], ids=["stepped", "searched"])
def test_a_rare_risks_replicates_are_not_searched_far_below_their_spread(scale, delta, monkeypatch):
    """Only LPs could reach such a delta in them, at up to a minute each."""
    world, n, *_ = DESIGNS["matched, without a class"]
    options = {"n_bootstrap": 99, "random_state": 0, "contrast": {0: -scale, 1: scale}}
    rows = world.sample(n, 14)
    usual, fine = (
        world.estimator(delta=each, **options).fit(rows, **world.extras) for each in (1e-4, delta)
    )
    expected, _ = usual.risk_ratio_ci(), fine.risk_ratio()
    monkeypatch.setattr(general, "search", lambda *_: pytest.fail("A replicate needed LPs."))
    assert fine.risk_ratio_ci() == pytest.approx(expected, rel=0.005)
