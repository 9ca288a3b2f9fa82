"""The one list of what a user must be told about a fit."""

import warnings
from collections.abc import Iterable, Iterator

from sklearn.exceptions import ConvergenceWarning

from .._arrays import smallest, some, total
from .._exceptions import DirectionWarning, ProjectionWarning, ReliabilityWarning
from .._inference.estimate import Estimate
from .._inference.learned import Learned
from .._inference.stratified import Bootstrap, Stratified
from .._learning.crossfit import Factor
from .._learning.diagnostics import Diagnostics
from .._options.options import Options
from .._tabulation.layout import CountTable
from .._tabulation.levels import preview, unknown_code
from .compatibility import Compatibility, cells_in_words, is_refuted
from .frames import lack_an_arm

# Each tail of an interval should rest on about five replicates.
_LEAST_IN_TAILS = 9.9
_LEAST_DEGREES = 10
_LEAST_IN_AN_ARM, _MOST_THIN = 50, 0.25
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


def about_row_order(table: CountTable) -> Iterator[Warning]:
    """The arguments that may have been matched to the wrong rows."""
    for argument in table.reordered:
        yield UserWarning(
            f"{argument} has the index of X in another order, and is matched by position. "
            f"To match by index, pass {argument}.loc[X.index]."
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
    if table.proxy_order_guessed and options.bounds.depend_on_order:
        yield DirectionWarning(
            f"The rows of lower_P and upper_P are taken as {layout.proxy!r} = "
            f"{preview(table.proxy_levels)}, in that order; for sensitivity and specificity, the "
            "last is the positive level. Label the bounds to choose, as with levels=."
        )
    read_by_value = {}
    if options.contrast is None:
        read_by_value[layout.treatment] = table.arms
    if outcome.event is None and not outcome.continuous:
        read_by_value[layout.outcome] = outcome.levels
    for name, levels in read_by_value.items():
        if (code := unknown_code(levels)) is not None:
            yield UserWarning(
                f"Column {name!r} has the levels {preview(levels)}, and {code} is taken as a real "
                "value. If it means missing, recode it."
            )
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
    if rule.degrees < _LEAST_DEGREES:
        yield ReliabilityWarning(
            "With so few events or groups, the confidence interval is unreliable."
        )


def _about_thin_strata(table: CountTable, estimate: Stratified) -> Iterator[Warning]:
    weights, remedy = estimate.effects.weights[0], "Set learner='auto', or use coarser covariates."
    arms = total(table.counts, "szxyw->sx") * table.n_observations / table.counts.sum()
    thin = smallest(arms[:, estimate.question.contrast != 0], "sx->s") < _LEAST_IN_AN_ARM
    if share := weights[lack_an_arm(estimate)].sum():
        yield ReliabilityWarning(
            f"Strata with {share:.1%} of the weight have no rows in some arm, where the outcome "
            f"may be anything. {remedy}"
        )
    elif not table.exact and (share := weights[thin].sum()) > _MOST_THIN:
        yield ReliabilityWarning(
            f"Strata with {share:.1%} of the weight are thin, with under {_LEAST_IN_AN_ARM} rows "
            f"in some arm, and their biases add up. {remedy}"
        )


def _about_strata(
    table: CountTable, compatibility: Compatibility, estimate: Stratified
) -> Iterator[Warning]:
    if not compatibility.compatible:
        verdict = "does not explain" if is_refuted(compatibility) else "can explain"
        yield ProjectionWarning(
            "The table was projected: the sample lies outside the model, so the bounds are for the "
            f"nearest compatible table. Sampling noise {verdict} the misfit "
            f"(p = {compatibility.p_value:.2g}). Cells moved: {cells_in_words(compatibility)}."
        )
    if not estimate.converged:
        yield unconverged("the bounds", estimate.gap, estimate.question.delta)
    if table.layout.covariates:
        yield from _about_thin_strata(table, estimate)
    if estimate.fell_back_on_boxes:
        yield UserWarning(
            "method='simplicial' needs a positivity floor, and a level of the confounder can "
            "vanish from an arm here, so the box search bounded the effect. Set min_mass to "
            "assume a floor."
        )
    if estimate.bootstrap is not None:
        yield from _about_bootstrap(estimate.bootstrap, estimate.question.delta)


def about_learning(
    diagnostics: Diagnostics, factors: list[Factor], n_observations: float
) -> Iterator[Warning]:
    """What the learners leave in doubt, whatever the bounds on the proxy."""
    yield from map(ReliabilityWarning, diagnostics.remarks)
    if diagnostics.clipped > _MOST_CLIPPED:
        yield ReliabilityWarning(
            f"Overlap is poor: {diagnostics.clipped:.1%} of rows have next to no chance of some "
            "arm, so their propensities were clipped and little is assumed of their outcome there, "
            "which widens the bounds. Restrict the study to rows that could have had either "
            "treatment, or try population='treated'."
        )
    for factor, loss, blind in zip(
        factors, diagnostics.losses, diagnostics.blind_losses, strict=True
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
    yield from about_learning(estimate.diagnostics, estimate.model.factors, table.n_observations)
    if is_refuted(compatibility):
        yield ProjectionWarning(
            f"The data contradict lower_P and upper_P (p = {compatibility.p_value:.2g}), and "
            f"{estimate.moved:.1%} of rows' tables were projected into the model. Cells at fault: "
            f"{cells_in_words(compatibility)}."
        )
    elif estimate.moved > _MOST_MOVED:
        yield ProjectionWarning(
            f"The learned tables of {estimate.moved:.1%} of rows lay outside the model, and were "
            "projected into it. Either the learner is noisy, or lower_P and upper_P are too narrow "
            "at some values of the covariates."
        )
    if not estimate.converged:
        yield unconverged("the bounds", estimate.gap, estimate.question.delta, valid=False)
    if estimate.degrees < _LEAST_DEGREES:
        yield ReliabilityWarning(
            "With so few events or groups, or with a few rows that weigh so much, the confidence "
            "interval is unreliable."
        )


def about_fit(
    table: CountTable, compatibility: Compatibility, estimate: Estimate
) -> Iterator[Warning]:
    """What the sample, the search and the sampling error leave in doubt."""
    if some(table.counts, "szxyw->y").sum() == 1:
        yield ReliabilityWarning(
            "Every row has the same outcome, so the sample says little about the effect."
        )
    if isinstance(estimate, Stratified):
        yield from _about_strata(table, compatibility, estimate)
    if isinstance(estimate, Learned):
        yield from _about_learned(table, compatibility, estimate)


def warn(cautions: Iterable[Warning]) -> None:
    """Issue warnings at the line that called a public function."""
    for caution in cautions:
        warnings.warn(caution, stacklevel=3)
