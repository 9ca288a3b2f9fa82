"""From a table to the latent table, through each of the model's measurements in turn."""

from typing import NamedTuple

from .._arrays import divide
from .._typing import Floats
from . import differential, direct_effect, labels, latent, misclassified, nondifferential, proxies
from .assumption import families
from .model import Model
from .statement import ConstraintBlock, Constraints, Known, Names, Unknown, fraction


class Chain(NamedTuple):
    """The block that declares ``observed`` and ``share``, and those that link the two.

    The latent table is ``unit * share``. The unit is the recorded cells' own, unless mass moves
    between cells.
    """

    unit: Floats
    cells: ConstraintBlock
    errors: list[ConstraintBlock]


def keeps_error_rates(model: Model) -> bool:
    """Whether some restriction is about the cells' own ``P(W | U)``."""
    return any(family._is_about_error_rates for family in families(model))


def _of_proxies(shape: tuple[int, ...], model: Model, in_full: bool) -> list[ConstraintBlock]:
    if len(model.proxies) > 1:
        return proxies.blocks(shape, model)
    if model.proxy_affects_outcome:
        return direct_effect.blocks(shape, model)
    if model.further and model.n_classes == model.n_proxy == 1:
        return []
    if model.name == "nondifferential":
        return nondifferential.blocks(shape, model)
    found = differential.blocks(shape, model)
    if keeps_error_rates(model) or (in_full and any(block.lazy for block in found)):
        return differential.through_joint(shape, model)
    return found


def _nothing(_: Names) -> Constraints:
    return []


def chain(
    lowest: Floats, highest: Floats, cell_mass: Floats, model: Model, in_full: bool = False
) -> Chain:
    """For a table ``cell_mass * observed``, with ``observed`` (z, x, y, w) between two arrays.

    With ``in_full``, no block is lazy.
    """
    shape, n_classes = (*cell_mass.shape, model.n_proxy), model.n_classes
    of_proxies = _of_proxies(shape, model, in_full)
    if not (model.misclassified or model.labelled):
        return Chain(cell_mass, latent.cells(lowest, highest, n_classes), of_proxies)
    unit = misclassified.unit_of(cell_mass, model.misclassified)
    share = fraction("zxyu", (*cell_mass.shape, n_classes))
    cells = ConstraintBlock(
        _nothing,
        {
            "share": share._replace(upper=share.upper * (unit > 0)[..., None]),
            "observed": Unknown("zxyw", lowest, highest),
        },
        {"recorded_weight": Known("zxy", divide(cell_mass, unit))},
    )
    steps = [each for each in model.further if each.axis != "w"]
    names = [*(f"before_{each.axis}" for each in steps), "share"]
    by_class = [latent.totals(share if steps else None), *of_proxies]
    observed, weight = ("resolved", None) if model.labelled else ("observed", "recorded_weight")
    errors = [labels.block(highest.shape, model)] if model.labelled else []
    errors += [block.renamed(observed=observed, share=names[0]) for block in by_class]
    for number, each in enumerate(steps):
        step = misclassified.Step(
            each.axis, names[number], names[number + 1], None if number else weight
        )
        is_shared = model.name == "nondifferential"
        errors.append(misclassified.block(each, step, share.upper.shape, is_shared))
    return Chain(unit, cells, errors)
