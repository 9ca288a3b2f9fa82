"""Covariates."""

import numpy as np
import pandas as pd
import pytest
from oracle import GAP, exact
from worlds import as_frame, assert_encloses, assert_sharp, world

from skcausalbounds import ProxyBoundEstimator, leakage_bounds

WORLDS, SIZES, BOUNDS = [world(60), world(61)], np.array([0.3, 0.7]), leakage_bounds(0.25)
TABLE = np.array([size * truth.table[0] for size, truth in zip(SIZES, WORLDS, strict=True)])


def fit(table=TABLE, **options):
    return ProxyBoundEstimator(*BOUNDS, count="n", covariates="Z", **options).fit(as_frame(table))


@pytest.mark.parametrize("population", ["all", "treated"])
def test_strata_are_bounded_apart_and_averaged_by_mass(population):
    arms = slice(1, 2) if population == "treated" else slice(None)
    ends = np.array([exact(truth.table, *BOUNDS, population=arms) for truth in WORLDS])
    weights = TABLE[:, arms].sum((1, 2, 3)) / TABLE[:, arms].sum()
    found = fit(population=population)
    assert_sharp(found.strata_[["lower", "upper"]], ends, 1e-4 + GAP, 2e-6)
    np.testing.assert_allclose(found.strata_["weight"], weights)
    assert_sharp(found.ace_interval_, weights @ ends, 1e-4 + GAP, 2e-6)
    means = weights @ [truth.means(arms) for truth in WORLDS]
    assert_encloses(found.risk_ratio(), [means[1] / means[0]])


def test_predict_gives_each_rows_stratum():
    found = fit()
    rows = found.predict(pd.DataFrame({"Z": [1.0, 0.0, 5.0, 1.0]}))
    np.testing.assert_array_equal(rows[[0, 1, 3]], found.strata_[["lower", "upper"]].loc[[1, 0, 1]])
    np.testing.assert_array_equal(rows[2], [-1, 1])
    pooled = WORLDS[0].fit()
    np.testing.assert_array_equal(pooled.predict(as_frame(TABLE)), [pooled.ace_interval_] * 16)


@pytest.mark.parametrize(
    "options", [{}, {"method": "box"}, {"model": "nondifferential"}, {"model": "relaxed"}], ids=str
)
def test_an_arm_missing_from_a_stratum_gets_the_whole_range(options):
    table = TABLE.copy()
    table[0, 0] = 0
    risk = table[0, 1, 1].sum() / table[0].sum()
    strata = fit(table / table.sum(), **options).strata_
    assert strata["empty_arm"].tolist() == [True, False]
    assert_sharp(strata.loc[0, ["lower", "upper"]], (risk - 1, risk), 1e-4)


def test_several_covariates_and_their_witness(wilms, estimator):
    estimator.set_params(covariates=["study", "age_2plus"]).fit(wilms)
    assert estimator.strata_.index.tolist() == [(3, 0), (3, 1), (4, 0), (4, 1)]
    margins = estimator.witness("lower").groupby(["study", "age_2plus", "X", "Y", "W"]).sum()
    expected = wilms.value_counts(["study", "age_2plus", "X", "Y", "W"], normalize=True)
    np.testing.assert_allclose(margins, expected.sort_index(), atol=1e-8)
    last = estimator.convergence_trace_.query("target == 'ace'").groupby("side")["outer"].last()
    assert tuple(last) == pytest.approx(estimator.ace_interval_, abs=1e-12)


def test_a_stratum_with_nobody_treated_has_no_weight_and_still_a_witness():
    table = TABLE.copy()
    table[0, 1] = 0
    table /= table.sum()
    found = fit(table, population="treated")
    assert_sharp(
        found.ace_interval_,
        exact(table[1:] / table[1].sum(), *BOUNDS, population=slice(1, 2)),
        1e-4 + GAP,
    )
    np.testing.assert_allclose(
        found.witness("upper").to_numpy().reshape(*table.shape, 2).sum(-1), table, atol=1e-8
    )
