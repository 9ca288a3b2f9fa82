"""Rows in which the confounder itself was measured."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from ...._arrays import conditional, divide, smallest, some, total
from ...._data.labels import cell_axes, named, table_index
from ...._data.layout import CountTable
from ...._data.sampling import Sampling
from ...._exceptions import ProjectionWarning, ReliabilityWarning
from ...._model.model import Model
from ...._typing import Bools, Floats
from ..base import MOST_ON_FEW, Design, Predictions, Tabulated, Tabulation
from . import cells, learned

if TYPE_CHECKING:
    from ..study import StudyDesign

_LEAST_VALIDATED, _MOST_TRIMMED, _N_DOUBTED = 5, 0.01, 12


def _by_class(rows: Sampling, amount: Floats, n_classes: int) -> Floats:
    places = [*range(n_classes), -1]
    return np.stack([rows.tally(amount * (rows.validated_class == u)) for u in places], -1)


def _tabulate(
    study: StudyDesign, rows: Sampling, amount: Floats, doubt: Floats | float = 0.0
) -> Tabulated:
    checked = _by_class(rows, amount, study.model.n_classes)
    bounded = study.merged(cells.lack_validation(checked))
    checked = study.merged(cells.extrapolate(checked, doubt))
    if study.search_model.unresolved:  # the bounds are for whole cells
        bounded &= ~some(checked[:, :, :, -1], "wu->")[..., None]
    counts, contradicted = cells.by_class(checked, study.model.each_cell(bounded.shape), bounded)
    return Tabulated(counts, checked, contradicted)


@dataclass(frozen=True)
class Validation(Design):
    """In each cell and proxy level, the validated rows are taken to represent the other rows.

    Attributes
    ----------
    n_validated : ndarray of shape (stratum, z, x, y, w)
    by_class : ndarray of shape (stratum, z, x, y, w, u + 1)
        The table by class, with a last place for the mass that no validated row represents.
    contradicted : bool ndarray of shape (stratum, z, x, y)
        The cells that needed the bounds on ``P(W | U)``, and whose validated rows break them.
    trimmed : float
        With a learner, the share of rows that had next to no chance of being validated.
    """

    n_validated: Floats = field(default_factory=lambda: np.zeros(0))
    by_class: Floats = field(default_factory=lambda: np.zeros(0))
    contradicted: Bools = field(default_factory=lambda: np.zeros(0, bool))
    trimmed: float = 0.0

    kind = "validated"

    @classmethod
    def of(cls, table: CountTable, rows: Sampling, prevalence: float | None) -> Self | None:
        return None if rows.validated_class is None else cls()

    def search_model(self, model: Model) -> Model:
        """Its table's proxy is the class itself, or "unknown", and anyone may show either."""
        shown = np.vstack([np.eye(model.n_classes), np.ones(model.n_classes)])
        return replace(model, name="differential", lower=0 * shown, upper=shown, kind_of=None)

    def tabulation(self, study: StudyDesign) -> Tabulation:
        return partial(_tabulate, study)

    def doubted(self, study: StudyDesign) -> list[Floats]:
        """One more validated row has an unknown class, in each of the cells that most rest on one.

        The validated rows' effective number is by Kish's formula.
        """
        amount = study.rows.amount
        rows, factor = study.placed(amount)
        weight = factor if rows.weight is None else factor * rows.weight
        masses, squares = (
            _by_class(rows, amount * factor * part, study.model.n_classes) for part in (1.0, weight)
        )
        known, others = masses[..., :-1], masses[..., -1]
        counts = known * divide(*(total(part, "u->", True) for part in (known, squares[..., :-1])))
        # The resamples show the doubt themselves, once the rarest class has some rows.
        doubt = (
            cells.one_more(total(counts, "u->"))
            * some(known, "u->")
            / (1 + smallest(counts, "u->") / 2)
        )
        places = np.argsort(-(at_stake := (doubt * others).ravel()))[:_N_DOUBTED]
        return [
            _tabulate(
                study,
                rows,
                amount * factor,
                doubt * (np.arange(doubt.size) == place).reshape(doubt.shape),
            ).counts
            for place in places[at_stake[places] > 0]
        ]

    def testable(self, study: StudyDesign, counts: Floats) -> Floats:
        assert study.tabulated.by_class is not None
        lacking = some(study.tabulated.by_class[..., -1], "w->")[:, :, :, : counts.shape[3]]
        return counts * lacking[..., None]

    def observed(self, study: StudyDesign) -> Self:
        (_, by_class, contradicted), rows = study.tabulated, study.sampled
        assert (
            by_class is not None and contradicted is not None and rows.validated_class is not None
        )
        return replace(
            self,
            n_validated=rows.tally(
                rows.frequency * (rows.validated_class >= 0) * (rows.amount > 0)
            ),
            by_class=by_class[:, :, :, : rows.shape[3]],
            contradicted=contradicted[:, :, :, : rows.shape[3]],
        )

    def for_learner(self, study: StudyDesign, found: Predictions) -> tuple[Self, Predictions]:
        """Each row counts for each class by the doubly robust rule; see `learned`."""
        sample, tables, nuisance, model = found
        if (n_learned := tables.shape[-1] - 1) != model.n_classes:
            raise ValueError(
                f"The confounder was learned with {n_learned} levels, and these bounds have "
                f"{model.n_classes} columns. Give the estimator and the family bounds of one shape."
            )
        rates = learned.validation_rates(observed := sample.as_observed)
        unvalidated = learned.unvalidated_levels(observed, rates)
        tables = learned.without_guesses(tables, sample.covariates, unvalidated)
        return replace(self, trimmed=learned.trimmed_share(observed, tables, rates)), Predictions(
            learned.sample_by_class(sample, tables, rates, model),
            learned.tables_by_class(tables, rates, model),
            replace(nuisance, rates=rates, unvalidated=unvalidated),
            study.search_model,
        )

    def statement(self, table: CountTable) -> str:
        layout, outcome = table.layout, [] if table.outcome.continuous else [table.layout.outcome]
        given = [layout.treatment, *outcome, layout.proxy, *layout.covariates, *layout.learned]
        return (
            f"A validated subsample: {layout.confounder} is known for "
            f"{self.n_validated.sum():,.10g} observation(s), chosen at random given "
            f"{', '.join(map(str, given))}. The bounds on its proxy are used only in cells that "
            "lack them."
        )

    def cautions(self, table: CountTable) -> Iterator[Warning]:
        name, size = table.layout.confounder, table.counts.sum()
        entries = [*cell_axes(table), (table.layout.proxy, table.proxy_levels)]
        if (unknown := self.by_class[..., -1]).any():
            yield ReliabilityWarning(
                f"No validated row represents {unknown.sum() / size:.2%} of the sample, in "
                f"{named(table, entries, unknown > 0)}. There {name!r} is bounded by lower_P and "
                "upper_P, and not estimated. Validate rows of each kind to narrow the bounds."
            )
        if self.trimmed > _MOST_TRIMMED:
            yield ReliabilityWarning(
                f"By their covariates, {self.trimmed:.1%} of rows had next to no chance of being "
                f"validated. There {name!r} is bounded by lower_P and upper_P, and not estimated."
            )
        few = (self.n_validated > 0) & (self.n_validated < _LEAST_VALIDATED) & (not table.exact)
        if (share := total(self.by_class, "wu->w")[few].sum() / size) > MOST_ON_FEW:
            yield ReliabilityWarning(
                f"{share:.0%} of the sample lies in cells with under {_LEAST_VALIDATED} validated "
                f"rows, such as {named(table, entries, few)}. Report a confidence interval, and "
                "not the estimate alone."
            )
        if self.contradicted.any():
            yield ProjectionWarning(
                "The validated rows break lower_P and upper_P in "
                f"{named(table, entries[:-1], self.contradicted)}, so less is assumed there, and "
                "the bounds are wider."
            )

    def accuracy(self, table: CountTable, classes: list[Any]) -> pd.DataFrame:
        """``P(W | U)`` as measured in each cell; NaN where a proxy level or a class has no rows."""
        known = self.by_class[..., :-1]
        measured = some(known, "wu->u") & ~some(self.by_class[..., -1], "w->")[..., None]
        rates = np.where(measured[..., None, :], conditional(known, "wu->u"), np.nan)
        w, u = table.layout.proxy, table.layout.confounder
        names = [f"P({w}={a} | {u}={b})" for b in classes for a in table.proxy_levels]
        index = table_index(table, cell_axes(table))
        frame = pd.DataFrame(rates.swapaxes(-1, -2).reshape(len(index), -1), index, names)
        frame.insert(0, "n_validated", total(self.n_validated, "w->").ravel())
        return frame

    def record(self, table: CountTable) -> dict[str, Any]:
        return {"n_validated": self.n_validated.sum()}
