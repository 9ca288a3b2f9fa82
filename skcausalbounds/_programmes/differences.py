"""The products of a band on ``P(W | U)``, restated for differences between cells.

They add no restriction, and tighten the relaxation. Moving the band moves every cell's shares
alike, so the differences vary far less than the shares do.
"""

import numpy as np

from .._arrays import conditional
from .._typing import Floats
from .model import Model
from .statement import Constraints, Known, Names, Piece, Product, Unknown


def _between_cells(s: Names) -> Constraints:
    return [
        (s["contrast"] * s["share"]).sum("zxy").equals(s["difference"]),
        (s["contrast"] * s["least_split"]).sum("zxy").equals(s["split_difference"]),
    ]


def _contrasts(cell_mass: Floats) -> Floats:
    """Weights (d, z, x, y): each outcome level less the one before, and so for each (z, x)."""
    law = conditional(cell_mass, "zxy->zx").reshape(-1, cell_mass.shape[-1])
    groups, outcomes = (np.eye(size) for size in law.shape)
    within = np.kron(groups, np.diff(outcomes, axis=0)).reshape(-1, *law.shape)
    between = np.diff(groups, axis=0)[..., None] * law
    return np.concatenate([within, between]).reshape(-1, *cell_mass.shape)


def piece(cell_mass: Floats, model: Model) -> Piece:
    """The constraints. ``least_rate`` is above -1, and no more than 1."""
    contrasts = _contrasts(cell_mass)
    ones = np.ones((len(contrasts), model.n_proxy, model.n_classes))
    return Piece(
        _between_cells,
        {
            "difference": Unknown("du", -ones[:, 0], ones[:, 0]),
            "split_difference": Unknown("dwu", -ones, ones),
        },
        {"contrast": Known("dzxy", contrasts)},
        (Product("split_difference", "least_rate", "difference"),),
    )
