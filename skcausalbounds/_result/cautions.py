"""The one list of what a user must be told about a fit."""

import warnings
from collections.abc import Iterable, Iterator

from sklearn.exceptions import ConvergenceWarning

from .._arrays import some
from .._exceptions import DirectionWarning, ProjectionWarning, ReliabilityWarning
from .._inference.estimate import Estimate
from .._inference.stratified import Bootstrap, Stratified
from .._options.options import Options
from .._tabulation.layout import CountTable
from .._tabulation.levels import preview, unknown_code
from .compatibility import Compatibility, cells_in_words, is_refuted
from .frames import lack_an_arm

# Each tail of an interval should rest on about five replicates.
_LEAST_IN_TAILS = 9.9
_LEAST_DEGREES = 10


def unconverged(subject: str, gap: float | None, delta: float) -> ConvergenceWarning:
    """The warning for a search that stopped early."""
    left = "" if gap is None else f"with a gap of {gap:.2g}, "
    return ConvergenceWarning(
        f"The search for {subject} stopped {left}short of delta={delta:g}, so it did not "
        "converge. The bounds are valid, but may be wider than they need be. Raise time_limit or "
        "max_iter, or accept a larger delta."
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


def _about_strata(table: CountTable, estimate: Stratified) -> Iterator[Warning]:
    if table.layout.covariates and (
        share := estimate.effects.weights[0, lack_an_arm(estimate)].sum()
    ):
        yield ReliabilityWarning(
            f"Strata with {share:.1%} of the weight have no rows in some arm, where the outcome "
            "may be anything. Coarser covariates would narrow the bounds."
        )
    if estimate.fell_back_on_boxes:
        yield UserWarning(
            "method='simplicial' needs a positivity floor, and a level of the confounder can "
            "vanish from an arm here, so the box search bounded the effect. Set min_mass to "
            "assume a floor."
        )
    if estimate.bootstrap is not None:
        yield from _about_bootstrap(estimate.bootstrap, estimate.question.delta)


def about_fit(
    table: CountTable, compatibility: Compatibility, estimate: Estimate
) -> Iterator[Warning]:
    """What the sample, the search and the sampling error leave in doubt."""
    if some(table.counts, "szxyw->y").sum() == 1:
        yield ReliabilityWarning(
            "Every row has the same outcome, so the sample says little about the effect."
        )
    if not compatibility.compatible:
        verdict = "does not explain" if is_refuted(compatibility) else "can explain"
        yield ProjectionWarning(
            "The table was projected: the sample lies outside the model, so the bounds are for the "
            f"nearest compatible table. Sampling noise {verdict} the misfit "
            f"(p = {compatibility.p_value:.2g}). Cells moved: {cells_in_words(compatibility)}."
        )
    if not estimate.converged:
        yield unconverged("the bounds", estimate.gap, estimate.question.delta)
    if isinstance(estimate, Stratified):
        yield from _about_strata(table, estimate)


def warn(cautions: Iterable[Warning]) -> None:
    """Issue warnings at the line that called a public function."""
    for caution in cautions:
        warnings.warn(caution, stacklevel=3)
