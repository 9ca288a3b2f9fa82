"""The limits on time and memory, and results that depend on neither the clock nor history."""

import itertools
import pickle
import time
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
import record
from sklearn.exceptions import ConvergenceWarning
from worlds import as_frame, assert_encloses, true_assumptions, world

import skcausalbounds as sk
from skcausalbounds import ProxyBoundEstimator
from skcausalbounds._data.sampling import Sampling
from skcausalbounds._estimator.fitting import resampling
from skcausalbounds._solver import general, vertices
from skcausalbounds._solver.two_classes import differential, nondifferential


@pytest.fixture
def set_clock(monkeypatch):
    """Make the clock move by one step at each reading, so that work is counted and not timed."""

    def set_clock(step):
        ticks = itertools.count()
        monkeypatch.setattr(time, "perf_counter", lambda: step * next(ticks))
        return ticks

    return set_clock


def in_strata(truth, n_strata):
    return as_frame(np.array([1e6 * truth.table] * n_strata), "SZXYW")


def by_stratum(truth, n_strata):
    rows = pd.MultiIndex.from_product([range(n_strata), range(len(truth.lower))], names=["S", "W"])
    return [pd.DataFrame(np.tile(b, (n_strata, 1)), rows) for b in (truth.lower, truth.upper)]


def count_calls(monkeypatch, module, name):
    calls, function = [], getattr(module, name)
    monkeypatch.setattr(module, name, lambda *given: calls.append(1) or function(*given))
    return calls


@pytest.mark.parametrize(
    ("route", "shape", "n_strata", "options"),
    [
        (differential, {}, 600, {}),
        (differential, {"y": 10, "x": 8}, 1, {}),
        (differential, {"y": 4, "direct": True}, 5, {}),
        (nondifferential, {}, 600, {"model": "nondifferential"}),
        (vertices, {"u": 3}, 300, {}),
        (vertices, {"u": 4}, 30, {}),
    ],
)
def test_with_no_time_a_route_without_lps_stops_after_a_batch(
    monkeypatch, set_clock, route, shape, n_strata, options
):
    truth, calls = world(40, **shape), count_calls(monkeypatch, route, "solve")
    full = truth.fit(**options)
    estimator = ProxyBoundEstimator(**full.get_params() | {"covariates": "S", "time_limit": 0})
    set_clock(1), calls.clear()
    with pytest.warns(ConvergenceWarning, match="are valid"):
        found = estimator.fit(in_strata(truth, n_strata))
    assert len(calls) == 1
    assert not found.converged_
    assert_encloses(found.bounds_, full.bounds_)
    assert_encloses(found.strata_[["lower", "upper"]], [truth.ace])
    assert_encloses(truth.manski(), found.ace_interval_)
    assert found.convergence_trace_["outer"].notna().all()


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("case", ["kinds", "claims", "floor", "LPs", "relaxed"])
def test_every_search_behind_an_answer_shares_the_limit(set_clock, case):
    truth = world(41, u=5 if case == "LPs" else 3)
    options = {
        "claims": {"assumptions": [sk.TreatmentAssociation(50, 60), *true_assumptions(truth)[:1]]},
        "floor": {"min_mass": 0.16},
        "relaxed": {"model": "relaxed"},
    }.get(case, {})
    bounds = by_stratum(truth, 150) if case == "kinds" else (truth.lower, truth.upper)
    estimator = ProxyBoundEstimator(
        *bounds, count="n", covariates="S", time_limit=200, on_incompatible="project", **options
    )
    ticks = set_clock(1)
    assert_encloses(estimator.fit(in_strata(truth, 150)).ace_interval_, [truth.ace])
    assert next(ticks) < 260
    risks = truth.means()[::-1]
    for ratio, of in ((estimator.risk_ratio, risks), (estimator.odds_ratio, risks / (1 - risks))):
        ticks = set_clock(1)
        assert_encloses(ratio(), [of[0] / of[1]])
        assert next(ticks) < 280


def test_tables_that_time_does_not_reach_are_never_stated(monkeypatch, set_clock):
    truth, calls = world(42, u=5), count_calls(monkeypatch, general, "table_tasks")
    estimator = ProxyBoundEstimator(truth.lower, truth.upper, count="n", covariates="S")
    set_clock(1)
    with pytest.warns(ConvergenceWarning):
        estimator.fit(in_strata(truth, 200))
    assert len(calls) < 60


@pytest.mark.parametrize(
    ("shape", "options"),
    [({}, {}), ({"u": 3}, {}), ({"u": 3}, {"method": "box"}), ({"z": 2}, {"delta": 1e-2})],
    ids=str,
)
@pytest.mark.parametrize("grouped", [False, True])
def test_a_slow_clock_changes_nothing_without_a_warning(set_clock, shape, options, grouped):
    """The first stratum is the hard one, so it outruns its part of the time."""
    truth, n_strata = world(43, **shape), 6
    frame = in_strata(truth, n_strata).query("S == 0 or X == 0")
    bounds = by_stratum(truth, n_strata) if grouped else (truth.lower, truth.upper)
    options = {"count": "n", "covariates": "S", "population": "treated"} | truth.options | options
    estimator, ticks = ProxyBoundEstimator(*bounds, **options), set_clock(1e-9)
    expected = estimator.fit(frame).bounds_, estimator.n_iter_
    n_readings, n_silent = next(ticks), 0
    for share in (0.5, 0.8, 0.9, 0.95, 1.05, 1.5, 3):
        set_clock(60 / (share * n_readings))
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            found = estimator.fit(frame).bounds_, estimator.n_iter_
        if not any(each.category is ConvergenceWarning for each in caught):
            n_silent += 1
            assert found[0].equals(expected[0]) and found[1] == expected[1]
    assert n_silent


@pytest.mark.filterwarnings("ignore::skcausalbounds.ProjectionWarning")
def test_the_widening_depends_on_the_clock_only_with_a_warning(set_clock):
    estimator, data, _ = record.fits()["second proxy"]
    set_clock(0)
    expected = estimator.fit(data).compatibility_.widening
    set_clock(0.01)
    assert estimator.set_params(time_limit=1000).fit(data).compatibility_.widening == expected
    set_clock(0)
    found = estimator.fit(data).compatibility_
    set_clock(100)
    for each in (found, pickle.loads(pickle.dumps(found))):
        with pytest.warns(ConvergenceWarning, match="least widening"):
            assert each.widening > expected


@pytest.mark.parametrize("solver", [None, "HIGHS"])
def test_earlier_fits_leave_no_trace(solver):
    options = {"method": "box", "solver": solver, "delta": 1e-3}
    first = world(44, u=3).fit(**options)
    world(45, "vanishing", u=3).fit(**options), world(46).fit(model="nondifferential", **options)
    assert world(44, u=3).fit(**options).bounds_.equals(first.bounds_)


def test_thin_strata_say_when_their_learner_ran_out_of_time(
    wilms, estimator, monkeypatch, set_clock
):
    one_step = resampling.across_strata
    monkeypatch.setattr(
        resampling, "across_strata", lambda *given: set_clock(100) and one_step(*given)
    )
    estimator.set_params(covariates="S", n_bootstrap=2, on_incompatible="project", random_state=0)
    estimator.set_params(delta=1e-7)
    with pytest.warns(UserWarning) as caught:
        estimator.fit(wilms.assign(S=wilms.index % 60))
    assert any("allowance for a thin sample" in str(each.message) for each in caught)


@pytest.mark.parametrize(
    ("levels", "options", "cause"),
    [
        ((9000, 4, 10, 25, 50), {}, "82 interval ends in each of .* strata .* 50 levels of the"),
        ((300, 4, 10, 2, 50), {"assumptions": [sk.Prevalence(0, 0.1)]}, "300 strata"),
        ((9000, 2, 2, 50, 50), {"confounder": "U"}, "with validated rows"),
        ((1, 40, 2, 35, 35), {"model": "relaxed"}, "a programme of its own"),
        ((9000, 2, 2, 2, 2), {"n_bootstrap": 10**5}, "100,000 bootstrap replicates"),
        ((100, 4, 10, 25, 10), {"n_bootstrap": 2}, "thin strata need a learner"),
    ],
)
def test_a_fit_too_large_for_memory_is_refused_before_it_takes_any(levels, options, cause):
    columns = np.random.default_rng(0).integers(levels, size=(30_000, 5))
    frame, lower = pd.DataFrame(columns, columns=list("SXYWU")), np.full(levels[3:], 0.001)
    estimator = ProxyBoundEstimator(lower, 1 - lower, covariates="S", **options)
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=f"GB of memory.*{cause}"):
            estimator.fit(frame)
        assert tracemalloc.get_traced_memory()[1] < 300e6
    finally:
        tracemalloc.stop()


def test_the_design_effect_of_a_large_table_needs_no_dense_matrix():
    """Each group is five copies of one row, which multiplies every variance by five."""
    entry = np.arange(20_000).repeat(5)
    rows = Sampling(entry, None, None, None, entry, (1, 1, 20, 20, 50))
    assert rows.dispersion(0) == pytest.approx(5, rel=1e-5)
