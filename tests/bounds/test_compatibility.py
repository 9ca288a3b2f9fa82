"""Samples outside the model."""

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import rel_entr
from scipy.stats import chi2
from worlds import as_frame, as_rows, assert_encloses, world

from skcausalbounds import (
    IncompatibleBoundsError,
    ProjectionWarning,
    ProxyBoundEstimator,
    sensitivity_specificity_bounds,
)
from skcausalbounds._bounds.projection import feasibility

# The bounds allow shares of W=1 from 0.1 to 0.8, and the last cell has 0.9.
BOUNDS = sensitivity_specificity_bounds(0.8, 0.9)
STRAY = np.array([[[40, 10], [10, 10]], [[20, 20], [2, 18]]])
STATISTIC = 2 * (18 * np.log(18 / 16) + 2 * np.log(2 / 4))
MODELS = ["differential", "nondifferential", "relaxed"]


def fit(table, bounds=BOUNDS, **options):
    return ProxyBoundEstimator(*bounds, count="n", **options).fit(as_frame(table))


@pytest.mark.parametrize("model", MODELS)
def test_a_cell_that_strays_by_chance_is_projected(model):
    with pytest.warns(ProjectionWarning, match="X=1, Y=1"):
        found = fit(STRAY, model=model)
    nearest = STRAY.copy()
    nearest[1, 1] = 4, 16
    assert found.ace_interval_ == pytest.approx(fit(nearest, model=model).ace_interval_, abs=1e-7)
    compatibility = found.compatibility_
    assert not compatibility.compatible
    assert compatibility.statistic == pytest.approx(STATISTIC)
    assert compatibility.p_value == pytest.approx(chi2.sf(STATISTIC, 4))
    assert compatibility.cells.index.tolist() == [(1, 1)]
    assert 0.1 <= compatibility.widening <= 0.101
    np.testing.assert_allclose(found.table_, STRAY.ravel() / STRAY.sum())


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    ("table", "options"),
    [(100 * STRAY, {}), (STRAY / STRAY.sum(), {}), (STRAY, {"on_incompatible": "raise"})],
)
def test_refuted_bounds_name_the_cells_and_the_widening(model, table, options):
    with pytest.raises(IncompatibleBoundsError, match=r"\(X=1, Y=1\).*widen them by 0\.10"):
        fit(table, model=model, **options)
    with pytest.warns(ProjectionWarning):
        assert fit(table, model=model, on_incompatible="project").converged_


def test_one_refuting_stratum_is_not_hidden_by_many_that_fit():
    fitting = np.array([[[40, 10], [10, 10]], [[20, 20], [10, 10]]])
    with pytest.raises(IncompatibleBoundsError, match="Z=300"):
        fit(np.array([fitting] * 300 + [100 * STRAY]), covariates="Z")


def test_the_size_of_weights_and_of_clusters_is_no_evidence():
    rows = as_rows(as_frame(STRAY)).reset_index(drop=True)
    copies = rows.loc[rows.index.repeat(100)]
    for frame, design in (
        (rows, {"sample_weight": np.full(len(rows), 1e4)}),
        (copies, {"groups": copies.index}),
    ):
        with pytest.warns(ProjectionWarning):
            found = ProxyBoundEstimator(*BOUNDS).fit(frame, **design)
        assert found.compatibility_.statistic == pytest.approx(STATISTIC)


@pytest.mark.filterwarnings("ignore:Values in x were outside bounds")  # from the oracle
def test_the_projection_is_the_constrained_maximum_likelihood():
    truth = world(70, u=3, width=0.02)
    table = np.round(2000 * truth.table[0])
    table[1, 1] = counts = np.array([1.0, 30, 9])

    def deviance(joint):
        return 2 * rel_entr(counts, counts.sum() * joint.reshape(3, 3).sum(1)).sum()

    def within_bounds(joint):
        joint = joint.reshape(3, 3)
        return np.ravel([joint - truth.lower * joint.sum(0), truth.upper * joint.sum(0) - joint])

    rules = [
        {"type": "ineq", "fun": within_bounds},
        {"type": "eq", "fun": lambda joint: joint.sum() - 1},
    ]
    best = minimize(
        deviance, truth.matrix.ravel() / 3, bounds=[(1e-12, 1)] * 9, constraints=rules, tol=1e-12
    )
    with pytest.warns(ProjectionWarning):
        found = fit(table, (truth.lower, truth.upper)).compatibility_
    assert found.statistic == pytest.approx(best.fun, abs=1e-5)
    assert best.fun > 0.01
    for share, fits in ((1.0, True), (0.98, False)):
        amount = share * found.widening
        wider = np.maximum(truth.lower - amount, 0), np.minimum(truth.upper + amount, 1)
        with pytest.warns(ProjectionWarning) if not fits else np.errstate():
            assert fit(table, wider).compatibility_.compatible == fits


@pytest.mark.filterwarnings(
    "ignore::skcausalbounds.ProjectionWarning", "ignore::sklearn.exceptions.ConvergenceWarning"
)
@pytest.mark.parametrize(
    ("model", "shape"),
    [
        ("nondifferential", {"w": 3}),
        ("nondifferential", {"z": 3}),
        ("differential", {"z": 3}),
        ("nondifferential", {"z": 2, "direct": True}),
    ],
    ids=str,
)
def test_models_that_noise_always_contradicts_still_find_the_truth(model, shape):
    truth = world(71, **shape, width=0.01)
    counts = (
        np.random.default_rng(0).multinomial(10**6, truth.table.ravel()).reshape(truth.table.shape)
    )
    found = fit(
        counts, (truth.lower, truth.upper), model=model, delta=1e-3, max_iter=100, **truth.options
    )
    assert found.compatibility_.p_value > 0.01
    assert_encloses(found.ace_interval_, [truth.ace], 0.01)
    assert np.diff(found.ace_interval_) < 0.1


@pytest.mark.parametrize("shape", [{"z": 2}, {"u": 3, "w": 4}], ids=str)
def test_a_table_that_is_not_refuted_is_not_projected(monkeypatch, shape):
    monkeypatch.setattr(feasibility, "_MAX_NODES", 0)
    truth = world(72, "rare", **shape, width=0.02)
    found = truth.fit(model="nondifferential", delta=1e-3)
    assert found.compatibility_.compatible
    assert_encloses(found.ace_interval_, [truth.ace], 1e-10)


def test_no_widening_mends_too_high_a_rank():
    table = 100 * np.array([[[8, 1, 1], [1, 8, 1]], [[1, 1, 8], [3, 3, 3]]])
    with pytest.raises(IncompatibleBoundsError, match=r"No widening.*model='differential'"):
        fit(table, (np.zeros((3, 2)), np.ones((3, 2))), model="nondifferential")


def test_a_direct_effect_constrains_only_the_arms():
    assert fit(100 * STRAY, proxy_affects_outcome=True).compatibility_.compatible
    table = STRAY.copy()
    table[1, 0] = 2, 18
    with pytest.warns(ProjectionWarning):
        assert fit(table, proxy_affects_outcome=True).compatibility_.statistic == pytest.approx(
            2 * STATISTIC
        )
