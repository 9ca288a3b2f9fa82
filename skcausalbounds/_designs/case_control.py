"""Cases and controls, drawn apart and weighted back to the event's prevalence."""

import numpy as np

from .._arrays import divide, total
from .._typing import Bools, Floats, Ints


def tilt(by_outcome: Floats, is_case: Bools, prevalence: float) -> Floats:
    """The factor for each outcome level that gives that prevalence, and keeps the total mass."""
    cases, controls = total(by_outcome[is_case], "y->"), total(by_outcome[~is_case], "y->")
    wanted = np.where(is_case, prevalence, 1 - prevalence) * (cases + controls)
    return divide(wanted, np.where(is_case, cases, controls))


def blocks(is_case: Bools, block: Ints | None, group: Ints | None) -> Ints | None:
    """The rows' strata for resampling. Groups that hold both kinds of row cannot be drawn apart."""
    if group is not None and np.intersect1d(group[is_case], group[~is_case]).size:
        return block
    return 1 * is_case if block is None else 2 * block + is_case
