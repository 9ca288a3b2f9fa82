"""Put together the blocks that a model calls for."""

from dataclasses import replace
from functools import partial

import numpy as np

from .._arrays import divide, total
from .._typing import Bools, Floats
from . import (
    corrections,
    latent,
    movable,
    nondifferential,
    region,
    relaxed,
    second_proxy,
    unresolved,
)
from .assumption import families, in_force
from .chain import Chain, chain, keeps_error_rates
from .model import Model
from .objective import Objective
from .statement import ConstraintBlock, Programme, Repair


def _graph(
    cell_mass: Floats, arm_mass: Floats, model: Model, every_risk: bool = False
) -> list[ConstraintBlock]:
    """All but the measurement. ``arm_mass`` has each arm's, or its least and greatest."""
    blocks = []
    has_second_proxy = len(cell_mass) > 1
    has_response = every_risk or has_second_proxy or bool(_restricted(model))
    if has_response or model.proxy_affects_outcome or model.name == "relaxed":
        blocks.append(latent.arms(cell_mass, model.n_classes))
    if has_response:
        through_proxy = has_second_proxy and model.proxy_affects_outcome
        shape = (*cell_mass.shape, model.n_proxy)
        blocks.append(second_proxy.block(shape, model.n_classes, through_proxy, _restricted(model)))
    if every_risk:
        blocks[-1] = replace(blocks[-1], products=(movable.risk_product(cell_mass.shape[-1]),))
    if model.min_mass > 0:
        blocks.append(latent.floor(cell_mass, model.min_mass))
    limits = np.broadcast_to(arm_mass, (2, cell_mass.shape[1]))
    for family, own in families(model).items():
        blocks += family._blocks(own, cell_mass, limits, model)
    return blocks


def _restricted(model: Model) -> tuple[int, ...]:
    """The classes whose risks some restriction is about."""
    classes = (u for r in model.restrictions for u in r.assumption._classes_at_risk(r))
    return tuple(sorted({u % model.n_classes for u in classes}))


def _known_table(table: Floats, model: Model) -> tuple[Floats, Chain, list[ConstraintBlock]]:
    """Each cell's split by proxy level, the chain, and every block but the chain's errors."""
    cell_mass = total(table, "zxyw->zxy")
    observed = divide(table, cell_mass[..., None])
    found = chain(observed, observed, cell_mass, model)
    return observed, found, [found.cells, *_graph(found.unit, total(cell_mass, "zxy->x"), model)]


def table_programme(table: Floats, model: Model) -> Programme:
    """The latent tables that can lie behind ``table``, in the two sharp models."""
    observed, (unit, _, errors), blocks = _known_table(table, model)
    shared = model.name == "nondifferential" and not model.proxy_affects_outcome
    shared &= model.has_one_measurement
    inverse = nondifferential.inverse_block(observed, model) if shared else None
    repair: Repair | None = None
    if shared and model.n_proxy >= model.n_classes and len(blocks) == 1:
        repair = partial(nondifferential.unmix, "square" if inverse else "matrix")
    if corrections.applies(model):
        inverse, own = corrections.block(table, unit, model)
        repair = own if len(blocks) == 1 else None
    blocks += [inverse] if inverse else errors
    for family in families(model):
        blocks += family._tightening(unit, model)
    if shared and (span := nondifferential.span_block(observed, model)):
        blocks.append(span)
    coupling = "none"
    if (
        model.proxy_affects_outcome
        or len(table) > 1
        or (model.misclassified and table.shape[2] > 2)
    ):
        coupling = "arm"
    if model.name == "nondifferential" or keeps_error_rates(model):
        coupling = "all"
    arm_mass, restricted = total(table, "zxyw->x"), _restricted(model)
    return Programme(tuple(blocks), unit, arm_mass, coupling, repair, model.resolution, restricted)


def relaxed_programme(
    table: Floats, model: Model, objective: Objective
) -> tuple[Programme, Objective]:
    """The paper's programme for one objective, and that objective on its collapsed outcome."""
    _, (cell_mass, *_), blocks = _known_table(relaxed.collapse(table, objective.values), model)
    blocks.append(relaxed.block(model, objective.weights != 0))
    programme = Programme(
        tuple(blocks),
        cell_mass,
        total(cell_mass, "zxy->x"),
        resolution=model.resolution,
        restricted=_restricted(model),
    )
    return programme, Objective(objective.weights, np.array([0.0, 1.0]), objective.population)


def unresolved_programme(table: Floats, model: Model) -> Programme:
    """The latent tables that can lie behind any completion of ``table``."""
    cell_mass, limits, margins = unresolved.block(table)
    (unit, cells, errors), arm_mass = chain(*limits, cell_mass, model), total(table, "zxyw->x")
    blocks = cells, margins, *_graph(unit, arm_mass, model), *errors
    return Programme(
        blocks, unit, arm_mass, resolution=model.resolution, restricted=_restricted(model)
    )


def movable_programme(
    splits: Floats, population: Bools, model: Model, cell_mass: Floats
) -> Programme:
    """The latent tables behind cells of that mass, near the ``splits`` (1, x, y, w) by proxy level.

    Its first products are those that define the risks.
    """
    arm_mass, ones = total(cell_mass, "zxy->x"), np.ones_like(splits)
    unit, cells, errors = chain(0 * ones, ones, cell_mass, model, in_full=True)
    blocks = (
        cells,
        movable.near(splits),
        movable.class_masses(unit, population, model.n_classes),
        *_graph(unit, arm_mass, model, every_risk=True),
        *errors,
    )
    return Programme(blocks, unit, arm_mass)


def free_programme(shape: tuple[int, ...], model: Model, n_chords: int) -> Programme:
    """Every table of that shape that the model can produce, with ``observed`` as the table."""
    ones, arm_mass = np.ones(shape), np.ones(shape[1])
    unit, cells, errors = chain(0 * ones, ones, ones[..., 0], model, in_full=True)
    blocks = cells, movable.anywhere(shape, n_chords), *_graph(unit, arm_mass, model), *errors
    return Programme(blocks, unit, arm_mass)


def region_programme(bounds: region.Region, model: Model) -> Programme:
    """The latent tables that can lie behind any table in a region."""
    highest, model = bounds.proxy[1], in_force(model)
    unit, cells, errors = chain(np.zeros_like(highest), highest, bounds.cell_mass, model)
    blocks = cells, region.block(bounds), *_graph(unit, bounds.arm, model), *errors
    middle = bounds.arm.mean(0)
    return Programme(blocks, unit, middle / middle.sum(), restricted=_restricted(model))
