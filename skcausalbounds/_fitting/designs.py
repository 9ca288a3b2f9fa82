"""Put the options' bounds and design to a table that has been read."""

from dataclasses import replace

import numpy as np

from .._arrays import some
from .._designs.design import Design
from .._options.design import match_classes, open_bounds
from .._options.options import Options
from .._tabulation.layout import CountTable
from .._tabulation.levels import preview
from .._tabulation.proxy_bounds import check_rows
from .._tabulation.sampling import Sampling


def fit_bounds(table: CountTable, options: Options) -> Options:
    """Check the bounds against the table's levels, and put their columns in its classes' order.

    Any classes that no validated row has come last.
    """
    if not options.bounds.lower.size:
        return options.with_bounds(open_bounds(table))
    bounds = options.bounds
    check_rows(bounds, table.proxy_levels, table.layout.proxy)
    if table.classes is None:
        return options
    seen, guessed = match_classes(table, bounds)
    unseen = np.setdiff1d(np.arange(len(bounds.classes)), seen)
    order, classes = np.append(seen, unseen), [*table.classes, *(bounds.classes[u] for u in unseen)]
    return options.with_bounds(
        bounds._replace(
            lower=bounds.lower[:, order],
            upper=bounds.upper[:, order],
            classes=classes,
            matched_by_guess=guessed or bounds.matched_by_guess,
        )
    )


def _check_cases(table: CountTable) -> None:
    name, outcome = table.layout.outcome, table.outcome
    if outcome.event is None:
        raise ValueError(
            f"outcome_prevalence needs cases and controls, and the outcome column {name!r} has "
            f"the values {preview(outcome.levels)}. Set event to the cases' level."
        )
    if len(set(outcome.values[some(table.counts, "szxyw->y")])) < 2:
        raise ValueError(
            f"outcome_prevalence needs both cases and controls, and the outcome column {name!r} "
            "has only one kind. Check the filter or the file that made it."
        )


def design_for(table: CountTable, rows: Sampling, options: Options) -> Design:
    """The design, for options that `fit_bounds` gave."""
    if options.prevalence is not None:
        _check_cases(table)
    is_event = table.outcome.values == 1
    return Design(rows, options.model, is_event, options.prevalence, table.layout.horizon)


def under_design(table: CountTable, design: Design) -> CountTable:
    """The table for the population, and at any horizon."""
    if design.is_cohort:
        return table
    rows, n_effective = design.sampled, table.n_effective
    if rows.weight is not None:
        n_effective = float(rows.amount.sum() ** 2 / (rows.amount @ rows.weight))
    return replace(table, counts=design.weighted.counts, n_effective=n_effective, tilt=design.tilt)
