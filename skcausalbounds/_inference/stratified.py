"""The estimate from a table of strata: proven bounds, and any bootstrap of them."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._bounds.effects import Effects
from .._bounds.estimands import DIFFERENCE
from .._bounds.estimands.base import Ratio
from .._bounds.problem import INWARDS, BoundsProblem
from .._bounds.standardised import contrasted, standardised_means
from .._typing import Floats
from .confidence.ratios import search_ratio, step_to_ratio
from .confidence.resampled import Bootstrap, by_side
from .confidence.rule import hull
from .estimate import Estimate, RatioEnds, unknown
from .subgroups import SubgroupEnds


class Companion(NamedTuple):
    """Another estimate from the same sample, and how far to go towards its confidence limits.

    The share is ``outwards`` where those are the wider, and ``inwards`` where they are not. The
    second is by row and side, or None if the other estimate may not narrow them.
    """

    estimate: Estimate
    outwards: float = 1.0
    inwards: Floats | None = None

    @property
    def narrows(self) -> bool:
        return self.inwards is not None and bool(self.inwards.any())

    def adjust(self, ends: Floats, own: Floats, other: Floats) -> Floats:
        """The intervals (..., 2) around some ends. A limit that the other lacks changes nothing."""
        other = np.where(np.isnan(other), own, hull([ends, other]))
        inwards = 0.0 if self.inwards is None else self.inwards
        share = np.where(INWARDS * other < INWARDS * own, self.outwards, inwards)
        return np.where(share == 1, other, own + share * np.nan_to_num(other - own))

    def adjust_ratio(self, ends: Floats, own: Floats, other: Floats, kept: Floats) -> Floats:
        """The same for a ratio, whose sides are those of the first row, the ACE.

        It goes by each side's least ratio, which is finite. That is not linear in the risks, so it
        also stays as low as the ``kept`` one, which answers to the ACE's limit.
        """
        with np.errstate(all="ignore"):
            least = INWARDS * np.array([ends, own, other]) ** INWARDS
            wide, mixed = (
                np.abs(self._replace(inwards=share).adjust(*least))
                for share in (None, None if self.inwards is None else self.inwards[0])
            )
            return np.asarray(np.fmax(wide, np.fmin(mixed, kept)) ** INWARDS)


def mean_ends(bounds: Floats, problem: BoundsProblem) -> Floats:
    """From the targets' ends (replicate, target, 2), those (replicate, x, 2) of the arms' means."""
    ends = np.maximum(bounds[:, 1:], 0.0).reshape(len(bounds), len(problem.contrast), -1, 2)
    return np.asarray(ends[:, :, 0] if problem.continuous else problem.outcome_values @ ends)


def _quotients(ratio: Ratio, ends: Floats, risks: Floats) -> Floats:
    """Each side's numerator and denominator (..., side, 2), whose ratio is that side's end.

    ``risks`` has the least of the side's first risk, and the most of its second.
    """
    top, bottom = np.moveaxis(ratio.quotient(risks).clip(0), -1, 0)
    with np.errstate(all="ignore"):
        matched = ends**INWARDS * bottom
    return np.stack(
        [np.where(np.isfinite(matched), matched, top), bottom * np.isfinite(matched)], -1
    )


@dataclass(frozen=True)
class Stratified(Estimate):
    """Counts of shape (stratum, z, x, y, w): ``observed``, and ``fitted`` to the model.

    With a validated subsample, the second is by class in place of proxy level.

    Where the bootstrap alone cannot be trusted, its intervals are adjusted by ``companions``.
    """

    observed: Floats
    fitted: Floats
    effects: Effects
    bootstrap: Bootstrap | None = None
    companions: list[Companion] = field(default_factory=list)
    subgroups: SubgroupEnds | None = None
    degrees: float = math.inf

    @property
    def problem(self) -> BoundsProblem:
        return self.effects.problem

    @property
    def ends(self) -> Floats:
        return self.effects.bounds[0]

    @cached_property
    def intervals(self) -> Floats | None:
        if self.bootstrap is None:
            return None
        found = self.problem.clip(
            self.bootstrap.rule.interval(self.ends, self.bootstrap.spread(self.ends))
        )
        for companion in self.companions:
            found = companion.adjust(self.ends, found, np.asarray(companion.estimate.intervals))
        return found

    @property
    def is_pooled(self) -> bool:
        """Whether a companion narrows the intervals."""
        return any(companion.narrows for companion in self.companions)

    def narrowed_by(self, share: float) -> Floats:
        """The intervals if each companion that may narrow them did so by this share."""
        companions = [
            each if each.inwards is None else each._replace(inwards=np.full_like(self.ends, share))
            for each in self.companions
        ]
        return np.asarray(replace(self, companions=companions).intervals)

    @property
    def gap(self) -> float:
        return float(self.effects.gap[0])

    @property
    def n_iter(self) -> int:
        return int(self.effects.ends.iterations.sum())

    @property
    def companions_converged(self) -> bool:
        """Whether their searches did, unless this estimate's own shortfall covers them."""
        if self.bootstrap is None or not self.bootstrap.replicates.converged.all():
            return True
        return not self.converged or all(
            other.bootstrap.replicates.converged.all()
            if isinstance(other, Stratified) and other.bootstrap
            else other.converged
            for other, *_ in self.companions
        )

    @property
    def fell_back_on_boxes(self) -> bool:
        """The simplicial search was asked for, but the ACE's denominators have no floor."""
        trace = self.effects.ends.trace
        if self.problem.settings.method != "simplicial" or trace is None or np.isinf(self.gap):
            return False
        return bool(np.isnan(trace["rate"][trace["objective"] == 0]).any())

    @property
    def errors(self) -> Floats:
        return (
            unknown()
            if self.bootstrap is None
            else self.bootstrap.spread(self.ends).standard_error[0]
        )

    def with_fewer(self) -> tuple[Floats, bool]:
        found = (DIFFERENCE.bound(self.fitted[None], each) for each in self.problem.with_fewer())
        ends, converged = map(np.concatenate, zip(*found, strict=True))
        return ends, bool(converged.all())

    def compared(self, ratio: Ratio | None = None) -> Floats:
        """Thin strata do not bias these, so only a companion's bootstrap can widen them."""
        problem, means = self.problem, standardised_means(self.observed, self.problem)
        found = unknown(len(means), 3)
        found[:, 0] = (
            contrasted(means, problem.contrast)
            if ratio is None
            else [ratio.ends(own) for own in ratio.quotient(by_side(means, problem)).clip(0)]
        )
        if isinstance(own := self.bootstrap, Bootstrap) and own.unseen_compared is not None:
            for number, n_levels in enumerate([0, len(self.observed), self.observed.shape[-1]]):
                found[number, 1:] = (
                    found[number - 1, 1:]  # it has nothing more to adjust for
                    if n_levels == 1
                    else own.of_analysis(number, means[number], problem, ratio)
                )
        for other, *_ in self.companions:
            if isinstance(other, Stratified):
                found[:, 2] = hull([found[:, 2], other.compared(ratio)[:, 2]])
        return found

    def ratio(self, ratio: Ratio) -> RatioEnds:
        ends, converged = ratio.bound(self.fitted[None], self.problem)
        return RatioEnds(ends[0], int((~converged).sum()))

    def _kept(
        self, ratio: Ratio, ends: Floats, risks: Floats, pooled: Estimate, limits: Floats
    ) -> Floats:
        """Each side's least ratio that keeps the same room as the ACE's limit does.

        Each has the ``pooled`` estimate's margin beyond the sample's own end. The rest of the
        ACE's room is put down to an arm that lacks a class.
        """
        margin = np.asarray(pooled.intervals)[0] - pooled.ends[0]
        room = INWARDS * (self.ends[0] + margin - np.asarray(self.intervals)[0])
        scale, most = self.problem.contrast.max(), self.problem.outcome_values.max()
        with np.errstate(all="ignore"):
            least = (ends * limits / pooled.ratio(ratio).ends) ** INWARDS
            return np.asarray(least * ratio.fall(risks, room / scale, most))

    def ratio_interval(
        self, ratio: Ratio, ends: Floats, n_jobs: int | None, verbose: int
    ) -> RatioEnds:
        assert self.bootstrap is not None
        bootstrap, problem, how = self.bootstrap, self.problem, (n_jobs, verbose)
        limits = mean_ends(np.vstack([self.ends[None], bootstrap.replicates.bounds]), problem)
        known = limits[1:, problem.ratio_arms]
        sample = self.fitted, self.effects
        ratios = step_to_ratio(
            bootstrap.replicates, sample, ratio, ends, bootstrap.rule.level, *how
        )
        converged = bootstrap.replicates.converged
        if ratios is None:
            ratios, converged = search_ratio(bootstrap.replicates, known, problem, ratio, *how)
        risks = np.minimum(by_side(limits, problem), problem.outcome_values.max())
        quotients = _quotients(ratio, np.vstack([ends, ratios]), risks)
        unseen = by_side(bootstrap.unseen_risks, problem)
        errors, found = bootstrap.of_ratio(ratio, ends, quotients, risks[0], unseen)
        n_open = int((~converged).sum())
        for companion in self.companions:
            other = companion.estimate.ratio_interval(ratio, ends, *how)
            kept = np.zeros(2)
            if companion.narrows:
                kept = self._kept(ratio, ends, risks[0], companion.estimate, other.ends)
            found = companion.adjust_ratio(ends, found, other.ends, kept)
            n_open += other.n_unconverged
        return RatioEnds(found, n_open, errors)
