"""The nearest table that a model can produce, by constrained maximum likelihood.

The fit is a product of conditional distributions that each meet their constraints, so it is
compatible by construction, however far the optimiser got. It reaches the maximum to rounding, as a
test statistic needs, but takes one table and one measurement. `successive` takes any model and many
tables at once, and stops at its last chords.
"""

import math
import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import minimize

from ..._arrays import batches, divide, largest, total
from ..._model.model import Model
from ..._model.unresolved import split
from ..._typing import Bools, Floats
from .feasibility import binary_rate_ranges, check_clock, essentials, in_time, judge

_TINY = 1e-300
# A fit this close to the table, in any cell's shares, is the table but for rounding.
_SAME = 1e-6
# A deviance this small, for each observation, may be the optimiser's shortfall.
_NEAR = 1e-3
_UNMOVED = 1e-8
_MAX_POLISHED = 400
_N_STARTS = 4
_Y, _W, _U = map("zxywu".index, "ywu")


class _Factor(NamedTuple):
    """Distributions along ``axis`` that broadcast to (z, x, y, w, u), between two bounds."""

    axis: int
    lower: Floats
    upper: Floats

    def fit(self, counts: Floats) -> Floats:
        """The most likely distributions: the counts rescaled and clipped until they sum to one."""
        counts, lower, upper = (
            np.moveaxis(a, self.axis, -1) for a in (counts, self.lower, self.upper)
        )
        counts = divide(counts, counts.sum(-1, keepdims=True)) + 1e-15
        scales = np.sort(np.concatenate([lower / counts, upper / counts], -1))
        path = np.clip(
            scales[..., None] * counts[..., None, :], lower[..., None, :], upper[..., None, :]
        )
        after = np.clip((path.sum(-1) < 1).sum(-1), 1, scales.shape[-1] - 1)[..., None, None]
        low, high = (np.take_along_axis(path, index, -2)[..., 0, :] for index in (after - 1, after))
        step = np.clip(divide(1 - low.sum(-1), (high - low).sum(-1)), 0, 1)
        return np.moveaxis(low + step[..., None] * (high - low), -1, self.axis)

    def sums(self) -> Floats:
        """The matrix that totals each distribution."""
        index = np.moveaxis(np.arange(self.lower.size).reshape(self.lower.shape), self.axis, -1)
        return np.asarray(np.eye(self.lower.size)[index].sum(-2).reshape(-1, self.lower.size))


def deviance(counts: Floats, fitted: Floats) -> Floats:
    """Each cell's part of the likelihood-ratio statistic."""
    logs = np.log(counts + _TINY) - np.log(fitted + _TINY)
    return np.asarray(np.maximum(2 * (counts * logs - counts + fitted).sum(-1), 0.0))


def _factors(shape: tuple[int, ...], model: Model) -> list[_Factor]:
    """``P(u | z, x)``, ``P(y | x, u)`` and ``P(w | u)``."""
    n_z, n_x, n_y, n_w = shape
    n_u = model.n_classes
    classes, outcomes = (
        (n_z, n_x, 1, 1, n_u),
        (1, n_x, n_y, n_w if model.proxy_affects_outcome else 1, n_u),
    )
    cells = np.ones((1, 1, 1, 1, 1) if model.name == "nondifferential" else (n_z, n_x, n_y, 1, 1))
    return [
        _Factor(_U, np.zeros(classes), np.ones(classes)),
        _Factor(_Y, np.zeros(outcomes), np.ones(outcomes)),
        _Factor(_W, *(cells * bound for bound in model.attainable)),
    ]


def _loss(table: Floats, values: list[Floats]) -> tuple[float, list[Floats]]:
    """Minus the log-likelihood, and minus its gradient in each factor."""
    a, b, c = values
    fitted = (a * b * c).sum(-1) + 1e-100
    ratio = (table / fitted)[..., None]
    pulls = [
        (ratio * others).sum(tuple(i for i, n in enumerate(own.shape) if n == 1), keepdims=True)
        for own, others in ((a, b * c), (b, a * c), (c, a * b))
    ]
    return -float((table * np.log(fitted)).sum()), pulls


def _em(
    table: Floats, factors: list[_Factor], values: list[Floats], n_steps: int, deadline: float
) -> list[Floats]:
    for _ in range(n_steps):
        check_clock(deadline)
        pulls = _loss(table, values)[1]
        counts = [value * pull + _TINY for value, pull in zip(values, pulls, strict=True)]
        values = [
            c / c.sum(f.axis, keepdims=True) for f, c in zip(factors[:2], counts, strict=False)
        ]
        values.append(factors[2].fit(counts[2]))
    return values


def _polish(
    table: Floats, factors: list[_Factor], values: list[Floats], deadline: float
) -> list[Floats]:
    """EM crawls near a boundary, which is where a projection ends; SLSQP does not."""
    cuts = np.cumsum([value.size for value in values])[:-1]

    def split(flat: Floats) -> list[Floats]:
        return [part.reshape(v.shape) for part, v in zip(np.split(flat, cuts), values, strict=True)]

    def join(parts: list[Floats]) -> Floats:
        return np.concatenate([part.ravel() for part in parts])

    def objective(flat: Floats) -> tuple[float, Floats]:
        check_clock(deadline)
        loss, pulls = _loss(table, split(np.maximum(flat, 0.0)))
        return loss, -join(pulls)

    sums = block_diag(*(factor.sums() for factor in factors))
    # The slack keeps a fixed column's bounds and its sum from being one constraint twice.
    box = np.stack(
        [join([f.lower for f in factors]) - 1e-10, join([f.upper for f in factors]) + 1e-10], 1
    )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Values in x were outside bounds")
        result = minimize(
            objective,
            join(values),
            jac=True,
            method="SLSQP",
            bounds=box,
            constraints={"type": "eq", "fun": lambda v: sums @ v - 1, "jac": lambda _: sums},
            options={"ftol": 1e-15, "maxiter": 300},
        )
    parts = split(np.maximum(np.nan_to_num(result.x), 0.0))
    polished = [factor.fit(part) for factor, part in zip(factors, parts, strict=True)]
    return min(values, polished, key=lambda candidate: _loss(table, candidate)[0])


def _fit(counts: Floats, model: Model, deadline: float) -> Floats:
    """The most likely compatible table with the same (z, x) totals."""
    table, factors = counts / counts.sum(), _factors(counts.shape, model)
    is_convex = model.name == "differential" and len(counts) == 1
    random, fits = np.random.default_rng(0), []
    for start in range(1 if is_convex else _N_STARTS):
        values = [
            f.fit((f.lower + f.upper) * random.uniform(1, 1.2 + 3 * start, f.lower.shape))
            for f in factors
        ]
        if sum(value.size for value in values) <= _MAX_POLISHED:
            fits.append(
                _polish(table, factors, _em(table, factors, values, 25, deadline), deadline)
            )
        else:
            fits.append(_em(table, factors, values, 1500, deadline))
    a, b, c = min(fits, key=lambda candidate: _loss(table, candidate)[0])
    return np.asarray(total(a * b * c, "wu->w") * total(counts, "zxyw->zx", keepdims=True))


def _project(table: Floats, model: Model, deadline: float) -> Floats:
    """Fit a table (z, x, y, w), in as many independent parts as the model allows."""
    # With no second proxy, the cells are as free of each other as arms are.
    shaped = table.reshape(1, -1, 1, model.n_proxy) if len(table) == 1 else table
    if model.name == "nondifferential":
        return _fit(shaped, model, deadline).reshape(table.shape)
    fitted, arms = shaped.copy(), shaped.swapaxes(0, 1)[:, :, None]
    if model.by_cell:  # each part is a kind of its own
        each = model.each_cell(table.shape[:-1])
        lower, upper = (
            bound.reshape(*shaped.shape, -1).swapaxes(0, 1)[:, :, None]
            for bound in (each.lower, each.upper)
        )
        model = replace(model, lower=lower, upper=upper, kind_of=np.arange(len(arms)))
    for arm in np.flatnonzero(~judge(arms, model, deadline=deadline).fits):
        fitted[:, arm] = _fit(arms[arm], model.of(arm), deadline)[:, 0]
    return fitted.reshape(table.shape)


def _clip_rates(tables: Floats, ranges: Floats) -> Floats:
    mass = tables.sum(-1)
    rate = np.clip(divide(tables[..., 1], mass), *ranges[:, :, None])
    fits = np.stack([mass * (1 - rate), mass * rate], -1)
    best = total(deviance(tables, fits), "zxy->").argmin(0)
    return np.asarray(fits[best, np.arange(len(tables))])


def _are_pooled(tables: Floats, model: Model) -> Bools:
    """The arms with any unresolved mass; and all of them, if mass moves between arms."""
    pattern = "zxyw->" if "x" in model.misclassified else "zxyw->x"
    return total(split(tables)[1], pattern, keepdims=True) > 0


def checkable(tables: Floats, model: Model) -> Floats:
    """Tables (..., z, x, y + 1, w) with an unresolved level, as tables that a model must fit.

    An arm with any such mass has all its outcomes pooled.
    """
    known = split(tables)[0]
    pooled = np.zeros_like(known)
    pooled[..., 0, :] = total(tables, "yw->w")
    return np.where(_are_pooled(tables, model), pooled, known)


def _nearest_unresolved(
    tables: Floats, model: Model, deadline: float, is_local: bool
) -> tuple[Floats, Bools]:
    """An arm with unresolved mass moves only its split by proxy level."""
    fitted, moved = nearest(
        checkable(tables, model), replace(model, unresolved=False), deadline, is_local
    )
    rest, margin = split(tables)[1], total(tables, "yw->w", keepdims=True)
    outcomes = np.where(margin > 0, divide(tables, margin), np.eye(tables.shape[-2])[-1, :, None])
    fitted = np.where(
        _are_pooled(tables, model),
        outcomes * total(fitted, "yw->w", keepdims=True),
        np.concatenate([fitted, rest], -2),
    )
    return fitted, moved


def nearest(
    tables: Floats, model: Model, deadline: float = math.inf, is_local: bool = False
) -> tuple[Floats, Bools]:
    """Compatible tables for ``tables`` (n, z, x, y, w), and which of them had to move.

    A fit cut short could be far from the nearest table, so past the deadline this raises
    `OutOfTimeError`, as `judge` does. With ``is_local``, nothing is proven: a table that no closed
    form settles goes to one local search, which takes them all at once.
    """
    if model.kind_of is not None:
        fitted, moved = np.empty_like(tables), np.empty(len(tables), bool)
        for index, own in in_time(model.kinds(len(tables)), deadline):
            fitted[index], moved[index] = nearest(tables[index], own, deadline, is_local)
        return fitted, moved
    if model.unresolved:
        return _nearest_unresolved(tables, model, deadline, is_local)
    verdicts = judge(tables, model, 0 if is_local else 1, deadline)
    moved = ~verdicts.fits
    if not moved.any():
        return tables, moved
    strays = tables[moved]
    parts, model = essentials(strays, model)
    if (ranges := binary_rate_ranges(parts, model)) is not None:
        runs = in_time(batches(len(parts), ranges.shape[1] * parts[0].size), deadline)
        fits = np.concatenate([_clip_rates(parts[rows], ranges) for rows in runs])
    elif is_local or not model.has_one_measurement:
        from .successive import project  # imports cvxpy

        fits = project(parts, model, deadline)
    else:
        fits = np.array([_project(part, model, deadline) for part in in_time(parts, deadline)])
    if fits.shape != strays.shape:  # only the arms' margins moved: keep P(y | x, w)
        arm_law = divide(strays.sum(-1, keepdims=True), parts.sum(-1, keepdims=True))
        fits = fits * np.where(parts > 0, divide(strays, parts), arm_law)
    mass = total(strays, "zxyw->")
    shift = np.abs(fits - strays) - _SAME * strays.sum(-1, keepdims=True)
    differs = largest(shift, "zxyw->") > 1e-12 * mass
    if is_local:  # a table that fits may still move by the last chords' length
        differs &= total(deviance(strays, fits), "zxy->") > _UNMOVED * mass
    # A table that is not proven incompatible, and that nearly fits, may well fit exactly. Its
    # own bounds are valid if it does, whereas a nearby table's need not be.
    kept = (total(deviance(strays, fits), "zxy->") < _NEAR * mass) & ~verdicts.refuted[moved]
    kept &= not is_local
    if (doubtful := kept & differs).any():
        kept[doubtful] = ~judge(parts[doubtful], model, 8, deadline).refuted
    fitted = tables.copy()
    fitted[moved] = np.where(kept[:, None, None, None, None], strays, fits)
    moved[moved] = differs & ~kept
    return fitted, moved
