"""Samples from known populations, drawn and observed as each design says."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.special import expit

from skcausalbounds import ProxyBoundEstimator, sensitivity_specificity_bounds

MATRIX = np.array([[0.9, 0.2], [0.1, 0.8]])
BOUNDS = sensitivity_specificity_bounds((0.77, 0.83), (0.87, 0.93))
#: The covariate's values, all equally likely. A learner takes them for a measurement.
GRID = np.linspace(-1.5, 1.5, 40)


@dataclass(frozen=True)
class Study:
    """``slope`` is the covariate's part in every log-odds, and ``base`` the outcome's intercept.

    ``validate`` gives each row's chance of validation. With ``censoring``, the event's time is
    exponential, its risk is that at time one, and censoring comes at that rate, doubled where the
    proxy is 1; nobody outlasts ``longest``. ``case_share`` makes a case-control sample. ``survey``
    is the number of strata, and of units in each; the units differ in their treated rows' risk.
    """

    slope: float = 0.0
    base: float = -1.4
    validate: object = None
    censoring: float | None = None
    longest: object = None
    case_share: float | None = None
    survey: tuple | None = None
    bounds: tuple = BOUNDS
    options: dict = field(default_factory=dict)

    def laws(self, c):
        """P(x, u | c) and P(Y = 1 | x, u, c), both of shape (row, x, u)."""
        shift, level = self.slope * c[:, None], np.arange(2)
        classes = np.abs(1 - level - expit(-0.4 + shift))
        treated = expit(-0.7 + 1.2 * level + shift)
        risk = expit((self.base + level + shift)[:, None] + [[0.0], [0.5]])
        return np.stack([1 - treated, treated], 1) * classes[:, None], risk

    def joint(self):
        """P(c, x, y, w, u)."""
        mass, risk = self.laws(GRID)
        return np.einsum("cxu,ycxu,wu->cxywu", mass, [1 - risk, risk], MATRIX) / len(GRID)

    @property
    def prevalence(self):
        return self.joint()[:, :, 1].sum()

    def risks(self):
        mass, risk = self.laws(GRID)
        return (mass.sum(1, keepdims=True) * risk).sum(2).mean(0)

    def sample(self, n, seed=0):
        random, joint = np.random.default_rng([seed, n]), self.joint()
        if self.case_share:
            shares = np.array([1 - self.case_share, self.case_share]) / joint.sum((0, 1, 3, 4))
            joint = joint * shares[:, None, None]
        c, x, y, w, u = np.unravel_index(random.choice(joint.size, n, p=joint.ravel()), joint.shape)
        frame = pd.DataFrame({"C": GRID[c], "X": x, "Y": y, "W": w, "U": u})
        risk = self.laws(GRID)[1][c, x, u]
        if self.survey:
            n_strata, n_units = self.survey
            stratum, unit = random.integers(n_strata, size=n), random.integers(n_units, size=n)
            effect = random.uniform(-0.4, 0.4, self.survey)[stratum, unit]
            frame["Y"] = 1 * (random.random(n) < risk * (1 + x * effect))
            frame = frame.assign(stratum=stratum, unit=unit, weight=1.0 + stratum % 3)
        if self.censoring:
            event = random.exponential(-1 / np.log1p(-risk))
            lost = random.exponential(1 / (self.censoring * (1 + w)))
            lost = lost if self.longest is None else np.minimum(lost, self.longest(frame))
            frame = frame.assign(Y=1 * (event <= lost), T=np.minimum(event, lost))
        if self.validate:
            frame["U"] = frame["U"].where(random.random(n) < self.validate(frame))
        return frame.assign(S=np.arange(n) % 20) if "S" in self.options.values() else frame

    @property
    def extras(self):
        survey = {"survey_strata": "stratum", "groups": "unit", "sample_weight": "weight"}
        return survey if self.survey else {}

    def estimator(self, **options):
        own = {"covariates": "C", "learner": "auto"} if self.slope else {}
        if self.validate:
            own["confounder"] = "U"
        if self.censoring:
            own |= {"follow_up": "T", "horizon": 1}
        if self.case_share:
            own["outcome_prevalence"] = self.prevalence
        return ProxyBoundEstimator(*self.bounds, **own | self.options | options)

    def truth(self):
        """A fit of the population's own table, seen as a plain cohort with all outcomes known."""
        joint = self.joint()
        frame = pd.DataFrame(np.indices(joint.shape).reshape(5, -1).T, columns=list("CXYWU"))
        frame["n"] = joint.ravel()
        options = {"count": "n", "delta": 1e-6, "covariates": "C" if self.slope else None}
        if self.validate:
            seen = np.broadcast_to(self.validate(frame.assign(C=GRID[frame["C"]])), len(frame)) > 0
            frame["U"], options["confounder"] = frame["U"].where(seen), "U"
        return ProxyBoundEstimator(*self.bounds, **options).fit(frame)


def mostly_cases(frame):
    return np.where(frame["Y"] == 1, 0.5, 0.1)


def by_covariate(frame):
    return expit(-1.7 + frame["Y"] + 0.7 * frame["W"] + 0.6 * frame["C"])


STUDIES = {
    "validated": Study(validate=mostly_cases),
    "few validated": Study(validate=lambda frame: 0.02),
    "positives validated": Study(validate=lambda frame: 0.5 * frame["W"]),
    "case-control": Study(base=-6.5, case_share=0.4),
    "case-control, validated": Study(base=-6.5, case_share=0.4, validate=lambda frame: 0.3),
    "censored": Study(censoring=0.5),
    "heavily censored": Study(censoring=1.5),
    "censored, validated": Study(censoring=0.5, validate=mostly_cases),
    "censored, 20 strata": Study(censoring=0.5, options={"covariates": "S"}),
    "survey": Study(survey=(25, 2)),
    "small survey": Study(survey=(5, 2)),
    "lonely units": Study(survey=(30, 1)),
    "learner, survey": Study(0.5, survey=(25, 2)),
    "learner, case-control": Study(0.5, -6.5, case_share=0.4),
    "learner, validated": Study(0.5, validate=by_covariate),
    "learner, positives validated": Study(0.5, validate=lambda frame: 0.5 * frame["W"]),
}
