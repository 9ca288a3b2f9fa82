"""A cohort with censoring, a competing event, subgroups and a covariate that can be missing."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.special import expit, ndtri

from skcausalbounds import ProxyBoundEstimator, sensitivity_specificity_bounds

MATRIX = np.array([[0.9, 0.2], [0.1, 0.8]])
BOUNDS = sensitivity_specificity_bounds((0.77, 0.83), (0.87, 0.93))
#: The covariate's values, all equally likely. A learner takes them for a measurement.
GRID = ndtri((np.arange(25) + 0.5) / 25)
SHARES = np.array([0.9, 0.1])


@dataclass(frozen=True)
class Cohort:
    """The hazards are constant, and risks are compared at time one.

    ``loss`` is the rate of censoring, which rises with the covariate, the treatment and the proxy.
    ``rival`` is the competing event's rate. The subgroup V = 1 has the greater effect. With
    ``missing``, that share of rows lack the covariate, more often after an event. With a ``step``,
    rows are seen only at visits so far apart.
    """

    slope: float = 0.5
    loss: float = 0.0
    rival: float = 0.0
    missing: float = 0.0
    step: float | None = None
    options: dict = field(default_factory=dict)

    def hazards(self):
        """The event's and the competing one's, of shape (c, v, x, u)."""
        c, v, x, u = np.meshgrid(self.slope * GRID, [0, 1], [0, 1], [0, 1], indexing="ij")
        return np.exp(-1.4 + c + 0.7 * u + (0.3 + 0.4 * v) * x), self.rival * np.exp(
            0.6 * x + c / 2
        )

    def joint(self, time=1.0):
        """P(c, v, x, y, w, u), where y says whether the event has come by that time."""
        (event, rival), shift, level = self.hazards(), self.slope * GRID[:, None], np.arange(2)
        risk = event / (event + rival) * -np.expm1(-(event + rival) * time)
        classes, treated = (
            np.abs(1 - level - expit(-0.4 + shift)),
            expit(-0.6 + 1.1 * level + shift),
        )
        mass = np.stack([1 - treated, treated], 1) * classes[:, None] / len(GRID)
        return np.einsum("v,cxu,ycvxu,wu->cvxywu", SHARES, mass, [1 - risk, risk], MATRIX)

    def sample(self, n, seed=0):
        random, joint = np.random.default_rng([seed, n]), self.joint()
        c, v, x, y, w, u = np.unravel_index(
            random.choice(joint.size, n, p=joint.ravel()), joint.shape
        )
        frame = pd.DataFrame({"C": GRID[c], "V": v, "X": x, "Y": y, "W": w, "U": u})
        if self.loss:
            rates = [*(h[c, v, x, u] for h in self.hazards())]
            rates.insert(0, self.loss * np.exp(1.4 * self.slope * GRID[c] + 0.3 * x - 0.3 * w))
            times = random.exponential(size=(3, n)) / np.maximum(rates, 1e-300)
            times[0] = np.minimum(times[0], 1.5)
            if self.step:  # a row is lost only after a visit, at which any event is seen
                times[0] = np.ceil(times[0] / self.step) * self.step
            ended = np.ceil(times.min(0) / self.step) * self.step if self.step else times.min(0)
            frame = frame.assign(Y=times.argmin(0), T=ended)
        return self.imputed(frame, random) if self.missing else frame

    def imputed(self, frame, random, n_imputations=5):
        """Draws from a Bayesian normal linear model, stacked after the incomplete data."""
        absent = random.random(len(frame)) < self.missing * np.where(frame["Y"] == 1, 1.4, 0.8)
        given = frame[["X", "Y", "W", "V"]].assign(one=1.0, XY=frame["X"] * frame["Y"]).to_numpy()
        seen, values = given[~absent], frame["C"].to_numpy()[~absent]
        slopes, (squares,), *_ = np.linalg.lstsq(seen, values, rcond=None)
        copies = [frame.assign(C=frame["C"].mask(absent), imp=0)]
        for number in range(1, 1 + n_imputations):
            variance = squares / random.chisquare(len(seen) - len(slopes))
            drawn = random.multivariate_normal(slopes, variance * np.linalg.inv(seen.T @ seen))
            filled = given @ drawn + random.normal(0, variance**0.5, len(frame))
            copies.append(frame.assign(C=np.where(absent, filled, frame["C"]), imp=number))
        return pd.concat(copies, ignore_index=True)

    def estimator(self, **options):
        own = {"covariates": "C", "learner": "auto"} if self.slope else {}
        own |= {"follow_up": "T", "horizon": 1, "censored": 0, "event": 1} if self.loss else {}
        own |= {"imputation": "imp"} if self.missing else {}
        return ProxyBoundEstimator(*BOUNDS, **own | self.options | options)

    def truth(self, time=1.0, among=(0, 1), **options):
        """The proven search on the population's own table, with every outcome known."""
        joint = self.joint(time)
        frame = pd.DataFrame(np.indices(joint.shape).reshape(6, -1).T, columns=list("CVXYWU"))
        frame = frame.assign(n=joint.ravel() / SHARES[list(among)].sum()).query("V in @among")
        adjusted = ["C", "V"] if "subgroups" in self.options else "C"
        options = {"covariates": adjusted, "count": "n", "delta": 1e-6} | options
        return ProxyBoundEstimator(*BOUNDS, **options).fit(frame)


BY_V = {"subgroups": "V"}
COHORTS = {
    "loss by a covariate": Cohort(loss=0.4),
    "competing risks": Cohort(0.0, loss=0.4, rival=0.3),
    "competing risks, learner": Cohort(loss=0.4, rival=0.3),
    "a tenth": Cohort(0.0, options=BY_V),
    "a tenth, learner": Cohort(options=BY_V),
    "30% imputed": Cohort(missing=0.3),
}
