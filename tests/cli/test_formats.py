"""What each format hides, rounds or leaves open. The files in ``data/exports`` are made up."""

import shutil
from decimal import Decimal
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest
import rdata
import xlwt
from pyarrow import feather, parquet
from test_command_line import csv, refused, run, save
from test_exports import BOUNDS, COUNTS, LIMITS, edited, grid, is_clean, said
from worlds import as_frame

from skcausalbounds import ProxyBoundEstimator
from skcausalbounds._cli.files import Reading, Wanted, read_data, read_matrix

ROLES = f"--treatment drug --outcome died --proxy smoker {BOUNDS}"
CLEAN = pytest.approx([0.1722, 0.2940], abs=1e-4)
TABLE = as_frame(COUNTS)


@pytest.fixture(autouse=True)
def among_the_files(tmp_path, monkeypatch):
    shutil.copytree(
        Path(__file__).parents[1] / "fixtures" / "exports", tmp_path, dirs_exist_ok=True
    )
    monkeypatch.chdir(tmp_path)


def plain_answer():
    """For `TABLE`, with no file."""
    return pytest.approx(ProxyBoundEstimator(*LIMITS, count="n").fit(TABLE).ace_interval_, abs=1e-4)


@pytest.mark.parametrize(
    "command",
    [
        "themed.xls",
        "ordered_digits.rds",
        "ordered_digits.parquet",
        "very_hidden.xlsx",
        "study.por --encoding latin1",
        "two_members.xpt --sheet study",
    ],
)
def test_exports_give_the_clean_answer(command):
    found = run(f"{command} {ROLES}")
    assert (found["ace_interval"], found["data"]["n_observations"]) == (CLEAN, 600)


@pytest.mark.parametrize("column", "XYW")
@pytest.mark.parametrize(
    ("kind", "levels", "ordered"),
    [
        ("parquet", ["2", "1"], True),
        ("parquet", ["1", "0"], True),
        ("feather", ["1.5", "0.5"], True),
        ("feather", [2, 1], True),
        ("rds", ["2", "1"], False),
    ],
)
def test_the_order_of_digits_sets_the_direction(column, kind, levels, ordered):
    frame = TABLE.assign(**{column: pd.Categorical.from_codes(TABLE[column], levels, ordered)})
    name = f"data.{kind}"
    rdata.write_rds(name, frame) if kind == "rds" else getattr(frame, f"to_{kind}")(name)
    found = run(f"{name} --count n {BOUNDS}")
    assert found["ace_interval"] == plain_answer()
    assert ("taken as the reference" in str(found["cautions"])) != ordered


@pytest.mark.parametrize("levels", [["1", "0"], ["10", "2"]])
def test_a_plain_factor_in_a_habitual_order_is_numbers(levels):
    rdata.write_rds("data.rds", TABLE.assign(X=pd.Categorical.from_codes(1 - TABLE["X"], levels)))
    assert is_clean("data.rds --count n")


def test_parquet_loses_the_order_of_numbers_with_a_warning():
    TABLE.assign(X=pd.Categorical.from_codes(TABLE["X"], [2, 1], True)).to_parquet("data.parquet")
    assert "does not store it" in said(f"data.parquet --count n {BOUNDS}")


@pytest.mark.parametrize("delimiter", "\t,;| ")
def test_a_point_in_counts_may_separate_thousands(delimiter, capsys):
    name = save(Path("counts_points.tsv").read_text().replace("\t", delimiter))
    assert "'10.388' may have a decimal mark" in refused(f"{name} --count n {ROLES}", capsys)
    for mark, total in {",": 31_800, ".": 31.8}.items():
        found = run(f"{name} --count n {ROLES} --decimal {mark}")
        assert found["data"]["n_observations"] == pytest.approx(total)


@pytest.mark.parametrize("delimiter", "\t,")
@pytest.mark.parametrize("flag", ["--sample-weight", "--horizon 5 --follow-up", "--covariates"])
def test_so_it_may_beside_numbers_with_no_point(delimiter, flag, capsys):
    grouped = [f"{10 * n:,}".replace(",", ".") for n in TABLE["n"]]
    name = save(csv(TABLE.assign(n=grouped), sep=delimiter))
    assert "'1.960' may have" in refused(f"{name} {flag} n {BOUNDS}", capsys)
    assert run(f"{name} --sample-weight n {BOUNDS} --decimal ,")["ace_interval"] == plain_answer()


def test_points_that_leave_no_doubt_need_no_flag():
    assert run(f"counts_points.tsv --sample-weight n {ROLES}")["ace_interval"] == CLEAN
    name = save(csv(TABLE.assign(n=TABLE["n"] / 8)))  # such as 24.5 and 7.875
    assert run(f"{name} --count n {BOUNDS}")["data"]["n_observations"] == 75


def test_a_null_does_not_merge_long_ids():
    found = run(f"long_ids.parquet {ROLES} --covariates clinic --missing drop")
    assert len(found["strata"]) == 40
    assert found["ace_interval"] == pytest.approx([0.1451, 0.2890], abs=1e-4)


@pytest.mark.parametrize("kind", ["parquet", "feather", "csv"])
@pytest.mark.parametrize(
    ("first", "dtype"),
    [
        (2**62, pa.int64()),
        (-(2**63), pa.int64()),
        (2**64 - 4, pa.uint64()),
        (Decimal(2**62), pa.decimal128(25, 2)),
        (10**30, pa.decimal256(50, 0)),
    ],
    ids=str,
)
def test_long_ids_stay_exact(kind, first, dtype):
    ids = [first + k for k in range(4)]
    table = pa.table({"X": [0] * 5, "id": pa.array([*ids, None], dtype)})
    if kind == "csv":
        save("X,id\n" + "".join(f"0,{each}\n" for each in [*ids, ""]))
    else:
        (parquet.write_table if kind == "parquet" else feather.write_feather)(table, "data")
    for labels in (["id"], []):
        found = read_data("data", Wanted(["X", "id"], labels=labels), Reading()).frame["id"]
        assert sorted(map(int, found.dropna().tolist())) == ids
        assert found.isna().sum() == 1


def test_long_ids_are_as_many_groups_as_short_ones():
    frame = pd.read_parquet("long_ids.parquet", dtype_backend="pyarrow")
    short = frame["clinic"] - frame["clinic"].min()
    frame.assign(clinic=short).to_parquet("short_ids.parquet")
    flags = f"{ROLES} --groups clinic --missing drop --n-bootstrap 20 --random-state 0"
    long, short = (run(f"{kind}_ids.parquet {flags}")["ace_ci"] for kind in ("long", "short"))
    assert long == short


def with_hidden(kind, hidden, shown):
    """A workbook whose first sheet, called old, is hidden."""
    name = f"data.{kind}"
    if kind == "xls":
        book = xlwt.Workbook()
        for title, frame in {"old": hidden, "new": shown}.items():
            sheet = book.add_sheet(title)
            sheet.visibility = int(title == "old")
            for (row, column), value in np.ndenumerate(np.array(grid(frame), object)):
                sheet.write(row, column, value)
        book.save(name)
        return name
    with pd.ExcelWriter(f"plain.{kind}") as writer:
        hidden.to_excel(writer, sheet_name="old", index=False)
        shown.to_excel(writer, sheet_name="new", index=False)
    if kind == "xlsx":
        edited("plain.xlsx", name, rb'(name="old"[^>]*state=)"visible"', rb'\1"hidden"')
        return name
    style = (
        b'<office:automatic-styles><style:style style:name="off" style:family="table">'
        b'<style:table-properties table:display="false"/></style:style></office:automatic-styles>'
    )
    edited("plain.ods", "styled.ods", rb"<office:automatic-styles ?/>", style)
    edited("styled.ods", name, rb'table:name="old"', b'table:name="old" table:style-name="off"')
    return name


@pytest.mark.parametrize("kind", ["xlsx", "xls", "ods"])
def test_a_hidden_sheet_is_the_last_resort(kind):
    other = TABLE.assign(X=1 - TABLE["X"])
    assert is_clean(f"{with_hidden(kind, other, TABLE)} --count n")
    assert is_clean(f"{with_hidden(kind, TABLE, other)} --count n --sheet old")
    name = with_hidden(kind, TABLE, other[["n"]])
    assert is_clean(f"{name} --count n")
    assert "The hidden sheet 'old'" in said(f"{name} --count n {BOUNDS}")
    name = with_hidden(kind, *(pd.DataFrame(limit, columns=["a", "b"]) for limit in LIMITS))
    assert read_matrix(name, "W", Reading()) == pytest.approx(np.asarray(LIMITS[1]))


def test_a_hidden_sheet_may_be_too_large_to_read():
    book = openpyxl.load_workbook("very_hidden.xlsx")
    book["backup"]["XFD1048576"] = 1
    book.save("data.xlsx")
    assert run(f"data.xlsx {ROLES}")["ace_interval"] == CLEAN


def library(version, **members):
    parts = []
    for name, frame in members.items():
        pyreadstat.write_xport(frame, "one.xpt", table_name=name, file_format_version=version)
        parts.append(Path("one.xpt").read_bytes()[240 if parts else 0 :])
    return save(b"".join(parts), "data.xpt")


@pytest.mark.parametrize("version", [5, 8])
def test_a_member_is_chosen_like_a_sheet(version, capsys):
    name = library(version, PILOT=TABLE[:5], STUDY=TABLE, SITES=TABLE[["n"]])
    command = f"{name} --count n {BOUNDS}"
    assert "['PILOT', 'STUDY'] of data.xpt all have" in refused(command, capsys)
    assert "no data set 'main'" in refused(f"{command} --sheet main", capsys)
    assert is_clean(f"{name} --count n --sheet study")
    assert is_clean(f"{library(version, SITES=TABLE[['n']], STUDY=TABLE)} --count n")


def test_letters_that_a_portable_file_loses_are_reported():
    pyreadstat.write_por(TABLE.assign(S="Z_rich").rename(columns=str.upper), "data.por")
    name = save(Path("data.por").read_bytes().replace(b"Z_", b"Z\xfc"), "data.por")
    assert "character table" in said(f"{name} --count n --covariates S --encoding latin1 {BOUNDS}")
