"""Files that R itself wrote, by ``data/r/write.R``."""

import shutil
from pathlib import Path

import pandas as pd
import pytest
from test_command_line import csv, refused, run, save
from test_covariate_files import read
from test_exports import BOUNDS, COUNTS, is_clean
from worlds import as_frame


@pytest.fixture(autouse=True)
def among_the_files(tmp_path, monkeypatch):
    shutil.copytree(Path(__file__).parents[1] / "fixtures" / "r", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    "name", ["haven_labels", "foreign_labels", "reference_level", "ordered_digits"]
)
def test_labels_and_levels_set_the_direction(name):
    save(csv(as_frame(COUNTS)), "clean.csv")
    clean, found = (run(f"{file} --count n {BOUNDS}") for file in ("clean.csv", f"{name}.rds"))
    assert found["ace_interval"] == pytest.approx(clean["ace_interval"], abs=1e-4)


@pytest.mark.parametrize(
    "name",
    ["integer64.rds", "one_column_matrix.rds", "odd_columns.rds", "list.rds", "workspace.RData"],
)
def test_the_wanted_columns_are_read_whatever_is_beside_them(name):
    assert is_clean(f"{name} --count n")


@pytest.mark.parametrize("name", ["declared", "declared_range", "na_level", "na_integer64"])
def test_what_r_holds_to_be_missing_is_missing(name, capsys):
    assert "missing" in refused(f"{name}.rds --count n {BOUNDS}", capsys)
    assert is_clean(f"{name}.rds --count n --missing drop")


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("repeated_name", "2 columns called 'X'"),
        ("list_column", "'X' of list_column.rds is a list"),
        ("model", "holds no data frame"),
    ],
)
def test_the_rest_is_refused_by_cause(name, cause, capsys):
    assert cause in refused(f"{name}.rds --count n {BOUNDS}", capsys)


@pytest.mark.parametrize("name", ["two_frames.RData", "two_frames.rds"])
def test_a_frame_is_chosen_like_a_sheet(name, capsys):
    command = f"{name} --count n {BOUNDS}"
    assert "['pilot', 'cells'] of" in refused(command, capsys)
    assert "no data frame 'main'" in refused(f"{command} --sheet main", capsys)
    assert is_clean(f"{name} --count n --sheet cells")


@pytest.mark.parametrize(
    ("name", "first", "step"),
    [
        ("date", pd.Timestamp("2020-02-27"), "1D"),
        ("idate", pd.Timestamp("2020-02-27"), "1D"),
        ("moment", pd.Timestamp("2020-02-27"), "1D"),
        ("weeks", pd.Timedelta(0), "7D"),
        ("hms", pd.Timedelta(0), "1h"),
        ("itime", pd.Timedelta(0), "1h"),
    ],
)
def test_times_reach_the_learner_as_times(name, first, step):
    found = read("typed.rds", name)
    assert found.dtype.kind in "mM"
    assert sorted(found.dropna()) == [first + k * pd.Timedelta(step) for k in range(7)]
    assert found.isna().sum() == 1


def test_factors_are_text_unless_they_are_codes_or_ordered():
    for name, levels in {"dose": {"5 mg", "10 mg"}, "ratio": {"0.5", "1.5"}}.items():
        found = read("typed.rds", name)
        assert (found.dtype, set(found)) == (object, levels)
    for name, expected in {
        "site": (["2", "10"], False),
        "grade": (["2", "1"], True),
        "region": (["North", "South"], False),
    }.items():
        found = read("typed.rds", name).cat
        assert (list(found.categories), found.ordered) == expected
    with pytest.warns(UserWarning, match="only some have labels"):
        found = read("typed.rds", "age")
    assert (found.dtype.kind, sorted(found)) == ("i", list(range(83, 91)))


@pytest.mark.parametrize(("name", "step"), [("weeks", 1), ("hms", 3600), ("itime", 3600)])
def test_follow_up_keeps_its_own_unit(name, step):
    found = read("typed.rds", name, learned=[], follow_up=name)
    assert sorted(found.dropna()) == [k * step for k in range(7)]


@pytest.mark.parametrize("name", ["date", "moment"])
def test_a_date_is_no_follow_up(name, capsys):
    assert "holds dates" in refused(f"typed.rds {BOUNDS} --follow-up {name} --horizon 3", capsys)
