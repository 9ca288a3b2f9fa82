"""Coverage under each study design: python tests/benchmarks/design_coverage.py.

The interval must cover the population's whole identified interval. "ratios" is the lesser coverage
of the risk ratio's and the odds ratio's.
"""

import argparse
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

sys.path.append(str(Path(__file__).parents[1]))
from design_worlds import STUDIES

from skcausalbounds import IncompatibleBoundsError

#: The rows, samples and replicates of those that differ from the default. LPs are slow.
SIZES = {
    "heavily censored": (300, 200, 39),
    "censored, 20 strata": (1000, 200, 39),
}
WITH_LEARNER = 2000, 500, 0


def one_sample(name, n, seed, n_bootstrap):
    warnings.simplefilter("ignore", UserWarning)
    world = STUDIES[name]
    frame = world.sample(n, seed).assign(S=np.arange(n) % 20)
    estimator = world.estimator(delta=1e-3, n_bootstrap=n_bootstrap, random_state=seed)
    try:
        estimator.fit(frame, **world.extras)
    except IncompatibleBoundsError:
        return np.full((3, 2), np.nan)
    if name in SIZES:
        return np.array([estimator.ace_ci_] * 3)
    return np.array([estimator.ace_ci_, estimator.risk_ratio_ci(), estimator.odds_ratio_ci()])


def study(name, n, n_samples, n_bootstrap, n_jobs=1):
    """One row of the table. A refusal covers nothing."""
    truth, risks = STUDIES[name].truth(), STUDIES[name].risks()
    ends = np.array([truth.ace_interval_, truth.risk_ratio(), truth.odds_ratio()])
    assert ends[0, 0] - 1e-9 <= risks[1] - risks[0] <= ends[0, 1] + 1e-9
    jobs = (delayed(one_sample)(name, n, seed, n_bootstrap) for seed in range(n_samples))
    found = np.array(Parallel(n_jobs)(jobs))
    covered = 100 * ((found[..., 0] <= ends[:, 0]) & (ends[:, 1] <= found[..., 1])).mean(0)
    return {
        "design": name,
        "n": n,
        "samples": n_samples,
        "true width": np.ptp(ends[0]),
        "coverage": covered[0],
        "width": np.nanmean(np.ptp(found[:, 0], axis=1)),
        "ratios": np.nan if name in SIZES else covered[1:].min(),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("designs", nargs="*", default=list(STUDIES))
    parser.add_argument("--samples", type=int)
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    for name in arguments.designs:
        n, n_samples, n_bootstrap = SIZES.get(
            name, WITH_LEARNER if STUDIES[name].slope else (2000, 500, 79)
        )
        row = study(name, n, arguments.samples or n_samples, n_bootstrap, arguments.jobs)
        print(pd.DataFrame([row]).round(4).to_string(index=False), flush=True)
