"""The nearest table that any model can produce, by successive LPs on its own programme.

The deviance is replaced by its chords, which are shortest beside the last table found and shrink
from round to round. The last round holds one factor of each product, so its table is compatible.
"""

import numpy as np

from ..._arrays import batches, conditional, divide, total
from ..._model import labels
from ..._model.assemble import free_programme
from ..._model.model import Model
from ..._solver.stack import PENALTY, Stack
from ..._typing import Floats
from .feasibility import OutOfTimeError

# The chords' ends, on the scale of a probability's root. The last reaches to zero and to one.
_ENDS = np.append([0.0, *3.0 ** np.arange(5)], np.inf)[:, None, None, None, None]
_FIRST_CHORD, _SHRINKING, _N_ROUNDS = 4e-3, 0.45, 8
# With an exposure proxy the likelihood has several peaks, by which class has the higher risk.
# The further starts are tried where the first two come within so much log-likelihood.
_LEANS, _FURTHER_LEANS, _CLOSE = (0.2, -0.2), (0.0, 0.4, -0.4), 15.0
_STEEPEST = PENALTY / 10


def _chords(tables: Floats, centre: Floats, shortest: float) -> tuple[Floats, Floats]:
    """The lengths and slopes (table, way, chord, z, x, y, w), upwards and then downwards."""
    ways = np.array([1.0, -1.0]).reshape(2, 1, 1, 1, 1, 1)
    ends = np.clip(np.sqrt(centre)[:, None, None] + ways * shortest * _ENDS, 0, 1) ** 2
    lengths = np.abs(np.diff(ends, axis=2))
    heights = ends - tables[:, None, None] * np.log(ends + 1e-100)
    return lengths, np.clip(divide(np.diff(heights, axis=2), lengths), -_STEEPEST, _STEEPEST)


def _project(tables: Floats, model: Model, deadline: float, inside: float, lean: float) -> Floats:
    """``lean`` says how far from the middle of their boxes the products' factors start."""
    programme = free_programme(tables.shape[1:], model, len(_ENDS) - 1)
    stack = Stack([programme] * len(tables), deadline)
    (lower, upper), factors = (stack.lower, stack.upper), stack.left_factors
    moves = np.array([stack.columns(name) for name in ("excess", "deficit")])
    observed, cost, centre = stack.columns("observed"), np.zeros_like(lower), tables
    is_closed = ~labels.are_open(tables, model)[:, None, None, None, None]
    upper[:, observed] *= ~(is_closed & labels.unknown_entries(tables.shape, model))
    cells = total(labels.known_part(tables, model), "w->", keepdims=True)
    lower[:, stack.columns("share")] = (
        inside * cells / model.n_classes / programme.cell_mass[..., None]
    )
    point, width = np.zeros_like(lower), (upper - lower)[:, factors]
    pattern = (-1.0) ** np.bitwise_count(np.arange(len(factors)))
    middle = point[:, factors] = (lower + upper)[:, factors] / 2 + lean * pattern * width
    for number in range(n_rounds := _N_ROUNDS + 4 * bool(len(factors))):
        shortest = _FIRST_CHORD * _SHRINKING**number
        upper[:, moves], cost[:, moves] = _chords(tables, centre, shortest)
        stack.parameters[:, stack.template.knowns["target"].span] = centre.reshape(len(cost), -1)
        box = lower.copy(), upper.copy()
        if number > 1:
            reach = width * 0.6 ** (number - 1) * (number < n_rounds - 1)
            box[0][:, factors] = np.maximum(lower[:, factors], point[:, factors] - reach)
            box[1][:, factors] = np.minimum(upper[:, factors], point[:, factors] + reach)
        point = stack.solve(point, cost, box).point
        centre = point[:, observed]
        if not number:  # at a table of zeros, the factors had no part in the products
            point[:, factors] = middle
    return centre


def project(tables: Floats, model: Model, deadline: float, inside: float = 0.0) -> Floats:
    """Compatible counts for ``tables`` (n, z, x, y, w), with the totals that the model leaves free.

    Each class of each true cell gets at least ``inside`` of an even share of the recorded cell.
    """
    shares = conditional(tables, "zxyw->")
    # The arms may each have their best fit from another start, where nothing joins them.
    apart = "zxyw->x" if model.name == "differential" and not model.misclassified else "zxyw->"

    def fit(own: Floats, lean: float) -> Floats:
        runs = batches(len(own), 1000 * tables[0].size)
        return np.concatenate([_project(own[rows], model, deadline, inside, lean) for rows in runs])

    def loss(own: Floats, fits: Floats) -> Floats:
        return total(fits - own * np.log(fits + 1e-100), apart, keepdims=True)

    def best(own: Floats, fits: list[Floats]) -> Floats:
        return np.asarray(np.choose(loss(own, np.array(fits)).argmin(0), fits))

    try:
        fits = [fit(shares, lean) for lean in (_LEANS if tables.shape[1] > 1 else [0.0])]
        found = best(shares, fits)
        lead = total(np.ptp(loss(shares, np.array(fits)), axis=0), "zxyw->")
        if len(fits) > 1 and (is_close := lead * total(tables, "zxyw->") < _CLOSE).any():
            own = shares[is_close]
            further = [fit(own, lean) for lean in _FURTHER_LEANS]
            found[is_close] = best(own, [found[is_close], *further])
    except TimeoutError:
        raise OutOfTimeError from None
    free = "zxyw->z" if "x" in model.misclassified else "zxyw->zx"
    return conditional(found, free) * total(tables, free, keepdims=True)
