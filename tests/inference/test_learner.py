"""The estimate with a learner, against oracles that share no code with it."""

import numpy as np
import pandas as pd
import pytest
from covariate_worlds import NAMES, WORLDS, CovariateWorld, TrueLearner, curved
from oracle import exact
from scipy.optimize import linprog
from scipy.stats import norm
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import KFold, PredefinedSplit
from sklearn.tree import DecisionTreeClassifier
from worlds import as_frame, assert_encloses, assert_sharp, world

from skcausalbounds import ProxyBoundEstimator, leakage_bounds, sensitivity_specificity_bounds
from skcausalbounds._inference.influence.cells import fit_cells
from skcausalbounds._model.model import Model
from skcausalbounds.datasets import make_proxy_data


def aipw(frame, folds, treated_only, weight, group):
    """The textbook estimator on W and the covariates, from the same three logistic models."""
    c, (x, y, w) = frame[NAMES].to_numpy(), frame[["X", "Y", "W"]].to_numpy().T
    scores = np.empty((len(frame), 2))
    for train, test in folds.split(c):

        def learn(label, *given, train=train, test=test):
            features = np.column_stack([c, *given])[train]
            model = LogisticRegression().fit(features, label[train], sample_weight=weight[train])
            return lambda *at: model.predict_proba(
                np.hstack([c[test], np.tile(at, (len(test), 1))])
            )

        arm, outcome, proxy = learn(x), learn(y, x), learn(w, x, y, x * y)
        own = np.arange(len(test)), w[test]
        joint = np.array(
            [
                [arm()[:, a] * outcome(a)[:, b] * proxy(a, b, a * b)[own] for b in (0, 1)]
                for a in (0, 1)
            ]
        )
        risk, propensity = joint[:, 1] / joint.sum(1), joint.sum(1) / joint.sum((0, 1))
        counted, target = (x[test], propensity[1]) if treated_only else (1, 1)
        for a in (0, 1):
            residual = (x[test] == a) * (y[test] - risk[a])
            scores[test, a] = counted * risk[a] + residual * target / propensity[a]
    counted = x if treated_only else np.ones(len(x))
    means = weight @ scores / (weight @ counted)
    parts = weight * ((scores - counted[:, None] * means) @ [-1, 1]) / (weight @ counted)
    return means, np.sqrt((np.bincount(group, parts) ** 2).sum())


@pytest.mark.parametrize("design", ["plain", "treated", "weights", "groups"])
@pytest.mark.parametrize("model", ["differential", "nondifferential"])
def test_with_a_perfect_proxy_it_is_aipw(design, model):
    frame = WORLDS["linear"].sample(4000).assign(W=lambda f: f["U"])
    weight, group = np.ones(4000), np.arange(4000)
    extras, folds = {}, KFold(4, shuffle=True, random_state=0)
    if design == "weights":
        weight = 1.0 + frame["Y"].to_numpy()
        extras = {"sample_weight": weight}
        weight = weight * weight.sum() / (weight @ weight)
    if design == "groups":
        frame, group = frame.iloc[group // 2], group // 2
        extras, folds = {"groups": group}, PredefinedSplit(group % 4)
    means, error = aipw(frame, folds, design == "treated", weight, group)
    options = {"model": model, "population": "treated" if design == "treated" else "all"}
    fit = ProxyBoundEstimator(
        *leakage_bounds(0), covariates=NAMES, learner=LogisticRegression(), cv=folds, **options
    ).fit(frame, **extras)
    ace, close = means[1] - means[0], {"abs": 2e-5}
    assert fit.ace_interval_ == pytest.approx([ace, ace], **close)
    assert fit.comparators_.loc["proxy-adjusted"].tolist() == pytest.approx([ace, ace], **close)
    assert fit.bounds_["lower"].tolist()[1::2] == pytest.approx(means, **close)
    assert fit.risk_ratio() == pytest.approx([means[1] / means[0]] * 2, abs=2e-4)
    reach = np.abs(np.subtract(fit.ace_ci_, ace)) / error
    assert ((reach > 1.955) & (reach < 1.96 + 0.31)).all()  # the allowance for bias is up to 0.3


SHAPES = [
    ({}, {}),
    ({}, {"model": "nondifferential"}),
    ({}, {"population": "treated"}),
    ({"u": 3}, {}),
    ({"w": 3}, {}),
    ({"x": 3}, {}),
    ({"y": 3}, {}),
    ({}, {"proxy_affects_outcome": True}),
]


@pytest.mark.parametrize(("shape", "options"), SHAPES, ids=str)
def test_a_saturated_learner_on_large_strata_agrees_with_stratifying(shape, options):
    truth = world(80, **shape, width=0.03)
    tilt = np.random.default_rng(0).uniform(0.6, 1.4, (3, *truth.table.shape[1:3], 1))
    frame = as_frame(np.round(3e5 * truth.table * tilt))
    strata = ProxyBoundEstimator(truth.lower, truth.upper, covariates="Z", count="n", **options)
    strata.fit(frame)
    fit = ProxyBoundEstimator(**strata.get_params())
    fit.set_params(learner=DecisionTreeClassifier(), cv=3, random_state=0).fit(frame)
    for name in ("ace_interval_", "bounds_", "comparators_"):
        np.testing.assert_allclose(getattr(fit, name), getattr(strata, name), atol=6e-4)
    assert fit.risk_ratio() == pytest.approx(strata.risk_ratio(), rel=3e-3)
    np.testing.assert_allclose(fit.predict(frame), strata.predict(frame), atol=2e-3)


def ends_at(table, counts, bounds, **options):
    """The estimate when the learner believes in one table, and the rows have other counts."""
    learner = TrueLearner(lambda c: table[None].repeat(len(c), 0), ["C"])
    frame = as_frame(counts).assign(C=0.0)
    estimator = ProxyBoundEstimator(*bounds, 1e-7, covariates="C", learner=learner, cv=2, count="n")
    return np.array(estimator.set_params(**options).fit(frame).ace_interval_)


TIED = np.array([[[0.24, 0.06], [0.06, 0.09]], [[0.15, 0.15], [0.055, 0.195]]])


@pytest.mark.parametrize(
    ("shape", "options"), [*SHAPES, ("tied", {"model": "nondifferential"})], ids=str
)
def test_the_gradient_agrees_with_finite_differences_of_scips_bounds(monkeypatch, shape, options):
    monkeypatch.setattr("oracle.GAP", 1e-6)
    monkeypatch.setattr("skcausalbounds._inference.nuisance.sample._MOST_PIECES", 5000)
    if shape == "tied":  # the sensitivity is held at the last cell's own rate
        table, bounds = TIED, sensitivity_specificity_bounds((0.7, 0.9), (0.85, 0.95))
    else:
        truth = world(81, **shape, width=0.03)
        table, bounds = truth.table[0], (truth.lower, truth.upper)
    oracle = {name: value for name, value in options.items() if name != "population"}
    oracle["weights"] = np.eye(len(table))[-1] - np.eye(len(table))[0]
    if "population" in options:
        oracle["population"] = slice(1, 2)
    step = 0.01 * table * np.random.default_rng(1).normal(size=table.shape)
    step -= table * step.sum()
    above, below = (np.array(exact((table + s)[None], *bounds, **oracle)) for s in (step, -step))
    found = [ends_at(table, 1e8 * (table + s), bounds, **options) for s in (step, -step)]
    assert np.abs(above - below).max() > 2e-4
    assert found[0] - found[1] == pytest.approx(above - below, abs=2e-5)
    assert found[0] + found[1] == pytest.approx(above + below, abs=4e-4)


@pytest.mark.parametrize("shape", [{"u": 3}, {"u": 2, "w": 12}, {"u": 4, "w": 3}], ids=str)
@pytest.mark.parametrize("width", [0, 0.05, 1])
def test_the_batched_simplex_solves_each_cells_lp(shape, width):
    truth, random = world(82, **shape, width=width), np.random.default_rng(0)
    n_proxy, n_classes = truth.matrix.shape
    observed = random.dirichlet(np.full(n_classes, 0.5), 10) @ truth.matrix.T
    cells, fitted = fit_cells(observed, Model("differential", truth.lower, truth.upper))
    np.testing.assert_allclose(fitted, observed, atol=1e-9)
    cells.minimise(cost := random.normal(size=(10, n_classes)))
    by_class = np.kron(np.ones((n_proxy, n_proxy)), np.eye(n_classes))
    one = np.eye(len(by_class))
    rows = [
        truth.lower.reshape(-1, 1) * by_class - one,
        one - truth.upper.reshape(-1, 1) * by_class,
    ]
    sums = np.kron(np.eye(n_proxy), np.ones(n_classes))
    for seen, own, shares in zip(observed, cost, cells.shares, strict=True):
        best = linprog(np.tile(own, n_proxy), np.vstack(rows), np.zeros(2 * len(one)), sums, seen)
        assert own @ shares == pytest.approx(best.fun, abs=1e-6)


@pytest.mark.parametrize("name", ["curved", "three classes", "continuous", "non-differential"])
def test_the_true_tables_give_the_identified_interval_and_each_rows_own_bounds(name):
    truth = WORLDS[name]
    frame, (_, identified) = truth.sample(30_000), truth.truth(32)
    fit = truth.estimator(learner=TrueLearner(truth.tables), cv=2, random_state=0).fit(frame)
    error = np.abs(np.subtract(fit.ace_ci_, fit.ace_interval_)) / 1.96
    assert (np.abs(fit.ace_interval_ - identified) < 3 * error + 2e-3).all()
    if not truth.continuous:
        tables = truth.tables(frame[NAMES][:2].to_numpy())
        ends = [exact(table[None], *truth.bounds, **truth.options) for table in tables]
        assert_sharp(fit.predict(frame[:2]), ends, 2e-4, 2e-4)


def test_auto_follows_curves_where_a_linear_learner_is_biased():
    truth = CovariateWorld(curved)
    frame, (_, identified) = truth.sample(30_000), truth.truth(256)
    assert_encloses(truth.estimator(random_state=0).fit(frame).ace_ci_, identified)
    assert truth.estimator(learner=LogisticRegression()).fit(frame).ace_ci_.lower > identified[0]


def test_auto_finds_a_step_in_three_covariates():
    truth = WORLDS["stepped"]
    frame = truth.sample(8000)
    found, best = (
        truth.estimator(learner=learner, random_state=0).fit(frame).ace_interval_
        for learner in ("auto", TrueLearner(truth.tables))
    )
    assert found == pytest.approx(best, abs=0.008)  # without trees, 0.03 apart


def test_rows_without_overlap_get_the_outcomes_whole_range():
    frame = make_proxy_data(20_000, random_state=0).frame.assign(W=lambda f: f["U"])
    frame["C"] = frame.index % 4 == 0
    frame.loc[frame["C"], "X"] = 0
    estimator = ProxyBoundEstimator(*leakage_bounds(0), covariates="C", random_state=0)
    strata = estimator.fit(frame).ace_interval_
    assert strata.upper - strata.lower == pytest.approx(0.25, abs=1e-4)
    assert estimator.set_params(learner="auto").fit(frame).ace_interval_ == pytest.approx(
        strata, abs=0.005
    )
    assert "Overlap is poor: 25.0%" in str(estimator.cautions_[0])


def test_imbens_manski_is_one_sided_and_the_ratios_interval_is_katzs():
    frame = as_frame(100 * np.array([[[700, 700], [300, 300]], [[500, 500], [500, 500]]]))
    options = {"covariates": "C", "learner": "auto", "count": "n", "random_state": 0}
    fit = ProxyBoundEstimator(*leakage_bounds(0), **options).fit(frame.assign(C=1))
    error = np.sqrt(0.7 / 60_000 + 0.5 / 100_000)
    katz = np.log(0.5 / 0.3) + 1.96 * error * np.array([-1, 1])
    assert np.log(fit.risk_ratio_ci()) == pytest.approx(katz, abs=0.05 * error)
    truth = WORLDS["linear"]
    whole, point = (
        truth.estimator(learner=TrueLearner(truth.tables), ci_method=method).fit(truth.sample(9000))
        for method in ("percentile", "imbens-manski")
    )
    reach = [np.subtract(each.ace_ci_, each.ace_interval_) for each in (point, whole)]
    assert reach[0] / reach[1] == pytest.approx([norm.ppf(0.95) / norm.ppf(0.975)] * 2, abs=2e-3)


@pytest.mark.filterwarnings("ignore::skcausalbounds.ProjectionWarning")
@pytest.mark.parametrize("seed", range(6))
def test_the_ends_are_in_order_in_a_small_sample(seed):
    truth = CovariateWorld(width=0.002, continuous=seed % 2 == 1)
    frame = truth.sample(80, seed)
    fit = truth.estimator(random_state=seed).fit(frame)
    pairs = [fit.ace_interval_, fit.risk_ratio(), fit.bounds_, fit.predict(frame), fit.comparators_]
    assert (np.diff(np.vstack(pairs)) >= 0).all()
    assert_encloses(fit.bounds_ci_, fit.bounds_, 0)
    assert_encloses(fit.risk_ratio_ci(), fit.risk_ratio(), 0)
    assert_encloses((-1, 1), fit.ace_ci_, 0)


def test_the_simulators_truth_is_what_its_rows_show():
    truth = make_proxy_data(60_000, n_covariates=3, random_state=3)
    names = ["C0", "C1", "C2"]
    assert list(truth.frame) == [*"XYWU", *names]
    fit = ProxyBoundEstimator(*leakage_bounds(0), proxy="U", covariates=names, learner="auto")
    assert_encloses(fit.set_params(random_state=0).fit(truth.frame).ace_ci_, [truth.ace])
    assert abs(fit.comparators_["lower"]["crude"] - truth.ace) > 0.05
    shares = pd.crosstab(truth.frame["W"], truth.frame["U"], normalize="columns").to_numpy()
    assert ((truth.lower_P < shares) & (shares < truth.upper_P)).all()
