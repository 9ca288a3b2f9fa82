"""Populations with a known truth, built without the package."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

import skcausalbounds as sk
from skcausalbounds import ProxyBoundEstimator

#: The Wilms study's exact ACE interval under the quick start's bounds, from SCIP.
WILMS = (0.0082903, 0.0833832)
KINDS = ("plain", "empty cell", "rare", "vanishing")


def as_frame(table, axes="ZXYW"):
    """An array of counts as rows, with the counts in n."""
    cells = np.indices(table.shape).reshape(table.ndim, -1).T
    return pd.DataFrame(cells, columns=list(axes[-table.ndim :])).assign(n=table.ravel())


def as_rows(frame):
    return frame.loc[frame.index.repeat(frame["n"].astype(int))].drop(columns="n")


def assert_encloses(outer, inner, slack=1e-7):
    outer, inner = np.asarray(outer, float), np.asarray(inner, float)
    assert (outer[..., 0] <= inner[..., 0] + slack).all(), (outer, inner)
    assert (outer[..., 1] >= inner[..., -1] - slack).all(), (outer, inner)


def assert_sharp(found, exact, delta, slack=1e-6):
    """Valid, and within delta. The slack is the oracle's own tolerance."""
    assert_encloses(found, exact, slack)
    assert_encloses(exact, found, delta + slack)


@dataclass
class World:
    joint: np.ndarray  # z, x, y, w, u
    response: np.ndarray  # x, y, u
    matrix: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    options: dict

    @property
    def table(self):
        return self.joint.sum(-1)

    def law(self, arms=slice(None)):
        """P(Y_x = y) among the given arms."""
        prevalence = self.joint[:, arms].sum((0, 1, 2, 3))
        return self.response @ prevalence / prevalence.sum()

    def means(self, arms=slice(None)):
        return self.law(arms) @ np.arange(self.response.shape[1])

    @property
    def ace(self):
        return self.means()[-1] - self.means()[0]

    def manski(self):
        cells = self.table.sum((0, 3))
        seen, unseen = cells @ np.arange(cells.shape[1]), (1 - cells.sum(1)) * (cells.shape[1] - 1)
        return seen[-1] - seen[0] - unseen[0], seen[-1] - seen[0] + unseen[-1]

    def fit(self, bounds=None, **options):
        bounds = (self.lower, self.upper) if bounds is None else bounds
        options = {"count": "n"} | self.options | options
        return ProxyBoundEstimator(*bounds, **options).fit(as_frame(self.table))


def world(seed, kind="plain", *, u=2, w=None, x=2, y=2, z=1, width=0.05, direct=False):
    """One P(W | U) serves every cell, so the truth meets the assumptions of every model."""
    random, w = np.random.default_rng([seed, u, x, y]), w or u
    matrix = 0.75 * np.eye(w)[:, np.arange(u) % w] + 0.25 * random.dirichlet(np.ones(w), u).T
    classes = random.dirichlet(np.full(z * x * u, 3.0)).reshape(z, x, 1, 1, u)
    response = np.moveaxis(random.dirichlet(np.full(y, 2.0), (x, w if direct else 1, u)), -1, 1)
    if kind == "empty cell":
        response[0, -1] = 0
    if kind == "rare":
        response[:, 1:] *= 1e-4
    if kind == "vanishing":
        classes[:, -1, ..., 0] = 0
    response /= response.sum(1, keepdims=True)
    joint = classes / classes.sum() * response * matrix
    below, above = width * random.uniform(0, 2, (2, w, u))
    options = {"proxy_affects_outcome": direct, "exposure_proxy": "Z" if z > 1 else None}
    bounds = np.maximum(matrix - below, 0), np.minimum(matrix + above, 1)
    return World(joint, (response * matrix).sum(2), matrix, *bounds, options)


def true_assumptions(truth, slack=0.05):
    """One of each kind that holds in a world, within a share ``slack`` of its true values."""
    mass = truth.joint.sum((0, 2, 3))
    shares = mass[:, -1] / mass.sum(1)
    risks = np.einsum("xyu,y->xu", truth.response, np.arange(truth.response.shape[1]))
    ratios = (risks[:, -1] / np.maximum(risks[:, 0], 1e-100))[risks.any(1)]

    def around(values):
        return np.min(values) * (1 - slack), np.max(values) * (1 + slack)

    return [
        sk.Prevalence(*around(mass[:, -1].sum())),
        sk.TreatmentAssociation(*around(shares[-1] / shares[0])),
        sk.OutcomeAssociation(*around(ratios)),
        sk.MaxDifferential(0.4 * slack),
    ]
