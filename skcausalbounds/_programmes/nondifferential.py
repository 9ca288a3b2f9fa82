"""The non-differential model: one ``P(W | U)``, called ``matrix``, serves every cell."""

from collections.abc import Callable

import numpy as np

from .._typing import Floats
from . import latent
from .model import Model
from .statement import Constraints, Known, Names, Piece, Product, Unknown

# Past this spectral radius the enclosure of the inverse is too wide to help.
_MAX_RADIUS = 0.9


def _stochastic(s: Names) -> Constraints:
    return [s["matrix"].sum("w").equals(1)]


def matrix(model: Model, *products: Product) -> Piece:
    """The shared matrix, with the products it enters."""
    return Piece(_stochastic, {"matrix": Unknown("wu", *model.attainable)}, {}, products)


def pieces(shape: tuple[int, ...], model: Model) -> list[Piece]:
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


def inverse_piece(observed: Floats, model: Model) -> Piece | None:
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
    return Piece(
        _inverse,
        {
            "square": Unknown("wv", lower, upper),
            "inverse": Unknown("uw", centre - radius, centre + radius),
            "term": Unknown("uwv", -largest, largest),
        },
        {"fixed": Known("zxyw", observed), "identity": Known("uv", identity)},
        (Product("term", "square", "inverse"),),
    )


def unmix(name: str, values: Callable[[str], Floats]) -> Floats | None:
    """The shares that the square matrix called ``name`` implies, unless one is negative."""
    try:
        inverse = np.linalg.inv(values(name))
    except np.linalg.LinAlgError:
        return None
    share = values("observed") @ inverse.T
    return share if share.min() > -1e-9 and np.abs(inverse).max() < 1e6 else None
