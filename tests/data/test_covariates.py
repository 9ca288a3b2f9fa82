"""Each covariate is read by its meaning, however it is stored or spelled."""

import json
import pickle
from decimal import Decimal
from functools import cache

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from adjustment_worlds import Design
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder, StandardScaler

from skcausalbounds import ReliabilityWarning
from skcausalbounds._cli.main import main
from skcausalbounds._data.covariates import Covariate


def drifting(random, n):
    day = random.integers(3000, size=n)
    return {"c": day}, day / 750 - 2, day / 750 - 2


DESIGN = Design(drifting, 1500)
FRAME = DESIGN.sample(0)[0]
DAYS = FRAME["c"]
DATES = pd.Timestamp("2010-01-01") + pd.to_timedelta(DAYS, "D")
CLOCK = pd.Timestamp("2010-01-01") + pd.to_timedelta(DAYS * 20, "s")
SPELLINGS = [
    "%Y-%m-%d",
    "%Y/%m/%d %H:%M",
    "%Y-%m-%dT%H:%M:%S.%f+02:00",
    "%d/%m/%Y",
    "%m/%d/%Y %I:%M %p",
    "%d.%m.%y",
    "%y-%m-%d",
    "%d%b%Y",
    "%d%b%Y:%H:%M:%S",
    "%B %d, %Y",
    "%a, %d %b %Y %H:%M:%S GMT",
    "%a %b %d %H:%M:%S %Y",
    "%d-%b-%y",
]
# Each is the day, up to an origin and a scale.
EXACT = {spelling: DATES.dt.strftime(spelling) for spelling in SPELLINGS} | {
    "births across a century": (DATES - pd.Timedelta(days=16_000)).dt.strftime("%m/%d/%y"),
    "date objects": DATES.dt.date,
    "zoned": DATES.dt.tz_localize("UTC").dt.tz_convert("Europe/Paris"),
    "periods": DATES.dt.to_period("D"),
    "Arrow dates": DATES.dt.date.astype(pd.ArrowDtype(pa.date32())),
    "Arrow times": DATES.astype(pd.ArrowDtype(pa.timestamp("us", "UTC"))),
    "Arrow durations": (DATES - DATES.min()).astype(pd.ArrowDtype(pa.duration("us"))),
    "durations as text": (DATES - DATES.min() + pd.Timedelta("1h")).astype(str),
    "times of day": CLOCK.dt.time,
    "times of day as text": CLOCK.dt.strftime("%I:%M:%S %p"),
    "digits": DAYS.astype(str),
    "decimals": DAYS.map(Decimal),
    "dollars": (DAYS - 900).map(lambda v: f"(${-v:,})" if v < 0 else f"${v:,}"),
    "euros": DAYS.map(lambda v: f"{v / 4:.2f} \u20ac".replace(".", ",")),
    "percent": DAYS.map(lambda v: f"{v / 100}%"),
    "unit": DAYS.map("{} mg/dL".format),
    "top code": DAYS.map(lambda v: f"{v}+" if v == DAYS.max() else str(v)),
    "Arrow text": DAYS.astype(str).astype(pd.ArrowDtype(pa.string())),
}
COARSE = {
    "months": DATES.dt.strftime("%b %Y"),
    "quarters": DATES.dt.to_period("Q").astype(str),
    "weeks": DATES.dt.strftime("%G-W%V"),
    "detection limit": DAYS.map(lambda v: "<0.1" if v < 100 else str(v / 1000)),
    "ordered words": pd.cut(DAYS, 200, labels=[f"w{7 * i % 200}" for i in range(200)]),
}
BY_TYPE = make_pipeline(
    make_column_transformer(
        (OneHotEncoder(handle_unknown="ignore"), make_column_selector(dtype_exclude="number")),
        remainder=StandardScaler(),
    ),
    LogisticRegression(),
)
LEARNERS = {"auto": "auto", "logistic": LogisticRegression(), "by type": BY_TYPE}


def fit(frame, learner="auto", **options):
    return DESIGN.fit(frame, learner=LEARNERS.get(learner, learner), cv=2, **options)


@cache
def with_numbers(learner):
    return fit(FRAME.assign(c=DAYS / 1000), learner).ace_interval_


@pytest.mark.parametrize("name", [*EXACT, *COARSE])
def test_every_form_of_a_quantity_gives_its_sizes(name):
    column = (EXACT | COARSE)[name]
    values = Covariate.fit(column, "c").values(column)
    assert np.corrcoef(values, DAYS)[0, 1] > (1 - 1e-9 if name in EXACT else 0.999)


@pytest.mark.parametrize(
    ("name", "learner"),
    [
        *((name, "auto") for name in ("%d/%m/%Y", "Arrow dates", "dollars", "ordered words")),
        *((name, "logistic") for name in ("periods", "percent", "ordered words")),
        *((name, "by type") for name in ("%Y-%m-%d", "zoned", "unit")),
    ],
)
def test_any_learner_adjusts_for_it_as_for_the_number(name, learner):
    frame = FRAME.assign(c=(EXACT | COARSE)[name])
    found = fit(frame, learner)
    assert found.comparators_["lower"]["crude"] > 0.2
    assert found.ace_interval_ == pytest.approx(with_numbers(learner), abs=0.003)
    assert found.cautions_ == []
    restored = pickle.loads(pickle.dumps(found))
    np.testing.assert_allclose(restored.predict(frame[:2]), found.predict(frame[:9])[:2], atol=1e-6)


@pytest.mark.parametrize("convert", [pl.from_pandas, pa.Table.from_pandas])
def test_other_frames_keep_their_dates(convert):
    frame = convert(FRAME.assign(c=DATES.dt.date))
    found = DESIGN.fit(FRAME, cv=2).fit(frame)
    assert found.ace_interval_ == pytest.approx(with_numbers("auto"), abs=0.001)


def test_a_pipeline_that_reads_dates_itself_still_gets_them():
    years = FunctionTransformer(lambda frame: frame.assign(c=frame["c"].dt.year - 2014))
    found = fit(FRAME.assign(c=DATES), make_pipeline(years, LogisticRegression()))
    assert found.ace_interval_ == pytest.approx(with_numbers("logistic"), abs=0.01)
    assert "took the column as stored" in found.summary()


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (DATES.dt.strftime("01/%m/%Y"), "'c' has dates such as .* day first or month first"),
        (DAYS.astype(object).mask(DAYS < 30, "refused"), "'c' .* has 'refused'.* recode"),
        (DATES.astype(str).mask(DAYS < 30, "2014-02-30"), "'c' is read as a date, .*'2014-02-30'"),
        (DAYS.map(lambda v: f"{v} g" if v < 2000 else f"{v / 1000} kg"), "'c' mixes units"),
        (DAYS.map(lambda v: f"{v:,}".replace(",", ".")), "'c' .* thousands separator"),
        (np.nan, "'c' is empty"),
        (None, "'c' is empty"),
        (" ", "'c' is empty"),
        (DAYS.map(lambda v: [v]), "'c' holds lists"),
    ],
)
@pytest.mark.parametrize("learner", ["auto", "logistic"])
def test_what_cannot_be_read_is_refused_by_name(column, message, learner):
    with pytest.raises(ValueError, match=message):
        fit(FRAME.assign(c=column), learner, missing="drop")


@pytest.mark.parametrize("column", [7, DAYS.map("{}/80".format)], ids=["constant", "labels"])
def test_a_covariate_that_contributes_nothing_is_a_caution(column):
    with pytest.warns(ReliabilityWarning) as caught:
        fit(FRAME.assign(d=column))
    assert any("'d'" in str(w.message) and "nothing" in str(w.message) for w in caught)


@pytest.mark.parametrize(
    "codes", [pd.Categorical(DAYS % 40), (DAYS % 40).map("{:03}".format)], ids=["typed", "padded"]
)
def test_codes_are_labels_and_every_output_says_how_each_covariate_was_read(codes, tmp_path):
    found = fit(FRAME.assign(c=DATES.dt.strftime("%d/%m/%Y"), ward=codes))
    found.report(tmp_path / "r.json")
    listed = json.loads((tmp_path / "r.json").read_text())["data"]["covariates"]
    assert [each["name"] for each in listed] == ["c", "ward"]
    assert listed[0]["read_as"].startswith("a date")
    assert listed[1]["read_as"].startswith("40 label")
    assert "day first" in found.summary()
    assert "strata of 2 level" in fit(FRAME.assign(c=DAYS > 900), None).summary()


def test_long_ids_stay_apart_beside_a_missing_one():
    ids = pl.Series([None, *(2**60 + DAYS[1:] % 3)])
    frame = pl.from_pandas(FRAME).with_columns(c=ids)
    with pytest.warns(UserWarning, match="Dropped 1 row"):
        assert len(fit(FRAME.assign(c=0), None, missing="drop").fit(frame).strata_) == 3


@pytest.mark.parametrize(
    ("name", "ending"),
    [("%d.%m.%y", "csv"), ("dollars", "csv"), ("digits", "parquet"), ("date objects", "xlsx")],
)
def test_the_command_line_reads_them_too(name, ending, tmp_path, capsys):
    path, report = tmp_path / f"d.{ending}", tmp_path / "r.json"
    writer = {"xlsx": "excel"}.get(ending, ending)
    getattr(FRAME.assign(c=EXACT[name]), f"to_{writer}")(path, index=False)
    flags = f"--leakage 0 --covariates c --learner auto --random-state 0 --report {report}"
    assert main(["fit", str(path), *flags.split()]) == 0
    assert "warning" not in capsys.readouterr().err
    found = json.loads(report.read_text())["ace_interval"]
    assert found == pytest.approx(with_numbers("auto"), abs=0.015)


def test_the_command_line_names_its_own_remedies(tmp_path, capsys):
    FRAME.assign(c=DAYS.astype(object).mask(DAYS < 30, "refused")).to_csv(tmp_path / "d.csv")
    command = ["fit", str(tmp_path / "d.csv"), "--leakage", "0", "--learner", "auto"]
    assert main([*command, "--covariates", "c"]) == 2
    said = capsys.readouterr().err
    assert all(word in said for word in ("'c'", "'refused'", "--na-values", "--categorical"))
