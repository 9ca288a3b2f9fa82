"""Published tables, and reference cases solved by general global solvers."""

import json
from pathlib import Path

import numpy as np
import pytest
from worlds import as_frame, assert_encloses, assert_sharp

from skcausalbounds import (
    IncompatibleBoundsError,
    ProxyBoundEstimator,
    leakage_bounds,
    sensitivity_specificity_bounds,
)
from skcausalbounds.datasets import load_folic_acid, load_paper_example

CASES = json.loads((Path(__file__).parents[1] / "fixtures" / "reference_cases.json").read_text())
# P(Y_1 = 1) in the paper's example: relaxed, differential, non-differential.
RISKS = {
    0.1: [(0.37778, 0.40445), (0.37778, 0.40243), (0.38797, 0.39231)],
    0.2: [(0.35000, 0.45275), (0.35000, 0.42010), (0.37857, 0.39231)],
    0.3: [(0.29796, 0.52955), (0.29796, 0.46140), (0.35152, 0.39231)],
    0.4: [(0.20000, 0.70000), (0.20000, 0.58462), (0.20000, 0.39231)],
}
FOLIC = load_folic_acid().set_axis(list("XYWn"), axis=1)
YLAND = as_frame(np.array([[[580, 170], [79, 51]], [[181, 89], [25.5, 34.5]]]))


def paper(epsilon, **options):
    return ProxyBoundEstimator(*leakage_bounds(epsilon), count="n", **options).fit(
        load_paper_example()
    )


@pytest.mark.parametrize("case", CASES, ids=[case["name"] for case in CASES])
def test_reference_case(case):
    table = np.array(case["table_zxyw"])
    has_two_routes = np.shape(case["lower_P"])[1] == 2 and set(case["params"]) <= {"model"}
    for method in ("auto", "box")[: 1 + has_two_routes]:
        options = {"contrast": dict(enumerate(case["contrast"])), "count": "n", "method": method}
        fit = ProxyBoundEstimator(case["lower_P"], case["upper_P"], **options, **case["params"])
        ends = fit.fit(as_frame(table)).ace_interval_
        assert fit.converged_
        assert_encloses(ends, (case["lower_end_in"][1], case["upper_end_in"][0]), 1e-6)
        assert_encloses(
            (case["lower_end_in"][0], case["upper_end_in"][1]),
            ends,
            1e-4 * (table.shape[2] - 1) + 1e-7,
        )


@pytest.mark.parametrize("epsilon", RISKS)
def test_the_papers_example_in_each_model(epsilon):
    for model, ends in zip(
        ("relaxed", "differential", "nondifferential"), RISKS[epsilon], strict=True
    ):
        assert_sharp(paper(epsilon, model=model, delta=1e-6).bounds_.loc[1, 1], ends, 1e-6, 6e-6)


@pytest.mark.parametrize("epsilon", RISKS)
def test_the_simplicial_search_converges_on_table_1(epsilon):
    fit = paper(epsilon, model="relaxed", method="simplicial", delta=1e-3, contrast={1: 1})
    assert fit.converged_
    assert_sharp(fit.ace_interval_, RISKS[epsilon][0], 1e-3, 6e-6)
    rates = fit.convergence_trace_.query("target == 'ace' and side == 'lower'")["global_error"]
    powers = np.log(rates) / np.log(np.sqrt(3) / 2)
    assert rates.is_monotonic_decreasing
    np.testing.assert_allclose(powers, powers.round(), atol=1e-9)


@pytest.mark.parametrize("local_search", [True, False])
def test_both_algorithms_agree_on_the_relaxed_ace(local_search):
    simplicial = paper(
        0.1, model="relaxed", method="simplicial", delta=1e-3, local_search=local_search
    )
    assert_sharp(
        simplicial.ace_interval_, paper(0.1, model="relaxed", delta=1e-7).ace_interval_, 1e-3
    )


def test_the_simplicial_search_says_when_it_lacks_a_floor():
    with pytest.warns(UserWarning, match="positivity floor.*min_mass"):
        fit = paper(0.4, model="relaxed", method="simplicial", delta=1e-3)
    assert_encloses(fit.ace_interval_, (-0.5, 0.1190476))
    floored = paper(0.4, model="relaxed", method="simplicial", delta=0.05, min_mass=0.1)
    assert floored.convergence_trace_["global_error"].notna().all()


def test_proposition_2():
    assert paper(0.4, model="relaxed").tightness((1, 1)) == ("yes", "no")
    assert paper(0.1, model="relaxed", contrast={1: 1}).tightness() == ("no", "no")
    assert paper(0.1, model="nondifferential").tightness() == ("yes", "yes")


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_tightness_is_undecided_after_an_early_stop():
    assert paper(0.1, model="relaxed", time_limit=0).tightness() == ("undecided", "undecided")


@pytest.mark.parametrize("options", [{}, {"method": "box"}, {"model": "nondifferential"}])
@pytest.mark.parametrize(
    ("frame", "accuracy", "among_treated", "overall", "ace"),
    [
        (FOLIC, (0.60, 0.95), pytest.approx(1.000235, abs=2e-6), 1.000093, 0.0000014),
        (FOLIC, (0.78, 0.96), pytest.approx(1.7755, abs=5e-5), 1.573168, 0.0081211),
        (YLAND, (0.70, 0.80), pytest.approx(0.70, abs=5e-3), 0.697083, -0.0539896),
    ],
)
def test_published_bias_analyses(frame, accuracy, among_treated, overall, ace, options):
    fit = ProxyBoundEstimator(
        *sensitivity_specificity_bounds(*accuracy), 1e-6, count="n", **options
    )
    assert fit.fit(frame).ace_interval_ == pytest.approx((ace, ace), abs=1e-7)
    assert fit.risk_ratio() == pytest.approx((overall, overall), abs=3e-6)
    assert list(fit.set_params(population="treated").fit(frame).risk_ratio()) == [among_treated] * 2


def test_no_specificity_below_the_published_limit_fits_folic_acid():
    def fit(specificity):
        bounds = sensitivity_specificity_bounds(0.6, specificity)
        return ProxyBoundEstimator(*bounds, count="n", on_incompatible="raise").fit(FOLIC)

    assert fit(0.94586).compatibility_.compatible
    with pytest.raises(IncompatibleBoundsError):
        fit(0.94584)


@pytest.mark.parametrize(
    ("model", "ends"), [("differential", (0.0254, 0.0782)), ("nondifferential", (0.0394, 0.0654))]
)
def test_wilms_with_the_bounds_of_its_own_cells(wilms, model, ends):
    shares = wilms.groupby(["X", "Y", "U"])["W"].value_counts(normalize=True).unstack().groupby("U")
    fit = ProxyBoundEstimator(shares.min().T, shares.max().T, model=model).fit(wilms)
    assert fit.ace_interval_ == pytest.approx(ends, abs=1e-4)
