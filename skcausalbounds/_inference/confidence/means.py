"""Estimates and their variances, from rows' influence values."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._arrays import divide
from ..._typing import Bools, Floats, Ints
from ..designs.survey import strata_of
from ..nuisance.sample import Sample


class Means(NamedTuple):
    """Means of influence values, their covariance, and Satterthwaite's degrees of freedom."""

    value: Floats
    covariance: Floats
    degrees: Floats

    @property
    def error(self) -> Floats:
        return np.sqrt(np.diag(self.covariance))

    def only(self, places: Ints) -> "Means":
        """Some sets (set, k) of them, with the covariance within each."""
        covariance = self.covariance[places[:, :, None], places[:, None]]
        return Means(self.value[places], covariance, self.degrees[places])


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

    def _leverage_factor(self, group: Ints, domains: Bools | None) -> Floats:
        """The jackknife's, since a group pulls the mean towards itself as far as it makes it up."""
        inside = (self.share * self.in_population)[:, None] * (1.0 if domains is None else domains)
        mass = np.column_stack([np.bincount(group, column) for column in inside.T])
        return np.asarray(
            (1 - 1 / max(len(mass), 2)) / np.maximum(1 - divide(mass, mass.sum(0)), 0.01)
        )

    def means(self, influence_values: Floats, domains: Bools | None = None) -> Means:
        """The influence values (row, k) are overwritten. Heavy tails cost degrees of freedom.

        Any ``domains`` (row, k) mark the rows that each mean is about.
        """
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
            influence_values *= self._leverage_factor(sample.group, domains)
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
