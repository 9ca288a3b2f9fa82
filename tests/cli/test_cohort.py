"""A whole cohort study from the command line."""

import json

import numpy as np
import pytest
from cohort_worlds import Cohort

from skcausalbounds._cli.main import main

BOUNDS = "--sensitivity 0.77 0.83 --specificity 0.87 0.93"
STUDY = "--follow-up T --horizon 1 --event stroke --censored lost --subgroups V --imputation .imp"
COHORT = Cohort(loss=0.3, rival=0.2, missing=0.3, options={"subgroups": "V"})


@pytest.fixture
def frame(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    found = COHORT.sample(4000).query("imp < 3")
    named = found.assign(Y=np.array(["lost", "stroke", "died"])[found["Y"]])
    named.rename(columns={"imp": ".imp"}).to_csv("long.csv", index=False, na_rep="NA")
    return found


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_command_gives_the_same_analysis_and_both_plots(frame, capsys):
    flags = "--covariates C --learner auto --random-state 0 --subgroup-difference V 1 0"
    command = f"fit long.csv {BOUNDS} {STUDY} {flags} --report r.json --report r.html"
    assert main(command.split()) == 0
    with open("r.json") as record, open("r.html") as page:
        found, html = json.load(record), page.read()
    expected = COHORT.estimator(random_state=0).fit(frame)
    assert found["ace_ci"] == pytest.approx(expected.ace_ci_, abs=0.006)  # the folds differ
    assert found["imputation"]["n_imputations"] == 2
    assert [row["subgroup"] for row in found["subgroups"]] == [["V", 0], ["V", 1]]
    last = found["risk_curves"][-1]
    assert [last["lower"], last["upper"]] == pytest.approx(found["ace_interval"])
    assert "risk over time" in html
    assert "in each subgroup" in html
    assert "Effect at V = 1 less that at 0" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--censored lost", "--censored needs --follow-up"),
        ("--risk-curves 1", "--risk-curves needs --follow-up"),
        ("--subgroup-difference V 1 0", "Add it to --subgroups"),
        (f"{STUDY} --censored gone", "--censored names 'gone'"),
        ("--follow-up T --horizon 1 --event stroke", "--event and --censored"),
    ],
)
def test_flags_that_lack_their_companions_are_refused(frame, capsys, flags, message):
    assert main(f"fit long.csv {BOUNDS} {flags}".split()) == 2
    assert message in capsys.readouterr().err
