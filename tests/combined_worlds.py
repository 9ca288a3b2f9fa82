"""Thin strata with each other feature in turn, for the coverage study."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from interval_worlds import (
    CONFOUNDER,
    FOLLOW_UP,
    GROUPS,
    THREE_LEVELS,
    WEIGHTS,
    Population,
    censored,
    surveyed,
    unmatched,
    validated,
)

from skcausalbounds import OutcomeAssociation, Prevalence, TreatmentAssociation

N_STRATA, N_ROWS = 8, 1200


@dataclass(frozen=True)
class Subgrouped(Population):
    """V = 1 is the first three strata."""

    def sample(self, n, seed):
        return super().sample(n, seed).eval("V = 1 * (S < 3)")

    def population(self):
        return super().population().eval("V = 1 * (S < 3)")

    def estimator(self, **options):
        return super().estimator(**options).set_params(covariates=["S", "V"], subgroups="V")

    def truth(self, among=(0, 1)):
        rows = self.population()
        return super().estimator(delta=1e-6, count="n").fit(rows[rows["V"].isin(among)])


def _weighted(frame, random):
    return frame.assign(weight=random.lognormal(0, 0.6, len(frame)))


def _in_strata(world, n_lacking):
    """In that many strata, the treated nearly lack the first class."""
    propensity = np.tile(world.propensity, (N_STRATA, 1))
    propensity[:n_lacking, 0] = 0.03
    how = {"n_strata": N_STRATA, "tilt": (0, 0.3), "n_bootstrap": 59, "sizes": (N_ROWS,)}
    return replace(world, propensity=propensity, **how)


def _features(n_lacking):
    world = _in_strata(Population(), n_lacking)
    options = {
        "non-differential": {"model": "nondifferential"},
        "W affects Y": {"proxy_affects_outcome": True},
        "a low floor": {"min_mass": 0.002},
        "a prevalence": {"assumptions": [Prevalence(0.3, 0.4)]},
        "an outcome association": {"assumptions": [OutcomeAssociation(1, 4)]},
        "a treatment association": {"assumptions": [TreatmentAssociation(1, 100)]},
        "continuous": {"outcome_knots": np.linspace(0, 1, 3)},
        "the treated": {"population": "treated"},
    }
    survey = WEIGHTS | GROUPS | {"survey_strata": "stratum"}
    return {name: replace(world, options=own) for name, own in options.items()} | {
        "alone": world,
        "three levels": _in_strata(THREE_LEVELS, n_lacking),
        "weights": replace(world, observe=_weighted, extras=WEIGHTS),
        "groups": replace(world, cluster_size=4, extras=GROUPS),
        "a survey": replace(
            world, observe=partial(surveyed, n_strata=20, n_units=3), extras=survey
        ),
        "censored": replace(world, observe=partial(censored, rate=0.5), analysis=FOLLOW_UP),
        "validated": replace(
            world, observe=partial(validated, n_validated=500), analysis=CONFOUNDER
        ),
        "case-control": unmatched(replace(world, risk=np.array(world.risk) / 10), 30_000, 600, 900),
        "a subgroup": Subgrouped(**vars(world)),
    }


#: The rule was not tuned on these.
COMBINED = {
    f"{kind}, {name}": world
    for kind, n_lacking in (("in strata", 0), ("lacking", 2))
    for name, world in _features(n_lacking).items()
}
