"""Put together the blocks that a model calls for."""

from dataclasses import replace
from functools import partial

import numpy as np

from .._arrays import divide, total
from .._typing import Bools, Floats
from . import (
    differential,
    direct_effect,
    latent,
    movable,
    nondifferential,
    region,
    relaxed,
    second_proxy,
    unresolved,
)
from .assumption import families, in_force
from .model import Model
from .objective import Objective
from .statement import ConstraintBlock, Programme


def _keeps_error_rates(model: Model) -> bool:
    return any(family._is_about_error_rates for family in families(model))


def _measurement(shape: tuple[int, ...], model: Model) -> list[ConstraintBlock]:
    if model.proxy_affects_outcome:
        return direct_effect.blocks(shape, model)
    if model.name == "nondifferential":
        return nondifferential.blocks(shape, model)
    if _keeps_error_rates(model):
        return differential.through_joint(shape, model)
    return differential.blocks(shape, model)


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


def _known_table(table: Floats, model: Model) -> tuple[Floats, Floats, list[ConstraintBlock]]:
    cell_mass = total(table, "zxyw->zxy")
    observed = divide(table, cell_mass[..., None])
    cells = latent.cells(observed, observed, model.n_classes)
    return cell_mass, observed, [cells, *_graph(cell_mass, total(cell_mass, "zxy->x"), model)]


def table_programme(table: Floats, model: Model) -> Programme:
    """The latent tables that can lie behind ``table``, in the two sharp models."""
    cell_mass, observed, blocks = _known_table(table, model)
    shared = model.name == "nondifferential" and not model.proxy_affects_outcome
    inverse = nondifferential.inverse_block(observed, model) if shared else None
    repair = None
    if shared and model.n_proxy >= model.n_classes and len(blocks) == 1:
        repair = partial(nondifferential.unmix, "square" if inverse else "matrix")
    blocks += [inverse] if inverse else _measurement(table.shape, model)
    for family in families(model):
        blocks += family._tightening(cell_mass, model)
    if shared and (span := nondifferential.span_block(observed, model)):
        blocks.append(span)
    coupling = "arm" if model.proxy_affects_outcome or len(table) > 1 else "none"
    if model.name == "nondifferential" or _keeps_error_rates(model):
        coupling = "all"
    arm_mass, restricted = total(cell_mass, "zxy->x"), _restricted(model)
    return Programme(
        tuple(blocks), cell_mass, arm_mass, coupling, repair, model.resolution, restricted
    )


def relaxed_programme(
    table: Floats, model: Model, objective: Objective
) -> tuple[Programme, Objective]:
    """The paper's programme for one objective, and that objective on its collapsed outcome."""
    cell_mass, _, blocks = _known_table(relaxed.collapse(table, objective.values), model)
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
    cell_mass, blocks = unresolved.blocks(table, model.n_classes)
    arm_mass, shape = total(table, "zxyw->x"), (*cell_mass.shape, model.n_proxy)
    blocks += [*_graph(cell_mass, arm_mass, model), *_measurement(shape, model)]
    return Programme(
        tuple(blocks),
        cell_mass,
        arm_mass,
        resolution=model.resolution,
        restricted=_restricted(model),
    )


def movable_programme(
    splits: Floats, population: Bools, model: Model, cell_mass: Floats
) -> Programme:
    """The latent tables behind cells of that mass, near the ``splits`` (1, x, y, w) by proxy level.

    Its first products are those that define the risks.
    """
    arm_mass, measurement = total(cell_mass, "zxy->x"), _measurement(splits.shape, model)
    if any(block.lazy for block in measurement):
        measurement = differential.through_joint(splits.shape, model)
    blocks = (
        latent.cells(np.zeros_like(splits), np.ones_like(splits), model.n_classes),
        movable.near(splits),
        movable.class_masses(cell_mass, population, model.n_classes),
        *_graph(cell_mass, arm_mass, model, every_risk=True),
        *measurement,
    )
    return Programme(blocks, cell_mass, arm_mass)


def region_programme(bounds: region.Region, model: Model) -> Programme:
    """The latent tables that can lie behind any table in a region."""
    highest, model = bounds.proxy[1], in_force(model)
    blocks = (
        latent.cells(np.zeros_like(highest), highest, model.n_classes),
        region.block(bounds),
        *_graph(bounds.cell_mass, bounds.arm, model),
        *_measurement(highest.shape, model),
    )
    middle = bounds.arm.mean(0)
    return Programme(blocks, bounds.cell_mass, middle / middle.sum(), restricted=_restricted(model))
