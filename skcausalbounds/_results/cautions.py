"""What a user must be told of the doubts about a fit."""

import math
import warnings
from collections.abc import Iterable, Iterator

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._arrays import some, total
from .._bounds.estimands.base import Ratio
from .._bounds.problem import BoundsProblem
from .._data.layout import CountTable
from .._exceptions import ProjectionWarning, ReliabilityWarning
from .._inference.confidence.constants import TOO_THIN
from .._inference.confidence.resampled import Bootstrap
from .._inference.confidence.thinness import is_too_small, thinness
from .._inference.diagnostics.held_out import Diagnostics
from .._inference.estimate import Estimate
from .._inference.learned import Learned
from .._inference.nuisance.crossfit import NuisanceModels
from .._inference.stratified import Stratified
from .._model.assumptions.outcome_association import OutcomeAssociation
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
# And how many times wider the room for an arm that lacks a class may make it.
_MOST_ROOM = 3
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


def _about_pooling(estimate: Stratified) -> Iterator[Warning]:
    if not estimate.companions:
        return
    wider, narrower = estimate.narrowed_by(0.0), estimate.narrowed_by(1.0)
    width = np.ptp(np.asarray(estimate.intervals)[0])
    if np.ptp(wider[0]) > _MOST_NARROWING * width:
        yield UserWarning(
            "The confidence interval pools the strata, which look alike. It can be too narrow if "
            "an arm nearly lacks a level of the confounder in one of them. If that may be so, "
            "report the interval without pooling, which is "
            f"{wider[0, 0]:.3g} to {wider[0, 1]:.3g} for the average causal effect."
        )
    if width > _MOST_ROOM * np.ptp(narrower[0]):
        is_limited = estimate.problem.model.restrictions_of(OutcomeAssociation)
        remedy = "" if is_limited else "An OutcomeAssociation can limit that outcome. "
        yield UserWarning(
            "The confidence interval is wide because, in some stratum, the sample cannot rule out "
            "that an arm lacks a level of the confounder, whose outcome is then unknown. "
            f"{remedy}Coarser strata or a learner can help."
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
    yield from _about_pooling(estimate)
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
