"""Time fits with a learner: python tests/benchmarks/learner_speed.py [--nhanes FILE].

FILE is a CSV of NHANES adults with the columns named below. It needs an otherwise idle machine.
"""

import argparse
import resource
import time
import warnings
from unittest.mock import patch

import numpy as np
import pandas as pd
from speed import show

from skcausalbounds import ProxyBoundEstimator, sensitivity_specificity_bounds
from skcausalbounds._estimator.fitting import learned
from skcausalbounds.datasets import make_proxy_data

NHANES = {
    "treatment": "hypertension",
    "outcome": "high_hba1c",
    "covariates": ["age", "female", "ethnicity", "education", "income_ratio", "married", "us_born"],
}


def timed(name, frame, bounds, repeats, **options):
    """The median warm fit, and its time over that spent in fitting and asking the learners."""
    estimator, times = ProxyBoundEstimator(*bounds, learner="auto", random_state=0, **options), []

    def cross_fit(*arguments, real=learned.cross_fit):
        started = time.perf_counter()
        found = real(*arguments)
        times.append(time.perf_counter() - started)
        return found

    with patch.object(learned, "cross_fit", cross_fit):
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
    return [
        timed(proxy, frame, bounds, 6, proxy=proxy, **NHANES)
        for proxy, bounds in (("obese_reported", two), ("bmi3_reported", three))
    ]


def simulated(n_rows, repeats):
    truth = make_proxy_data(n_rows, n_covariates=6, random_state=0)
    bounds, names = (truth.lower_P, truth.upper_P), [f"C{i}" for i in range(6)]
    return timed("simulated", truth.frame, bounds, repeats, covariates=names)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nhanes", metavar="FILE")
    path = parser.parse_args().nhanes
    warnings.simplefilter("ignore", UserWarning)
    rows = nhanes(path) if path else []
    show("with a learner", [*rows, simulated(10**4, 4), simulated(10**5, 1), simulated(10**6, 1)])
