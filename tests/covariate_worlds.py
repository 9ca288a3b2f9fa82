"""Populations with six continuous covariates and known tables, built without the package."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.special import betainc, expit, ndtri, softmax
from scipy.stats import qmc
from sklearn.base import BaseEstimator, ClassifierMixin

from skcausalbounds import (
    MaxDifferential,
    OutcomeAssociation,
    Prevalence,
    ProxyBoundEstimator,
    TreatmentAssociation,
)

NAMES = [f"C{i}" for i in range(6)]
BINARY = np.array([[0.9, 0.2], [0.1, 0.8]])
THREE = np.array([[0.8, 0.1, 0.05], [0.15, 0.8, 0.15], [0.05, 0.1, 0.8]])
KNOTS = np.linspace(0, 1, 5)


def linear(c):
    """What the covariates add to the log-odds of the class, the treatment and the outcome."""
    a, b, d, e, f, _ = c.T
    return 0.5 * a - 0.4 * b, 0.5 * a + 0.3 * d - 0.3 * e, 0.5 * a + 0.3 * b + 0.4 * d - 0.2 * f


def curved(c):
    a, b, d, e, f, _ = c.T
    bowl, wave = np.abs(a) - 0.8, np.sin(2 * b)
    return (
        0.6 * wave + 0.4 * a,
        0.9 * bowl + 0.5 * wave + 0.6 * np.tanh(d * e),
        0.35 * (a**2 - 1) + 0.5 * wave + 0.4 * d * e + 0.5 * (f > 0.3),
    )


def stepped(c):
    """No sum of curves and products of pairs comes near it."""
    a, b, d, e, *_ = c.T
    corner = 1.0 * ((a > -0.3) & (b > -0.3) & (d < 0.5))
    return 0.5 * e, 1.2 * corner - 0.3, 1.2 * corner + 0.3 * e - 0.3


@dataclass(frozen=True)
class CovariateWorld:
    """A continuous outcome is a beta variable, whose mean is the risk."""

    effects: object = linear
    matrix: np.ndarray = field(default_factory=lambda: BINARY)
    width: float = 0.05
    class_odds: float = -0.4
    confounding: float = 1.0
    continuous: bool = False
    options: dict = field(default_factory=dict)

    @property
    def bounds(self):
        return np.maximum(self.matrix - self.width, 0), np.minimum(self.matrix + self.width, 1)

    def laws(self, c):
        """P(x, u | c) and E[Y | x, u, c], both of shape (row, x, u)."""
        of_class, of_treatment, of_outcome = (part[:, None] for part in self.effects(c))
        level = np.linspace(0, 1, self.matrix.shape[1])
        classes = softmax((self.class_odds + of_class) * level, 1)
        treated = expit(of_treatment - 0.5 + self.confounding * level)
        risk = expit((of_outcome - 1.2 + self.confounding * level)[:, None] + [[0.0], [0.5]])
        return np.stack([1 - treated, treated], 1) * classes[:, None], risk

    def tables(self, c):
        """P(x, y, w | c), with a continuous outcome split between the knots."""
        mass, risk = self.laws(c)
        law = np.stack([1 - risk, risk], -1)
        if self.continuous:  # a knot's share is the second difference of E[(t - Y)+]
            a, b, t = 4 * risk[..., None], 4 - 4 * risk[..., None], KNOTS
            below = t * betainc(a, b, t) - risk[..., None] * betainc(a + 1, b, t)
            law = np.diff(np.diff(below) / np.diff(t), prepend=0, append=1).clip(0)
        return np.einsum("nxu,nxuy,wu->nxyw", mass, law, self.matrix)

    def sample(self, n, seed=0):
        random = np.random.default_rng([seed, n])
        c = random.normal(size=(n, len(NAMES)))
        mass, risk = self.laws(c)
        drawn = (random.random((n, 1)) > mass.reshape(n, -1).cumsum(1)[:, :-1]).sum(1)
        x, u = np.unravel_index(drawn, mass.shape[1:])
        mean = risk[np.arange(n), x, u]
        y = random.beta(4 * mean, 4 - 4 * mean) if self.continuous else random.binomial(1, mean)
        w = (random.random(n) > self.matrix.cumsum(0)[:-1, u]).sum(0)
        return pd.DataFrame(c, columns=NAMES).assign(X=x, Y=y, W=w, U=u)

    def estimator(self, **options):
        knots = {"outcome_knots": KNOTS} if self.continuous else {}
        options = {"covariates": NAMES, "learner": "auto"} | knots | self.options | options
        return ProxyBoundEstimator(*self.bounds, **options)

    def effect(self, c):
        mass, risk = self.laws(c)
        return (mass.sum(1) * (risk[:, 1] - risk[:, 0])).sum(1)

    def truth(self, n_points=None):
        """The ACE and its identified interval, from proven bounds at quasi-random covariates."""
        many = ndtri(qmc.Sobol(len(NAMES), seed=0).random(2**16))
        n_points = n_points or (256 if self.options.get("assumptions") else 4096)
        tables = self.tables(many[:n_points])
        frame = pd.DataFrame(np.indices(tables.shape).reshape(4, -1).T, columns=list("SXYW"))
        frame["n"] = tables.ravel() / tables.sum()
        if self.continuous:
            frame["Y"] = KNOTS[frame["Y"]]
        options = {"covariates": "S", "learner": None, "count": "n", "time_limit": None}
        ends = np.array(self.estimator(**options).fit(frame).ace_interval_)
        ace = self.effect(many).mean()
        return ace, ends + ace - self.effect(many[:n_points]).mean()


class TrueLearner(ClassifierMixin, BaseEstimator):
    """It knows the tables, as a function of the covariates, and tells the factor by its columns."""

    def __init__(self, tables, covariates=NAMES):
        self.tables, self.covariates = tables, covariates

    def fit(self, X, y, sample_weight=None):
        self.classes_ = np.unique(y)
        return self

    def predict_proba(self, X):
        tables, each = self.tables(X[self.covariates].to_numpy()), np.arange(len(X))
        given = X.drop(columns=self.covariates)
        arm, outcome = (given.filter(regex=f"^{name}(=[0-9]+)?$").to_numpy() for name in "XY")
        if arm.size:
            tables = tables[each, (arm @ np.arange(1, arm.shape[1] + 1)).astype(int)]
        if outcome.size:  # indicators, or a knot's place from 0 to 1
            level = outcome @ np.arange(tables.shape[1])[-outcome.shape[1] :]
            tables = tables[each, np.rint(level).astype(int)]
        chances = tables.reshape(*tables.shape[:2], -1).sum(-1) + 1e-300
        return chances / chances.sum(1, keepdims=True)


WORLDS = {
    "linear": CovariateWorld(),
    "curved": CovariateWorld(curved),
    "rare class": CovariateWorld(
        matrix=np.array([[0.97, 0.25], [0.03, 0.75]]), width=0.01, class_odds=-2.6
    ),
    "continuous": CovariateWorld(continuous=True),
    "three classes": CovariateWorld(matrix=THREE, width=0.03, class_odds=-0.2),
    "stepped": CovariateWorld(stepped),
    "no confounding": CovariateWorld(confounding=0.0),
    "non-differential": CovariateWorld(options={"model": "nondifferential"}),
}


def mild(c):
    """The covariates confound, and leave each class's share alone."""
    return 0 * c[:, 0], *(0.7 * part for part in linear(c)[1:])


def assuming():
    """Worlds under further constraints, each of which is true at nearly all covariates."""
    options = {
        "proxy_affects_outcome": {"proxy_affects_outcome": True},
        "min_mass": {"min_mass": 0.02},
        "Prevalence": {"assumptions": [Prevalence(0.39, 0.41)]},
        "TreatmentAssociation": {"assumptions": [TreatmentAssociation(1.6, 1.9)]},
        "OutcomeAssociation": {"assumptions": [OutcomeAssociation(1.2, 2.6)]},
        "MaxDifferential": {"assumptions": [MaxDifferential(0.02)]},
    }
    return {name: CovariateWorld(mild, options=each) for name, each in options.items()}
