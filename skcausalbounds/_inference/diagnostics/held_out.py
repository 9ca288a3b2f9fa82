"""How well the learners did on the rows that they did not see."""

from dataclasses import dataclass

import numpy as np
from scipy.special import entr

from ..._arrays import batches, conditional, total
from ..._typing import Bools, Floats
from ..influence.function import largest_weight
from ..nuisance.crossfit import NuisanceModels
from ..nuisance.sample import Sample
from .balance import Balance
from .remaining_bias import RemainingBias

_N_BINS, _N_PROBES = 40, 300


@dataclass(frozen=True)
class Diagnostics:
    """Held-out figures, with rows weighted as in the estimate.

    Attributes
    ----------
    losses, blind_losses : ndarray of shape (3,)
        Each factor's mean log loss, and that of the sample's own table, which ignores covariates.
    clipped : float
        The share of rows with next to no chance of some arm in the contrast.
    overlap : ndarray of shape (x, bin)
        For each arm's rows, a histogram of the fitted chance of the arm that the contrast
        weighs most.
    unsteadiness : float
        About the largest bias, in standard deviations of an influence value, that the learners' own
        sampling errors can cause.
    remarks : tuple of str
        Cautions that came up while learning.
    balance, remaining_bias : Balance and RemainingBias, or None
        The checks of the adjustment.
    """

    losses: Floats
    blind_losses: Floats
    clipped: float
    overlap: Floats
    unsteadiness: float
    remarks: tuple[str, ...] = ()
    balance: Balance | None = None
    remaining_bias: RemainingBias | None = None


def _chain(tables: Floats) -> list[Floats]:
    """The tables' three factors, with their own axes."""
    cells = total(tables, "xyw->xy")
    return [total(cells, "xy->x"), conditional(cells, "xy->x"), conditional(tables, "xyw->xy")]


def _unsteadiness(model: NuisanceModels, sample: Sample) -> float:
    """The product of the errors in the propensity and in the outcome's law, as Hellinger distances.

    The bias of a doubly robust estimate is at most that product. The folds are a jackknife, whose
    spread gives each error.
    """
    rows = slice(None, None, -(-len(sample) // _N_PROBES))
    arms, outcomes, _ = _chain(model.by_each_fold(sample.covariates.iloc[rows]))
    of_arms, of_outcomes = (4 * (len(arms) - 1) * np.sqrt(p).var(0) for p in (arms, outcomes))
    by_row = total(of_arms, "x->") * total(of_outcomes * arms.mean(0)[..., None], "xy->")
    return float(np.average(np.sqrt(by_row), weights=sample.amount[rows]))


def diagnose(
    model: NuisanceModels,
    sample: Sample,
    tables: Floats,
    counts: Floats,
    contrast: Floats,
    population: Bools,
) -> Diagnostics:
    """Measure held-out ``tables`` (row, x, y, w) against the rows, whose table is ``counts``."""
    share, pooled = sample.amount / sample.amount.sum(), counts / counts.sum()
    limits = largest_weight(total(pooled, "xyw->x"), population)
    losses, clipped, overlap = np.zeros(3), 0.0, np.zeros((len(contrast), _N_BINS))
    for rows in batches(len(tables), tables[0].size):
        seen, (arms, outcomes, proxy) = sample.seen.only(rows), _chain(tables[rows])
        each, mass = np.arange(len(arms)), share[rows]
        for outcome, part in seen.pieces(tables.shape[2]):
            at = each, seen.arm, outcome, seen.proxy
            losses -= np.log([arms[at[:2]], outcomes[at[:3]], proxy[at]]) @ (mass * part)
        wanting = total(arms[:, population], "x->")[:, None] > limits * arms
        clipped += mass @ wanting[:, contrast != 0].any(1)
        chance = arms[:, contrast.argmax()]
        np.add.at(overlap, (seen.arm, np.minimum(chance * _N_BINS, _N_BINS - 1).astype(int)), mass)
    entropies = [entr(total(pooled, f"xyw->{kept}")).sum() for kept in ("x", "xy", "xyw")]
    return Diagnostics(
        losses, np.diff([0.0, *entropies]), float(clipped), overlap, _unsteadiness(model, sample)
    )
