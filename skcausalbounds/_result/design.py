"""A study's design in words: what it assumed, and what it leaves in doubt."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from .._arrays import conditional, some, total
from .._designs.censoring import FEW_FOLLOWED
from .._designs.findings import Findings
from .._exceptions import ProjectionWarning, ReliabilityWarning
from .._options.options import Options
from .._tabulation.layout import CountTable
from .._text import describe
from .._typing import Bools
from . import labels

_LEAST_VALIDATED = 5
# Shares of the sample's mass.
_MOST_ON_FEW, _MOST_UNTRUSTED = 0.05, 0.01


def _named(table: CountTable, axes: list[labels.Axis], marked: Bools) -> str:
    index = labels.table_index(table, axes)[marked.ravel()]
    first = f"({describe(index.names, index[0])})"
    return first if len(index) == 1 else f"{first} and {len(index) - 1:,} more"


def _about_validation(table: CountTable, found: Findings) -> Iterator[Warning]:
    assert found.checked is not None and found.n_validated is not None
    cells, mass = labels.cell_axes(table), total(found.checked, "wu->w")
    entries = [*cells, (table.layout.proxy, table.proxy_levels)]
    if (unknown := found.checked[..., -1]).any():
        yield ReliabilityWarning(
            f"No validated row speaks for {unknown.sum() / table.counts.sum():.2%} of the sample, "
            f"in {_named(table, entries, unknown > 0)}. There {table.layout.confounder!r} is "
            "bounded by lower_P and upper_P, and not estimated. Validate rows of each kind to "
            "narrow the bounds."
        )
    if found.untrusted is not None and found.untrusted > _MOST_UNTRUSTED:
        yield ReliabilityWarning(
            f"By their covariates, {found.untrusted:.1%} of rows had next to no chance of being "
            f"validated. There {table.layout.confounder!r} is bounded by lower_P and upper_P, and "
            "not estimated."
        )
    few = (found.n_validated > 0) & (found.n_validated < _LEAST_VALIDATED) & (not table.exact)
    if (share := mass[few].sum() / table.counts.sum()) > _MOST_ON_FEW:
        yield ReliabilityWarning(
            f"{share:.0%} of the sample lies in cells with under {_LEAST_VALIDATED} validated "
            f"rows, such as {_named(table, entries, few)}. Report a confidence interval, and not "
            "the estimate alone."
        )
    if found.contradicted is not None and found.contradicted.any():
        yield ProjectionWarning(
            f"The validated rows break lower_P and upper_P in "
            f"{_named(table, cells, found.contradicted)}, so less is assumed there, and the bounds "
            "are wider."
        )


def about_design(table: CountTable, found: Findings) -> Iterator[Warning]:
    """Where the design leaves the sample with little to say."""
    if found.n_lonely:
        yield ReliabilityWarning(
            f"survey_strata has {found.n_lonely:,} stratum or strata of a single unit, which shows "
            "no variance of its own. Each is compared with the whole sample, so confidence "
            "intervals are wider than they need be. Merge it with a like stratum."
        )
    if found.unresolved is not None and found.unresolved.any():
        axes = [*labels.cell_axes(table)[:-1], (table.layout.proxy, table.proxy_levels)]
        yield ReliabilityWarning(
            f"Nobody is followed to the horizon in {_named(table, axes, found.unresolved > 0)}, so "
            f"the outcome of {found.unresolved.sum() / table.counts.sum():.2%} of the sample may "
            "be anything, which widens the bounds. Choose an earlier horizon."
        )
    if (share := found.on_few_followed or 0.0) > _MOST_ON_FEW and not table.exact:
        yield ReliabilityWarning(
            f"The outcome of {share:.0%} of the sample, which was censored, rests on cells with "
            f"under {FEW_FOLLOWED} rows followed to the horizon. Choose an earlier horizon, or "
            "report a confidence interval."
        )
    if found.checked is not None:
        yield from _about_validation(table, found)


def kinds(options: Options, found: Findings) -> list[str]:
    """The designs in force, by the names that the JSON report has."""
    present = {
        "cohort": options.prevalence is None,
        "case-control": options.prevalence is not None,
        "survey": found.n_survey_strata is not None,
        "censored": found.unresolved is not None,
        "validated": found.checked is not None,
    }
    return [name for name, is_present in present.items() if is_present]


def statements(table: CountTable, options: Options, found: Findings) -> list[str]:
    """What the fit assumed of how the rows were drawn and observed."""
    layout = table.layout
    x, y, w = layout.treatment, layout.outcome, layout.proxy
    covariates = "".join(f", {name}" for name in (*layout.covariates, *layout.learned))
    weighted = " once weighted," if table.weighted else ""
    if options.prevalence is None:
        said = [
            f"A cohort or cross-section:{weighted} the rows represent the population, and were "
            f"not chosen by {y}."
        ]
    else:
        said = [
            f"Case-control: cases and controls were drawn apart, and{weighted} each represent "
            f"their own kind. {y} = {table.outcome.event} has a prevalence of "
            f"{options.prevalence:g}, which is taken as exact."
        ]
    if found.n_survey_strata is not None:
        units = f"{table.n_groups:,} groups" if table.clustered else "The rows"
        said.append(f"A survey: {units} were drawn within {found.n_survey_strata:,} strata.")
    if found.n_censored is not None:
        within = f"{x}, {w}{covariates}"
        within += "" if layout.exposure_proxy is None else f", {layout.exposure_proxy}"
        also = "" if layout.confounder is None else f" and {layout.confounder}"
        said.append(
            f"Censored follow-up: risks are Kaplan and Meier's at {layout.follow_up} = "
            f"{layout.as_time(layout.horizon)}, before which {found.n_censored:,.10g} "
            "observation(s) were censored. Censoring is independent of the time of the "
            f"event{also}, given {within}."
        )
    if found.n_validated is not None:
        given = f"{x}, {w}" if table.outcome.continuous else f"{x}, {y}, {w}"
        said.append(
            f"A validated subsample: {layout.confounder} is known for "
            f"{found.n_validated.sum():,.10g} observation(s), chosen at random given "
            f"{given}{covariates}. The bounds on its proxy are used only in cells that lack them."
        )
    return said


def accuracy(table: CountTable, options: Options, found: Findings) -> pd.DataFrame | None:
    """``P(W | U)`` as measured in each cell; NaN where a proxy level or the class has no rows."""
    if found.checked is None or found.n_validated is None:
        return None
    known = found.checked[..., :-1]
    measured = some(known, "wu->u") & ~some(found.checked[..., -1], "w->")[..., None]
    rates = np.where(measured[..., None, :], conditional(known, "wu->u"), np.nan)
    w, u = table.layout.proxy, table.layout.confounder
    names = [f"P({w}={a} | {u}={b})" for b in options.bounds.classes for a in table.proxy_levels]
    index = labels.table_index(table, labels.cell_axes(table))
    frame = pd.DataFrame(rates.swapaxes(-1, -2).reshape(len(index), -1), index, names)
    frame.insert(0, "n_validated", total(found.n_validated, "w->").ravel())
    return frame
