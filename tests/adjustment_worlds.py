"""Designs that try a learned adjustment: sites, and covariates that a learner may get wrong.

P(U) is 0.4, and the proxy copies U unless a design says otherwise. Each design gives what its
covariates add to the log-odds of the treatment and of the outcome, so the effect is known.
"""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.ensemble import HistGradientBoostingClassifier, RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import KNeighborsClassifier
from sklearn.tree import DecisionTreeClassifier

from skcausalbounds import ProxyBoundEstimator, leakage_bounds


@dataclass(frozen=True)
class Design:
    """``draw(random, n)`` gives the covariates, and the two or three parts of log-odds.

    The third is the confounder's. ``effect`` is on the log-odds, and the proxy errs at ``leakage``.
    """

    draw: object
    n: int
    learner: object = "auto"
    effect: float = 0.0
    leakage: float = 0.0
    extras: dict = field(default_factory=dict)

    def sample(self, seed):
        """A frame, and the average effect at its covariates and confounder."""
        random = np.random.default_rng([seed, self.n])
        covariates, of_x, of_y, *of_u = self.draw(random, self.n)
        u = random.binomial(1, expit(np.log(0.4 / 0.6) + sum(of_u)), self.n)
        x = random.binomial(1, expit(-0.5 + u + of_x))
        risks = expit(-1 + u + of_y + np.array([[0.0], [self.effect]]))
        y = random.binomial(1, risks[x, np.arange(self.n)])
        w = u ^ (random.random(self.n) < self.leakage)
        return pd.DataFrame(covariates).assign(X=x, Y=y, W=w), np.diff(risks.mean(1))[0]

    def estimator(self, frame, seed=0, **options):
        names = [name for name in frame if name not in "XYW"]
        options = {"covariates": names, "learner": self.learner, "random_state": seed} | options
        return ProxyBoundEstimator(*leakage_bounds(1.5 * self.leakage), **options)

    def fit(self, frame, seed=0, **options):
        return self.estimator(frame, seed, **options).fit(frame, **self.extras)


def sites(size, spread=(1, 1), integers=False, age=0.0, of_u=0.0, uneven=False, shift=0.0):
    """Each site adds the same normal score, times ``spread``, to the two log-odds."""

    def draw(random, n):
        n_sites = n // size
        site = np.arange(n) % n_sites
        if uneven:
            chances = random.lognormal(size=n_sites)
            site = random.choice(n_sites, n, p=chances / chances.sum())
        z, v = random.normal(size=(2, n_sites))[:, site]
        columns, a = {"site": site if integers else [f"s{s}" for s in site]}, 0.0
        if age:
            columns["age"] = a = random.normal(size=n) + 0.5 * v
        return columns, shift + spread[0] * z + age * a, spread[1] * z + age * a, of_u * v

    return draw


def crossed(random, n):
    """Clinics and occupations, neither nested in the other."""
    first, second = random.integers(n // 20, size=n), random.integers(n // 30, size=n)
    z = 0.7 * random.normal(size=n)[first] + 0.7 * random.normal(size=n)[second]
    return {"clinic": pd.Categorical(first), "job": pd.Categorical(second)}, z, z


def normal(score, n_columns=4, other=None):
    """Normal covariates a, b, c and so on, of which ``score`` confounds."""

    def draw(random, n):
        c = random.normal(size=(n_columns, n))
        names = [*"abcdefgh", *(f"v{i}" for i in range(n_columns))]
        return dict(zip(names, c, strict=False)), score(*c), (other or score)(*c)

    return draw


def kang_schafer(random, n):
    """Kang and Schafer's (2007) covariates and propensity, with their outcome as log-odds."""
    a, b, c, d = random.normal(size=(4, n))
    seen = np.exp(a / 2), b / (1 + np.exp(a)) + 10, (a * c / 25 + 0.6) ** 3, (b + d + 20) ** 2
    columns = {name: (v - v.mean()) / v.std() for name, v in zip("abcd", seen, strict=True)}
    return columns, -a + 0.5 * b - 0.25 * c - 0.1 * d, (27.4 * a + 13.7 * (b + c + d)) / 25


def straight(a, b, c, *_):
    return 0.6 * a + 0.4 * b - 0.3 * c


def bent(strength):
    return normal(lambda a, *_: strength * (1.2 * np.abs(a) - 1))


LOGISTIC, GROUPS = LogisticRegression(), {"groups": "site"}
SITES = {
    "60 sites of 40": Design(sites(40), 2400),
    "60 sites of 40, as groups": Design(sites(40), 2400, extras=GROUPS),
    "200 sites of 10": Design(sites(10), 2000),
    "800 sites of 10": Design(sites(10), 8000),
    "60 sites of 40, as integers": Design(sites(40, integers=True), 2400),
    "400 sites of 5": Design(sites(5), 2000),
    "10,000 sites of 5": Design(sites(5), 50_000),
    "8 sites of 300, as groups": Design(sites(300), 2400, extras=GROUPS),
    "uneven sites, age, an effect": Design(sites(20, age=0.8, uneven=True), 4000, effect=0.5),
    "sites that shift U too": Design(sites(30, of_u=1.2), 6000, effect=0.5, extras=GROUPS),
    "sites, logistic": Design(sites(20, age=0.8), 4000, LOGISTIC, 0.5),
    "sites that barely confound": Design(sites(10, (0.15, 1)), 2000),
    "crossed sites": Design(crossed, 3000),
}
#: The learner can fit these.
RIGHT = {
    "straight, logistic": Design(normal(straight), 2000, LOGISTIC, 0.5),
    "straight, auto": Design(normal(straight), 2000, effect=0.5),
    "straight, 300 rows": Design(normal(straight), 300, LOGISTIC),
    "straight, 30 covariates": Design(normal(straight, 30), 2000, LOGISTIC),
    "straight, class weights": Design(
        normal(lambda *c: straight(*c) - 1.2), 3000, LogisticRegression(class_weight="balanced")
    ),
    "bent, auto": Design(bent(1), 4000),
    "product, auto": Design(normal(lambda a, b, *_: 0.8 * a * b), 4000),
    "harmless sites": Design(sites(10, (0, 1), age=0.5), 2000),
}
#: These are meant to break it.
WRONG = {
    "bent, logistic": Design(bent(1), 4000, LOGISTIC),
    "slightly bent, logistic": Design(bent(0.35), 4000, LOGISTIC),
    "product, logistic": Design(normal(lambda a, b, *_: 0.4 * a * b), 3000, LOGISTIC),
    "product of three, auto": Design(normal(lambda a, b, c, _: np.tanh(2 * a * b * c)), 3000),
    "fast wave, auto": Design(normal(lambda a, *_: 0.8 * np.sin(14 * a)), 3000),
    "Kang and Schafer, logistic": Design(kang_schafer, 2000, LOGISTIC),
    "Kang and Schafer, auto": Design(kang_schafer, 2000),
    "straight, one deep tree": Design(normal(straight), 2000, DecisionTreeClassifier()),
    "straight, ten trees": Design(normal(straight), 2000, RandomForestClassifier(10)),
}
#: Designs that had no part in the choice of any constant.
UNTUNED = {
    "chequerboard, auto": Design(
        normal(lambda a, b, *_: np.sign(np.sin(3 * a) * np.sin(3 * b))), 4000
    ),
    "ring, naive Bayes": Design(
        normal(lambda a, b, *_: 1.2 * (abs(np.hypot(a, b) - 1.2) < 0.4) - 0.6), 3000, GaussianNB()
    ),
    "many small bends, logistic": Design(
        normal(lambda *c: 0.1 * sum(v**2 - 1 for v in c), 12), 3000, LOGISTIC
    ),
    "straight, heavy penalty": Design(normal(straight), 2000, LogisticRegression(C=1e-3), 0.5),
    "straight, 3 neighbours": Design(normal(straight), 2000, KNeighborsClassifier(3)),
    "bent, boosting": Design(bent(1), 2000, HistGradientBoostingClassifier(max_iter=20), 0.5),
    "bent, noisy proxy, logistic": Design(bent(0.6), 3000, LOGISTIC, 0.5, 0.05),
    "straight, noisy proxy, auto": Design(normal(straight, 8), 3000, "auto", 0.5, 0.05),
    "rare treatment in sites": Design(sites(50, (0.7, 0.7), shift=-2), 5000, effect=0.5),
    "sites, noisy proxy": Design(sites(15, (0.6, 0.6), of_u=0.5), 3000, "auto", 0.5, 0.05),
}
WIDE = {
    "100 covariates, 800 rows": Design(normal(straight, 100), 800, effect=0.5),
    "100 covariates, one bent": Design(
        normal(lambda a, b, *_: 1.2 * np.abs(a) - 1 + 0.4 * b, 100), 2000
    ),
}
DESIGNS = SITES | RIGHT | WRONG | UNTUNED | WIDE
