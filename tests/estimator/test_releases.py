"""What each release promised: its names, its flags, and the fits that it stored."""

import copy
import io
import json
import pickle
import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import record
from sklearn import clone

import skcausalbounds
from skcausalbounds import ProxyBoundEstimator

FOLDERS = sorted(path.parent for path in Path(record.__file__).parent.glob("*/surface.json"))
releases = pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@cache
def recorded(folder, name):
    return json.loads((folder / f"{name}.json").read_text())


def opened(folder, name):
    return pickle.loads((folder / f"{name}.pkl").read_bytes())


def assert_kept(old, new, path=""):
    """Dicts may have gained keys."""
    if isinstance(old, dict):
        if old.get("analysis") == "bounds":
            path += "/" + old["measure"].replace(" ", "_")
        for key in old:
            assert_kept(old[key], new[key], f"{path}/{key}")
    elif isinstance(old, list):
        assert len(new) == len(old), path
        for pair in zip(old, new, strict=True):
            assert_kept(*pair, path)
    elif isinstance(old, float):
        # A ratio and a score are not stored. They are searched for afresh, to within delta, and
        # where in that range a search stops depends on the processor's rounding.
        relative = 1e-4 if "risk_ratio" in path or "results/odds_ratio" in path else 1e-6
        absolute = 1e-4 if path == "/score" else 1e-7
        assert new == pytest.approx(old, rel=relative, abs=absolute, nan_ok=True), path
    else:
        assert new == old, path


@releases
def test_names_and_signatures_keep_working(folder):
    now = record.names()
    for name, old in recorded(folder, "surface")["names"].items():
        # A required parameter may have gained a default.
        required = {entry.partition(" <class")[0]: entry for entry in old if "_empty" in entry}
        now[name] = [required.get(entry.removesuffix(" None"), entry) for entry in now[name]]
        assert set(old) <= set(now[name]), name
        by_position = [entry for entry in old if entry.startswith("POSITIONAL")]
        assert now[name][: len(by_position)] == by_position, name
        assert not [entry for entry in set(now[name]) - set(old) if "_empty" in entry], name


@releases
def test_flags_keep_working(folder):
    now = json.loads(json.dumps(record.flags()))
    for flag, old in recorded(folder, "surface")["flags"].items():
        assert (now[flag]["form"], now[flag]["default"]) == (old["form"], old["default"]), flag
        assert set(old["choices"]) <= set(now[flag]["choices"]), flag


@pytest.mark.parametrize(
    ("folder", "name"),
    [(folder, name) for folder in FOLDERS for name in recorded(folder, "results")],
    ids=lambda value: getattr(value, "name", value),
)
def test_a_stored_fit_gives_its_results_and_its_json(folder, name):
    _, data, extras = record.fits()[name]
    unread, read = pickle.loads(opened(folder, "unread")[name]), opened(folder, "read")[name]
    for estimator in (unread, pickle.loads(pickle.dumps(read))):
        found = record.results(estimator, data)
        assert_kept(recorded(folder, "results")[name], found)
        rows = {(row["analysis"], row["measure"]): row for row in found["report"]["results"]}
        for measure in ("risk ratio", "odds ratio"):
            if row := rows.get(("bounds", measure)):
                ends = getattr(estimator, measure.replace(" ", "_"))()
                assert (row["lower"], row["upper"]) == tuple(ends)
    assert unread.summary() == read.summary()
    again = clone(unread).fit(data, **extras)
    assert again.ace_interval_ == pytest.approx(unread.ace_interval_, abs=unread.delta)


@releases
def test_other_stored_objects_open(folder, wilms):
    found = {name: pickle.loads(data) for name, data in opened(folder, "others").items()}
    old = recorded(folder, "results")["projected"]
    assert isinstance(found["interval"], skcausalbounds.Interval)
    assert list(found["interval"]) == old["ace_interval_"]
    assert isinstance(found["tightness"], skcausalbounds.Tightness)
    for misfit in (found["compatibility"], pickle.loads(pickle.dumps(found["compatibility"]))):
        for name in record.MISFIT:
            assert_kept(old[name], record.plain(getattr(misfit, name)))
    assert "<table>" in found["summary"]._repr_html_()
    if analysis := found.get("analysis"):
        assert analysis.draws["difference"].between(*analysis.bounds.loc["difference"]).all()
        assert analysis.priors[0].sensitivity == 0.73
    assert found["unfitted"].fit(wilms).converged_
    assert all(item is getattr(skcausalbounds, item.__name__) for item in found["functions"])


@releases
@pytest.mark.parametrize("name", ["interval", "functions"])
def test_a_pickle_opens_before_the_package_is_imported(folder, name):
    code = "import pickle, sys; pickle.load(sys.stdin.buffer)"
    done = subprocess.run([sys.executable, "-c", code], input=opened(folder, "others")[name])
    assert done.returncode == 0


class Watcher(pickle.Unpickler):
    def find_class(self, module, name):
        assert not module.startswith("skcausalbounds") or name in skcausalbounds.__all__, name
        return super().find_class(module, name)


@pytest.mark.parametrize("name", list(record.fits()))
def test_a_fit_is_stored_as_plain_data(name):
    estimator, data, extras = record.fits()[name]
    before = record.results(estimator.fit(data, **extras), data)
    restored = Watcher(io.BytesIO(pickle.dumps(estimator))).load()
    assert_kept(before, record.results(restored, data))
    assert list(map(repr, restored.cautions_)) == list(map(repr, estimator.cautions_))


def test_a_newer_format_is_refused(wilms, estimator):
    state = estimator.fit(wilms).__getstate__()
    assert np.array_equal(copy.deepcopy(estimator).bounds_, estimator.bounds_)
    state["_result"]["format_version"] += 1
    with pytest.raises(ValueError, match="Upgrade skcausalbounds"):
        ProxyBoundEstimator(None, None).__setstate__(state)
