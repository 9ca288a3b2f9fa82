"""Further assumptions: exact values, theorems, and contradictions."""

import json
import pickle
import re

import numpy as np
import pandas as pd
import pytest
from oracle import exact
from sklearn import clone
from worlds import KINDS, as_frame, assert_encloses, assert_sharp, true_assumptions, world

import skcausalbounds as sk
from skcausalbounds import (
    MaxDifferential,
    OutcomeAssociation,
    Prevalence,
    ProxyBoundEstimator,
    TreatmentAssociation,
)
from skcausalbounds.plotting import AssumptionsDisplay

THREE = [Prevalence(0.11, 0.12), OutcomeAssociation(2.5, 5), TreatmentAssociation(1.4, 1.8)]
allows_a_gap = pytest.mark.filterwarnings("ignore:Prevalence restricts the average")


@pytest.mark.parametrize(
    ("assumptions", "ends"),
    [
        (THREE[:1], (0.01778, 0.08338)),
        (THREE[1:2], (0.02643, 0.08338)),
        (THREE[2:], (0.06333, 0.08263)),
        (THREE, (0.06728, 0.08264)),
        ([MaxDifferential(0.05)], (0.01154, 0.07731)),
    ],
    ids=str,
)
def test_wilms(wilms, estimator, assumptions, ends):
    """The ends are SCIP's, to five places and its own tolerance."""
    found = estimator.set_params(assumptions=assumptions).fit(wilms)
    assert_sharp(found.ace_interval_, ends, 1e-4, 2e-5)


@pytest.mark.parametrize("kind", range(4))
@pytest.mark.parametrize(
    ("seed", "form", "shape"),
    [
        (4, "plain", {}),
        (1, "vanishing", {}),
        (2, "plain", {"w": 3, "y": 3}),
        (3, "plain", {"direct": True}),
    ],
    ids=str,
)
def test_scip_agrees(seed, form, shape, kind):
    truth = world(seed, form, **shape)
    assumptions = true_assumptions(truth)[kind : kind + 1]
    found = truth.fit(assumptions=assumptions)
    direct = {"proxy_affects_outcome": "direct" in shape}
    gap = 1e-3 if kind == 3 else 1e-5  # SCIP takes minutes to prove the last digits of that one
    sharp = exact(truth.table, truth.lower, truth.upper, assumptions=assumptions, gap=gap, **direct)
    assert_sharp(found.ace_interval_, sharp, 1e-4 * (shape.get("y", 2) - 1) + gap, 2e-5)


@pytest.mark.parametrize("kind", range(3))
@pytest.mark.parametrize("form", ["plain", "vanishing"])
def test_scip_agrees_with_three_classes(form, kind):
    truth = world(5, form, u=3, width=0.02)
    assumptions = true_assumptions(truth)[kind : kind + 1]
    sharp = exact(truth.table, truth.lower, truth.upper, assumptions=assumptions, gap=1e-4)
    assert_sharp(truth.fit(assumptions=assumptions).ace_interval_, sharp, 2e-4, 2e-5)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("form", KINDS)
def test_a_band_holds_a_truth_on_its_edge(form):
    """Each cell has a matrix of its own, at a corner of the band."""
    truth, random = world(6, form, u=3, width=0.02), np.random.default_rng(0)
    moves = random.permuted(np.tile([[0.005], [-0.005], [0]], (1, 2, 2, 1, 3)), axis=-2)
    truth.joint = truth.joint.sum(3, keepdims=True) * (truth.matrix + moves)
    bounds = truth.matrix - 0.005, truth.matrix + 0.01
    found = truth.fit(bounds, assumptions=[MaxDifferential(0.01)], max_iter=50)
    assert_encloses(found.ace_interval_, [truth.ace])


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("model", ["differential", "nondifferential"])
@pytest.mark.parametrize("share", [2e-8, 1e-6, 1e-4])
def test_the_gap_is_true_when_an_associations_class_is_rare(model, share):
    """With a perfect proxy the effect is a point."""
    mass, risk = np.array([[1, 1], [1, share]]) / (3 + share), np.array([[0.2, 0.4], [0.3, 0.6]])
    options = {"model": model, "assumptions": [OutcomeAssociation(0.1, 10)], "max_iter": 200}
    found = ProxyBoundEstimator(np.eye(2), np.eye(2), count="n", **options)
    found.fit(as_frame(np.stack([mass * (1 - risk), mass * risk], 1)))
    assert_sharp(found.ace_interval_, [(risk[1] - risk[0]) @ mass.sum(0)] * 2, found.gap_, 1e-7)


@pytest.mark.parametrize(("seed", "n_classes"), [(0, 2), (1, 2), (0, 3), (1, 3), (0, 4)])
def test_the_truth_lies_inside_and_no_assumption_widens(seed, n_classes):
    truth = world(seed, u=n_classes, width=0.03)
    assumptions, before = true_assumptions(truth), truth.fit(delta=1e-3)
    for n in range(1, 5 if n_classes < 4 else 4):
        after = truth.fit(assumptions=assumptions[:n], delta=1e-3)
        assert_encloses(after.ace_interval_, [truth.ace])
        assert_encloses(before.ace_interval_, after.ace_interval_, 1e-3)
        assert_encloses(before.bounds_, after.bounds_, 1e-3)
        before = after


@pytest.mark.parametrize("n_classes", [2, 3, 4])
def test_a_vacuous_assumption_changes_nothing(n_classes):
    truth = world(2, u=n_classes)
    empty = [Prevalence(0, 1), OutcomeAssociation(0, np.inf), TreatmentAssociation(0, np.inf)]
    slack = [
        Prevalence(1e-3, 0.999),
        OutcomeAssociation(1e-3, 1e3),
        TreatmentAssociation(1e-3, 1e3),
    ]
    plain = truth.fit(delta=1e-3).ace_interval_
    assert truth.fit(assumptions=[*empty, MaxDifferential(1)], delta=1e-3).ace_interval_ == plain
    assert truth.fit(assumptions=slack, delta=1e-3).ace_interval_ == pytest.approx(plain, abs=1e-3)


@pytest.mark.parametrize("n_classes", [2, 3])
@pytest.mark.parametrize("amount", [0, 1e-5])
def test_no_differential_is_the_non_differential_model(n_classes, amount):
    truth = world(3, u=n_classes, width=0.02)
    found = truth.fit(assumptions=[MaxDifferential(amount)], delta=1e-3).ace_interval_
    assert found == pytest.approx(truth.fit(model="nondifferential").ace_interval_, abs=1.1e-3)


def strata_of(worlds, sizes):
    parts = (
        as_frame(w.table * size).assign(S=s)
        for s, (w, size) in enumerate(zip(worlds, sizes, strict=True))
    )
    return pd.concat(parts)


@pytest.mark.parametrize("population", ["all", "treated"])
def test_a_prevalence_binds_the_average_over_strata(population):
    """The oracle splits the prevalence between the two strata in every way, on a grid."""
    worlds, sizes = [world(0, width=0.08), world(1, width=0.08)], np.array([0.7, 0.3])
    bounds = np.minimum(*(w.lower for w in worlds)), np.maximum(*(w.upper for w in worlds))
    shares = np.array([w.joint[..., 1].sum() for w in worlds])
    options = {"count": "n", "population": population}
    estimator = ProxyBoundEstimator(*bounds, covariates="S", **options)
    free = clone(estimator).fit(strata_of(worlds, sizes))
    estimator.set_params(assumptions=[Prevalence(shares @ sizes, shares @ sizes)])
    found, ends = estimator.fit(strata_of(worlds, sizes)), []
    for shift in np.linspace(-0.06, 0.06, 13):
        try:
            each = [
                ProxyBoundEstimator(*bounds, assumptions=[Prevalence(p, p)], **options)
                .fit(as_frame(w.table))
                .ace_interval_
                for w, p in zip(worlds, shares + shift * np.array([1, -1]) / sizes, strict=True)
            ]
        except sk.IncompatibleBoundsError:
            continue
        ends.append(free.strata_["weight"] @ np.array(each))
    reached = np.min(ends), np.max(ends)
    assert_encloses(found.ace_interval_, reached, 1e-4)
    assert_encloses(reached, found.ace_interval_, found.gap_ + 4e-3)
    assert np.ptp(found.ace_interval_) < np.ptp(free.ace_interval_) - 2 * found.delta
    assert found.strata_.equals(free.strata_)
    assert found.converged_
    assert found.witness("lower").xs(1, level="U").sum() == pytest.approx(shares @ sizes, abs=1e-6)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("further", [[], [OutcomeAssociation(0.01, 100)]], ids=["linear", "not"])
def test_branching_closes_the_gap_that_a_price_leaves(seed, further):
    """Two copies of a table, whose prevalences average to ``p``. The oracle tries each split."""
    own = world(seed, width=0.12)
    p, frame = own.joint[..., 1].sum(), as_frame(own.table)
    estimator, ends = ProxyBoundEstimator(own.lower, own.upper, count="n"), []
    for share in p + np.linspace(-0.15, 0.15, 31):
        try:
            estimator.set_params(assumptions=[*further, Prevalence(*[share.clip(0, 1)] * 2)])
            ends.append(estimator.fit(frame).ace_interval_)
        except sk.IncompatibleBoundsError:
            ends.append((np.nan, np.nan))
    means = (np.array(ends) + ends[::-1]) / 2
    reached = np.nanmin(means), np.nanmax(means)
    estimator.set_params(covariates="S", assumptions=[*further, Prevalence(p, p)])
    found = estimator.fit(strata_of([own, own], [0.5, 0.5]))
    assert found.converged_
    assert_encloses(found.ace_interval_, reached, 1e-4)
    assert_encloses(reached, found.ace_interval_, 4e-3)


@allows_a_gap
def test_several_prevalences_hold_the_truth_over_strata():
    worlds, sizes = [world(seed, u=3, width=0.02) for seed in range(2)], np.array([0.5, 0.5])
    bounds = np.minimum(*(w.lower for w in worlds)), np.maximum(*(w.upper for w in worlds))
    shares = sizes @ [w.joint.sum((0, 1, 2, 3)) for w in worlds]
    known = [Prevalence(p - 0.005, p + 0.005, level=u) for u, p in enumerate(shares[:2])]
    estimator = ProxyBoundEstimator(*bounds, 1e-2, covariates="S", count="n")
    free = estimator.fit(strata_of(worlds, sizes)).ace_interval_
    found = estimator.set_params(assumptions=known).fit(strata_of(worlds, sizes)).ace_interval_
    assert_encloses(found, [sizes @ [w.ace for w in worlds]])
    assert_encloses(free, found)


@pytest.mark.parametrize(("first", "last"), [((0.4, 0.45), (0, 0.05)), ((0.3, 0.4), (0.1, 0.2))])
def test_prevalences_that_conflict_only_together_are_refused_over_strata(first, last):
    """The proxy's rate is 0.5 + 0.4 times the last class's share less the first's."""
    counts = [
        1650,
        1350,
        500,
        500,
        1000,
        1000,
        900,
        1100,
        1000,
        1000,
        450,
        550,
        550,
        450,
        1500,
        1500,
    ]
    frame, matrix = (
        as_frame(np.reshape(counts, (2, 2, 2, 2)), "SXYW"),
        [[0.9, 0.5, 0.1], [0.1, 0.5, 0.9]],
    )
    known = [Prevalence(*first, level=0), Prevalence(*last, level=2)]
    estimator = ProxyBoundEstimator(matrix, matrix, covariates="S", count="n", assumptions=known)
    with pytest.raises(sk.IncompatibleBoundsError, match="Prevalence"):
        estimator.set_params(on_incompatible="raise", time_limit=2).fit(frame)


def test_ratios_are_narrowed_too(wilms, estimator):
    table = wilms.value_counts(["X", "Y", "W"], normalize=True).sort_index().to_numpy()
    given = table.reshape(1, 2, 2, 2), estimator.lower_P, estimator.upper_P
    found = estimator.set_params(assumptions=THREE[::2]).fit(wilms)
    for kind, ends in ((True, found.risk_ratio()), ("odds", found.odds_ratio())):
        assert ends == pytest.approx(exact(*given, ratio=kind, assumptions=THREE[::2]), rel=3e-4)


@pytest.mark.parametrize("covariates", [None, "study"])
@pytest.mark.parametrize(
    "wrong",
    [Prevalence(0.2, 0.3), OutcomeAssociation(0.5, 1), TreatmentAssociation(0.2, 0.5)],
    ids=str,
)
def test_a_contradiction_is_refused_by_name(wilms, estimator, wrong, covariates):
    estimator.set_params(assumptions=[MaxDifferential(1), wrong], covariates=covariates)
    with pytest.raises(sk.IncompatibleBoundsError, match=f"rule out {re.escape(repr(wrong))}"):
        estimator.fit(wilms)
    with pytest.warns(sk.ProjectionWarning, match="cannot meet"):
        estimator.set_params(on_incompatible="project").fit(wilms)
    plain = clone(estimator).set_params(assumptions=()).fit(wilms)
    assert estimator.ace_interval_ == pytest.approx(plain.ace_interval_, abs=1e-4)


def test_a_refusal_gives_the_range_that_the_data_allow(wilms, estimator):
    """By Rogan and Gladen's formula, at the corners of the bounds."""
    rate = wilms["W"].mean()
    allowed = (rate - 0.05) / (0.81 - 0.05), (rate - 0.01) / (0.64 - 0.01)
    with pytest.raises(sk.IncompatibleBoundsError) as caught:
        estimator.set_params(assumptions=[Prevalence(0.3, 0.4)]).fit(wilms)
    said = re.search(r"from (\S+) to (\S+)\. ", str(caught.value)).groups()
    assert np.array(said, float) == pytest.approx(allowed, abs=7e-4)


def test_assumptions_that_conflict_are_named_together(wilms, estimator):
    estimator.set_params(assumptions=[Prevalence(0.07, 0.08), Prevalence(0.12, 0.13)])
    with pytest.raises(sk.IncompatibleBoundsError, match=r"Prevalence.0.07.* out Prevalence.0.12"):
        estimator.fit(wilms)


@pytest.mark.filterwarnings("ignore::skcausalbounds.ProjectionWarning")
def test_sampling_noise_alone_raises_nothing():
    truth, n_dropped = world(0), 0
    assumptions = true_assumptions(truth, slack=0)[:3]
    estimator = ProxyBoundEstimator(
        truth.matrix, truth.matrix, 1e-2, count="n", assumptions=assumptions
    )
    for seed in range(12):
        counts = np.random.default_rng(seed).multinomial(500, truth.table.ravel())
        estimator.fit(as_frame(counts.reshape(truth.table.shape)))
        n_dropped += "cannot meet" in str(estimator.cautions_)
    assert n_dropped == 12  # no sample meets exact values


def test_each_assumption_is_worded_drawn_and_stored(wilms, estimator, tmp_path):
    found = estimator.set_params(assumptions=[*THREE[::2], MaxDifferential(0.2)]).fit(wilms)
    text = " ".join(found.summary().split())
    assert "true W = 1 is between 1.4 and 1.8 times as common with X = 1 as with X = 0" in text
    rows = AssumptionsDisplay.from_estimator(found).rows
    assert rows["lower"].tolist()[:2] == pytest.approx([0.00828, 0.01778], abs=1e-4)
    stored = pickle.dumps(found)
    assert b"_options" not in stored
    pickle.loads(stored).report(tmp_path / "r.json")
    steps = json.loads((tmp_path / "r.json").read_text())["assumptions"]
    assert steps[-1]["after"] == list(found.ace_interval_)


def test_a_curve_shows_how_differential_the_errors_must_be(wilms, estimator):
    def family(amount):
        return {"assumptions": [MaxDifferential(amount)]}

    point = sk.tipping_point(
        estimator.set_params(delta=1e-5), wilms, family, null=0.01154, between=(0, 0.2)
    )
    assert point == pytest.approx(0.05, abs=2e-3)


def test_classes_are_named_by_label(wilms):
    bounds = sk.sensitivity_specificity_bounds((0.64, 0.81), (0.95, 0.99), levels=["fair", "bad"])
    frame = wilms.assign(W=wilms["W"].map({0: "fair", 1: "bad"}))
    named = OutcomeAssociation(0.2, 0.4, level="fair", reference="bad")
    for item, lower in ((Prevalence(0.88, 0.89, level="fair"), 0.01778), (named, 0.02643)):
        found = ProxyBoundEstimator(*bounds, assumptions=item).fit(frame)
        assert found.ace_interval_.lower == pytest.approx(lower, abs=1.2e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"assumptions": [(0.1, 0.2)]}, "must be a list of objects such as Prevalence"),
        ({"assumptions": [Prevalence(0.1, 0.2, level="x")]}, "names the class 'x'"),
        ({"assumptions": [OutcomeAssociation(1, 2, level=0)]}, "with itself"),
        ({"assumptions": THREE, "contrast": {1: 1}}, "needs treated and control"),
        ({"assumptions": THREE, "model": "relaxed"}, "no constraints on single cells"),
    ],
)
def test_what_cannot_be_assumed_is_refused(wilms, estimator, options, message):
    with pytest.raises(ValueError, match=message):
        estimator.set_params(**options).fit(wilms)


@pytest.mark.parametrize("ends", [(0.3, 0.2), (11, 12), (-1, 1), (np.nan, 1), ("a", 1)])
def test_a_range_is_checked_when_it_is_made(ends):
    with pytest.raises(ValueError, match="Prevalence"):
        Prevalence(*ends)
