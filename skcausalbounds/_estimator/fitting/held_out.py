"""Cross-fitted rows under one design and one model, ready for the one-step estimator."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import stdtrit

from ..._arrays import batches, conditional, largest, some, total
from ..._bounds.estimands import DIFFERENCE
from ..._bounds.estimands.base import Ratio
from ..._bounds.problem import BoundsProblem
from ..._bounds.standardised import ANALYSES
from ..._data.labels import cell_axes, product_index, proxy_axes
from ..._data.layout import CountTable
from ..._data.subgroups import columns_of
from ..._inference.compatibility.misfit import LEVEL, Misfit, measure_misfit
from ..._inference.condensed import Condensed
from ..._inference.confidence.means import Averager
from ..._inference.confidence.rule import IntervalRule
from ..._inference.confidence.small_sample import SmallSample
from ..._inference.designs.base import Design
from ..._inference.designs.study import StudyDesign
from ..._inference.diagnostics.held_out import Diagnostics
from ..._inference.estimate import unknown
from ..._inference.influence.closed_form import cell_by_cell
from ..._inference.influence.optima import Effort, route_for
from ..._inference.influence.representatives import UNMOVED, Representatives, move_into_model
from ..._inference.influence.route import Route
from ..._inference.learned import Learned
from ..._inference.nuisance.crossfit import NuisanceModels
from ..._inference.nuisance.sample import Sample
from ..._inference.one_step import OneStepEstimator
from ..._inference.subgroups import Subgroups
from ..._text import describe
from ..._typing import Floats, Ints

# A mean distance from the model below this may be the error of linearising it.
_NEAR = 0.005
# Few learned tables meet an equation exactly, so only a move this far counts as one for it.
_FAR = 0.03


@dataclass(frozen=True)
class HeldOutRows:
    """Rows weighted to the population, with their held-out tables (row, x, y, w).

    Attributes
    ----------
    tables : ndarray
        Those that the problem's model reads: with a validated subsample, by class.
    by_proxy : ndarray
        The same by the proxy's own levels.
    members : int ndarray of shape (row, column), or None
        The rows' subgroups, if the effect in those is wanted.
    strata : (int ndarray of shape (row,), int), or None
        Each row's stratum and their number, if the ACE's ends in each are wanted.
    compared : bool
        Whether it is to be compared with the analyses that take every column as recorded, and
        with fewer of its restrictions.
    """

    table: CountTable
    design: StudyDesign
    problem: BoundsProblem
    sample: Sample
    tables: Floats
    by_proxy: Floats
    representatives: Representatives
    model: NuisanceModels
    diagnostics: Diagnostics
    designs: list[Design]
    members: Ints | None = None
    strata: tuple[Ints, int] | None = None
    compared: bool = True

    @cached_property
    def _excess(self) -> Floats:
        """How far each proxy level's share of each representative's cell is beyond the bounds."""
        tables, model = self.representatives.tables, self.problem.model
        bounded = total(tables, "xyw->xw", keepdims=True) if model.proxy_affects_outcome else tables
        return np.broadcast_to(move_into_model(bounded, model)[1], tables.shape)

    @property
    def _weighted(self) -> tuple[Floats, Floats]:
        """The representative tables, and the mass of the rows that each stands for."""
        tables, of_row = self.representatives
        return tables, np.bincount(of_row, self.sample.amount, len(tables))

    @cached_property
    def route(self) -> Route:
        return route_for(*self._weighted, self.problem)

    def misfit(self) -> tuple[CountTable, Misfit]:
        """Test the rows' proxy levels, apart where the learner expects them to break the bounds.

        A row's stratum is the level that its cell had too much of. That depends on its covariates,
        arm and outcome, and not on its own proxy, so each stratum must fit the model. One matrix
        serves a single value of the covariates only, so the model tested is the differential one.
        """
        table, rows, excess = self.table, self.design.rows, self._excess
        model = replace(self.design.model, name="differential")
        seconds = self.problem.settings.time_limit
        if self.sample.validated_class is not None:
            return table, measure_misfit(*self.design.to_test(), seconds)
        beyond = np.where(largest(excess, "xyw->xy") > UNMOVED, 1 + excess.argmax(-1), 0)
        names = ["no misfit", *(f"too much {table.layout.proxy}={w}" for w in table.proxy_levels)]
        if not model.has_one_measurement:  # the stratum must then depend on the covariates alone
            worst = 1 + excess.reshape(len(excess), -1).argmax(1)
            beyond[:] = (worst * some(beyond, "xy->"))[:, None, None]
            entries = product_index([*cell_axes(table), *proxy_axes(table)])
            names[1:] = (f"too many with {describe(entries.names, each)}" for each in entries)
        outcome = rows.outcome if rows.spill is None else rows.outcome + (rows.spill > 0.5)
        kind = beyond[self.representatives.of_row, self.sample.seen.arm, outcome]
        own, n_names = self.problem.model, len(names)
        if own.kind_of is not None:
            kind = kind + n_names * own.kind_of[self.representatives.of_row]
        kinds, stratum = np.unique(kind, return_inverse=True)
        if own.kind_of is not None:
            model = replace(own, name="differential", kind_of=kinds // n_names)
        groups = (
            [f" in group {k + 1}" for k in range(own.kind_of.max() + 1)]
            if own.kind_of is not None
            else [""]
        )
        entry = stratum * rows.counts.size + rows.entry
        sampling = replace(rows, entry=entry, shape=(len(kinds), *rows.shape[1:]))
        checked = replace(
            table,
            counts=sampling.counts,
            layout=replace(table.layout, covariates=("learner expects",), learned=()),
            strata=[(names[k % n_names] + groups[k // n_names],) for k in kinds],
        )
        return checked, measure_misfit(sampling, sampling.counts, model, seconds)

    def breaks_constraints(self) -> bool:
        """Whether the rows' distance from the model is beyond what chance explains."""
        route, sample, near = self.route, self.sample, self.representatives.of_row
        if route.distance is None:
            return False
        seen, values = sample.seen, np.empty((len(sample), 1))
        for rows in batches(len(sample), route.distance[0].size):
            shown = seen.only(rows).spread(*route.distance.shape[2:])
            values[rows, 0] = total(route.distance[near[rows], seen.arm[rows]] * shown, "yw->")
        found = Averager(sample, np.ones(len(sample), bool)).means(values)
        least = found.value + stdtrit(found.degrees, LEVEL) * found.error
        return bool(least[0] > _NEAR or np.average(route.fits[near], weights=sample.amount) < 0.5)

    def estimate(self, rule: IntervalRule, bias: Floats, ratios: list[Ratio] | None) -> Learned:
        """Bound the representatives, and average the rows' influence values.

        ``bias`` is as in `OneStepEstimator`. If time runs out, the estimate does
        without the constraints that join cells, and has an infinite gap. With None for the
        ``ratios``, the comparators are left out too.
        """
        try:
            return self._estimate(rule, bias, ratios)
        except TimeoutError:
            if not self.problem.model.has_one_measurement:
                return self._given_up(ratios or [])
            looser = replace(self.problem, model=cell_by_cell(self.problem.model))
            found = replace(self, problem=looser)._estimate(rule, bias, ratios)
            return replace(found, effort=found.effort._replace(gap=np.inf))

    def _given_up(self, ratios: list[Ratio]) -> Learned:
        """With several measurements no looser model has a closed form, so nothing is claimed."""
        limits, any_ratio = self.problem.limits, np.array([0.0, np.inf])
        effort = Effort(len(self.representatives.tables), gap=np.inf)
        found = Learned(
            self.problem, limits, limits, np.inf, effort, 0.0, self.model, self.diagnostics
        )
        anything = {each.name: (any_ratio, any_ratio) for each in ratios}
        compared = np.tile([limits[0], unknown(), limits[0]], (len(ANALYSES), 1, 1))
        return replace(found, comparators={DIFFERENCE.name: compared}, ratios=anything)

    def _estimate(self, rule: IntervalRule, bias: Floats, ratios: list[Ratio] | None) -> Learned:
        problem, sample, design, near = (
            self.problem,
            self.sample,
            self.design,
            self.representatives.of_row,
        )
        strays = ((largest(self._excess, "xyw->") > UNMOVED) | (self.route.shift > _FAR))[near]
        cells = self.table.observations.sum() * conditional(
            total(design.table, "szxyw->xy"), "xy->"
        )
        small = SmallSample(design.weighted, design.table, problem, rule, design.survey_degrees)
        estimator = OneStepEstimator(
            problem, sample, self.tables, self.route, near, cells, small, bias
        )
        found = Learned(
            problem,
            *estimator.targets(),
            estimator.degrees,
            estimator.optima.effort,
            float(np.average(strays, weights=sample.amount)),
            self.model,
            self.diagnostics,
            unmet=float(np.average(~self.route.fits[near], weights=sample.amount)),
            dropped_shared=self.route.dropped_shared,
        )
        if self.members is not None:
            subgroups = Subgroups(columns_of(self.table.subgroups), self.members, small)
            found = replace(found, subgroups=estimator.in_subgroups(subgroups))
        if self.strata is not None:
            found = replace(found, by_stratum=estimator.in_strata(*self.strata))
        if ratios is None:
            return found
        found.standard_errors[DIFFERENCE.name] = estimator.errors
        figures, effort = estimator.ratios(ratios)
        for ratio, (ends, errors, interval) in zip(ratios, figures, strict=True):
            found.ratios[ratio.name], found.standard_errors[ratio.name] = (ends, interval), errors
        found = replace(found, effort=found.effort.merged(effort))
        if not self.compared:
            return found
        if len(problem.model.restrictions) > 1 and (totals := estimator.totals()):
            found = replace(found, condensed=Condensed(*self._weighted, cells, totals))
        compared = np.stack([self._compared(estimator, each, ratios) for each in ANALYSES], 1)
        names = (each.name for each in (DIFFERENCE, *ratios))
        return replace(found, comparators=dict(zip(names, compared, strict=True)))

    def _compared(self, estimator: OneStepEstimator, analysis: str, ratios: list[Ratio]) -> Floats:
        """One analysis's ends, errors and limits (measure, 3, 2)."""
        own = estimator.as_analysed(analysis, self.by_proxy, self.design.by_proxy)
        (ends, *_), (limits, *_) = own.targets()
        return np.array([(ends, own.errors, limits), *own.ratios(ratios)[0]])
