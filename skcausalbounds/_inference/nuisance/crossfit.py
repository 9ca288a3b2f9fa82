"""Cross-fit the factors of each row's table."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._parallel import one_thread, run_jobs
from ..._typing import Floats, Ints
from .corrections import Corrections
from .factors import Factor, by_proxy, case_control_weighted, product, responses
from .folds import Fold
from .inputs import Inputs
from .interface import Conditional, Learner, TrainingData
from .sample import Sample

_ROWS_A_BATCH = 50_000


class LearnerError(ValueError):
    """A learner raised an error. Its arguments are the factor's name, and the ``cause``."""

    @property
    def cause(self) -> str:
        return str(self.args[1])

    def __str__(self) -> str:
        return f"The learner failed on {self.args[0]}, with {self.cause}"


@contextmanager
def complaints_of() -> Iterator[list[str]]:
    """A list that gets the first line of each of a learner's warnings."""
    found: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        yield found
    said = (each for each in caught if issubclass(each.category, UserWarning))
    found += [str(each.message).strip().partition("\n")[0] for each in said]


@contextmanager
def naming(factor: Factor) -> Iterator[None]:
    """Say which factor a learner failed on."""
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:
        cause = str(error).strip().partition("\n")[0]
        raise LearnerError(factor.name, f"{type(error).__name__}: {cause}") from error


@dataclass(frozen=True)
class NuisanceModels:
    """The factors, as fitted in each fold.

    ``case_control_weights`` is that of a case-control sample, and ``rates`` the share of each cell
    and proxy level that a subsample validated; ``unvalidated`` has the covariates' levels that it
    left out, and ``untrimmed`` the share of each cell whose scores had a chance of it. With no
    ``inputs``, the learner takes the covariates as they are.
    """

    learner: Learner
    factors: list[Factor]
    by_fold: list[list[Conditional]]
    case_control_weights: Floats | None = None
    rates: Floats | None = None
    unvalidated: list[tuple[Any, list[Any]]] = field(default_factory=list)
    inputs: Inputs | None = None
    corrections: Corrections | None = None
    untrimmed: Floats | float = 1.0

    @property
    def shape(self) -> tuple[int, ...]:
        """A table's."""
        x, y, w, *validation = (factor.n_levels for factor in self.factors)
        return (x, y, w, validation[-1] + 1) if validation else (x, y, w)

    def _each_fold(self, covariates: pd.DataFrame) -> Iterator[Floats]:
        shown = covariates if self.inputs is None else self.inputs.frame(covariates)
        features = self.learner.features(shown)
        ratios = self.corrections.ratios_at(covariates) if self.corrections else []
        for conditionals in self.by_fold:
            parts = []
            for factor, fitted in zip(self.factors, conditionals, strict=True):
                with naming(factor):
                    parts.append(fitted.predict(features, factor.given))
            yield product(self.corrections.apply(parts, ratios) if self.corrections else parts)

    def predict(self, covariates: pd.DataFrame) -> Floats:
        """Tables of shape (row, x, y, w), averaged over the folds."""
        tables = np.zeros((len(covariates), *self.shape))
        for start in range(0, len(covariates), _ROWS_A_BATCH):
            rows = slice(start, start + _ROWS_A_BATCH)
            for own in self._each_fold(covariates.iloc[rows]):
                tables[rows] += own / len(self.by_fold)
        return case_control_weighted(tables, self.case_control_weights)

    def by_each_fold(self, covariates: pd.DataFrame) -> Floats:
        """A few rows' tables, of shape (fold, row, x, y, w)."""
        return np.array(
            [
                by_proxy(case_control_weighted(own, self.case_control_weights))
                for own in self._each_fold(covariates)
            ]
        )


class CrossFit(NamedTuple):
    """The model, each row's held-out table, and what the learner warned of."""

    model: NuisanceModels
    tables: Floats
    complaints: list[str]


def _learn(blank: NuisanceModels, sample: Sample, train: Ints, seed: int) -> list[Conditional]:
    random, learner = np.random.default_rng(seed), blank.learner
    if learner.most_rows is not None and len(train) > learner.most_rows:
        chosen = random.choice(train, learner.most_rows, replace=False)
        if sample.validated_class is not None and not (sample.validated_class[chosen] >= 0).any():
            chosen = np.append(chosen, train[sample.validated_class[train] >= 0])
        train = np.sort(chosen)
    of_all, fitted = learner.features(sample.covariates.iloc[train]), []
    for factor, (cell, label) in zip(blank.factors, responses(sample, train, random), strict=True):
        kept = label >= 0
        rows = train[kept]
        features = of_all if kept.all() else learner.features(sample.covariates.iloc[rows])
        weight = sample.training_weight(rows)
        group, count = (None if own is None else own[rows] for own in (sample.group, sample.count))
        training = TrainingData(
            factor.given, cell[kept], label[kept], factor.n_levels, weight, group, seed, count
        )
        with naming(factor):
            fitted.append(learner.fit(features, training))
    return fitted


def _one_fold(job: tuple[Fold, int], blank: NuisanceModels, sample: Sample) -> CrossFit:
    fold, seed = job
    with one_thread(), complaints_of() as complaints:
        model = replace(blank, by_fold=[_learn(blank, sample, fold.train, seed)])
        tables = model.predict(sample.covariates.iloc[fold.test])
    return CrossFit(model, tables, complaints)


def cross_fit(
    blank: NuisanceModels,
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
