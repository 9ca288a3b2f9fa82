"""Coverage and width with a learner: python tests/benchmarks/learner_coverage.py.

The interval must cover the whole identified interval. Its excess is its width beyond that
interval, over the excess of a plain normal interval whose scores use the true tables.
"""

import argparse
import sys
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from sklearn.linear_model import LogisticRegression

sys.path.append(str(Path(__file__).parents[1]))
from covariate_worlds import WORLDS, TrueLearner

from skcausalbounds._estimator.fitting.choice import study_for
from skcausalbounds._estimator.fitting.study import Data
from skcausalbounds._options.parameters import check_options

LEARNERS = {"auto": "auto", "logistic": LogisticRegression()}
ROWS = [
    *((world, "auto") for world in ("linear", "curved", "rare class", "continuous")),
    ("three classes", "auto"),
    ("curved", "logistic"),
]
MANY = 400_000


def one_sample(world, learner, n, seed):
    """This is fit, less each arm's own bounds. It gives the ends, and then their interval."""
    warnings.simplefilter("ignore", UserWarning)
    options = check_options(world.estimator(learner=learner, random_state=seed).get_params(False))
    fit = study_for(options).read(options, Data(world.sample(n, seed))).fit(options, ace_only=True)
    return [*fit.ace, *fit.ace_ci]


@cache
def truth(name):
    """The identified interval, and the excess with the true tables, times the root of n."""
    world = WORLDS[name]
    ace, ends = world.truth(1024 if len(world.matrix) > 2 else 4096)
    assert ends[0] <= ace <= ends[1]
    lower, upper, ci_lower, ci_upper = one_sample(world, TrueLearner(world.tables), MANY, 0)
    return ends, (lower - ci_lower + ci_upper - upper) * MANY**0.5


def study(name, learner, n, n_samples, n_jobs=1):
    (lower, upper), least_excess = truth(name)
    jobs = (delayed(one_sample)(WORLDS[name], LEARNERS[learner], n, s) for s in range(n_samples))
    intervals = np.array(Parallel(n_jobs)(jobs))[:, 2:]
    width = np.diff(intervals).mean()
    return {
        "world": name,
        "learner": learner,
        "n": n,
        "true width": upper - lower,
        "coverage": 100 * ((intervals[:, 0] <= lower) & (upper <= intervals[:, 1])).mean(),
        "width": width,
        "excess": (width - (upper - lower)) / (least_excess / n**0.5),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("worlds", nargs="*", help=f"of {', '.join(WORLDS)}")
    parser.add_argument("--learner", choices=LEARNERS, default="auto", help="for named worlds")
    parser.add_argument("--sizes", nargs="+", type=int, default=[2000, 10_000])
    parser.add_argument("--samples", type=int, default=500)
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    for pair in [(world, arguments.learner) for world in arguments.worlds] or ROWS:
        rows = [study(*pair, n, arguments.samples, arguments.jobs) for n in arguments.sizes]
        print(pd.DataFrame(rows).round(3).to_string(index=False), flush=True)
