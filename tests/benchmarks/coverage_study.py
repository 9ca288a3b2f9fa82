"""Coverage, width and false refusals: python tests/benchmarks/coverage_study.py.

Every design is a known population that meets the assumptions. The percentile and conservative
intervals must cover its whole identified interval, and the Imbens-Manski interval each end of
it, since the true effect could be at either.
"""

import argparse
import math
import warnings
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.stats import beta

from skcausalbounds import (
    IncompatibleBoundsError,
    ProxyBoundEstimator,
    sensitivity_specificity_bounds,
)
from skcausalbounds._fitting.choice import study_for
from skcausalbounds._fitting.study import Data
from skcausalbounds._options.options import check_options
from skcausalbounds._result import queries

BINARY = np.array([[0.9, 0.2], [0.1, 0.8]])
THREE = np.array([[0.8, 0.1, 0.05], [0.15, 0.8, 0.15], [0.05, 0.1, 0.8]])
AROUND_BINARY = sensitivity_specificity_bounds((0.75, 0.85), (0.85, 0.95))


@dataclass(frozen=True)
class Design:
    """``risk[x][u]`` is the outcome's mean. A cluster shares its U and X."""

    prevalence: tuple = (0.65, 0.35)
    propensity: tuple = (0.3, 0.65)
    risk: tuple = ((0.2, 0.45), (0.3, 0.6))
    matrix: np.ndarray = field(default_factory=lambda: BINARY)
    bounds: tuple = AROUND_BINARY
    n_strata: int = 1
    cluster_size: int = 1
    options: dict = field(default_factory=dict)
    n_bootstrap: int = 199

    @property
    def continuous(self):
        return "outcome_knots" in self.options

    def joint(self):
        """``P(s, x, u)``, and the outcome's mean there."""
        tilt = np.linspace(-0.1, 0.1, self.n_strata)[:, None, None] * (self.n_strata > 1)
        treated = np.array(self.propensity) + tilt
        mass = np.concatenate([1 - treated, treated], 1) * self.prevalence / self.n_strata
        return mass, np.array(self.risk) * (1 + tilt)

    def sample(self, n, random):
        mass, risk = self.joint()
        cluster = np.arange(n) // self.cluster_size
        s, x, u = np.unravel_index(random.choice(mass.size, n, p=mass.ravel())[cluster], mass.shape)
        mean = risk[s, x, u]
        y = (
            random.beta(4 * mean, 4 - 4 * mean)
            if self.continuous
            else (random.random(n) < mean) * 1
        )
        w = (random.random(n) > self.matrix.cumsum(0)[:-1, u]).sum(0)
        proxy = pd.Categorical(w, range(len(self.matrix)))
        return pd.DataFrame({"S": s, "X": x, "Y": y, "W": proxy, "G": cluster})

    def population(self):
        mass, risk = self.joint()
        values, law = np.array([0, 1]), np.stack([1 - risk, risk], -1)
        if self.continuous:
            edges = np.linspace(0, 1, 2001)
            values = (edges[1:] + edges[:-1]) / 2
            law = np.diff(beta.cdf(edges, 4 * risk[..., None], 4 - 4 * risk[..., None]))
        table = np.einsum("sxu,sxuy,wu->sxyw", mass, law, self.matrix)
        frame = pd.DataFrame(np.indices(table.shape).reshape(4, -1).T, columns=list("SXYW"))
        return frame.assign(Y=values[frame["Y"]], n=table.ravel())

    def estimator(self, **options):
        covariates = "S" if self.n_strata > 1 else None
        return ProxyBoundEstimator(*self.bounds, covariates=covariates, **self.options, **options)

    def ace(self):
        mass, risk = self.joint()
        return (mass.sum(1) * (risk[:, 1] - risk[:, 0])).sum()


DESIGNS = {
    "binary": Design(),
    "non-differential": Design(options={"model": "nondifferential"}),
    "three levels": Design(
        (0.4, 0.35, 0.25),
        (0.3, 0.5, 0.7),
        ((0.2, 0.35, 0.5), (0.3, 0.45, 0.65)),
        THREE,
        (np.maximum(THREE - 0.03, 0), THREE + 0.03),
        n_bootstrap=79,  # each needs LPs
    ),
    "continuous": Design(options={"outcome_knots": np.linspace(0, 1, 5)}),
    "rare outcome": Design(risk=((0.005, 0.02), (0.01, 0.035))),
    "five strata": Design(n_strata=5),
    "clusters of 10": Design(cluster_size=10),
    # The true matrix is a corner of the bounds, and a class is nearly absent from the controls.
    "on the edge": Design(
        propensity=(0.3, 0.9), bounds=sensitivity_specificity_bounds((0.8, 0.9), (0.8, 0.9))
    ),
}


def one_sample(design, n, seed, n_bootstrap):
    """The percentile, Imbens-Manski and conservative intervals, and whether "auto" refuses."""
    warnings.simplefilter("ignore", UserWarning)
    frame = design.sample(n, np.random.default_rng([seed, n]))
    estimator = design.estimator(
        delta=1e-3, n_bootstrap=n_bootstrap, random_state=seed, on_incompatible="project"
    )
    # This is fit, less each arm's own bounds, which would triple the time.
    options = check_options(estimator.get_params())
    groups = "G" if design.cluster_size > 1 else None
    fit = study_for(options).read(options, Data(frame, groups=groups)).fit(options, ace_only=True)
    imbens_manski = fit.bootstrap.rule._replace(method="imbens-manski").interval(
        fit.estimate.ends, fit.bootstrap.replicates.bounds
    )
    conservative = math.nan, math.nan
    if not (design.continuous or groups):
        try:
            conservative = queries.conservative_interval(fit, 0.95)[0]
        except IncompatibleBoundsError:
            conservative = 0.0, -1e-9  # covers nothing
    refused = fit.compatibility.p_value < fit.compatibility.level
    return [
        fit.ace_ci,
        imbens_manski[0],
        conservative,
        (refused, not fit.compatibility.compatible),
    ]


def study(design, n, n_samples, n_bootstrap, n_jobs=1):
    """One row of the table. Coverage and refusals are in percent."""
    lower, upper = design.estimator(delta=1e-6, count="n").fit(design.population()).ace_interval_
    assert lower <= design.ace() <= upper
    jobs = (delayed(one_sample)(design, n, seed, n_bootstrap) for seed in range(n_samples))
    percentile, imbens_manski, conservative, flags = np.array(
        Parallel(n_jobs)(jobs), float
    ).swapaxes(0, 1)

    def covers(ends, low, high):
        return 100 * ((ends[:, 0] <= low) & (high <= ends[:, 1])).mean() + 0 * ends.sum()

    return {
        "n": n,
        "true width": upper - lower,
        "percentile": covers(percentile, lower, upper),
        "p. width": np.diff(percentile).mean(),
        "Imbens-Manski": min(covers(imbens_manski, end, end) for end in (lower, upper)),
        "I.-M. width": np.diff(imbens_manski).mean(),
        "conservative": covers(conservative, lower, upper),
        "c. width": np.diff(conservative).mean(),
        "projected": 100 * flags[:, 1].mean(),
        "refused": 100 * flags[:, 0].mean(),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("designs", nargs="*", default=list(DESIGNS))
    parser.add_argument("--sizes", nargs="+", type=int, default=[200, 1000, 10_000])
    parser.add_argument("--samples", type=int, default=500)
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    for name in arguments.designs:
        rows = [
            study(DESIGNS[name], n, arguments.samples, DESIGNS[name].n_bootstrap, arguments.jobs)
            for n in arguments.sizes
        ]
        print(f"\n{name}\n{pd.DataFrame(rows).round(3).to_string(index=False)}", flush=True)
