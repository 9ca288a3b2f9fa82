"""What a report says of the graph, of each measurement, and of the columns taken as exact."""

from collections.abc import Hashable, Iterator, Sequence

from ..._data.labels import truth_of
from ..._data.layout import Levels, Recorded
from ..._data.proxy_bounds import ProxyBounds
from .. import wording
from ..result import Result
from .blocks import Block, Bullets, Paragraph, Section
from .tables import listing


def exact_columns(result: Result) -> list[Hashable]:
    """The treatment, the outcome and the other columns that have no measurement."""
    layout = result.table.layout
    used = [layout.treatment, layout.outcome, layout.follow_up, *layout.covariates, *layout.learned]
    measured = [None, *(each.column for each in layout.further)]
    return [name for name in (*used, *layout.validated) if name not in measured]


def _of_one_proxy(result: Result, names: dict[str, str]) -> str:
    model = result.options.model
    cells = names["x"] if model.proxy_affects_outcome else f"{names['x']} and {names['y']}"
    cells = f"{names['z']}, {cells}" if "z" in names else cells
    measurement = {
        "differential": "at every level of {}, and may differ between them",
        "nondifferential": "and is the same at every level of {}",
        "relaxed": "and is the same at every level of {}; this model uses only part of that",
    }[model.name].format(cells)
    chance = f"P({names['w0']} | {names['u0']})"
    return f"Model ({model.name}): {chance} lies within the bounds below {measurement}."


def _of_several(result: Result) -> str:
    model = result.options.model
    text = (
        f"Model ({model.name}): each column's accuracy lies within its bounds below, whatever the "
        "true values and the other columns' errors, and "
    )
    text += "may differ with them." if model.name == "differential" else "does not depend on them."
    if len({each.confounder for each in model.proxies}) < len(model.proxies):
        text += " The errors of one confounder's proxies are the exception, and may go together."
    return text


def _confounders(result: Result) -> str:
    table, found = result.table, {}
    for each, bounds in zip(table.layout.measurements, result.options.accuracies, strict=True):
        if each.axis == "w" and each.column is not None:
            seen = "an unobserved" if each.validated is None else "the partly observed"
            found[each.truth] = f"{seen} {truth_of(table, each)} with {len(bounds.classes)} levels"
    if not found:
        return "No confounder is left."
    text = " and ".join(found.values())
    verb = "is the only confounder" if len(found) == 1 else "are the only confounders"
    return f"{text[0].upper()}{text[1:]} {verb} left."


def _statements(result: Result) -> Iterator[str]:
    table, model, layout = result.table, result.options.model, result.table.layout
    names, edges, _ = wording.graph(result)
    yield "Graph: " + ", ".join(f"{names[start]} -> {names[end]}" for start, end in edges) + "."
    yield _confounders(result)
    if layout.further:
        yield _of_several(result)
    elif layout.proxies:
        yield _of_one_proxy(result, names)
    if exact := exact_columns(result):
        yield f"Taken as exact, with no error of measurement: {', '.join(map(str, exact))}."
    if "z" in names:
        hidden = ", ".join(name for key, name in names.items() if key.startswith("u"))
        yield f"Given {hidden} and {names['x']}, {names['z']} says nothing more about {names['y']}."
    if layout.covariates:
        yield f"All this holds within each stratum of {', '.join(map(str, layout.covariates))}."
    if layout.learned:
        yield f"All this holds at every value of {', '.join(map(str, layout.learned))}."
    if table.outcome.event is None:
        values = table.outcome.values
        text = f"The outcome {layout.outcome} lies between {values.min():g} and {values.max():g}"
        if table.outcome.continuous:
            text += f", and is split between the knots {', '.join(f'{v:g}' for v in values)}"
        yield f"{text}."
    if model.min_mass and not result.dropped_floor:
        hidden = ", ".join(name for key, name in names.items() if key.startswith("u"))
        yield (
            f"Every level of {hidden} has probability at least {model.min_mass:g} jointly with "
            "each arm."
        )


def _bounds(result: Result, recorded: Recorded, own: Levels, bounds: ProxyBounds) -> list[Block]:
    lower, upper = (bound.reshape(-1, len(bounds.classes)) for bound in bounds[:2])
    cases = [(*group, level) for group in bounds.groups or [()] for level in own.recorded]
    rows = [
        [*case, *(f"{low:.4g} to {high:.4g}" for low, high in zip(lows, highs, strict=True))]
        for case, lows, highs in zip(cases, lower, upper, strict=True)
    ]
    true = truth_of(result.table, recorded)
    header = [*bounds.by, recorded.column, *(f"{true} = {name}" for name in bounds.classes)]
    return listing(header, rows, len(bounds.by) + 1)


def assumptions_section(result: Result, pictures: Sequence[Block]) -> Section:
    """The graph, the statements, and a table of each measurement's bounds."""
    blocks = [*pictures, Bullets([*_statements(result), *wording.restrictions(result)])]
    pairs = zip(result.table.measurements, result.options.accuracies, strict=True)
    for (recorded, own), bounds in pairs:
        if recorded.column is not None and result.table.further:
            blocks.append(Paragraph(f"The chance of each recorded level of {recorded.column}:"))
        if recorded.column is not None:
            blocks += _bounds(result, recorded, own, bounds)
    return Section("Graph and assumptions", blocks)


def errors_section(result: Result) -> list[Section]:
    """How much of the width each error accounts for, where there are several."""
    if (found := result.widths) is None:
        return []
    text = (
        f"With every error allowed for, the bounds have a width of {found.whole:.4f}. Each row "
        "takes one column as exact. The error with the largest share is the first to validate. "
        "The shares need not add up to 100%, since each error magnifies the others."
    )
    if found.is_simplified:
        text += (
            " These widths are a guide. They come from the recorded table, with no learner and no "
            "further assumption, and with any validated column taken as exact."
        )
    rows = [
        [" and ".join(map(str, each.columns)), f"{each.width:.4f}", f"{each.share:.0%}"]
        for each in found.without
    ]
    header = ["Error in", "Width without it", "Share of the width"]
    return [Section("What each error costs", [Paragraph(text), *listing(header, rows, 1)])]
