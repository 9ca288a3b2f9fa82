"""Outer bounds from the assumptions that limit a class's mean outcome, with no proxy or search."""

import numpy as np

from .._arrays import conditional, total
from .._model.assumptions.outcome_association import OutcomeAssociation
from .._model.model import Model
from .._typing import Floats
from .problem import BoundsProblem


def _largest_ratio(model: Model) -> float:
    """The most that one class's mean can be over another's, by any chain of associations."""
    most = np.where(np.eye(model.n_classes), 1.0, np.inf)
    for each in model.restrictions_of(OutcomeAssociation):
        for pair, ratio in (
            ((each.level, each.reference), each.high),
            ((each.reference, each.level), 1 / each.low if each.low else np.inf),
        ):
            most[pair] = min(most[pair], max(ratio, 1.0))
    for between in range(len(most)):
        most = np.minimum(most, most[:, [between]] * most[between])
    return float(most.max())


def ends_without_proxy(counts: Floats, problem: BoundsProblem) -> Floats:
    """Ends (stratum, side) that hold the ACE's for counts (stratum, z, x, y, w).

    They are Manski's, but a class's mean can be only so far from that of its arm.
    """
    model, values = problem.model, problem.outcome_values
    arms, extremes = total(counts, "szxyw->sx"), np.array([values.min(), values.max()])
    means = conditional(total(counts, "szxyw->sxy"), "y->") @ values
    low, high = (np.full_like(means, each) for each in extremes)
    if (ratio := _largest_ratio(model)) < np.inf:
        low, high = np.maximum(low, means / ratio), np.minimum(high, means * ratio)
    if model.min_mass:  # the arm's other classes may all be at the opposite extreme
        most = conditional(arms, "x->") / model.min_mass
        upper, lower = (each + most * (means - each) for each in extremes)
        low, high = np.maximum(low, lower), np.minimum(high, upper)
    seen = conditional(arms * problem.population, "x->")[..., None]
    others = np.where(arms[..., None] > 0, np.stack([low, high], -1), extremes)
    by_arm = problem.contrast[:, None] * (seen * means[..., None] + (1 - seen) * others)
    return np.asarray(np.sort(by_arm).sum(1))
