"""Refuse a floor or an assumption that the data rule out, and not one that noise does."""

import math
from dataclasses import replace

from .._arrays import divide, total
from .._bounds.allowed import Conflict, find_conflict
from .._bounds.overall import separate
from .._bounds.question import Question
from .._designs.design import Design
from .._exceptions import IncompatibleBoundsError
from .._inference.misfit import LEVEL
from .._inference.refutation import refutes_claims, refutes_floor
from .._options.options import Options
from .._tabulation.layout import CountTable
from .._typing import Floats


def _effective(counts: Floats, design: Design) -> Floats:
    """Counts, cut down to the independent observations that they are worth at the least."""
    counts = counts / max(design.weighted.pooled().dispersion(0), 1e-300)
    if (validated := design.findings().n_validated) is None:
        return counts
    rates = divide(total(validated, "szxyw->xyw"), total(design.rows.counts, "szxyw->xyw"))
    return counts * min(rates[rates > 0].min(initial=1.0), 1.0)


def _is_beyond_noise(
    table: CountTable, design: Design, counts: Floats, question: Question, options: Options
) -> bool:
    if options.on_incompatible != "auto" or table.exact:
        return options.on_incompatible != "project"
    if question.model.unresolved:
        if counts[..., -1, :].any():  # no region allows for outcomes that are unknown
            return False
        counts, model = counts[..., :-1, :], replace(question.model, unresolved=False)
        question = replace(question, model=model)
    counts, (within, shared) = _effective(counts, design), separate(question, len(counts))
    if not question.model.claims:
        return refutes_floor(counts, question, LEVEL)
    if within.model.claims and refutes_claims(counts, within, LEVEL):
        return True
    pooled = replace(question.model.envelope("k"), claims=shared, min_mass=0.0)
    summed = total(counts, "szxyw->zxyw", keepdims=True)
    return bool(shared) and refutes_claims(summed, replace(question, model=pooled), LEVEL)


def refuse_floor(table: CountTable, design: Design, question: Question, options: Options) -> None:
    """The sample's own table breaks ``min_mass``. Raise if ``on_incompatible`` says to."""
    floor_alone = replace(question, model=replace(question.model, claims=[]))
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
    if conflict.claim.name == "differential":
        return f" They allow an amount of {least:.3g} or more."
    if least <= most * 1.002 + 1e-3:
        return f" They allow a range from {min(least, most):.3g} to {max(least, most):.3g}."
    return f" It differs between arms or strata, so the range must hold {most:.3g} to {least:.3g}."


def refuse_claims(
    table: CountTable, design: Design, fitted: Floats, question: Question, options: Options
) -> None:
    """The ``fitted`` table breaks some assumption. Raise if ``on_incompatible`` says to."""
    if not _is_beyond_noise(table, design, fitted, question, options):
        return
    conflict = find_conflict(fitted, question, with_range=not question.ace_only)
    broken, *beside = (
        repr(options.assumptions[c.number]) for c in (conflict.claim, *conflict.beside)
    )
    given = " and ".join(["lower_P and upper_P", *beside]) if beside else "lower_P and upper_P"
    noise = ""
    if options.on_incompatible == "auto" and not table.exact:
        noise = ", by more than sampling noise explains"
    raise IncompatibleBoundsError(
        f"Given {given}, the data rule out {broken}{noise}.{_allowed(conflict)} Correct or drop "
        "that assumption. on_incompatible='project' does without it where it fails."
    )
