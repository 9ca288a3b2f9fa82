"""The cost of a table: python tests/benchmarks/many_tables.py [OTHER_CHECKOUT].

Each checkout runs in a process of its own, one after the other, on one core. The replicates are of
simulated rows, or with --nhanes of that file.
"""

import argparse
import json
import os
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import skcausalbounds as sk
from skcausalbounds.datasets import make_proxy_data


def seconds(estimator, frame):
    started = time.perf_counter()
    estimator.fit(frame).bounds_.to_numpy()
    return time.perf_counter() - started


def simulated(n_samples=15_000, **options):
    truth = make_proxy_data(n_samples, **{"random_state": 0} | options)
    return truth.frame, (truth.lower_P, truth.upper_P)


def from_nhanes(path):
    rows = pd.read_csv(path).rename(columns={"high_hba1c": "Y"})
    binary = rows.assign(X=rows["hypertension"], W=rows["obese_reported"])
    three = binary.assign(W=rows["bmi3_reported"])
    bounds = sk.sensitivity_specificity_bounds((0.78, 0.92), (0.95, 0.99))
    measured = sk.validation_bounds(three, "bmi3_measured", "W", ["X", "Y"])
    return (three, measured), (binary.assign(X=rows["education"]), bounds), (binary, bounds)


def replicates(arguments):
    """Milliseconds a replicate."""
    cases = (simulated(n_classes=3), simulated(n_arms=5), simulated())
    three, five, binary = from_nhanes(arguments.nhanes) if arguments.nhanes else cases
    for name, ((frame, bounds), options) in {
        "three classes": (three, {}),
        "five arms": (five, {}),
        "min_mass": (binary, {"min_mass": 0.05}),
        "proxy_affects_outcome": (binary, {"proxy_affects_outcome": True}),
    }.items():
        estimator = sk.ProxyBoundEstimator(*bounds, random_state=0, **options).fit(frame)
        estimator.set_params(n_bootstrap=arguments.replicates)
        yield f"{name}, ms a replicate", 1e3 * seconds(estimator, frame) / arguments.replicates


def ten_classes(arguments):
    for seed, width in enumerate([0.002, *[0.02, 0.03, 0.04] * 3], arguments.seed):
        frame, bounds = simulated(None, n_classes=10, half_width=width, random_state=seed)
        estimator = sk.ProxyBoundEstimator(*bounds, count="n", time_limit=arguments.limit)
        taken = seconds(estimator, frame)
        name = "the first fit" if width < 0.01 else f"±{width}, seed {seed}"
        yield f"ten classes, {name}, s", taken if estimator.converged_ else np.inf


def sparse_strata(_):
    frame, bounds = simulated(600)
    frame["S"] = np.arange(len(frame)) % 100
    for model in ("differential", "nondifferential"):
        estimator = sk.ProxyBoundEstimator(
            *bounds, covariates="S", model=model, on_incompatible="project"
        )
        yield f"100 strata, {model}, ms", 1e3 * min(seconds(estimator, frame) for _ in range(4))


SECTIONS = {section.__name__: section for section in (replicates, ten_classes, sparse_strata)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", nargs="?", help="a checkout to compare with")
    parser.add_argument("--sections", nargs="+", choices=SECTIONS, default=list(SECTIONS))
    parser.add_argument("--nhanes", metavar="FILE")
    parser.add_argument("--replicates", type=int, default=500)
    parser.add_argument("--seed", type=int, default=100)
    parser.add_argument(
        "--limit", type=float, default=120, help="seconds; past it, the time is inf"
    )
    parser.add_argument("--measure", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.measure:
        warnings.simplefilter("ignore")
        print(
            json.dumps(
                dict(row for name in arguments.sections for row in SECTIONS[name](arguments))
            )
        )
    else:
        times = pd.DataFrame()
        checkouts = {"other": arguments.other} if arguments.other else {}
        for name, path in (checkouts | {"this": Path(__file__).parents[2]}).items():
            settings = os.environ | {"PYTHONPATH": str(path), "OMP_NUM_THREADS": "1"}
            printed = subprocess.check_output(
                [sys.executable, *sys.argv, "--measure"], env=settings
            )
            times[name] = pd.Series(json.loads(printed))
        if arguments.other:
            times["ratio"] = times["other"] / times["this"]
        print(times.round(2).to_string())
