"""What a report says."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._estimator import labels, wording
from .._estimator.analysis import Analysis
from .._estimator.cautions import reading_cautions
from .._estimator.compatibility import is_refuted
from .._estimator.estimator import ProxyBoundEstimator
from .blocks import Block, Bullets, Paragraph, Section, Table
from .record import Ratio, parameters, versions

_MAX_ROWS = 60


def _table(
    header: Iterable[Any], rows: Sequence[Iterable[Any]], n_labels: int, total: int | None = None
) -> list[Block]:
    shown = [[str(cell) for cell in row] for row in rows[:_MAX_ROWS]]
    blocks: list[Block] = [Table([str(name) for name in header], shown, n_labels)]
    if (total := total or len(rows)) > len(shown):
        blocks.append(
            Paragraph(f"The first {len(shown)} of {total:,} rows. The JSON report has them all.")
        )
    return blocks


def _keys(index: pd.Index) -> list[tuple[Any, ...]]:
    return [key if index.nlevels > 1 else (key,) for key in index[:_MAX_ROWS]]


def _sign(lower: float, upper: float) -> str:
    return "is above zero" if lower > 0 else "is below zero" if upper < 0 else "includes zero"


def conclusion(estimator: ProxyBoundEstimator) -> str:
    """The result in one plain sentence."""
    analysis, (lower, upper) = estimator._fitted(), estimator.ace_interval_
    quantity, levels = wording.quantity(analysis), wording.pair(analysis)
    whom = "" if analysis.question.population.all() else " among the treated"
    span = "between {} and {}".format(*wording.numbers(lower, upper))
    if levels is None:
        weighted = wording.contrast(analysis)
        return f"If the assumptions hold, {quantity}{whom}, with {weighted}, lies {span}."
    change = f"setting {analysis.table.layout.treatment} to {levels[0]} rather than {levels[1]}"
    verdict = (
        "an increase"
        if lower > 0
        else "a decrease"
        if upper < 0
        else "so its direction is not settled"
    )
    return f"If the assumptions hold, {change} changes {quantity}{whom} by {span}, {verdict}."


def _conclusion(estimator: ProxyBoundEstimator) -> Section:
    analysis, compatibility = estimator._fitted(), estimator.compatibility_
    blocks: list[Block] = [Paragraph(conclusion(estimator), "lead")]
    if hasattr(estimator, "ace_ci_"):
        ends = estimator.ace_ci_
        blocks.append(
            Paragraph(
                f"With sampling error, the {wording.level(analysis)} confidence interval is "
                f"{wording.interval(*ends)}, which {_sign(*ends)}."
            )
        )
    elif not analysis.table.exact:
        blocks.append(
            Paragraph(
                "These bounds take the sample's proportions as exact: sampling error is not "
                "included."
            )
        )
    cautions = [str(caution) for caution in reading_cautions(analysis.table, analysis.options)]
    if analysis.table.counts.any((0, 1, 2, 4)).sum() == 1:
        cautions.append(
            "Every row has the same outcome, so the sample says little about the effect."
        )
    if hasattr(estimator, "strata_") and (
        share := estimator.strata_.query("empty_arm")["weight"].sum()
    ):
        cautions.append(
            f"Strata with {share:.1%} of the weight have no rows in some arm, where the outcome "
            "may be anything. Coarser covariates would narrow the bounds."
        )
    if not compatibility.compatible:
        chance = "cannot" if is_refuted(compatibility) else "can"
        cautions.append(
            "The table was projected: the sample lies outside the model, and the bounds are for "
            f"the nearest compatible table. Sampling noise {chance} explain the misfit."
        )
    if not estimator.converged_:
        cautions.append(
            "The search did not converge: the bounds are valid, but may be wider than they need be."
        )
    return Section("Conclusion", blocks + [Paragraph(text, "caution") for text in cautions])


def _assumptions(analysis: Analysis, pictures: Sequence[Block]) -> Section:
    table, model, layout = analysis.table, analysis.question.model, analysis.table.layout
    names, edges = wording.graph(analysis)
    u, x, y, w, z = map(names.get, "uxywz")
    cells = str(x) if model.proxy_affects_outcome else f"{x} and {y}"
    cells = cells if z is None else f"{z}, {cells}"
    measurement = {
        "differential": "at every level of {}, and may differ between them",
        "nondifferential": "and is the same at every level of {}",
        "relaxed": "and is the same at every level of {}; this model uses only part of that",
    }[model.name].format(cells)
    items = [
        "Graph: " + ", ".join(f"{names[start]} -> {names[end]}" for start, end in edges) + ".",
        f"An unobserved {u} with {model.n_classes} levels is the only confounder left.",
        f"Model ({model.name}): P({w} | {u}) lies within the bounds below {measurement}.",
    ]
    if z is not None:
        items.append(f"Given {u} and {x}, {z} says nothing more about {y}.")
    if layout.covariates:
        items.append(
            f"All this holds within each stratum of {', '.join(map(str, layout.covariates))}."
        )
    if table.outcome.event is None:
        values = table.outcome.values
        knots = (
            f", and is split between the knots {', '.join(f'{v:g}' for v in values)}"
            * table.outcome.continuous
        )
        items.append(f"The outcome {y} lies between {values.min():g} and {values.max():g}{knots}.")
    if model.min_mass:
        items.append(
            f"Every level of {u} has probability at least {model.min_mass:g} jointly with each arm."
        )
    rows = [
        [level, *(f"{low:.4g} to {high:.4g}" for low, high in zip(lows, highs, strict=True))]
        for level, lows, highs in zip(table.proxy_levels, model.lower, model.upper, strict=True)
    ]
    header = [w, *(f"{u} = {name}" for name in analysis.options.bounds.classes)]
    return Section("Graph and assumptions", [*pictures, Bullets(items), *_table(header, rows, 1)])


def _data(analysis: Analysis, full: bool) -> Section:
    table = analysis.table
    size = (
        "A table of probabilities, taken as exact."
        if table.exact
        else f"{table.n_observations:,.10g} observations."
    )
    notes = [size, f"Rows dropped for missing values: {table.n_dropped:,.10g}."]
    notes += ["Rows carry survey weights."] * table.weighted + [
        "Rows come in groups."
    ] * table.clustered
    blocks: list[Block] = [Paragraph(" ".join(notes))]
    if full:
        index = labels.table_index(table, labels.cell_axes(table))
        counts = table.counts.reshape(len(index), -1)
        rows = [
            [*key, *(f"{n:,.0f}" if n % 1 == 0 or n >= 1e4 else f"{n:,.4g}" for n in row)]
            for key, row in zip(_keys(index), counts, strict=False)
        ]
        header = [
            *index.names,
            *(f"{table.layout.proxy} = {level}" for level in table.proxy_levels),
        ]
        blocks += _table(header, rows, index.nlevels, len(index))
    return Section("Data", blocks)


def _compatibility(estimator: ProxyBoundEstimator) -> Section:
    found = estimator.compatibility_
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
        for key, cell in zip(_keys(cells.index), cells.itertuples(), strict=False)
    ]
    header = [
        *cells.index.names,
        estimator._fitted().table.layout.proxy,
        "Observed share",
        "Fitted share",
    ]
    return Section(
        "Compatibility", [Paragraph(text), *_table(header, rows, len(header) - 2, len(cells))]
    )


def _ends_table(frame: pd.DataFrame, more: dict[str, list[str]]) -> list[Block]:
    ends = frame[["lower", "upper"]].to_numpy()
    rows = [
        [*key, *wording.numbers(*pair), *extra]
        for key, pair, *extra in zip(_keys(frame.index), ends, *more.values(), strict=False)
    ]
    return _table(
        [*frame.index.names, "Lower", "Upper", *more], rows, frame.index.nlevels, len(frame)
    )


def _bounds(estimator: ProxyBoundEstimator, ratio: Ratio | None) -> Section:
    analysis = estimator._fitted()
    layout, ci = analysis.table.layout, f"{wording.level(analysis)} CI"
    names = ["ACE bounds", "Crude", f"Adjusted for {layout.proxy}", "No assumptions"]
    ends = np.vstack([estimator.ace_interval_, estimator.comparators_])
    blocks: list[Block] = [Paragraph(f"{wording.effect(analysis)}:")]
    blocks += _ends_table(labels.ends_frame(ends, pd.Index(names, name="Estimate")), {})
    if ratio is not None:
        text = f"The risk ratio lies in {wording.interval(*ratio.bounds)}"
        text += "" if ratio.ci is None else f", with {ci} {wording.interval(*ratio.ci)}"
        blocks.append(
            Paragraph(f"{text}." + " Its search did not converge." * (not ratio.converged))
        )
    what = "Mean" if analysis.table.outcome.continuous else "Probability of each level"
    whom = "everyone" if analysis.question.population.all() else "the treated"
    blocks.append(
        Paragraph(f"{what} of {layout.outcome}, if {layout.treatment} were set for {whom}:")
    )
    more = {}
    if hasattr(estimator, "bounds_ci_"):
        more[ci] = [wording.interval(*pair) for pair in estimator.bounds_ci_.to_numpy()]
    blocks += _ends_table(estimator.bounds_, more)
    if layout.covariates:
        strata = estimator.strata_
        blocks.append(Paragraph("The effect in each stratum:"))
        blocks += _ends_table(strata, {"Weight": [f"{weight:.4f}" for weight in strata["weight"]]})
    return Section("Bounds", blocks)


def _uncertainty(estimator: ProxyBoundEstimator) -> Section:
    analysis = estimator._fitted()
    if analysis.replicates is None:
        return Section(
            "Uncertainty", [Paragraph("No bootstrap was run, so there is no confidence interval.")]
        )
    found, method = analysis.replicates, analysis.options["ci_method"]
    covers = "the whole identified interval" if method == "percentile" else "the effect itself"
    text = (
        f"The {wording.level(analysis)} {method} interval, "
        f"{wording.interval(*estimator.ace_ci_)}, is meant to cover {covers}. It rests on "
        f"{len(found.bounds):,} resamples of {'groups' if analysis.table.clustered else 'rows'}, "
        f"all of them kept: {found.projected.sum():,} were projected, "
        f"{(~found.converged).sum():,} did not converge and {found.empty_arm.sum():,} lost an arm."
    )
    blocks = [Paragraph(text)]
    if (len(found.bounds) + 1) * (1 - analysis.options["confidence_level"]) < 9.9:
        blocks.append(Paragraph("That is too few resamples for this confidence level.", "caution"))
    if analysis.rule and analysis.rule.degrees < 10:
        blocks.append(
            Paragraph("With so few events or groups, the interval is unreliable.", "caution")
        )
    return Section("Uncertainty", blocks)


def _convergence(estimator: ProxyBoundEstimator) -> Section:
    analysis = estimator._fitted()
    text = (
        f"The search {'converged' if estimator.converged_ else 'did not converge'} in "
        f"{estimator.n_iter_:,} iterations. The largest gap is {estimator.gap_:.2g} of the "
        f"outcome's range, and delta is {analysis.question.delta:g}."
    )
    if analysis.question.settings.method == "simplicial":
        text += " Ends whose denominators have no positivity floor are bounded by the box search."
    return Section("Convergence", [Paragraph(text)])


def _reproducibility(analysis: Analysis) -> Section:
    defaults = ProxyBoundEstimator(None, None).get_params()
    chosen = [
        f"{name}={value!r}"
        for name, value in parameters(analysis).items()
        if value != defaults[name]
    ]
    seed = "none needed" if analysis.seed is None else f"random_state={analysis.seed}"
    items = [
        "Versions: " + ", ".join(f"{name} {version}" for name, version in versions().items()) + ".",
        f"Seed: {seed}.",
        f"Parameters, beside the bounds and the defaults: {', '.join(chosen) or 'none'}.",
    ]
    return Section("Reproducibility", [Bullets(items)])


def summary_sections(estimator: ProxyBoundEstimator) -> list[Section]:
    """The sections that need no plots and no further search."""
    analysis = estimator._fitted()
    return [
        _conclusion(estimator),
        _assumptions(analysis, []),
        _data(analysis, full=False),
        _compatibility(estimator),
        _bounds(estimator, None),
        *([_uncertainty(estimator)] if analysis.replicates else []),
        _convergence(estimator),
    ]


def report_sections(
    estimator: ProxyBoundEstimator, ratio: Ratio | None, graph: Block, plots: Sequence[Block]
) -> list[Section]:
    """A whole report."""
    analysis = estimator._fitted()
    return [
        _conclusion(estimator),
        _assumptions(analysis, [graph]),
        _data(analysis, full=True),
        _compatibility(estimator),
        _bounds(estimator, ratio),
        _uncertainty(estimator),
        _convergence(estimator),
        Section("Plots", plots),
        _reproducibility(analysis),
    ]
