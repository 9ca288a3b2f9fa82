"""Rows in which the true value of a confounder, the treatment or the outcome was measured."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from ...._arrays import conditional, divide, smallest, some, total
from ...._data.labels import as_one_axis, cell_axes, named, proxy_axes, table_index
from ...._data.layout import CountTable
from ...._data.sampling import Sampling
from ...._exceptions import ProjectionWarning, ReliabilityWarning
from ...._model.model import Model
from ...._typing import Bools, Floats
from ..base import MOST_ON_FEW, Design, Predictions, Tabulated, Tabulation
from . import cells, learned
from .columns import ValidatedColumns, validated_in

if TYPE_CHECKING:
    from ..study import StudyDesign

_LEAST_VALIDATED, _MOST_TRIMMED, _N_DOUBTED = 5, 0.01, 12


def _by_class(rows: Sampling, amount: Floats, n_classes: int) -> Floats:
    places = [*range(n_classes), -1]
    return np.stack([rows.tally(amount * (rows.validated_class == u)) for u in places], -1)


def _tabulate(
    study: StudyDesign,
    columns: ValidatedColumns,
    rows: Sampling,
    amount: Floats,
    doubt: Floats | float = 0.0,
) -> Tabulated:
    checked = _by_class(rows, amount, columns.n_true)
    bounded = study.merged(cells.lack_validation(columns.gather(checked, 1)))
    checked = study.merged(cells.extrapolate(checked, doubt))
    gathered = columns.gather(checked, 1)
    if study.search_model.unresolved:  # the bounds are for whole cells
        bounded &= ~some(gathered[:, :, :, -1], "pwu->")[..., None, None]
    counts, contradicted = cells.by_class(gathered, columns.each_cell(bounded.shape), bounded)
    contradicted = np.broadcast_to(some(contradicted, "p->"), checked.shape[:4])
    return Tabulated(columns.scatter(counts, total(checked, "u->")), checked, contradicted)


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
    numbers : tuple of int
        The measurements that were validated. A "class" is a combination of their true levels.
    """

    n_validated: Floats = field(default_factory=lambda: np.zeros(0))
    by_class: Floats = field(default_factory=lambda: np.zeros(0))
    contradicted: Bools = field(default_factory=lambda: np.zeros(0, bool))
    trimmed: float = 0.0
    numbers: tuple[int, ...] = (0,)

    kind = "validated"

    @classmethod
    def of(cls, table: CountTable, rows: Sampling, prevalence: float | None) -> Self | None:
        return None if rows.validated_class is None else cls(numbers=validated_in(table.layout))

    def _columns(self, model: Model) -> ValidatedColumns:
        return ValidatedColumns(model, self.numbers)

    def search_model(self, model: Model) -> Model:
        return self._columns(model).search_model(model)

    def tested_model(self, model: Model) -> Model:
        """Beside other measurements, the whole table is tested, and so these bounds are not."""
        if model.has_one_measurement:
            return model
        own = enumerate(model.measurements)
        return model.measured_by([each.widened(1.0 * (k in self.numbers)) for k, each in own])

    def tabulation(self, study: StudyDesign) -> Tabulation:
        return partial(_tabulate, study, self._columns(study.model))

    def doubted(self, study: StudyDesign) -> list[Floats]:
        """One more validated row has an unknown class, in each of the cells that most rest on one.

        The validated rows' effective number is by Kish's formula.
        """
        amount, columns = study.rows.amount, self._columns(study.model)
        rows, factor = study.placed(amount)
        weight = factor if rows.weight is None else factor * rows.weight
        masses, squares = (
            _by_class(rows, amount * factor * part, columns.n_true) for part in (1.0, weight)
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
                columns,
                rows,
                amount * factor,
                doubt * (np.arange(doubt.size) == place).reshape(doubt.shape),
            ).counts
            for place in places[at_stake[places] > 0]
        ]

    def testable(self, study: StudyDesign, counts: Floats) -> Floats:
        assert study.tabulated.by_class is not None
        if not study.model.has_one_measurement:
            return counts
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
        columns = self._columns(model)
        if (n_learned := tables.shape[-1] - 1) != columns.n_true:
            raise ValueError(
                f"The confounder was learned with {n_learned} levels, and these bounds have "
                f"{columns.n_true} columns. Give the estimator and the family bounds of one shape."
            )
        rates = learned.validation_rates(sample.as_observed)
        unvalidated = learned.unvalidated_levels(sample.as_observed, rates)
        tables = learned.without_guesses(tables, sample.covariates, unvalidated)
        own = learned.in_own_cells(sample, tables, unvalidated)
        trimmed, untrimmed = learned.trimmed_shares(sample.as_observed, own, rates)
        nuisance = replace(nuisance, rates=rates, unvalidated=unvalidated, untrimmed=untrimmed)
        return replace(self, trimmed=trimmed), Predictions(
            learned.sample_by_class(sample, tables, own, nuisance, columns),
            learned.tables_by_class(tables, nuisance, columns),
            nuisance,
            self.search_model(model),
        )

    def statement(self, table: CountTable) -> str:
        layout, outcome = table.layout, [] if table.outcome.continuous else [table.layout.outcome]
        given = [layout.treatment, *outcome, *layout.proxies, *layout.covariates, *layout.learned]
        names = " and ".join(map(str, layout.validated))
        bounded = "its proxy" if layout.validated == [layout.confounder] else "their accuracy"
        text = (
            f"A validated subsample: {names} {'are' if len(layout.validated) > 1 else 'is'} known "
            f"for {self.n_validated.sum():,.10g} observation(s), chosen at random given "
            f"{', '.join(map(str, given))}. The bounds on {bounded} are used only in cells that "
            "lack them."
        )
        if table.scores:
            text += (
                f" The estimate uses the score in {' and '.join(map(str, table.scores))} itself. "
                "Only the tables and the comparators cut it into levels, by the nearest mean score."
            )
        return text

    def method(self, table: CountTable) -> str:
        return (
            f"In {self.n_validated.sum():,.10g} validated observations, the true values were in "
            f"{' and '.join(map(str, table.layout.validated))}. We took them to represent the "
            "others that had the same recorded values."
        )

    def cautions(self, table: CountTable) -> Iterator[Warning]:
        name, size = " and ".join(map(repr, table.layout.validated)), table.counts.sum()
        entries = [*cell_axes(table), *proxy_axes(table)]
        stated = "lower_P and upper_P" if not table.further else "the stated accuracy"
        if table.n_partly_validated:
            yield UserWarning(
                f"{table.n_partly_validated:,.10g} observation(s) have only some of {name}, and "
                "are taken as not validated."
            )
        if (unknown := self.by_class[..., -1]).any():
            yield ReliabilityWarning(
                f"No validated row represents {unknown.sum() / size:.2%} of the sample, in "
                f"{named(table, entries, unknown > 0)}. There {name} is bounded by {stated}, and "
                "not estimated. Validate rows of each kind to narrow the bounds."
            )
        if self.trimmed > _MOST_TRIMMED:
            yield ReliabilityWarning(
                f"By their {'scores or ' * bool(table.scores)}covariates, {self.trimmed:.1%} of "
                f"rows had next to no chance of being validated. There {name} is bounded by "
                f"{stated}, and not estimated."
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
                f"The validated rows break {stated} in "
                f"{named(table, cell_axes(table), self.contradicted)}, so less is assumed there, "
                "and the bounds are wider."
            )

    def accuracy(self, table: CountTable, model: Model, classes: list[list[Any]]) -> pd.DataFrame:
        """Each recorded level's chance given each true one, as measured in each cell.

        ``classes`` has every measurement's true levels. A rate is NaN where a level has no rows.
        """
        columns, pairs = self._columns(model), table.measurements
        own = [(*pairs[k], classes[k]) for k in self.numbers]
        w, recorded = as_one_axis([(each.column, levels.recorded) for each, levels, _ in own])
        u, true = as_one_axis([*{each.validated: levels for each, _, levels in own}.items()])
        gathered = columns.gather(self.by_class, 1)
        known = gathered[..., :-1]
        measured = some(known, "wu->u") & ~some(gathered[..., -1], "w->")[..., None]
        rates = np.where(measured[..., None, :], conditional(known, "wu->u"), np.nan)
        names = [f"P({w}={a} | {u}={b})" for b in true for a in recorded]
        validated = [each.column for each, *_ in own]
        axes = [
            axis for axis in (*cell_axes(table), *proxy_axes(table)) if axis[0] not in validated
        ]
        index = table_index(table, axes or [("cell", ["all"])])
        frame = pd.DataFrame(rates.swapaxes(-1, -2).reshape(len(index), -1), index, names)
        frame.insert(0, "n_validated", total(columns.gather(self.n_validated), "w->").ravel())
        return frame

    def record(self, table: CountTable) -> dict[str, Any]:
        return {"n_validated": self.n_validated.sum()}
