"""What a report says of the analyses beside the main one."""

from collections.abc import Iterator

import pandas as pd

from ..._bounds.estimands import DIFFERENCE
from ..._options.priors import in_words
from .. import wording
from ..bias import ERRORS
from .blocks import Block, Bullets, Paragraph, Pictures, Section
from .tables import ends_table, listing
from .view import View


def _effect(view: View) -> str:
    return wording.effect(view.result) + view.unit


def _arms(view: View) -> list[Block]:
    result, layout, outcome = view.result, view.result.table.layout, view.result.table.outcome
    frame, units = result.bounds, view.units if outcome.continuous else view.chances
    if result.bounds_ci is not None:
        frame[["ci_lower", "ci_upper"]] = result.bounds_ci.to_numpy()
    what = wording.quantity(result)
    if outcome.event is not None:
        frame = frame.iloc[outcome.levels.index(outcome.event) :: len(outcome.levels)]
    if outcome.event is not None or outcome.continuous:
        frame = frame.droplevel(1)
    else:
        what = f"the chance of each level of {layout.outcome}"
    text = (
        f"{wording.capitalised(what)}{', in percent' * units.are_percent}, if {layout.treatment} "
        f"were set for {wording.whom(result)}:"
    )
    return [Paragraph(text), *ends_table(frame, units, wording.level(result))]


def _errors(view: View) -> Iterator[Section]:
    if (found := view.fit.widths) is None:
        return
    text = (
        "With every error allowed for, the bounds have a width of "
        f"{view.units.numbers(found.whole)[0]}"
        f"{view.units.points}. Each row "
        "takes one column as exact. The error with the largest share is the first to validate. "
        "The shares need not add up to 100%, since each error magnifies the others."
    )
    if found.is_simplified:
        text += (
            " These widths are a guide. They come from the recorded table, with no learner and no "
            "further assumption, and with any validated column taken as exact."
        )
    rows = [
        [
            wording.listed(map(view.name, each.columns)),
            *view.units.numbers(each.width),
            f"{each.share:.0%}",
        ]
        for each in found.without
    ]
    header = ["Error in", "Width without it", "Share of the width"]
    yield Section("What each error costs", [Paragraph(text), *listing(header, rows, 1)])


def bounds_sections(view: View, pictures: Pictures) -> Iterator[Section]:
    """Each arm's bounds, and what the assumptions and the errors add."""
    yield Section("In each arm", _arms(view))
    if not view.is_whole:
        return
    if (steps := wording.steps(view.result)) is not None:
        blocks = [Paragraph(f"{_effect(view)}:"), *ends_table(steps, view.units)]
        yield Section("What each assumption adds", [*blocks, *pictures["assumptions"]])
    yield from _errors(view)


def _counted(view: View, frame: pd.DataFrame, size: str, name: str) -> list[Block]:
    more = {name: [f"{n:,.0f}" for n in frame[size]]}
    frame = frame.rename_axis([str(own).capitalize() for own in frame.index.names])
    return ends_table(frame, view.units, wording.level(view.fit), more)


def further_sections(view: View, pictures: Pictures) -> Iterator[Section]:
    """Those on subgroups, on strata and on risks over time, if there are any."""
    result, unweighted = view.result, " (unweighted)" * view.result.table.weighted
    if (subgroups := result.subgroups) is not None:
        text = (
            f"{_effect(view)}, in each subgroup. Any confidence interval holds for its own "
            "subgroup alone:"
        )
        table = _counted(view, subgroups, "n", f"Observations{unweighted}")
        yield Section("Subgroups", [Paragraph(text), *table, *pictures.get("subgroups", ())])
    if (strata := result.strata) is not None:
        more = {"Share of the population": [f"{weight:.1%}" for weight in strata["weight"]]}
        table = ends_table(strata, view.units, wording.level(result), more)
        yield Section(
            "Strata",
            [Paragraph(f"{_effect(view)}, in each stratum:"), *table, *pictures.get("strata", ())],
        )
    if (curves := result.risk_curves) is not None:
        text = (
            f"The risk in each arm, and the difference{', in percent' * view.units.are_percent}. "
            "Any confidence interval holds at its own time alone:"
        )
        curves = curves.rename(index=lambda time: f"{time:g}", level="time").rename_axis(
            ["time", "group"]
        )
        table = _counted(view, curves, "at_risk", f"At risk{unweighted}")
        yield Section("Risks over time", [Paragraph(text), *table, *pictures.get("curves", ())])


def priors_in_words(view: View) -> Iterator[str]:
    """Those of any bias analysis."""
    for prior in view.fit.bias_analysis.priors if view.fit.bias_analysis else ():
        for name, accuracy in prior._parts(view.name):
            yield f"The {name} was {in_words(accuracy)}."
        if prior.by is not None:
            yield (
                f"The groups' values had a correlation of {prior.correlation:g} in a Gaussian "
                "copula."
            )


def _bias_analysis(view: View, pictures: Pictures) -> Iterator[Section]:
    if (analysis := view.fit.bias_analysis) is None:
        return
    priors, n_impossible = list(priors_in_words(view)), analysis.draws["impossible"].sum()
    share = f"Middle {100 * analysis.level:.4g}%"
    header, rows = (
        ["Measure", "Median", f"{share}, systematic error", f"{share}, with sampling error"],
        [],
    )
    for measure in analysis.intervals.index.unique("measure"):
        is_difference, own = measure == DIFFERENCE.name, analysis.intervals.loc[measure]
        units = view.units if is_difference else view.ratios
        name = wording.difference(view.result) + view.unit if is_difference else measure
        spans = (units.span(*own.loc[error].iloc[1:]) for error in ERRORS)
        rows.append([wording.capitalised(name), *units.numbers(own.iloc[0, 0]), *spans])
    text = (
        f"The accuracy was drawn {len(analysis.draws):,} times from the distributions below, and "
        f"{n_impossible:,} draws that implied a negative count were left out. Each draw takes the "
        "accuracy as known, and as differing only where stated. So these intervals assume more "
        "than the bounds do."
    )
    yield Section(
        "Probabilistic bias analysis",
        [Paragraph(text), Bullets(priors), *listing(header, rows, 1), *pictures.get("bias", ())],
    )


def sensitivity_sections(view: View, pictures: Pictures) -> Iterator[Section]:
    """Those on any bias analysis, and on any curve or tipping point."""
    yield from _bias_analysis(view, pictures)
    if (curve := view.fit.curve) is None:
        return
    blocks: list[Block] = []
    if (points := curve.points) is not None:
        flags = {
            "refuted": points["refuted"],
            "projected": points["projected"],
            "not converged": ~points["converged"],
        }
        notes = [
            ", ".join(name for name, is_set in flags.items() if is_set[i]) for i in points.index
        ]
        index = pd.Index(
            [f"{value:g}" for value in points["value"]], name=curve.varied.capitalize()
        )
        table = ends_table(
            points.set_axis(index), view.units, wording.level(view.fit), {"Note": notes}
        )
        blocks += [Paragraph(f"{_effect(view)}:"), *table]
    if verdict := wording.tipping(curve) or curve.meaning:
        blocks.append(Paragraph(verdict))
    yield Section("Sensitivity", [*blocks, *pictures.get("sensitivity", ())])
