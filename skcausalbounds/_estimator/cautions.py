"""The warnings that a fit gives."""

import warnings

from sklearn.exceptions import ConvergenceWarning

from .._exceptions import DirectionWarning, ProjectionWarning
from .._tabulation.layout import CountTable
from .._tabulation.levels import preview, unknown_code
from .analysis import Analysis
from .compatibility import cells_in_words, is_refuted
from .options import Options


def unconverged(subject: str, gap: float | None, delta: float) -> ConvergenceWarning:
    """The warning for a search that stopped early."""
    left = "" if gap is None else f"with a gap of {gap:.2g}, "
    return ConvergenceWarning(
        f"The search for {subject} stopped {left}short of delta={delta:g}. The bounds are valid, "
        "but may be wider than they need be. Raise time_limit or max_iter, or accept a larger "
        "delta."
    )


def reading_cautions(table: CountTable, options: Options) -> list[Warning]:
    """What a user must be told about how the data were read."""
    layout, found = table.layout, list[Warning]()
    if options.contrast is None and table.arm_order_guessed:
        treated, control = (table.arms[table.arm_order[i]] for i in (-1, 0))
        message = (
            f"The effect is {treated!r} minus {control!r}, by the order of the levels of "
            f"{layout.treatment!r}. Set contrast=(treated, control) to choose."
        )
        found.append(DirectionWarning(message))
    if table.outcome.guessed:
        message = (
            f"The event is {table.outcome.event!r}, by the order of the levels of "
            f"{layout.outcome!r}. Set event to choose."
        )
        found.append(DirectionWarning(message))
    if table.proxy_order_guessed and options.bounds.depend_on_order:
        message = (
            f"The rows of lower_P and upper_P are taken as {layout.proxy!r} = "
            f"{preview(table.proxy_levels)}, in that order; for sensitivity and specificity, the "
            "last is the positive level. Label the bounds to choose, as with levels=."
        )
        found.append(DirectionWarning(message))
    by_value = (
        (layout.treatment, table.arms if options.contrast is None else []),
        (
            layout.outcome,
            table.outcome.levels * (table.outcome.event is None and not table.outcome.continuous),
        ),
    )
    for name, levels in by_value:
        if (code := unknown_code(levels)) is not None:
            message = (
                f"Column {name!r} has the levels {preview(levels)}, and {code} is taken as a real "
                "value. If it means missing, recode it."
            )
            found.append(UserWarning(message))
    if table.n_dropped:
        found.append(UserWarning(f"Dropped {table.n_dropped:,.10g} row(s) with missing values."))
    return found


def cautions(analysis: Analysis) -> list[Warning]:
    """What a user must be told about a fit."""
    table, options, compatibility = analysis.table, analysis.options, analysis.compatibility
    found = reading_cautions(table, options)
    if not compatibility.compatible:
        verdict = "does not explain" if is_refuted(compatibility) else "can explain"
        found.append(
            ProjectionWarning(
                "The sample lies outside the model, so the bounds are for the nearest compatible "
                f"table. Sampling noise {verdict} the misfit (p = {compatibility.p_value:.2g}). "
                f"Cells moved: {cells_in_words(compatibility, table)}."
            )
        )
    if analysis.fell_back_on_boxes:
        found.append(
            UserWarning(
                "method='simplicial' needs a positivity floor, and a level of the confounder can "
                "vanish from an arm here, so the box search bounded the effect. Set min_mass to "
                "assume a floor."
            )
        )
    if not analysis.effects.converged[0]:
        found.append(unconverged("the bounds", analysis.effects.gap[0], options["delta"]))
    if analysis.replicates is not None and (n_open := int((~analysis.replicates.converged).sum())):
        found.append(unconverged(f"{n_open} bootstrap replicate(s)", None, options["delta"]))
    return found


def warn(caution: Warning | None) -> None:
    """Issue a warning, if there is one, at the line that called a public function."""
    if caution is not None:
        warnings.warn(caution, stacklevel=3)
