"""The factors of a row's table: ``P(X | C)``, ``P(Y | X, C)`` and ``P(W | X, Y, C)``.

With a validated subsample, the chance of validation and the class's law are two more, and a table
has a last axis for the class that was found, with one more place for none.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import conditional, total
from ..._data.labels import as_one_axis, proxy_axes
from ..._data.layout import CountTable
from ..._model.measurement import true_sizes
from ..._model.model import Model
from ..._typing import Floats, Ints
from .interface import Given
from .sample import Sample

# No entry of a table is ruled out, whatever a learner says.
_LEAST_PROBABILITY = 1e-7


class Factor(NamedTuple):
    """One of a table's factors, with its name in the user's labels."""

    name: str
    given: Given
    n_levels: int


def _indicators(name: Any, levels: list[Any]) -> Given:
    names = [str(name)] if len(levels) == 2 else [f"{name}={level}" for level in levels[1:]]
    return Given(np.eye(len(levels))[:, 1:], names)


def _crossed(first: Given, second: Given) -> Given:
    """Every pair of two sets of cells. The second has no products of its own."""
    left = first.columns.repeat(len(second.columns), 0)
    right = np.tile(second.columns, (len(first.columns), 1))
    products = (left[:, :, None] * right[:, None]).reshape(len(left), -1)
    n_main = len(first.names) - first.n_products
    names = [*first.names[:n_main], *second.names, *first.names[n_main:]]
    names += [f"{a}*{b}" for a in first.names for b in second.names]
    columns = np.hstack([left[:, :n_main], right, left[:, n_main:], products])
    return Given(columns, names, first.n_products + products.shape[1])


def _proxies(table: CountTable) -> tuple[Any, list[Any]]:
    name, levels = as_one_axis(proxy_axes(table))
    return name if table.layout.proxies else "no proxy", list(levels)


def factors_of(table: CountTable, model: Model) -> list[Factor]:
    """A continuous outcome is given by its knot's place, and all else by indicators."""
    layout, levels = table.layout, table.outcome.levels
    x, y, (w, proxy_levels) = layout.treatment, layout.outcome, _proxies(table)
    arms, outcomes = _indicators(x, table.arms), _indicators(y, levels)
    if table.outcome.continuous:
        outcomes = Given(np.linspace(0, 1, len(levels))[:, None], [str(y)])
    cells = _crossed(arms, outcomes)
    factors = [
        Factor(f"P({x} | covariates)", Given(np.empty((1, 0)), []), len(table.arms)),
        Factor(f"P({y} | {x}, covariates)", arms, len(levels)),
        Factor(f"P({w} | {x}, {y}, covariates)", cells, len(proxy_levels)),
    ]
    if layout.validated:
        pairs = zip(layout.measurements, model.measurements, strict=True)
        n_classes = math.prod(true_sizes([b for a, b in pairs if a.validated is not None]).values())
        true = ", ".join(map(str, layout.validated))
        entries, given = (
            _crossed(cells, _indicators(w, proxy_levels)),
            ", ".join(map(str, [x, y, *layout.proxies])),
        )
        factors += [
            Factor(f"P(validated | {given}, covariates)", entries, 2),
            Factor(f"P({true} | {given}, covariates)", entries, n_classes),
        ]
    return factors


def numbered(factor: Factor) -> Factor:
    """The factor, with names for its cells' columns that hold none of the user's text."""
    names = [f"given{number}" for number in range(len(factor.given.names))]
    return factor._replace(given=factor.given._replace(names=names))


def hazard_factor(table: CountTable, n_intervals: int, plain_names: bool) -> Factor:
    """Whether an interval of follow-up ends in nothing, the event, a competing one or censoring."""
    x, (w, proxy_levels), time = table.layout.treatment, _proxies(table), table.layout.follow_up
    cells = _crossed(_indicators(x, table.arms), _indicators(w, proxy_levels))
    intervals = np.eye(n_intervals)[:, 1:].repeat(len(cells.columns), 0)
    names = [*(f"{time} interval {number + 1}" for number in range(1, n_intervals)), *cells.names]
    given = Given(
        np.hstack([intervals, np.tile(cells.columns, (n_intervals, 1))]), names, cells.n_products
    )
    factor = Factor(f"the hazards given {x}, {w} and the covariates", given, 4)
    return numbered(factor) if plain_names else factor


class Response(NamedTuple):
    """What one factor predicts: each row's ``label``, or -1 if it has none, in its ``cell``."""

    cell: Ints
    label: Ints


def responses(sample: Sample, rows: Ints, random: np.random.Generator) -> list[Response]:
    """Each factor's, in some rows. A continuous outcome goes to one of its two knots by chance."""
    seen, (_, n_outcomes, n_proxy) = sample.seen.only(rows), sample.shape
    outcome = seen.outcome
    if seen.spill is not None and n_outcomes > 1:
        outcome = outcome + (random.random(len(rows)) < seen.spill)
    cell = seen.arm * n_outcomes + outcome
    found = [(np.zeros(len(rows), int), seen.arm), (seen.arm, outcome), (cell, seen.proxy)]
    if sample.validated_class is not None:
        entry, validated_class = cell * n_proxy + seen.proxy, sample.validated_class[rows]
        asked, label = entry, validated_class
        if (followed := sample.at_horizon) is not None:  # a censored row's outcome is only a draw
            asked = entry + (followed.status[rows] - outcome) * n_proxy
            label = np.where(followed.weight[rows] > 0, validated_class, -1)
        if sample.scored is not None:  # which rows were validated may depend on their scores
            chances = conditional(sample.scored[rows, outcome, :-1], "u->").cumsum(1)[:, :-1]
            label = np.where(label >= 0, label, (random.random((len(rows), 1)) > chances).sum(1))
        found += [(asked, 1 * (validated_class >= 0)), (entry, label)]
    return [Response(*pair) for pair in found]


def checked(validated: Floats, classes: Floats) -> Floats:
    """The chance of finding each class, and then none, from the last two factors."""
    return np.dstack([validated[..., 1:] * classes, validated[..., :1]])


def product(parts: list[Floats]) -> Floats:
    """The tables whose factors are proportional to ``parts``, each of shape (row, cell, level)."""
    arms, outcomes, proxy, *validation = (
        conditional(np.maximum(part, _LEAST_PROBABILITY), "cl->c") for part in parts
    )
    cells = arms[:, 0, :, None] * outcomes
    tables = cells[..., None] * proxy.reshape(*cells.shape, -1)
    if not validation:
        return np.asarray(tables)
    return np.asarray(tables[..., None] * checked(*validation).reshape(*tables.shape, -1))


def factorise(tables: Floats) -> list[Floats]:
    """The inverse of `product`."""
    seen = by_proxy(tables)
    cells = total(seen, "xyw->xy")
    parts = [total(cells, "xy->x"), cells, seen]
    if tables.ndim == 5:
        classes = tables[..., :-1]
        parts += [np.stack([tables[..., -1], total(classes, "u->")], -1), classes]
    return [conditional(p.reshape(len(p), -1, p.shape[-1]), "cl->c") for p in parts]


def case_control_weighted(tables: Floats, case_control_weights: Floats | None) -> Floats:
    """Tables (row, x, y, ...) as sampled, for the population that has those outcomes' factors."""
    if case_control_weights is None:
        return tables
    flat = (tables.reshape(*tables.shape[:3], -1) * case_control_weights[:, None]).reshape(
        len(tables), -1
    )
    return conditional(flat, "e->").reshape(tables.shape)


def by_proxy(tables: Floats) -> Floats:
    """Tables (row, x, y, w), less any axis for the class."""
    return tables if tables.ndim == 4 else total(tables, "wu->w")
