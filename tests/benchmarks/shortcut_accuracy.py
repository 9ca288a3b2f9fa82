"""How far the bootstrap's shortcuts move its limits: python tests/benchmarks/shortcut_accuracy.py.

Each sample is bootstrapped twice, the second time with every replicate searched. The errors are the
largest over the samples, in percent of the interval's width; for a ratio, on the log scale. "local"
is the percent of the samples whose local searches passed their audit.
"""

import argparse
import time
import warnings
from unittest.mock import patch

import numpy as np
from coverage_study import DESIGNS

from skcausalbounds._inference.confidence import bootstrap

CHOSEN = {
    "binary, 200": 200,
    "non-differential, 200": 200,
    "three levels, 1000": 1000,
    "binding prevalence": 1000,
    "binding associations": 300,
    "binding differential": 300,
    "heavily censored": 300,
    "second proxy": 300,
    "all three": 300,
    "two proxies": 500,
    "rare outcome, misclassified": 2000,
    "validated treatment": 500,
}


def limits(world, frame, n_bootstrap):
    started = time.process_time()
    fit = world.estimator(n_bootstrap=n_bootstrap, random_state=0).fit(frame)
    with np.errstate(divide="ignore"):
        ratios = np.log([fit.risk_ratio_ci(), fit.odds_ratio_ci()])
    found = np.vstack([fit.ace_ci_, fit.bounds_ci_, ratios])
    return found, (fit.bootstrap_["solved"] == "local").any(), time.process_time() - started


def compare(world, frame, n_bootstrap):
    quick, is_local, seconds = limits(world, frame, n_bootstrap)
    with patch.object(bootstrap, "FEW_REPLICATES", np.inf):
        full, _, longer = limits(world, frame, n_bootstrap)
    with np.errstate(invalid="ignore"):
        errors = np.where(quick == full, 0, np.abs(quick - full)).max(1) / np.ptp(full, axis=1)
    return errors[0], errors[1:-2].max(), errors[-2:].max(), is_local, seconds, longer


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("designs", nargs="*", default=list(CHOSEN))
    parser.add_argument("--samples", type=int, default=5)
    parser.add_argument("--replicates", type=int, default=99)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    for name in arguments.designs:
        world = DESIGNS[name].world
        frames = (world.sample(CHOSEN[name], seed) for seed in range(arguments.samples))
        rows = np.array([compare(world, frame, arguments.replicates) for frame in frames])
        effect, arms, ratios = 100 * rows[:, :3].max(0)
        print(
            f"{name:30} effect {effect:.2f} arms {arms:.2f} ratios {ratios:.2f} local "
            f"{100 * rows[:, 3].mean():.0f} faster {rows[:, 5].sum() / rows[:, 4].sum():.1f}",
            flush=True,
        )
