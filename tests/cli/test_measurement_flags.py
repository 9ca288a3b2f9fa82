"""Further mismeasured columns from the command line."""

import json

import numpy as np
import pytest
from measurement_worlds import MISMEASURED, Mismeasured

from skcausalbounds._cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(frame, flags):
    frame.to_csv("study.csv", index=False)
    assert main(f"fit study.csv {flags} --report r.json --report r.md".split()) == 0
    with open("r.json") as record:
        return json.load(record)


def test_the_flags_give_the_same_bounds_as_the_objects():
    world = Mismeasured("XYWV", validated="X")
    frame = world.sample(20_000)
    found = run(
        frame.assign(Y=np.array(["well", "ill"])[frame["Y"]]),
        "--sensitivity 0.78 0.82 --specificity 0.88 0.92 --event ill --misclassified X "
        "validated=X0 --misclassified Y sensitivity=0.78:0.82 specificity=0.95:0.99 positive=ill "
        "--further-proxy V sensitivity=0.68:0.72 specificity=0.93:0.97 --vary widening --curve 0",
    )
    expected = world.estimator().fit(frame).ace_interval_
    point = found["sensitivity"]["curve"][0]
    assert found["ace_interval"] == pytest.approx(expected, abs=2e-4)
    assert [point["lower"], point["upper"]] == pytest.approx(expected, abs=2e-4)
    assert [each["column"] for each in found["measurements"]] == ["W", "V", "Y", "X"]


def test_a_score_needs_no_proxy_and_no_covariates():
    world = MISMEASURED["score for the outcome"]
    flags = "--no-proxy --misclassified Y validated=Y0 --learner auto --random-state 0"
    found = run(frame := world.sample(3000), flags)
    assert found["ace_ci"] == pytest.approx(
        world.estimator(random_state=0).fit(frame).ace_ci_, abs=0.01
    )
    assert found["proxy_bounds"] is None


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--misclassified Y", "--misclassified Y: Give the bounds in exactly one way"),
        ("--misclassified Y sensitivity=0.8", "sensitivity= and specificity= go together"),
        ("--misclassified Y sensitivity=high", "needs a number"),
        ("--misclassified Y of=V", "got 'of=V'"),
        ("--misclassified Z leakage=0.1", "neither the treatment"),
        ("--leakage 0.1", "--no-proxy says that there is none"),
    ],
)
def test_a_bad_flag_is_refused_before_the_file_is_read(flags, message, capsys):
    assert main(f"fit absent.csv --no-proxy {flags}".split()) != 0
    assert message in capsys.readouterr().err
