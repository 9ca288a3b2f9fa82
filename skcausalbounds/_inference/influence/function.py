"""The influence function: the bound's gradient at a row's table, read at the row's own cell."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._arrays import batches, conditional, total
from ..._model.objective import Objective
from ..._typing import Bools, Floats, Ints
from .gradient import Terms, own_part, terms, trimmed

#: A propensity below this is clipped; for a rare arm, below a tenth of its share.
LEAST_PROPENSITY = 0.01


class Observations(NamedTuple):
    """Each row's arm, outcome and proxy level, and the part of it at the next knot.

    With ``mix`` (row, piece, w), each of its pieces is spread over the levels by those weights,
    which sum to one and may be negative.
    """

    arm: Ints
    outcome: Ints
    proxy: Ints
    spill: Floats | None
    mix: Floats | None = None

    def only(self, rows: slice | Ints) -> "Observations":
        spill, mix = (None if part is None else part[rows] for part in (self.spill, self.mix))
        return Observations(self.arm[rows], self.outcome[rows], self.proxy[rows], spill, mix)

    def pieces(self, n_outcomes: int) -> list[tuple[Ints, Floats]]:
        """The outcome levels that the rows are at, each with its part of the row."""
        if self.spill is None or n_outcomes == 1:
            return [(self.outcome, np.ones(len(self.arm)))]
        return [(self.outcome, 1 - self.spill), (self.outcome + 1, self.spill)]

    def spread(self, n_outcomes: int, n_proxy: int) -> Floats:
        """Each row's part (row, y, w) at each outcome and proxy level of its arm."""
        shown, each = np.zeros((len(self.arm), n_outcomes, n_proxy)), np.arange(len(self.arm))
        for piece, (outcome, part) in enumerate(self.pieces(n_outcomes)):
            levels = np.eye(n_proxy)[self.proxy] if self.mix is None else self.mix[:, piece]
            shown[each, outcome] += part[:, None] * levels
        return shown


def largest_weight(arm_mass: Floats, population: Bools) -> Floats:
    """For each arm, how many of the population one of its members may stand for."""
    usual = arm_mass[population].sum() / np.maximum(arm_mass, 1e-300)
    return np.asarray(np.maximum(1 / LEAST_PROPENSITY, 10 * usual))


def _unmix(tables: Floats, maps: Floats) -> Floats:
    """Apply maps (n, objective, x, y, u, w) to tables (n, x, y, w)."""
    levels = range(tables.shape[-1])
    return np.asarray(sum(maps[..., w] * tables[:, None, :, :, w, None] for w in levels))


def latent_tables(tables: Floats, unmixing: Floats) -> Floats:
    """Each objective's latent table. A table outside the model comes to its edge."""
    shares = conditional(np.maximum(_unmix(tables, unmixing), 0.0), "xyu->xy")
    return np.asarray(shares * total(tables, "xyw->xy")[:, None, :, :, None])


@dataclass(frozen=True)
class InfluenceFunction:
    """That of each objective with weights (objective, x), split by the arm that it adds to.

    ``unmixing`` (table, objective, x, y, u, w) takes each cell's masses by proxy level to its
    masses by class, near each representative's optimum.
    """

    objectives: Objective
    unmixing: Floats
    largest_weight: Floats
    n_observations: float

    def _trimming_weight(
        self, tables: Floats, unmixing: Floats, latent: Floats, found: Terms
    ) -> Floats:
        """Each class's trimming weight in each arm; see `Terms`.

        It falls below one in two cases. Past the largest inverse propensity, the arm has too few of
        the class to represent the rest. And where the class nearly vanishes from a cell, the bound
        is so steep that a slightly narrower interval would cost a huge variance. An observed class
        with enough overlap is not trimmed.
        """
        most, mass = self.largest_weight[:, None], total(latent, "xyu->xu")
        by_overlap = np.where(
            mass > 0, (most / np.maximum(found.inverse_propensity, most)) ** 2, 0.0
        )
        residuals = self.objectives.values[:, None, :, None] - found.risk[..., None, :]
        spread = (
            total(_unmix(tables, unmixing**2) * residuals**2, "xyu->xu") * found.inverse_propensity
        )
        width = mass * np.abs(found.risk - (self.objectives.weights[..., None] < 0))
        worth = np.maximum(most, math.sqrt(self.n_observations) / 2)
        return np.minimum(by_overlap, (worth * width + 1e-12) / (spread + 1e-12))

    def _batch(self, tables: Floats, near: Ints, seen: Observations) -> Floats:
        objectives = self.objectives
        # With the rows running fastest in memory, sums over the short axes are far quicker.
        tables, unmixing = np.asfortranarray(tables), self.unmixing.T.take(near, -1).T
        latent = latent_tables(tables, unmixing)
        found = terms(objectives, latent)
        found = trimmed(objectives, found, self._trimming_weight(tables, unmixing, latent, found))
        is_own = np.equal.outer(np.arange(tables.shape[1]), seen.arm).T
        shown = np.asfortranarray(seen.spread(*tables.shape[2:]))
        members = _unmix(is_own[:, :, None, None] * shown[:, None], unmixing)
        by_arm, (intercept, slope) = total(members, "xyu->xu"), own_part(objectives, found)
        events = total(members * objectives.values[:, None, :, None], "xyu->xu")
        classes = total(by_arm * objectives.population[:, None], "xu->u", keepdims=True)
        return total(by_arm * intercept + events * slope + classes * found.imputed, "xu->x")

    def values(self, tables: Floats, near: Ints, seen: Observations, combine: Floats) -> Floats:
        """Sums (row, k) over objectives and arms, weighted by ``combine`` (objective, x, k)."""
        found = np.empty((len(tables), combine.shape[-1]))
        # Three arrays of that width are alive at once, and past the cache they take twice as long.
        for rows in batches(len(tables), 3 * self.unmixing[0].size):
            by_arm = self._batch(tables[rows], near[rows], seen.only(rows))
            found[rows] = np.tensordot(by_arm, combine)
        return found
