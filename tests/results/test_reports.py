"""Summaries, reports and plots."""

import base64
import json
import os
import re
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from markdown_it import MarkdownIt
from matplotlib.figure import Figure
from worlds import WILMS, assert_sharp, world

from skcausalbounds import (
    Prevalence,
    ProxyBoundEstimator,
    leakage_bounds,
    plotting,
    sensitivity_specificity_bounds,
)
from skcausalbounds._results.reports.graph import graph_of
from skcausalbounds._results.units import PERCENT, RATIO
from skcausalbounds.datasets import load_paper_example

LABELS = ["<script>alert(1)</script>", "a|b *c* [d](e) &amp; `f` _g_", r"$x_1$ \frac"]
TITLES = [
    "Conclusion",
    "Cautions",
    "What was assumed",
    "Limits",
    "Methods",
    "In each arm",
    "Strata",
    "Data",
    "Compatibility",
    "Reproducing it",
    "Computation",
]


class Page(HTMLParser):
    """A page's tags, the text in each, and its images."""

    def __init__(self, html):
        super().__init__()
        self.texts, self.sources, self._tag = {}, [], None
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self._tag = tag
        self.texts.setdefault(tag, [])
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        if data.strip():
            self.texts[self._tag].append(data)


def written(fit, path):
    fit.report(path)
    text = path.read_text(encoding="utf-8")
    if path.suffix == ".json":
        return json.loads(text, parse_constant=pytest.fail)
    return Page(
        text if path.suffix == ".html" else MarkdownIt("gfm-like", {"linkify": False}).render(text)
    )


@pytest.fixture
def awkward(wilms, estimator):
    names = dict(zip(["X", "Y", "study"], LABELS, strict=True))
    frame = wilms.assign(X=wilms["X"].map(dict(enumerate(LABELS[1:])))).rename(columns=names)
    options = {"treatment": LABELS[0], "outcome": LABELS[1], "covariates": [LABELS[2]]}
    return estimator.set_params(**options, contrast=(LABELS[2], LABELS[1]), n_bootstrap=20).fit(
        frame
    )


@pytest.mark.parametrize("suffix", [".html", ".md"])
def test_a_report_is_whole_and_its_labels_stay_text(awkward, tmp_path, suffix):
    page = written(awkward, tmp_path / f"report{suffix}")
    assert page.texts["h2"] == TITLES
    assert not {"script", "em", "a", "link"} & set(page.texts)
    assert len(page.texts["code"]) == 2  # the call and the command
    assert set(LABELS) <= set(page.texts["th"])
    assert set(LABELS[1:]) <= set(page.texts["td"])
    assert len(page.sources) == 4
    assert all(source.startswith("data:image/") for source in page.sources)
    if suffix == ".html":
        picture = ElementTree.fromstring(base64.b64decode(page.sources[2].partition(",")[2]))
        assert f"{LABELS[2]}=3" in [text.strip() for text in picture.itertext()]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_report_speaks_the_readers_language(wilms, estimator, tmp_path):
    estimator.set_params(covariates="age_2plus", n_bootstrap=20, random_state=0)
    estimator.fit(wilms.assign(weight=2.5), sample_weight="weight")
    labels = {"X": "late stage", "Y": "relapse", "W": "<local>", "confounder": "histology"}
    labels["age_2plus"] = "age"
    estimator.report(path := tmp_path / "r.html", labels=labels, sources={"W": "A & B, 1999"})
    page, results = Page(path.read_text()), estimator.results()
    prose = " ".join(
        text for tag, own in page.texts.items() if tag not in ("code", "style") for text in own
    )
    assert not re.search(r"\b(ACE|[UXYW]|age_2plus)\b", prose)
    assert "Risk difference (percentage points)" in page.texts["th"]
    assert page.texts["td"][1] == "9.7"
    assert (
        "{:.2f} to {:.2f}".format(*results.loc[("as recorded", "risk ratio")].iloc[-2:])
        in page.texts["td"]
    )
    assert "a sensitivity of 64% to 81% and a specificity of 95% to 99% (A & B, 1999)" in prose
    assert "Taken as exact, with no error of measurement: late stage, relapse, age." in prose
    assert "<local> = 1 (weighted)" in page.texts["th"]
    assert prose.count("converge") == 1
    methods = next(text for text in page.texts["p"] if text.startswith("We estimated"))
    cited = re.findall(r"[(;] ?(\w+)[^();]*, \d{4}", methods.replace("(A & B, 1999)", ""))
    assert len(cited) == 5
    assert all(any(item.startswith(name) for item in page.texts["li"]) for name in cited)
    graph = ElementTree.fromstring(base64.b64decode(page.sources[1].partition(",")[2]))
    assert set(labels.values()) <= {text.strip() for text in graph.itertext()}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"labels": {"x": "stage"}}, "labels names 'x'"),
        ({"labels": {"X": "Y"}}, "two things the name 'Y'"),
        ({"sources": ["W"]}, "sources must be a dict"),
        ({"digits": -1}, "digits must be"),
    ],
)
def test_a_reports_arguments_are_checked(wilms, estimator, tmp_path, arguments, message):
    with pytest.raises(ValueError, match=message):
        estimator.fit(wilms).report(tmp_path / "r.html", **arguments)


@pytest.mark.parametrize(
    ("options", "dotted"),
    [
        ({}, {"x", "y"}),
        ({"proxy_affects_outcome": True}, {"x"}),
        ({"model": "nondifferential"}, set()),
    ],
)
def test_the_graph_has_the_arrows_that_the_model_allows(wilms, estimator, options, dotted):
    graph = graph_of(estimator.set_params(covariates="study", **options).fit(wilms)._result)
    assert set(graph.differential) == {(cause, "w0") for cause in dotted}
    assert {("c", "x"), ("c", "y"), ("u0", "w0")} <= set(graph.edges)


def test_rounding_never_hides_a_sign():
    assert PERCENT.span(0.0004, 0.083) == "0.04 to 8.30"
    assert RATIO.span(0.9996, 1.75) == "0.9996 to 1.7500"
    assert PERCENT.fixed(0).span(0.0083, 0.0834) == "1 to 8"
    assert RATIO.fixed(1).limits(0, 0.037) == "0.00 to 0.04"


def test_a_known_accuracy_gives_an_estimate_and_not_a_range(wilms):
    estimator = ProxyBoundEstimator(
        *sensitivity_specificity_bounds(0.75, 0.97), population="treated", contrast=(0, 1)
    )
    text = " ".join(estimator.fit(wilms).summary().split())
    assert "among the treated (X = 0) by about" in text
    assert not re.search("a range|midpoint|may differ", text)


def test_the_summary(wilms, estimator, awkward):
    assert "script" not in Page(awkward.summary()._repr_html_()).texts
    summary = ProxyBoundEstimator(estimator.lower_P, estimator.upper_P).fit(wilms).summary()
    assert (
        "between 0.8 and 8.3 percentage points in this sample; without a confidence interval"
        in " ".join(summary.split())
    )
    assert re.search(
        r"Crude +0\.0973.*Adjusted for W, as recorded +0\.0751.*0\.0083 to 0\.0834",
        summary,
        re.DOTALL,
    )


def test_the_json_is_strict_and_documented(wilms, estimator, tmp_path):
    found = written(
        estimator.set_params(n_bootstrap=20, covariates=None).fit(wilms), tmp_path / "r.json"
    )
    assert found["format_version"] == 1
    assert_sharp(found["ace_interval"], WILMS, 1e-4)
    assert np.sum(found["data"]["counts"]) == 4028
    again = ProxyBoundEstimator(
        found["proxy_bounds"]["lower"], found["proxy_bounds"]["upper"], **found["parameters"]
    )
    assert list(again.fit(wilms).ace_ci_) == found["ace_ci"]
    manual = (Path(__file__).parents[2] / "doc" / "json_format.rst").read_text()
    nested = [
        key
        for name in (
            "question",
            "proxy_bounds",
            "data",
            "compatibility",
            "bootstrap",
            "convergence",
        )
        for key in found[name]
    ]
    assert not [key for key in [*found, *nested] if f"``{key}``" not in manual]


def test_format_version_1_keeps_every_key_and_value(tmp_path):
    def assert_kept(old, new):
        if isinstance(old, dict | list):
            for key in old if isinstance(old, dict) else range(len(old)):
                assert_kept(old[key], new[key])
        else:
            assert new == (pytest.approx(old, abs=1e-4) if isinstance(old, float) else old)

    stored = json.loads((Path(__file__).parents[1] / "fixtures" / "report_v1.json").read_text())
    fit = ProxyBoundEstimator(*leakage_bounds(0.1), **stored["parameters"]).fit(
        load_paper_example()
    )
    assert_sharp(stored["ace_interval"], (-0.1240221, -0.0975708), 1e-4)  # from SCIP
    del stored["versions"], stored["conclusion"], stored["convergence"]["n_iter"]
    assert_kept(stored, written(fit, tmp_path / "r.json"))


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_report_says_what_went_wrong(wilms, estimator, tmp_path):
    frame = wilms.assign(W=1 - wilms["W"].mask(wilms.index < 7))
    estimator.set_params(on_incompatible="project", method="box", time_limit=0, missing="drop").fit(
        frame
    )
    text = " ".join(written(estimator, tmp_path / "r.html").texts["p"])
    for phrase in ("table was projected", "did not converge", "Dropped 7 row"):
        assert phrase in text
    assert written(estimator, tmp_path / "r.json")["convergence"] == {
        "converged": False,
        "gap": None,
        "n_iter": 0,
    }


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ({"y": 3}, {}),
        ({"x": 3}, {"contrast": {0: -1, 2: 0.5}}),
        ({"y": 12}, {"outcome_knots": 3, "population": "treated"}),
        ({"z": 2}, {"delta": 0.01}),
    ],
    ids=str,
)
def test_reports_of_other_questions(tmp_path, shape, options):
    fit = world(1, **shape).fit(**options)
    fit.report(path := tmp_path / "r.html", digits=4)
    lower = fit.ace_interval_.lower * (1 if "y" in shape else 100)
    assert f"{abs(lower):.4f}" in Page(path.read_text()).texts["p"][0]
    assert written(fit, tmp_path / "r.json")["ace_interval"] == list(fit.ace_interval_)


def test_a_failed_write_leaves_the_older_report_whole(wilms, estimator, tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    path = tmp_path / "r.json"
    path.write_text("older")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        estimator.fit(wilms).report(path)
    assert (path.read_text(), list(tmp_path.iterdir())) == ("older", [path])
    with pytest.raises(ValueError, match=r"\.html, \.md or \.json"):
        estimator.report(tmp_path / "r.pdf")


@pytest.mark.parametrize("name", ["Interval", "ArmBounds", "Strata", "Convergence", "Bootstrap"])
def test_displays_draw_on_the_given_axes_with_literal_labels(awkward, name):
    ax = Figure().subplots()
    display = getattr(plotting, f"{name}Display").from_estimator(awkward, ax=ax)
    assert (display.ax_, display.figure_) == (ax, ax.figure)
    assert LABELS[0] in ax.get_xlabel()
    assert not ax.xaxis.label.get_parse_math()
    ax.figure.draw_without_rendering()


def test_the_interval_plot_draws_the_right_numbers(wilms, estimator):
    ax = plotting.IntervalDisplay.from_estimator(estimator.fit(wilms), ax=Figure().subplots()).ax_
    drawn = [segment[:, 0] for segment in ax.collections[0].get_segments()]
    np.testing.assert_allclose(
        drawn, [WILMS, [0.0973] * 2, [0.0751] * 2, (-0.3473, 0.6527)], atol=1e-4
    )


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("options", "family", "label"),
    [
        ({}, None, "Largest error rate of W, in place of the stated bounds"),
        ({}, lambda v: sensitivity_specificity_bounds((v, 1), (0.95, 1)), "Least sensitivity of W"),
        ({"follow_up": "T", "horizon": 1}, lambda v: {"horizon": v}, "Horizon (T)"),
        ({}, lambda v: {"outcome_prevalence": v}, "Prevalence of Y"),
        ({}, lambda v: {"assumptions": [Prevalence(0, v)]}, "Upper limit of Prevalence"),
    ],
)
def test_a_curves_axis_names_what_is_varied(wilms, estimator, options, family, label):
    frame, ax = wilms.assign(T=np.where(wilms["Y"], 0.1, 2)), Figure().subplots()
    estimator.set_params(**options)
    plotting.SensitivityCurveDisplay.from_estimator(estimator, frame, [0.5, 0.6], family, ax=ax)
    assert " ".join(ax.get_xlabel().split()).startswith(label)


def test_the_map_shows_sampling_error_and_fits_a_column(wilms, estimator):
    figure = Figure((3.4, 3.4), layout="constrained")
    estimator.set_params(n_bootstrap=200, random_state=0)
    display = plotting.SensitivityMapDisplay.from_estimator(
        estimator, wilms, [0.7, 0.95], [0.96, 0.99], use_ci=True, ax=figure.subplots()
    )
    grid, hatched = display.grid, [patch for patch in display.ax_.patches if patch.get_hatch()]
    assert len(hatched) == ((grid["lower"] > 0) & (grid["ci_lower"] <= 0)).sum() > 0
    figure.draw_without_rendering()
    drawn = figure.get_tightbbox()
    assert 0 <= min(drawn.min) < max(drawn.max) <= 3.4


def test_the_sensitivity_plots(wilms, estimator):
    paper = ProxyBoundEstimator(*leakage_bounds(0), count="n"), load_paper_example()
    curve = plotting.SensitivityCurveDisplay.from_estimator(
        *paper, [0, 0.3, 0.4], ax=Figure().subplots()
    )
    assert 0.3 < curve.tipping_point < 0.4
    grid = plotting.SensitivityMapDisplay.from_estimator(
        *paper, [0.6, 0.9], [0.6, 0.9], ax=Figure().subplots()
    ).grid
    assert_sharp(
        grid.loc[[0, 3], ["lower", "upper"]], [(-0.5, 0.1190476), (-0.1240221, -0.0975708)], 1e-4
    )
