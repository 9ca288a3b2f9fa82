"""Put together the pieces that a model calls for."""

from functools import partial

import numpy as np

from .._arrays import divide, total
from .._typing import Floats
from . import (
    assumptions,
    differences,
    differential,
    direct_effect,
    latent,
    nondifferential,
    region,
    relaxed,
    second_proxy,
    unresolved,
)
from .goal import Goal
from .model import Model
from .statement import Piece, Programme


def _measurement(shape: tuple[int, ...], model: Model) -> list[Piece]:
    if model.proxy_affects_outcome:
        return direct_effect.pieces(shape, model)
    if model.name == "nondifferential":
        return nondifferential.pieces(shape, model)
    if assumptions.named(model, "differential"):
        return differential.through_joint(shape, model)
    return differential.pieces(shape, model)


def _graph(cell_mass: Floats, arm_mass: Floats, model: Model) -> list[Piece]:
    """All but the measurement. ``arm_mass`` has each arm's, or its least and greatest."""
    pieces = []
    has_second_proxy = len(cell_mass) > 1
    has_response = has_second_proxy or bool(_restricted(model))
    if has_response or model.proxy_affects_outcome or model.name == "relaxed":
        pieces.append(latent.arms(cell_mass, model.n_classes))
    if has_response:
        through_proxy = has_second_proxy and model.proxy_affects_outcome
        shape = (*cell_mass.shape, model.n_proxy)
        pieces.append(second_proxy.piece(shape, model.n_classes, through_proxy, _restricted(model)))
    if model.min_mass > 0:
        pieces.append(latent.floor(cell_mass, model.min_mass))
    limits = np.broadcast_to(arm_mass, (2, cell_mass.shape[1]))
    return pieces + assumptions.pieces(cell_mass, limits, model)


def _restricted(model: Model) -> tuple[int, ...]:
    """The classes whose risks some claim is about."""
    claims = assumptions.named(model, "outcome")
    return tuple(sorted({u % model.n_classes for c in claims for u in (c.level, c.reference)}))


def _known_table(table: Floats, model: Model) -> tuple[Floats, Floats, list[Piece]]:
    cell_mass = total(table, "zxyw->zxy")
    observed = divide(table, cell_mass[..., None])
    cells = latent.cells(observed, observed, model.n_classes)
    return cell_mass, observed, [cells, *_graph(cell_mass, total(cell_mass, "zxy->x"), model)]


def table_programme(table: Floats, model: Model) -> Programme:
    """The latent tables that can lie behind ``table``, in the two sharp models."""
    cell_mass, observed, pieces = _known_table(table, model)
    shared = model.name == "nondifferential" and not model.proxy_affects_outcome
    inverse = nondifferential.inverse_piece(observed, model) if shared else None
    repair = None
    if shared and model.n_proxy >= model.n_classes and len(pieces) == 1:
        repair = partial(nondifferential.unmix, "square" if inverse else "matrix")
    pieces += [inverse] if inverse else _measurement(table.shape, model)
    has_band = bool(assumptions.named(model, "differential"))
    # With two classes, the larger LPs cost more than they save.
    if has_band and model.n_classes > 2 and not model.proxy_affects_outcome:
        pieces.append(differences.piece(cell_mass, model))
    if shared and (span := nondifferential.span_piece(observed, model)):
        pieces.append(span)
    coupling = "arm" if model.proxy_affects_outcome or len(table) > 1 else "none"
    if model.name == "nondifferential" or has_band:
        coupling = "all"
    arm_mass, restricted = total(cell_mass, "zxy->x"), _restricted(model)
    return Programme(
        tuple(pieces), cell_mass, arm_mass, coupling, repair, model.resolution, restricted
    )


def relaxed_programme(table: Floats, model: Model, goal: Goal) -> tuple[Programme, Goal]:
    """The paper's programme for one goal, and that goal on its collapsed outcome."""
    cell_mass, _, pieces = _known_table(relaxed.collapse(table, goal.values), model)
    pieces.append(relaxed.piece(model, goal.weights != 0))
    programme = Programme(
        tuple(pieces),
        cell_mass,
        total(cell_mass, "zxy->x"),
        resolution=model.resolution,
        restricted=_restricted(model),
    )
    return programme, Goal(goal.weights, np.array([0.0, 1.0]), goal.population)


def unresolved_programme(table: Floats, model: Model) -> Programme:
    """The latent tables that can lie behind any completion of ``table``."""
    cell_mass, pieces = unresolved.pieces(table, model.n_classes)
    arm_mass, shape = total(table, "zxyw->x"), (*cell_mass.shape, model.n_proxy)
    pieces += [*_graph(cell_mass, arm_mass, model), *_measurement(shape, model)]
    return Programme(
        tuple(pieces),
        cell_mass,
        arm_mass,
        resolution=model.resolution,
        restricted=_restricted(model),
    )


def region_programme(bounds: region.Region, model: Model) -> Programme:
    """The latent tables that can lie behind any table in a region."""
    highest, model = bounds.proxy[1], assumptions.in_force(model)
    pieces = (
        latent.cells(np.zeros_like(highest), highest, model.n_classes),
        region.piece(bounds),
        *_graph(bounds.cell_mass, bounds.arm, model),
        *_measurement(highest.shape, model),
    )
    middle = bounds.arm.mean(0)
    return Programme(pieces, bounds.cell_mass, middle / middle.sum(), restricted=_restricted(model))
