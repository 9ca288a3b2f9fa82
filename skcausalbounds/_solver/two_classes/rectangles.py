"""The objective on rectangles of two arms' shares of class 0.

With ``p[x]`` an arm's share and ``mean`` the population's, the objective is the crude one plus
``sum_x (mean - p[x]) * curve[x]``. The curve is the arm's weight times its risk difference between
the classes. Along a segment of an edge it is ``alpha / p + gamma / (1 - p) + kappa``, and along
a side of a `wedge` both denominators gain a ``shift``. So on a rectangle the objective is at least
its least corner, less the gap between each convex term and its chord.
"""

from typing import NamedTuple

import numpy as np

from ..._arrays import every
from ..._model.objective import ABSENT
from ..._typing import Bools, Floats, Ints
from .arms import Edge

GRID = np.linspace(0.0, 1.0, 7)
#: The fields of stacked `Pieces` that scale with the curve.
COEFFICIENTS = slice(3, None)
_LOPSIDED = 50
# An arm's pieces: the points where class 0 or class 1 is absent, and then one for each segment.
_NO_CLASS_0, _NO_CLASS_1, POINTS, _SEGMENTS = 0, 1, slice(2), slice(2, None)


class Pieces(NamedTuple):
    """Parts of curves, for shares from ``start`` to ``end``. A missing one starts at NaN."""

    start: Floats
    end: Floats
    shift: Floats
    alpha: Floats
    gamma: Floats
    kappa: Floats


def vanishing_shares(limits: Floats) -> Floats:
    """The shares (..., 2) at which class 0 and class 1 are absent; NaN outside ``limits``."""
    is_reached = np.stack([limits[0] <= ABSENT, limits[1] >= 1 - ABSENT], -1)
    return np.where(is_reached, [ABSENT, 1 - ABSENT], np.nan)


def pieces_of(edge: Edge, regime: Ints, mean: Floats, limits: Floats) -> Floats:
    """The stacked `Pieces` of the risk difference, for shares within ``limits`` (2, ...)."""
    stacked = np.zeros((len(Pieces._fields), *edge.share.shape[:-1], edge.share.shape[-1] + 2))
    start, end, _, alpha, gamma, kappa = Pieces(*stacked)
    least, most = limits[..., None]
    first, last = np.maximum(edge.share - edge.length, least), np.minimum(edge.share, most)
    exists = (first <= last + 1e-13) & ((edge.length > 0) | (np.arange(last.shape[-1]) == 0))
    start[..., _SEGMENTS] = np.where(exists, np.minimum(first, last), np.nan)
    end[..., _SEGMENTS] = last
    alpha[..., _SEGMENTS] = edge.intercept
    gamma[..., _SEGMENTS] = alpha[..., _SEGMENTS] + edge.slope - mean[..., None]
    # An absent class's risk is free.
    start[..., POINTS] = end[..., POINTS] = vanishing_shares(limits)
    kappa[..., _NO_CLASS_0], kappa[..., _NO_CLASS_1] = regime - mean, mean - 1 + regime
    stacked[:2] = np.clip(stacked[:2], ABSENT, 1 - ABSENT)
    return stacked


class HalfPlanes(NamedTuple):
    """The rows ``sum_x weights[k, x] * p[x] >= least[k]``, with a last axis for the job."""

    weights: Floats
    least: Floats

    def only(self, jobs: Ints) -> "HalfPlanes":
        return HalfPlanes(self.weights[..., jobs], self.least[..., jobs])

    def crop(self, sides: Pieces) -> Bools:
        """Shrink rectangles in place to the part that meets each row, and mark any with none."""
        remains = np.ones(sides.start.shape[-1], bool)
        for weights, least in zip(*self, strict=True):
            room = np.maximum(weights * sides.start, weights * sides.end).sum(0) - least
            remains &= room >= 0
            span = np.maximum(room, 0.0) / np.maximum(np.abs(weights), 1e-100)
            start = np.where(weights > 0, np.maximum(sides.start, sides.end - span), sides.start)
            sides.end[:] = np.where(weights < 0, np.minimum(sides.end, start + span), sides.end)
            sides.start[:] = start
        return remains

    def admit(self, lines: Floats) -> tuple[Bools, Bools]:
        """On a grid: the points that meet the rows, and the boxes between that may."""
        terms = self.weights[:, None] * lines
        slack = terms[:, :, None, 0] + terms[:, None, :, 1] - self.least[:, None, None] + 1e-15
        most = np.maximum(slack[:, 1:], slack[:, :-1])
        most = np.maximum(most[:, :, 1:], most[:, :, :-1])
        return every(slack >= 0, "kijn->ijn"), every(most >= 0, "kijn->ijn")


class Grid(NamedTuple):
    """Rectangles cut by ``lines`` (line, x, n): the values there, and the bounds between.

    ``stays_whole`` (x, n) marks a side that is not worth splitting, as the other causes the error.
    """

    lines: Floats
    values: Floats
    bounds: Floats
    stays_whole: Bools


def subdivide(
    sides: Pieces, sizes: Floats, rest: Floats, lean: Floats | None, rows: HalfPlanes | None
) -> Grid:
    """Grid rectangles with sides (x, n).

    The population's share is ``rest + sum(sizes * p)``, and ``lean`` is any price's slope in ``p``.
    """
    start, end, shift, alpha, gamma, kappa = sides
    lines = start + (end - start) * GRID[:, None, None]
    left, right = 1 / (lines + shift), 1 / (1 - lines + shift)
    curve, part = alpha * left + gamma * right + kappa, sizes * lines
    own = lines * (-curve if lean is None else lean - curve)
    mean = (rest + part[:, 0])[:, None] + part[:, 1]
    values = mean * (curve[:, None, 0] + curve[:, 1]) + own[:, None, 0] + own[:, 1]
    # Along either axis the objective is linear plus c * left + c' * right.
    others = rest + part[[0, -1], ::-1]
    left, right, pull = np.sqrt(left), np.sqrt(right), (1 - sizes) * shift
    on_left, on_right = alpha * (others + pull), gamma * (others + (sizes - 1 - pull))
    sag = np.maximum(on_left.max(0), 0) * (left[1:] - left[:-1]) ** 2
    sag += np.maximum(on_right.max(0), 0) * (right[1:] - right[:-1]) ** 2
    least = np.minimum(values[1:], values[:-1])
    bounds = np.minimum(least[:, 1:], least[:, :-1]) - sag[:, None, 0] - sag[:, 1]
    worst = sag.max(0)
    stays_whole = worst * _LOPSIDED <= worst[::-1]
    if rows is not None:
        points, boxes = rows.admit(lines)
        values, bounds = np.where(points, values, np.inf), np.where(boxes, bounds, np.inf)
        stays_whole = np.where(every(points, "ijn->n"), stays_whole, start == end)
    return Grid(lines, values, bounds, stays_whole)
