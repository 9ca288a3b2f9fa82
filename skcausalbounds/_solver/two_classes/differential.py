"""The differential model with two classes, for many tables at once.

An objective that weighs two arms depends on class 0's share of each, and linearly on its share of
the rest. So the search subdivides rectangles in that plane, with the rest at either extreme.
"""

import time

import numpy as np

from ..._arrays import conditional, divide, smallest, some, total
from ..._model.assumption import LinearAssumption, linear_rows
from ..._model.assumptions.outcome_association import OutcomeAssociation
from ..._model.model import Model
from ..._model.objective import ABSENT, Objective
from ..._typing import Bools, Floats, Ints
from ..ends import TRACE, Ends, trace_rows
from .arms import EASED, Edge, arms_of
from .rectangles import COEFFICIENTS, GRID, POINTS, HalfPlanes, Pieces, pieces_of, subdivide
from .wedge import Wedge, moved_within, pieces_within, wedge_of

# A round is so cheap that the search goes this far past the tolerance.
_POLISH = 1e-2
_MAX_RECTANGLES, _MAX_ROUNDS = 100_000, 40
_MAX_TIES = 20
_ROWS_EASED = 1e-10
_REGIMES = np.arange(2)[None, :, None]


def takes_restrictions(model: Model, n_arms: int) -> bool:
    """Whether the route can hold to all of a model's restrictions."""
    has_wedge = not model.proxy_affects_outcome and wedge_of(model) is not None
    known = (LinearAssumption, OutcomeAssociation) if has_wedge else LinearAssumption
    return all(n_arms == 2 and isinstance(each.assumption, known) for each in model.restrictions)


def applies(tables: Floats, model: Model, objectives: Objective) -> Bools:
    """The tables whose objectives weigh two arms at most. A price needs a table of two.

    A wedge needs rows in every arm, since it limits an empty one's risks too. Where the proxy
    affects the outcome, the rectangles grow as the fourth power of the levels that share a value.
    """
    few_arms = (np.count_nonzero(objectives.weights, axis=-1) <= 2).all(-1)
    if model.proxy_affects_outcome:
        few_arms &= total(np.diff(np.sort(objectives.values)) == 0, "y->").max() <= _MAX_TIES
    if model.restrictions_of(OutcomeAssociation):
        few_arms &= some(tables, "xyw->x").all(-1)
    return np.asarray(few_arms & (objectives.price is None or tables.shape[1] == 2))


class _Jobs:
    """Each objective on each table, with the ``pair`` of arms (job, 2) that it weighs."""

    def __init__(self, tables: Floats, model: Model, objectives: Objective) -> None:
        n_tables, n_objectives, n_arms = objectives.weights.shape
        self.arms, self.model, self.wedge = arms_of(tables, model), model, wedge_of(model)
        self.at = np.arange(n_tables * n_arms).reshape(n_tables, n_arms).repeat(n_objectives, 0)
        self.mass = total(tables, "xyw->x").ravel()[self.at]
        self.values = np.tile(objectives.values, (n_tables, 1))
        seen = dict[bytes, int]()
        self._first_alike = [
            seen.setdefault(v.tobytes(), i) for i, v in enumerate(objectives.values)
        ]
        weights, occupied = objectives.weights.reshape(-1, n_arms), self.mass > 0
        self.means = total(self.arms.law[self.at] * self.values[:, None], "xy->x")
        self.crude = total(weights * np.where(occupied, self.means, weights < 0), "x->")
        self.weights, self.sizes = (
            weights * occupied,
            conditional(self.mass * objectives.population, "x->"),
        )
        pair = np.sort(np.argsort(weights == 0, -1, kind="stable")[:, :2])
        self.pair = np.arange(len(pair))[:, None], pair
        least, most = self.arms.limits[:, self.at]
        floor = divide(np.full_like(least, model.min_mass), self.mass) - 1e-13
        self.limits = np.array([np.maximum(least, floor), np.minimum(most, 1 - floor)])
        self.lean = None
        if objectives.price is not None:
            everyone = self.mass.T / (self.mass @ objectives.population)
            first, second = objectives.price.reshape(-1, 2).T
            self.lean = everyone * (first - second)
            self.crude += second * everyone.sum(0)

    def rests(self) -> Floats:
        """The other arms' least and greatest part (2, job) in the population's share."""
        sizes = self.sizes.copy()
        sizes[self.pair] = 0.0
        return total(sizes * self.limits, "x->")

    def _edges(self) -> Edge:
        """The pair's, as (job, regime, 2, segment). Objectives with equal values share them."""
        n_objectives, alike = len(self._first_alike), np.resize(self._first_alike, len(self.at))
        keys = self.at[self.pair] * n_objectives + alike[:, None]
        distinct, places = np.unique(keys, return_inverse=True)
        at, objective = np.divmod(distinct[:, None], n_objectives)
        found = self.arms.edge(at, self.values[objective], _REGIMES[..., 0])
        return Edge(*(part[places.reshape(-1, 1, 2), _REGIMES] for part in found))

    def _within(self, wedge: Wedge) -> Floats:
        """With two outcomes, any objective's risk difference is a multiple of the event's."""
        limits = np.empty_like(self.arms.limits)
        limits[:, self.at] = self.limits
        scale = (self.values @ (2 * wedge.event - 1))[:, None, None]
        found = pieces_within(self.arms, limits, wedge)
        pieces = found[:, self.at[self.pair][:, None], _REGIMES ^ (scale < 0)]
        pieces[COEFFICIENTS] *= scale[..., None]
        return pieces

    def pieces(self) -> Floats:
        """The pair's stacked `Pieces`, each of shape (job, regime, 2, piece)."""
        if self.wedge is None:
            limits = self.limits[:, *self.pair][:, :, None]
            pieces = pieces_of(self._edges(), _REGIMES, self.means[self.pair][:, None], limits)
        else:
            pieces = self._within(self.wedge)
        pieces[COEFFICIENTS] *= self.weights[self.pair][:, None, :, None]
        pieces[0, some(self.limits[0] > self.limits[1] + 1e-13, "x->")] = np.nan
        return pieces

    def half_planes(self, can_vanish: Bools) -> HalfPlanes | None:
        """The restrictions, as rows on the shares of a table's two arms."""
        if not (restrictions := self.model.restrictions_of(LinearAssumption)):
            return None
        weights, least = [], []
        for restriction in restrictions:
            by_arm, limits = linear_rows(restriction, np.array([self.mass] * 2))
            on_share = by_arm * self.mass[:, None]
            is_first = restriction.level % 2 == 0
            weights.append(on_share if is_first else -on_share)
            least.append(limits - (0.0 if is_first else 1.0) * total(on_share, "x->"))
        rows = np.hstack(weights)
        eased = total(np.abs(rows), "x->") * (_ROWS_EASED + ABSENT * can_vanish[:, None]) + 1e-15
        return HalfPlanes(rows.transpose(1, 2, 0), (np.hstack(least) - eased).T)

    def doubt(self) -> Floats | float:
        """What an attained value may owe to the easing, which can move a rare class's risk."""
        error = EASED / self.model.resolution + _ROWS_EASED * bool(
            self.model.restrictions_of(LinearAssumption)
        )
        if error <= 1e-12 and self.wedge is None:
            return 0.0
        rarest = np.minimum(self.limits[0], 1 - self.limits[1])
        rarest[rarest < EASED] = 0.0  # a sum of shares can miss one by rounding
        moved = np.minimum(divide(np.full_like(rarest, error), rarest), 1.0)
        if self.wedge is not None:
            moved += 2 * EASED * self.wedge.amplification / np.maximum(rarest, ABSENT)
        return total(np.abs(self.weights) * (1 - self.sizes) * moved, "x->")

    def latent(self, shares: Floats, regimes: Ints, side: Ints) -> Floats:
        """The tables (job, x, y, u) at the pair's shares and regimes, and the rest's ``side``."""
        share, regime = self.limits[side, np.arange(len(side))], np.zeros(self.at.shape, int)
        share[self.pair] = np.where(
            shares <= ABSENT, 0.0, np.where(shares >= 1 - ABSENT, 1.0, shares)
        )
        regime[self.pair] = regimes
        share = np.clip(share, *self.arms.limits[:, self.at])
        first = self.arms.first_class(self.at, self.values[:, None], regime, share)
        if self.wedge is not None:
            first = moved_within(first, self.arms.law[self.at], self.wedge)
        second = np.maximum(self.arms.law[self.at] - first, 0.0)
        return np.asarray(np.stack([first, second], -1) * self.mass[..., None, None])


def _first_rectangles(jobs: _Jobs, pieces: Floats, rests: Floats) -> tuple[Floats, Ints]:
    """Stacked `Pieces` (2, n), and each one's job, side of the rest, and two regimes.

    An arm's lower edge matters only where its risk difference has a positive factor.
    """
    sizes, weights = (array[jobs.pair].T for array in (jobs.sizes, jobs.weights))
    exists = ~np.isnan(Pieces(*pieces).start)
    sides = np.column_stack([np.ones(len(exists), bool), rests[1] > rests[0]])
    both = exists[:, :, None, 0, :, None] & exists[:, None, :, 1, None]
    job, side, *regimes, first, second = np.nonzero(
        sides[..., None, None, None, None] & both[:, None]
    )
    places = np.ravel_multi_index((job, regimes, [[0], [1]], [first, second]), exists.shape)
    flat = pieces.reshape(len(pieces), -1)
    ends, sizes, weights = flat[:2].take(places, 1), sizes.take(job, 1), weights.take(job, 1)
    own = weights * (sizes - 1) * ends
    other = weights * (rests[side, job] + (sizes * ends)[:, ::-1])
    least, most = np.minimum(*own) + np.minimum(*other), np.maximum(*own) + np.maximum(*other)
    needed = np.flatnonzero(np.logical_and(*np.where(np.equal(regimes, 0), most >= 0, least < 0)))
    return flat.take(places[:, needed], 1), np.array([job, side, *regimes]).take(needed, 1)


def solve(
    tables: Floats,
    model: Model,
    objectives: Objective,
    tolerance: Floats,
    max_iter: int | None,
    deadline: float,
    keep: bool,
) -> Ends:
    """Minimise objectives (n, objective, x) on tables (n, x, y, w). The results are flat."""
    started, n_objectives = time.perf_counter(), objectives.weights.shape[1]
    jobs = _Jobs(tables, model, objectives)
    pieces, rests, sizes, crude = jobs.pieces(), jobs.rests(), jobs.sizes[jobs.pair].T, jobs.crude
    rectangles, labels = _first_rectangles(jobs, pieces, rests)

    # Shares within ABSENT of an end stand in for the end itself.
    can_vanish = some(~np.isnan(pieces[0, :, 0, :, POINTS]), "xp->")
    moved = 4 * ABSENT * (1.0 if jobs.wedge is None else jobs.wedge.amplification)
    margin = 1e-13 + np.where(can_vanish, moved * total(np.abs(jobs.weights), "x->"), 0.0)
    if jobs.lean is not None:
        margin += ABSENT * np.abs(jobs.lean).sum(0)
    rows = jobs.half_planes(can_vanish)
    target = np.maximum((_POLISH if rows is None else 0.5) * tolerance.ravel(), 1e-11)
    inner, closed, outer = np.full((3, len(crude)), np.inf)
    outer, rounds = -outer, np.zeros(len(crude), int)
    best_labels, best_shares = np.zeros((4, len(crude)), int), np.zeros((2, len(crude)))
    records: list[Floats] = []
    for _ in range(min(max_iter or _MAX_ROUNDS, _MAX_ROUNDS)):
        if rows is not None:
            remains = rows.only(labels[0]).crop(Pieces(*rectangles))
            rectangles, labels = rectangles[..., remains], labels[:, remains]
        job, side = labels[:2]
        rounds[job] += 1
        lean, own_rows = None if jobs.lean is None else jobs.lean[:, job], rows and rows.only(job)
        grid = subdivide(Pieces(*rectangles), sizes[:, job], rests[side, job], lean, own_rows)
        lines, heights = grid.lines, grid.values.reshape(len(GRID) ** 2, len(job))
        lowest = heights.min(0)
        np.minimum.at(inner, job, lowest)
        if keep:
            won = np.flatnonzero(lowest == inner[job])
            i, j = np.divmod(heights[:, won].argmin(0), len(GRID))
            best_shares[:, job[won]] = lines[i, 0, won], lines[j, 1, won]
            best_labels[:, job[won]] = labels[:, won]
        is_open = grid.bounds < (inner - target)[job]
        np.minimum.at(closed, job, smallest(np.where(is_open, np.inf, grid.bounds), "ijn->n"))
        proven = closed.copy()
        np.minimum.at(proven, job, smallest(grid.bounds, "ijn->n"))
        outer = np.maximum(outer, np.minimum(proven, inner) - margin)
        for along, whole in zip((is_open, is_open.swapaxes(0, 1)), grid.stays_whole, strict=True):
            along[0] |= whole & along.any(0)
            along[1:] &= ~whole
        i, j, parent = np.nonzero(is_open)
        if keep:
            columns = {"iteration": rounds, "outer": crude + outer, "inner": crude + inner}
            columns["open_nodes"] = np.bincount(job[parent], minlength=len(crude))
            trace = trace_rows(n_objectives, columns, time.perf_counter() - started)
            records.append(trace[np.maximum(rounds, 1) == len(records) + 1])
        # Only a gap that will be reported may depend on the clock.
        out_of_time = time.perf_counter() > deadline and (inner > outer + tolerance.ravel()).any()
        if not 0 < len(parent) <= _MAX_RECTANGLES or out_of_time:
            break
        labels, rectangles = labels[:, parent], rectangles[:, :, parent]
        sides = Pieces(*rectangles)
        sides.start[:] = lines[i, 0, parent], lines[j, 1, parent]
        split_ends = lines[i + 1, 0, parent], lines[j + 1, 1, parent]
        sides.end[:] = np.where(grid.stays_whole[:, parent], sides.end, split_ends)
    inner += jobs.doubt()
    if not keep:
        return Ends(crude + outer, crude + inner, rounds)
    latent = jobs.latent(best_shares.T, best_labels[2:].T, best_labels[1])
    latent[np.isinf(inner)] = np.nan
    return Ends(crude + outer, crude + inner, rounds, latent, np.concatenate(records, dtype=TRACE))
