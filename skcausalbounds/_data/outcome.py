"""Code the outcome: as levels with values, or by mean-preserving knots."""

from collections.abc import Callable
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Floats, Ints
from .frames import as_numbers
from .layout import MAX_LEVELS, Layout, Outcome
from .levels import (
    Factor,
    direction,
    factorize,
    find,
    no_yes,
    number,
    preview,
    with_levels,
    with_missing_levels,
)

#: A numeric outcome with more distinct values than this is continuous.
MAX_DISCRETE = 10


def check_knots(knots: Any) -> int | Floats | None:
    """``outcome_knots`` as None, a number of knots, or increasing knots."""
    if knots is None:
        return None
    if isinstance(knots, Integral) and 2 <= int(knots) <= MAX_LEVELS:
        return int(knots)
    try:
        values = np.array(knots, dtype=float)
    except (TypeError, ValueError):
        values = np.empty(0)
    if (
        values.ndim != 1
        or not 2 <= len(values) <= MAX_LEVELS
        or not (np.isfinite(values).all() and (np.diff(values) > 0).all())
    ):
        raise ValueError(
            f"outcome_knots must be a whole number from 2 to {MAX_LEVELS}, or that many finite, "
            f"increasing values; got {knots!r}."
        )
    return values


def choose_knots(
    layout: Layout, n_observations: float, quantiles: Callable[[Floats], Floats]
) -> Floats:
    """The knots for a sample whose quantile function is given."""
    if layout.fitted_outcome is not None:
        least, most = quantiles(np.array([0.0, 1.0]))
        fitted = layout.fitted_outcome.values
        return np.unique(
            np.concatenate([[min(least, fitted[0])], fitted[1:-1], [max(most, fitted[-1])]])
        )
    knots = layout.outcome_knots
    if knots is None:
        # More knots tighten the bounds, but leave cells too small to fit the model.
        if n_observations >= 20_000 or n_observations < 2:  # the second is for probabilities
            knots = 9
        else:
            knots = 5 if n_observations >= 1000 else 3
    if isinstance(knots, int):
        return np.unique(quantiles(np.linspace(0, 1, knots)))
    least, most = quantiles(np.array([0.0, 1.0]))
    if least < knots[0] or most > knots[-1]:
        raise ValueError(
            f"outcome_knots run from {knots[0]:g} to {knots[-1]:g}, but the outcome column "
            f"{layout.outcome!r} runs from {least:g} to {most:g}. Widen the outer knots."
        )
    return np.asarray(knots)


def rank_of(levels: Floats, total: float) -> Floats:
    """The cumulative weight at which each quantile is reached, safe from rounding."""
    return np.asarray(levels * total * (1 - 1e-11))


def _quantiles(values: Floats, weights: Floats | None, levels: Floats) -> Floats:
    """Observed values, so that counts and repeated rows agree and finer knots nest."""
    if weights is None:
        ranks = np.maximum(np.ceil(rank_of(levels, len(values))).astype(int) - 1, 0)
        return np.asarray(np.partition(values, ranks)[ranks])
    values, weights = values[weights > 0], weights[weights > 0]
    order = np.argsort(values)
    ranks = np.searchsorted(weights[order].cumsum(), rank_of(levels, weights.sum()))
    return np.asarray(values[order[np.where(levels == 1, -1, np.minimum(ranks, len(values) - 1))]])


def split(values: Floats, knots: Floats) -> tuple[Ints, Floats]:
    """Each value's knot below, and the part of it that goes to the next so as to keep the mean."""
    position = np.interp(values, knots, np.arange(len(knots)))
    below = np.minimum(position.astype(np.int16), max(len(knots) - 2, 0))
    return below, position - below


def is_continuous(column: pd.Series, layout: Layout) -> bool:
    """Whether to use knots."""
    if layout.fitted_outcome is not None:
        return layout.fitted_outcome.continuous
    if layout.outcome_knots is not None or layout.event is not None or layout.misclassified("y"):
        return layout.event is None and layout.outcome_knots is not None
    values = column.values
    are_whole = isinstance(values, np.ndarray) and values.dtype.kind in "iu" and len(values)
    if are_whole and int(np.max(values)) - int(np.min(values)) < MAX_DISCRETE:
        return False
    for part in (column.iloc[:1000], column) if len(column) > 1000 else (column,):
        try:
            distinct = part.unique()
        except (TypeError, NotImplementedError):
            return False
        if len(distinct) > MAX_DISCRETE:
            return all(number(level) is not None for level in distinct[:100])
    return False


def continuous_outcome(
    column: pd.Series, layout: Layout, weights: Floats | None, n_observations: float
) -> tuple[Outcome, Ints, Floats]:
    """The knots, and each row's `split`."""
    values = as_numbers(column, f"The outcome column {layout.outcome!r}")
    knots = choose_knots(layout, n_observations, lambda levels: _quantiles(values, weights, levels))
    return Outcome(knots.tolist(), knots, continuous=True), *split(values, knots)


def _complete(factor: Factor, layout: Layout) -> Factor:
    """Add the level that a sample with a single outcome lacks."""
    (level,) = factor.levels
    if number(level) in (0, 1):
        return with_levels(factor, [False, True] if isinstance(level, bool) else [0, 1])
    if pair := no_yes([level]):
        return with_levels(
            factor, [level if word == level.strip().casefold() else word for word in pair]
        )
    raise ValueError(
        f"The outcome column {layout.outcome!r} has the single level {level!r}. Make it a "
        "categorical that lists the other levels too, or give outcome_knots that span its range."
    )


def discrete_outcome(column: pd.Series, layout: Layout) -> tuple[Outcome, Ints]:
    """The levels with their values, and each row's level."""
    factor = factorize(column, f"The outcome column {layout.outcome!r}", MAX_LEVELS)
    event, guessed, fitted = layout.event, False, layout.fitted_outcome
    if fitted is not None:
        factor, event = with_levels(factor, fitted.levels), fitted.event
    elif measured := layout.misclassified("y"):
        factor = with_missing_levels(factor, measured.levels)
    if len(factor.levels) == 1 and fitted is None:
        factor = _complete(factor, layout)
    levels = factor.levels
    if event is None and len(levels) == 2 and fitted is None:
        order, guessed = direction(levels, factor.ordered)
        event = levels[order[-1]]
    if event is None:
        values = [number(level) for level in levels]
        if None in values:
            raise ValueError(
                f"The outcome column {layout.outcome!r} has the levels {preview(levels)}, which "
                "are not numbers. If a level means missing, or two mean the same, recode them. "
                "Otherwise set event to the level that counts as 1."
            )
        return Outcome(levels, np.array(values)), factor.codes
    position = find(event, levels)
    if position is None:
        raise ValueError(
            f"event={event!r} is not a level of the outcome column {layout.outcome!r}. "
            f"Use one of {preview(levels)}."
        )
    return Outcome(
        levels, np.eye(len(levels))[position], levels[position], guessed=guessed
    ), factor.codes
