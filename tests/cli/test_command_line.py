"""The command line, and files as people save them."""

import bz2
import gzip
import io
import json
import lzma
import subprocess
import sys
import zipfile

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from design_worlds import STUDIES
from worlds import WILMS, assert_sharp

from skcausalbounds import ProxyBoundEstimator, leakage_bounds, validation_bounds
from skcausalbounds._cli.files import binary
from skcausalbounds._cli.main import main
from skcausalbounds._cli.parser import build_parser
from skcausalbounds._data.codes import unknown_codes

BOUNDS = "--sensitivity 0.64 0.81 --specificity 0.95 0.99"


@pytest.fixture
def frame(wilms, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(binary, "_CHUNK", 1500)
    wilms.to_csv("clean.csv", index=False)
    return wilms


def run(command):
    assert main(["fit", *command.split(), "--report", "out.json"]) == 0
    with open("out.json", encoding="utf-8") as file:
        return json.load(file)


def refused(command, capsys):
    assert main(["fit", *command.split()]) == 2
    printed = capsys.readouterr()
    assert not printed.out
    assert printed.err.count("error:") == 1
    return printed.err


def save(content, name="data"):
    with open(name, "wb") as file:
        file.write(content.encode() if isinstance(content, str) else content)
    return name


def csv(frame, **options):
    return frame.to_csv(index=False, lineterminator="\n", **options)


def zipped(text):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("study/data.csv", text)
    return buffer.getvalue()


def untidy(frame):
    spellings = np.array([["no", "No ", " NO"], ["yes", "Yes", "yes\xa0"]])
    return csv(frame.assign(**{name: spellings[frame[name], frame.index % 3] for name in "XYW"}))


TEXTS = {
    "tabs": lambda f: csv(f, sep="\t"),
    "byte-order mark": lambda f: csv(f[["X", "Y", "W"]]).encode("utf-8-sig"),
    "utf-16": lambda f: csv(f, sep="\t").encode("utf-16"),
    "utf-16 unmarked": lambda f: csv(f).encode("utf-16-be"),
    "code page": lambda f: csv(f.assign(town="Zürich")).encode("cp1252"),
    "decimal commas": lambda f: "sep=;\n" + csv(f * 1.0, sep=";", decimal=","),
    "title and gaps": lambda f: 'Study "3, 4\n\n' + csv(f).replace("\n", "\r\n,,,,,,\r\n\r\n", 9),
    "old line ends": lambda f: csv(f).replace("\n", "\r"),
    "padded header": lambda f: csv(f.rename(columns={"X": " x ", "Y": "y"})).replace(",", ", "),
    "two files joined": lambda f: csv(f[:99]) + csv(f[99:]),
    "quoted notes": lambda f: csv(f.assign(note='a, "b"\nc')),
    "case and spaces": untidy,
    "wide digits": lambda f: csv(f).replace(",1\n", ",\uff11\n", 9),
    "a stray null": lambda f: csv(f.assign(note="ab")).replace("ab", "a\0b", 1),
    "gzip": lambda f: gzip.compress(csv(f).encode()),
    "bzip2": lambda f: bz2.compress(csv(f).encode(), 1),
    "xz": lambda f: lzma.compress(csv(f).encode()),
    "zip": lambda f: zipped(csv(f)),
}
LABELS = {"X": {0: "well", 1: "advanced"}, "Y": {0: "no", 1: "yes"}, "W": {0: "low", 1: "high"}}
ONE_IS_YES = {name: {1: "Yes", 2: "No"} for name in "XYW"}
BINARIES = {
    "data.xlsx": lambda f, path: f.to_excel(path, startrow=2, startcol=1, index=False),
    "data.parquet": lambda f, path: f.astype({"X": bool}).to_parquet(path),
    "ordered.parquet": lambda f, path: f.assign(
        W=pd.Categorical.from_codes(f["W"], ["low", "high"], True)
    ).to_parquet(path),
    "data.dta": lambda f, path: f.to_stata(path, write_index=False, value_labels=LABELS),
    "data.sav": lambda f, path: pyreadstat.write_sav(f, path, variable_value_labels=LABELS),
    "one_is_yes.sav": lambda f, path: pyreadstat.write_sav(
        2 - f, path, variable_value_labels=ONE_IS_YES
    ),
    "data.xpt": lambda f, path: pyreadstat.write_xport(f, path),
}


@pytest.mark.parametrize("form", TEXTS)
def test_text_files(frame, form):
    assert_sharp(run(f"{save(TEXTS[form](frame))} {BOUNDS}")["ace_interval"], WILMS, 1e-4)


@pytest.mark.parametrize("name", BINARIES)
def test_other_formats(frame, name):
    BINARIES[name](frame, name)
    found = run(f"{name} {BOUNDS}")
    assert_sharp(found["ace_interval"], WILMS, 1e-4)
    assert found["data"]["n_observations"] == 4028


def test_column_names_tell_the_code_page(frame):
    path = save(csv(frame.rename(columns={"X": "стадия"})).encode("cp1251"))
    assert_sharp(run(f"{path} {BOUNDS} --treatment стадия")["ace_interval"], WILMS, 1e-4)


def test_none_is_a_level_and_markers_among_numbers_are_missing(frame):
    rows = csv(frame.assign(X=frame["X"].map({0: "None", 1: "Some"}))[["X", "Y", "W"]])
    found = run(
        f"{save(rows + 'None,.,1' + chr(10) + 'Some,1,NA')} {BOUNDS} --missing drop --contrast "
        "some none"
    )
    assert_sharp(found["ace_interval"], WILMS, 1e-4)
    assert (found["data"]["n_dropped"], found["data"]["levels"]["treatment"]) == (
        2,
        ["None", "Some"],
    )


@pytest.mark.parametrize(
    ("spoil", "flags", "message", "remedy"),
    [
        (
            lambda f: csv(f.assign(n="1,000"), sep=";"),
            "--count n",
            "thousands separator",
            "--decimal ,",
        ),
        (
            lambda f: csv(f.assign(S="EU")).replace("EU", "NA", 2000),
            "--covariates S",
            "'NA' among the levels",
            "--na-values",
        ),
        (lambda f: csv(f.assign(W=f["W"].map(LABELS["W"]))), "", "--positive", "--positive HIGH"),
        (lambda f: csv(f)[:-5], "", "Line 4029 of data has 5 field", None),
        (lambda f: csv(f).replace("\n3,", '\n"3,', 1), "", "Line 2 of data opens a quote", None),
        (
            lambda f: csv(f.assign(Y=f["Y"].mask(f.index < 4))),
            "",
            "4 missing value(s). Fill them, or set --missing drop",
            "--missing drop",
        ),
        (lambda f: csv(f), "--outcome relapse", "no column 'relapse'", None),
        (lambda f: csv(f[:0]), "", "no rows", None),
        (lambda f: csv(f) + "Total,9,9,9,9,9,9", "", "row of totals", None),
        (lambda f: "", "", "empty", None),
        (lambda f: gzip.compress(csv(f).encode())[:90], "", "cannot be unpacked", None),
        (lambda f: b"PAR1" + bytes(50), "", "cannot be read", None),
        (lambda f: csv(f.assign(W=1 - f["W"])), "", "--on-incompatible project", None),
    ],
)
def test_ambiguous_and_broken_files(frame, capsys, spoil, flags, message, remedy):
    command = f"{save(spoil(frame))} {BOUNDS} {flags}"
    assert message in refused(command, capsys)
    if remedy:
        assert run(f"{command} {remedy}")["ace_interval"] == pytest.approx(WILMS, abs=0.025)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (f"absent.csv {BOUNDS}", "absent.csv: No such file"),
        ("clean.csv", "exactly one way"),
        ("clean.csv --sensitivity 0.9", "go together"),
        ("clean.csv --sensitivity 64 81 --specificity 95", "percent"),
        (f"clean.csv {BOUNDS} --report out.pdf", ".html, .md or .json"),
        (f"clean.csv {BOUNDS} --report nowhere/out.md", "does not exist"),
        (f"clean.csv {BOUNDS} --contrast 5 0", "--contrast names '5'"),
        (f"clean.csv {BOUNDS} --n-bootstrap -1", "--n-bootstrap must be"),
    ],
)
def test_mistakes(frame, capsys, command, message):
    assert message in refused(command, capsys)


@pytest.mark.parametrize(
    ("third", "is_queried"),
    [
        ("Metastatic", False),
        ("Former", False),
        ("Equivocal", False),
        ("Non-smoker", False),
        ("Unknown", True),
        ("Don't know", True),
        ("Not recorded", True),
        ("N/A", True),
        ("9", True),
        ("?", True),
    ],
)
def test_a_real_third_level_is_not_taken_for_a_missing_code(third, is_queried):
    assert unknown_codes({"No": 50, "Yes": 40, third: 10}) == [third] * is_queried


def test_a_code_for_unknown(frame, capsys):
    command = (
        f"{save(csv(frame) + '3,1,1,1,1,1,99' + chr(10) + '3,1,1,.,1,1,1')} {BOUNDS} --missing drop"
    )
    run(command)
    assert (
        "99 is taken as a real value. If it means missing, name it with --na-values"
        in capsys.readouterr().err
    )
    assert_sharp(run(f"{command} --na-values 99")["ace_interval"], WILMS, 1e-4)


def test_a_missing_reader_names_its_extra(frame, capsys, monkeypatch):
    frame.to_stata("data.dta")
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    assert "skcausalbounds[stats]" in refused(f"data.dta {BOUNDS}", capsys)


def test_the_other_sources_of_bounds(frame, estimator):
    pd.DataFrame(estimator.lower_P)[::-1].to_csv("lower.csv", sep=";", decimal=",")
    pd.DataFrame(estimator.upper_P).to_excel("upper.xlsx")
    assert_sharp(run("clean.csv --lower lower.csv --upper upper.xlsx")["ace_interval"], WILMS, 1e-4)
    np.savetxt("lower.txt", estimator.lower_P)
    np.savetxt("upper.txt", estimator.upper_P, delimiter=",")
    assert_sharp(run("clean.csv --lower lower.txt --upper upper.txt")["ace_interval"], WILMS, 1e-4)
    for flags, bounds in {
        "--leakage 0.2": leakage_bounds(0.2),
        "--validation clean.csv --latent U": validation_bounds(frame, "U", "W", ["X", "Y"]),
        "--validation clean.csv --latent U --validation-by": validation_bounds(frame, "U", "W"),
    }.items():
        assert run(f"clean.csv {flags}")["ace_interval"] == pytest.approx(
            ProxyBoundEstimator(*bounds).fit(frame).ace_interval_
        )


def test_flags_reach_the_estimator(frame, estimator, capsys):
    assert set(estimator.get_params()) - {"lower_P", "upper_P", "measurements"} <= set(
        vars(build_parser().parse_args(["fit", "f"]))
    )
    flags = "--treatment stage --contrast 4=1 1=-1 --covariates study"
    flags += " --model nondifferential --population treated"
    found = run(f"clean.csv {BOUNDS} {flags} --n-bootstrap 9 --random-state 1 --risk-ratio")
    options = {
        "model": "nondifferential",
        "population": "treated",
        "n_bootstrap": 9,
        "random_state": 1,
    }
    estimator.set_params(treatment="stage", contrast=(4, 1), covariates="study", **options).fit(
        frame
    )
    assert found["ace_ci"] == pytest.approx(estimator.ace_ci_)
    assert f"Risk ratio: [{estimator.risk_ratio().lower:.4f}" in capsys.readouterr().out


def python(*arguments, **options):
    return subprocess.run([sys.executable, *arguments], capture_output=True, check=True, **options)


def test_standard_input_and_the_streams(frame):
    arguments = [
        "-m",
        "skcausalbounds",
        "fit",
        "-",
        *BOUNDS.split(),
        "--n-bootstrap",
        "9",
        "--verbose",
    ]
    done = python(*arguments, input=gzip.compress(csv(frame).encode()))
    assert b"0.0083" in done.stdout
    assert b"9/9" in done.stderr
    assert b"9/9" not in done.stdout


def test_the_demo(capsys):
    assert main(["demo"]) == 0
    assert "0.0083 to 0.0834" in capsys.readouterr().out


def test_help_imports_nothing_heavy():
    done = python("-X", "importtime", "-m", "skcausalbounds", "fit", "--help")
    assert b"--sensitivity" in done.stdout
    assert b"numpy" not in done.stderr


@pytest.mark.parametrize("name", ["censored, validated", "case-control", "survey"])
def test_each_design_has_its_flags(frame, name, capsys):
    study = STUDIES[name]
    rows, estimator = study.sample(1500), study.estimator()
    rows.to_csv("study.csv", index=False)
    design = ("confounder", "outcome_prevalence", "follow_up", "horizon")
    given = {key: getattr(estimator, key) for key in design} | study.extras
    flags = " ".join(f"--{key.replace('_', '-')} {v}" for key, v in given.items() if v is not None)
    found = run(f"study.csv --sensitivity 0.77 0.83 --specificity 0.87 0.93 {flags} --odds-ratio")
    assert found["ace_interval"] == pytest.approx(estimator.fit(rows, **study.extras).ace_interval_)
    assert found["odds_ratio"]["bounds"] == pytest.approx(estimator.odds_ratio())
    assert "Odds ratio: [" in capsys.readouterr().out


def test_a_validated_subsample_needs_no_bounds(frame):
    risks = frame.groupby(["X", "U"])["Y"].mean().unstack() @ frame["U"].value_counts(True)
    assert run("clean.csv --confounder U")["ace_interval"] == pytest.approx(
        [risks[1] - risks[0]] * 2
    )


def test_the_curve_and_the_tipping_point(frame, capsys, tmp_path):
    flags = "--vary widening --curve 0 0.02 --tipping-point --report out.html"
    found = run(f"clean.csv {BOUNDS} {flags}")["sensitivity"]
    assert_sharp([found["curve"][0][side] for side in ("lower", "upper")], WILMS, 1e-4)
    width = found["tipping_point"]
    edge = run(
        f"clean.csv --sensitivity {0.64 - width} {0.81 + width} "
        f"--specificity {0.95 - width} {0.99 + width}"
    )
    assert 0 < edge["ace_interval"][0] < 3e-4
    assert "The tipping point is a widening of" in capsys.readouterr().out
    assert "moves the stated bounds on the accuracy outwards" in (tmp_path / "out.html").read_text()
    run(f"clean.csv {BOUNDS} --tipping-point")
    assert "Each error rate replaces the stated bounds" in " ".join(capsys.readouterr().out.split())
    assert "two different ends" in refused(
        f"clean.csv {BOUNDS} --vary horizon --tipping-point", capsys
    )


@pytest.mark.parametrize(
    ("flags", "verdict"),
    [
        ("0 0.001", "The bounds exclude zero at every widening"),
        ("0.2 0.3", "There is no tipping point"),
    ],
)
def test_a_tipping_point_outside_the_range_is_said_to_be(frame, flags, verdict):
    found = run(f"clean.csv {BOUNDS} --vary widening --tipping-point {flags}")["sensitivity"]
    assert found["tipping_point"] is None
    assert found["verdict"].startswith(verdict)


def test_a_conservative_interval_with_a_learner_is_refused_before_reading(capsys):
    flags = "--covariates study --learner auto --conservative"
    assert "--conservative is not offered with a learner" in refused(
        f"absent.csv {BOUNDS} {flags}", capsys
    )


def test_a_proxy_coded_one_and_two_is_queried(frame, capsys):
    name = save(csv(frame.assign(W=frame["W"] + 1)))
    assert "2 is taken as the positive level" in str(run(f"{name} {BOUNDS}")["cautions"])
    assert not run(f"{name} {BOUNDS} --positive 2")["cautions"]


def test_the_validation_samples_own_error_is_added(frame):
    flags = "--validation clean.csv --latent U --validation-level 0.99 --n-bootstrap 200"
    assert "at least 94% confidence" in str(run(f"clean.csv {flags}")["cautions"])


def test_a_validation_workbook_is_not_told_to_use_the_main_files_flag(frame, capsys):
    with pd.ExcelWriter("two.xlsx") as writer:
        for name in ("first", "second"):
            frame[:200].to_excel(writer, sheet_name=name, index=False)
    message = refused("clean.csv --validation two.xlsx --latent U", capsys)
    assert "all have the columns. Save the validation sample as a file of its own." in message


def test_bounds_by_group_and_further_assumptions(frame, capsys):
    lower, upper = validation_bounds(frame, "U", "W", ["X", "Y"], envelope=False)
    lower.to_csv("lower.csv")
    upper.to_excel("upper.xlsx")  # which names a group only in its first row
    expected = ProxyBoundEstimator(lower, upper).fit(frame).ace_interval_
    for flags in (
        "--lower lower.csv --upper upper.xlsx",
        "--validation clean.csv --latent U --no-envelope",
    ):
        assert run(f"clean.csv {flags}")["ace_interval"] == pytest.approx(expected)
    flags = "--prevalence 0.88 0.89 0 --outcome-association 2.5 5 --treatment-association 1.4 1.8"
    assert run(f"clean.csv {BOUNDS} {flags}")["ace_interval"][0] == pytest.approx(0.06728, abs=1e-4)
    curve = run(f"clean.csv {BOUNDS} --vary max-differential --curve 0.05")["sensitivity"]["curve"]
    assert curve[0]["lower"] == pytest.approx(0.01154, abs=1e-4)
    capsys.readouterr()
    assert "takes the numbers low and high" in refused(
        f"clean.csv {BOUNDS} --prevalence 0.1", capsys
    )
