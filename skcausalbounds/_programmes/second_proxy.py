"""The graph with an exposure proxy Z: all its levels share ``P(y | x, u)``."""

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


def piece(shape: tuple[int, ...], n_classes: int, through_proxy: bool) -> Piece:
    """The constraints. With ``through_proxy``, the levels of Z share ``P(y, w | x, u)``."""
    if through_proxy:
        state, axes, sizes = _shared_outcome_and_proxy, "zxywu", (*shape, n_classes)
    else:
        state, axes, sizes = _shared_outcome, "zxyu", (*shape[:-1], n_classes)
    return Piece(
        state,
        {"response": fraction(axes[1:], sizes[1:]), "tied": fraction(axes, sizes)},
        products=(Product("tied", "response", "arm_share"),),
    )
