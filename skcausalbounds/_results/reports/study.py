"""What a report says of the study's design, and of a sensitivity analysis."""

import math

from ..._inference.designs.validation.design import Validation
from .. import wording
from ..result import Result
from .blocks import Block, Bullets, Paragraph, Section
from .tables import keys, listing

_MOST_COLUMNS = 9


def design_section(result: Result) -> Section:
    """The design that was assumed, and any accuracy that it measured."""
    blocks: list[Block] = [Bullets([each.statement(result.table) for each in result.designs])]
    if validation := result.design(Validation):
        measured = validation.accuracy(result.table, result.options.bounds.classes)
        n_proxy, n_classes = result.options.model.lower.shape[-2:]
        if n_proxy == 2:  # each class's first rate follows from its second
            measured = measured.iloc[:, ::2]
        measured = measured.iloc[:, : 1 + max(_MOST_COLUMNS, n_classes)]
        rows = [
            [*key, f"{n:,.0f}", *("-" if math.isnan(rate) else f"{rate:.3f}" for rate in rates)]
            for key, (n, *rates) in zip(keys(measured.index), measured.to_numpy(), strict=False)
        ]
        header = [*measured.index.names, "Validated", *measured.columns[1:]]
        blocks.append(Paragraph("The proxy's accuracy, as measured in each cell:"))
        blocks += listing(header, rows, measured.index.nlevels, len(measured))
    return Section("Design", blocks)


def sensitivity_section(result: Result) -> list[Section]:
    """One section, or none."""
    if (curve := result.curve) is None:
        return []
    blocks: list[Block] = []
    if curve.points is not None:
        header, rows = [curve.varied.capitalize(), "Bounds"], []
        if has_ci := "ci_lower" in curve.points:
            header.append(f"{wording.level(result)} CI")
        for point in curve.points.itertuples():
            row = [f"{point.value:g}", wording.interval(point.lower, point.upper)]
            if has_ci:
                row.append(wording.interval(point.ci_lower, point.ci_upper))
            if point.refuted:
                row[1:] = ["refuted"] * (len(row) - 1)
            flags = {"projected": point.projected, "not converged": not point.converged}
            rows.append([*row, ", ".join(flag for flag, is_set in flags.items() if is_set)])
        blocks += [Paragraph(f"{wording.effect(result)}:"), *listing([*header, "Note"], rows, 1)]
    if verdict := wording.tipping(curve):
        blocks.append(Paragraph(verdict))
    return [Section("Sensitivity", blocks)]
