"""Ridge logistic regression in which each term's penalty maximises the marginal likelihood.

A term that the data do not support shrinks to nothing, and a strong one is hardly shrunk, so the
probabilities are well calibrated at any sample size with no grid to search (MacKay's updates).
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ...._typing import Floats, Ints

#: The term of columns that are all but unpenalised, such as the intercept.
FREE = -1
_FREE_VARIANCE = 25.0
_FIRST_VARIANCE, _LEAST_VARIANCE, _MOST_VARIANCE = 0.1, 1e-5, 25.0
# Every term but the straight lines is charged this many degrees of freedom more than it uses, so
# that one no stronger than noise dies out.
_DOUBT = 0.5
_MAX_STEPS, _N_UPDATES = 25, 3
# Newton's steps stop when one gains less log-likelihood than this.
_SETTLED = 0.3


def _log_loss(score: Floats, event: Floats, weight: Floats) -> float:
    each = np.maximum(score, 0) + np.log1p(np.exp(-np.abs(score))) - event * score
    return float((weight * each).sum(dtype=float))


class Ridge(NamedTuple):
    """Slopes on a design (row, column), with their prior variances and posterior covariance."""

    design: Floats
    term: Ints
    slopes: Floats
    variance: Floats
    covariance: Floats

    @classmethod
    def start(cls, design: Floats, term: Ints, event: Floats, weight: Floats) -> "Ridge":
        """The intercept alone, whose column must be the last."""
        slopes = np.zeros(len(term))
        slopes[-1] = np.log((weight @ event + 0.5) / (weight @ (1 - event) + 0.5))
        variance = np.where(term == FREE, _FREE_VARIANCE, _FIRST_VARIANCE)
        return cls(design, term, slopes, variance, np.diag(variance))

    def with_columns(self, columns: Floats) -> "Ridge":
        """With more columns, each a term of its own."""
        n_new = columns.shape[1]
        variance = np.append(self.variance, np.full(n_new, _FIRST_VARIANCE))
        return Ridge(
            np.hstack([self.design, columns]),
            np.append(self.term, self.term.max() + 2 + np.arange(n_new)),
            np.append(self.slopes, np.zeros(n_new)),
            variance,
            np.diag(variance),
        )

    @property
    def score(self) -> Floats:
        """Each row's log-odds."""
        return np.asarray(self.design @ self.slopes.astype(np.float32))

    def _step(self, chance: Floats, event: Floats, weight: Floats) -> "Ridge":
        """Newton's step, with the variances chosen anew on the same quadratic."""
        scaled = self.design * np.sqrt(weight * chance * (1 - chance))[:, None]
        information = (scaled.T @ scaled).astype(float)
        # Single precision can leave the matrix a hair short of positive definite.
        information[np.diag_indices(len(self.term))] *= 1 + 1e-5
        target = information @ self.slopes + (weight * (event - chance)) @ self.design
        variance, group = self.variance, self.term - FREE
        for update in range(_N_UPDATES):
            covariance = np.linalg.inv(information + np.diag(1 / variance))
            slopes = covariance @ target
            if update < _N_UPDATES - 1:
                used = np.bincount(group, 1 - np.diag(covariance) / variance)
                used = used + _DOUBT * (np.arange(len(used)) + FREE > 0)
                fitted = np.bincount(group, slopes**2) / np.maximum(used, 1e-9)
                fitted = np.clip(fitted, _LEAST_VARIANCE, _MOST_VARIANCE)
                variance = np.where(self.term == FREE, variance, fitted[group])
        return self._replace(slopes=slopes, variance=variance, covariance=covariance)

    def fit(self, event: Floats, weight: Floats) -> "Ridge":
        """Go on from the present slopes to the best ones."""
        last, score = self, self.score
        loss = _log_loss(score, event, weight)
        for _ in range(_MAX_STEPS):
            new = last._step(expit(score), event, weight)
            before = loss + (last.slopes**2 / new.variance).sum() / 2
            for _ in range(12):
                score = new.score
                loss = _log_loss(score, event, weight)
                gain = before - loss - (new.slopes**2 / new.variance).sum() / 2
                if gain > -_SETTLED:
                    break
                new = new._replace(slopes=(new.slopes + last.slopes) / 2)
            last = new
            if gain < _SETTLED:
                break
        return last
