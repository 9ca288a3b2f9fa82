"""A scikit-learn classifier as the learner, be it the user's or that of ``"auto"``."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from joblib import parallel_config
from sklearn import clone, config_context
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import has_fit_parameter

from ..._arrays import batches, conditional, side_by_side
from ..._typing import Bools, Floats, Ints
from .auto.classifier import AutoClassifier
from .auto.coding import Basis
from .interface import Conditional, Given, Learner, TrainingData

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


def _probabilities(classifier: Any, frame: Any, levels: Ints, n_levels: int) -> Floats:
    with parallel_config("threading", n_jobs=1):
        given = np.asarray(classifier.predict_proba(frame), float)
    if given.shape != (len(frame), len(levels)) or not (np.isfinite(given) & (given >= 0)).all():
        raise ValueError(
            f"predict_proba must give {len(levels)} finite probabilities for each row."
        )
    found = np.zeros((len(frame), n_levels))
    found[:, levels] = given
    return found


def _with_cells(frame: Any, given: Given, cell: Ints) -> Any:
    if isinstance(frame, np.ndarray):
        return side_by_side([frame, given.columns.T.take(cell, 1).T])
    cells = pd.DataFrame(given.columns[cell], columns=given.names)
    return pd.concat([frame.reset_index(drop=True), cells], axis=1)


@dataclass(frozen=True)
class Pooled(Conditional):
    """One classifier, which reads the cell from further columns."""

    classifier: Any
    levels: Ints
    n_levels: int

    def predict(self, features: Any, given: Given) -> Floats:
        n_rows, n_cells = len(features), len(given.columns)
        found = np.empty((n_cells, n_rows, self.n_levels))
        # A call has its own cost, so a few rows go to the classifier in several cells at once.
        for cells in batches(n_cells, features.size + 1):
            own = np.arange(n_cells)[cells]
            rows = (
                features.take(np.tile(np.arange(n_rows), len(own)), 0) if len(own) > 1 else features
            )
            frame = _with_cells(rows, given, own.repeat(n_rows))
            chances = _probabilities(self.classifier, frame, self.levels, self.n_levels)
            found[cells] = chances.reshape(len(own), n_rows, -1)
        return found.swapaxes(0, 1)


@dataclass(frozen=True)
class ByCell(Conditional):
    """Each cell's ``shares`` (cell, level), with a classifier among its common ``levels``."""

    shares: Floats
    classifiers: list[Any]
    levels: list[Ints]

    def predict(self, features: Any, given: Given) -> Floats:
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
    """Any ``basis`` is applied to the covariates first, once for all of a fold's factors."""

    classifier: Any
    basis: Basis | None = None

    @classmethod
    def auto(cls, covariates: pd.DataFrame) -> "ClassifierLearner":
        basis = Basis.fit(covariates)
        return cls(AutoClassifier(**basis.parameters), basis)

    @property
    def most_rows(self) -> int | None:
        return None if self.basis is None else self.basis.most_rows

    def features(self, covariates: pd.DataFrame) -> Any:
        if self.basis is not None:
            return self.basis.transform(covariates)
        return covariates.rename(columns=str).reset_index(drop=True)

    def _fitted(self, frame: Any, training: TrainingData, rows: Bools | slice) -> Any:
        """A clone, fitted on some rows. Its seeds are set where the user left them open."""
        classifier, keywords, seed = clone(self.classifier), {}, training.seed
        weight, group = (None if a is None else a[rows] for a in (training.weight, training.group))
        # XGBoost takes only the labels 0, 1, 2 and so on, with none left out.
        frame, label = frame[rows], np.unique(training.label[rows], return_inverse=True)[1]
        parameters = classifier.get_params()
        if self.basis is not None and frame.shape[1] > len(classifier.term):
            classifier.set_params(n_products=training.given.n_products)
        unseeded = [
            name
            for name, value in parameters.items()
            if name.rpartition("__")[2] == "random_state" and value is None
        ]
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
        splitters = {n: v for n, v in parameters.items() if _splits_by_group(v)}
        folds = {n: list(v.split(frame, label, group)) for n, v in splitters.items()}
        classifier.set_params(**dict.fromkeys(unseeded, seed), **folds)
        # A backend's default number of workers would change the order of the classifier's sums.
        with config_context(enable_metadata_routing=False), parallel_config("threading", n_jobs=1):
            classifier.fit(frame, label, **keywords)
        return classifier.set_params(**splitters) if splitters else classifier

    def _by_cell(self, features: Any, training: TrainingData) -> ByCell:
        shape = len(training.given.columns), training.n_levels
        entry = np.ravel_multi_index((training.cell, training.label), shape)
        sizes, amounts = (
            np.bincount(entry, weight, shape[0] * shape[1]).reshape(shape)
            for weight in (None, training.weight)
        )
        overall = amounts.sum(0) / amounts.sum()
        classifiers, levels = list[Any](), [np.flatnonzero(n >= _LEAST_ROWS) for n in sizes]
        for cell, common in enumerate(levels):
            rows = (training.cell == cell) & np.isin(training.label, common)
            classifiers.append(self._fitted(features, training, rows) if len(common) > 1 else None)
        return ByCell(conditional(amounts + overall / 2, "cl->c"), classifiers, levels)

    def fit(self, features: Any, training: TrainingData) -> Conditional:
        """One classifier serves all cells, unless it ignores or refuses their columns."""
        given, levels = training.given, np.unique(training.label)
        if len(levels) == 1:
            return self._by_cell(features, training)
        frame = _with_cells(features, given, training.cell)
        try:
            classifier = self._fitted(frame, training, slice(None))
        except ValueError:  # it may be set up for exactly the covariates' columns
            if not given.names:
                raise
            return self._by_cell(features, training)
        pooled = Pooled(classifier, levels, training.n_levels)
        if len(given.columns) == 1:
            return pooled
        probes = features[:: max(1, len(features) // _N_PROBES)]
        heeds_cells = np.ptp(pooled.predict(probes, given), axis=1).max() > 1e-12
        return pooled if heeds_cells else self._by_cell(features, training)
