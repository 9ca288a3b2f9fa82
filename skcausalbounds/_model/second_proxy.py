"""The graph with an exposure proxy Z: all its levels share ``P(y | x, u)``."""

from .statement import ConstraintBlock, Constraints, Names, Product, fraction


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


def block(
    shape: tuple[int, ...], n_classes: int, through_proxy: bool, restricted: tuple[int, ...]
) -> ConstraintBlock:
    """The constraints. With ``through_proxy``, the levels of Z share ``P(y, w | x, u)``.

    With one level of Z they only define ``response``, which the ``restricted`` classes alone need.
    """
    only: tuple[tuple[str, tuple[int, ...]], ...] = ()
    if shape[0] == 1:  # of two outcome levels, either one's product implies the other's
        only = (("u", restricted), ("y", (1,))) if shape[2] == 2 else (("u", restricted),)
    if through_proxy:
        state, axes, sizes = _shared_outcome_and_proxy, "zxywu", (*shape, n_classes)
    else:
        state, axes, sizes = _shared_outcome, "zxyu", (*shape[:-1], n_classes)
    return ConstraintBlock(
        state,
        {"response": fraction(axes[1:], sizes[1:]), "tied": fraction(axes, sizes)},
        products=(Product("tied", "response", "arm_share", only),),
    )
