"""The same answers on any number of workers, and on Dask."""

import os
import subprocess
import sys

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster, get_task_stream
from joblib import parallel_config
from sklearn import clone
from sklearn.ensemble import RandomForestClassifier

from skcausalbounds import sensitivity_curve
from skcausalbounds._data import distributed

pytestmark = pytest.mark.filterwarnings(
    "ignore::skcausalbounds.ProjectionWarning", "ignore:Dropped"
)


@pytest.fixture(scope="module")
def client():
    options = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "n_workers": 2,
        "threads_per_worker": 2,
    }
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        yield client


def assert_same_on_two_workers(estimator, frame):
    """Replicates, strata and a curve, all through LPs; and a learner's folds."""
    estimator.set_params(covariates="study", method="box", n_bootstrap=6, random_state=0)
    answers = []
    for n_jobs in (1, 2):
        fit = clone(estimator).set_params(n_jobs=n_jobs).fit(frame, groups=frame.index % 50)
        curve = sensitivity_curve(clone(fit).set_params(n_bootstrap=0), frame, [0.1, 0.2])
        answers.append([fit.bootstrap_, fit.strata_, fit.witness("lower").to_frame(), curve])
        for learner in ("auto", RandomForestClassifier(5, min_samples_leaf=50)):
            fit = clone(estimator).set_params(learner=learner, method="auto", n_jobs=n_jobs)
            answers[-1].append(
                fit.set_params(covariates=["study", "age_2plus"]).fit(frame).bounds_ci_
            )
    for one, two in zip(*answers, strict=True):
        pd.testing.assert_frame_equal(one, two, check_exact=True)


@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_joblib_backends(wilms, estimator, backend):
    with parallel_config(backend):
        assert_same_on_two_workers(estimator, wilms)


SPAWNED = """
from joblib import parallel_config
from skcausalbounds import ProxyBoundEstimator, leakage_bounds
from skcausalbounds.datasets import make_proxy_data

if __name__ == "__main__":
    frame = make_proxy_data(5000, random_state=0).frame
    estimator = ProxyBoundEstimator(*leakage_bounds(0.3), n_bootstrap=1200, random_state=0)
    with parallel_config("multiprocessing"):
        for n_jobs in (1, 2):
            print(estimator.set_params(n_jobs=n_jobs).fit(frame).ace_ci_)
"""


def test_workers_started_by_spawn(tmp_path):
    (script := tmp_path / "spawned.py").write_text(SPAWNED)
    environment = os.environ | {"JOBLIB_START_METHOD": "spawn"}
    one, two = subprocess.check_output([sys.executable, script], env=environment).splitlines()
    assert one == two


def test_the_dask_backend(wilms, estimator, client):
    with get_task_stream(client) as stream, parallel_config("dask"):
        assert_same_on_two_workers(estimator, wilms)
    assert stream.data


@pytest.mark.parametrize(
    ("options", "extras"),
    [
        ({"covariates": ["site"]}, {}),
        ({"outcome": "size"}, {}),
        ({"outcome": "size", "outcome_knots": 4, "count": "n"}, {"sample_weight": "stage"}),
        ({"outcome": "holed", "missing": "drop"}, {}),
        ({"count": "n", "n_bootstrap": 5, "random_state": 0}, {}),
    ],
    ids=str,
)
def test_a_dask_frame_gives_the_same_table(wilms, estimator, client, options, extras):
    size = np.random.default_rng(0).lognormal(size=len(wilms))
    frame = wilms.assign(size=size, holed=np.where(size > 5, np.nan, size), n=1 + wilms.index % 3)
    frame["site"] = frame["study"].map({3: "north", 4: "south"})
    local = clone(estimator).set_params(**options).fit(frame, **extras)
    remote = estimator.set_params(**options).fit(dd.from_pandas(frame, npartitions=4), **extras)
    pd.testing.assert_series_equal(remote.table_, local.table_)
    assert remote.n_dropped_ == pytest.approx(local.n_dropped_)
    assert getattr(remote, "ace_ci_", None) == getattr(local, "ace_ci_", None)


def test_only_counts_come_back(wilms, estimator, client, monkeypatch):
    sizes, each = [], distributed._each

    def watched(partitions, function):
        found = each(partitions, function)
        sizes.extend(len(part) for part in found)
        return found

    monkeypatch.setattr(distributed, "_each", watched)
    estimator.fit(dd.from_pandas(wilms, npartitions=3))
    assert 0 < max(sizes) <= 8


def test_bad_values_in_a_dask_frame(wilms, estimator, client):
    with pytest.raises(ValueError, match=r"'X' has .* levels"):
        estimator.fit(dd.from_pandas(wilms.assign(X=wilms.index), npartitions=2))
    with pytest.raises(ValueError, match="'W' has 5 missing"):
        estimator.fit(
            dd.from_pandas(wilms.assign(W=wilms["W"].mask(wilms.index < 5)), npartitions=2)
        )
