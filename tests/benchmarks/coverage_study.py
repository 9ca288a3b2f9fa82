"""Coverage and margin of the confidence intervals: python tests/benchmarks/coverage_study.py.

Every design is a known population that meets the assumptions. An interval must cover its whole
identified interval, and Imbens and Manski's must cover each end, as the effect may be at either.
The margin is the width beyond the estimated bounds, over 1.96 times the sum of the two ends' true
standard deviations. "ratios" is the lesser coverage of the risk ratio and the odds ratio.
"""

import argparse
import contextlib
import sys
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from joblib import Parallel, delayed

sys.path.append(str(Path(__file__).parents[1]))
from cohort_worlds import COHORTS
from combined_worlds import COMBINED
from covariate_worlds import WORLDS, assuming
from design_worlds import STUDIES
from interval_worlds import DRAWN, EDGED, FIRST, SECOND, THIN
from measurement_worlds import MISMEASURED, TIED

from skcausalbounds import IncompatibleBoundsError, ReliabilityWarning
from skcausalbounds._bounds.estimands import RATIOS
from skcausalbounds._estimator.fitting.choice import study_for
from skcausalbounds._estimator.fitting.study import Data
from skcausalbounds._options.parameters import check_options
from skcausalbounds._results import queries


class Design(NamedTuple):
    world: object
    n: int
    n_bootstrap: int = 0
    #: The subgroup V = 1 in place of everyone, or its difference from V = 0.
    among: tuple = ()

    @property
    def truth(self):
        """The identified interval, and those of any ratios."""
        if self.among:
            own, *other = (np.array(self.world.truth(among=[v]).ace_interval_) for v in self.among)
            return np.array([own - other[0][::-1] if other else own])
        if isinstance(found := self.world.truth(), tuple):
            return np.array([found[1]])
        ratios = [] if getattr(self.world, "continuous", False) else RATIOS
        return np.array([found.ace_interval_, *(getattr(found, r.key)() for r in ratios)])


def _populations(named):
    return {
        name if len(world.sizes) == 1 else f"{name}, {n}": Design(world, n, world.n_bootstrap)
        for name, world in named.items()
        for n in world.sizes
    }


SMALLER = {"heavily censored": (300, 39), "censored, 20 strata": (1000, 39)}
SETS = {
    "first": _populations(FIRST),
    "second": _populations(SECOND),
    "drawn": _populations(DRAWN),
    "edged": _populations(EDGED),
    "combined": {
        name: design._replace(among=(1,) * ("subgroup" in name))
        for name, design in _populations(COMBINED).items()
    },
    "tied": {name: Design(each, 2000) for name, each in TIED.items()},
    "thin": _populations(THIN),
    "studies": {
        name: Design(each, *SMALLER.get(name, (2000, 99))) for name, each in STUDIES.items()
    },
    "cohorts": {
        name: Design(each, 2000, 199) for name, each in COHORTS.items() if "tenth" not in name
    }
    | {
        name + suffix: Design(COHORTS[name], 5000, 199, among)
        for name in ("a tenth", "a tenth, learner")
        for suffix, among in (("", (1,)), (", difference", (1, 0)))
    },
    "errors": {name: Design(each, 2000, 39) for name, each in MISMEASURED.items()},
    "learners": {name: Design(each, 2000) for name, each in (WORLDS | assuming()).items()},
}
DESIGNS = {name: design for each in SETS.values() for name, design in each.items()}


def one_sample(design, seed, more=()):
    """The intervals by name. This is fit, less each arm's own bounds unless ratios need them."""
    warnings.simplefilter("ignore", UserWarning)
    world, own = design.world, {"n_bootstrap": design.n_bootstrap, "random_state": seed}
    options = check_options(world.estimator(delta=1e-3, **own).get_params(False))
    study = study_for(options).read(
        options, Data(world.sample(design.n, seed), **getattr(world, "extras", {}))
    )
    try:
        fit = study.fit(options, ace_only="ratios" not in more and not design.among)
    except IncompatibleBoundsError:
        return {}
    found = {"ends": fit.ace, "ci": fit.ace_ci}
    if design.among:  # V = 1 is the second subgroup, and its difference from the first comes last
        subgroups, row = fit.estimate.subgroups, 1 if len(design.among) == 1 else -1
        found = {"ends": subgroups.ends[row], "ci": subgroups.intervals[row]}
    found["warned"] = any(
        isinstance(caution, ReliabilityWarning) and "n_bootstrap to" not in str(caution)
        for caution in fit.cautions
    )
    if "effect" in more and fit.bootstrap and not fit.estimate.companions:  # the same replicates
        rule = fit.bootstrap.rule._replace(method="imbens-manski")
        found["effect"] = replace(
            fit.estimate, bootstrap=replace(fit.bootstrap, rule=rule)
        ).intervals[0]
    elif "effect" in more:
        found["effect"] = study.fit(replace(options, ci_method="imbens-manski"), True).ace_ci
    for ratio in RATIOS if "ratios" in more and not fit.table.outcome.continuous else ():
        found[ratio.key] = fit.ratio_ci(ratio).interval
    if "conservative" in more:
        with contextlib.suppress(IncompatibleBoundsError):
            found["conservative"] = queries.conservative_interval(fit, 0.95).interval
    return found


def study(design, n_samples, more=(), n_jobs=1):
    """One row of the table, with shares in percent. A refusal covers nothing."""
    with warnings.catch_warnings(action="ignore"):
        job, truth = partial(one_sample, design, more=more), design.truth
    fits = Parallel(n_jobs)(delayed(job)(seed) for seed in range(n_samples))

    def covers(name, low, high):
        return 100 * np.mean([name in f and f[name][0] <= low and high <= f[name][1] for f in fits])

    ends, intervals = (np.array([fit[name] for fit in fits if fit]) for name in ("ends", "ci"))
    width = np.ptp(intervals, axis=1).mean()
    row = {"coverage": covers("ci", *truth[0]), "width": width}
    row["margin"] = (width - np.ptp(ends, axis=1).mean()) / (1.96 * ends.std(0, ddof=1).sum())
    if "effect" in more:
        row["effect"] = min(covers("effect", end, end) for end in truth[0])
    if "ratios" in more and len(truth) > 1:
        row["ratios"] = min(covers(r.key, *own) for r, own in zip(RATIOS, truth[1:], strict=True))
    if "conservative" in more:
        row["conservative"] = covers("conservative", *truth[0])
    row["warned"] = 100 * np.mean([fit["warned"] for fit in fits if fit])
    return row | {"refused": 100 - 100 * len(ends) / len(fits)}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("designs", nargs="*", default=list(SETS), help=f"or {', '.join(SETS)}")
    parser.add_argument("--samples", type=int, default=400)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument(
        "--more", nargs="+", default=[], choices=["effect", "ratios", "conservative"]
    )
    arguments = parser.parse_args()
    for name in (name for each in arguments.designs for name in SETS.get(each, [each])):
        row = study(DESIGNS[name], arguments.samples, arguments.more, arguments.jobs)
        print(f"{name:30}", *(f"{key} {value:<6.4g}" for key, value in row.items()), flush=True)
