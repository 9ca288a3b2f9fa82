"""Several proxies, of one confounder or of several.

Each cell is split by the combination of the proxies' levels and by class. Among the proxies of one
confounder, only each one's own margin of that split is bounded, so nothing is assumed about how
their errors go together. That margin is bounded whatever the other confounders and their proxies.

For one proxy, ``s`` is its own level and ``v`` its confounder's. The combinations are cut into
``awb`` and ``cvd``, where ``w`` runs through those of that confounder's proxies.
"""

import math
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from . import latent
from .measurement import by_group
from .model import Model
from .statement import ConstraintBlock, Constraints, Known, Names, Product, Unknown, fraction


class _Place(NamedTuple):
    """A proxy's number, the sizes of ``awbcvd``, and its level at each ``w``."""

    number: int
    sizes: tuple[int, ...]
    levels: tuple[int, ...]


def _margin(s: Names, place: _Place, is_shared: bool) -> Constraints:
    cells = {axis: s["joint"].sizes[axis] for axis in "zxy"}
    joint = s["joint"].reshaped(cells | dict(zip("awbcvd", place.sizes, strict=True)))
    members, k = np.eye(max(place.levels) + 1)[:, place.levels], place.number
    margin, given = joint.constant("sw", members).sum("w"), joint.sum("w")
    if not is_shared:
        return [margin >= s[f"lower{k}"] * given, margin <= s[f"upper{k}"] * given]
    return [
        margin.equals(s[f"margin{k}"]),
        given.equals(s[f"given{k}"]),
        s[f"matrix{k}"].sum("s").equals(1),
    ]


@cache
def _statement(place: _Place, is_shared: bool) -> partial[Constraints]:
    return partial(_margin, place=place, is_shared=is_shared)


def _place(number: int, model: Model) -> _Place:
    proxy = model.proxies[number]
    parts = [
        [each for each in model.proxies if np.sign(each.confounder - proxy.confounder) == side]
        for side in (-1, 0, 1)
    ]
    recorded = [math.prod(each.n_recorded for each in part) for part in parts]
    true = [math.prod({each.confounder: each.n_true for each in part}.values()) for part in parts]
    levels = np.indices([each.n_recorded for each in parts[1]])[number - len(parts[0])]
    return _Place(number, (*recorded, *true), tuple(levels.ravel().tolist()))


def blocks(shape: tuple[int, ...], model: Model) -> list[ConstraintBlock]:
    """The constraints for a table of the given shape. The proxies go by their confounder."""
    found, is_shared = [latent.joint(shape, model.n_classes)], model.name == "nondifferential"
    for k, proxy in enumerate(model.proxies):
        place = _place(k, model)
        state = _statement(place, is_shared)
        (axes, lower), (_, upper) = (by_group("sv", bound) for bound in proxy.attainable)
        if not is_shared:
            knowns = {f"lower{k}": Known(axes, lower), f"upper{k}": Known(axes, upper)}
            found.append(ConstraintBlock(state, {}, knowns))
            continue
        given = (*shape[:-1], place.sizes[0], *place.sizes[2:])
        unknowns = {
            f"matrix{k}": Unknown(axes, lower, upper),
            f"given{k}": fraction("zxyabcvd", given),
            f"margin{k}": fraction("zxyabcvds", (*given, proxy.n_recorded)),
        }
        product = Product(f"margin{k}", f"matrix{k}", f"given{k}")
        found.append(ConstraintBlock(state, unknowns, {}, (product,)))
    return found
