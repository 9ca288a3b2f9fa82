"""What a report says, in the order in which a reader needs it."""

from collections.abc import Mapping, Sequence
from typing import Any

from .. import wording
from .adjustment import learner_section
from .assumptions import assumptions_section, limits_section
from .blocks import Block, Code, Paragraph, Section
from .checks import compatibility_section, computation_section, data_section
from .code import python_call
from .command import FILE, shell_command
from .further import bounds_sections, further_sections, sensitivity_sections
from .methods import methods_section
from .opening import opening_sections
from .record import versions
from .view import View


def _reproducing(view: View, defaults: Mapping[str, Any]) -> Section:
    fit = view.fit
    (call, unwritten), command = python_call(fit, defaults), shell_command(fit, defaults)
    text = "In Python, with the data in the frame df"
    if unwritten:
        text += f", and with {wording.listed(unwritten)} as they were for this fit"
    blocks: list[Block] = [Paragraph(f"{text}:"), Code(call, "python")]
    if command is None:
        text = "The command line takes no learner, folds or y of your own, and cannot repeat this."
        blocks.append(Paragraph(text))
    else:
        text = "On the command line" + f", with the same rows in {FILE}" * (not fit.origin.command)
        if added := [name for name, column in fit.design_columns.items() if column is None]:
            text += f", and {wording.listed(added)} in a column of that name"
        blocks += [Paragraph(f"{text}:"), Code(command, "sh")]
    text = f"The average causal effect's bounds should come out as {wording.interval(*fit.ace)}"
    text += (
        f", and their confidence interval as {wording.interval(*fit.ace_ci)}" if fit.ace_ci else ""
    )
    used = ", ".join(f"{name} {version}" for name, version in versions().items())
    return Section(
        "Reproducing it", [*blocks, Paragraph(f"{text}. This report was written with {used}.")]
    )


def summary_sections(view: View) -> list[Section]:
    """The sections that need no plots and no further search."""
    return [
        *opening_sections(view),
        assumptions_section(view),
        limits_section(view),
        *bounds_sections(view, {}),
        *further_sections(view, {}),
        *sensitivity_sections(view, {}),
        data_section(view),
        *learner_section(view, {}),
        compatibility_section(view),
        computation_section(view, {}),
    ]


def report_sections(
    view: View, defaults: Mapping[str, Any], pictures: Mapping[str, Sequence[Block]]
) -> list[Section]:
    """A whole report, with ``pictures`` by their place. Parameters at ``defaults`` are left out."""
    return [
        *opening_sections(view, pictures["results"]),
        assumptions_section(view, pictures["graph"]),
        limits_section(view),
        methods_section(view),
        *bounds_sections(view, pictures),
        *further_sections(view, pictures),
        *sensitivity_sections(view, pictures),
        data_section(view),
        *learner_section(view, pictures),
        compatibility_section(view),
        _reproducing(view, defaults),
        computation_section(view, pictures),
    ]
