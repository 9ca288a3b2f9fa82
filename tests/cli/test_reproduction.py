"""A report's call and command must each give the report's own numbers."""

import json
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import skcausalbounds as sk
from skcausalbounds._cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
BOUNDS = sk.sensitivity_specificity_bounds((0.8, 0.95), (0.85, 0.95))


@pytest.fixture(autouse=True)
def _in_a_folder_with_no_figures(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(
        "skcausalbounds._results.reports.pictures.pictures",
        lambda _: {"results": [], "graph": [], "assumptions": []},
    )


@pytest.fixture(scope="module")
def frame():
    random, n = np.random.default_rng(5), 900
    age, u = random.normal(60, 8, n).round(), random.random(n) < 0.4
    x, y = (1 * (random.random(n) < expit(-1 + u + (age - 60) / 20)) for _ in "xy")
    w = 1 * (u ^ (random.random(n) < 0.1))
    return pd.DataFrame(
        {
            "X": x, "Y": y, "W": w, "age": age,
            "it's a $(name)": random.choice(["b", "a"], n),
            "arm": np.where(x, "drug", "none"),
            "reading": np.where(w, "high", "low"),
            "answer": np.where(w, "yes", "no"),
            "three": np.where(random.random(n) < 0.3, 2, w),
            "code": random.integers(12, size=n),
            "U": np.where(random.random(n) < 0.3, u, np.nan),
            "hdl": random.normal(50 + 5 * u, 5).round(1),
            "T": random.exponential(3, n).round(2),
            "weight": random.integers(1, 4, n) / 2,
            "n": random.integers(1, 4, n),
            "psu": random.integers(6, size=n),
            "stratum": random.integers(5, size=n),
        }
    )  # fmt: skip


SURVEY = {"sample_weight": "weight", "groups": "psu", "survey_strata": "stratum"}
BY_ARM = sk.sensitivity_specificity_bounds({0: (0.8, 0.95), 1: (0.7, 0.9)}, (0.85, 0.95), by="X")
CASES = {
    "plain": (BOUNDS, {}, {}),
    "survey": (BOUNDS, {"covariates": "it's a $(name)"}, SURVEY),
    "counts and groups": (BOUNDS, {"count": "n", "population": "treated"}, {"groups": "code"}),
    "labels": (
        sk.sensitivity_specificity_bounds((0.8, 0.95), (0.85, 0.95), levels=["low", "high"]),
        {
            "treatment": "arm",
            "contrast": ("drug", "none"),
            "proxy": "reading",
            ("assumptions"): [sk.Prevalence(0.3, 0.45)],
        },
        {},
    ),
    "assumptions": (
        BOUNDS,
        {
            "proxy": "answer",
            "assumptions": [sk.OutcomeAssociation(1, np.inf, level=1, reference=0)],
        },
        {},
    ),
    "three classes": (sk.leakage_bounds(0.1, 3), {"proxy": "three", "delta": 0.01}, {}),
    ("a matrix"): (
        ([[0.5, 0], [0, 0.5], [0.2, 0.2]], [[0.8, 0.1], [0.1, 0.8], [0.4, 0.4]]),
        {"proxy": "three"},
        {},
    ),
    "by group": (BY_ARM, {}, {}),
    "continuous": (BOUNDS, {"outcome": "hdl", "outcome_knots": 3}, {}),
    "censored": (BOUNDS, {"follow_up": "T", "horizon": 2}, {}),
    "case-control": (BOUNDS, {"outcome_prevalence": 0.1, "ci_method": "imbens-manski"}, {}),
    "validated": ((), {"confounder": "U"}, {}),
    "thin strata": (BOUNDS, {"covariates": ["code"], "n_bootstrap": 5}, {}),
    "misclassified": ((), {"proxy": None, "measurements": [sk.Misclassified("Y", *BOUNDS)]}, {}),
    "learner": (
        BOUNDS,
        {"learner": "auto", "cv": 2, "covariates": ["age"], "subgroups": ("it's a $(name)")},
        SURVEY,
    ),
}


def code_in(path):
    return dict(re.findall(r"```(\w+)\n(.*?)\n```", Path(path).read_text(), re.DOTALL))


def run_call(code, **names):
    exec(code, names)
    return names


def run_command(text, *more):
    for line in text.replace("\\\n", "").splitlines():
        program, *words = shlex.split(line)
        if program == "printf":
            Path(words[-1]).write_text("\n".join(words[1:-2]))
        else:
            assert main([*words, *more]) == 0


@pytest.mark.parametrize("name", CASES)
def test_a_report_of_a_call_can_be_repeated_both_ways(frame, name):
    bounds, options, extras = CASES[name]
    fit = sk.ProxyBoundEstimator(*bounds, **{"n_bootstrap": 25} | options).fit(frame, **extras)
    fit.report("r.md")
    code, expected = code_in("r.md"), fit.results()
    pd.testing.assert_frame_equal(
        run_call(code["python"], df=frame)["estimator"].results(), expected
    )
    frame.to_csv("data.csv", index=False)
    run_command(code["sh"], "--results", "r.csv")
    found = pd.read_csv("r.csv", index_col=[0, 1]).drop(columns="description")
    pd.testing.assert_frame_equal(found, expected, check_index_type=False)


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_a_report_of_a_command_can_be_repeated_both_ways(frame, suffix):
    getattr(frame, f"to_{suffix}")(f"study.{suffix}", index=False)
    flags = (
        "--sensitivity 0.8 0.95 --specificity 0.85 0.95 --sample-weight weight --n-bootstrap 20 "
        "--prior W by=Y level=1 sensitivity=beta:90:10 specificity=0.85:0.95 --n-draws 50 "
        "--prior W by=Y level=0 sensitivity=triangular:0.8:0.9:0.95 specificity=0.9 --report r.md"
    )
    run_command(f"skcausalbounds fit study.{suffix} {flags} --report first.json")
    first, code = json.loads(Path("first.json").read_text()), code_in("r.md")
    run_command(code["sh"], "--report", "second.json")
    assert json.loads(Path("second.json").read_text()) == first
    names = run_call(code["python"], df=frame)
    assert list(names["estimator"].ace_ci_) == pytest.approx(first["ace_ci"])
    expected = pd.DataFrame(first["bias_analysis"]["intervals"]).iloc[:, 2:]
    np.testing.assert_allclose(names["analysis"].intervals, expected)


def test_a_learner_and_arrays_are_written_out_or_named(frame):
    learner = make_pipeline(StandardScaler(), LogisticRegression(C=0.3))
    options = {
        "covariates": "age",
        "learner": learner,
        "cv": KFold(2, shuffle=True, random_state=1),
    }
    weights = frame["weight"].to_numpy()
    fit = sk.ProxyBoundEstimator(*BOUNDS, **options).fit(frame, sample_weight=weights)
    fit.report("r.md")
    text = Path("r.md").read_text()
    assert "with sample_weight as" in text
    assert "sh" not in (code := code_in("r.md"))
    assert (
        run_call(code["python"], df=frame, sample_weight=weights)["estimator"].ace_ci_
        == fit.ace_ci_
    )
    sk.ProxyBoundEstimator(*BOUNDS).fit(frame, sample_weight=frame["weight"]).report("r.md")
    assert "sample_weight='weight'" in code_in("r.md")["python"]


def test_the_results_file_keeps_text_as_text(frame):
    frame.rename(columns={"X": "=1+1"}).to_csv("data.csv", index=False)
    flags = "--leakage 0.15 --treatment =1+1 --label Y '@Tod,\n\"früh\"' --results r.csv"
    assert main(shlex.split(f"fit data.csv {flags}")) == 0
    found = pd.read_csv("r.csv")
    assert Path("r.csv").read_bytes().startswith(b"\xef\xbb\xbfanalysis,")
    assert len(found) == 12
    assert found["description"].str.match(r'[A-Z].*@Tod,\\n"früh", =1\+1 = 1 against 0$').all()
