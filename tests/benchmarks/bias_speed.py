"""Time a bias analysis beside a fit: python tests/benchmarks/bias_speed.py FILE.

The file has the NHANES adults, as for learner_speed.py.
"""

import os
import sys
import timeit
import warnings
from functools import partial

os.environ["OMP_NUM_THREADS"] = "1"  # read when NumPy loads

import pandas as pd
from learner_speed import NHANES
from scipy.stats import beta
from sklearn.linear_model import LogisticRegression

import skcausalbounds as sk

BOUNDS = sk.sensitivity_specificity_bounds((0.78, 0.92), (0.95, 0.99))
COLUMNS = {
    "treatment": NHANES["treatment"],
    "outcome": NHANES["outcome"],
    "proxy": "obese_reported",
}
ONE = [sk.Prior("obese_reported", beta(85, 15), sk.trapezoidal(0.95, 0.96, 0.98, 0.99))]
THREE = ONE + [
    sk.Prior(COLUMNS[role], beta(90, 10), beta(990, 10)) for role in ("treatment", "outcome")
]
NUMERIC = {"covariates": ["age", "female"], "learner": LogisticRegression()}
CASES = {
    "no learner, beside a bootstrap of 10,000": ({"n_bootstrap": 10_000}, 10_000),
    "auto": (NHANES | {"learner": "auto"}, 1000),
    "a logistic model": (NUMERIC, 1000),
}


def seconds(call):
    return min(timeit.repeat(call, number=1, repeat=3))


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    frame = pd.read_csv(sys.argv[1])
    for name, (options, n_draws) in CASES.items():
        estimator = sk.ProxyBoundEstimator(*BOUNDS, **COLUMNS | options, random_state=0)
        fit = seconds(partial(estimator.fit, frame))
        for priors in (ONE, THREE):
            own = seconds(partial(sk.bias_analysis, estimator, frame, priors, n_draws=n_draws))
            print(f"{name}, {len(priors)} prior(s): {own:.2f} s, or {own / fit:.2f} times the fit")
