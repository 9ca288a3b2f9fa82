"""An arm's curves where the two classes' risks of an event must lie in a wedge.

At class 0's share ``p``, a ratio of the risks fixes that class's events, on a hyperbola. So the
polygon's edges give way to the wedge's two hyperbolas, and shares where they leave no room are cut.
Regime 0 is the side with the fewest events, where the ratio is highest.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._model.assumptions.outcome_association import OutcomeAssociation
from ..._model.model import Model
from ..._model.objective import ABSENT
from ..._typing import Bools, Floats
from .arms import EASED, Arms, Edge
from .rectangles import Pieces, vanishing_shares


class Wedge(NamedTuple):
    """Of two classes, the second's risk of ``event`` is ``low`` to ``high`` times the first's."""

    event: Floats
    low: float
    high: float

    @property
    def amplification(self) -> float:
        """The most that a limit on one risk moves with the other."""
        return max((max(r, 1 / r) for r in (self.low, self.high) if 0 < r < math.inf), default=1.0)


def wedge_of(model: Model) -> Wedge | None:
    """The restrictions on two classes' risks as one, if of an event that both classes may have."""
    restrictions = model.restrictions_of(OutcomeAssociation)
    events = {tuple(np.asarray(restriction.by_level)) for restriction in restrictions}
    if events not in ({(0, 1)}, {(1, 0)}):
        return None
    low, high = 0.0, math.inf
    for restriction in restrictions:
        own = [restriction.low, restriction.high]
        if restriction.level % 2 == 0:
            own = [1 / limit if limit else math.inf for limit in own[::-1]]
        low, high = max(low, own[0]), min(high, own[1])
    is_open = low <= high and high > 0 and low < math.inf
    return Wedge(np.array(events.pop(), float), low, high) if is_open else None


def _rows(wedge: Wedge) -> Floats:
    """Each regime's row on the two risks, which is not negative within the wedge."""
    low, high = wedge.low, wedge.high
    return np.array([[min(high, 1), -1 / max(high, 1)], [-min(low, 1), 1 / max(low, 1)]])


def _slack(wedge: Wedge, intercept: Floats, slope: Floats, mean: Floats) -> Floats:
    """Along lines of events: each row times ``p (1 - p)``, eased, as (power of p, row, ...)."""
    a, b = _rows(wedge).T.reshape(2, 2, *[1] * intercept.ndim)
    linear = a * (slope - intercept) + b * (mean - intercept)
    return np.array([a * intercept + EASED, linear, -(a + b) * slope])


def _roots(constant: Floats, linear: Floats, square: Floats) -> Floats:
    """Both roots of quadratics, free of cancellation; not finite where there is none."""
    with np.errstate(all="ignore"):
        half = -(linear + np.copysign(np.sqrt(linear**2 - 4 * square * constant), linear)) / 2
        return np.array([half / square, constant / half])


def _cuts(edge: Edge, slack: Floats, limits: Floats) -> Floats:
    """The shares (arm, cut) in order, between which neither a segment nor a row's sign changes."""
    roots = np.moveaxis(_roots(*slack), 2, 0).reshape(len(edge.share), -1)
    cuts = np.hstack([limits.T, edge.share.reshape(len(roots), -1), np.nan_to_num(roots)])
    return np.sort(np.clip(cuts, *limits[..., None]))


def _segments(edge: Edge, mean: Floats, limits: Floats, wedge: Wedge) -> Floats:
    """Stacked `Pieces` (arm, regime, piece) where both classes are present."""
    inner = np.array([np.maximum(limits[0], ABSENT), np.minimum(limits[1], 1 - ABSENT)])
    intercept, mean = edge.intercept, mean[:, None, None]
    cuts = _cuts(edge, _slack(wedge, intercept, edge.slope, mean), inner)[:, None]
    start, end = cuts[..., :-1], cuts[..., 1:]
    middle = (start + end) / 2
    segment = (edge.share[..., None, :-1] < middle[..., None]).sum(-1)
    intercept, slope = (np.take_along_axis(part, segment, -1) for part in (intercept, edge.slope))
    constant, linear, square = _slack(wedge, intercept, slope, mean)
    meets = constant + middle * (linear + middle * square) >= 0
    exists = meets[0, :, 1:] & meets[1, :, :1] & (inner[0] <= inner[1] + 1e-13)[:, None, None]

    ratio = np.array([wedge.high, wedge.low])[:, None]
    shift = np.minimum(ratio, 1) / np.where(ratio == 1, np.inf, np.abs(ratio - 1))
    on_edge = np.stack([meets[0, :, 0], meets[1, :, 1]], 1)
    pieces = Pieces(
        start=start,
        end=end,
        shift=np.where(on_edge, 0.0, shift),
        alpha=np.where(on_edge, intercept, mean * (ratio < 1)),
        gamma=np.where(on_edge, intercept + slope - mean, -mean * (ratio > 1)),
        kappa=np.zeros(1),
    )
    return _joined(np.array(np.broadcast_arrays(*pieces)), exists.repeat(2, 1))


def _joined(stacked: Floats, exists: Bools) -> Floats:
    """The pieces that exist, with each run that lies on one curve as a single piece."""
    (start, end), curve = stacked[:2], stacked[2:]
    goes_on = exists[..., 1:] & exists[..., :-1] & (curve[..., 1:] == curve[..., :-1]).all(0)
    end[..., :-1][goes_on] = np.inf
    end[..., ::-1] = np.minimum.accumulate(end[..., ::-1], -1)
    exists[..., 1:] &= ~goes_on & (end > start)[..., 1:]
    start[~exists] = np.nan
    kept = np.argsort(~exists, -1, kind="stable")[..., : exists.sum(-1).max()]
    return np.take_along_axis(stacked, kept[None], -1)


def _points(mean: Floats, limits: Floats, wedge: Wedge) -> Floats:
    """The same where class 0 or class 1 is absent, and only the wedge limits its risk."""
    stacked = np.zeros((len(Pieces._fields), len(mean), 2, 2))
    pieces = Pieces(*stacked)
    first = np.array([mean / wedge.high, mean / wedge.low if wedge.low else np.ones_like(mean)])
    highest = mean * wedge.high if wedge.high < np.inf else np.ones_like(mean)
    second = np.array([highest, mean * wedge.low])
    pieces.kappa[..., 0] = (np.minimum(first, 1) - mean).T
    pieces.kappa[..., 1] = (mean - np.minimum(second, 1)).T
    stacked[:2] = vanishing_shares(limits)[:, None]
    return stacked


def _least_share(mean: Floats, most_risk: float) -> Floats:
    """The share that a class needs to give an arm its mean, if the other's risk has that limit."""
    return (mean - most_risk - EASED) / (1 - most_risk) if most_risk < 1 else np.zeros_like(mean)


def pieces_within(arms: Arms, limits: Floats, wedge: Wedge) -> Floats:
    """Every arm's stacked `Pieces` (arm, regime, piece) of the event's risk difference."""
    at, mean = np.arange(len(arms.law))[:, None], arms.law @ wedge.event
    first, second = (_least_share(mean, most) for most in (wedge.high, 1 / max(wedge.low, 1)))
    limits = np.array([np.maximum(limits[0], first), np.minimum(limits[1], 1 - second)])
    edge = arms.edge(at, np.tile(wedge.event, (len(at), 1, 1)), np.arange(2)[None])
    return np.concatenate([_points(mean, limits, wedge), _segments(edge, mean, limits, wedge)], -1)


def moved_within(first: Floats, law: Floats, wedge: Wedge) -> Floats:
    """The nearest ``P(y, U=0 | x)`` with the same share, for arms whose outcome has that law."""
    share, mean = first.sum(-1), law @ wedge.event
    is_mixed = (share > 0) & (share < 1)
    odds = np.divide(1 - share, share, out=np.ones_like(share), where=is_mixed)
    least, most = mean / (1 + wedge.high * odds), mean / (1 + wedge.low * odds)
    events = first @ wedge.event
    move = np.where(is_mixed, np.clip(events, least, most) - events, 0.0)
    return np.asarray(np.clip(first + move[..., None] * (2 * wedge.event - 1), 0.0, law))
