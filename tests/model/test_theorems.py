"""Facts that any correct answer obeys, on seeded populations."""

import itertools

import numpy as np
import pandas as pd
import pytest
from sklearn.exceptions import ConvergenceWarning
from worlds import KINDS, as_frame, assert_encloses, assert_sharp, world

from skcausalbounds import ProxyBoundEstimator, leakage_bounds

SHAPES = [{}, {"u": 3}, {"u": 3, "w": 2}, {"w": 4}, {"x": 3}, {"y": 3}]
every_kind = pytest.mark.parametrize("kind", KINDS)
every_shape = pytest.mark.parametrize("shape", SHAPES, ids=str)
may_stop_early = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


@may_stop_early
@every_kind
@pytest.mark.parametrize(
    "shape", [*SHAPES, {"direct": True}, {"z": 2}, {"z": 2, "direct": True}], ids=str
)
def test_the_truth_lies_inside_and_the_models_nest(kind, shape):
    truth = world(10, kind, **shape)
    models = ["nondifferential", "differential", "relaxed"][
        : 3 - ("z" in shape) * (1 + ("direct" in shape))
    ]
    fits = [truth.fit(model=model, delta=1e-3, max_iter=25) for model in models]
    span = shape.get("y", 2) - 1
    for fit in fits:
        assert_encloses(fit.ace_interval_, [truth.ace], 1e-10)
        assert_encloses(fit.bounds_, truth.law().reshape(-1, 1), 1e-10)
        assert_encloses(truth.manski(), fit.ace_interval_)
    for narrow, wide in itertools.pairwise(fits):
        attained = (
            narrow.convergence_trace_.query("target == 'ace'").groupby("side")["inner"].last()
        )
        assert_encloses(wide.ace_interval_, attained, 1e-5 * span)
        if narrow.converged_:
            assert_encloses(wide.bounds_, narrow.bounds_, 1e-3)


@every_kind
@pytest.mark.parametrize("seed", range(4))
def test_the_lp_free_routes_agree_with_the_general_one(kind, seed):
    truth = world(seed, kind, y=2 + seed % 2, width=0.02 * (1 + seed))
    for model in ("differential", "nondifferential"):
        options = {"model": model, "population": ("all", "treated")[seed // 2], "delta": 1e-3}
        quick, general = truth.fit(**options | {"delta": 1e-7}), truth.fit(**options, method="box")
        assert_sharp(general.bounds_, quick.bounds_, 1e-3)
        assert_sharp(general.ace_interval_, quick.ace_interval_, 2e-3)


@every_kind
@every_shape
def test_wider_bounds_never_narrow_the_interval(kind, shape):
    fits = [world(11, kind, width=width, **shape).fit() for width in (0.0, 0.02, 0.1)]
    for narrow, wide in itertools.pairwise(fits):
        assert_encloses(wide.ace_interval_, narrow.ace_interval_, 2e-4)
        assert_encloses(wide.bounds_, narrow.bounds_, 1e-4)


@pytest.mark.parametrize("model", ["differential", "nondifferential", "relaxed"])
@pytest.mark.parametrize("kind", KINDS[:3])
@pytest.mark.parametrize("u", [2, 3, 5])
def test_a_known_invertible_matrix_gives_matrix_adjustment(model, kind, u):
    truth = world(12, kind, u=u, width=0)
    latent = np.linalg.solve(truth.matrix, truth.table[0, ..., None])[..., 0]
    risks = latent[:, 1] / latent.sum(1) @ latent.sum((0, 1))
    assert_sharp(
        truth.fit(model=model, delta=1e-7).ace_interval_, [risks[1] - risks[0]] * 2, 1e-7, 1e-12
    )


@every_kind
@every_shape
def test_bounds_of_zero_and_one_give_manskis(kind, shape):
    truth = world(13, kind, **shape | {"u": max(shape.get("u", 2), shape.get("x", 2))})
    fit = truth.fit((0 * truth.lower, 0 * truth.upper + 1))
    assert_sharp(fit.ace_interval_, truth.manski(), 2e-4, 1e-12)


def test_one_class_gives_the_crude_effect_and_one_proxy_level_gives_manskis():
    truth = world(14)
    cells = truth.table.sum((0, 3))
    crude = np.diff(cells[:, 1] / cells.sum(1))
    assert_sharp(truth.fit(([[0], [0]], [[1], [1]])).ace_interval_, [*crude, *crude], 1e-4)
    blind = ProxyBoundEstimator([[1, 1]], [[1, 1]], count="n").fit(as_frame(cells[..., None]))
    assert_sharp(blind.ace_interval_, truth.manski(), 1e-4)


@every_kind
@every_shape
def test_relabelling_changes_nothing(kind, shape):
    truth = world(15, kind, **shape)
    n_arms, _, n_proxy, n_classes = truth.joint.shape[1:]
    rows, columns = np.roll(range(n_proxy), 1), np.roll(range(n_classes), 1)
    bounds = [
        pd.DataFrame(b, [f"w{n_proxy - i}" for i in range(n_proxy)])
        for b in (truth.lower, truth.upper)
    ]
    frame = as_frame(truth.table).sample(frac=1, random_state=0)
    frame = frame.assign(
        W=[f"w{n_proxy - i}" for i in frame["W"]], X=[f"x{9 - i}" for i in frame["X"]]
    )
    fit = ProxyBoundEstimator(
        bounds[0].iloc[rows, columns], bounds[1], count="n", contrast=(f"x{10 - n_arms}", "x9")
    )
    assert fit.fit(frame).ace_interval_ == pytest.approx(truth.fit().ace_interval_, abs=2e-4)


@every_kind
@pytest.mark.parametrize(
    ("model", "shape"),
    [("differential", shape) for shape in [*SHAPES, {"direct": True}, {"z": 2}]]
    + [("nondifferential", {}), ("nondifferential", {"u": 3})],
    ids=str,
)
def test_the_witness_reproduces_the_table_and_its_end(kind, model, shape):
    truth = world(16, kind, **shape, width=0.03)
    fit, values = truth.fit(model=model, delta=1e-3), np.arange(truth.table.shape[2])
    for side, end in fit.ace_interval_._asdict().items():
        joint = fit.witness(side).to_numpy().reshape(truth.joint.shape)
        assert joint.min() >= 0
        np.testing.assert_allclose(joint.sum(-1), truth.table, atol=1e-8)
        measured = joint.sum(2) if "direct" in shape else joint
        by_class = measured.sum(-2, keepdims=True)
        assert (measured >= truth.lower * by_class - 1e-8).all()
        assert (measured <= truth.upper * by_class + 1e-8).all()
        if model == "nondifferential":
            shared = joint.sum((0, 1, 2)) / (joint.sum((0, 1, 2, 3)) + 1e-300)
            np.testing.assert_allclose(joint, shared * by_class, atol=1e-7)
        latent = joint.sum((0, 3))[[0, -1]]
        free = np.array([[values[-1]], [0]])[:: 1 if side == "lower" else -1]
        means = np.where(latent.sum(1) > 1e-8, values @ latent / (latent.sum(1) + 1e-300), free)
        assert (means[1] - means[0]) @ joint.sum((0, 1, 2, 3)) == pytest.approx(
            end, abs=fit.gap_ * values[-1] + 1e-6
        )


def test_the_relaxed_witness_attains_its_end():
    fit = world(17).fit(model="relaxed")
    latent = fit.witness("upper").to_numpy().reshape(2, 2, 2)
    ace = np.diff(latent[:, 1] / latent.sum(1) @ latent.sum((0, 1)))
    assert ace == pytest.approx(fit.ace_interval_.upper, abs=1e-4)


@every_kind
@pytest.mark.parametrize(
    "stop",
    [
        {"max_iter": 1},
        {"max_iter": 3, "local_search": False},
        {"time_limit": 0},
        {"time_limit": 0.01},
    ],
    ids=str,
)
@may_stop_early
def test_an_early_stop_is_still_valid(kind, stop):
    for shape in ({"u": 4}, {"y": 3}):
        truth = world(18, kind, **shape)
        full, early = truth.fit(delta=1e-6), truth.fit(delta=1e-6, **stop)
        assert_encloses(early.ace_interval_, full.ace_interval_, 2e-6)
        assert_encloses(early.bounds_, full.bounds_, 1e-6)
        assert_encloses(truth.manski(), early.ace_interval_)


def test_an_early_stop_says_so():
    with pytest.warns(ConvergenceWarning, match="gap of .* valid"):
        fit = world(18, u=5).fit(max_iter=2)
    assert not fit.converged_
    assert fit.gap_ > fit.delta
    assert fit.convergence_trace_["iteration"].max() == 2


@pytest.mark.parametrize("shape", [{}, {"u": 4}], ids=str)
def test_every_row_of_the_trace_is_a_proven_bound(shape):
    truth = world(19, **shape)
    fit, sharper = truth.fit(), truth.fit(delta=1e-7)
    trace = fit.convergence_trace_
    assert list(trace) == [
        "target",
        "side",
        "iteration",
        "outer",
        "inner",
        "gap",
        "open_nodes",
        "seconds",
    ]
    reported, exact = (np.vstack([f.ace_interval_, f.bounds_]).ravel() for f in (fit, sharper))
    for (_, side), rows, end, truly in zip(
        *zip(*trace.groupby(["target", "side"], sort=False), strict=True),
        reported,
        exact,
        strict=True,
    ):
        sign = 1 if side == "lower" else -1
        assert (sign * rows["outer"]).is_monotonic_increasing
        assert (sign * (truly - rows["outer"]) >= -1e-7).all()
        assert (sign * (rows["inner"] - truly) >= -1e-7).all()
        assert rows["outer"].iloc[-1] == pytest.approx(end, abs=1e-12)


@pytest.mark.parametrize("model", ["differential", "nondifferential"])
def test_a_second_proxy_beats_the_papers_best_subset_of_it(model):
    truth = world(20, z=3, width=0.1)
    joint = truth.fit(model=model, contrast={1: 1}, delta=1e-3).ace_interval_
    arm = truth.table[:, 1]
    for subset in [
        *itertools.combinations(range(3), 1),
        *itertools.combinations(range(3), 2),
        (0, 1, 2),
    ]:
        # The paper takes the risks from the subset, and omega from the whole of the other arm.
        table = np.array([truth.table[:, 0].sum(0), arm[list(subset)].sum(0)])
        options = {"model": "relaxed", "contrast": (0, 1), "population": "treated", "count": "n"}
        among_controls = ProxyBoundEstimator(truth.lower, truth.upper, **options).fit(
            as_frame(table)
        )
        ends = arm[:, 1].sum() + table[0].sum() * among_controls.bounds_.loc[1, 1].to_numpy()
        assert_encloses(ends, joint, 1e-3)


@pytest.mark.parametrize("seed", [21, 22])
def test_a_second_proxy_collapses_to_the_proximal_estimate(seed):
    truth = world(seed, z=2)
    table = truth.table / truth.table.sum((2, 3), keepdims=True)
    bridges = [np.linalg.solve(table[:, x].sum(1), table[:, x, 1].sum(1)) for x in (0, 1)]
    proximal = (bridges[1] - bridges[0]) @ truth.table.sum((0, 1, 2))
    fit = truth.fit(leakage_bounds(0.3), model="nondifferential")
    assert_sharp(fit.ace_interval_, [proximal] * 2, 1e-4)


@pytest.mark.parametrize("shape", [{}, {"u": 3}], ids=str)
def test_the_risk_ratio_of_a_rare_outcome_is_relatively_sharp(shape):
    truth = world(23, "rare", **shape, width=0.02)
    fit, sharper = truth.fit(), truth.fit(delta=1e-9)
    assert_encloses(fit.risk_ratio(), [truth.means()[1] / truth.means()[0]])
    risks = sharper.bounds_.xs(1, level="Y").to_numpy()
    assert_encloses(risks[1] / risks[0, ::-1], fit.risk_ratio(), 1e-3)


def test_the_risk_ratio_is_infinite_where_the_control_risk_can_be_zero():
    truth = world(24, "empty cell")
    fit = truth.fit()
    assert fit.risk_ratio().upper == np.inf
    assert truth.fit(contrast=(0, 1)).risk_ratio().lower == 0


@pytest.mark.parametrize("method", ["auto", "box"])
def test_the_risk_ratio_is_finite_where_the_control_risk_is_only_small(method):
    # The treated are all of class 1, whose risk under control is far below the crude one.
    latent = np.array([[[0.2, 0.2], [0.2, 2e-6]], [[0, 0.3], [0, 0.1]]])
    upper = np.array([[1, 0], [1e-6, 1]])
    options = {"count": "n", "population": "treated", "method": method}
    fit = ProxyBoundEstimator([[1 - 1e-6, 0], [0, 1]], upper, **options)
    ratio = fit.fit(as_frame(1e6 * latent)).risk_ratio()
    # Up to 0.2 / 999,999 of the events with W=1 may belong to class 0.
    assert ratio == pytest.approx((0.25 / (2e-6 / 0.2), 0.25 / (1.8e-6 / 0.2)), rel=2e-3)


@pytest.mark.parametrize("seed", range(3))
def test_rare_outcomes_converge_when_the_proxy_affects_them(seed):
    for width in (0, 0.05):
        truth = world(seed, "rare", direct=True, width=width)
        fit = truth.fit()
        assert fit.converged_
        assert_encloses(fit.ace_interval_, [truth.ace], 1e-10)
