"""Bounds on P(W | U) that differ by treatment, outcome or covariates."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from oracle import exact
from sklearn import clone
from sklearn.tree import DecisionTreeClassifier
from worlds import as_frame, assert_encloses, assert_sharp, world

import skcausalbounds as sk
from skcausalbounds import ProxyBoundEstimator, sensitivity_specificity_bounds

BY_STAGE = {0: (0.62, 0.70), 1: (0.76, 0.83)}, {0: (0.98, 0.995), 1: (0.95, 0.97)}
BY_STUDY = {3: (0.6, 0.75), 4: (0.7, 0.85)}


def labelled(bound, names):
    """An array (group, ..., w, u) as a frame."""
    rows = pd.MultiIndex.from_product(map(range, bound.shape[:-1]), names=[*names, "W"])
    return pd.DataFrame(bound.reshape(len(rows), -1), rows)


def by_cell(truth, seed):
    """Bounds (x, y, w, u) of different widths around the world's matrix."""
    below, above = np.random.default_rng(seed).uniform(0, 0.08, (2, *truth.joint.shape[1:]))
    return np.maximum(truth.matrix - below, 0), np.minimum(truth.matrix + above, 1)


def test_wilms_keeps_the_route_without_lps(wilms, monkeypatch):
    monkeypatch.setattr("skcausalbounds._solver.route._with_lps", None)
    bounds = sensitivity_specificity_bounds(*BY_STAGE, by="X")
    for proxy in (wilms["W"], wilms["W"].map({0: "no", 1: "yes"}), wilms["W"] + 1):
        found = ProxyBoundEstimator(*bounds).fit(wilms.assign(W=proxy))
        assert_sharp(found.ace_interval_, (0.06476, 0.08893), 1e-4, 1e-5)
    reversed_order = wilms.assign(W=pd.Categorical(wilms["W"], [1, 0]))
    assert ProxyBoundEstimator(*bounds).fit(reversed_order).ace_interval_ == pytest.approx(
        found.ace_interval_
    )


@pytest.mark.parametrize("method", ["auto", "box"])
@pytest.mark.parametrize("shape", [{}, {"w": 4}, {"u": 3}, {"y": 3}, {"x": 3}], ids=str)
def test_scip_agrees_cell_by_cell(shape, method):
    truth = world(0, **shape)
    bounds, n_arms = by_cell(truth, 0), truth.table.shape[1]
    found = truth.fit([labelled(bound, "XY") for bound in bounds], method=method)
    sharp = exact(truth.table, *bounds, np.eye(n_arms)[-1] - np.eye(n_arms)[0])
    assert_sharp(found.ace_interval_, sharp, 2e-4, 2e-5)
    joint = found.witness("upper").to_numpy().reshape(truth.joint.shape[1:])
    assert (joint <= bounds[1] * joint.sum(2, keepdims=True) + 1e-7).all()


def test_by_arm_where_the_proxy_affects_the_outcome():
    truth = world(1, direct=True)
    bounds = [bound[:, 0] for bound in by_cell(truth, 1)]
    found = truth.fit([labelled(bound, "X") for bound in bounds])
    sharp = exact(truth.table, *bounds, proxy_affects_outcome=True)
    assert_sharp(found.ace_interval_, sharp, 1e-4, 2e-5)


@pytest.mark.filterwarnings("ignore::skcausalbounds.ProjectionWarning")
@pytest.mark.parametrize("model", ["differential", "nondifferential", "relaxed"])
def test_each_stratum_has_its_own_bounds(wilms, model):
    bounds = sensitivity_specificity_bounds(BY_STUDY, (0.95, 0.99), by="study")
    options = {"model": model, "delta": 1e-3, "n_jobs": 2 if model == "relaxed" else None}
    found = ProxyBoundEstimator(*bounds, covariates=["age_2plus", "study"], **options).fit(wilms)
    for study, rows in wilms.groupby("study"):
        own = sensitivity_specificity_bounds(BY_STUDY[study], (0.95, 0.99))
        alone = ProxyBoundEstimator(*own, covariates="age_2plus", **options).fit(rows)
        assert found.predict(rows[::200]) == pytest.approx(alone.predict(rows[::200]), abs=1e-3)


@pytest.mark.parametrize("n_classes", [2, 3])
def test_a_saturated_learner_agrees_with_stratifying(n_classes):
    worlds = [world(seed, u=n_classes) for seed in range(2)]
    frame = pd.concat([as_frame(1e6 * w.table).assign(S=s) for s, w in enumerate(worlds)])
    bounds = np.array([by_cell(w, s) for s, w in enumerate(worlds)]).swapaxes(0, 1)
    stratified = ProxyBoundEstimator(
        *(labelled(b, "SXY") for b in bounds), covariates="S", count="n"
    )
    learned = clone(stratified).set_params(learner=DecisionTreeClassifier(), random_state=0)
    stratified.fit(frame), learned.fit(frame)
    assert learned.ace_interval_ == pytest.approx(stratified.ace_interval_, abs=2e-3)
    assert learned.predict(frame) == pytest.approx(stratified.predict(frame), abs=5e-3)
    with pytest.raises(ValueError, match="leave out the group S=2"):
        learned.predict(frame.assign(S=2))


@pytest.mark.parametrize("n_classes", [2, 3])
def test_only_the_cell_that_breaks_its_own_bounds_is_projected(n_classes):
    truth = world(2, u=n_classes)
    counts, bounds = np.rint(300 * truth.table), by_cell(truth, 2)
    counts[0, 1, 0] = 6 * np.eye(n_classes)[0]
    with pytest.warns(sk.ProjectionWarning):
        found = ProxyBoundEstimator(*(labelled(b, "XY") for b in bounds), count="n").fit(
            as_frame(counts)
        )
    assert found.compatibility_.cells.index.tolist() == [(1, 0)]
    assert found.compatibility_.cells["fitted"].iloc[0] <= bounds[1][1, 0].max() + 1e-6


def test_a_validation_sample_gives_each_cell_its_own(wilms, tmp_path):
    by = ["X", "Y"]
    own, common = (sk.validation_bounds(wilms, "U", "W", by, envelope=e) for e in (False, True))
    assert own[0].groupby("W").min().equals(common[0])
    found = ProxyBoundEstimator(*own, n_bootstrap=39, random_state=0).fit(wilms)
    assert_encloses(found.ace_interval_, [0.0771])
    assert_encloses(ProxyBoundEstimator(*common).fit(wilms).ace_interval_, found.ace_interval_)
    assert_encloses(found.conservative_interval(), found.ace_interval_)
    pickle.loads(pickle.dumps(found)).report(tmp_path / "r.json")
    stated = json.loads((tmp_path / "r.json").read_text())["proxy_bounds"]
    assert stated["groups"][1]["lower"] == own[0].loc[0, 1].to_numpy().tolist()


@pytest.mark.filterwarnings("ignore::skcausalbounds.ProjectionWarning")
def test_they_serve_thin_strata_and_a_validated_subsample(wilms):
    bounds = sensitivity_specificity_bounds(BY_STUDY, (0.9, 0.995), by="study")
    frame = wilms.assign(noise=np.arange(len(wilms)) % 12, U=wilms["U"].where(wilms["study"] == 3))
    options = {"confounder": "U", "random_state": 0, "on_incompatible": "project"}
    coarse = ProxyBoundEstimator(*bounds, covariates="study", **options).fit(frame).ace_interval_
    for more in ({"n_bootstrap": 5}, {"learner": "auto"}):
        found = ProxyBoundEstimator(*bounds, covariates=["study", "noise"], **options, **more)
        assert_encloses(found.fit(frame).ace_ci_, coarse)


@pytest.mark.parametrize(
    ("by", "options", "message"),
    [
        ("stage", {"covariates": "stage"}, "leave out the group stage=2"),
        ("stage", {"covariates": "stage", "learner": "auto"}, "leave out the group stage=2"),
        ("stage", {}, "not the treatment, the outcome or a covariate"),
        ("X", {"model": "nondifferential"}, "one P.W . U. for all cells"),
        ("Y", {"proxy_affects_outcome": True}, "hold in whole arms"),
        (None, {}, "Give both, or neither"),
    ],
)
def test_groups_that_cannot_be_matched_are_refused(wilms, by, options, message):
    with pytest.raises(ValueError, match=message):
        ProxyBoundEstimator(*sensitivity_specificity_bounds(*BY_STAGE, by=by), **options).fit(wilms)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(("by", "design"), [("ZY", {"outcome_prevalence": 0.4}), ("SZX", {})])
def test_thin_strata_pool_the_second_proxy_under_the_envelope(by, design, monkeypatch):
    """A mixture of matrices lies in their envelope, so that is what pooling over Z may assume."""
    # The two bootstraps differ, so their part in the allowance for bias is held at its cap.
    monkeypatch.setattr("skcausalbounds._estimator.fitting.thin_strata.BIAS_BY_THINNESS", np.inf)
    truth, random = world(3, z=2), np.random.default_rng(0)
    counts = random.multinomial(30, truth.table.ravel(), 4).reshape(4, *truth.table.shape)
    room = random.uniform(0.05, 0.2, (*(4 if name == "S" else 2 for name in by), 1, 1))
    lower, upper = np.maximum(truth.matrix - room, 0), np.minimum(truth.matrix + room, 1)
    options = {"count": "n", "covariates": "S", "n_bootstrap": 2, "random_state": 0} | design
    options |= {"on_incompatible": "project", "delta": 0.05, "max_iter": 1, "exposure_proxy": "Z"}
    hull = (
        np.broadcast_to(extreme(bound, by.index("Z"), keepdims=True), bound.shape)
        for extreme, bound in ((np.min, lower), (np.max, upper))
    )
    found, wider = (
        ProxyBoundEstimator(*(labelled(b, by) for b in bounds), **options).fit(
            as_frame(counts, "SZXYW")
        )
        for bounds in ((lower, upper), hull)
    )
    companion, expected = (fit._result.estimate.companions[-1].estimate for fit in (found, wider))
    assert companion.intervals == pytest.approx(expected.intervals)
    assert_encloses(found.ace_ci_, expected.intervals[0])
