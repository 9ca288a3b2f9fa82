"""Restrictions on the mean of many tables, and the prices that stand in for them."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from ..._model.assumption import Restriction
from ..._typing import Floats

#: A restriction that needs so high a price is all but impossible, and is done without.
DEAREST = 10.0


class Coupling(NamedTuple):
    """The tables' ``weights`` in the mean, and each class's least and greatest share of it."""

    weights: Floats
    low: Floats
    high: Floats

    @classmethod
    def of(cls, weights: Floats, shared: Sequence[Restriction], n_classes: int) -> Self:
        low, high = np.zeros(n_classes), np.ones(n_classes)
        for each in shared:
            low[each.level] = max(low[each.level], each.low)
            high[each.level] = min(high[each.level], each.high)
        least, most = 1 - high.sum() + high, 1 - low.sum() + low
        return cls(weights, np.maximum(low, least), np.minimum(high, most))

    def paid(self, price: Floats) -> float:
        """The most that the classes' allowed masses can cost."""
        return float(price @ np.where(price > 0, self.high, self.low))

    def best_price(self, costs: Floats, classes: Floats) -> Floats:
        """For two classes: the price (objective, u) of highest dual bound, given some tables.

        They have the ``costs`` (k, table, objective) with no price, and class 1 has those masses.
        The bound is concave in the price, so its slope is bisected.
        """
        weights, low, high = self.weights, self.low[1], self.high[1]

        def excess(price: Floats) -> Floats:
            chosen = np.take_along_axis(classes, (costs + price * classes).argmin(0)[None], 0)[0]
            return np.asarray(weights @ chosen - np.clip(weights @ chosen, low - 1e-6, high + 1e-6))

        way = np.sign(excess(np.zeros(costs.shape[-1])))
        cheap, dear = 0 * way, DEAREST * way
        is_possible = excess(dear) * way <= 0
        for _ in range(40):
            is_cheap = excess(middle := (cheap + dear) / 2) * way > 0
            cheap, dear = np.where(is_cheap, middle, cheap), np.where(is_cheap, dear, middle)
        return np.outer(dear * is_possible, [0.0, 1.0])
