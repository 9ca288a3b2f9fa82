"""Cross-fit ``P(X | C)``, ``P(Y | X, C)`` and ``P(W | X, Y, C)``, the factors of a row's table."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._arrays import conditional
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
    """One of a table's three factors, with its name in the user's labels."""

    name: str
    given: Given
    n_levels: int


def _indicators(name: Any, levels: list[Any]) -> Given:
    names = [str(name)] if len(levels) == 2 else [f"{name}={level}" for level in levels[1:]]
    return Given(np.eye(len(levels))[:, 1:], names)


def factors_of(table: CountTable) -> list[Factor]:
    """A continuous outcome is given by its knot's place, and all else by indicators."""
    layout, levels = table.layout, table.outcome.levels
    x, y, w = layout.treatment, layout.outcome, layout.proxy
    arms, outcomes = _indicators(x, table.arms), _indicators(y, levels)
    if table.outcome.continuous:
        outcomes = Given(np.linspace(0, 1, len(levels))[:, None], [str(y)])
    by_arm = arms.columns.repeat(len(levels), 0)
    by_outcome = np.tile(outcomes.columns, (len(table.arms), 1))
    products = (by_arm[:, :, None] * by_outcome[:, None]).reshape(len(by_arm), -1)
    names = arms.names + outcomes.names + [f"{a}*{b}" for a in arms.names for b in outcomes.names]
    cells = Given(np.hstack([by_arm, by_outcome, products]), names, products.shape[1])
    return [
        Factor(f"P({x} | covariates)", Given(np.empty((1, 0)), []), len(table.arms)),
        Factor(f"P({y} | {x}, covariates)", arms, len(levels)),
        Factor(f"P({w} | {x}, {y}, covariates)", cells, len(table.proxy_levels)),
    ]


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
    """The three factors, as fitted in each fold."""

    learner: Learner
    factors: list[Factor]
    by_fold: list[list[Conditional]]

    def _tables(self, features: Any, conditionals: list[Conditional]) -> Floats:
        parts = []
        for factor, fitted in zip(self.factors, conditionals, strict=True):
            with _naming(factor):
                chances = fitted.predict(features, factor.given)
            parts.append(conditional(np.maximum(chances, _LEAST_PROBABILITY), "cl->c"))
        arms, outcomes, proxy = parts
        cells = arms[:, 0, :, None] * outcomes
        return np.asarray(cells[..., None] * proxy.reshape(*cells.shape, -1))

    def predict(self, covariates: pd.DataFrame) -> Floats:
        """Tables of shape (row, x, y, w), averaged over the folds."""
        tables = np.zeros((len(covariates), *(factor.n_levels for factor in self.factors)))
        for start in range(0, len(covariates), _ROWS_A_BATCH):
            rows = slice(start, start + _ROWS_A_BATCH)
            features = self.learner.features(covariates.iloc[rows])
            for conditionals in self.by_fold:
                tables[rows] += self._tables(features, conditionals) / len(self.by_fold)
        return tables

    def by_each_fold(self, covariates: pd.DataFrame) -> Floats:
        """A few rows' tables, of shape (fold, row, x, y, w)."""
        features = self.learner.features(covariates)
        return np.array([self._tables(features, conditionals) for conditionals in self.by_fold])


class CrossFit(NamedTuple):
    """The model, each row's held-out table, and what the learner warned of."""

    model: TableModel
    tables: Floats
    complaints: list[str]


def _learn(blank: TableModel, sample: Sample, train: Ints, seed: int) -> list[Conditional]:
    random, learner = np.random.default_rng(seed), blank.learner
    if learner.most_rows is not None and len(train) > learner.most_rows:
        train = np.sort(random.choice(train, learner.most_rows, replace=False))
    weight = sample.training_weight(train)
    seen, features = sample.seen.only(train), learner.features(sample.covariates.iloc[train])
    outcome = seen.outcome
    if seen.spill is not None and sample.shape[1] > 1:  # a classifier needs one knot a row
        outcome = outcome + (random.random(len(train)) < seen.spill)
    cells = np.zeros(len(train), int), seen.arm, seen.arm * sample.shape[1] + outcome
    group = None if sample.group is None else sample.group[train]
    fitted = []
    for factor, cell, label in zip(
        blank.factors, cells, (seen.arm, outcome, seen.proxy), strict=True
    ):
        with _naming(factor):
            lesson = Lesson(factor.given, cell, label, factor.n_levels, weight, group, seed)
            fitted.append(learner.fit(features, lesson))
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
    tables = np.empty((len(sample), *sample.shape))
    for fold, part in zip(folds, found, strict=True):
        tables[fold.test] = part.tables
    model = replace(blank, by_fold=[part.model.by_fold[0] for part in found])
    return CrossFit(model, tables, sorted({text for part in found for text in part.complaints}))
