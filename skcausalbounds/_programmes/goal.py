"""The quantity to minimise, and its value at a latent table."""

from dataclasses import dataclass

import numpy as np

from .._typing import Bools, Floats

#: A class with less than this share of an arm is absent from it: its risk there is free.
ABSENT = 1e-8


def divide(numerator: Floats, denominator: Floats) -> Floats:
    """Divide by a mass, with zero where the mass is zero."""
    return numerator / np.where(denominator > 0, denominator, np.inf)


@dataclass(frozen=True)
class Goal:
    """Minimise ``sum_x weights[x] * E[values[Y_x] | X in population]``.

    A maximum is the minimum with the weights negated. Leading axes, where present, make a
    batch of goals and broadcast against those of a table.

    Attributes
    ----------
    weights : ndarray of shape (..., x)
        The paper's pi.
    values : ndarray of shape (..., y)
        The paper's g, scaled to lie between 0 and 1.
    population : bool ndarray of shape (x,)
    """

    weights: Floats
    values: Floats
    population: Bools

    def value(self, latent: Floats) -> Floats:
        """The least value that latent tables of shape (..., z, x, y, u) allow."""
        joint = latent.sum(-4)
        class_mass = joint.sum(-2)
        present = class_mass > ABSENT * class_mass.sum(-1, keepdims=True)
        events = (joint * self.values[..., None, :, None]).sum(-2)
        weights = self.weights[..., None]
        risk = np.where(present, events / np.where(present, class_mass, 1.0), weights < 0)
        prevalence = class_mass[..., self.population, :].sum(-2)
        return divide(((weights * risk).sum(-2) * prevalence).sum(-1), prevalence.sum(-1))

    def assumption_free(self, table: Floats) -> Floats:
        """Manski's bound for tables of shape (..., z, x, y, w)."""
        cells = table.sum((-4, -1)) * self.population[:, None]
        cells = divide(cells, cells.sum((-2, -1), keepdims=True))
        seen = (cells * self.values[..., None, :]).sum(-1)
        unseen = 1 - cells.sum(-1)
        return (self.weights * seen + np.minimum(self.weights, 0) * unseen).sum(-1)
