"""Cross-fit ``P(X | C)``, ``P(Y | X, C)`` and ``P(W | X, Y, C)``, the factors of a row's table.

With a validated subsample, the chance of validation and the class's law are two more, and a table
has a last axis for the class that was found, with one more place for none.
"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._arrays import conditional, total
from .._parallel import one_thread, run_jobs
from .._tabulation.layout import CountTable
from .._typing import Floats, Ints
from .folds import Fold
from .learner import Conditional, Given, Learner, Lesson
from .sample import Sample

# No entry of a table is ruled out, whatever a learner says.
_LEAST_PROBABILITY = 1e-7
_ROWS_A_BATCH = 50_000


class Factor(NamedTuple):
    """One of a table's factors, with its name in the user's labels."""

    name: str
    given: Given
    n_levels: int


def _indicators(name: Any, levels: list[Any]) -> Given:
    names = [str(name)] if len(levels) == 2 else [f"{name}={level}" for level in levels[1:]]
    return Given(np.eye(len(levels))[:, 1:], names)


def _crossed(first: Given, second: Given) -> Given:
    """Every pair of two sets of cells. The second has no products of its own."""
    left = first.columns.repeat(len(second.columns), 0)
    right = np.tile(second.columns, (len(first.columns), 1))
    products = (left[:, :, None] * right[:, None]).reshape(len(left), -1)
    n_main = len(first.names) - first.n_products
    names = [*first.names[:n_main], *second.names, *first.names[n_main:]]
    names += [f"{a}*{b}" for a in first.names for b in second.names]
    columns = np.hstack([left[:, :n_main], right, left[:, n_main:], products])
    return Given(columns, names, first.n_products + products.shape[1])


def factors_of(table: CountTable, n_classes: int) -> list[Factor]:
    """A continuous outcome is given by its knot's place, and all else by indicators."""
    layout, levels = table.layout, table.outcome.levels
    x, y, w = layout.treatment, layout.outcome, layout.proxy
    arms, outcomes = _indicators(x, table.arms), _indicators(y, levels)
    if table.outcome.continuous:
        outcomes = Given(np.linspace(0, 1, len(levels))[:, None], [str(y)])
    cells = _crossed(arms, outcomes)
    factors = [
        Factor(f"P({x} | covariates)", Given(np.empty((1, 0)), []), len(table.arms)),
        Factor(f"P({y} | {x}, covariates)", arms, len(levels)),
        Factor(f"P({w} | {x}, {y}, covariates)", cells, len(table.proxy_levels)),
    ]
    if table.classes is not None:
        entries, given = _crossed(cells, _indicators(w, table.proxy_levels)), f"{x}, {y}, {w}"
        factors += [
            Factor(f"P(validated | {given}, covariates)", entries, 2),
            Factor(f"P({layout.confounder} | {given}, covariates)", entries, n_classes),
        ]
    return factors


@contextmanager
def _naming(factor: Factor) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:
        cause = str(error).strip().partition("\n")[0]
        raise ValueError(
            f"The learner failed on {factor.name}, with {type(error).__name__}: {cause} (It gets "
            "the covariates as they are. For text or missing values, put an encoder or an imputer "
            "before it in a pipeline, or use learner='auto'.)"
        ) from error


@dataclass(frozen=True)
class TableModel:
    """The factors, as fitted in each fold.

    ``tilt`` is that of a case-control sample, and ``rates`` the share of each cell and proxy level
    that a subsample validated; ``unvalidated`` has the covariates' levels that it left out.
    """

    learner: Learner
    factors: list[Factor]
    by_fold: list[list[Conditional]]
    tilt: Floats | None = None
    rates: Floats | None = None
    unvalidated: list[tuple[Any, list[Any]]] = field(default_factory=list)

    @property
    def shape(self) -> tuple[int, ...]:
        """A table's."""
        x, y, w, *validation = (factor.n_levels for factor in self.factors)
        return (x, y, w, validation[-1] + 1) if validation else (x, y, w)

    def _tables(self, features: Any, conditionals: list[Conditional]) -> Floats:
        parts = []
        for factor, fitted in zip(self.factors, conditionals, strict=True):
            with _naming(factor):
                chances = fitted.predict(features, factor.given)
            parts.append(conditional(np.maximum(chances, _LEAST_PROBABILITY), "cl->c"))
        arms, outcomes, proxy, *validation = parts
        cells = arms[:, 0, :, None] * outcomes
        tables = cells[..., None] * proxy.reshape(*cells.shape, -1)
        if not validation:
            return np.asarray(tables)
        validated, classes = validation
        found = np.dstack([validated[..., 1:] * classes, validated[..., :1]])
        return np.asarray(tables[..., None] * found.reshape(*tables.shape, -1))

    def predict(self, covariates: pd.DataFrame) -> Floats:
        """Tables of shape (row, x, y, w), averaged over the folds."""
        tables = np.zeros((len(covariates), *self.shape))
        for start in range(0, len(covariates), _ROWS_A_BATCH):
            rows = slice(start, start + _ROWS_A_BATCH)
            features = self.learner.features(covariates.iloc[rows])
            for conditionals in self.by_fold:
                tables[rows] += self._tables(features, conditionals) / len(self.by_fold)
        return tilted(tables, self.tilt)

    def by_each_fold(self, covariates: pd.DataFrame) -> Floats:
        """A few rows' tables, of shape (fold, row, x, y, w)."""
        features = self.learner.features(covariates)
        by_fold = [self._tables(features, conditionals) for conditionals in self.by_fold]
        return np.array([by_proxy(tilted(tables, self.tilt)) for tables in by_fold])


def tilted(tables: Floats, tilt: Floats | None) -> Floats:
    """Tables (row, x, y, ...) as sampled, for the population that has those outcomes' factors."""
    if tilt is None:
        return tables
    flat = (tables.reshape(*tables.shape[:3], -1) * tilt[:, None]).reshape(len(tables), -1)
    return conditional(flat, "e->").reshape(tables.shape)


def by_proxy(tables: Floats) -> Floats:
    """Tables (row, x, y, w), less any axis for the class."""
    return tables if tables.ndim == 4 else total(tables, "wu->w")


class CrossFit(NamedTuple):
    """The model, each row's held-out table, and what the learner warned of."""

    model: TableModel
    tables: Floats
    complaints: list[str]


def _learn(blank: TableModel, sample: Sample, train: Ints, seed: int) -> list[Conditional]:
    random, learner = np.random.default_rng(seed), blank.learner
    if learner.most_rows is not None and len(train) > learner.most_rows:
        chosen = random.choice(train, learner.most_rows, replace=False)
        if sample.known is not None and not (sample.known[chosen] >= 0).any():
            chosen = np.append(chosen, train[sample.known[train] >= 0])
        train = np.sort(chosen)
    weight = sample.training_weight(train)
    seen, features = sample.seen.only(train), learner.features(sample.covariates.iloc[train])
    outcome = seen.outcome
    if seen.spill is not None and sample.shape[1] > 1:  # a classifier needs one knot a row
        outcome = outcome + (random.random(len(train)) < seen.spill)
    cell = seen.arm * sample.shape[1] + outcome
    group = None if sample.group is None else sample.group[train]

    def learn(factor: Factor, given: Ints, label: Ints, rows: Ints | None = None) -> Conditional:
        lesson = Lesson(factor.given, given, label, factor.n_levels, weight, group, seed)
        with _naming(factor):
            if rows is None:
                return learner.fit(features, lesson)
            lesson = lesson._replace(
                cell=given[rows],
                label=label[rows],
                weight=sample.training_weight(train[rows]),
                group=None if group is None else group[rows],
            )
            return learner.fit(learner.features(sample.covariates.iloc[train[rows]]), lesson)

    of_arm, of_outcome, of_proxy, *of_validation = blank.factors
    fitted = [
        learn(of_arm, np.zeros(len(train), int), seen.arm),
        learn(of_outcome, seen.arm, outcome),
        learn(of_proxy, cell, seen.proxy),
    ]
    if sample.known is not None:
        entry, known = cell * sample.shape[2] + seen.proxy, sample.known[train]
        fitted.append(learn(of_validation[0], entry, 1 * (known >= 0)))
        fitted.append(learn(of_validation[1], entry, known, np.flatnonzero(known >= 0)))
    return fitted


def _one_fold(job: tuple[Fold, int], blank: TableModel, sample: Sample) -> CrossFit:
    fold, seed = job
    with one_thread(), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        model = replace(blank, by_fold=[_learn(blank, sample, fold.train, seed)])
        tables = model.predict(sample.covariates.iloc[fold.test])
    said = [w for w in caught if issubclass(w.category, UserWarning)]
    return CrossFit(model, tables, [str(w.message).strip().partition("\n")[0] for w in said])


def cross_fit(
    blank: TableModel,
    sample: Sample,
    folds: list[Fold],
    seed: int,
    n_jobs: int | None,
    verbose: int,
) -> CrossFit:
    """Fit a model that has no folds yet."""
    seeds = np.random.default_rng(seed).integers(2**31, size=len(folds)).tolist()
    job = partial(_one_fold, blank=blank, sample=sample)
    with one_thread(), warnings.catch_warnings():  # threads may restore each other's settings
        jobs = list(zip(folds, seeds, strict=True))
        found = run_jobs(job, jobs, n_jobs, "Learners" if verbose else None)
    tables = np.empty((len(sample), *blank.shape))
    for fold, part in zip(folds, found, strict=True):
        tables[fold.test] = part.tables
    model = replace(blank, by_fold=[part.model.by_fold[0] for part in found])
    return CrossFit(model, tables, sorted({text for part in found for text in part.complaints}))
