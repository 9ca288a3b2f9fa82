"""Which routes without LPs a model has. Each takes many tables at once."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._model.assumption import in_force
from .._model.differential import MAX_SUBSET_LEVELS
from .._model.model import Model
from .._model.objective import Objective
from .._typing import Bools, Floats
from . import one_class, vertices
from .ends import Ends
from .polytopes import are_small
from .settings import Settings
from .two_classes import differential, nondifferential


class Shortcut(NamedTuple):
    """Which tables (n, x, y, w) it takes, and how it solves them by a deadline.

    A batch has about ``batch_size`` objectives in whole tables, and ``most_objectives`` of any one
    table.
    """

    applies: Callable[[Floats, Objective], Bools]
    solve: Callable[[Floats, Objective, Floats, float, bool], Ends]
    batch_size: int
    most_objectives: int


_AS_RECORDED = Shortcut(
    lambda tables, _: np.ones(len(tables), bool),
    lambda tables, objectives, _, __, keep: one_class.solve(tables, objectives, keep),
    6000,
    6000,
)


def _by_rectangles(shape: tuple[int, ...], model: Model, settings: Settings) -> Shortcut:
    n_outcomes, is_direct = shape[2], model.proxy_affects_outcome
    return Shortcut(
        lambda tables, objectives: differential.applies(tables, model, objectives),
        lambda tables, objectives, tolerance, deadline, keep: differential.solve(
            tables, model, objectives, tolerance, settings.max_iter, deadline, keep
        ),
        2000 // n_outcomes**4 if is_direct else 6000 // n_outcomes**2,
        max(2, 500_000 // n_outcomes**4 if is_direct else 12_000 // n_outcomes**2),
    )


def _in_closed_form(shape: tuple[int, ...], model: Model, settings: Settings) -> list[Shortcut]:
    closed = Shortcut(
        lambda tables, objectives: nondifferential.applies(tables, model, objectives),
        lambda tables, objectives, _, __, keep: nondifferential.solve(
            tables, model, objectives, keep
        ),
        6000 // shape[2] ** 2,
        max(2, 50_000 // (shape[1] * shape[2])),
    )
    free = _by_rectangles(shape, replace(model.widened(1.0), name="differential"), settings)

    def is_free(tables: Floats, objectives: Objective) -> Bools:
        return nondifferential.says_nothing(tables, model) & free.applies(tables, objectives)

    return [closed, free._replace(applies=is_free)]


def _by_vertices(model: Model) -> Shortcut:
    return Shortcut(
        vertices.applies,
        lambda tables, objectives, tolerance, deadline, keep: vertices.solve(
            tables, model, objectives, tolerance, deadline, keep
        ),
        600 if model.n_classes == 3 else 60,
        60,
    )


def shortcuts(shape: tuple[int, ...], model: Model, settings: Settings) -> list[Shortcut]:
    """Those to try in turn on tables of shape (z, x, y, w)."""
    n_exposures, n_arms, n_outcomes, n_proxy = shape
    model = in_force(model)
    if n_exposures > 1 or settings.method != "auto" or settings.solver or model.name == "relaxed":
        return []
    if not model.has_one_measurement:
        return []
    is_plain = not (model.proxy_affects_outcome or model.min_mass or model.restrictions)
    if is_plain and model.n_classes == n_proxy == 1:
        return [_AS_RECORDED]
    if model.name == "nondifferential":
        is_binary = is_plain and model.n_classes == n_proxy == 2
        return _in_closed_form(shape, model, settings) if is_binary else []
    if settings.max_iter is not None and not (is_plain and model.n_classes == n_arms == 2):
        return []  # a budget of branchings is the general route's
    if model.n_classes == 2:
        fits = n_proxy == 2 if model.proxy_affects_outcome else n_proxy <= MAX_SUBSET_LEVELS
        fits &= differential.takes_restrictions(model, n_arms)
        return [_by_rectangles(shape, model, settings)] if fits else []
    fits = is_plain and n_arms == n_outcomes == 2 and are_small(model)
    return [_by_vertices(model)] if fits else []


def is_lp_free(shape: tuple[int, ...], model: Model, settings: Settings) -> bool:
    """Whether tables of that shape have a route without LPs."""
    return bool(shortcuts(shape, model, settings))
