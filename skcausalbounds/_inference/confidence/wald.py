"""Estimates and confidence limits from rows' influence values."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from ..._bounds.problem import INWARDS
from ..._typing import Bools, Floats
from ..designs.survey import strata_of
from ..nuisance.sample import Sample
from .percentiles import hull, imbens_manski_tail


class Means(NamedTuple):
    """Means of influence values, their covariance, and Satterthwaite's degrees of freedom."""

    value: Floats
    covariance: Floats
    degrees: Floats

    @property
    def error(self) -> Floats:
        return np.sqrt(np.diag(self.covariance))


@dataclass(frozen=True)
class Averager:
    """Averages influence values over the population.

    Attributes
    ----------
    sample : Sample
    in_population : bool ndarray of shape (rows,)
    """

    sample: Sample
    in_population: Bools

    @property
    def share(self) -> Floats:
        """Each row's part of the population."""
        amount = self.sample.amount
        return np.asarray(amount / (amount @ self.in_population))

    def means(self, influence_values: Floats) -> Means:
        """The influence values (row, k) are overwritten. Heavy tails cost degrees of freedom."""
        sample, share = self.sample, self.share
        value = share @ influence_values
        influence_values[self.in_population] -= value
        if sample.is_case is not None:  # each kind's total is fixed by the prevalence
            for kind in (sample.is_case, ~sample.is_case):
                influence_values[kind] -= np.average(influence_values[kind], 0, share[kind])
        influence_values *= share[:, None]
        count = sample.frequency
        if sample.group is not None:
            influence_values = np.column_stack(
                [np.bincount(sample.group, column) for column in influence_values.T]
            )
            count = np.ones(len(influence_values))
        n_units = max(count.sum(), 2.0)
        most_degrees, correction = n_units - 1, n_units / (n_units - 1)
        if sample.survey_stratum is not None:
            strata = strata_of(
                sample.survey_stratum, sample.count, sample.group, sample.empty_units
            )
            influence_values, count, correction = (
                strata.centred(influence_values),
                strata.multiplicity,
                1.0,
            )
            n_units, most_degrees = max(count.sum(), 2.0), min(most_degrees, strata.degrees)
        influence_values /= np.sqrt(count)[:, None]
        moments = influence_values.T @ influence_values
        squares = np.diag(moments) + 1e-150
        kurtosis = n_units * ((1 / count) @ np.square(np.square(influence_values))) / squares**2
        degrees = np.clip(2 * n_units / np.maximum(kurtosis - 1, 1e-9), 1, most_degrees)
        return Means(value, moments * correction, degrees)


class WaldRule(NamedTuple):
    """How to form intervals. ``bias`` is that to allow for, in standard errors."""

    level: float
    method: str
    bias: float

    def critical(self, ends: Floats, errors: Floats, degrees: Floats) -> Floats:
        """How many standard errors each of some ends (..., 2) must move outwards.

        It is the larger of two allowances that fade as the sample grows: Student's tails, and the
        learners' bias.
        """
        tail = np.full(ends.shape[:-1], (1 - self.level) / 2)
        if self.method == "imbens-manski":
            width = np.maximum(ends[..., 1] - ends[..., 0], 0.0)
            tail = imbens_manski_tail(width / np.maximum(errors.max(-1), 1e-100), self.level)
        tail = tail[..., None]
        return np.maximum(-stdtrit(degrees, tail), self.bias - ndtri(tail)).clip(0)

    def unseen(self, sizes: Floats) -> Floats:
        """The share of each arm that may have an outcome that none of it showed."""
        return np.asarray(1 - ((1 - self.level) / 2) ** (1 / np.maximum(sizes, 1.0)))

    def intervals(self, ends: Floats, errors: Floats, degrees: Floats, unseen: Floats) -> Floats:
        """The confidence intervals around ends (..., 2) that are in order."""
        return ends - INWARDS * np.hypot(errors * self.critical(ends, errors, degrees), unseen)

    def ratio(
        self, risks: Floats, covariances: Floats, degrees: Floats, unseen: Floats
    ) -> tuple[Floats, Floats]:
        """A ratio's ends and interval, from each side's numerator and denominator (side, 2)."""
        variances, (top, bottom) = np.einsum("sii->si", covariances), risks.T
        with np.errstate(divide="ignore", invalid="ignore"):
            least = top / bottom
            # Where just one side is 0 / 0, the ratio is defined, and that side says nothing.
            ends = np.sort(
                (least if np.isnan(least).all() else np.nan_to_num(least, posinf=np.inf)) ** INWARDS
            )
            slopes, logs = INWARDS / risks, np.log(ends)
            errors = np.sqrt(np.einsum("si,sij,sj->s", slopes, covariances, slopes))
        if not np.isfinite([logs, errors]).all():
            logs, errors = np.zeros(2), np.ones(2)
        # Satterthwaite's, with each risk's part in the error of the ratio's logarithm.
        scale = np.maximum(risks, unseen) + 1e-30
        parts, whole = variances / scale**2, ((variances + unseen**2 / 4) / scale**2).sum(1)
        pooled = np.clip(
            whole**2 / ((parts**2 / degrees).sum(1) + 1e-100), 1, degrees.max(1).clip(1)
        )
        critical = np.maximum(self.critical(logs, errors, pooled), 1e-6)
        widened = covariances + np.eye(2) * (unseen / critical[:, None])[:, None] ** 2
        limits = [least_ratio(*side) for side in zip(risks, widened, critical, strict=True)]
        with np.errstate(divide="ignore"):
            return ends, hull([np.array(limits) ** INWARDS, ends])


def least_ratio(risks: Floats, covariance: Floats, critical: float) -> float:
    """Fieller's limit: the least ratio, from zero up, that two estimated risks do not reject."""
    top, bottom = risks
    (of_top, shared), (_, of_bottom) = critical**2 * covariance
    constant = top**2 - of_top
    if top <= 0 or constant <= 0:
        return 0.0
    linear, square = top * bottom - shared, bottom**2 - of_bottom
    divisor = linear + math.sqrt(max(linear**2 - square * constant, 0.0))
    return float(constant / divisor) if divisor > 0 else 0.0
