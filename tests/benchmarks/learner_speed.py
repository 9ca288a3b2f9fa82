"""Time fits with a learner: python tests/benchmarks/learner_speed.py [--nhanes FILE].

FILE is a CSV of NHANES adults with the columns named below. It needs an otherwise idle machine.
"""

import argparse
import resource
import time
import warnings
from functools import partial
from unittest.mock import patch

import numpy as np
import pandas as pd
from sklearn import clone
from speed import show

import skcausalbounds as sk
from skcausalbounds import ProxyBoundEstimator, sensitivity_specificity_bounds
from skcausalbounds._estimator.fitting import learned
from skcausalbounds.datasets import make_proxy_data

NHANES = {
    "treatment": "hypertension",
    "outcome": "high_hba1c",
    "covariates": ["age", "female", "ethnicity", "education", "income_ratio", "married", "us_born"],
}
ASSUMPTIONS = [
    sk.Prevalence(0.38, 0.4),
    sk.TreatmentAssociation(1.2, 1.9),
    sk.OutcomeAssociation(1.2, 3),
    sk.MaxDifferential(0.03),
]
OPTIONS = {
    "two classes": {},
    "non-differential": {"model": "nondifferential"},
    "proxy_affects_outcome": {"proxy_affects_outcome": True},
    "min_mass": {"min_mass": 0.02},
    **{type(each).__name__: {"assumptions": [each]} for each in ASSUMPTIONS},
    "all four assumptions": {"assumptions": ASSUMPTIONS},
}


def timed(name, frame, bounds, repeats, **options):
    """The median warm fit, and its time over that spent in fitting and asking the learners."""
    estimator, times = ProxyBoundEstimator(*bounds, learner="auto", random_state=0, **options), []

    def learn(*arguments, real=learned.learn_tables):
        started = time.perf_counter()
        found = real(*arguments)
        times.append(time.perf_counter() - started)
        return found

    with patch.object(learned, "learn_tables", learn):
        for _ in range(repeats):
            started = time.perf_counter()
            estimator.fit(frame)
            times.append(time.perf_counter() - started)
    learners, whole = np.reshape(times, (-1, 2))[min(repeats - 1, 1) :].T
    row = {"data": name, "rows": len(frame), "seconds": np.median(whole)}
    row["times the learners"] = np.median(whole / learners)
    row["peak MiB"] = round(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**10)
    names = "lower", "upper", "ci_lower", "ci_upper"
    return row | dict(zip(names, [*estimator.ace_interval_, *estimator.ace_ci_], strict=True))


def nhanes(path):
    frame, two = pd.read_csv(path), sensitivity_specificity_bounds((0.78, 0.92), (0.95, 0.99))
    matrix = pd.crosstab(frame["bmi3_reported"], frame["bmi3_measured"], normalize="columns")
    three = (matrix - 0.05).clip(0, 1), (matrix + 0.05).clip(0, 1)
    rows = [timed("three classes", frame, three, 4, proxy="bmi3_reported", **NHANES)]
    fit = partial(timed, frame=frame, bounds=two, proxy="obese_reported", **NHANES)
    for name, own in OPTIONS.items():
        fit(name, repeats=1, **own)
        # The machine's speed drifts, so each fit is set beside a default one.
        pairs = [(fit(name, repeats=1, **own), fit("", repeats=1)) for _ in range(5)]
        seconds = np.array([[row["seconds"] for row in pair] for pair in pairs])
        times = np.median(seconds[:, 0] / seconds[:, 1])
        rows.append(pairs[np.argsort(seconds[:, 0])[2]][0] | {"times the default": times})
    return rows


def simulated(n_rows, repeats):
    truth = make_proxy_data(n_rows, n_covariates=6, random_state=0)
    bounds, names = (truth.lower_P, truth.upper_P), [f"C{i}" for i in range(6)]
    return timed("simulated", truth.frame, bounds, repeats, covariates=names)


def follow_up(n_rows, n_covariates):
    """Seconds for a cohort with and without censoring, and for its risk curves."""
    truth = make_proxy_data(n_rows, n_covariates=n_covariates, random_state=0)
    frame, random = truth.frame, np.random.default_rng(0)
    event = np.where(frame["Y"] == 1, random.random(n_rows), 2.0)
    lost = np.minimum(random.exponential(2 * np.exp(-0.5 * frame["C0"])), 1.5)
    censored = frame.assign(Y=1 * (event <= lost), T=np.minimum(event, lost))
    names = [f"C{i}" for i in range(n_covariates)]
    plain = ProxyBoundEstimator(
        truth.lower_P, truth.upper_P, covariates=names, learner="auto", random_state=0
    )
    followed, row = clone(plain).set_params(follow_up="T", horizon=1), {"rows": n_rows}
    for name, work in {
        "uncensored": lambda: plain.fit(frame),
        "censored": lambda: followed.fit(censored),
        "one time": lambda: sk.risk_curves(followed, censored, [1]),
        "twenty times": lambda: sk.risk_curves(followed, censored, np.linspace(0.05, 1, 20)),
    }.items():
        started = time.perf_counter()
        work()
        row[name] = time.perf_counter() - started
    return row | {"peak MiB": round(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**10)}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nhanes", metavar="FILE")
    path = parser.parse_args().nhanes
    warnings.simplefilter("ignore", UserWarning)
    simulated(2000, 1)
    show("follow-up", [follow_up(2000, 3), follow_up(15_000, 7), follow_up(100_000, 20)])
    rows = nhanes(path) if path else []
    show("with a learner", [*rows, simulated(10**4, 4), simulated(10**5, 1), simulated(10**6, 1)])
