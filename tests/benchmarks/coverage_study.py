"""Coverage, width, warnings and false refusals: python tests/benchmarks/coverage_study.py.

Every design is a known population that meets the assumptions. The percentile and conservative
intervals must cover its whole identified interval, and the Imbens-Manski interval each end of
it, since the true effect could be at either. With --all-targets, "others" is the least coverage
of either arm's risk and of the risk ratio.
"""

import argparse
import contextlib
import math
import warnings
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.stats import beta

from skcausalbounds import (
    IncompatibleBoundsError,
    MaxDifferential,
    OutcomeAssociation,
    Prevalence,
    ProxyBoundEstimator,
    ReliabilityWarning,
    TreatmentAssociation,
    sensitivity_specificity_bounds,
)
from skcausalbounds._bounds.estimands import RISK_RATIO
from skcausalbounds._estimator.fitting.choice import study_for
from skcausalbounds._estimator.fitting.study import Data
from skcausalbounds._estimator.fitting.thin_strata import one_step
from skcausalbounds._inference.stratified import Stratified
from skcausalbounds._options.parameters import check_options
from skcausalbounds._results import queries

BINARY = np.array([[0.9, 0.2], [0.1, 0.8]])
THREE = np.array([[0.8, 0.1, 0.05], [0.15, 0.8, 0.15], [0.05, 0.1, 0.8]])
AROUND_BINARY = sensitivity_specificity_bounds((0.75, 0.85), (0.85, 0.95))


@dataclass(frozen=True)
class Design:
    """``risk[x][u]`` is the outcome's mean. A cluster shares its U and X.

    Over the strata, the propensity and the risks are tilted by up to ``tilt``. ``exposure[x][u]``
    is a second proxy's chance of 1. ``n_groups`` deals independent rows out to that many groups.
    """

    prevalence: tuple = (0.65, 0.35)
    propensity: tuple = (0.3, 0.65)
    risk: tuple = ((0.2, 0.45), (0.3, 0.6))
    matrix: np.ndarray = field(default_factory=lambda: BINARY)
    bounds: tuple = AROUND_BINARY
    n_strata: int = 1
    tilt: tuple = (0.1, 0.1)
    exposure: tuple | None = None
    cluster_size: int = 1
    n_groups: int | None = None
    options: dict = field(default_factory=dict)
    n_bootstrap: int = 199
    n_samples: int = 500
    sizes: tuple = (50, 200, 1000, 10_000)

    @property
    def continuous(self):
        return "outcome_knots" in self.options

    def joint(self):
        """``P(s, x, u)``, and the outcome's mean there."""
        place = np.linspace(-1, 1, self.n_strata)[:, None, None] * (self.n_strata > 1)
        treated = np.array(self.propensity) + self.tilt[0] * place
        mass = np.concatenate([1 - treated, treated], 1) * self.prevalence / self.n_strata
        return mass, np.array(self.risk) * (1 + self.tilt[1] * place)

    @property
    def second_proxy(self):
        """``P(z | x, u)``."""
        if self.exposure is None:
            return np.ones((1, 2, len(self.prevalence)))
        return np.array([1 - np.array(self.exposure), self.exposure])

    def sample(self, n, random):
        mass, risk = self.joint()
        cluster, x = np.arange(n) // self.cluster_size, [0]
        while np.ptp(x) == 0:  # with one arm there is no study
            drawn = random.choice(mass.size, n, p=mass.ravel())[cluster]
            s, x, u = np.unravel_index(drawn, mass.shape)
        mean = risk[s, x, u]
        y = (
            random.beta(4 * mean, 4 - 4 * mean)
            if self.continuous
            else (random.random(n) < mean) * 1
        )
        w = (random.random(n) > self.matrix.cumsum(0)[:-1, u]).sum(0)
        z = 1 * (random.random(n) > self.second_proxy[0, x, u])
        proxy = pd.Categorical(w, range(len(self.matrix)))
        group = cluster % (self.n_groups or n)
        return pd.DataFrame({"S": s, "Z": z, "X": x, "Y": y, "W": proxy, "G": group})

    def population(self):
        mass, risk = self.joint()
        values, law = np.array([0, 1]), np.stack([1 - risk, risk], -1)
        if self.continuous:
            edges = np.linspace(0, 1, 2001)
            values = (edges[1:] + edges[:-1]) / 2
            law = np.diff(beta.cdf(edges, 4 * risk[..., None], 4 - 4 * risk[..., None]))
        table = np.einsum("sxu,zxu,sxuy,wu->szxyw", mass, self.second_proxy, law, self.matrix)
        frame = pd.DataFrame(np.indices(table.shape).reshape(5, -1).T, columns=list("SZXYW"))
        return frame.assign(Y=values[frame["Y"]], n=table.ravel())

    def estimator(self, **options):
        options["covariates"] = "S" if self.n_strata > 1 else None
        options["exposure_proxy"] = "Z" if self.exposure else None
        return ProxyBoundEstimator(*self.bounds, **self.options, **options)

    def ace(self):
        mass, risk = self.joint()
        return (mass.sum(1) * (risk[:, 1] - risk[:, 0])).sum()


def around(accuracy, width):
    """A binary proxy that is this accurate both ways, and bounds on that."""
    ends = accuracy - width, accuracy + width
    matrix = np.array([[accuracy, 1 - accuracy], [1 - accuracy, accuracy]])
    return {"matrix": matrix, "bounds": sensitivity_specificity_bounds(ends, ends)}


def assuming(*assumptions):
    options = {"assumptions": list(assumptions)}
    return Design(options=options, n_bootstrap=39, n_samples=200, sizes=(1000,))


LOOSE = sensitivity_specificity_bounds((0.8, 0.9), (0.9, 0.98))
ADDITIVE = ((0.2, 0.4), (0.3, 0.5))
CONFOUNDED = Design(
    (0.5, 0.5), (0.2, 0.8), ((0.15, 0.7),) * 2, **around(0.8, 0.03), tilt=(0, 0), sizes=(1000,)
)
RARE = {"matrix": np.array([[0.95, 0.15], [0.05, 0.85]]), "bounds": LOOSE, "prevalence": (0.6, 0.4)}
THREE_LEVELS = Design(
    (0.4, 0.35, 0.25),
    (0.3, 0.5, 0.7),
    ((0.2, 0.35, 0.5), (0.3, 0.45, 0.65)),
    THREE,
    (np.maximum(THREE - 0.03, 0), THREE + 0.03),
    sizes=(200, 1000, 10_000),
)
DESIGNS = {
    "binary": Design(),
    "non-differential": Design(options={"model": "nondifferential"}),
    "three levels": THREE_LEVELS,
    "three levels, thin": replace(THREE_LEVELS, n_bootstrap=39, n_samples=200, sizes=(50,)),
    "continuous": Design(options={"outcome_knots": np.linspace(0, 1, 5)}),
    "rare outcome": Design(risk=((0.005, 0.02), (0.01, 0.035))),
    "five strata": Design(n_strata=5),
    "clusters of 10": Design(cluster_size=10),
    # The true matrix is a corner of the bounds, and a class is nearly absent from the controls.
    "on the edge": Design(
        propensity=(0.3, 0.9), bounds=sensitivity_specificity_bounds((0.8, 0.9), (0.8, 0.9))
    ),
    "small control arm": Design(
        **RARE, propensity=(0.95, 0.955), risk=((0.02, 0.02),) * 2, sizes=(1050,)
    ),
    "rare treatment": Design(
        **RARE, propensity=(0.015, 0.025), risk=((0.008, 0.013),) * 2, sizes=(5000,)
    ),
    # All the events are among the few controls of class 1.
    "hidden events": Design(
        (0.5, 0.5), (0.1, 0.9), ((0, 0.025), (0, 0)), **around(0.85, 0.02), sizes=(2000,)
    ),
    "20 noise strata": replace(CONFOUNDED, n_strata=20, n_bootstrap=79),
    "50 noise strata": replace(CONFOUNDED, n_strata=50, n_bootstrap=39),
    "200 noise strata": replace(
        CONFOUNDED, n_strata=200, n_bootstrap=39, n_samples=200, sizes=(1000, 10_000)
    ),
    "50 real strata": Design(n_strata=50, tilt=(0.25, 0.6), n_bootstrap=39, sizes=(1000,)),
    "200 real strata": Design(
        n_strata=200, tilt=(0.25, 0.6), n_bootstrap=39, n_samples=200, sizes=(10_000,)
    ),
    "second proxy": Design(
        (0.5, 0.5),
        (0.35, 0.65),
        ADDITIVE,
        **around(0.85, 0.05),
        exposure=((0.2 / 0.65, 0.25 / 0.35), (0.1 / 0.35, 0.45 / 0.65)),
        n_bootstrap=39,
        n_samples=200,
        sizes=(300,),
    ),
    "a true floor": Design(
        (0.5, 0.5),
        (0.1, 0.6),
        ADDITIVE,
        **around(0.85, 0.02),
        options={"min_mass": 0.04},
        n_bootstrap=39,
        n_samples=200,
        sizes=(300,),
    ),
    # Each binds; the truth is on the edge of those about the class.
    "binding prevalence": assuming(Prevalence(0.35, 0.36)),
    "binding associations": assuming(
        OutcomeAssociation(2, 2.25), TreatmentAssociation(2.3, 0.2275 / 0.4225 / (0.1225 / 0.5775))
    ),
    "binding differential": assuming(MaxDifferential(0.02)),
    "two groups": Design(n_groups=2, sizes=(1000,)),
}


def one_sample(design, n, seed, n_bootstrap, conservative, all_targets):
    """The intervals by name, each of shape (2,), and what befell the fit."""
    warnings.simplefilter("ignore", UserWarning)
    frame = design.sample(n, np.random.default_rng([seed, n]))
    estimator = design.estimator(delta=1e-3, n_bootstrap=n_bootstrap, random_state=seed)
    # This is fit, less each arm's own bounds unless they are wanted: they triple the time.
    options = check_options(estimator.get_params())
    groups = "G" if design.cluster_size > 1 or design.n_groups else None
    read = study_for(options).read(options, Data(frame, groups=groups))
    try:
        fit = read.fit(options, ace_only=not all_targets)
    except IncompatibleBoundsError:
        return {"refused": True}
    found = {"refused": False, "percentile": fit.ace_ci}
    found["projected"] = not fit.compatibility.compatible
    found["warned"] = any(
        isinstance(caution, ReliabilityWarning) and "n_bootstrap to" not in str(caution)
        for caution in fit.cautions
    )
    # The same replicates under the other rule. A debiased companion's own interval is redone.
    other = replace(options, ci_method="imbens-manski")
    found["Imbens-Manski"] = _under_rule(fit.estimate, read, other).intervals[0]
    if all_targets:
        found |= {"ratio": fit.ratio_ci(RISK_RATIO).interval, **_arms(fit.bounds_ci)}
    if conservative and not (design.continuous or groups):
        with contextlib.suppress(IncompatibleBoundsError):
            found["conservative"] = queries.conservative_interval(fit, 0.95).interval
    return found


def _under_rule(estimate, read, options):
    if not isinstance(estimate, Stratified):
        return one_step(read.table, read.sampling, estimate.problem, options)
    rule = estimate.bootstrap.rule._replace(method=options.ci_method)
    companions = [_under_rule(other, read, options) for other in estimate.companions]
    return replace(
        estimate, bootstrap=replace(estimate.bootstrap, rule=rule), companions=companions
    )


def _arms(bounds):
    last = len(bounds) // 2 - 1
    return {"control": bounds.to_numpy()[last], "treated": bounds.to_numpy()[-1]}


def study(design, n, n_samples, n_bootstrap, n_jobs=1, conservative=True, all_targets=False):
    """One row of the table, in percent but for the widths. A refusal covers nothing."""
    truth = design.estimator(delta=1e-6, count="n").fit(design.population())
    lower, upper = truth.ace_interval_
    assert lower <= design.ace() <= upper
    job = partial(
        one_sample, n_bootstrap=n_bootstrap, conservative=conservative, all_targets=all_targets
    )
    fits = Parallel(n_jobs)(delayed(job)(design, n, seed) for seed in range(n_samples))

    def covers(name, low, high):
        held = [name in fit and fit[name][0] <= low and high <= fit[name][1] for fit in fits]
        return 100 * np.mean(held)

    def mean(name, of=float):
        return np.mean([of(fit[name]) for fit in fits if name in fit] or [math.nan])

    row = {
        "n": n,
        "true width": upper - lower,
        "percentile": covers("percentile", lower, upper),
        "p. width": mean("percentile", np.ptp),
        "Imbens-Manski": min(covers("Imbens-Manski", end, end) for end in (lower, upper)),
        "I.-M. width": mean("Imbens-Manski", np.ptp),
    }
    if all_targets:
        others = {"ratio": truth.risk_ratio(), **_arms(truth.bounds_)}
        row["others"] = min(covers(name, *ends) for name, ends in others.items())
    if conservative and not math.isnan(width := mean("conservative", np.ptp)):
        row |= {"conservative": covers("conservative", lower, upper), "c. width": width}
    return row | {name: 100 * mean(name) for name in ("projected", "warned", "refused")}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("designs", nargs="*", default=list(DESIGNS))
    parser.add_argument("--sizes", nargs="+", type=int)
    parser.add_argument("--samples", type=int)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--conservative", action="store_true", help="it needs LPs, so it is slow")
    parser.add_argument("--all-targets", action="store_true")
    arguments = parser.parse_args()
    for name in arguments.designs:
        design, more = (
            DESIGNS[name],
            (arguments.jobs, arguments.conservative, arguments.all_targets),
        )
        rows = [
            study(design, n, arguments.samples or design.n_samples, design.n_bootstrap, *more)
            for n in arguments.sizes or design.sizes
        ]
        print(f"\n{name}\n{pd.DataFrame(rows).round(3).to_string(index=False)}", flush=True)
