"""A paragraph for a paper's methods section, written from the fit."""

from collections.abc import Iterator

from ..._inference.stratified import Stratified
from ..._options.refusals import Feature
from ..._version import __version__
from .. import wording
from ..imputed import ImputedResult
from .accuracy import differential_in_words, in_words, measured
from .adjustment import learner_name
from .assumptions import exact_columns, further_statements, no_other_confounding, of_proxies
from .blocks import Block, Bullets, Paragraph, Section
from .further import priors_in_words
from .references import REFERENCES
from .view import View


def _question(view: View) -> Iterator[str | None]:
    result, table = view.result, view.result.table
    measures = [wording.difference(result), *(each.name for each in result.ratios)]
    size = (
        "a table of probabilities" if table.exact else f"{table.n_observations:,.10g} observations"
    )
    yield (
        f"We estimated the average causal effect of {wording.contrast(result)} on "
        f"{wording.quantity(result)}{wording.among(result)}, as the {wording.listed(measures)}, "
        f"from {size}."
    )
    if table.n_dropped:
        yield f"We left out {table.n_dropped:,.10g} further observations that had missing values."
    if table.weighted:
        yield "All analyses used the sampling weights."
    yield from (each.method(table) for each in result.designs)


def _lower_first(sentence: str) -> str:
    return sentence[0].lower() + sentence[1:].removesuffix(".")


def _assumptions(view: View) -> Iterator[str]:
    yield from (in_words(view, *each) for each in measured(view))
    if any(measured(view)):
        yield differential_in_words(view)
    parts = filter(None, [no_other_confounding(view), of_proxies(view)])
    yield f"We assumed that {', and that '.join(map(_lower_first, parts))}."
    if exact := exact_columns(view.result):
        yield f"We took {wording.listed(exact)} to be measured without error."
    if further := list(further_statements(view)):
        yield "We also assumed the following. " + " ".join(further)


def _estimation(view: View) -> Iterator[str]:
    result, layout = view.result, view.result.table.layout
    software = f"skcausalbounds {__version__}"
    if wording.is_point(result):
        yield f"These assumptions identify the effect, which we computed with {software}."
    else:
        yield (
            "Since these assumptions leave a range of possible effects, we "
            f"{'estimated' if result.learned else 'report'} lower and upper "
            "bounds on the effects that are compatible with them and with the data (Manski, 1990; "
            f"Zhang, 2022), computed by global optimisation with {software}."
        )
    if layout.covariates:
        yield (
            f"We adjusted for {wording.listed(layout.covariates)} by standardisation over "
            f"{len(result.table.strata):,} strata."
        )
    if learned := result.learned:
        adjusted = (
            f"We adjusted for {wording.listed(layout.learned)}"
            if layout.learned
            else "We used the score"
        )
        yield (
            f"{adjusted} with a one-step (augmented inverse-probability-weighted) estimator, "
            f"cross-fitted in {len(learned.model.by_fold)} folds (Chernozhukov et al., 2018), "
            f"whose models were fitted by {learner_name(result)}."
        )
        if learned.diagnostics.remaining_bias is not None:
            yield (
                "We checked the adjustment by standardised mean differences (Austin and Stuart, "
                "2015) and by a test for remaining bias (Liu et al., 2020)."
            )
    if layout.subgroups:
        yield (
            f"We also report the effect at each level of {wording.listed(layout.subgroups)}, with "
            "no correction for multiple comparisons."
        )
    yield "For comparison, we give the estimates that take every variable as recorded."


def _uncertainty(view: View) -> Iterator[str]:
    result, table = view.result, view.result.table
    if result.ace_ci is None:
        if not table.exact:
            yield "We did not allow for sampling error."
    else:
        units = f"{table.n_groups or ''} clusters".lstrip() if table.clustered else "observations"
        if result.bootstrap is None:
            basis = f"the variance of the influence function over the {units}"
        else:
            basis = (
                f"{len(result.bootstrap.replicates.bounds):,} bootstrap resamples of the {units}"
            )
            if table.surveyed:
                basis += " within the survey's strata (Rao and Wu, 1988)"
            elif table.clustered and result.options.prevalence is None:
                basis += " (Rubin, 1981)"
        covers = "the whole of the bounds" if not wording.is_point(result) else "the effect"
        if result.options.ci_method == "imbens-manski":
            covers = "the effect itself (Imbens and Manski, 2004)"
        yield (
            f"The {wording.level(result)} confidence intervals, which are meant to cover {covers}, "
            f"rest on {basis}, and are widened for few events or clusters by the method of "
            "variance estimates recovery (Zou and Donner, 2008)."
        )
        if isinstance(own := result.estimate, Stratified) and own.is_pooled:
            yield "The strata are small, so the intervals pool them by random effects."
        if result.ratios:
            yield "Those for ratios are by Fieller's method (Fieller, 1954)."
    if isinstance(result, ImputedResult):
        yield (
            f"We pooled {len(result.imputations)} imputations of the missing values by Rubin's "
            "rules (Barnard and Rubin, 1999)."
        )
    if (analysis := result.bias_analysis) is not None:
        n_impossible = analysis.draws["impossible"].sum()
        yield (
            f"In a probabilistic bias analysis (Fox et al., 2021), we made {len(analysis.draws):,} "
            f"draws of the accuracy. {' '.join(priors_in_words(view))} Of these draws, "
            f"{f'we left out the {n_impossible:,} that' if n_impossible else 'none'} implied a "
            "negative count."
        )
    if result.curve is not None:
        yield f"In a sensitivity analysis, we varied the {result.curve.varied}."
    if result.offers(Feature.E_VALUE):
        yield (
            "We assessed further unmeasured confounding by the E-value (VanderWeele and Ding, "
            "2017)."
        )


def methods_paragraph(view: View) -> str:
    """Ready to paste."""
    parts = (_question, _assumptions, _estimation, _uncertainty)
    return " ".join(filter(None, (sentence for part in parts for sentence in part(view))))


def methods_section(view: View) -> Section:
    """The paragraph, and the works that it cites."""
    text = methods_paragraph(view)
    cited = [reference for name, reference in REFERENCES.items() if name in text]
    references: list[Block] = [Paragraph("References:"), Bullets(cited)] if cited else []
    return Section("Methods", [Paragraph(text, "methods"), *references])
