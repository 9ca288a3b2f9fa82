"""The classifier itself. Several levels are learned one at a time, each against those after it."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.special import expit
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from ...._arrays import side_by_side
from ...._typing import Floats, Ints
from .interactions import Interactions, Residuals
from .ridge import FREE, Ridge

_MAX_ROUNDS, _N_SCREENINGS = 8, 2
# Past this, single precision cannot tell one fit's likelihood from another's.
_MOST_OBSERVATIONS = 1e7


def _information(event: Floats, weight: Floats, group: Ints | None) -> Floats:
    """Weights scaled down by the design effect of any groups, so that no penalty is too light."""
    if group is None:
        return weight
    residual = weight * (event - np.average(event, weights=weight))
    effect = (np.bincount(group, residual) ** 2).sum() / ((residual**2).sum() + 1e-30)
    return np.asarray(weight / np.float32(max(effect, 1.0)))


@dataclass(frozen=True)
class Step:
    """The log-odds of one level, among the rows that have no earlier one."""

    slopes: Floats
    interactions: list[Interactions]

    @classmethod
    def fit(
        cls, ridge: Ridge, plain: Floats, interacts: Ints, event: Floats, weight: Floats
    ) -> "Step":
        ridge, added = ridge.fit(event, weight), list[Interactions]()
        for _ in range(_N_SCREENINGS):
            if (wider := Residuals(ridge, event, weight).with_promising_terms()) is None:
                break
            ridge = wider.fit(event, weight)
        for number in range(_MAX_ROUNDS):
            unscreened = interacts if added or number == 0 else interacts[:0]
            found = Residuals(ridge, event, weight).propose(unscreened, plain, first=number == 0)
            if found:
                added.append(found)
                interacts = np.append(interacts, len(ridge.term) + np.arange(len(found.pairs)))
                ridge = ridge.with_columns(found.columns(ridge.design, plain)).fit(event, weight)
            elif number > 0:
                break
        return cls(ridge.slopes, added)

    def chance(self, design: Floats, plain: Floats) -> Floats:
        for found in self.interactions:
            design = side_by_side([design, found.columns(design, plain)])
        # In single precision, a row's rounding would depend on its place among the rows.
        return expit(np.einsum("nk,k->n", design, self.slopes))


def _is_design(X: Any, y: Any = None) -> bool:
    """Whether the arrays are as `Basis` gives them. Checking those would slow a small fit."""
    return (
        isinstance(X, np.ndarray)
        and X.dtype == np.float32
        and X.ndim == 2
        and not isinstance(y, list)
    )


class AutoClassifier(ClassifierMixin, BaseEstimator):  # type: ignore[misc]
    """A ridge logistic model that chooses its own penalties, and adds the interactions it finds.

    The parameters describe the first columns of ``X``, as `Basis` gives them. Any further columns
    are not penalised, except for the last ``n_products``, which share a penalty. By default every
    column is a straight line.

    Parameters
    ----------
    term : int ndarray of shape (column,), default=None
        Columns of one term share a penalty.
    interacts, plain : int ndarray, default=None
        The columns whose products are worth trying, and those that trees may split.
    n_products : int, default=0
    """

    def __init__(
        self,
        term: Ints | None = None,
        interacts: Ints | None = None,
        plain: Ints | None = None,
        n_products: int = 0,
    ) -> None:
        self.term, self.interacts, self.plain, self.n_products = term, interacts, plain, n_products

    def _columns(self, X: Floats) -> tuple[Floats, Floats]:
        """The logistic model's design, with an intercept, and the trees'."""
        return side_by_side([X, np.ones((len(X), 1))]), X[:, self.splittable_]

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Ints | None = None) -> Self:
        """Fit each class against those after it. Rows of one of the ``groups`` count for less."""
        X, y = validate_data(self, X, y, dtype=np.float32, skip_check_array=_is_design(X, y))
        if y.dtype.kind != "i":
            check_classification_targets(y)
        weight = np.ones(len(X)) if sample_weight is None else np.asarray(sample_weight, float)
        if weight.shape != (len(X),) or not weight.any():
            raise ValueError("sample_weight needs one weight for each row, and not all zero.")
        self.classes_, label = np.unique(y, return_inverse=True)
        own = np.zeros(X.shape[1], int) if self.term is None else self.term
        interacts, plain = (
            np.arange(len(own)) if c is None else c for c in (self.interacts, self.plain)
        )
        further = np.arange(len(own), X.shape[1])
        n_free, self.splittable_ = len(further) - self.n_products, np.append(plain, further)
        term = np.array([*own, *[FREE] * n_free, *[own.max(initial=0) + 1] * self.n_products, FREE])
        interacts, (design, plain) = np.append(interacts, further[:n_free]), self._columns(X)
        weight = weight * min(1.0, _MOST_OBSERVATIONS / weight.sum())

        self.steps_ = []
        for level in range(len(self.classes_) - 1):
            rows = label >= level if level else slice(None)
            event = (label[rows] == level).astype(np.float32)
            group = None if groups is None else groups[rows]
            amount = _information(event, weight[rows].astype(np.float32), group)
            start = Ridge.start(np.asfortranarray(design[rows]), term, event, amount)
            self.steps_.append(Step.fit(start, plain[rows], interacts, event, amount))
        return self

    def predict_proba(self, X: Any) -> Floats:
        """Each row's probability of each class."""
        check_is_fitted(self)
        if not _is_design(X):
            X = validate_data(self, X, reset=False, dtype=np.float32)
        design, plain = self._columns(X)
        found, left = np.empty((len(design), len(self.classes_))), np.ones(len(design))
        for level, step in enumerate(self.steps_):
            found[:, level] = left * step.chance(design, plain)
            left -= found[:, level]
        found[:, -1] = left
        return found

    def predict(self, X: Any) -> Any:
        """Each row's most likely class."""
        best = self.predict_proba(X).argmax(1)
        return self.classes_[best]
