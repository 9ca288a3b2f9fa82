"""One result, and one list of cautions, wherever it is shown."""

import json
import re
import warnings

import pytest
from test_reports import written

from skcausalbounds import ReliabilityWarning, sensitivity_curve
from skcausalbounds._cli.main import main
from skcausalbounds._inference.stratified import Stratified

pytestmark = pytest.mark.filterwarnings("error::skcausalbounds.ReliabilityWarning")


def words(text):
    return " ".join(str(text).split())


def test_a_sound_fit_has_none(wilms, estimator):
    assert estimator.set_params(n_bootstrap=200, random_state=0).fit(wilms).cautions_ == []


@pytest.mark.parametrize(
    ("spoil", "options", "message"),
    [
        (lambda f: f.assign(Y=0), {}, "same outcome"),
        (lambda f: f, {"covariates": "stage"}, "no rows in some arm"),
        (lambda f: f, {"n_bootstrap": 50}, "too few resamples.*at least 200"),
        (lambda f: f.assign(Y=1 * (f.index % 700 == 0)), {"n_bootstrap": 200}, "few events"),
    ],
)
@pytest.mark.filterwarnings("ignore::skcausalbounds.ProjectionWarning")
def test_the_gravest_notes_are_warnings(wilms, estimator, spoil, options, message):
    with pytest.warns(ReliabilityWarning) as caught:
        estimator.set_params(**options).fit(spoil(wilms))
    assert any(re.search(message, str(warning.message)) for warning in caught)


def test_every_output_shows_the_whole_list(wilms, estimator, tmp_path):
    frame = wilms.assign(X=wilms["X"].map({0: "a", 1: "b"}), W=1 - wilms["W"].mask(wilms.index < 7))
    estimator.set_params(
        on_incompatible="project", method="box", time_limit=0, missing="drop", n_bootstrap=5
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        estimator.fit(frame, sample_weight=frame["stage"][::-1])
    assert [w.message for w in caught] == estimator.cautions_
    assert {w.filename for w in caught} == {__file__}
    messages = [str(caution) for caution in estimator.cautions_]
    assert len(messages) == 7
    texts = [
        estimator.summary(),
        " ".join(written(estimator, tmp_path / "r.html").texts["p"]),
        " ".join(written(estimator, tmp_path / "r.md").texts["strong"]),
    ]
    assert all(message in words(text) for text in texts for message in messages)
    assert written(estimator, tmp_path / "r.json")["cautions"] == [
        {"category": type(caution).__name__, "message": str(caution)}
        for caution in estimator.cautions_
    ]


def test_the_command_line_reports_how_it_read_the_file(wilms, tmp_path, capsys):
    labels = wilms["X"].map({0: "early", 1: "late"}).mask(wilms.index == 0, "Early")
    wilms.assign(X=labels).to_csv(tmp_path / "d.csv", index=False)
    flags = ["--leakage", "0.3", "--report", str(tmp_path / "r.json"), "--n-bootstrap", "9"]
    assert main(["fit", str(tmp_path / "d.csv"), *flags]) == 0
    printed, cautions = (
        capsys.readouterr(),
        json.loads((tmp_path / "r.json").read_text())["cautions"],
    )
    assert printed.err.count("warning:") == len(cautions) == 3
    assert "are read as one level" in cautions[0]["message"]
    assert all(caution["message"] in words(printed.out) for caution in cautions)


def test_the_ratio_is_found_once(wilms, estimator, tmp_path, monkeypatch):
    calls, bound = [], Stratified.ratio
    monkeypatch.setattr(Stratified, "ratio", lambda *a: calls.append(1) or bound(*a))
    estimator.set_params(n_bootstrap=200).fit(wilms).report(tmp_path / "r.json")
    assert estimator.risk_ratio_ci().lower < estimator.risk_ratio().lower
    assert len(calls) == 2  # the risk ratio and the odds ratio


def test_changing_a_returned_frame_changes_no_result(wilms, estimator):
    before = estimator.set_params(covariates="study").fit(wilms).summary()
    for frame in (estimator.bounds_, estimator.strata_, estimator.comparators_):
        frame["lower"] = 9.0
    estimator.cautions_.append(UserWarning("mine"))
    assert estimator.summary() == before


def test_weights_given_as_counts_are_queried(wilms, estimator):
    with pytest.warns(ReliabilityWarning, match="give it as sample_weight"):
        estimator.set_params(count="weight").fit(wilms.assign(weight=1.5 + wilms.index % 3))


def test_a_curve_says_when_it_lacks_the_fits_design(wilms, estimator):
    estimator.fit(wilms, sample_weight="stage")
    with pytest.warns(UserWarning, match="fitted with sample_weight, and is now refitted without"):
        sensitivity_curve(estimator, wilms, [0.3])
    assert len(sensitivity_curve(estimator, wilms, [0.3], sample_weight="stage")) == 1


def test_rows_kept_without_a_covariate_are_counted(wilms, estimator):
    frame = wilms.assign(age=(wilms.index % 50).where(~wilms.index.isin(range(0, 3600, 30))))
    estimator.set_params(covariates="age", learner="auto", cv=2, random_state=0).fit(frame)
    assert "a covariate is missing: 120." in " ".join(estimator.summary().split())
