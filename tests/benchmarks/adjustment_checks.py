"""How often a learned adjustment misses in silence: python tests/benchmarks/adjustment_checks.py.

A sample is flagged if a check of the adjustment failed, and is silent if its confidence interval
misses the effect and it is not flagged.
"""

import argparse
import sys
import warnings
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed

sys.path.append(str(Path(__file__).parents[1]))
import adjustment_worlds

from skcausalbounds import IncompatibleBoundsError
from skcausalbounds._estimator.fitting.choice import study_for
from skcausalbounds._estimator.fitting.study import Data
from skcausalbounds._options.parameters import check_options

SETS = {
    name.lower(): getattr(adjustment_worlds, name)
    for name in ["SITES", "RIGHT", "WRONG", "UNTUNED", "WIDE"]
}


def one_sample(design, seed):
    warnings.simplefilter("ignore", UserWarning)
    frame, effect = design.sample(seed)
    try:
        # This is fit, less each arm's own bounds and the ratios.
        options = check_options(design.estimator(frame, seed).get_params(False))
        study = study_for(options).read(options, Data(frame, **design.extras))
        fit = study.fit(options, ace_only=True)
    except IncompatibleBoundsError:
        return [np.nan] * 5
    covered = fit.ace_ci.lower <= effect <= fit.ace_ci.upper
    flagged = any("failed its check" in str(caution) for caution in fit.cautions)
    middle = np.mean(fit.ace) - effect
    return covered, flagged, not (covered or flagged), middle, np.ptp(fit.ace_ci)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("designs", nargs="*", default=list(SETS), help=f"or {', '.join(SETS)}")
    parser.add_argument("--samples", type=int, default=200)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    print(f"{'design':32} samples covered flagged  silent  offset   width")
    for name in (name for each in arguments.designs for name in SETS.get(each, [each])):
        design = adjustment_worlds.DESIGNS[name]
        n_samples = arguments.samples // (5 if design.n > 10_000 else 1)
        seeds = arguments.first_seed + np.arange(n_samples)
        found = np.array(
            Parallel(arguments.jobs)(delayed(one_sample)(design, int(s)) for s in seeds)
        )
        *shares, offset, width = np.nanmean(found, 0)
        figures = " ".join(f"{share:7.1%}" for share in shares)
        n_fitted = np.isfinite(found[:, 0]).sum()
        print(f"{name:32} {n_fitted:7} {figures} {offset:7.3f} {width:7.3f}", flush=True)
