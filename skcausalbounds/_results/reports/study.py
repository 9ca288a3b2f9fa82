"""What a report says of the study's design, and of the analyses beside the main one."""

import math

import pandas as pd

from ..._inference.designs.validation.design import Validation
from .. import wording
from ..imputed import ImputedResult
from ..result import Result
from .blocks import Block, Bullets, Paragraph, Section
from .tables import ends_table, keys, listing

_MOST_COLUMNS = 9


def _imputed(result: Result) -> list[str]:
    if not isinstance(result, ImputedResult):
        return []
    text = (
        f"Multiple imputation: the results of {len(result.imputations)} imputations, numbered by "
        f"{result.table.layout.imputation}, are pooled by Rubin's rules. The values are missing at "
        "random, and the imputation model is right."
    )
    if (shares := result.pooled.missing_information) is not None:
        text += (
            f" The fraction of missing information is {shares[0]:.2f} at the effect's lower end, "
            f"and {shares[1]:.2f} at its upper end."
        )
    return [f"{text} Any figures on the learner or the replicates are the first imputation's."]


def _with_limits(result: Result, frame: pd.DataFrame, size: str, name: str) -> list[Block]:
    more = {name: [f"{n:,.0f}" for n in frame[size]]}
    if frame["ci_lower"].notna().any():
        limits = frame[["ci_lower", "ci_upper"]].to_numpy()
        more = {f"{wording.level(result)} CI": [wording.interval(*pair) for pair in limits]} | more
    return ends_table(frame.rename_axis([str(own).capitalize() for own in frame.index.names]), more)


def further_sections(result: Result) -> list[Section]:
    """Those on subgroups and on risks over time, if there are any."""
    found = []
    if (subgroups := result.subgroups) is not None:
        text = f"{wording.effect(result)}, in each subgroup. Any confidence interval holds for "
        text += "its own subgroup alone:"
        found.append(
            Section(
                "Subgroups",
                [Paragraph(text), *_with_limits(result, subgroups, "n", "Observations")],
            )
        )
    if (curves := result.risk_curves) is not None:
        text = "The risk in each arm, and the difference. Any confidence interval holds at its "
        text += "own time alone:"
        found.append(
            Section(
                "Risks over time",
                [Paragraph(text), *_with_limits(result, curves, "at_risk", "At risk")],
            )
        )
    return found


def design_section(result: Result) -> Section:
    """The design that was assumed, and any accuracy that it measured."""
    blocks: list[Block] = [
        Bullets([*(each.statement(result.table) for each in result.designs), *_imputed(result)])
    ]
    if (measured := result.measured_accuracy) is not None and (own := result.design(Validation)):
        n_classes = own.by_class.shape[-1] - 1
        if (
            measured.shape[1] == 1 + 2 * n_classes
        ):  # each class's first rate follows from its second
            measured = measured.iloc[:, ::2]
        measured = measured.iloc[:, : 1 + max(_MOST_COLUMNS, n_classes)]
        rows = [
            [*key, f"{n:,.0f}", *("-" if math.isnan(rate) else f"{rate:.3f}" for rate in rates)]
            for key, (n, *rates) in zip(keys(measured.index), measured.to_numpy(), strict=False)
        ]
        whose = "" if result.table.further else "proxy's "
        header = [*measured.index.names, "Validated", *measured.columns[1:]]
        blocks.append(Paragraph(f"The {whose}accuracy, as measured in each cell:"))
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
