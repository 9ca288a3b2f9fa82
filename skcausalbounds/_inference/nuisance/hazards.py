"""Cross-fitted hazards of the event, of any competing event and of censoring.

The learner fits discrete-time hazards over a few intervals. They are used only as relative hazards:
each cell of treatment and proxy has its own product-limit baseline, which keeps the exact times. So
where the covariates do not matter, the risks are Aalen and Johansen's.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._arrays import batches, divide, total
from ..._data.layout import CountTable
from ..._parallel import one_thread, run_jobs
from ..._typing import Floats, Ints
from .crossfit import complaints_of, naming
from .factors import Factor, hazard_factor
from .folds import Fold
from .interface import Learner, TrainingData
from .sample import Sample

#: How follow-up can end. A row that outlasts the horizon has none of these.
EVENT, COMPETING, CENSORED, OUTLASTED = range(4)
_MOST_INTERVALS, _ENDINGS_AN_INTERVAL = 8, 40
# Intervals in which nothing happened are thinned to about one a row, but to no fewer than this.
_LEAST_QUIET = 8000
_LEAST_SURVIVAL = 1e-3


class Baseline(NamedTuple):
    """One cell's cumulative hazards (time + 1, ending), which begin at zero."""

    times: Floats
    cumulative: Floats

    @classmethod
    def of(cls, time: Floats, ending: Ints, amount: Floats) -> "Baseline":
        """At a tie, events come before censorings."""
        times, place = np.unique(time, return_inverse=True)
        ended = np.bincount(4 * place + ending, amount, 4 * len(times)).reshape(-1, 4)
        at_risk, events = total(ended, "e->")[::-1].cumsum()[::-1], total(ended[:, :2], "e->")
        chances = divide(events, at_risk), divide(ended[:, CENSORED], at_risk - events)
        of_events, of_loss = -np.log(np.maximum(1 - np.array(chances), _LEAST_SURVIVAL))
        steps = np.column_stack([divide(of_events, events)[:, None] * ended[:, :2], of_loss])
        return cls(times, np.vstack([np.zeros(3), steps.cumsum(0)]))

    def at(self, times: Floats, before: bool = False) -> Floats:
        """The cumulative hazards at some times, or just before them."""
        return self.cumulative[self.times.searchsorted(times, "left" if before else "right")]


@dataclass(frozen=True)
class Hazards:
    """Each row's held-out hazards, up to the last of the ``edges`` that close the intervals.

    Attributes
    ----------
    cell, ending : int ndarray of shape (row,)
        The row's treatment and proxy level, as one number; and how its follow-up ended.
    baselines : list of Baseline
        One for each cell.
    relative : ndarray of shape (row, cell, interval, ending)
        The row's hazards over the baseline's, were it in each cell.
    """

    edges: Floats
    time: Floats
    cell: Ints
    ending: Ints
    baselines: list[Baseline]
    relative: Floats

    def by_edge(self, horizon: float) -> Floats:
        """The baselines (cell, interval + 1, ending) at the edges, as far as a horizon.

        A row that is censored at the horizon itself was followed to it.
        """
        edges = np.append(-np.inf, np.minimum(self.edges, horizon))
        found = np.array([each.at(edges) for each in self.baselines])
        last = np.array([each.at(np.array([horizon]), before=True) for each in self.baselines])
        found[..., CENSORED] = np.minimum(found[..., CENSORED], last[..., CENSORED])
        return found

    def own_baseline(self, times: Floats, before: bool) -> Floats:
        """Each row's own cell's, at a time for each row."""
        found = np.empty((len(times), 3))
        for cell, baseline in enumerate(self.baselines):
            found[self.cell == cell] = baseline.at(times[self.cell == cell], before)
        return found

    def risks(self, horizon: float) -> Floats:
        """Each row's cumulative incidence of the event (row, cell), were it in each cell."""
        steps = np.diff(self.by_edge(horizon), axis=1)[..., :2]
        parts = [
            remaining_risks(self.relative[rows, ..., :2] * steps)[..., 0]
            for rows in batches(len(self.time), steps.size)
        ]
        return np.concatenate(parts)


def remaining_risks(hazards: Floats) -> Floats:
    """From hazards (..., interval, 2), the event's chance for those at risk at each edge."""
    both = hazards[..., EVENT] + hazards[..., COMPETING]
    kept, n_intervals = np.exp(-both), both.shape[-1]
    within, found = (1 - kept) * divide(hazards[..., EVENT], both), [np.zeros(both.shape[:-1])]
    for interval in reversed(range(n_intervals)):
        found.append(within[..., interval] + kept[..., interval] * found[-1])
    return np.stack(found[::-1], -1)


class _Periods(NamedTuple):
    """Each row's cell, its last interval, and what happened there: 0, or an ending plus one."""

    cell: Ints
    last: Ints
    label: Ints
    n_cells: int


def _one_fold(
    job: tuple[Fold, int], learner: Learner, factor: Factor, sample: Sample, periods: _Periods
) -> tuple[Floats, list[str]]:
    """The held-out rows' hazards (row, cell, interval, ending)."""
    (fold, seed), (cell, last, label, n_cells) = job, periods
    random, train = np.random.default_rng(seed), fold.train
    if learner.most_rows is not None and 2 * len(train) > learner.most_rows:
        train = np.sort(random.choice(train, learner.most_rows // 2, replace=False))
    place, interval = np.nonzero(np.arange(last.max() + 1) <= last[train, None])
    labels = np.where(interval == last[train[place]], label[train[place]], 0)
    share = min(max(len(train), _LEAST_QUIET) / max(int((labels == 0).sum()), 1), 1.0)
    kept = (labels > 0) | (random.random(len(labels)) < share)
    place, interval, labels = place[kept], interval[kept], labels[kept]
    weight = sample.training_weight(train)
    if share < 1 or weight is not None:
        weight = np.where(labels > 0, 1.0, 1 / share) * (1.0 if weight is None else weight[place])
    group = None if sample.group is None else sample.group[train[place]]
    training = TrainingData(
        factor.given, interval * n_cells + cell[train[place]], labels, 4, weight, group, seed
    )
    found = np.empty((len(fold.test), n_cells, last.max() + 1, 3), np.float32)
    with one_thread(), complaints_of() as complaints, naming(factor):
        fitted = learner.fit(
            learner.features(sample.covariates.iloc[train]).take(place, 0), training
        )
        for rows in batches(len(found), found[0].size // 4):
            features = learner.features(sample.covariates.iloc[fold.test[rows]])
            chances = fitted.predict(features, factor.given).reshape(len(features), -1, n_cells, 4)
            any_ending = total(chances[..., 1:], "e->", keepdims=True).clip(1e-9, 0.99)
            found[rows] = (-np.log1p(-any_ending) * chances[..., 1:] / any_ending).swapaxes(1, 2)
    return found, complaints


def _scaled(found: Hazards, amount: Floats) -> Hazards:
    """Scale the hazards in place, so that each cell's rows expect its baseline in each interval."""
    by_edge, relative = found.by_edge(found.edges[-1]), found.relative
    reached = found.own_baseline(found.time, before=False)[:, None]
    for cell, limits in enumerate(by_edge):
        rows = np.flatnonzero(found.cell == cell)
        exposure = amount[rows, None, None] * (
            reached[rows].clip(limits[:-1], limits[1:]) - limits[:-1]
        )
        relative[:, cell] += relative[:, cell].mean(0) / 100 + 1e-12  # none is ruled out
        relative[:, cell] *= divide(exposure.sum(0), (exposure * relative[rows, cell]).sum(0))
    return found


def learn_hazards(
    sample: Sample,
    table: CountTable,
    covariates: pd.DataFrame,
    learner: Learner,
    folds: list[Fold],
    seed: int,
    n_jobs: int | None,
    plain_names: bool,
) -> tuple[Hazards, list[str]]:
    """Up to the table's horizon, from ``covariates`` in the learner's form; and its warnings."""
    time, horizon, seen = sample.time, table.layout.horizon, sample.seen
    assert time is not None and horizon is not None
    ending = np.where(table.outcome.values[seen.outcome] == 1, EVENT, CENSORED)
    ending = ending if sample.competing is None else np.where(sample.competing, COMPETING, ending)
    ending[(time > horizon) | ((time == horizon) & (ending == CENSORED))] = OUTLASTED
    ended = np.append(time[ending != OUTLASTED], horizon)
    levels = np.linspace(0, 1, 1 + np.clip(len(ended) // _ENDINGS_AN_INTERVAL, 1, _MOST_INTERVALS))
    edges = np.unique(np.quantile(ended, levels[1:], method="inverted_cdf"))
    n_cells, cell = sample.shape[0] * sample.shape[2], seen.arm * sample.shape[2] + seen.proxy
    periods = _Periods(
        cell, edges.searchsorted(np.minimum(time, horizon)), (ending + 1) % 4, n_cells
    )
    edges = np.append(edges[: periods.last.max()], horizon)
    factor = hazard_factor(table, len(edges), plain_names)
    shown = sample.with_covariates(covariates)
    job = partial(_one_fold, learner=learner, factor=factor, sample=shown, periods=periods)
    seeds = np.random.default_rng([seed, 1]).integers(2**31, size=len(folds)).tolist()
    relative, said = np.empty((len(sample), n_cells, len(edges), 3), np.float32), set[str]()
    for fold, (part, complaints) in zip(
        folds, run_jobs(job, list(zip(folds, seeds, strict=True)), n_jobs), strict=True
    ):
        relative[fold.test], said = part, said.union(complaints)
    baselines = [
        Baseline.of(time[cell == own], ending[cell == own], sample.amount[cell == own])
        for own in range(n_cells)
    ]
    return _scaled(Hazards(edges, time, cell, ending, baselines, relative), sample.amount), sorted(
        said
    )
