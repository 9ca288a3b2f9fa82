"""Sites, and any other labels with too many levels for a learner to give each its own effect.

A learner shrinks a small site's effect, or never sees a held-out one, and what it leaves out
confounds. So the site is replaced by a summary of its share of each arm, the row's own included
(Mundlak's device; Arkhangelsky and Imbens, 2024). If a site adds to the log-odds of treatment, then
given that share it says nothing more about which of its rows were treated. The held-out
propensities are then raked to each site's totals, and the other factors get a random intercept.
"""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression

from ..._arrays import divide, every, total
from ..._data.covariates import Covariate
from ..._data.quantities import FEW_VALUES
from ..._parallel import one_thread
from ..._typing import Floats, Ints
from .sample import Sample
from .variables import Variable

#: Levels with fewer rows than this, on average, are too small to show that they do not confound.
LEAST_ROWS = 4
# A learner is left to fit this many levels, if they average this many rows and groups each.
_MOST_LEVELS, _AMPLE_ROWS, _AMPLE_GROUPS = 100, 100, 3
# The z-score at which sites are taken to differ in treatment, or to confound.
_EVIDENCE = 2.2


@dataclass(frozen=True)
class Sites:
    """A many-levelled covariate, with each level's ``log_odds`` (level, x - 1) of the later arms.

    They are all zero if the levels show no sign of confounding. Conditioning on their shares would
    then gain nothing, and would lose the levels that happen to lack an arm.
    """

    covariate: Covariate
    log_odds: Floats

    @property
    def are_conditioned_on(self) -> bool:
        return bool(self.log_odds.any())


def by_level(codes: Ints, values: Floats, n_levels: int = 0) -> Floats:
    """The sums of ``values`` (row, k) in each level."""
    return np.column_stack([np.bincount(codes, column, n_levels) for column in values.T])


def _pair_sums(codes: Ints, first: Floats, second: Floats, count: Floats) -> Floats:
    """For values (row, k), the sums (level, k) of products over pairs of distinct observations."""
    count = count[:, None]
    whole = by_level(codes, count * first) * by_level(codes, count * second)
    return np.asarray(whole - by_level(codes, count * first * second))


def prior_size(codes: Ints, residuals: Floats, count: Floats) -> float:
    """How many rows the other levels are worth to each, from the intraclass correlation.

    That is the Dirichlet-multinomial model's moment estimate; infinite if the levels are alike.
    """
    shared = _pair_sums(codes, residuals, residuals, count).sum()
    sizes = np.bincount(codes, count)
    most = (sizes @ (sizes - 1)) * np.average(total(residuals**2, "l->"), weights=count)
    return max(most / shared - 1, 0.1) if shared > 0 else np.inf


def _may_confound(codes: Ints, sample: Sample) -> bool:
    """Whether a row's arm goes with the arms, or the outcomes, of the other rows at its level."""
    seen, count = sample.seen, sample.frequency
    arms = np.eye(sample.shape[0])[seen.arm]
    arms -= np.average(arms, 0, count)
    outcome = seen.outcome + (0.0 if seen.spill is None else seen.spill)
    means = divide(np.bincount(seen.arm, count * outcome), np.bincount(seen.arm, count))
    outcomes = (outcome - means[seen.arm])[:, None]
    # These are score tests, whose variances are those of arms dealt at random.
    squares = _pair_sums(codes, arms**2, arms**2, count).sum(0)
    alike = divide(_pair_sums(codes, arms, arms, count).sum(0), np.sqrt(2 * squares))
    others = by_level(codes, count[:, None] * outcomes)[codes] - outcomes
    others -= np.average(others, 0, count)
    linked = divide(count @ (arms * others), np.sqrt(count @ (arms * others) ** 2))
    return bool(max(alike.max(), np.abs(linked).max()) > _EVIDENCE)


def _are_too_many(codes: Ints, sample: Sample) -> bool:
    n_levels = np.count_nonzero(np.bincount(codes))
    if sample.group is not None and n_levels > 2:
        n_pairs = len(pd.unique(sample.group * (codes.max() + 1) + codes))
        if n_pairs < _AMPLE_GROUPS * n_levels:
            return True
    return bool(n_levels > np.clip(sample.frequency.sum() / _AMPLE_ROWS, FEW_VALUES, _MOST_LEVELS))


def _site_effects(sites: list[Variable], others: list[Variable], sample: Sample) -> list[Floats]:
    """Each level's effects (level, x - 1) in a logistic model of the arm, shrunk towards zero.

    They depend on the rows' arms only through each level's totals. The other covariates are in the
    model so that a site with sicker patients is not taken for one that treats more readily.
    """
    each, sizes = np.arange(len(sample)), [len(v.covariate.levels) + 2 for v in sites]
    blocks = [
        sparse.csr_array((np.ones(len(each)), (each, v.codes)), (len(each), size))
        for v, size in zip(sites, sizes, strict=True)
    ]
    lines = [line for v in others for line in v.lines(slice(None), FEW_VALUES)]
    blocks += [sparse.csr_array(np.column_stack(lines))] if lines else []
    model = LogisticRegression(tol=1e-6, max_iter=300)
    with one_thread(), warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # raking finishes the work
        model.fit(sparse.hstack(blocks, "csr"), sample.seen.arm, sample.count)
    slopes = np.zeros((sample.shape[0], sum(sizes)))
    slopes[model.classes_[-len(model.coef_) :]] = model.coef_[:, : sum(sizes)]
    return np.split((slopes[1:] - slopes[:1]).T, np.cumsum(sizes)[:-1])


def find_sites(variables: list[Variable], sample: Sample) -> list[Sites]:
    """The labels that a learner cannot fit as they are."""
    many = [v for v in variables if v.values is None and _are_too_many(v.codes, sample)]
    others = [v for v in variables if not any(v is each for each in many)]
    confounding = [v for v in many if _may_confound(v.codes, sample)]
    effects = _site_effects(confounding, others, sample) if confounding else []
    found = {v.name: own for v, own in zip(confounding, effects, strict=True)}
    n_later = sample.shape[0] - 1
    return [
        Sites(v.covariate, found.get(v.name, np.zeros((len(v.covariate.levels) + 2, n_later))))
        for v in many
    ]


def one_arm_share(codes: Ints, sample: Sample, compared: Ints) -> float:
    """The share of rows whose level lacks one of the ``compared`` arms."""
    arms = by_level(codes, np.eye(sample.shape[0])[sample.seen.arm])
    return float(np.average(~every(arms[:, compared], "x->")[codes], weights=sample.amount))
