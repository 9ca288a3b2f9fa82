"""Populations whose treatment, outcome and confounder are all recorded with error."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.special import expit, ndtri

import skcausalbounds as sk

GRID = ndtri((np.arange(15) + 0.5) / 15)
#: Each recorded column's sensitivity and specificity. V, S and T are further proxies of U.
ACCURACY = {"X": (0.88, 0.96), "Y": (0.8, 0.97), "V": (0.7, 0.95)}
ACCURACY |= dict.fromkeys("WST", (0.8, 0.9))
TRUE = {"X": "X0", "Y": "Y0"} | dict.fromkeys("WVST", "U")


def chance(rate, value):
    return np.where(value, rate, 1 - rate)


@dataclass(frozen=True)
class Mismeasured:
    """The ``wrong`` columns have errors, whose accuracy is known to within ``slack``.

    The ``validated`` ones have their true value in a ``share`` of rows, and twice that where
    the recorded outcome is 1. The ``scores`` are continuous, and the least certain are validated
    most. Without W among the wrong columns, there is no hidden confounder.
    """

    wrong: str = "XYW"
    validated: str = ""
    scores: str = ""
    slope: float = 0.0
    base: float = -1.0
    share: float = 0.15
    slack: float = 0.02
    options: dict = field(default_factory=dict)

    def population(self):
        grid = GRID if self.slope else [0.0]
        names = ["C", "U", "X0", "Y0", *self.wrong]
        f = pd.MultiIndex.from_product([grid, *[[0, 1]] * (len(names) - 1)], names=names)
        f, strength = f.to_frame(index=False), 1.0 * ("W" in self.wrong)
        shift = self.slope * f["C"] + strength * f["U"]
        f["risk0"], f["risk1"] = (expit(self.base + shift + 0.5 * x) for x in (0, 1))
        f["p"] = chance(expit(-0.4 + self.slope * f["C"]), f["U"]) / len(grid)
        f["p"] *= chance(expit(-0.5 + shift), f["X0"])
        f["p"] *= chance(np.where(f["X0"], f["risk1"], f["risk0"]), f["Y0"])
        for name in self.wrong:
            sensitivity, specificity = ACCURACY[name]
            f["p"] *= chance(np.where(f[TRUE[name]], sensitivity, 1 - specificity), f[name])
        return f.assign(**{name: f[TRUE[name]] for name in "XY" if name not in self.wrong})

    @property
    def risks(self):
        f = self.population()
        return f["p"] @ f[["risk0", "risk1"]].to_numpy()

    def sample(self, n, seed=0):
        random, f = np.random.default_rng([seed, n]), self.population()
        f = f.iloc[random.choice(len(f), n, p=f["p"])].reset_index(drop=True)
        chosen = self.share * (1 + f["Y"])
        for name in self.scores:
            f[name] = expit(3 * f[TRUE[name]] - 1.8 + 0.5 * f["C"] + 1.3 * random.normal(size=n))
            chosen = self.share * (0.4 + 8 * (f[name] * (1 - f[name])) ** 1.5 * 2)
        hidden = random.random(n) > chosen
        for name in ("X0", "Y0", "U"):
            f[name] = f[name].mask(hidden)
        return f.drop(columns=["p", "risk0", "risk1"])

    def bounds(self, name):
        if name in self.validated:
            return None, None
        ranges = ((a - self.slack, min(a + self.slack, 1)) for a in ACCURACY[name])
        return sk.sensitivity_specificity_bounds(*ranges)

    def estimator(self, **more):
        measurements = [
            sk.Misclassified(n, *self.bounds(n), validated=TRUE[n] if n in self.validated else None)
            for n in self.wrong
            if n in "XY"
        ]
        measurements += [sk.Proxy(n, *self.bounds(n)) for n in self.wrong if n in "VST"]
        own = {"measurements": measurements, "covariates": "C" if self.slope else None}
        own |= {"confounder": "U"} if "W" in self.validated else {}
        if "W" in self.wrong:
            own |= dict(zip(["lower_P", "upper_P"], self.bounds("W"), strict=True))
        else:
            own["proxy"] = None
        return sk.ProxyBoundEstimator(**own | self.options | more)

    def truth(self):
        """The fit to the population itself, with a half of it validated."""
        f = self.population()
        f = pd.concat([f, f.assign(X0=np.nan, Y0=np.nan, U=np.nan)]).eval("p = p / 2")
        return self.estimator(count="p", learner=None).fit(f)


LEARNER = {"learner": "auto"}
MISMEASURED = {
    "treatment": Mismeasured("X"),
    "outcome": Mismeasured("Y"),
    "rare outcome, misclassified": Mismeasured("Y", base=-4.0, slack=0.005),
    "all three": Mismeasured(),
    "all three, non-differential": Mismeasured(options={"model": "nondifferential"}),
    "two proxies": Mismeasured("WV"),
    "validated treatment": Mismeasured("XW", "X"),
    "all three validated": Mismeasured(validated="XYW"),
    "outcome, learner": Mismeasured("Y", slope=0.6, options=LEARNER),
    "all three, learner": Mismeasured(slope=0.6, options=LEARNER),
    "two proxies, learner": Mismeasured("WV", slope=0.6, options=LEARNER),
    "validated outcome, learner": Mismeasured("YW", "Y", slope=0.6, options=LEARNER),
    "score for the outcome": Mismeasured("Y", "Y", "Y", options=LEARNER),
    "score for the treatment": Mismeasured("X", "X", "X", slope=0.6, options=LEARNER),
    "score for the confounder": Mismeasured("W", "W", "W", slope=0.6, options=LEARNER),
}
#: Like proxies tie for the tightest bound, which is the worst case for a bias inwards.
TIED = {
    "two like proxies, learner": Mismeasured(
        "WS", slope=0.4, base=-0.5, slack=0.04, options=LEARNER
    ),
    "three like proxies, learner": Mismeasured("WST", slope=0.8, slack=0.03, options=LEARNER),
}


def corner_problem(seed):
    """An exact table whose error rates sit at corners of their bounds; its estimator and effect.

    In the differential model a rate has its own corner for each combination of the true values.
    """
    random = np.random.default_rng(seed)
    sizes = dict(zip("XYU", random.choice([2, 3], 3, p=[0.85, 0.15]).tolist(), strict=True))
    wrong = [name for name in "XY" if random.random() < 0.7]
    has_confounder, shared = random.random() < 0.8, random.random() < 0.25
    sizes["U"] = sizes["U"] if has_confounder else 1
    joint = random.dirichlet(np.full(np.prod([*sizes.values()]), random.choice([0.3, 1, 5])))
    joint = joint.reshape(*sizes.values()) * 0.999 + 0.001 / joint.size
    risks = (joint / joint.sum(1, keepdims=True) @ joint.sum((0, 1))) @ np.arange(sizes["Y"])
    names, bounds = ["X0", "Y0", "U"], {}
    for name in [*wrong, *["W"] * has_confounder]:
        axis = names.index(TRUE[name])
        k = joint.shape[axis]
        ends = np.sort(random.uniform(0, 0.35 / (k - 1), (2, k, k)), 0) * (1 - np.eye(k))
        bounds[name] = [end + np.diag(1 - ends[1 - side].sum(0)) for side, end in enumerate(ends)]
        varies = [n if place < 3 and not shared else 1 for place, n in enumerate(joint.shape)]
        side = random.integers(2, size=(*varies, k, k))
        rates = np.where(side, ends[1], ends[0])
        rates = rates + np.eye(k) * (1 - rates.sum(-2, keepdims=True))
        true = np.indices(joint.shape)[axis][..., None, None]
        rates = np.take_along_axis(np.broadcast_to(rates, (*joint.shape, k, k)), true, -1)[..., 0]
        joint, names = joint[..., None] * rates, [*names, name]
    frame = pd.MultiIndex.from_product(map(range, joint.shape), names=names).to_frame(index=False)
    frame = frame.assign(n=joint.ravel(), **{n: frame[TRUE[n]] for n in "XY" if n not in wrong})
    estimator = sk.ProxyBoundEstimator(
        *bounds.get("W", ()),
        proxy="W" if has_confounder else None,
        measurements=[sk.Misclassified(name, *bounds[name]) for name in wrong],
        model="nondifferential" if shared else "differential",
        count="n",
        delta=1e-3,
        max_iter=15,
    )
    return frame, estimator, risks[-1] - risks[0]
