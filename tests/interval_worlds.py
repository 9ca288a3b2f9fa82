"""Known populations for the coverage study, and the ways in which they are sampled."""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit, logit
from scipy.stats import beta

from skcausalbounds import (
    MaxDifferential,
    OutcomeAssociation,
    Prevalence,
    ProxyBoundEstimator,
    TreatmentAssociation,
    sensitivity_specificity_bounds,
)

BINARY = np.array([[0.9, 0.2], [0.1, 0.8]])
THREE = np.array([[0.8, 0.1, 0.05], [0.15, 0.8, 0.15], [0.05, 0.1, 0.8]])
AROUND_BINARY = sensitivity_specificity_bounds((0.75, 0.85), (0.85, 0.95))


@dataclass(frozen=True)
class Population:
    """``risk[x][u]`` is the outcome's mean. A cluster shares its U and X.

    Over the strata, the propensity and the risks are tilted by up to ``tilt``, or the first three
    are given for each stratum. ``exposure[x][u]`` is a second proxy's chance of 1. ``n_groups``
    deals independent rows out to that many groups.
    ``observe`` turns the rows into a study's, whose fit has the ``extras`` and ``analysis`` too.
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
    observe: object = None
    extras: dict = field(default_factory=dict)
    analysis: dict = field(default_factory=dict)

    @property
    def continuous(self):
        return "outcome_knots" in self.options

    def joint(self):
        """``P(s, x, u)``, and the outcome's mean there."""
        place = np.linspace(-1, 1, self.n_strata)[:, None, None] * (self.n_strata > 1)
        treated = np.atleast_2d(self.propensity)[:, None] + self.tilt[0] * place
        classes = np.atleast_2d(self.prevalence)[:, None] / self.n_strata
        mass = np.concatenate([1 - treated, treated], 1) * classes
        return mass, np.array(self.risk) * (1 + self.tilt[1] * place)

    @property
    def second_proxy(self):
        """``P(z | x, u)``."""
        if self.exposure is None:
            return np.ones((1, 2, self.matrix.shape[1]))
        return np.array([1 - np.array(self.exposure), self.exposure])

    def sample(self, n, seed):
        random, (mass, risk) = np.random.default_rng([seed, n]), self.joint()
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
        frame = pd.DataFrame({"S": s, "Z": z, "X": x, "Y": y, "W": proxy, "U": u, "G": group})
        return self.observe(frame, random) if self.observe else frame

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
        return ProxyBoundEstimator(*self.bounds, **self.options | self.analysis | options)

    def truth(self):
        """A fit of the population's own table. Validated rows reveal the class."""
        seen = replace(self, **around(1.0, 0.0)) if "confounder" in self.analysis else self
        return ProxyBoundEstimator(
            **seen.estimator(delta=1e-6, count="n").get_params() | dict.fromkeys(self.analysis)
        ).fit(seen.population())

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
    return Population(options=options, n_bootstrap=39, n_samples=200, sizes=(1000,))


LOOSE = sensitivity_specificity_bounds((0.8, 0.9), (0.9, 0.98))
ADDITIVE = ((0.2, 0.4), (0.3, 0.5))
CONFOUNDED = Population(
    (0.5, 0.5), (0.2, 0.8), ((0.15, 0.7),) * 2, **around(0.8, 0.03), tilt=(0, 0), sizes=(1000,)
)
RARE = {"matrix": np.array([[0.95, 0.15], [0.05, 0.85]]), "bounds": LOOSE, "prevalence": (0.6, 0.4)}
THREE_LEVELS = Population(
    (0.4, 0.35, 0.25),
    (0.3, 0.5, 0.7),
    ((0.2, 0.35, 0.5), (0.3, 0.45, 0.65)),
    THREE,
    (np.maximum(THREE - 0.03, 0), THREE + 0.03),
    sizes=(200, 1000, 10_000),
)
THIN = {
    "binary": Population(),
    "non-differential": Population(options={"model": "nondifferential"}),
    "three levels": THREE_LEVELS,
    "three levels, thin": replace(THREE_LEVELS, n_bootstrap=39, n_samples=200, sizes=(50,)),
    "continuous": Population(options={"outcome_knots": np.linspace(0, 1, 5)}),
    "rare outcome": Population(risk=((0.005, 0.02), (0.01, 0.035))),
    "five strata": Population(n_strata=5),
    "clusters of 10": Population(cluster_size=10, extras={"groups": "G"}),
    # The true matrix is a corner of the bounds, and a class is nearly absent from the controls.
    "on the edge": Population(
        propensity=(0.3, 0.9), bounds=sensitivity_specificity_bounds((0.8, 0.9), (0.8, 0.9))
    ),
    "small control arm": Population(
        **RARE, propensity=(0.95, 0.955), risk=((0.02, 0.02),) * 2, sizes=(1050,)
    ),
    "rare treatment": Population(
        **RARE, propensity=(0.015, 0.025), risk=((0.008, 0.013),) * 2, sizes=(5000,)
    ),
    # All the events are among the few controls of class 1.
    "hidden events": Population(
        (0.5, 0.5), (0.1, 0.9), ((0, 0.025), (0, 0)), **around(0.85, 0.02), sizes=(2000,)
    ),
    "20 noise strata": replace(CONFOUNDED, n_strata=20, n_bootstrap=79),
    "50 noise strata": replace(CONFOUNDED, n_strata=50, n_bootstrap=39),
    "200 noise strata": replace(
        CONFOUNDED, n_strata=200, n_bootstrap=39, n_samples=200, sizes=(1000, 10_000)
    ),
    "50 real strata": Population(n_strata=50, tilt=(0.25, 0.6), n_bootstrap=39, sizes=(1000,)),
    "200 real strata": Population(
        n_strata=200, tilt=(0.25, 0.6), n_bootstrap=39, n_samples=200, sizes=(10_000,)
    ),
    "second proxy": Population(
        (0.5, 0.5),
        (0.35, 0.65),
        ADDITIVE,
        **around(0.85, 0.05),
        exposure=((0.2 / 0.65, 0.25 / 0.35), (0.1 / 0.35, 0.45 / 0.65)),
        n_bootstrap=39,
        n_samples=200,
        sizes=(300,),
    ),
    "a true floor": Population(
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
    "two groups": Population(n_groups=2, extras={"groups": "G"}, sizes=(1000,)),
}


def censored(frame, random, rate):
    """Events come evenly up to the horizon, which is 1, and losses at a constant rate."""
    event = np.where(frame["Y"] == 1, random.random(len(frame)), 2.0)
    lost = np.minimum(random.exponential(1 / rate, len(frame)), 1.5)
    return frame.assign(Y=1 * (event <= lost), T=np.minimum(event, lost))


def drawn(frame, random, chance):
    """Each row is drawn with its own chance, and weighted by the inverse."""
    frame = frame.assign(weight=1 / chance(frame, random))
    return frame[random.random(len(frame)) * frame["weight"] < 1]


def cases_and_controls(frame, random, n_cases, n_controls, matched=False):
    """If ``matched``, the controls have the cases' strata. Weights undo the sampling."""
    kinds, cases = [frame["Y"], frame["S"] * matched], frame[frame["Y"] == 1]
    by_stratum = np.bincount((cases["S"] * matched)[:n_cases], minlength=frame["S"].max() + 1)
    wanted = by_stratum[kinds[1]] * np.where(frame["Y"] == 1, 1, n_controls / n_cases)
    chosen = frame.groupby(kinds).cumcount() < wanted
    return frame.assign(weight=1 / chosen.groupby(kinds).transform("mean"))[chosen]


def validated(frame, random, n_validated):
    return frame.assign(U=frame["U"].where(np.arange(len(frame)) < n_validated))


def clinics(frame, random, n_treated, n_clinics, spread, unevenness=0.0):
    """Whole clinics are treated, and each shifts its rows' risk by up to ``spread``."""
    sizes = random.lognormal(0, unevenness, n_clinics)
    clinic = np.sort(random.choice(n_clinics, len(frame), p=sizes / sizes.sum()))
    x, shift = 1 * (clinic < n_treated), random.uniform(-spread, spread, n_clinics)[clinic]
    risk = 0.2 + 0.1 * x + 0.2 * frame["U"] + shift
    return frame.assign(G=clinic, X=x, Y=1 * (random.random(len(frame)) < risk))


def surveyed(frame, random, n_strata, n_units):
    """Units differ in their share of events, and strata in their weights."""
    stratum = random.integers(n_strata, size=len(frame))
    chances = random.dirichlet(np.full(n_units, 25.0), (n_strata, 2)).cumsum(-1)
    unit = (random.random((len(frame), 1)) > chances[stratum, frame["Y"]]).sum(1)
    return frame.assign(stratum=stratum, G=unit, weight=1.0 + stratum % 3)


WEIGHTS, GROUPS = {"sample_weight": "weight"}, {"groups": "G"}
FOLLOW_UP, CONFOUNDER = {"follow_up": "T", "horizon": 1}, {"confounder": "U"}


def sampled(population, n, observe=None, extras=None, analysis=None, **how):
    observe = observe and partial(observe, **how)
    return replace(
        population, sizes=(n,), observe=observe, extras=extras or {}, analysis=analysis or {}
    )


def by_outcome(frame, _):
    return np.where(frame["Y"] == 1, 0.05, 0.005)


PLAIN = Population((0.6, 0.4), (0.3, 0.6), ADDITIVE, tilt=(0, 0))
PERFECT = replace(PLAIN, **around(1.0, 0.0))
DISEASE = replace(PLAIN, risk=((0.005, 0.01), (0.01, 0.02)))
FEW_TREATED = Population(
    (0.45, 0.55),
    (0.15, 0.35),
    ((0.35, 0.55), (0.3, 0.6)),
    np.array([[0.85, 0.12], [0.15, 0.88]]),
    sensitivity_specificity_bounds((0.84, 0.92), (0.8, 0.9)),
    tilt=(0, 0),
)
BY_AGE = replace(DISEASE, n_strata=10, tilt=(0.1, 0.8))


def unmatched(population, n, n_cases, n_controls):
    mass, risk = population.joint()
    analysis = {"outcome_prevalence": (mass * risk).sum()}
    return sampled(
        population, n, cases_and_controls, None, analysis, n_cases=n_cases, n_controls=n_controls
    )


def strata(population, n_strata, n, **changes):
    return sampled(replace(population, n_strata=n_strata, n_bootstrap=99, **changes), n)


def lacking(n_lacking, n_strata, propensity=(0.04, 0.7)):
    """The plain world's propensities, but in some strata the treated nearly lack a class."""
    return (propensity,) * n_lacking + (PLAIN.propensity,) * (n_strata - n_lacking)


MATCHED = {"n_cases": 800, "n_controls": 1600, "matched": True}


def kept_by_cases(propensity, risk):
    """In one stratum a class is rare among the untreated, but its risk makes it common in cases."""
    risks = np.tile(DISEASE.risk, (10, 1, 1))
    risks[0, 0, 1] = risk
    world = replace(DISEASE, n_strata=10, risk=risks, propensity=lacking(1, 10, (0.3, propensity)))
    return sampled(world, 100_000, cases_and_controls, WEIGHTS, **MATCHED)


#: The rule was developed on these, and on `THIN`.
FIRST = {
    "plain": sampled(PLAIN, 1000),
    "half censored": sampled(PLAIN, 1000, censored, None, FOLLOW_UP, rate=0.8),
    "weighted by outcome": sampled(PLAIN, 40_000, drawn, WEIGHTS, chance=by_outcome),
    "cases and controls": unmatched(DISEASE, 60_000, 400, 600),
    "matched on age": sampled(BY_AGE, 100_000, cases_and_controls, WEIGHTS, **MATCHED),
    "25 survey strata": sampled(
        PLAIN,
        2000,
        surveyed,
        WEIGHTS | GROUPS | {"survey_strata": "stratum"},
        n_strata=25,
        n_units=2,
    ),
    "100 validated": sampled(PLAIN, 2000, validated, None, CONFOUNDER, n_validated=100),
    "10 strata of noise": strata(PLAIN, 10, 1000),
    "50 strata of noise": strata(PLAIN, 50, 5000),
    "20 strata of 100": strata(PLAIN, 20, 2000, tilt=(0.15, 0.5)),
    "10 confounded strata": strata(CONFOUNDED, 10, 1000),
    "10 strata, W affects Y": strata(PLAIN, 10, 1000, options={"proxy_affects_outcome": True}),
    "12 strata, few treated": strata(FEW_TREATED, 12, 1200, tilt=(0.08, 0.3)),
    "cases, few treated": unmatched(
        replace(FEW_TREATED, risk=((0.006, 0.015), (0.012, 0.02))), 60_000, 500, 500
    ),
    "100 strata of 100": strata(PLAIN, 100, 10_000, tilt=(0.25, 0.6)),
    "3 of 10 lack a class": strata(PLAIN, 10, 1000, propensity=lacking(3, 10)),
    "30 of 100 lack a class": strata(PLAIN, 100, 10_000, propensity=lacking(30, 100)),
    "effect on the treated": strata(
        PLAIN, 10, 1000, propensity=lacking(3, 10, (0.3, 0.96)), options={"population": "treated"}
    ),
    "opposite strata": strata(PLAIN, 10, 1000, propensity=((0.2, 0.8), (0.8, 0.2)) * 5),
    "matched, lacking a class": sampled(
        replace(DISEASE, n_strata=10, propensity=lacking(2, 10, (0.05, 0.6))),
        100_000,
        cases_and_controls,
        WEIGHTS,
        **MATCHED,
    ),
    "matched, without a class": sampled(
        replace(DISEASE, n_strata=10, propensity=lacking(1, 10, (0.02, 0.6))),
        100_000,
        cases_and_controls,
        WEIGHTS,
        **MATCHED,
    ),
    "matched, cases keep a class": kept_by_cases(0.93, 0.05),
    "4 of 40 clinics": sampled(
        PERFECT, 2000, clinics, GROUPS, n_treated=4, n_clinics=40, spread=0.1
    ),
    "4 of 40 like clinics": sampled(
        PERFECT, 1000, clinics, GROUPS, n_treated=4, n_clinics=40, spread=0.0
    ),
}
FIRST["matched, an association"] = replace(
    FIRST["matched, without a class"], options={"assumptions": [OutcomeAssociation(0.2, 5)]}
)
OTHER = Population(
    (0.7, 0.3),
    (0.25, 0.5),
    ((0.1, 0.25), (0.16, 0.3)),
    np.array([[0.95, 0.28], [0.05, 0.72]]),
    sensitivity_specificity_bounds((0.68, 0.76), (0.93, 0.97)),
    tilt=(0, 0),
)
OTHER_DISEASE = replace(OTHER, risk=((0.004, 0.012), (0.006, 0.02)))
#: These were written down before the rule was, and first run when it was finished.
SECOND = {
    "other plain": sampled(OTHER, 1500),
    "other censored": sampled(OTHER, 2500, censored, None, FOLLOW_UP, rate=1.1),
    "lognormal weights": sampled(
        OTHER,
        30_000,
        drawn,
        WEIGHTS,
        chance=lambda f, r: np.minimum(r.lognormal(-3, 0.6, len(f)), 1),
    ),
    "other cases and controls": unmatched(OTHER_DISEASE, 70_000, 350, 1400),
    "other matched": sampled(
        replace(OTHER_DISEASE, n_strata=6, tilt=(0.15, 0.7)),
        90_000,
        cases_and_controls,
        WEIGHTS,
        n_cases=600,
        n_controls=600,
        matched=True,
    ),
    "15 survey strata": sampled(
        OTHER,
        3000,
        surveyed,
        WEIGHTS | GROUPS | {"survey_strata": "stratum"},
        n_strata=15,
        n_units=3,
    ),
    "150 validated": sampled(OTHER, 5000, validated, None, CONFOUNDER, n_validated=150),
    "30 strata of 100": strata(OTHER, 30, 3000, tilt=(0.1, 0.4)),
    "4 of 40 uneven clinics": sampled(
        PERFECT, 3000, clinics, GROUPS, n_treated=4, n_clinics=40, spread=0.15, unevenness=0.4
    ),
}


def drawn_strata(seed):
    """Strata of 100 rows from a population that nobody chose. Its accuracies are within bounds."""
    random = np.random.default_rng([21, seed])
    accuracy, slack = random.uniform(0.78, 0.94, 2), random.uniform(0.02, 0.05, 2)
    centres = accuracy + slack * random.uniform(-1, 1, 2)
    (sensitivity, specificity), prevalence = accuracy, random.uniform(0.25, 0.65)
    population = Population(
        (1 - prevalence, prevalence),
        tuple(random.uniform(0.25, 0.7, 2)),
        tuple(map(tuple, random.uniform(0.12, 0.55, (2, 2)))),
        np.array([[specificity, 1 - sensitivity], [1 - specificity, sensitivity]]),
        sensitivity_specificity_bounds(*np.minimum([centres - slack, centres + slack], 1).T),
        tilt=(random.uniform(0, 0.2), random.uniform(0, 0.6)),
    )
    n_strata = int(random.choice([10, 15, 25, 40]))
    return strata(population, n_strata, 100 * n_strata)


def scattered_strata(seed):
    """The same, but each stratum has its own size and chances, with heavy-tailed differences."""
    random, base = np.random.default_rng([22, seed]), drawn_strata(100 + seed)
    spread, n_strata = random.uniform(0.1, 0.8), base.n_strata
    prevalence, propensity, risk = (
        expit(logit(each) + spread * random.standard_t(4, (n_strata, *np.shape(each))))
        for each in (base.prevalence[1], base.propensity, base.risk)
    )
    sizes = random.lognormal(0, spread / 2, (n_strata, 1))
    classes = np.column_stack([1 - prevalence, prevalence]) * sizes / sizes.mean()
    return replace(base, prevalence=classes, propensity=propensity, risk=risk, tilt=(0, 0))


def as_matched(population, random):
    """The disease is made rare, and 50 to 120 cases a stratum are matched with controls."""
    n_cases, ratio = population.n_strata * random.integers(50, 121), random.choice([1, 2, 3])
    rare = replace(population, risk=np.array(population.risk) / 20)
    how = {"n_cases": n_cases, "n_controls": ratio * n_cases, "matched": True}
    return sampled(rare, 100 * n_cases, cases_and_controls, WEIGHTS, **how)


def matched_strata(seed):
    """A matched study of such a population, in 6 to 12 strata."""
    random = np.random.default_rng([23, seed])
    return as_matched(replace(drawn_strata(200 + seed), n_strata=random.integers(6, 13)), random)


def lacking_strata(seed):
    """In up to a third of the strata, an arm nearly lacks a class.

    The seeds take turns at a cohort, its effect on the treated, and a matched study.
    """
    random, kind = np.random.default_rng([24, seed]), seed % 3
    n_strata = int(random.integers(6, 13 if kind == 2 else 25))
    base = replace(drawn_strata(300 + seed), n_strata=n_strata)
    propensity, rare = np.tile(base.propensity, (n_strata, 1)), random.uniform(0.01, 0.06)
    some = random.choice(n_strata, random.integers(1, n_strata // 3 + 1), replace=False)
    propensity[some, random.integers(2)] = 1 - rare if kind == 1 or random.integers(2) else rare
    base = replace(base, propensity=propensity, tilt=(0, base.tilt[1]))
    if kind == 2:
        return as_matched(base, random)
    options = {"population": "treated"} if kind else {}
    return strata(base, n_strata, 100 * n_strata, options=options)


def odd_stratum(seed):
    """A matched study in which one arm nearly lacks a class, whose risk there is 2 to 10 times."""
    random = np.random.default_rng([25, seed])
    n_strata = int(random.integers(6, 13))
    base = replace(drawn_strata(400 + seed), n_strata=n_strata)
    propensity = np.tile(base.propensity, (n_strata, 1))
    risk = np.tile(base.risk, (n_strata, 1, 1))
    (x, u), rare = random.integers(2, size=2), random.uniform(0.01, 0.06)
    propensity[0, u] = rare if x else 1 - rare
    risk[0, x, u] *= random.uniform(2, 10)
    odd = replace(base, propensity=propensity, risk=risk, tilt=(0, base.tilt[1]))
    return as_matched(odd, random)


def few_strata(seed):
    """Two to five unlike strata, which are only just thin enough to be pooled.

    The seeds take turns at a cohort and a matched study, and then at both with a class nearly
    lacking from one arm.
    """
    random, base = np.random.default_rng([26, seed]), scattered_strata(100 + seed)
    n_strata = int(random.integers(2, 6))
    own = {name: getattr(base, name)[:n_strata] for name in ("prevalence", "propensity", "risk")}
    own["prevalence"] /= own["prevalence"].sum(1).mean()
    if seed % 4 > 1:
        own["propensity"][0, random.integers(2)] = random.choice([0.03, 0.97])
    base = strata(base, n_strata, int(random.choice([600, 1000, 2000])), **own)
    return as_matched(base, random) if seed % 2 else base


#: These too were written down first, and run last.
DRAWN = {f"drawn strata {seed}": drawn_strata(seed) for seed in range(16)} | {
    f"scattered strata {seed}": scattered_strata(seed) for seed in range(12)
}
#: So were these. The lower seeds are for developing the rule.
EDGED = {
    f"{name} {seed}": family(seed)
    for name, family, n_seeds in (
        ("lacking strata", lacking_strata, 6),
        ("matched strata", matched_strata, 4),
        ("odd stratum", odd_stratum, 4),
        ("few strata", few_strata, 4),
    )
    for seed in range(700, 700 + n_seeds)
}
