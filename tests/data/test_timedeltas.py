"""Follow-up and a horizon that are timedeltas give what numbers of days give."""

import datetime
import json
import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from sklearn import clone

import skcausalbounds as sk
from skcausalbounds.plotting import SensitivityCurveDisplay

HORIZON = pd.Timedelta(days=10, hours=8)


@pytest.fixture
def study(wilms, estimator):
    """The times are thirds of days, which no float holds, and some tie with the horizon."""
    hours = 8 * (1 + wilms.index.to_numpy() % 60)
    frame = wilms[["X", "Y", "W"]].assign(T=hours / 24)
    in_days = clone(estimator).set_params(follow_up="T", horizon=248 / 24)
    timed = frame.assign(T=hours.astype("m8[h]").astype("m8[s]"))
    return in_days, frame, estimator.set_params(follow_up="T", horizon=HORIZON), timed


def objects(frame, kind):
    return frame.assign(
        T=pd.Series([None if time is pd.NaT else kind(time) for time in frame["T"]], dtype=object)
    )


FORMS = {
    "seconds": lambda frame: frame,
    "nanoseconds": lambda frame: frame.astype({"T": "m8[ns]"}),
    "pandas objects": lambda frame: objects(frame, pd.Timedelta),
    "datetime objects": lambda frame: objects(frame, lambda time: time.to_pytimedelta()),
    "NumPy objects": lambda frame: objects(frame, lambda time: time.to_timedelta64()),
    "categories": lambda frame: frame.astype({"T": "category"}),
    "Arrow dtype": lambda frame: frame.astype({"T": "duration[ms][pyarrow]"}),
    "Arrow": pa.Table.from_pandas,
    "Polars": lambda frame: pl.from_pandas(frame.astype({"T": "m8[ms]"})),
    "Dask": lambda frame: dd.from_pandas(frame, npartitions=3),
}


@pytest.mark.filterwarnings("ignore:Dropped")
@pytest.mark.parametrize("form", FORMS)
def test_every_kind_of_column_agrees_with_days(study, form):
    in_days, frame, estimator, timed = study
    for each in (in_days, estimator):
        each.set_params(missing="drop")
    frame.loc[:4, "T"], timed.loc[:4, "T"] = np.nan, pd.NaT
    found = estimator.fit(FORMS[form](timed))
    assert found.n_dropped_ == 5
    assert found.table_.to_numpy() == pytest.approx(in_days.fit(frame).table_.to_numpy(), abs=1e-14)


@pytest.mark.parametrize("horizon", [HORIZON.to_pytimedelta(), np.timedelta64(248, "h")], ids=repr)
def test_the_fit_shows_its_unit_wherever_it_goes(study, horizon, tmp_path):
    in_days, frame, estimator, timed = study
    options = {"n_bootstrap": 9, "random_state": 0}
    in_days.set_params(**options).fit(frame)
    found = pickle.loads(pickle.dumps(estimator.set_params(horizon=horizon, **options).fit(timed)))
    assert found.ace_ci_ == in_days.ace_ci_
    assert found.score(timed[:2000]) == in_days.score(frame[:2000])
    assert "10.3333 days" in found.summary()
    found.report(tmp_path / "r.md"), found.report(tmp_path / "r.json")
    assert "T = 10.3333 days" in (tmp_path / "r.md").read_text()
    record = json.loads((tmp_path / "r.json").read_text())
    assert record["design"]["horizon"] == pytest.approx(248 / 24)
    assert record["design"]["horizon_unit"] == "days"
    assert pd.Timedelta(record["parameters"]["horizon"]) == HORIZON
    with pytest.raises(ValueError, match="unit is unknown"):
        found.score(frame)


@pytest.mark.parametrize("order", [["Y", "T"], ["T", "Y"]])
def test_a_structured_y_may_hold_them(study, order):
    in_days, frame, estimator, timed = study
    y = np.asarray(timed[order].to_records(index=False))
    estimator.set_params(follow_up=None).fit(timed[["X", "W"]], y)
    assert estimator.ace_interval_ == in_days.fit(frame).ace_interval_


def test_a_curve_over_the_horizon(study):
    in_days, frame, estimator, timed = study
    days, family = [3.0, 6.0, 12.0], lambda time: {"horizon": time}
    expected = SensitivityCurveDisplay.from_estimator(in_days, frame, days[::-1], family)
    values = pd.to_timedelta(days[::-1], "D")
    found = SensitivityCurveDisplay.from_estimator(estimator, timed, values, family)
    assert found.curve["value"].tolist() == values.tolist()
    assert found.curve.drop(columns="value").equals(expected.curve.drop(columns="value"))
    assert found.ax_.get_xlabel() == "Horizon (days)"
    null = expected.curve["upper"].iloc[:2].mean()
    points = [
        SensitivityCurveDisplay.from_estimator(*case, family, null=null).tipping_point
        for case in ((in_days, frame, days), (estimator, timed, values[::-1]))
    ]
    assert 6 < points[1] == pytest.approx(points[0])
    between = values[1], values[0]
    found = sk.tipping_point(estimator, timed, family, between=between, null=null, tolerance=0.01)
    assert found == pytest.approx(points[0], abs=0.1)


@pytest.mark.parametrize(
    ("change", "horizon", "message"),
    [
        (lambda t: t, 10, "horizon=10 has no unit"),
        (lambda t: t.astype(object), 10, "horizon=10 has no unit"),
        (lambda t: t.dt.days, HORIZON, "unit is unknown"),
        (lambda t: t.astype(object).mask(t.index == 7, 3), HORIZON, "such as .*3"),
        (lambda t: t + pd.Timestamp(2020, 1, 1), HORIZON, "holds dates"),
        (lambda t: (t + pd.Timestamp(2020, 1, 1)).dt.date, 10, "holds dates"),
        (lambda t: (t + pd.Timestamp(2020, 1, 1)).dt.tz_localize("UTC"), 10, "holds dates"),
        (lambda t: t - HORIZON, HORIZON, "in days, has .* negative"),
        (lambda t: t, 9 * HORIZON, "93 days is past all follow-up: 'T' ends at 20 days"),
        (lambda t: t, -HORIZON, "above 0"),
        (lambda t: t, np.timedelta64("NaT", "s"), "above 0"),
        (lambda t: t, pd.NaT, "horizon must"),
        (lambda t: t, np.timedelta64(1, "Y"), "no fixed length"),
        (lambda t: t, datetime.date(2020, 1, 9), "time since follow-up began"),
    ],
)
def test_a_time_without_a_unit_is_refused(study, change, horizon, message):
    *_, estimator, timed = study
    with pytest.raises(ValueError, match=message):
        estimator.set_params(horizon=horizon).fit(timed.assign(T=change(timed["T"])))
