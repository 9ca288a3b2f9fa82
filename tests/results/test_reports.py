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

from skcausalbounds import ProxyBoundEstimator, leakage_bounds, plotting
from skcausalbounds.datasets import load_paper_example

LABELS = ["<script>alert(1)</script>", "a|b *c* [d](e) &amp; `f` _g_", r"$x_1$ \frac"]
TITLES = [
    "Conclusion",
    "Graph and assumptions",
    "Design",
    "Data",
    "Compatibility",
    "Bounds",
    "Uncertainty",
    "Convergence",
    "Plots",
    "Reproducibility",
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
    assert not {"script", "em", "code", "a", "link"} & set(page.texts)
    assert set(LABELS) <= set(page.texts["th"])
    assert set(LABELS[1:]) <= set(page.texts["td"])
    assert len(page.sources) == 6
    assert all(source.startswith("data:image/") for source in page.sources)
    if suffix == ".html":
        picture = ElementTree.fromstring(base64.b64decode(page.sources[3].partition(",")[2]))
        assert f"{LABELS[2]}=3" in [text.strip() for text in picture.itertext()]


def test_the_summary(wilms, estimator, awkward):
    assert "script" not in Page(awkward.summary()._repr_html_()).texts
    summary = ProxyBoundEstimator(estimator.lower_P, estimator.upper_P).fit(wilms).summary()
    assert "between 0.0083 and 0.0834 in this sample; without a confidence interval" in " ".join(
        summary.split()
    )
    assert re.search(r"Crude +0\.0973.*Adjusted for W +0\.0751", summary, re.DOTALL)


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
    assert f"{fit.ace_interval_.lower:.4f}" in written(fit, tmp_path / "r.html").texts["p"][0]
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
