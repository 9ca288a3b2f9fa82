"""What one arm allows of two classes: a polygon of class 0's share and its events.

Only the polygon's lower and upper edge matter. Each is a chain of segments, and the first has the
*regime* 0. Arms are numbered through all the tables.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from ..._arrays import batches, conditional, divide, largest, smallest, total
from ..._model.differential import reach, subsets
from ..._model.model import Model
from ..._typing import Bools, Floats, Ints

#: The constraints are eased by this much, for rounding.
EASED = 1e-14
_ON_EDGE = 1e-11


def share_ranges(tables: Floats, model: Model) -> tuple[Floats, Floats, Bools]:
    """Each cell's least and greatest share of class 0, and whether any share is possible."""
    mass = tables.sum(-1, keepdims=True)
    most = reach(model)
    slope = most[..., 0] - most[..., 1]
    need = divide(tables, mass) @ subsets(model.n_proxy).T - most[..., 1]
    need = np.where(mass > 0, need, -1.0)
    limit = (need - EASED) / np.where(np.abs(slope) > 1e-15, slope, 1.0)
    low = np.minimum(limit.max(-1, initial=0.0, where=slope > 1e-15), 1.0)
    high = np.maximum(limit.min(-1, initial=1.0, where=slope < -1e-15), 0.0)
    misfit = [(need - slope * end[..., None]).max(-1, initial=0.0) for end in (low, high)]
    return np.minimum(low, high), np.maximum(low, high), np.minimum(*misfit) <= 1e-12


class Edge(NamedTuple):
    """Segments on the last axis: the share and events at each one's end, its length and slope."""

    share: Floats
    events: Floats
    length: Floats
    slope: Floats

    @property
    def intercept(self) -> Floats:
        """The events on each segment's line at a share of zero."""
        return self.events - self.slope * self.share


def _poured(amount: Floats, room: Floats) -> Floats:
    """What each place along the last axis holds when ``amount`` fills them in order."""
    return np.asarray(np.clip(amount[..., None] - (room.cumsum(-1) - room), 0, room))


def _order(values: Floats, regime: Ints) -> Ints:
    return np.argsort(np.where(regime[..., None] == 0, values, -values), -1, kind="stable")


def _in_place(ordered: Floats, order: Ints) -> Floats:
    return np.take_along_axis(ordered, np.argsort(order, -1), -1)


class Arms(ABC):
    """``law`` (arm, y) is the outcome's, and ``limits`` (2, arm) are those of class 0's share.

    The methods take the numbers ``at`` of some arms, and the outcome's values (..., y) and regimes
    that broadcast against those.
    """

    law: Floats
    limits: Floats

    @abstractmethod
    def edge(self, at: Ints, values: Floats, regime: Ints) -> Edge:
        """The segments, from the least share to the greatest."""

    @abstractmethod
    def first_class(self, at: Ints, values: Floats, regime: Ints, share: Floats) -> Floats:
        """``P(y, U=0 | x)`` at that share of the edge."""


class ByCell(Arms):
    """Each cell's share lies in an interval, so an edge fills the cells in order of outcome."""

    def __init__(self, tables: Floats, model: Model) -> None:
        law = conditional(total(tables, "xyw->xy"), "xy->x")
        low, high, _ = share_ranges(tables, model)
        self.law, self._low, self._width = (
            array.reshape(-1, law.shape[-1]) for array in (law, low * law, (high - low) * law)
        )
        self.limits = total(np.array([self._low, self._low + self._width]), "y->")

    def edge(self, at: Ints, values: Floats, regime: Ints) -> Edge:
        order = _order(values, regime)
        slope, length = (np.take_along_axis(a, order, -1) for a in (values, self._width[at]))
        events = total(self._low[at] * values, "y->", keepdims=True) + (length * slope).cumsum(-1)
        return Edge(self.limits[0, at, None] + length.cumsum(-1), events, length, slope)

    def first_class(self, at: Ints, values: Floats, regime: Ints, share: Floats) -> Floats:
        order = _order(values, regime)
        room = np.take_along_axis(self._width[at], order, -1)
        return np.asarray(
            self._low[at] + _in_place(_poured(share - self.limits[0, at], room), order)
        )


class ByProxyLevel(Arms):
    """With W -> Y and a binary proxy: the bounds hold in the arm as a whole.

    Class 0 takes the best outcomes within each proxy level. Its mass at ``W=1`` lies between lines
    in its share, and its events bend on further lines, so the edge bends where two lines cross.
    """

    def __init__(self, tables: Floats, model: Model) -> None:
        joint = conditional(tables, "xyw->x")
        margin = total(joint, "xyw->xw", keepdims=True)
        self._joint = joint.reshape(-1, *joint.shape[-2:]).swapaxes(-1, -2)
        self.law = total(self._joint, "wy->y")
        occupied = self.law.any(-1)
        self.limits = np.array(share_ranges(margin, model)[:2]).reshape(2, -1) * occupied
        (low, other_low), (high, other_high) = (
            np.broadcast_to(bound[..., 1, :], (1, *margin.shape)).reshape(-1, 2).T
            for bound in model.attainable
        )
        positive, none = margin[..., 1].ravel(), 0 * low
        # Floors and ceilings alternate.
        intercepts = [none, none, positive - other_high, positive - other_low]
        intercepts += [none, positive, positive - 1, none]
        self._intercepts = np.stack(intercepts, -1)
        self._slopes = np.stack(
            [low, high, other_high, other_low, none, none, none + 1, none + 1], -1
        )

    def _lines(self, at: Ints, order: Ints) -> tuple[Floats, Floats, Floats]:
        """Each level's outcomes (..., w, y) in order, and the lines' intercepts and slopes."""
        room = np.take_along_axis(self._joint[at], order[..., None, :], -1)
        negative, positive = np.moveaxis(room.cumsum(-1)[..., :-1], -2, 0)
        own = (
            np.broadcast_to(a[at], (*room.shape[:-2], 8)) for a in (self._intercepts, self._slopes)
        )
        intercepts = np.concatenate([next(own), positive, -negative], -1)
        return room, intercepts, np.concatenate([next(own), 0 * positive, 0 * negative + 1], -1)

    def _feasible(self, at: Ints, share: Floats, masses: Floats) -> Floats:
        """At shares (..., k), the masses at ``W=1`` that are nearest to some (..., k, l)."""
        limits = self._intercepts[at, None] + self._slopes[at, None] * share[..., None]
        floor, ceiling = largest(limits[..., ::2], "l->"), smallest(limits[..., 1::2], "l->")
        return np.asarray(np.minimum(np.maximum(masses, floor[..., None]), ceiling[..., None]))

    def _taken(self, at: Ints, order: Ints, share: Floats) -> tuple[Floats, Floats]:
        """At shares (..., k): how far each line is from feasible, and the split nearest to it."""
        room, intercepts, slopes = self._lines(at, order)
        masses = intercepts[..., None, :] + slopes[..., None, :] * share[..., None]
        nearest = self._feasible(at, share, masses)
        negative, positive = np.moveaxis(room, -2, 0)[..., None, None, :]
        taken = _poured(nearest, positive) + _poured(share[..., None] - nearest, negative)
        return np.abs(nearest - masses), taken

    def _crossings(self, at: Ints, order: Ints) -> tuple[Floats, Ints, Bools]:
        """The shares (..., k) where two lines cross, one of the two, and which are feasible.

        Most are not, and as many of those as can be are left out.
        """
        _, intercepts, slopes = self._lines(at, order)
        first, second = np.triu_indices(slopes.shape[-1], 1)
        run = slopes[..., first] - slopes[..., second]
        share = (intercepts[..., second] - intercepts[..., first]) / np.where(run, run, np.inf)
        mass = (intercepts[..., first] + slopes[..., first] * share)[..., None]
        inside = (share > self.limits[0, at, None]) & (share < self.limits[1, at, None])
        inside &= np.abs(self._feasible(at, share, mass) - mass)[..., 0] < 2 * _ON_EDGE
        kept = np.argsort(~inside, -1, kind="stable")[..., : inside.sum(-1).max()]
        share, inside = (np.take_along_axis(array, kept, -1) for array in (share, inside))
        return share, first[kept], inside

    def edge(self, at: Ints, values: Floats, regime: Ints) -> Edge:
        order, sign = _order(values, regime), 1 - 2 * regime[..., None]
        share, line, inside = self._crossings(at, order)
        least, most = np.broadcast_to(self.limits[:, at, None], (2, *share.shape[:-1], 1))
        share = np.concatenate([least, most, np.clip(share, least, most)], -1)
        line = np.concatenate([np.zeros((*line.shape[:-1], 2), int), line], -1)[..., None]
        cost = sign * np.take_along_axis(values, order, -1)
        best, off = np.empty((2, *share.shape))
        for k in batches(share.shape[-1], least.size * 2 * (order.shape[-1] + 3) * order.shape[-1]):
            distance, taken = self._taken(at, order, share[..., k])
            costs = np.einsum("...kly,...y->...kl", taken, cost)
            best[..., k] = smallest(costs, "l->")
            own = np.take_along_axis(distance + costs, line[..., k, :], -1)[..., 0]
            off[..., k] = own - best[..., k]
        bends = np.concatenate(
            [np.ones((*least.shape[:-1], 2), bool), inside & (off[..., 2:] < _ON_EDGE)], -1
        )
        share, events = np.where(bends, share, most), sign * np.where(bends, best, best[..., 1:2])
        kept = np.argsort(share, -1)[..., : bends.sum(-1).max()]
        share, events = (np.take_along_axis(array, kept, -1) for array in (share, events))
        length = np.diff(share)
        length[length < EASED] = 0.0
        slope = divide(np.diff(events), length).clip(0, 1)  # a sliver's is mostly rounding
        return Edge(share[..., 1:], events[..., 1:], length, slope)

    def first_class(self, at: Ints, values: Floats, regime: Ints, share: Floats) -> Floats:
        order = _order(values, regime)
        taken = self._taken(at, order, share[..., None])[1][..., 0, :, :]
        cost = (1 - 2 * regime[..., None]) * np.take_along_axis(values, order, -1)
        best = np.einsum("...ly,...y->...l", taken, cost).argmin(-1)
        return _in_place(np.take_along_axis(taken, best[..., None, None], -2)[..., 0, :], order)


def arms_of(tables: Floats, model: Model) -> Arms:
    """For compatible tables (n, x, y, w)."""
    return (ByProxyLevel if model.proxy_affects_outcome else ByCell)(tables, model)
