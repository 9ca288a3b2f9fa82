"""Which column's accuracy the data rule out, and the range that would fit."""

import math
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from .._data.layout import CountTable
from .._inference.compatibility.misfit import Misfit
from .._model.model import Model

_MOST_NAMED = 3


def _loosened(number: int, levels: list[int] | None, model: Model, amount: float) -> Model:
    """One measurement may be more accurate at some true levels, or with None, is widened."""
    found = list(model.measurements)
    own, wider = found[number], found[number].widened(amount)
    if levels is not None:
        same, chosen = np.eye(own.n_true, dtype=bool), np.isin(range(own.n_true), levels)
        lower = np.where(chosen & ~same, wider.lower, own.lower)
        wider = replace(own, lower=lower, upper=np.where(chosen & same, wider.upper, own.upper))
    found[number] = wider
    return model.measured_by(found)


def _in_words(table: CountTable, misfit: Misfit, number: int, levels: list[int], by: float) -> str:
    (recorded, own), stated = table.measurements[number], misfit.model.measurements[number]
    names = [f"chance of recording {level!r} rightly" for level in own.recorded]
    names, ranges = ["specificity", "sensitivity"] if len(names) == 2 else names, []
    for t in levels:
        low, high = (bound[..., t, t] for bound in stated.attainable)
        most = min(math.ceil((high.max() + by) * 1e4) / 1e4, 1.0)
        span = f"from {low.min():.4g} to {most:.4g}"
        ranges.append(f"a {names[t]} {f'of up to {by:.4g} more' if high.ndim else span}")
    return f"for {recorded.column!r}, {' and '.join(ranges)}"


def _remedies(table: CountTable, misfit: Misfit) -> Iterator[tuple[float, str]]:
    """For each measurement that can make the sample fit alone, the least change that does."""
    deadline = time.perf_counter() + misfit.seconds

    def least(number: int, levels: list[int] | None) -> float:
        amount, finished = misfit.least_change(partial(_loosened, number, levels), deadline)
        return amount if finished else math.inf

    for number, stated in enumerate(misfit.model.measurements):
        column, every = table.layout.measurements[number].column, list(range(stated.n_true))
        if column is None or math.isinf(widening := least(number, None)):
            continue
        words = f"for {column!r}, bounds that are wider by {widening:.4g}"
        for choices in ([[t] for t in every], [every]) if stated.n_recorded == len(every) else ():
            amount, levels = min((least(number, levels), levels) for levels in choices)
            if math.isfinite(amount):
                widening, words = amount, _in_words(table, misfit, number, levels, amount)
                break
        yield widening, words


def ranges_that_fit(table: CountTable, misfit: Misfit) -> str | None:
    """The smallest changes to one column's accuracy, in words; None if no one column will do."""
    found = [words for _, words in sorted(_remedies(table, misfit))[:_MOST_NAMED]]
    return "; or ".join(found) or None
