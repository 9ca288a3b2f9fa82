"""The one list of what a user must be told about a fit."""

import math
import warnings
from collections.abc import Hashable, Iterable, Iterator
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._arrays import some, total
from .._bounds.estimands.base import Ratio
from .._bounds.problem import BoundsProblem
from .._data.codes import unknown_codes
from .._data.labels import proxy_axes
from .._data.layout import CountTable
from .._data.levels import find, preview
from .._data.survival import suggests_censoring
from .._exceptions import DirectionWarning, ProjectionWarning, ReliabilityWarning
from .._inference.confidence.constants import TOO_THIN
from .._inference.confidence.resampled import Bootstrap
from .._inference.confidence.thinness import is_too_small, thinness
from .._inference.diagnostics.held_out import Diagnostics
from .._inference.estimate import Estimate
from .._inference.learned import Learned
from .._inference.nuisance.crossfit import NuisanceModels
from .._inference.stratified import Stratified
from .._options.options import Options
from .adjustment import about_checks
from .compatibility import Compatibility, cells_in_words, is_checked, is_refuted
from .frames import lack_an_arm
from .subgroups import about_subgroups

# Each tail of an interval should rest on about five replicates.
_LEAST_IN_TAILS = 9.9
_LEAST_DEGREES, _LEAST_GROUPS = 10, 15
# A width, as a share of the outcome's range.
_COLLAPSED = 0.002
# How many times narrower the pooling of thin strata may make an interval, and go unmentioned.
_MOST_NARROWING = 1.5
# With a learner: shares of rows, and a log loss.
_MOST_CLIPPED, _MOST_MOVED, _MOST_EXCESS_LOSS = 0.005, 0.25, 0.03


def unconverged(
    subject: str, gap: float | None, delta: float, valid: bool = True
) -> ConvergenceWarning:
    """The warning for a search that stopped early. A learner's ends are not ``valid`` then."""
    left = "" if gap is None else f"with a gap of {gap:.2g}, "
    effect = "are valid, but may be wider than they need be" if valid else "may be too narrow"
    return ConvergenceWarning(
        f"The search for {subject} stopped {left}short of delta={delta:g}, so it did not converge. "
        f"The bounds {effect}. Raise time_limit or max_iter, or accept a larger delta."
    )


def unconverged_ratio(ratio: Ratio, where: str, delta: float) -> ConvergenceWarning:
    """The same for a ratio."""
    own = ratio.unconverged(where, delta)
    return ConvergenceWarning(own) if own else unconverged(f"the {ratio.name}{where}", None, delta)


def about_row_order(table: CountTable) -> Iterator[Warning]:
    """The arguments that may have been matched to the wrong rows."""
    for argument in table.reordered:
        yield UserWarning(
            f"{argument} has the index of X in another order, and is matched by position. "
            f"To match by index, pass {argument}.loc[X.index]."
        )


def odd_codes(name: Hashable, codes: list[Any]) -> UserWarning:
    """The warning for values that may stand for missing ones."""
    listed = ", ".join(map(repr, codes[:8]))
    taken = "is taken as a real value" if len(codes) == 1 else "are each taken as a real value"
    return UserWarning(f"In column {name!r}, {listed} {taken}. If it means missing, recode it.")


def _level_counts(table: CountTable) -> Iterator[tuple[Hashable, dict[Any, float]]]:
    """Each tabulated column, with the rows at each of its levels."""
    layout, outcome = table.layout, table.outcome
    axes = [
        (layout.treatment, table.arms, "x"),
        (layout.outcome, [] if outcome.continuous else outcome.levels, "y"),
        (layout.exposure_proxy, table.exposure_levels, "z"),
    ]
    of_strata = zip(layout.covariates, zip(*table.strata, strict=True), strict=True)
    for name, levels, axis in (*axes, *((*pair, "s") for pair in of_strata)):
        if len(levels) > 2:
            counts, margin = dict.fromkeys(levels, 0.0), total(table.counts, f"szxyw->{axis}")
            for level, share in zip(levels, (margin / margin.sum()).tolist(), strict=True):
                counts[level] += share * table.n_observations
            yield name, counts
    proxies = proxy_axes(table)
    margins = total(table.counts, "szxyw->w").reshape([len(levels) for _, levels in proxies])
    for place, (name, levels) in enumerate(proxies):
        if len(levels) > 2:
            margin = np.moveaxis(margins, place, 0).reshape(len(levels), -1).sum(1)
            yield name, dict(zip(levels, margin / margin.sum() * table.n_observations, strict=True))
    for recorded, own in table.measurements:
        if recorded.axis == "w":
            yield recorded.validated, dict.fromkeys(own.true or [], 1.0)


def _about_codes(table: CountTable) -> Iterator[Warning]:
    layout = table.layout
    # A level that the user named is a real one.
    named = {layout.treatment: layout.arms, layout.outcome: [layout.event]}
    found = [(name, unknown_codes(counts)) for name, counts in _level_counts(table)]
    for name, codes in (*found, *table.odd_values):
        if codes := [code for code in codes if find(code, named.get(name, ())) is None]:
            yield odd_codes(name, codes)


def _about_measurements(table: CountTable, options: Options) -> Iterator[Warning]:
    misclassified = [each.column for each in table.layout.further if each.axis != "w"]
    pairs = zip(table.measurements, options.accuracies, strict=True)
    for number, ((recorded, levels), bounds) in enumerate(pairs):
        positive = {"x": options.treated, "y": table.outcome.event}.get(recorded.axis)
        is_first = len(levels.recorded) == 2 and find(positive, levels.recorded) == 0
        if number and (levels.recorded_guessed or is_first) and bounds.depend_on_order:
            yield DirectionWarning(
                f"The bounds on {recorded.column!r} are taken in the order "
                f"{preview(levels.recorded)}; for sensitivity and specificity, the last is the "
                "positive level. To choose, pass levels to sensitivity_specificity_bounds."
            )
        if number and bounds.matched_by_guess:
            own = bounds.stated_classes if recorded.validated is None else bounds.classes
            yield DirectionWarning(
                f"The classes {preview(own or [])} of the bounds on {recorded.column!r} are taken "
                "for its confounder's levels, in their order. To choose, label the columns of "
                "every proxy's bounds with the confounder's own levels."
            )
        if mixed := [name for name in bounds.by if name in misclassified]:
            yield UserWarning(
                f"The bounds on {recorded.column!r} differ by {mixed[0]!r}, which is itself "
                "misclassified. No row's true group is known, so the groups' envelope is used."
            )


def about_reading(table: CountTable, options: Options) -> Iterator[Warning]:
    """How the data were read, where that was a guess or left something out."""
    layout, outcome = table.layout, table.outcome
    yield from about_row_order(table)
    if options.contrast is None and table.arm_order_guessed:
        treated, control = (table.arms[table.arm_order[i]] for i in (-1, 0))
        yield DirectionWarning(
            f"The effect is {treated!r} minus {control!r}, by the order of the levels of "
            f"{layout.treatment!r}. Set contrast=(treated, control) to choose."
        )
    if outcome.guessed:
        yield DirectionWarning(
            f"The event is {outcome.event!r}, by the order of the levels of "
            f"{layout.outcome!r}. Set event to choose."
        )
    if (
        layout.event is layout.censored is None
        and outcome.event is not None
        and suggests_censoring(layout.outcome)
    ):
        yield DirectionWarning(
            f"The event is taken as {layout.outcome!r} = {outcome.event!r}, but that column's name "
            "suggests that it marks censoring. If so, set censored to the level that means "
            "censored. Otherwise set event to the level that counts as 1."
        )
    if table.proxy_order_guessed and options.bounds.depend_on_order:
        yield DirectionWarning(
            f"The rows of lower_P and upper_P are taken as {layout.proxy!r} = "
            f"{preview(table.proxy_levels)}, in that order; for sensitivity and specificity, the "
            "last is the positive level. To choose, give the bounds as labelled DataFrames, or "
            "pass levels to sensitivity_specificity_bounds."
        )
    by_default = any(getattr(item, "level", 0) is None for item in options.assumptions)
    if by_default and table.class_order_guessed and options.bounds.stated_classes is None:
        yield DirectionWarning(
            f"The assumptions are about {layout.confounder!r} = {options.bounds.classes[-1]!r}, by "
            "the order of its levels. To choose the class, give each assumption a level."
        )
    if options.bounds.matched_by_guess:
        yield DirectionWarning(
            f"The columns of lower_P and upper_P are taken as {layout.confounder!r} = "
            f"{preview(options.bounds.classes)} and the rows as {layout.proxy!r} = "
            f"{preview(table.proxy_levels)}, in those orders. Label them with those levels to "
            "choose."
        )
    yield from _about_measurements(table, options)
    yield from _about_codes(table)
    if table.n_dropped:
        yield UserWarning(f"Dropped {table.n_dropped:,.10g} row(s) with missing values.")


def _about_bootstrap(bootstrap: Bootstrap, delta: float) -> Iterator[Warning]:
    converged, rule = bootstrap.replicates.converged, bootstrap.rule
    if n_open := int((~converged).sum()):
        yield unconverged(f"{n_open} bootstrap replicate(s)", None, delta)
    if (len(converged) + 1) * (1 - rule.level) < _LEAST_IN_TAILS:
        yield ReliabilityWarning(
            f"{len(converged):,} replicates are too few resamples for this confidence level. "
            f"Raise n_bootstrap to at least {round(10 / (1 - rule.level)):,}."
        )


def about_sample(table: CountTable, problem: BoundsProblem) -> Iterator[Warning]:
    """Where the sample is too thin, whatever the bounds on the proxy."""
    if some(table.counts, "szxyw->y").sum() == 1:
        yield ReliabilityWarning(
            "Every row has the same outcome, so the sample says little about the effect. Check the "
            "outcome column."
        )
    if table.exact:
        return
    if table.counts_like_weights:
        yield ReliabilityWarning(
            f"The count column {table.layout.count!r} is read as {table.n_observations:,.0f} "
            "people, but is not whole numbers. If it holds survey weights, give it as "
            "sample_weight, or the confidence intervals will be wrong."
        )
    if (cells := table.effective_cells) is None:
        cells = total(table.observations, "szxyw->xy")
    if is_too_small(cells[problem.contrast != 0], problem.scaling.values):
        yield ReliabilityWarning(
            "An arm has so few events or rows that the bounds may be far from the population's. "
            "Report a confidence interval, from n_bootstrap or conservative_interval, and not the "
            "bounds alone."
        )
    if table.n_groups is not None and table.n_groups < _LEAST_GROUPS:
        yield ReliabilityWarning(
            f"groups has only {table.n_groups} values, and so few clusters make any confidence "
            "interval wide. Do the numbers repeat across survey strata? If so, give those as "
            "survey_strata."
        )
    elif table.groups_by_arm is not None:
        fewest = table.groups_by_arm[problem.contrast != 0].min()
        if 0 < fewest < _LEAST_GROUPS / 2:
            yield ReliabilityWarning(
                f"An arm lies in only {fewest} of the groups, and so few clusters make any "
                "confidence interval wide. Do the numbers repeat across survey strata?"
            )
    if table.layout.covariates and thinness(table.observations, problem) > TOO_THIN:
        yield ReliabilityWarning(
            f"The {len(table.strata):,} strata are thin for this sample. Their biases add up, so "
            "the bounds may miss the truth, and only a confidence interval allows for that. Set "
            "learner='auto', or use coarser covariates."
        )


def _about_projection(compatibility: Compatibility, estimate: Stratified) -> Iterator[Warning]:
    verdict = "does not explain" if is_refuted(compatibility) else "can explain"
    yield ProjectionWarning(
        "The table was projected: the sample lies outside the model, so the bounds are for the "
        "nearest compatible table. That lies on the model's edge, where they can be far too "
        f"narrow. Sampling noise {verdict} the misfit (p = {compatibility.p_value:.2g}). Cells "
        f"moved: {cells_in_words(compatibility)}."
    )
    problem = estimate.problem
    if np.ptp(estimate.ends[0]) <= max(_COLLAPSED, 4 * problem.delta) * problem.scaling.span:
        yield ReliabilityWarning(
            "On the projected table the bounds have collapsed to about a point. That is not "
            "precision: report a confidence interval, from n_bootstrap, and not the bounds."
        )


def _about_restrictions(options: Options, estimate: Stratified) -> Iterator[Warning]:
    if (dropped := estimate.effects.dropped) is None:
        return
    for assumption, strata in zip(options.assumptions, dropped[0].T, strict=True):
        if strata.any():
            where = "" if strata.all() else f" in {strata.sum():,} of {len(strata):,} strata"
            beside = " beside the other assumptions" if len(options.assumptions) > 1 else ""
            yield ProjectionWarning(
                f"The sample's own table cannot meet {assumption!r}{beside}{where}, so the bounds "
                f"do without it{' there' if where else ''}."
            )


def _about_strata(
    table: CountTable, options: Options, compatibility: Compatibility, estimate: Stratified
) -> Iterator[Warning]:
    if not compatibility.compatible:
        yield from _about_projection(compatibility, estimate)
    if estimate.problem.model.min_mass < options.model.min_mass:
        yield ProjectionWarning(
            f"The sample's own table cannot meet min_mass={options.model.min_mass:g}, so the "
            "bounds do without that assumption."
        )
    yield from _about_restrictions(options, estimate)
    if not estimate.effects.converged[0]:
        yield unconverged("the bounds", estimate.gap, estimate.problem.delta)
    elif not estimate.converged:
        left = f"a gap of {estimate.gap:.2g}" if math.isfinite(estimate.gap) else "a gap"
        yield ConvergenceWarning(
            f"Prevalence restricts the average over the strata, and the search under it left "
            f"{left}, so it did not converge. The bounds are valid, but may be that much wider "
            "than they need be."
        )
    if table.layout.covariates and (
        share := estimate.effects.weights[0, lack_an_arm(estimate)].sum()
    ):
        yield ReliabilityWarning(
            f"Strata with {share:.1%} of the weight have no rows in some arm, where the outcome "
            "may be anything. Set learner='auto', or use coarser covariates."
        )
    if estimate.fell_back_on_boxes:
        yield UserWarning(
            "method='simplicial' needs a positivity floor, and a level of the confounder can "
            "vanish from an arm here, so the box search bounded the effect. Set min_mass to "
            "assume a floor."
        )
    if estimate.bootstrap is not None:
        yield from _about_bootstrap(estimate.bootstrap, estimate.problem.delta)
    wider, own = estimate.unnarrowed, np.asarray(estimate.intervals)
    if wider is not None and np.ptp(wider[0]) > _MOST_NARROWING * np.ptp(own[0]):
        yield UserWarning(
            "The confidence interval pools the strata, which look alike. It can be too narrow if "
            "an arm nearly lacks a level of the confounder in one of them. If that may be so, "
            "report the interval without pooling, which is "
            f"{wider[0, 0]:.3g} to {wider[0, 1]:.3g} for the average causal effect."
        )
    if not estimate.companions_converged:
        subject = "the confidence interval's allowance for a thin sample"
        yield unconverged(subject, None, estimate.problem.delta, valid=False)


def about_learning(
    diagnostics: Diagnostics, model: NuisanceModels, n_observations: float
) -> Iterator[Warning]:
    """What the learners leave in doubt, whatever the bounds on the proxy."""
    yield from map(ReliabilityWarning, diagnostics.remarks)
    yield from about_checks(diagnostics, model)
    if diagnostics.clipped > _MOST_CLIPPED:
        yield ReliabilityWarning(
            f"Overlap is poor: {diagnostics.clipped:.1%} of rows have next to no chance of some "
            "arm, so their propensities were clipped and little is assumed of their outcome there, "
            "which widens the bounds. Restrict the study to rows that could have had either "
            "treatment, or try population='treated'."
        )
    for factor, loss, blind in zip(
        model.factors, diagnostics.losses, diagnostics.blind_losses, strict=False
    ):
        # The blind loss is in-sample, which flatters it in a small one.
        if loss > blind + _MOST_EXCESS_LOSS + 15 / n_observations:
            yield ReliabilityWarning(
                f"The learner predicts {factor.name} worse than if it ignored the covariates: its "
                f"held-out log loss is {loss:.3f}, against {blind:.3f}. It overfits, which can "
                "bias the bounds. Use a smoother or a calibrated learner, or fewer covariates."
            )


def _about_learned(
    table: CountTable, compatibility: Compatibility, estimate: Learned
) -> Iterator[Warning]:
    yield from about_learning(estimate.diagnostics, estimate.model, table.observations.sum())
    stated = "the stated accuracies" if table.further else "lower_P and upper_P"
    if is_refuted(compatibility):
        yield ProjectionWarning(
            f"The data contradict {stated} (p = {compatibility.p_value:.2g}), and "
            f"{estimate.moved:.1%} of rows' tables were projected into the model. Cells at fault: "
            f"{cells_in_words(compatibility)}."
        )
    elif estimate.moved > _MOST_MOVED:
        yield ProjectionWarning(
            f"The learned tables of {estimate.moved:.1%} of rows lay outside the model, and were "
            f"projected into it. Either the learner is noisy, or {stated} or the "
            "assumptions are too narrow at some values of the covariates."
        )
    if estimate.unmet > _MOST_CLIPPED:
        yield ProjectionWarning(
            f"At the covariates of {estimate.unmet:.1%} of rows, no table meets the assumptions. "
            "Nothing is assumed there, which widens the bounds. Correct or drop an assumption."
        )
    if estimate.dropped_shared:
        yield ProjectionWarning(
            "The learned tables cannot meet the stated Prevalence, so the bounds do without it."
        )
    if not estimate.converged:
        yield unconverged("the bounds", estimate.gap, estimate.problem.delta, valid=False)
    if estimate.degrees < _LEAST_DEGREES:
        yield ReliabilityWarning(
            "A few rows or groups account for most of the estimate's variance, so the confidence "
            "interval is wide, and its width is uncertain. Look for extreme weights or outcomes."
        )


def about_fit(
    table: CountTable, options: Options, compatibility: Compatibility, estimate: Estimate
) -> Iterator[Warning]:
    """What the sample, the search and the sampling error leave in doubt."""
    yield from about_sample(table, estimate.problem)
    if not is_checked(compatibility):
        yield ConvergenceWarning(
            "time_limit ran out before the table was checked against the model, so it is not known "
            "to fit. Raise time_limit."
        )
    yield from about_subgroups(table, estimate.subgroups)
    if isinstance(estimate, Stratified):
        yield from _about_strata(table, options, compatibility, estimate)
    if isinstance(estimate, Learned):
        yield from _about_learned(table, compatibility, estimate)


def warn(cautions: Iterable[Warning]) -> None:
    """Issue warnings at the line that called a public function."""
    for caution in cautions:
        warnings.warn(caution, stacklevel=3)
