"""Whether a model can produce a table."""

import math
import time
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice
from typing import NamedTuple, TypeVar

import numpy as np

from ..._arrays import batches, conditional, every, some, total
from ..._model import labels
from ..._model.assemble import table_programme
from ..._model.differential import MAX_SUBSET_LEVELS
from ..._model.model import Model
from ..._model.objective import Objective
from ..._solver.polytopes import are_small, cell_polytopes
from ..._solver.settings import Settings
from ..._solver.two_classes.arms import share_ranges
from ..._typing import Bools, Floats

_SLACK = 1e-12
# Counts end a search, so that its verdict does not depend on the machine's speed. An LP takes time
# about as the square of its rows, and this much work takes about a second.
_MAX_NODES, _MAX_WORK = 400, 100_000_000
T = TypeVar("T")


class OutOfTimeError(Exception):
    """The tables could not be checked and projected by the deadline."""


def check_clock(deadline: float) -> None:
    """Raise if the deadline has passed."""
    if time.perf_counter() > deadline:
        raise OutOfTimeError


def in_time(items: Iterable[T], deadline: float) -> Iterator[T]:
    """The items, with the clock checked between each and the next."""
    for number, item in enumerate(items):
        if number:
            check_clock(deadline)
        yield item


def essentials(tables: Floats, model: Model) -> tuple[Floats, Model]:
    """The part of tables (n, z, x, y, w) that a model constrains, and the model for that part.

    The relaxed model's assumption implies the differential one, and is checked through it.
    """
    name = "differential" if model.name == "relaxed" else model.name
    if name != model.name or model.min_mass or model.restrictions:
        model = replace(model, name=name, min_mass=0.0, restrictions=[])
    if model.proxy_affects_outcome and tables.shape[1] == 1:
        return total(tables, "zxyw->zxw", keepdims=True), replace(
            model, proxy_affects_outcome=False
        )
    return tables, model


def binary_rate_ranges(tables: Floats, model: Model) -> Floats | None:
    """For a binary proxy, ranges (2, k, z, x, y), of which one must hold the rates of W=1."""
    is_binary = model.has_one_measurement and model.n_proxy == 2
    if not is_binary or model.n_classes < 2 or tables.shape[1] > 1:
        return None
    low, high = (bound[..., 1, :] for bound in model.attainable)
    if model.name == "differential":
        return np.array([low.min(-1), high.max(-1)]).reshape(2, 1, *(low.shape[:-1] or (1, 1, 1)))
    pairs = [(a, b) for i, a in enumerate(low) for j, b in enumerate(high) if i != j and a <= b]
    return np.array(pairs).T.reshape(2, -1, 1, 1, 1)


def _can_be_unmixed(tables: Floats, model: Model) -> Bools:
    """A quick sufficient test, for square bounds: unmix with matrices between them."""
    fits, square = np.zeros(len(tables), bool), model.n_proxy == model.n_classes
    if not square or tables.shape[1] > 1 or len(model.proxies) > 1 or model.labelled:
        return fits
    for choice in ("central", "sharpest") if model.further else ("central",):
        latent = tables
        for each in model.measurements:
            matrix, axis = getattr(each, choice), "zxyw".index(each.axis) + 1
            if np.abs(np.linalg.det(matrix)).min() < 1e-6:
                break
            # The measured axis goes last, and leaves one of length one in its place.
            mixed = latent[..., None].swapaxes(axis, -1)
            unmixed = np.einsum("...tr,...r->...t", np.linalg.inv(matrix)[..., None, :, :], mixed)
            latent = unmixed.swapaxes(axis, -1)[..., 0]
        else:
            fits |= every(latent >= 0, "zxyu->")
    return fits


def _search_for_a_point(
    table: Floats, model: Model, effort: int, deadline: float
) -> tuple[bool, bool]:
    check_clock(deadline)
    from ..._solver.box import BoxTree  # cvxpy is slow to import; the closed forms do without it
    from ..._solver.root import Root

    observed = conditional(table, "zxyw->zxy").reshape(-1, table.shape[-1])
    shared = model.name == "nondifferential" and not model.proxy_affects_outcome
    shared &= model.has_one_measurement
    if shared and np.linalg.matrix_rank(observed, tol=1e-9) > model.n_classes:
        return False, True
    root = Root(table_programme(table / table.sum(), model), Settings(), deadline)
    if root.envelopes is None:
        point = root.minimise(np.zeros(len(root.lower))).point
        return point is not None and root.candidate(point, root.lp) is not None, root.infeasible
    n_steps = effort * max(1, _MAX_WORK // len(root.lp.template.lazy) ** 2)
    for _ in islice(root.tightening(), n_steps):
        pass
    n_arms, n_outcomes = table.shape[1:3]
    tree = BoxTree(
        root, Objective(np.zeros(n_arms), np.zeros(n_outcomes), np.ones(n_arms, bool)), 1, 0
    )
    for _ in range(min(effort * _MAX_NODES, n_steps)):
        if tree.finished or time.perf_counter() > deadline:
            break
        tree.step(math.inf)
    return tree.best is not None, tree.outer == math.inf


class Verdicts(NamedTuple):
    """Which tables are shown to fit, and which are shown not to. Some may be neither."""

    fits: Bools
    refuted: Bools


def _judge_batch(tables: Floats, model: Model, effort: int, deadline: float) -> Verdicts:
    tables, model = essentials(tables, model)
    if model.labelled and not labels.are_open(tables, model).any():
        tables, model = labels.known_part(tables, model), replace(model, labelled=())
    plain = model.name == "differential" and model.has_one_measurement and tables.shape[1] == 1
    if plain and model.allows_any_split:
        fits = np.ones(len(tables), bool)
    elif (ranges := binary_rate_ranges(tables, model)) is not None:
        mass, positive = total(tables, "w->")[:, None], tables[:, None, ..., 1]
        lowest, highest = (ranges[0] - _SLACK) * mass, (ranges[1] + _SLACK) * mass
        fits = some(every((lowest <= positive) & (positive <= highest), "zxy->"), "k->")
    elif plain and model.n_classes == 2 and model.n_proxy <= MAX_SUBSET_LEVELS:
        *_, possible = share_ranges(tables, model)
        fits = every(possible, "zxy->")
    else:
        fits = _can_be_unmixed(tables, model) | ~some(tables, "zxyw->")
        refuted = np.zeros_like(fits)
        if plain and are_small(model) and not fits.all():
            cells = cell_polytopes(tables[~fits, 0], model).exist
            fits[~fits] = cells.reshape((~fits).sum(), -1).all(1)
            return Verdicts(fits, ~fits)
        for number in np.flatnonzero(~fits) if effort else ():
            table = tables[number]
            fits[number], refuted[number] = _search_for_a_point(table, model, effort, deadline)
            check_clock(deadline)
        return Verdicts(fits, refuted)
    return Verdicts(fits, ~fits)


def judge(tables: Floats, model: Model, effort: int = 1, deadline: float = math.inf) -> Verdicts:
    """Look for a latent table behind each of ``tables`` (n, z, x, y, w), by the bounds alone.

    With no ``effort``, only closed forms are tried. No verdict depends on the clock. Past the
    deadline this raises `OutOfTimeError`, unless one batch of closed forms settles all.
    """
    found = Verdicts(*np.zeros((2, len(tables)), bool))
    if model.kind_of is not None:
        for index, own in in_time(model.kinds(len(tables)), deadline):
            found.fits[index], found.refuted[index] = judge(tables[index], own, effort, deadline)
        return found
    width = math.prod(tables.shape[1:-1]) * 2 ** min(model.n_proxy, MAX_SUBSET_LEVELS)
    for rows in in_time(batches(len(tables), width * model.n_classes), deadline):
        found.fits[rows], found.refuted[rows] = _judge_batch(tables[rows], model, effort, deadline)
    return found
