"""Columns for what a sum of curves misses: products of two columns, and boxes found by trees.

A column joins the model only if its score test beats what the search for it gives by chance.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit
from sklearn.tree import DecisionTreeRegressor

from ...._arrays import side_by_side
from ...._typing import Floats, Ints
from .ridge import FREE, Ridge

_MOST_PRODUCTS, _MOST_CANDIDATES, _MOST_BOXES = 8, 200, 3
_MOST_TREE_ROWS, _MOST_SPLIT, _LEAST_IN_A_BOX = 10_000, 25, 25
# A chi-squared value that the boxes of a tree seldom reach by chance.
_BOX_STATISTIC = 30.0


@dataclass(frozen=True)
class Interactions:
    """Products of ``pairs`` of design columns less their ``centres``, and then boxes.

    ``boxes`` (box, 2, k) has the lower and upper limits of the plain columns.
    """

    pairs: Ints
    centres: Floats
    boxes: Floats

    def __len__(self) -> int:
        return len(self.pairs) + len(self.boxes)

    def columns(self, design: Floats, plain: Floats) -> Floats:
        first, second = (design[:, self.pairs[:, side]] - self.centres[:, side] for side in (0, 1))
        return side_by_side([first * second, _inside(plain, self.boxes)])


def _inside(plain: Floats, boxes: Floats) -> Floats:
    found = np.ones((len(boxes), len(plain)), bool)
    for inside, (lower, upper) in zip(found, boxes, strict=True):
        for column in np.flatnonzero(np.isfinite(lower)):
            inside &= lower[column] < plain[:, column]
        for column in np.flatnonzero(np.isfinite(upper)):
            inside &= plain[:, column] <= upper[column]
    return found.T.astype(np.float32)


def _best_to_split(plain: Floats, target: Floats, weight: Floats) -> Ints:
    """All of a few columns. Of many, those with the best single cuts at some quantiles."""
    if plain.shape[1] <= _MOST_SPLIT:
        return np.arange(plain.shape[1])
    pull, gains = (weight * (target - np.average(target, weights=weight))).astype(np.float32), []
    for cuts in np.quantile(plain[:: -(-len(plain) // 200)], [0.1, 0.3, 0.5, 0.7, 0.9], 0):
        below = (plain <= cuts).astype(np.float32)
        share = weight @ below / weight.sum()
        gains.append((pull @ below) ** 2 / (share * (1 - share) + 1e-3))
    return np.sort(np.argsort(-np.max(gains, 0), kind="stable")[:_MOST_SPLIT])


def _boxes_of_tree(plain: Floats, target: Floats, weight: Floats) -> Floats:
    """Every node of a small regression tree, but the root."""
    rows = slice(None, None, -(-len(plain) // _MOST_TREE_ROWS))
    tree = DecisionTreeRegressor(
        max_depth=4, max_leaf_nodes=8, min_samples_leaf=_LEAST_IN_A_BOX, random_state=0
    )
    used = _best_to_split(plain[rows], target[rows], weight[rows])
    nodes = tree.fit(plain[rows][:, used], target[rows], sample_weight=weight[rows]).tree_
    boxes = np.full((nodes.node_count, 2, plain.shape[1]), np.inf)
    boxes[:, 0] = -np.inf
    for node in np.flatnonzero(nodes.feature >= 0):  # a parent comes before its children
        left, right = nodes.children_left[node], nodes.children_right[node]
        boxes[[left, right]] = boxes[node]
        boxes[left, 1, used[nodes.feature[node]]] = nodes.threshold[node]
        boxes[right, 0, used[nodes.feature[node]]] = nodes.threshold[node]
    return boxes[1:]


@dataclass(frozen=True)
class Residuals:
    """What a fitted model leaves unexplained."""

    ridge: Ridge
    event: Floats
    weight: Floats

    @cached_property
    def _chance(self) -> Floats:
        return expit(self.ridge.score)

    @cached_property
    def _pull(self) -> Floats:
        return np.asarray(self.weight * (self.event - self._chance))

    @cached_property
    def _spread(self) -> Floats:
        return np.asarray(self.weight * self._chance * (1 - self._chance))

    def _pairs(self, candidates: Ints) -> Ints:
        design, spread = self.ridge.design, self._spread
        if len(candidates) > _MOST_CANDIDATES:  # those that matter most alone
            strength = np.abs(self.ridge.slopes[candidates]) * design[:, candidates].std(0)
            candidates = candidates[np.argsort(-strength, kind="stable")[:_MOST_CANDIDATES]]
        centred = design[:, candidates]
        centred -= centred.mean(0)
        scores = (centred * self._pull[:, None]).T @ centred
        scaled = centred * np.sqrt(spread)[:, None]  # a matrix times itself costs half as much
        means, sizes = scaled.T @ scaled, np.einsum("nk,nk->k", centred, centred) / len(centred)
        scaled *= centred
        variances = scaled.T @ scaled - means**2 / (spread.sum() + 1e-12)
        # A product that few rows bear on has no normal score.
        enough = variances > 5 * np.outer(sizes, sizes) + 1e-9
        statistics = np.triu(np.where(enough, scores**2 / np.maximum(variances, 1e-9), 0.0))
        best = np.argsort(-statistics, axis=None, kind="stable")[:_MOST_PRODUCTS]
        best = best[statistics.ravel()[best] > 2 * np.log(max(statistics.size, 40) / 2)]
        return candidates[np.column_stack(np.divmod(best, max(len(candidates), 1)))]

    def _boxes(self, plain: Floats, of_trend: bool) -> Floats:
        """The first tree sees all that is not a straight line, so that it finds steps whole."""
        ridge, target = self.ridge, self.event - self._chance
        if not plain.shape[1] or len(plain) < 4 * _LEAST_IN_A_BOX:
            return np.empty((0, 2, plain.shape[1]))
        if of_trend:
            bent = ridge.design @ np.where(ridge.term == FREE, 0, ridge.slopes).astype(np.float32)
            target = self.event - expit(ridge.score - bent + bent.mean())
        boxes = _boxes_of_tree(plain, target, self.weight)
        inside = _inside(plain, boxes)
        shared = (ridge.design.T @ (inside * self._spread[:, None]))[ridge.active]
        variances = self._spread @ inside - (shared * (ridge.covariance @ shared)).sum(0)
        statistics = (self._pull @ inside) ** 2 / np.maximum(variances, 1.0)
        best = np.argsort(-statistics, kind="stable")[:_MOST_BOXES]
        return boxes[best[statistics[best] > _BOX_STATISTIC]]

    def with_promising_terms(self) -> Ridge | None:
        """The model with any more of its own terms that are worth fitting."""
        ridge = self.ridge
        is_whole = len(ridge.active) == len(ridge.term)
        return None if is_whole else ridge.with_promising_terms(self._pull, self._spread)

    def propose(self, candidates: Ints, plain: Floats, first: bool) -> Interactions:
        """The products among the ``candidates`` columns, and the boxes, that are worth adding."""
        pairs = self._pairs(candidates)
        return Interactions(pairs, self.ridge.design[:, pairs].mean(0), self._boxes(plain, first))
