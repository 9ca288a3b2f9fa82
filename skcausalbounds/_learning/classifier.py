"""A user's scikit-learn classifier as the learner."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from joblib import parallel_config
from sklearn import clone, config_context
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import has_fit_parameter

from .._arrays import conditional
from .._typing import Floats, Ints
from .learner import Conditional, Given, Learner, Lesson

# A cell fitted on its own needs this many rows of a level, or that level keeps its mere share.
_LEAST_ROWS = 10
_N_PROBES = 200


def _weight_parameter(classifier: Any) -> str | None:
    """The keyword under which ``fit`` takes weights, through any pipelines and searches."""
    if isinstance(classifier, Pipeline):
        name, last = classifier.steps[-1]
        inner = _weight_parameter(last)
        return inner and f"{name}__{inner}"
    if has_fit_parameter(classifier, "sample_weight"):
        return "sample_weight"
    is_search = hasattr(classifier, "refit") and hasattr(classifier, "estimator")
    return _weight_parameter(classifier.estimator) if is_search else None


def _resampled(weight: Floats, seed: int) -> Ints:
    """As many rows, each about as often as its weight says."""
    marks = (np.arange(len(weight)) + np.random.default_rng(seed).random()) / len(weight)
    return np.minimum((weight.cumsum() / weight.sum()).searchsorted(marks), len(weight) - 1)


def _probabilities(classifier: Any, frame: pd.DataFrame, levels: Ints, n_levels: int) -> Floats:
    with parallel_config("threading", n_jobs=1):
        given = np.asarray(classifier.predict_proba(frame), float)
    if given.shape != (len(frame), len(levels)) or not (np.isfinite(given) & (given >= 0)).all():
        raise ValueError(f"predict_proba gave no {len(levels)} probabilities for each row.")
    found = np.zeros((len(frame), n_levels))
    found[:, levels] = given
    return found


def _with_cells(frame: pd.DataFrame, given: Given, cell: Ints) -> pd.DataFrame:
    return pd.concat([frame, pd.DataFrame(given.columns[cell], frame.index, given.names)], axis=1)


@dataclass(frozen=True)
class Pooled(Conditional):
    """One classifier, which reads the cell from further columns."""

    classifier: Any
    levels: Ints
    n_levels: int

    def predict(self, features: pd.DataFrame, given: Given) -> Floats:
        frames = (
            _with_cells(features, given, np.full(len(features), cell))
            for cell in range(len(given.columns))
        )
        by_cell = [_probabilities(self.classifier, f, self.levels, self.n_levels) for f in frames]
        return np.stack(by_cell, 1)


@dataclass(frozen=True)
class ByCell(Conditional):
    """Each cell's ``shares`` (cell, level), with a classifier among its common ``levels``."""

    shares: Floats
    classifiers: list[Any]
    levels: list[Ints]

    def predict(self, features: pd.DataFrame, given: Given) -> Floats:
        found = np.tile(self.shares, (len(features), 1, 1))
        for cell, (classifier, levels) in enumerate(
            zip(self.classifiers, self.levels, strict=True)
        ):
            if classifier is not None:
                among = _probabilities(classifier, features, levels, found.shape[-1])[:, levels]
                found[:, cell, levels] = among * self.shares[cell, levels].sum()
        return found


@dataclass(frozen=True)
class ClassifierLearner(Learner):
    classifier: Any

    def features(self, covariates: pd.DataFrame) -> pd.DataFrame:
        return covariates.rename(columns=str).reset_index(drop=True)

    def _fitted(self, frame: pd.DataFrame, label: Ints, weight: Floats | None, seed: int) -> Any:
        """A clone, fitted. Its seeds are set where the user left them open."""
        classifier, keywords = clone(self.classifier), {}
        unseeded = [
            name
            for name, value in classifier.get_params().items()
            if name.rpartition("__")[2] == "random_state" and value is None
        ]
        classifier.set_params(**dict.fromkeys(unseeded, seed))
        if weight is not None and (name := _weight_parameter(classifier)):
            keywords[name] = weight
        elif weight is not None:
            rows = _resampled(weight, seed)
            rows = np.append(rows, np.setdiff1d(np.unique(label, return_index=True)[1], rows))
            frame, label = frame.iloc[rows], label[rows]
        # A backend's default number of workers would change the order of the classifier's sums.
        with config_context(enable_metadata_routing=False), parallel_config("threading", n_jobs=1):
            classifier.fit(frame, label, **keywords)
        return classifier

    def _by_cell(self, features: pd.DataFrame, lesson: Lesson) -> ByCell:
        shape = len(lesson.given.columns), lesson.n_levels
        entry = np.ravel_multi_index((lesson.cell, lesson.label), shape)
        sizes, amounts = (
            np.bincount(entry, weight, shape[0] * shape[1]).reshape(shape)
            for weight in (None, lesson.weight)
        )
        overall = amounts.sum(0) / amounts.sum()
        classifiers, levels = list[Any](), [np.flatnonzero(n >= _LEAST_ROWS) for n in sizes]
        for cell, common in enumerate(levels):
            rows = (lesson.cell == cell) & np.isin(lesson.label, common)
            weight = None if lesson.weight is None else lesson.weight[rows]
            classifiers.append(
                self._fitted(features[rows], lesson.label[rows], weight, lesson.seed)
                if len(common) > 1
                else None
            )
        return ByCell(conditional(amounts + overall / 2, "cl->c"), classifiers, levels)

    def fit(self, features: pd.DataFrame, lesson: Lesson) -> Conditional:
        """One classifier serves all cells, unless it ignores or refuses their columns."""
        given, levels = lesson.given, np.unique(lesson.label)
        if len(levels) == 1:
            return self._by_cell(features, lesson)
        frame = _with_cells(features, given, lesson.cell)
        try:
            classifier = self._fitted(frame, lesson.label, lesson.weight, lesson.seed)
        except ValueError:  # it may be set up for exactly the covariates' columns
            if not given.names:
                raise
            return self._by_cell(features, lesson)
        pooled = Pooled(classifier, levels, lesson.n_levels)
        if len(given.columns) == 1:
            return pooled
        probes = features.iloc[:: max(1, len(features) // _N_PROBES)]
        heeds_cells = np.ptp(pooled.predict(probes, given), axis=1).max() > 1e-12
        return pooled if heeds_cells else self._by_cell(features, lesson)
