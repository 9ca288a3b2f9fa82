"""The types in which a file's covariates and follow-up times reach the estimator."""

from datetime import date, datetime, time, timedelta

import numpy as np
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest
from pyarrow import feather, parquet
from test_command_line import csv, refused, run, save
from test_exports import BOUNDS, COUNTS, edited, grid, workbook
from worlds import as_frame

from skcausalbounds._cli.files import Reading, Wanted, read_data
from skcausalbounds._cli.main import in_flags

TABLE = as_frame(COUNTS)
ROWS = TABLE.loc[TABLE.index.repeat(TABLE["n"]), ["X", "Y", "W"]].reset_index(drop=True)
DAY, MOMENT, LONG = date(2020, 2, 29), datetime(2020, 2, 29, 3, 4, 5), timedelta(hours=30)


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(file, name="c", reading=None, **roles):
    """A column, as a learner's covariate unless ``roles`` say otherwise."""
    wanted = Wanted(["X", "Y", "W", name], **{"learned": [name]} | roles)
    return read_data(file, wanted, reading or Reading()).frame[name]


def rows_with(cells):
    return ROWS.assign(c=pd.Series((cells * len(ROWS))[: len(ROWS)], dtype=object))


def text_file(cells, delimiter=","):
    return save(csv(rows_with(cells), sep=delimiter))


def arrow_file(cells, write=parquet.write_table):
    table = pa.Table.from_pandas(ROWS)
    write(table.append_column("c", cells.take(np.arange(len(ROWS)) % len(cells))), "data")
    return "data"


def assert_times(found, *expected):
    is_date = isinstance(expected[0], date)
    assert found.dtype.kind == "mM"[is_date]
    assert set(found.dropna()) == set(map(pd.Timestamp if is_date else pd.Timedelta, expected))


def assert_text(found, *expected):
    assert (found.dtype, set(found.dropna())) == (object, set(expected))


@pytest.mark.parametrize("write", [parquet.write_table, feather.write_feather])
@pytest.mark.parametrize(
    ("value", "dtype", "expected"),
    [
        (DAY, pa.date32(), DAY),
        (date(9999, 12, 31), pa.date32(), date(9999, 12, 31)),
        (DAY, pa.date64(), DAY),
        (MOMENT, pa.timestamp("ns"), MOMENT),
        (MOMENT, pa.timestamp("s", "Asia/Tokyo"), MOMENT),
        (time(3, 4), pa.time32("s"), timedelta(minutes=184)),
        (10**9 + 1, pa.time64("ns"), timedelta(seconds=1)),
        (LONG, pa.duration("ms"), LONG),
        (-LONG, pa.duration("ns"), -LONG),
    ],
    ids=str,
)
def test_arrows_times(write, value, dtype, expected):
    found = read(arrow_file(pa.array([value, None], dtype), write))
    assert_times(found, expected)
    assert found.isna().any()


@pytest.mark.parametrize(
    ("kind", "form", "stored", "expected"),
    [
        ("dta", "%td", 366, date(1961, 1, 1)),
        ("dta", "%-tdDD/NN/CCYY", -1, date(1959, 12, 31)),
        ("dta", "%tc", 90_000_000, datetime(1960, 1, 2, 1)),
        ("dta", "%tcHH:MM", 3_600_000, timedelta(hours=1)),
        ("dta", "%tw", 53, date(1961, 1, 8)),
        ("dta", "%tm", -1, date(1959, 12, 1)),
        ("dta", "%tq", 5, date(1961, 4, 1)),
        ("dta", "%th", 3, date(1961, 7, 1)),
        ("dta", "%ty", 2020, date(2020, 1, 1)),
        ("sav", "EDATE10", 12_219_379_200, date(1970, 1, 1)),
        ("sav", "MOYR8", 12_219_379_200, date(1970, 1, 1)),
        ("sav", "DATETIME20", 12_219_379_260, datetime(1970, 1, 1, 0, 1)),
        ("sav", "DTIME12", 108_000, LONG),
        ("xport", "MONYY7.", 366, date(1961, 1, 1)),
        ("xport", "E8601DA10.", 366, date(1961, 1, 1)),
        ("xport", "DATETIME22.3", 90_000, datetime(1960, 1, 2, 1)),
        ("xport", "TIME8.", 108_000, LONG),
        ("sas7bdat", "YYMMDD10.", 366, date(1961, 1, 1)),
    ],
    ids=str,
)
def test_times_of_stata_spss_and_sas(kind, form, stored, expected):
    frame = rows_with([stored, None]).astype(float)
    getattr(pyreadstat, f"write_{kind}")(frame, "data", variable_format={"c": form})
    assert_times(read("data"), expected)


def test_a_code_among_dates_can_be_named():
    frame = rows_with([366, 0, 99_999_999]).astype(float)
    pyreadstat.write_dta(frame, "data", variable_format={"c": "%td"})
    with pytest.raises(ValueError, match="99999999 is out of range"):
        read("data")
    named = Reading(na_values=["99999999", "1960-01-01"])
    assert_times(read("data", reading=named), date(1961, 1, 1))


def test_without_a_learner_dates_are_labels_and_years_are_numbers():
    for form, expected in {"%td": "1965-07-13", "%ty": 2020}.items():
        pyreadstat.write_dta(rows_with([2020]).astype(float), "data", variable_format={"c": form})
        assert set(read("data", learned=[], labels=["c"])) == {expected}


def test_a_sheets_times():
    assert_times(read(workbook(grid(rows_with([DAY, MOMENT, None, "NA", "-"])))), DAY, MOMENT)
    found = read(workbook(grid(rows_with([time(0), time(6), LONG]))))
    assert_times(found, timedelta(0), timedelta(hours=6), LONG)
    found = read(workbook(grid(rows_with([DAY, MOMENT, "1 March 2020"]))))
    assert_text(found, "2020-02-29", "2020-02-29 03:04:05", "1 March 2020")
    assert_text(read(workbook(grid(rows_with([LONG, "long"])))), "30:00:00", "long")


def test_an_open_documents_times():
    rows_with([DAY, MOMENT, datetime(2020, 2, 29)]).to_excel("data.ods")
    assert_times(read("data.ods"), DAY, MOMENT)
    rows_with([106, 130]).to_excel("plain.ods", index=False)
    as_time = rb'office:value-type="time" office:time-value="PT\1H00M00S"'
    edited("plain.ods", "data.ods", rb'office:value-type="float" office:value="1(\d\d)"', as_time)
    assert_times(read("data.ods"), timedelta(hours=6), LONG)


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["2020-01-31", "NA", "."], ["2020-01-31"]),
        (["$1,200", " $950", "n/a"], ["$1,200", "$950"]),
        (["Yes", "Yes", "yes ", "No", "NA"], ["Yes", "No"]),
        (["02134", "10001", ""], ["02134", "10001"]),
        (["1.5"] * 30 + ["<0.5", "NA"], ["1.5", "<0.5"]),
        (["1.5"] * 30 + ["pending"], ["1.5", "pending"]),
    ],
)
def test_text_is_tidied_and_stays_text_with_no_warning(cells, expected):
    assert_text(read(text_file(cells)), *expected)


def test_a_marker_among_words_is_still_queried():
    with pytest.raises(ValueError, match="'NA' among the levels"):
        read(text_file(["EU27", "NA"]))


def test_numbers_stay_numbers_unless_the_file_types_them_as_text():
    assert set(read(text_file(["0", "0.5", "10"]))) == {0, 0.5, 10}
    cells = pa.array(["1", "1.0", "20", None])
    for stored in (cells, cells.dictionary_encode()):
        assert_text(read(arrow_file(stored)), "1", "1.0", "20")


def test_value_labels_are_codes():
    for measure in ("nominal", "ordinal"):
        pyreadstat.write_sav(
            rows_with([0, 1]).astype(float),
            "data",
            variable_value_labels={"c": {0: "low", 1: "high"}},
            variable_measure={"c": measure},
        )
        found = read("data").cat
        assert (list(found.categories), found.ordered) == (["low", "high"], measure == "ordinal")
        assert not read("data", categorical=["c"]).cat.ordered


@pytest.mark.parametrize(("place", "cell"), [(0, "<0.5"), (300, "pending"), (599, "<0.5")])
def test_a_covariates_text_makes_no_row_a_header_or_a_note(place, cell):
    frame = ROWS.astype(object).assign(c=[f"{k}.5" for k in range(600)])
    frame.loc[place] = ["", "", "", cell]
    assert cell in set(read(save(csv(frame))))


def test_a_unit_above_a_covariate_is_still_part_of_the_header():
    name = save(csv(ROWS.assign(c=range(600))).replace("\n", "\n,,,mmHg\n", 1))
    with pytest.warns(UserWarning, match="describes the columns"):
        assert sorted(read(name)) == list(range(600))


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["12,345 mg", "1.200 mg", "1.234,5 mg"], ["12.345 mg", "1200 mg", "1234.5 mg"]),
        (["<0,500", "1,250", "7"], ["<0.500", "1.250", "7"]),
        (["12,345 mg", "1.5 mg", "1.250 mg"], ["12.345 mg", "1.5 mg", "1.250 mg"]),
        (["31.01.2020", "31.01.2020 03:04:05.678"],) * 2,
    ],
)
def test_decimal_commas_in_text_become_points(cells, expected):
    assert_text(read(text_file(cells, ";"), reading=Reading(decimal=",")), *expected)


def test_the_decimal_mark_of_text_comes_from_the_file_or_is_asked_for():
    frame = rows_with(["12,345 mg"])
    assert_text(read(save(csv(frame.assign(Y=frame["Y"] / 2), sep=";", decimal=","))), "12.345 mg")
    with pytest.raises(ValueError, match="'12,345' may have a decimal mark"):
        read(save(csv(frame, sep=";")))
    with pytest.raises(ValueError, match=r"'74\.451' may have a decimal mark"):
        read(workbook(grid(rows_with(["74.451", "950"]))))
    found = read(workbook(grid(rows_with([1.234, "<0,500"]))), reading=Reading(decimal=","))
    assert_text(found, "1.234", "<0.500")


@pytest.mark.filterwarnings("ignore:.*spells some number in two ways")
@pytest.mark.parametrize("cells", [[1, 20], ["007", "7"], ["250"] * 30 + ["V10"], ["5 mg", "6 mg"]])
def test_categorical_gives_codes(cells):
    found = read(text_file(cells), categorical=["c"]).cat
    assert (set(found.categories), found.ordered) == (set(cells), False)


def test_categorical_needs_a_covariate_and_no_learner(capsys):
    flags = f"{BOUNDS} --covariates c --categorical"
    assert "'d', which is not among" in refused(f"absent.csv {flags} d", capsys)
    assert len(run(f"{text_file([1, 2])} {flags} c")["strata"]) == 2


@pytest.mark.parametrize(
    ("python", "shell"),
    [
        ("Or make it a pandas categorical.", "Or name it with --categorical."),
        ("Make it a pandas categorical.", "Name it with --categorical."),
        ("Or convert it with pandas.to_datetime.", "Or write the dates as YYYY-MM-DD."),
        ("Or recode that value as missing.", "Or name that value with --na-values."),
    ],
)
def test_remedies_are_given_for_the_shell(python, shell):
    assert in_flags(python) == shell


def test_the_learner_adjusts_for_dates_as_for_numbers_and_for_codes_as_for_words():
    def bounds(name, flags=""):
        flags += " --covariates c --learner auto --random-state 0"
        return run(f"{name} {BOUNDS} {flags}")["ace_interval"]

    days = np.random.default_rng(0).integers(0, 1000, 600) + 200 * ROWS["X"].to_numpy()
    dated = bounds(arrow_file(pa.array(days.astype("datetime64[D]"))))
    assert dated == pytest.approx(bounds(text_file(days.tolist())), abs=1e-4)
    sites = (days % 20 + 10).tolist()
    coded = bounds(text_file(sites), "--categorical c")
    assert coded == pytest.approx(bounds(text_file([f"s{site}" for site in sites])), abs=1e-6)


def test_a_duration_is_follow_up_in_days():
    hours = np.random.default_rng(0).integers(1, 40, 600) * 6
    flags = f"{BOUNDS} --follow-up c --horizon 5 --on-incompatible project"
    expected = pytest.approx(run(f"{text_file((hours / 24).tolist())} {flags}")["ace_interval"])
    spans = [timedelta(hours=each) for each in hours.tolist()]
    for name in (arrow_file(pa.array(spans)), workbook(grid(rows_with(spans)))):
        assert run(f"{name} {flags}")["ace_interval"] == expected


def test_dates_are_no_follow_up(capsys):
    flags = f"{BOUNDS} --follow-up c --horizon 5"
    for write in (lambda: arrow_file(pa.array([DAY])), lambda: text_file(["31.01.2020"])):
        assert "'c' holds dates" in refused(f"{write()} {flags}", capsys)
