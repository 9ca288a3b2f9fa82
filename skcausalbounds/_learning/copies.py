"""Find a covariate that gives the treatment away."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
from sklearn.tree import DecisionTreeClassifier

from .._typing import Ints
from .auto.coding import as_values
from .sample import Sample

_ROWS_AN_ARM = 1500
#: A covariate that tells this share of each arm, on average, nearly copies the treatment.
NEARLY = 0.95


def _parts(column: pd.Series, name: Hashable, arm: Ints) -> Ints:
    """A few sets of rows, by the covariate alone, that keep the arms apart as best they can."""
    if (values := as_values(column, name)) is None or len(np.unique(values)) <= 10:
        codes = pd.factorize(column, use_na_sentinel=False)[0]
        # A level of very few rows is pure by chance.
        return np.asarray(np.where(np.bincount(codes)[codes] >= 10, codes + 1, 0))
    ranks = pd.Series(values).rank(na_option="top").to_numpy()[:, None]
    n_leaves = 2 * len(np.unique(arm))
    tree = DecisionTreeClassifier(max_leaf_nodes=n_leaves, class_weight="balanced", random_state=0)
    return np.asarray(tree.fit(ranks, arm).apply(ranks))


def closest_copy(sample: Sample) -> tuple[Hashable, float]:
    """The covariate that alone tells the arms best, and the mean share of an arm that it tells."""
    arm = sample.seen.arm
    by_arm = [np.flatnonzero(arm == level) for level in np.unique(arm)]
    rows = np.concatenate([own[:: -(-len(own) // _ROWS_AN_ARM)] for own in by_arm])
    arm, told = arm[rows], {}
    for name, column in sample.covariates.iloc[rows].items():
        parts = _parts(column, name, arm)
        shares = np.zeros((parts.max() + 1, arm.max() + 1))
        np.add.at(shares, (parts, arm), 1 / np.bincount(arm)[arm])
        told[name] = float(shares.max(1).sum() / len(by_arm))
    return max(told.items(), key=lambda item: item[1])
