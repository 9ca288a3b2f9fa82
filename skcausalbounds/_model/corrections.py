"""The non-differential model with several binary columns, through the matrices' inverses.

An inverse is ``I + p * A + q * B``, where ``p`` and ``q`` are the two error rates over their
distance from chance. Bounds on the rates are linear in those two. The latent table is the recorded
one under every inverse, so it is linear in their products, and all its cells move together in the
relaxation. ``terms[k]`` has the products of ``(1, p, q)`` over the first ``k + 1`` measurements.
"""

from collections.abc import Callable
from functools import cache, partial, reduce

import numpy as np

from .._arrays import divide
from .._typing import Floats
from .measurement import Measurement
from .model import Model
from .statement import ConstraintBlock, Constraints, Known, Names, Product, Repair, Unknown

#: I, A and B, each with the axes (true, recorded).
_BASIS = np.array([np.eye(2), [[1.0, 0.0], [-1.0, 0.0]], [[0.0, -1.0], [0.0, 1.0]]])
_AXES = "abc"
# Any nearer to chance, the inverses' boxes are too wide to help.
_LEAST_APART = 0.05


def _error_rates(measurement: Measurement) -> Floats:
    """The least and the greatest (2, class) chance of the wrong level."""
    return np.array([bound[[1, 0], [0, 1]] for bound in measurement.attainable])


def _corrected(s: Names, n: int) -> Constraints:
    within = [(s[f"rows{k}"] * s[f"inverse{k}"]).sum(_AXES) >= 0 for k in range(n)]
    last = s[f"terms{n - 1}" if n > 1 else "inverse0"]
    return [*within, (s["expansion"] * last).sum(_AXES).equals(s["share"])]


@cache
def _statement(n: int) -> partial[Constraints]:
    return partial(_corrected, n=n)


def _binary(model: Model) -> list[Measurement]:
    return [each for each in model.measurements if each.lower.shape != (1, 1)]


def applies(model: Model) -> bool:
    """Whether each column has one binary matrix, and all that are allowed beat chance."""
    return (
        model.name == "nondifferential"
        and bool(model.misclassified)
        and len(model.proxies) == 1
        and not model.labelled
        and all(
            each.lower.shape == (2, 2) and _error_rates(each)[1].sum() < 1 - _LEAST_APART
            for each in _binary(model)
        )
    )


def _expansion(table: Floats, unit: Floats, model: Model) -> Floats:
    """Each term's part (z, x, y, u, ...) in ``share``."""
    for each in _binary(model):
        axis = "zxyw".index(each.axis)
        table = np.moveaxis(np.tensordot(table, _BASIS, (axis, 2)), -1, axis)
    return divide(table, unit.reshape(unit.shape + (1,) * (table.ndim - 3)))


def _repair(expansion: Floats, values: Callable[[str], Floats]) -> Floats | None:
    """The shares that the inverses imply, if they are shares."""
    inverses = (values(f"inverse{k}") for k in reversed(range(expansion.ndim - 4)))
    share = reduce(np.matmul, inverses, expansion)
    return share if share.min() > -1e-9 else None


def block(table: Floats, unit: Floats, model: Model) -> tuple[ConstraintBlock, Repair]:
    """The constraints on ``share`` for a known table, and the programme's repair."""
    expansion, measurements = _expansion(table, unit, model), _binary(model)
    unknowns, products, n = dict[str, Unknown](), [], len(measurements)
    knowns = {"expansion": Known("zxyu" + _AXES[:n], expansion)}
    terms, last = np.ones(2), "inverse0"
    for k, each in enumerate(measurements):
        rates = _error_rates(each)
        box = np.column_stack([np.ones(2), rates / (1 - rates.sum(1, keepdims=True))])
        unknowns[f"inverse{k}"] = Unknown(_AXES[k], *box)
        # A rate is p / (1 + p + q).
        rows = np.array([1.0, -1.0])[:, None, None] * (np.eye(3)[1:] - rates[..., None])
        knowns[f"rows{k}"] = Known("r" + _AXES[k], rows.reshape(4, 3))
        terms = np.array([np.multiply.outer(*pair) for pair in zip(terms, box, strict=True)])
        if k:
            unknowns[f"terms{k}"] = Unknown(_AXES[: k + 1], *terms)
            products.append(Product(f"terms{k}", f"inverse{k}", last))
            last = f"terms{k}"
    found = ConstraintBlock(_statement(n), unknowns, knowns, tuple(products))
    return found, partial(_repair, expansion)
