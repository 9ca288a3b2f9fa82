"""The paper's relaxation ``IR_Phi``, arm by arm, with ``theta <= psi`` added.

It constrains only each arm's total and the objective's own events, so it is stated on a table
whose outcome is collapsed to two levels. The second level's split is the paper's theta, and
``theta <= psi`` holds because the first level's split is not negative.
"""

import numpy as np

from .._typing import Bools, Floats
from . import differential
from .model import Model
from .statement import ConstraintBlock, Constraints, Known, Names


def collapse(table: Floats, values: Floats) -> Floats:
    """Split each outcome level between "0" and "1", keeping the mean of ``values``."""
    return np.einsum("...yw,ky->...kw", table, np.stack([1 - values, values]))


def _relaxation(s: Names) -> Constraints:
    arm_observed = (s["cell_weight"] * s["observed"]).sum("y")
    return [
        (s["lower"] * s["arm_share"]).sum("u") <= arm_observed,
        (s["upper"] * s["arm_share"]).sum("u") >= arm_observed,
        (s["event_lower"] * s["share"]).sum("u") <= s["observed"],
        (s["event_upper"] * s["share"]).sum("u") >= s["observed"],
    ]


def block(model: Model, weighted_arms: Bools) -> ConstraintBlock:
    """The constraints. Events are bound in the objective's own arms, and not under W -> Y."""
    bound = np.outer(weighted_arms, [False, not model.proxy_affects_outcome])[:, :, None, None]
    events = {
        "event_lower": Known("xywu", np.where(bound, model.lower, 0.0)),
        "event_upper": Known("xywu", np.where(bound, model.upper, 1.0)),
    }
    return ConstraintBlock(_relaxation, {}, differential.bounds(model) | events)
