"""The graph with an exposure proxy Z: all its levels share ``P(y | x, u)``."""

from .model import Model
from .statement import Constraints, Names, Piece, Product, fraction


def _shared_outcome(s: Names) -> Constraints:
    return [
        s["response"].sum("y").equals(1),
        s["tied"].equals(s["cell_weight"] * s["share"]),
    ]


def _shared_outcome_and_proxy(s: Names) -> Constraints:
    return [
        s["response"].sum("y").equals(s["matrix"]),
        s["tied"].equals(s["cell_weight"] * s["joint"]),
    ]


def piece(shape: tuple[int, ...], model: Model) -> Piece:
    """The constraints. Under W -> Y, the levels of Z share ``P(y, w | x, u)``."""
    if model.proxy_affects_outcome:
        state, axes, sizes = _shared_outcome_and_proxy, "zxywu", (*shape, model.n_classes)
    else:
        state, axes, sizes = _shared_outcome, "zxyu", (*shape[:-1], model.n_classes)
    return Piece(
        state,
        {"response": fraction(axes[1:], sizes[1:]), "tied": fraction(axes, sizes)},
        products=(Product("tied", "response", "arm_share"),),
    )
