"""A study's counts and resamples, in the form that draws of the accuracies correct."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from ..._arrays import batches, conditional, some, total
from ..._data.labels import named
from ..._data.layout import CountTable
from ..._inference.confidence.bootstrap import Draws
from ..._inference.confidence.small_sample import SmallSample
from ..._inference.corrected import Correction, Corrector, Error
from ..._inference.designs.study import StudyDesign
from ..._inference.influence.function import largest_weight
from ..._inference.influence.representatives import choose
from ..._options.groups import kinds_of
from ..._options.options import Options
from ..._typing import Floats, Ints
from ..fitting.held_out import HeldOutRows
from ..fitting.learned import LearnedStudy
from ..fitting.matching import for_rows
from ..fitting.study import Study, problem_for, rule_for
from .matching import Column

# Past this many draws, several share a resample.
_LEAST_RESAMPLES, _MOST_SHARING = 1000, 4


@dataclass(frozen=True)
class Prepared:
    """One data set.

    Attributes
    ----------
    design : StudyDesign
        Its strata are the table's; or with a learner, sets of rows whose tables are alike.
    kind : int ndarray of shape (stratum,)
        Each one's row of ``kinds``, which has the covariates that some prior differs by.
    held_out : HeldOutRows or None
        With a learner. Its representatives are those strata.
    """

    table: CountTable
    columns: list[Column]
    design: StudyDesign
    small: SmallSample
    kind: Ints
    kinds: pd.DataFrame
    held_out: HeldOutRows | None = None

    @classmethod
    def of(cls, study: Study, options: Options, columns: list[Column]) -> Self:
        """The options must be matched to the study's table."""
        table, by = study.table, [each.prior.by for each in columns if each.prior]
        problem, held_out = problem_for(table, options), None
        if isinstance(study, LearnedStudy):
            held_out, design, kind, kinds = _by_representative(study, options, by)
            own = held_out.design
        else:
            design = own = StudyDesign.of(table, study.rows, options.model, options.prevalence)
            kind, kinds = kinds_of(table.covariates, by)
            problem = replace(problem, model=design.search_model)
            _refuse_ranges(table, design.table, problem.contrast, problem.model.unresolved)
        small = SmallSample(
            own.weighted, own.table, problem, rule_for(options, problem), own.survey_degrees
        )
        small = small.as_analysed(own.table, "as recorded")
        return cls(table, columns, design, small, kind, kinds, held_out)

    def _arranged(self, counts: Floats) -> Floats:
        """From (..., s, z, x, y, w), tables with an axis for each proxy that is used.

        A continuous outcome keeps its mean on its two outer knots, so that no sparse knot's count
        makes a draw impossible.
        """
        sizes = [len(own.recorded) for each, own in self.table.measurements if each.axis == "w"]
        counts = total(self.small.problem.resolved(counts), "szxyw->sxyw")
        if self.table.outcome.continuous:
            values = self.small.problem.scaling.values
            counts = np.array([1 - values, values]) @ counts
        used = [each.number for each in self.columns]
        unused = tuple(place - len(sizes) for place in range(len(sizes)) if place not in used)
        return np.asarray(counts.reshape(*counts.shape[:-1], *sizes).sum(unused))

    @property
    def counts(self) -> Floats:
        return self._arranged(self.design.table)

    @property
    def counts_by_kind(self) -> tuple[Floats, Ints]:
        """The tables in which no corrected count may be negative, and their kinds."""
        if self.held_out is None:
            return self.counts, self.kind
        own = np.arange(len(self.kinds))
        return np.tensordot(own[:, None] == self.kind, self.counts, 1), own

    def _corrector(self) -> Corrector:
        problem = self.small.problem
        if problem.continuous:
            problem = replace(problem, outcome_values=problem.outcome_values[[0, -1]])
        found = Corrector(self.counts, self.kind, problem)
        if (rows := self.held_out) is None:
            return found
        sums = np.zeros((len(self.kind), *rows.by_proxy.shape[1:]))
        np.add.at(sums, rows.representatives.of_row, rows.by_proxy)
        weight = found.counts.sum() / rows.table.observations.sum()
        most = largest_weight(total(self.design.table, "szxyw->x"), found.problem.population)
        learned = self._arranged(conditional(sums, "xyw->")[:, None])
        return replace(found, learned=learned, weight=weight, most=most)

    def _with_own_tables(self, corrector: Corrector, correct: Correction) -> Floats:
        """One draw's means (x,), if each row had its own learned table."""
        assert self.held_out is not None
        rows, found, mass = self.held_out, 0.0, 0.0
        sample, (_, n_arms, *cell) = rows.sample, rows.by_proxy.shape
        for some_rows in batches(len(sample), 4 * rows.by_proxy[0].size):
            seen = sample.seen.only(some_rows)
            shown = np.eye(n_arms)[seen.arm, :, None, None] * seen.spread(*cell)[:, None]
            shown *= sample.amount[some_rows, None, None, None]
            own = replace(
                corrector,
                counts=self._arranged(shown[:, None]),
                kind=self.kind[rows.representatives.of_row[some_rows]],
                learned=self._arranged(rows.by_proxy[some_rows, None]),
            )
            share = shown[:, corrector.problem.population].sum()
            found, mass = found + share * own.unchecked_means(correct)[:, 0], mass + share
        return np.asarray(found) / mass

    def means(self, errors: list[Error], n_draws: int, seed: int) -> Floats:
        """The arms' means (2, x, draw) in the sample, and in a resample; NaN if impossible."""
        corrector, design, found = self._corrector(), self.design, []
        n_axes, sharing = (
            corrector.counts.ndim,
            np.clip(n_draws // _LEAST_RESAMPLES, 1, _MOST_SHARING),
        )
        draws = Draws.of(design.condensed(), seed)
        width = corrector.counts.size + math.prod(len(each.matrices) for each in errors) ** 2
        for batch in batches(n_draws, width):
            numbers, resamples = np.arange(n_draws)[batch], None
            if not self.table.exact:
                which, place = np.unique(numbers // sharing, return_inverse=True)
                resamples = np.moveaxis(self._arranged(draws.tables(which)), 0, -1).take(place, -1)
            found.append(corrector.means(Correction.of(errors, n_axes, numbers), resamples))
        means = np.concatenate(found, -1)
        if self.held_out is not None and len(possible := np.flatnonzero(np.isfinite(means[0, 0]))):
            # What the representatives miss hardly differs between draws, so one draw measures it.
            effects = corrector.problem.contrast @ means[0][:, possible]
            middle = possible[np.argsort(effects)[[len(effects) // 2]]]
            exact = self._with_own_tables(corrector, Correction.of(errors, n_axes, middle))
            means += exact[:, None] - means[0][:, middle]
        return means


def _by_representative(
    study: LearnedStudy, options: Options, by: list[Hashable]
) -> tuple[HeldOutRows, StudyDesign, Ints, pd.DataFrame]:
    options = replace(options, model=for_rows(study.table, options, study.sample))
    rows = study.under(options, problem_for(study.table, options))
    (kind, kinds), near = kinds_of(study.sample.covariates, by), study.representatives
    if len(kinds) > 1:
        near = choose(rows.by_proxy, kind=kind)
    seen, shape = rows.sample.seen, (len(near.tables), 1, *rows.sample.shape)
    entry = np.ravel_multi_index((near.of_row, 0, *seen[:3]), shape)
    sampling = replace(
        study.rows, entry=entry, spill=seen.spill, weight=study.sample.weight, shape=shape
    )
    of_stratum = np.zeros(len(near.tables), int)
    of_stratum[near.of_row] = kind
    return (
        replace(rows, representatives=near),
        replace(rows.design, rows=sampling),
        of_stratum,
        kinds,
    )


def _refuse_ranges(table: CountTable, counts: Floats, contrast: Floats, is_censored: bool) -> None:
    """Where even a known accuracy leaves a range of effects."""
    if is_censored and counts[:, :, :, -1].any():
        raise ValueError(
            "In some cell nobody is followed to the horizon, so a draw has no single effect. "
            "Choose an earlier horizon, or coarser covariates."
        )
    if (lacking := ~some(counts, "szxyw->sx") & (contrast != 0)).any():
        raise ValueError(
            f"No row has {named(table, [(table.layout.treatment, table.arms)], lacking)}, so a "
            "draw has no single effect. Use coarser covariates, or set learner='auto'."
        )
