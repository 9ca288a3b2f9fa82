"""Curves and tipping points."""

import numpy as np
import pandas as pd
import pytest
from oracle import exact
from worlds import WILMS, assert_encloses, assert_sharp

from skcausalbounds import (
    ProxyBoundEstimator,
    leakage_bounds,
    sensitivity_curve,
    sensitivity_specificity_bounds,
    tipping_point,
)
from skcausalbounds.datasets import load_paper_example

PAPER = ProxyBoundEstimator(*leakage_bounds(0), count="n"), load_paper_example()


def test_the_papers_curve():
    curve = sensitivity_curve(*PAPER, [0.1, 0.3, 0.4])
    ends = [(-0.1240221, -0.0975708), (-0.2336526, -0.0384621), (-0.5, 0.1190476)]  # from SCIP
    assert_sharp(curve[["lower", "upper"]], ends, 1e-4)
    assert list(curve) == ["value", "lower", "upper", "refuted", "projected", "converged"]
    assert not hasattr(PAPER[0], "bounds_")


def test_the_papers_sign_holds_at_three_tenths_and_is_lost_at_four():
    point = tipping_point(*PAPER)
    assert 0.3 < point < 0.4
    table = PAPER[1]["n"].to_numpy().reshape(1, 2, 2, 2)
    safe, lost = (exact(table, *leakage_bounds(epsilon))[1] for epsilon in (point, point + 1e-3))
    assert safe < 0 <= lost
    assert tipping_point(*PAPER, between=(0, 0.3)) == np.inf
    assert np.isnan(tipping_point(*PAPER, between=(0.1, 1), null=-0.11))


def test_refuted_bounds_have_no_ends_and_do_not_tip(wilms, estimator):
    def family(highest):
        return sensitivity_specificity_bounds((0.64, 0.81), (0.5, highest))

    curve = sensitivity_curve(estimator, wilms, [0.6, 0.99], family)
    assert curve["refuted"].tolist() == [True, False]
    assert curve.loc[0, ["lower", "upper"]].isna().all()
    assert tipping_point(estimator, wilms, family, between=(0.6, 0.99), null=0.9) == np.inf


def test_the_confidence_interval_tips_first(wilms, estimator):
    def family(least):  # the bounds widen as the value falls
        return sensitivity_specificity_bounds((least, 1), (0.98, 1))

    estimator.set_params(n_bootstrap=200, random_state=0)
    of_bounds, of_ci = (
        tipping_point(estimator, wilms, family, between=(1, 0), use_ci=ci) for ci in (False, True)
    )
    assert 0 < of_bounds < of_ci < 1
    curve = sensitivity_curve(estimator, wilms, [of_ci, of_ci - 1e-3], family)
    assert curve["ci_lower"][0] > 0 >= curve["ci_lower"][1]
    assert_encloses(curve[["ci_lower", "ci_upper"]], curve[["lower", "upper"]], 0)


def test_a_labelled_family_is_matched_by_label(wilms, estimator):
    def family(_):
        return tuple(
            pd.DataFrame(bound).iloc[::-1] for bound in (estimator.lower_P, estimator.upper_P)
        )

    assert_sharp(
        sensitivity_curve(estimator, wilms, ["any"], family).loc[0, ["lower", "upper"]], WILMS, 1e-4
    )
    with pytest.raises(ValueError, match="3 rows"):
        sensitivity_curve(estimator, wilms, [0.1], lambda value: leakage_bounds(value, 3))
