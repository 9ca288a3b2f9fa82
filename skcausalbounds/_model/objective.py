"""The quantity to minimise, and its value at a latent table."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._arrays import conditional, divide, total
from .._typing import Bools, Floats

#: A class with less than this share of an arm is absent from it: its risk there is free.
ABSENT = 1e-8


@dataclass(frozen=True)
class Objective:
    """Minimise ``sum_x weights[x] * E[values[Y_x] | X in population]``.

    A maximum is the minimum with the weights negated. Leading axes, where present, make a
    batch of objectives and broadcast against those of a table.

    Attributes
    ----------
    weights : ndarray of shape (..., x)
        The paper's pi.
    values : ndarray of shape (..., y)
        The paper's g, scaled to lie between 0 and 1.
    population : bool ndarray of shape (x,)
    price : ndarray of shape (..., u), or None
        A further cost for each class's mass in all arms, over the population's mass.
    """

    weights: Floats
    values: Floats
    population: Bools
    price: Floats | None = None

    def only(self, index: Any) -> "Objective":
        """Index the leading axes of the weights, which the values lack."""
        price = None if self.price is None else self.price[index]
        return Objective(self.weights[index], self.values, self.population, price)

    def each(self) -> list["Objective"]:
        """The single objectives of a batch with one axis."""
        return [replace(self.only(g), values=values) for g, values in enumerate(self.values)]

    def value(self, latent: Floats, response: Floats | None = None) -> Floats:
        """The least value that latent tables of shape (..., z, x, y, u) allow.

        ``response`` (..., x, y, u) is ``P(y | x, u)``, or NaN where the table shows all there is.
        """
        joint = total(latent, "zxyu->xyu")
        class_mass = total(joint, "xyu->xu")
        present = class_mass > ABSENT * total(class_mass, "xu->x", keepdims=True)
        events = total(joint * self.values[..., None, :, None], "xyu->xu")
        weights = self.weights[..., None]
        risk = np.where(present, events / np.where(present, class_mass, 1.0), weights < 0)
        if response is not None:
            given = total(response * self.values[..., None, :, None], "xyu->xu")
            # In a rare class the two can differ by a solver's tolerance, and the worse counts.
            stands = np.isnan(given) | (present & (weights * risk > weights * given))
            risk = np.where(stands, risk, given)
        prevalence = total(class_mass[..., self.population, :], "xu->u")
        by_class = total(weights * risk, "xu->u") * prevalence
        if self.price is not None:
            by_class = by_class + self.price * total(class_mass, "xu->u")
        return divide(total(by_class, "u->"), total(prevalence, "u->"))

    def doubt(self, latent: Floats, error: float, response: Floats | None = None) -> float:
        """How much higher the value may be, if each cell's shares are off by ``error``."""
        law = conditional(total(latent, "zxyu->xyu"), "xyu->x")
        share = total(law, "xyu->xu")
        risk = divide(self.values @ law, share)
        moved = total(law, "xyu->xy", keepdims=True) * error
        pull = total(moved * np.abs(self.values[:, None] - risk[:, None]), "xyu->xu")
        # An absent class stays absent unless the error is well above what counts as none.
        of_risk = np.where(share > ABSENT, divide(pull, share).clip(max=1), error > 10 * ABSENT)
        if response is not None:
            of_risk = of_risk * (np.isnan(response[:, 0]) | (share > ABSENT))
        prevalence = conditional(total(latent[:, self.population], "zxyu->u"), "u->")
        return float(np.abs(self.weights) @ (of_risk @ prevalence + error * np.ptp(risk, axis=1)))

    def assumption_free(self, table: Floats) -> Floats:
        """Manski's bound for tables of shape (..., z, x, y, w)."""
        cells = conditional(total(table, "zxyw->xy") * self.population[:, None], "xy->")
        seen = total(cells * self.values[..., None, :], "xy->x")
        unseen = 1 - total(cells, "xy->x")
        bound = total(self.weights * seen + np.minimum(self.weights, 0) * unseen, "x->")
        if self.price is None:
            return bound
        arms = conditional(total(table, "zxyw->x"), "x->")
        return np.asarray(bound + divide(self.price.min(-1), arms @ self.population))
