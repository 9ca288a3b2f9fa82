"""Check replicates that were solved by a shortcut against the full search of a few."""

from collections.abc import Callable

import numpy as np

from ..._bounds.problem import INWARDS
from ..._typing import Floats, Ints
from .constants import AUDIT_TOLERANCE, REPLICATES_AN_AUDIT, SECOND_AUDIT


def audit(
    ends: Floats, search: Callable[[Ints], Floats], level: float, precision: Floats | float
) -> tuple[Ints, Floats] | None:
    """The replicates that were searched and their ends, if ``ends`` (replicate, target, 2) pass.

    They are the two that set the first target's confidence limits, and some others, which are as
    random as their draws. Each must agree to a share of its target's interval, which is halved for
    those two, or to the search's own ``precision``. One stray replicate hardly moves a quantile, so
    if another disagrees, more are searched. Their mean error must then be within the halved share.
    """
    n, rank = len(ends), int((len(ends) + 1) * (1 - level) / 2)
    outwards = np.argsort(INWARDS * ends, axis=0, kind="stable")
    limits = np.take_along_axis(ends, outwards[[max(rank - 1, 0)]], 0)[0]
    setting = outwards[max(rank - 1, 0), 0]
    chosen = np.union1d(setting, np.arange(1 + n // REPLICATES_AN_AUDIT))
    half = np.maximum(AUDIT_TOLERANCE / 2 * np.ptp(limits, axis=-1), 2 * precision)[..., None]
    searched = search(chosen)
    errors = np.abs(searched - ends[chosen])
    if not (errors[np.isin(chosen, setting)] <= half).all():
        return None
    if (errors <= 2 * half).all():
        return chosen, searched
    more = np.setdiff1d(np.arange(n), chosen)[: SECOND_AUDIT * (1 + n // REPLICATES_AN_AUDIT)]
    most = half * (len(chosen) + len(more))
    if not (errors.sum(0) <= most).all():
        return None
    chosen, searched = np.append(chosen, more), np.concatenate([searched, search(more)])
    return (chosen, searched) if (np.abs(searched - ends[chosen]).sum(0) <= most).all() else None
