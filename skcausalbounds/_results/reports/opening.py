"""A report's first screen: the conclusion, and the main table."""

import math
from collections.abc import Sequence

from ..._bounds.estimands import DIFFERENCE
from .. import wording
from .accuracy import measured
from .blocks import Block, Paragraph, Section, Table
from .view import View


def title(view: View) -> str:
    """The question."""
    layout = view.result.table.layout
    return f"The effect of {layout.treatment} on {layout.outcome}"


def row_labels(view: View) -> dict[str, str]:
    """What each analysis of ``results`` is."""
    layout = view.result.table.layout
    covariates = [*layout.covariates, *layout.learned]
    given = [f"{len(covariates)} covariates"] if len(covariates) > 2 else covariates
    recorded = (
        f"{'Also adjusted' if given else 'Adjusted'} for {wording.listed(layout.proxies or [''])}"
    )
    own = (
        "Estimate"
        if wording.is_point(view.result)
        else "Estimated bounds"
        if view.result.learned
        else "Bounds"
    )
    return {
        "crude": "Crude",
        "covariates": f"Adjusted for {wording.listed(given)}" if given else "Crude (no covariates)",
        "as recorded": f"{recorded}, as recorded" if layout.proxies else "As recorded (no proxy)",
        "bounds": own + ", allowing for measurement error" * any(measured(view)),
    }


def distinct_rows(view: View) -> dict[str, str]:
    """The same, less any that adjusts for nothing more than the one before."""
    layout, labels = view.result.table.layout, row_labels(view)
    is_shown = {"covariates": layout.covariates or layout.learned, "as recorded": layout.proxies}
    return {name: label for name, label in labels.items() if is_shown.get(name, True)}


def _results(view: View) -> Table:
    frame, level, has_limits = view.results, wording.level(view.fit), view.fit.ace_ci is not None
    header, rows = ["Analysis"], {name: [label] for name, label in distinct_rows(view).items()}
    for measure in frame.index.unique("measure"):
        is_difference = measure == DIFFERENCE.name
        units = view.units if is_difference else view.ratios
        heading = wording.difference(view.result) + view.unit if is_difference else measure
        header += [wording.capitalised(heading), *[f"{level} CI"] * has_limits]
        for name, row in rows.items():
            lower, upper, *_, least, most = frame.loc[name, measure]
            is_kept = not math.isnan(least)  # format 1 did not keep the comparators' limits
            row += [
                units.span(lower, upper),
                *[units.limits(least, most) if is_kept else "-"] * has_limits,
            ]
    return Table(header, list(rows.values()), is_main=True)


def _why_a_range(view: View) -> str:
    result, columns = view.result, [each.column for each, *_ in measured(view)]
    name = wording.difference(result)
    if wording.is_point(result):
        return ""
    if not columns or result.table.layout.validated:
        return f"This {name} is a range, called the bounds, since the data leave part of it open. "
    is_binary = all(bounds.lower.shape[-2:] == (2, 2) for *_, bounds in measured(view))
    accuracy = "sensitivity and specificity" if is_binary else "accuracy"
    records = [
        f"{'the confounder ' * (each.axis == 'w')}{each.column}"
        for each, *_ in measured(view)
        if view.is_record(each)
    ]
    parts = [
        f"{each.column} measures {view.truth(each)} imperfectly"
        for each, *_ in measured(view)
        if not view.is_record(each)
    ]
    if records:
        parts.append(
            f"{wording.listed(records)} {'are' if len(records) > 1 else 'is'} recorded with error"
        )
    return (
        f"This {name} is a range, called the bounds, because {', and '.join(parts)}. "
        f"The range allows for every {accuracy} within the stated limits. "
    )


def _sampling_error(view: View) -> str:
    result = view.result
    if (limits := result.ace_ci) is None:
        if result.table.exact:
            return "The table holds probabilities, so there is no sampling error."
        return "There is no confidence interval, so sampling error is not included."
    units = wording.units_of(result).fixed(view.digits)
    sign = "is above" if limits.lower > 0 else "is below" if limits.upper < 0 else "includes"
    return (
        f"With sampling error, the {wording.level(result)} confidence interval (CI) is "
        f"{units.limits(*limits)}{units.points}, which {sign} zero."
    )


def opening_sections(view: View, pictures: Sequence[Block] = ()) -> list[Section]:
    """The conclusion, and then any cautions."""
    result, cautions = view.result, [*view.fit.cautions, *view.ratio_cautions]
    lead = wording.conclusion(result, wording.units_of(result).fixed(view.digits))
    text = _why_a_range(view) + _sampling_error(view)
    if cautions:
        text += (
            f" Read the {'caution' if len(cautions) == 1 else f'{len(cautions)} cautions'} below "
            "before quoting this."
        )
    blocks = [Paragraph(lead, "lead"), Paragraph(text), _results(view), *pictures]
    notes = [Paragraph(str(caution), "caution") for caution in cautions]
    return [Section("Conclusion", blocks), *[Section("Cautions", notes)] * bool(notes)]
