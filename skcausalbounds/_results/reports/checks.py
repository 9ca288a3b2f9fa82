"""What a report says of the data, of their fit to the model, and of the computation."""

import math

import numpy as np

from ..._data import labels
from ..._inference.designs.validation.design import Validation
from ..._inference.stratified import Stratified
from .. import wording
from ..imputed import ImputedResult
from ..result import Result
from .blocks import Block, Paragraph, Pictures, Section
from .tables import keys, listing
from .view import View

_MOST_COLUMNS = 9


def _counts(result: Result) -> list[Block]:
    table, layout = result.table, result.table.layout
    reasons = {
        "by the sampling weights": table.weighted,
        "to the outcome's prevalence": table.case_control_weights is not None,
        "for censoring": layout.horizon is not None,
    }
    weighted = [text for text, applies in reasons.items() if applies]
    what = "Probability" if table.exact else "Weighted total" if weighted else "Count"
    text = "Probabilities" if table.exact else "Counts of observations"
    if weighted:
        text = (
            "Weighted totals, and not counts of people. They are weighted "
            f"{wording.listed(weighted)}"
        )
    text += (
        ", with each row split between the outcome's two nearest knots" * table.outcome.continuous
    )
    text += ", in the imputations' mean or the first of them" * isinstance(result, ImputedResult)
    proxies = labels.proxy_axes(table)
    index = labels.table_index(table, [*labels.cell_axes(table), *proxies[:-1]])
    rows = [
        [*key, *(f"{n:,.0f}" if n % 1 == 0 or n >= 1e4 else f"{n:,.4g}" for n in row)]
        for key, row in zip(keys(index), table.counts.reshape(len(index), -1), strict=False)
    ]
    proxy, levels = labels.as_one_axis(proxies[-1:])
    header = [
        f"{proxy} = {w}{' (weighted)' * bool(weighted)}" if proxy != "" else what for w in levels
    ]
    return [
        Paragraph(f"{text}:"),
        *listing([*index.names, *header], rows, index.nlevels, len(index)),
    ]


def _measured_accuracy(view: View) -> list[Block]:
    result = view.result
    if (measured := result.measured_accuracy) is None or (own := result.design(Validation)) is None:
        return []
    n_classes = own.by_class.shape[-1] - 1
    if measured.shape[1] == 5 and measured.iloc[:, 4].mean() > measured.iloc[:, 2].mean():
        named = {4: "Sensitivity", 1: "Specificity"}
        measured = measured.iloc[:, [0, *named]].rename(
            columns={
                measured.columns[i]: f"{name}, {measured.columns[i]}" for i, name in named.items()
            }
        )
    elif measured.shape[1] == 1 + 2 * n_classes:  # each class's first rate follows from its second
        measured = measured.iloc[:, ::2]
    measured = measured.iloc[:, : 1 + max(_MOST_COLUMNS, n_classes)]
    rows = [
        [*key, f"{n:,.0f}", *("-" if math.isnan(rate) else f"{rate:.1%}" for rate in rates)]
        for key, (n, *rates) in zip(keys(measured.index), measured.to_numpy(), strict=False)
    ]
    header = [*measured.index.names, "Validated", *measured.columns[1:]]
    text = "The accuracy, as the validated rows measure it in each cell:"
    return [Paragraph(text), *listing(header, rows, measured.index.nlevels, len(measured))]


def data_section(view: View) -> Section:
    """The sample's size, how its covariates were read, and in a whole report its table."""
    table = view.result.table
    size = (
        f"There are {table.n_observations:,.10g} "
        f"observations{', before weighting' * table.weighted}."
    )
    notes = ["The table holds probabilities, and is taken as exact." if table.exact else size]
    notes.append(f"Rows dropped for missing values: {table.n_dropped:,.10g}.")
    if table.n_lacking_covariates:
        notes.append(f"Kept although a covariate is missing: {table.n_lacking_covariates:,.10g}.")
    notes += ["Rows carry survey weights."] * table.weighted
    notes += ["Rows come in groups."] * table.clustered
    blocks: list[Block] = [Paragraph(" ".join(notes))]
    if readings := view.fit.readings:
        rows = [(view.name(name), text) for name, text in readings.items()]
        blocks += listing(["Covariate", "Read as"], rows, 2)
    blocks += _counts(view.result) if view.is_whole else []
    return Section("Data", [*blocks, *_measured_accuracy(view)])


def compatibility_section(view: View) -> Section:
    """Whether the data contradict the assumptions."""
    result, found = view.result, view.result.compatibility
    if not result.misfit.finished:
        return Section("Compatibility", [Paragraph("Time ran out before the table was checked.")])
    if not result.misfit.counts.any():
        text = "Every cell has validated rows, so the bounds on the proxy are not used."
        return Section("Compatibility", [Paragraph(text)])
    if found.compatible:
        text = "The data do not contradict the assumptions, but that does not show them to be true."
        return Section("Compatibility", [Paragraph(text)])
    remedy = f"Widening every bound by {found.widening:.4g} would make it fit."
    text = (
        "The assumptions cannot produce the sample's table exactly (likelihood ratio "
        f"{found.statistic:.3g} on {found.degrees_of_freedom} degrees of freedom, p = "
        f"{found.p_value:.2g}). "
    )
    text += (
        remedy if np.isfinite(found.widening) else "No widening of the bounds would make it fit."
    )
    cells = found.cells
    rows = [
        [*key, cell.proxy_level, f"{cell.observed:.4f}", f"{cell.fitted:.4f}"]
        for key, cell in zip(keys(cells.index), cells.itertuples(), strict=False)
    ]
    proxy = labels.as_one_axis(labels.proxy_axes(result.table))[0]
    header = [*cells.index.names, proxy, "Observed share", "Fitted share"]
    return Section(
        "Compatibility", [Paragraph(text), *listing(header, rows, len(header) - 2, len(cells))]
    )


def _resamples(result: Result) -> list[Block]:
    if result.bootstrap is None:
        return []
    found = result.bootstrap.replicates
    text = (
        f"All {len(found.bounds):,} bootstrap resamples were kept: {found.projected.sum():,} were "
        f"altered to fit the assumptions, and {found.empty_arm.sum():,} lacked a treatment group."
    )
    for other, *_ in result.stratified.companions if result.stratified else ():
        if isinstance(other, Stratified):
            text += " With so few groups, the interval also holds that from resampling rows."
        else:
            text += (
                " With strata so thin, the interval is adjusted by a one-step estimate across them."
            )
    return [Paragraph(text)]


def _stopped_short(view: View) -> list[str]:
    """Every search that did."""
    fit = view.fit
    parts = fit.imputations if isinstance(fit, ImputedResult) else [fit]
    n_open = sum(
        int((~each.bootstrap.replicates.converged).sum()) for each in parts if each.bootstrap
    )
    stopped = {
        "the bounds": not fit.estimate.converged,
        "the check of compatibility": not fit.misfit.finished,
        f"{n_open:,} of the resamples": n_open,
        "the allowance for a thin sample": any(
            each.stratified and not each.stratified.companions_converged for each in parts
        ),
        "the ratios": view.ratio_cautions,
        "the widths without each error": view.is_whole and fit.widths and not fit.widths.converged,
        "the sensitivity curve": fit.curve
        and fit.curve.points is not None
        and not fit.curve.points["converged"].all(),
    }
    return [name for name, is_open in stopped.items() if is_open]


def computation_section(view: View, pictures: Pictures) -> Section:
    """One statement about every search."""
    result, estimate = view.result, view.result.estimate
    if stopped := _stopped_short(view):
        effect = (
            "may be too narrow"
            if result.learned
            else "are valid, but may be wider than they need be"
        )
        text = (
            f"The search did not converge for {wording.listed(stopped)}. Bounds from such a search "
            f"{effect}."
        )
    else:
        text = "Every search converged."
    gap = (
        f"a gap of {estimate.gap:.2g} of the outcome's range"
        if math.isfinite(estimate.gap)
        else "no measured gap"
    )
    text += (
        f" The main one took {estimate.n_iter:,} iterations, and left {gap}, where delta allows "
        f"{result.problem.delta:g}."
    )
    if result.learned:
        n_tables, n_searched, *_ = result.learned.effort
        text += f" {n_tables:,} representative tables stand for the rows' own."
        if n_searched < n_tables:
            text += f" The search took {n_searched:,} of them, and a local search the rest."
    if result.problem.settings.method == "simplicial":
        text += " Ends whose denominators have no positivity floor are bounded by the box search."
    return Section(
        "Computation",
        [
            *_resamples(result),
            *pictures.get("bootstrap", ()),
            Paragraph(text),
            *pictures.get("convergence", ()),
        ],
    )
