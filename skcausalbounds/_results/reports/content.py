"""What a report says."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..._data import labels
from ..._inference.stratified import Stratified
from .. import wording
from ..result import Result
from .adjustment import learner_section
from .assumptions import assumptions_section, errors_section
from .blocks import Block, Bullets, Paragraph, Section
from .record import parameters, plain, ratio_figures, versions
from .study import design_section, further_sections, sensitivity_section
from .tables import ends_table, keys, listing


def _sign(lower: float, upper: float) -> str:
    return "is above zero" if lower > 0 else "is below zero" if upper < 0 else "includes zero"


def _conclusion(result: Result) -> Section:
    blocks: list[Block] = [Paragraph(wording.conclusion(result), "lead")]
    if (ends := result.ace_ci) is not None:
        blocks.append(
            Paragraph(
                f"With sampling error, the {wording.level(result)} confidence interval is "
                f"{wording.interval(*ends)}, which {_sign(*ends)}."
            )
        )
    elif not result.table.exact:
        blocks.append(
            Paragraph(
                "These bounds take the sample's proportions as exact: sampling error is not "
                "included."
            )
        )
    blocks += [Paragraph(str(caution), "caution") for caution in result.cautions]
    return Section("Conclusion", blocks)


def _data(result: Result, full: bool) -> Section:
    table = result.table
    size = (
        "A table of probabilities, taken as exact."
        if table.exact
        else f"{table.n_observations:,.10g} observations."
    )
    notes = [size, f"Rows dropped for missing values: {table.n_dropped:,.10g}."]
    if table.n_lacking_covariates:
        notes.append(f"Kept although a covariate is missing: {table.n_lacking_covariates:,.10g}.")
    if table.weighted:
        notes.append("Rows carry survey weights.")
    if table.clustered:
        notes.append("Rows come in groups.")
    blocks: list[Block] = [Paragraph(" ".join(notes))]
    if result.readings:
        blocks += listing(["Covariate", "Read as"], list(result.readings.items()), 2)
    if full:
        proxies = labels.proxy_axes(table)
        index = labels.table_index(table, [*labels.cell_axes(table), *proxies[:-1]])
        counts = table.counts.reshape(len(index), -1)
        rows = [
            [*key, *(f"{n:,.0f}" if n % 1 == 0 or n >= 1e4 else f"{n:,.4g}" for n in row)]
            for key, row in zip(keys(index), counts, strict=False)
        ]
        proxy, levels = labels.as_one_axis(proxies[-1:])
        header = [*index.names, *(f"{proxy} = {w}" if proxy != "" else "Count" for w in levels)]
        blocks += listing(header, rows, index.nlevels, len(index))
    return Section("Data", blocks)


def _compatibility(result: Result) -> Section:
    found = result.compatibility
    if not result.misfit.finished:
        return Section("Compatibility", [Paragraph("Time ran out before the table was checked.")])
    if not result.misfit.counts.any():
        text = "Every cell has validated rows, so the bounds on the proxy are not used."
        return Section("Compatibility", [Paragraph(text)])
    if found.compatible:
        return Section(
            "Compatibility", [Paragraph("The assumptions can produce the sample's table exactly.")]
        )
    remedy = f"Widening every bound by {found.widening:.4g} would make it fit."
    text = (
        "The assumptions cannot produce the sample's table exactly (likelihood ratio "
        f"{found.statistic:.3g} on {found.degrees_of_freedom} degrees of freedom, p = "
        f"{found.p_value:.2g}). "
        + (
            remedy
            if np.isfinite(found.widening)
            else "No widening of the bounds would make it fit."
        )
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


def _bounds(result: Result, searching: bool) -> Section:
    layout, ci = result.table.layout, f"{wording.level(result)} CI"
    own, lies = "ACE bounds", "lies"
    if result.learned:
        own, lies = "Estimated ACE bounds", "is estimated to lie"
    blocks: list[Block] = [Paragraph(f"{wording.effect(result)}:")]
    blocks += ends_table(wording.answers(result, own).rename_axis("Estimate"), {})
    for kind, ratio in ratio_figures(result).items() if searching else ():
        text = f"The {kind.name} {lies} in {wording.interval(*ratio.bounds)}"
        text += "." if ratio.ci is None else f", with {ci} {wording.interval(*ratio.ci)}."
        if np.isnan(ratio.bounds).any():
            text = f"The {kind.name} is undefined: every outcome in this sample is the same."
        if not ratio.converged:
            text += " Its search did not converge."
        blocks.append(Paragraph(text))
    if searching and (steps := wording.steps(result)) is not None:
        blocks += [Paragraph("What each assumption adds:"), *ends_table(steps, {})]
    what = "Mean" if result.table.outcome.continuous else "Probability of each level"
    whom = wording.whom(result)
    blocks.append(
        Paragraph(f"{what} of {layout.outcome}, if {layout.treatment} were set for {whom}:")
    )
    more = {}
    if result.bounds_ci is not None:
        more[ci] = [wording.interval(*pair) for pair in result.bounds_ci.to_numpy()]
    blocks += ends_table(result.bounds, more)
    if (strata := result.strata) is not None:
        blocks.append(Paragraph("The effect in each stratum:"))
        more = {"Weight": [f"{weight:.4f}" for weight in strata["weight"]]}
        if "ci_lower" in strata:
            more[ci] = [wording.interval(*pair) for pair in strata[["ci_lower", "ci_upper"]].values]
        blocks += ends_table(strata, more)
    return Section("Bounds", blocks)


def _uncertainty(result: Result) -> Section:
    if result.ace_ci is None:
        return Section(
            "Uncertainty", [Paragraph("No bootstrap was run, so there is no confidence interval.")]
        )
    method = result.options.ci_method
    covers = "the whole identified interval" if method == "percentile" else "the effect itself"
    if result.learned and method == "percentile":
        method = "confidence"
    text = (
        f"The {wording.level(result)} {method} interval, {wording.interval(*result.ace_ci)}, is "
        f"meant to cover {covers}."
    )
    if result.bootstrap:
        found, units = result.bootstrap.replicates, "groups" if result.table.clustered else "rows"
        if result.table.surveyed:
            units += " within the survey's strata, by Rao and Wu's method"
        text += (
            f" It rests on {len(found.bounds):,} resamples of {units}, all of them kept: "
            f"{found.projected.sum():,} were projected, {(~found.converged).sum():,} did not "
            f"converge and {found.empty_arm.sum():,} lost an arm."
        )
    for other, *_ in result.stratified.companions if result.stratified else ():
        if isinstance(other, Stratified):
            text += " With so few groups, it also holds the interval from resampling rows."
        else:
            text += " With strata so thin, it is adjusted by a one-step estimate across them."
    if result.learned:
        units = "groups" if result.table.clustered else "rows"
        text += (
            f" It rests on the variance of the {units}' influence values, and not on a bootstrap."
        )
    return Section("Uncertainty", [Paragraph(text)])


def _convergence(result: Result) -> Section:
    estimate = result.estimate
    text = (
        f"The search {'converged' if estimate.converged else 'did not converge'} in "
        f"{estimate.n_iter:,} iterations. The largest gap is {estimate.gap:.2g} of the "
        f"outcome's range, and delta is {result.problem.delta:g}."
    )
    if result.learned:
        n_tables, n_searched, *_ = result.learned.effort
        text += f" {n_tables:,} representative tables stand for the rows' own."
        if n_searched < n_tables:
            text += f" The search took {n_searched:,} of them, and a local search the rest."
    if result.problem.settings.method == "simplicial":
        text += " Ends whose denominators have no positivity floor are bounded by the box search."
    return Section("Convergence", [Paragraph(text)])


def _reproducibility(result: Result, defaults: Mapping[str, Any]) -> Section:
    chosen = [
        f"{name}={value!r}"
        for name, value in parameters(result).items()
        if value != plain(defaults[name])
    ]
    seed = result.options.random_state
    items = [
        "Versions: " + ", ".join(f"{name} {version}" for name, version in versions().items()) + ".",
        "Seed: none needed." if seed is None else f"Seed: random_state={seed}.",
        f"Parameters, beside the bounds and the defaults: {', '.join(chosen) or 'none'}.",
    ]
    return Section("Reproducibility", [Bullets(items)])


def summary_sections(result: Result) -> list[Section]:
    """The sections that need no plots and no further search."""
    return [
        _conclusion(result),
        assumptions_section(result, []),
        design_section(result),
        _data(result, full=False),
        *learner_section(result),
        _compatibility(result),
        _bounds(result, searching=False),
        *further_sections(result),
        *([_uncertainty(result)] if result.ace_ci else []),
        *sensitivity_section(result),
        _convergence(result),
    ]


def report_sections(
    result: Result, defaults: Mapping[str, Any], graph: Block, plots: Sequence[Block]
) -> list[Section]:
    """A whole report. Parameters at their ``defaults`` are left out."""
    return [
        _conclusion(result),
        assumptions_section(result, [graph]),
        design_section(result),
        _data(result, full=True),
        *learner_section(result),
        _compatibility(result),
        _bounds(result, searching=True),
        *errors_section(result),
        *further_sections(result),
        _uncertainty(result),
        *sensitivity_section(result),
        _convergence(result),
        Section("Plots", plots),
        _reproducibility(result, defaults),
    ]
