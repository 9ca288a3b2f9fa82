"""No bound excludes the truth, with error rates at corners: python tests/benchmarks/corners.py."""

import sys
import warnings
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed

sys.path.append(str(Path(__file__).parents[1]))
from measurement_worlds import corner_problem


def room(seed):
    """How far inside its bounds the effect lies, and whether the table was taken as it is."""
    warnings.simplefilter("ignore")
    frame, estimator, effect = corner_problem(seed)
    lower, upper = estimator.fit(frame).ace_interval_
    return min(effect - lower, upper - effect), estimator.compatibility_.compatible


if __name__ == "__main__":
    n_problems, n_jobs = map(int, sys.argv[1:] or (2000, -1))
    rooms, fit = np.array(Parallel(n_jobs)(delayed(room)(s) for s in range(n_problems))).T
    print(f"{len(rooms)} problems: {np.flatnonzero(rooms < -1e-9).tolist()} exclude the truth,")
    print(f"{(fit == 0).sum()} were projected, and the least room is {rooms.min():.2g}.")
