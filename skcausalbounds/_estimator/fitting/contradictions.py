"""Refuse a floor or an assumption that the data rule out, and not one that noise does."""

import contextlib
import math
from dataclasses import replace

from ..._arrays import divide, total
from ..._bounds.allowed import Conflict, find_conflict
from ..._bounds.effects import bound_effects
from ..._bounds.overall import separate
from ..._bounds.problem import BoundsProblem
from ..._data.layout import CountTable
from ..._exceptions import IncompatibleBoundsError
from ..._inference.compatibility.misfit import LEVEL
from ..._inference.compatibility.refutation import refutes_floor, refutes_restrictions
from ..._inference.confidence.bootstrap import compatible
from ..._inference.designs.study import StudyDesign, find_design
from ..._inference.designs.validation.design import Validation
from ..._options.options import Options
from ..._typing import Floats
from .held_out import HeldOutRows


def _effective(counts: Floats, design: StudyDesign) -> Floats:
    """Counts, cut down to the independent observations that they are worth at the least."""
    counts = counts / max(design.weighted.pooled().dispersion(0), 1e-300)
    if (validation := find_design(design.designs, Validation)) is None:
        return counts
    validated = validation.observed(design).n_validated
    rates = divide(total(validated, "szxyw->xyw"), total(design.rows.counts, "szxyw->xyw"))
    return counts * min(rates[rates > 0].min(initial=1.0), 1.0)


def _is_beyond_noise(
    table: CountTable, design: StudyDesign, counts: Floats, problem: BoundsProblem, options: Options
) -> bool:
    if options.on_incompatible != "auto" or table.exact:
        return options.on_incompatible != "project"
    if problem.model.unresolved:
        if counts[..., -1, :].any():  # no region allows for outcomes that are unknown
            return False
        counts, model = counts[..., :-1, :], replace(problem.model, unresolved=False)
        problem = replace(problem, model=model)
    counts, (within, shared) = _effective(counts, design), separate(problem, len(counts))
    if not problem.model.restrictions:
        return refutes_floor(counts, problem, LEVEL)
    if within.model.restrictions and refutes_restrictions(counts, within, LEVEL):
        return True
    pooled = replace(problem.model.envelope("k"), restrictions=shared, min_mass=0.0)
    summed = total(counts, "szxyw->zxyw", keepdims=True)
    return bool(shared) and refutes_restrictions(summed, replace(problem, model=pooled), LEVEL)


def refuse_floor(
    table: CountTable, design: StudyDesign, problem: BoundsProblem, options: Options
) -> None:
    """The sample's own table breaks ``min_mass``. Raise if ``on_incompatible`` says to."""
    floor_alone = replace(problem, model=replace(problem.model, restrictions=[]))
    if _is_beyond_noise(table, design, design.table, floor_alone, options):
        raise IncompatibleBoundsError(
            f"min_mass={options.model.min_mass:g} cannot hold: within the bounds, the data leave "
            "less than that to some level of the confounder in some arm. Lower min_mass; 0 is "
            "always valid."
        )


def _allowed(conflict: Conflict) -> str:
    least, most = conflict.least, conflict.most
    if math.isnan(least):
        return ""
    if not conflict.restriction.assumption._has_low:
        return f" They allow an amount of {least:.3g} or more."
    if least <= most * 1.002 + 1e-3:
        return f" They allow a range from {min(least, most):.3g} to {max(least, most):.3g}."
    return f" It differs between arms or strata, so the range must hold {most:.3g} to {least:.3g}."


def refuse_restrictions(
    table: CountTable, design: StudyDesign, fitted: Floats, problem: BoundsProblem, options: Options
) -> None:
    """The ``fitted`` table breaks some assumption. Raise if ``on_incompatible`` says to."""
    if not _is_beyond_noise(table, design, fitted, problem, options):
        return
    conflict = find_conflict(fitted, problem, with_range=not problem.ace_only)
    broken, *beside = (repr(c.assumption) for c in (conflict.restriction, *conflict.beside))
    given = " and ".join(["lower_P and upper_P", *beside]) if beside else "lower_P and upper_P"
    noise = ""
    if options.on_incompatible == "auto" and not table.exact:
        noise = ", by more than sampling noise explains"
    raise IncompatibleBoundsError(
        f"Given {given}, the data rule out {broken}{noise}.{_allowed(conflict)} Correct or drop "
        "that assumption. on_incompatible='project' does without it where it fails."
    )


def refuse_learned(rows: HeldOutRows, options: Options) -> None:
    """Raise if rows with a learner rule out the constraints, and ``on_incompatible`` says to.

    A restriction on their mean is tested in the pooled table, and the others at each row's own.
    """
    if options.on_incompatible == "project":
        return
    design, (within, shared) = rows.design, separate(rows.problem, 2)
    if shared:
        model = replace(design.search_model, name="differential", min_mass=0.0, restrictions=shared)
        pooled = replace(rows.problem, model=model)
        fitted, _, hurried = compatible(design.table[None], replace(pooled, ace_only=True))
        if bound_effects(fitted, hurried).dropped_any[0]:
            refuse_restrictions(rows.table, design, fitted[0], pooled, options)
    model = within.model
    stated = [repr(each.assumption) for each in model.restrictions]
    stated += [f"min_mass={model.min_mass:g}"] * (model.min_mass > 0)
    stated += ["model='nondifferential'"] * (model.name == "nondifferential")
    with contextlib.suppress(TimeoutError):  # the estimate then says that time ran out
        if stated and rows.breaks_constraints():
            raise IncompatibleBoundsError(
                f"Given lower_P and upper_P, the data rule out {' and '.join(stated)} at "
                "some values of the covariates, by more than sampling noise explains. Correct or "
                "drop an assumption. on_incompatible='project' moves the rows' tables into the "
                "model."
            )
