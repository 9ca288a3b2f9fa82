"""What a report says was assumed, and what it cannot show."""

import math
from collections.abc import Hashable, Iterator, Sequence

from ..._options.refusals import Feature
from .. import wording
from ..imputed import ImputedResult
from ..main_table import e_value
from ..result import Result
from .accuracy import accuracy_blocks, differential_in_words, measured
from .blocks import Block, Bullets, Section
from .view import View


def exact_columns(result: Result) -> list[Hashable]:
    """The treatment, the outcome and the other columns that have no measurement."""
    layout = result.table.layout
    used = [layout.treatment, layout.outcome, layout.follow_up, *layout.covariates, *layout.learned]
    with_errors = [None, *(each.column for each in layout.further)]
    return [name for name in (*used, *layout.validated) if name not in with_errors]


def confounders(view: View) -> list[str]:
    """The hidden ones, as a sentence names them."""
    return list({view.truth(each): 0 for each, *_ in measured(view) if each.axis == "w"})


def no_other_confounding(view: View) -> str:
    """That the adjustment is enough."""
    layout = view.result.table.layout
    known = [*confounders(view), *layout.covariates, *layout.learned]
    both = f"both {layout.treatment} and {layout.outcome}"
    return (
        f"Nothing but {wording.listed(known)} affects {both}."
        if known
        else f"Nothing affects {both}."
    )


def further_statements(view: View) -> Iterator[str]:
    """Those that only some fits make."""
    result = view.result
    table, model, layout = result.table, result.options.model, result.table.layout
    if len({each.confounder for each in model.proxies}) < len(model.proxies):
        yield "The errors of one confounder's proxies may go together."
    if layout.exposure_proxy is not None:
        yield (
            f"Given {wording.listed([*confounders(view), layout.treatment])}, "
            f"{layout.exposure_proxy} says nothing more about {layout.outcome}."
        )
    if table.outcome.event is None:
        values = table.outcome.values
        text = f"The outcome {layout.outcome} lies between {values.min():g} and {values.max():g}"
        if table.outcome.continuous:
            text += f", and is split between the knots {', '.join(f'{v:g}' for v in values)}"
        yield f"{text}."
    if model.min_mass and not result.dropped_floor:
        yield (
            f"Every level of {wording.listed(confounders(view))} has probability at least "
            f"{model.min_mass:g} jointly with each arm."
        )
    yield from wording.restrictions(result)


def of_proxies(view: View) -> str | None:
    """Whether they affect the outcome."""
    layout = view.result.table.layout
    if not layout.proxies:
        return None
    if view.result.options.model.proxy_affects_outcome:
        return f"The recorded value of {layout.proxy} may itself affect {layout.outcome}."
    return (
        f"What is recorded in {wording.listed(layout.proxies)}, unlike what it stands for, has no "
        f"effect on {layout.outcome}."
    )


def _imputed(result: Result) -> Iterator[str]:
    if not isinstance(result, ImputedResult):
        return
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
    yield f"{text} Any figures on the learner or the replicates are the first imputation's."


def _statements(view: View) -> Iterator[str | None]:
    result, layout = view.result, view.result.table.layout
    yield f"No other confounding. {no_other_confounding(view)}"
    classes = {view.truth(e): len(b.classes) for e, _, b in measured(view) if e.axis == "w"}
    yield from (f"There are only {n} levels of {name}." for name, n in classes.items())
    yield of_proxies(view)
    if any(measured(view)):
        within = " and at every value of the covariates" * bool(layout.covariates or layout.learned)
        yield (
            f"The accuracy lies within the stated limits in every group{within}. "
            f"{differential_in_words(view)}"
        )
    if exact := exact_columns(result):
        yield f"Taken as exact, with no error of measurement: {', '.join(map(str, exact))}."
    yield from further_statements(view)
    if result.learned:
        yield "The models that adjust for the covariates fit well enough to leave little bias."
    yield from (each.statement(result.table) for each in result.designs)
    if result.table.n_dropped:
        yield (
            f"The {result.table.n_dropped:,.10g} rows that were left out for missing values do not "
            "differ from the others."
        )
    yield from _imputed(result)


def assumptions_section(view: View, pictures: Sequence[Block] = ()) -> Section:
    """The statements, a table of each measurement's accuracy, and any graph."""
    statements = Bullets(list(filter(None, _statements(view))))
    return Section("What was assumed", [statements, *accuracy_blocks(view), *pictures])


def _e_value(view: View) -> Iterator[str]:
    if not view.fit.offers(Feature.E_VALUE) or math.isnan((found := e_value(view.fit)[0]).bounds):
        return
    (own,), (limit,), layout = (
        *(view.ratios._replace(null=None).numbers(each) for each in found),
        view.result.table.layout,
    )
    if found.bounds == 1:
        yield "The E-value is 1: the bounds already include no effect, with no further confounder."
        return
    text = (
        f"The E-value is {own}: to bring the bounds to no effect, a further confounder would need "
        f"a risk ratio of at least {own} with both {layout.treatment} and {layout.outcome}."
    )
    if math.isinf(found.bounds):
        text = (
            "The bounds have no finite E-value, since an arm's risk is zero. An E-value is the "
            "risk ratio that a further confounder would need with both the treatment and the "
            "outcome."
        )
    if not math.isnan(found.ci):
        limit = "1, since that already includes no effect" if found.ci == 1 else limit
        text += f" For the confidence interval it is {limit}."
    yield text


def limits_section(view: View) -> Section:
    """What the result does not allow for."""
    items = [
        "The data cannot confirm the assumptions. If one is wrong, the true effect may lie outside "
        "both the bounds and their confidence interval.",
        *(_e_value(view) if view.is_whole else ()),
    ]
    if not wording.is_point(view.result):
        items.append(
            "The bounds do not say which value within them is the most likely. Their midpoint is "
            "not an estimate."
        )
    unassuming = view.fit.comparators.loc["assumption-free"].to_numpy()
    if (unassuming != view.fit.problem.limits[0]).any():
        items.append(
            f"If nothing were assumed about confounding, the {wording.difference(view.result)} "
            f"could be anywhere from {view.units.span(*unassuming)}"
            f"{view.units.points}."
        )
    return Section("Limits", [Bullets(items)])
