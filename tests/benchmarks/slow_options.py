"""Time the options that need LPs: python tests/benchmarks/slow_options.py FILE [SECTION ...].

FILE is a CSV of NHANES adults with the columns named below. It needs an otherwise idle machine.
"""

import argparse
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn import clone
from speed import peak_megabytes, show, timed

import skcausalbounds as sk

accuracy = sk.sensitivity_specificity_bounds
COLUMNS = {"treatment": "hypertension", "outcome": "high_hba1c", "proxy": "obese_reported"}
STRATA, PREVALENCE = ["female", "age3"], sk.Prevalence(0.39, 0.41)
HARMFUL = sk.OutcomeAssociation(1, np.inf)


def estimator(bounds=None, **options):
    bounds = bounds or accuracy((0.78, 0.92), (0.95, 0.99))
    return sk.ProxyBoundEstimator(*bounds, random_state=0, **COLUMNS | options)


def censored(n=3000):
    """Ten strata, in most of which an arm's follow-up ends before the horizon."""
    random = np.random.default_rng(0)
    u = random.random(n) < 0.4
    x = random.random(n) < 0.3 + 0.3 * u
    event = random.exponential(1 / (0.25 + 0.15 * x + 0.3 * u))
    lost = np.minimum(random.exponential(1.2, n), random.uniform(0.5, 2, n))
    columns = {"X": x, "W": random.random(n) < np.where(u, 0.8, 0.1), "Y": event <= lost}
    frame = 1 * pd.DataFrame(columns)
    bounds, options = accuracy((0.75, 0.85), (0.85, 0.95)), {"follow_up": "T", "horizon": 1.8}
    return (
        sk.ProxyBoundEstimator(*bounds, covariates="S", random_state=0, **options),
        frame.assign(T=np.minimum(event, lost), S=random.integers(10, size=n)),
    )


def cases(frame):
    matrix = pd.crosstab(frame["bmi3_reported"], frame["bmi3_measured"], normalize="columns")
    three = (matrix - 0.05).clip(0, 1), (matrix + 0.05).clip(0, 1)
    found = {
        "MaxDifferential": estimator(assumptions=[sk.MaxDifferential(0.06)]),
        "six strata": estimator(covariates=STRATA, assumptions=[PREVALENCE, HARMFUL]),
        "three classes": estimator(three, outcome="hdl", proxy="bmi3_reported"),
        "exposure_proxy": estimator(exposure_proxy="married", on_incompatible="project"),
    }
    return {name: (each, frame) for name, each in found.items()} | {"censored": censored()}


def with_report(fit, frame, n_bootstrap):
    """The best of three times for the fit, and for its report, which has both ratios' intervals."""
    fit.set_params(n_bootstrap=0).fit(frame)
    times = []
    with tempfile.TemporaryDirectory() as folder:
        for _ in range(3):
            started = time.perf_counter()
            fit.set_params(n_bootstrap=n_bootstrap).fit(frame)
            fitted = time.perf_counter()
            fit.report(Path(folder, "report.json"))
            times.append({"fit": fitted - started, "report": time.perf_counter() - fitted})
    return pd.DataFrame(times).min().to_dict()


def replicates(frame):
    rows = [{"case": name} | with_report(*case, 200) for name, case in cases(frame).items()]
    show("200 replicates, in seconds", rows)


def mismeasured(frame):
    from chain_oracle import chained

    x, y = accuracy((0.85, 0.95), (0.95, 0.99)), accuracy((0.8, 0.9), (0.98, 0.995))
    errors = [sk.Misclassified("hypertension", *x), sk.Misclassified("high_hba1c", *y)]
    fits = {"plain": estimator(), "all three": estimator(measurements=errors)}
    rows = [{"case": name} | with_report(fit, frame, 1000) for name, fit in fits.items()]
    show("1,000 replicates, in seconds", rows)
    fit = estimator(measurements=errors)
    table = frame.groupby(list(COLUMNS.values())).size().to_numpy().reshape(2, 2, 2)
    bounds = {"x": x, "y": y, "w": (fit.lower_P, fit.upper_P)}
    ours = timed(lambda: fit.fit(frame).bounds_)
    theirs = timed(
        lambda: [chained(table, bounds, arms, gap=1e-4) for arms in ((-1, 1), (1, 0), (0, 1))],
        warm=True,
    )
    show("one fit of all three", [{"seconds": ours, "times SCIP": theirs / ours}])


def strata(frame):
    rows = []
    for third in (sk.TreatmentAssociation(1.5, 3), sk.MaxDifferential(0.06)):
        alone = estimator(assumptions=[HARMFUL, third])
        joint = estimator(covariates=STRATA, assumptions=[PREVALENCE, HARMFUL, third])
        parts = [part for _, part in frame.groupby(STRATA)]
        apart = timed(lambda alone=alone, parts=parts: [alone.fit(part) for part in parts])
        seconds = timed(lambda joint=joint: joint.fit(frame))
        row = {"third": type(third).__name__, "seconds": seconds, "times apart": seconds / apart}
        rows.append(row | {"converged": joint.converged_})
    show("three assumptions over six strata", rows)


def scaling(frame):
    rows = []
    for n in (200, 2000):
        fit = clone(cases(frame)["MaxDifferential"][0])
        row = {"replicates": n} | with_report(fit, frame, n)
        rows.append(row | {"peak MB": peak_megabytes(lambda fit=fit: fit.fit(frame))})
    show("ten times the replicates", rows)


if __name__ == "__main__":
    sections = {each.__name__: each for each in (replicates, mismeasured, strata, scaling)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file")
    parser.add_argument("sections", nargs="*", help=f"of {', '.join(sections)}")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    adults = pd.read_csv(arguments.file)
    adults["age3"] = pd.qcut(adults["age"], 3, labels=False)
    for name in arguments.sections or sections:
        sections[name](adults)
