"""The non-differential model: one ``P(W | U)``, called ``matrix``, serves every cell."""

from collections.abc import Callable

import numpy as np

from .._typing import Floats
from . import latent
from .model import Model
from .statement import ConstraintBlock, Constraints, Known, Names, Product, Unknown

# Past this spectral radius the enclosure of the inverse is too wide to help.
_MAX_RADIUS = 0.9


def _stochastic(s: Names) -> Constraints:
    return [s["matrix"].sum("w").equals(1)]


def matrix(model: Model, *products: Product) -> ConstraintBlock:
    """The shared matrix, with the products it enters."""
    return ConstraintBlock(_stochastic, {"matrix": Unknown("wu", *model.attainable)}, {}, products)


def blocks(shape: tuple[int, ...], model: Model) -> list[ConstraintBlock]:
    """The constraints for any numbers of levels."""
    return [
        latent.joint(shape, model.n_classes),
        matrix(model, Product("joint", "matrix", "share")),
    ]


def _inverse(s: Names) -> Constraints:
    return [
        s["square"].sum("w").equals(1),
        s["inverse"].sum("u").equals(1),
        (s["fixed"] * s["inverse"]).sum("w").equals(s["share"]),
        s["term"].sum("w").equals(s["identity"]),
        s["term"].sum("u").equals(s["square"]),
    ]


def inverse_block(observed: Floats, model: Model) -> ConstraintBlock | None:
    """The constraints through the matrix's inverse, if every allowed matrix provably has one.

    The shares are then linear in the inverse, so all cells move together in the relaxation.
    Its box comes from the Neumann series about the bounds' midpoint.
    """
    if model.n_proxy != model.n_classes:
        return None
    lower, upper = model.attainable
    middle = (lower + upper) / 2
    if np.linalg.cond(middle) > 1e4:
        return None
    centre, identity = np.linalg.inv(middle), np.eye(model.n_classes)
    spread = np.abs(centre) @ (upper - lower) / 2
    if np.abs(np.linalg.eigvals(spread)).max() > _MAX_RADIUS:
        return None
    radius = np.linalg.solve(identity - spread, spread @ np.abs(centre)) + 1e-10
    largest = (np.abs(centre) + radius)[:, :, None] * upper
    return ConstraintBlock(
        _inverse,
        {
            "square": Unknown("wv", lower, upper),
            "inverse": Unknown("uw", centre - radius, centre + radius),
            "term": Unknown("uwv", -largest, largest),
        },
        {"fixed": Known("zxyw", observed), "identity": Known("uv", identity)},
        (Product("term", "square", "inverse"),),
    )


def _in_span(s: Names) -> Constraints:
    outside = (s["normal"] * s["matrix"]).sum("w")
    return [outside <= s["allowance"], outside + s["allowance"] >= 0]


def span_block(observed: Floats, model: Model) -> ConstraintBlock | None:
    """With more proxy levels than classes: cells of full rank span the matrix's own columns."""
    cells, n_classes = observed.reshape(-1, model.n_proxy), model.n_classes
    if model.n_proxy <= n_classes or len(cells) < n_classes:
        return None
    _, lengths, directions = np.linalg.svd(cells)
    # Rounding tilts the span by about the first length that should be zero over the last.
    tilt = 10 * (lengths[n_classes:].sum() + 1e-15) / (lengths[n_classes - 1] + 1e-300)
    if tilt > 1e-4:
        return None
    normals = directions[n_classes:]
    allowance = Known("n", np.full(len(normals), tilt))
    return ConstraintBlock(_in_span, {}, {"normal": Known("nw", normals), "allowance": allowance})


def unmix(name: str, values: Callable[[str], Floats]) -> Floats | None:
    """The shares that the matrix called ``name`` implies, if they are shares and fit the table."""
    matrix, observed = values(name), values("observed")
    share = observed @ np.linalg.pinv(matrix).T
    fits = share.min() > -1e-9 and np.abs(share @ matrix.T - observed).max() < 1e-9
    return share if fits else None
