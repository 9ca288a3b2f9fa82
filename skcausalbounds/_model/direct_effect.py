"""The graph with W -> Y: the bounds hold in each arm, and no longer in each cell."""

from . import differential, latent, nondifferential
from .model import Model
from .statement import ConstraintBlock, Constraints, Names, Product, fraction


def _flow(s: Names) -> Constraints:
    return [
        (s["cell_weight"] * s["joint"]).sum("y").equals(s["flow"]),
    ]


def _within_bounds(s: Names) -> Constraints:
    return [s["flow"] >= s["lower"] * s["arm_share"], s["flow"] <= s["upper"] * s["arm_share"]]


def blocks(shape: tuple[int, ...], model: Model) -> list[ConstraintBlock]:
    """The constraints, through each arm's split by proxy level and class, ``flow[zxwu]``."""
    flow = ConstraintBlock(
        _flow, {"flow": fraction("zxwu", (*shape[:2], model.n_proxy, model.n_classes))}
    )
    if model.name == "nondifferential":
        measurement = nondifferential.matrix(model, Product("flow", "matrix", "arm_share"))
    else:
        measurement = ConstraintBlock(
            _within_bounds, {}, differential.bounds(model, (*shape[:2], 1))
        )
    return [latent.joint(shape, model.n_classes), flow, measurement]
