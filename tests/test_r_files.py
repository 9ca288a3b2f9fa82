"""Files that R itself wrote, by ``data/r/write.R``."""

import shutil
from pathlib import Path

import pytest
from test_command_line import csv, refused, run, save
from test_exports import BOUNDS, COUNTS, is_clean
from worlds import as_frame


@pytest.fixture(autouse=True)
def among_the_files(tmp_path, monkeypatch):
    shutil.copytree(Path(__file__).parent / "data" / "r", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("name", ["haven_labels", "foreign_labels", "reference_level"])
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
