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
from .._typing import Bools, Floats, Ints
from .learner import Conditional, Given, Learner, Lesson

# A cell fitted on its own needs this many rows of a level, or that level keeps its mere share.
_LEAST_ROWS = 10
_N_PROBES = 200


def has_encoder(classifier: Any) -> bool:
    """Whether it transforms the columns before it classifies, as a pipeline does."""
    parts = [classifier, *classifier.get_params().values()]
    return any(isinstance(part, Pipeline) and len(part.steps) > 1 for part in parts)


def _keyword(classifier: Any, parameter: str) -> str | None:
    """The keyword under which ``fit`` takes a parameter, through any pipelines and searches."""
    if isinstance(classifier, Pipeline):
        name, last = classifier.steps[-1]
        inner = _keyword(last, parameter)
        return inner and f"{name}__{inner}"
    if has_fit_parameter(classifier, parameter):
        return parameter
    is_search = hasattr(classifier, "refit") and hasattr(classifier, "estimator")
    return _keyword(classifier.estimator, parameter) if is_search else None


def _splits_by_group(value: Any) -> bool:
    is_splitter = hasattr(value, "get_n_splits") and hasattr(value, "get_metadata_routing")
    return is_splitter and bool(value.get_metadata_routing().consumes("split", ["groups"]))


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

    def _fitted(self, frame: pd.DataFrame, lesson: Lesson, rows: Bools | slice) -> Any:
        """A clone, fitted on some rows. Its seeds are set where the user left them open."""
        classifier, keywords, seed = clone(self.classifier), {}, lesson.seed
        weight, group = (None if a is None else a[rows] for a in (lesson.weight, lesson.group))
        # XGBoost takes only the labels 0, 1, 2 and so on, with none left out.
        frame, label = frame[rows], np.unique(lesson.label[rows], return_inverse=True)[1]
        unseeded = [
            name
            for name, value in classifier.get_params().items()
            if name.rpartition("__")[2] == "random_state" and value is None
        ]
        classifier.set_params(**dict.fromkeys(unseeded, seed))
        if weight is not None and (name := _keyword(classifier, "sample_weight")):
            keywords[name] = weight
        elif weight is not None:
            drawn = _resampled(weight, seed)
            drawn = np.append(drawn, np.setdiff1d(np.unique(label, return_index=True)[1], drawn))
            frame, label = frame.iloc[drawn], label[drawn]
            group = None if group is None else group[drawn]
        if group is not None and (name := _keyword(classifier, "groups")):
            keywords[name] = group
        # Listing a splitter's folds serves wherever it sits, with no metadata routing to set up.
        splitters = {n: v for n, v in classifier.get_params().items() if _splits_by_group(v)}
        classifier.set_params(
            **{n: list(v.split(frame, label, group)) for n, v in splitters.items()}
        )
        # A backend's default number of workers would change the order of the classifier's sums.
        with config_context(enable_metadata_routing=False), parallel_config("threading", n_jobs=1):
            classifier.fit(frame, label, **keywords)
        return classifier.set_params(**splitters) if splitters else classifier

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
            classifiers.append(self._fitted(features, lesson, rows) if len(common) > 1 else None)
        return ByCell(conditional(amounts + overall / 2, "cl->c"), classifiers, levels)

    def fit(self, features: pd.DataFrame, lesson: Lesson) -> Conditional:
        """One classifier serves all cells, unless it ignores or refuses their columns."""
        given, levels = lesson.given, np.unique(lesson.label)
        if len(levels) == 1:
            return self._by_cell(features, lesson)
        frame = _with_cells(features, given, lesson.cell)
        try:
            classifier = self._fitted(frame, lesson, slice(None))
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
