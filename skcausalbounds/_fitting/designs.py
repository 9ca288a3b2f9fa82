"""Put the options' design to a table that has been read."""

from dataclasses import replace

from .._arrays import some
from .._designs.design import Design
from .._options.options import Options
from .._tabulation.layout import CountTable
from .._tabulation.levels import preview
from .._tabulation.sampling import Sampling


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
    """The design, for options that `for_table` gave."""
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
