"""Ridge logistic regression in which each term's penalty maximises the marginal likelihood.

A term that the data do not support shrinks to nothing, and a strong one is hardly shrunk, so the
probabilities are well calibrated at any sample size with no grid to search (MacKay's updates).
"""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, expit

from ...._arrays import side_by_side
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
# A step's cost goes as the cube of the columns. Past this many, a term must pass a test at this
# level before it is fitted.
_WIDE, _SCREENING = 200, 0.02


def _log_loss(score: Floats, event: Floats, weight: Floats) -> float:
    each = np.maximum(score, 0) + np.log(1 + np.exp(-np.abs(score))) - event * score
    return float((weight * each).sum(dtype=float))


class Ridge(NamedTuple):
    """Slopes on a design (row, column), with their prior variances and posterior covariance.

    Only the ``active`` columns are fitted and have a covariance. The others' slopes are zero.
    """

    design: Floats
    term: Ints
    slopes: Floats
    variance: Floats
    covariance: Floats
    active: Ints

    @classmethod
    def start(cls, design: Floats, term: Ints, event: Floats, weight: Floats) -> "Ridge":
        """The intercept alone, whose column must be the last.

        A wide design begins with its straight lines, since most of its other terms will die out.
        """
        slopes = np.zeros(len(term))
        slopes[-1] = np.log((weight @ event + 0.5) / (weight @ (1 - event) + 0.5))
        variance = np.where(term == FREE, _FREE_VARIANCE, _FIRST_VARIANCE)
        active = np.flatnonzero((term <= 0) | (len(term) <= _WIDE))
        return cls(design, term, slopes, variance, np.diag(variance[active]), active)

    def with_columns(self, columns: Floats) -> "Ridge":
        """With more columns, each a term of its own."""
        n_new = columns.shape[1]
        variance = np.append(self.variance, np.full(n_new, _FIRST_VARIANCE))
        active = np.append(self.active, len(self.term) + np.arange(n_new))
        return Ridge(
            side_by_side([self.design, columns]),
            np.append(self.term, self.term.max() + 2 + np.arange(n_new)),
            np.append(self.slopes, np.zeros(n_new)),
            variance,
            np.diag(variance[active]),
            active,
        )

    def with_promising_terms(self, pull: Floats, spread: Floats) -> "Ridge | None":
        """With the idle terms that pass a score test, if any do.

        ``pull`` and ``spread`` are the rows' residuals and variances. A term's first few directions
        under its prior are tested in turn, since a smooth curve lies mostly in those.
        """
        fitted, found = self.design[:, self.active], []
        idle = np.setdiff1d(self.term, self.term[self.active])
        scores, shared = pull @ self.design, (fitted * spread[:, None]).T @ self.design
        for columns in (np.flatnonzero(self.term == term) for term in idle):
            own, overlap = self.design[:, columns], shared[:, columns]
            variance = (own * spread[:, None]).T @ own - overlap.T @ self.covariance @ overlap
            sizes, directions = (part[..., ::-1] for part in np.linalg.eigh(variance))
            statistics = np.cumsum((scores[columns] @ directions) ** 2 / np.maximum(sizes, 1e-3))
            if chdtrc(1 + np.arange(len(columns)), statistics).min() < _SCREENING:
                found.append(columns)
        if not found:
            return None
        active = np.sort(np.concatenate([self.active, *found]))
        return self._replace(active=active, covariance=np.diag(self.variance[active]))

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
        if len(at := self.active) < len(self.term):
            own = self.design[:, at], self.term[at], self.slopes[at], self.variance[at]
            part = Ridge(*own, self.covariance, np.arange(len(at))).fit(event, weight)
            slopes, variance = self.slopes.copy(), self.variance.copy()
            slopes[at], variance[at] = part.slopes, part.variance
            return self._replace(slopes=slopes, variance=variance, covariance=part.covariance)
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
