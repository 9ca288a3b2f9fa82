"""The interval rule of formats 0 and 1, so that a fit stored in them keeps its intervals.

Those fits hold replicates, and form their intervals when read. No new fit uses this rule.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri, stdtrit

from ..._arrays import conditional, divide, largest, total
from ..._bounds.estimands import RISK_RATIO
from ..._bounds.estimands.base import Ratio
from ..._bounds.problem import INWARDS
from ..._inference.confidence.bootstrap import Replicates
from ..._inference.confidence.ratios import search_ratio
from ..._inference.confidence.rule import hull, imbens_manski_tail
from ..._inference.estimate import RatioEnds
from ..._inference.stratified import Stratified, mean_ends
from ..._typing import Floats


class ReleasedRule(NamedTuple):
    """Expanded percentiles, beside a normal form for Imbens and Manski's interval or few groups."""

    level: float
    method: str
    degrees: Any = math.inf
    projected: bool = False
    group_degrees: Any = math.inf

    def interval(self, ends: Floats, replicates: Floats, shifted: Floats) -> Floats:
        tail, bias, found = np.full(ends.shape[:-1], (1 - self.level) / 2), 0.0 * INWARDS, [ends]
        finite = np.isfinite(replicates).all() and np.isfinite(ends).all()
        errors = replicates.std(0, ddof=1) if finite else np.full(ends.shape, np.inf)
        if finite and self.projected:
            bias = -INWARDS * np.maximum(INWARDS * (replicates.mean(0) - ends), 0)
        if finite and self.method == "imbens-manski":
            width = ends[..., 1] - ends[..., 0]
            tail = imbens_manski_tail(width / np.maximum(errors.max(-1), 1e-100), self.level)
            found.append(ends + bias + INWARDS * errors * ndtri(tail)[..., None])
        if (degrees := self.group_degrees) < math.inf:
            reach = np.maximum(-stdtrit(degrees, tail) * math.sqrt(1 + 1 / degrees), 1e-9)
            found.append((ends + bias if finite else 0.0) - INWARDS * errors * reach[..., None])
        expanded, n = ndtr(stdtrit(min(self.degrees, 1e12), tail)), len(shifted)
        rank = np.maximum(((n + 1) * np.asarray(expanded) + 1e-9).astype(int), 1)
        places = np.stack([rank - 1, n - rank], -1)[None]
        return hull([*found, np.take_along_axis(np.sort(shifted, 0), places, 0)[0] + 2 * bias])


@dataclass(frozen=True)
class ReleasedBootstrap:
    """In each replicate, every arm of these ``sizes`` gains an observation at its worst outcome."""

    replicates: Replicates
    rule: ReleasedRule
    sizes: Floats | None = None
    by_stratum: Floats | None = None
    case_control_weights: Floats | None = None

    def added(self, arms: Any) -> Floats:
        """That observation's share (replicate, x) in some arms, at evenly spaced quantiles."""
        assert self.sizes is not None
        n, sizes = len(self.replicates.bounds), self.sizes[arms]
        levels = np.tile((np.arange(n) + 1) / (n + 1), (len(sizes), 1))
        levels = np.random.default_rng(0).permuted(levels, axis=1).T
        return np.asarray(1 - levels ** divide(np.ones_like(sizes), sizes))


@dataclass(frozen=True)
class ReleasedEstimate(Stratified):
    """A stored estimate with such a bootstrap."""

    bootstrap: ReleasedBootstrap  # type: ignore[assignment]

    @property
    def _weights(self) -> Floats:
        weights = self.bootstrap.case_control_weights
        return np.ones(len(self.problem.outcome_values)) if weights is None else weights

    @cached_property
    def intervals(self) -> Floats:
        problem, plan = self.problem, self.problem.plan
        replicates = shifted = self.bootstrap.replicates.bounds
        if self.bootstrap.sizes is not None:
            objectives, cells = (
                problem.objectives(1),
                total(problem.resolved(self.observed), "szxyw->xy"),
            )
            weights, means = (
                objectives.weights[0].T,
                conditional(cells, "xy->x") @ objectives.values.T,
            )
            low, high = (
                largest(self._weights * (objectives.values == end), "y->") for end in (0, 1)
            )
            room = np.abs(weights) * np.where(weights > 0, low * means, high * (1 - means))
            moved = (
                np.abs(plan.scale)[:, None]
                * (self.bootstrap.added(slice(None)) @ room)[:, plan.objective]
            )
            shifted = replicates - INWARDS * moved
        own = self.bootstrap.rule.interval(self.ends, replicates, shifted)
        return problem.clip(hull([own, *(np.asarray(e.intervals) for e, *_ in self.companions)]))

    @property
    def errors(self) -> Floats:
        return np.asarray(self.bootstrap.replicates.bounds[:, 0].std(0, ddof=1))

    def _shifted(self, ratio: Ratio, ratios: Floats, risks: Floats) -> Floats:
        values, added = (
            self.problem.outcome_values,
            self.bootstrap.added(self.problem.ratio_arms),
        )
        (low, high), top = self._weights[[values.argmin(), values.argmax()]], risks[..., 0]
        if ratio is RISK_RATIO:
            kept, gained = np.maximum(1 - low * added, 0.0), high * added[:, ::-1] * values.max()
        else:
            added, bottom = added / np.maximum(1 - added, 1e-9), np.minimum(risks[:, ::-1, 1], 1.0)
            event, top = high * added[:, ::-1], np.minimum(top, 1.0)
            gained = event * (1 - top) + low * added * (bottom + event)
            kept, top = np.ones_like(top), top * (1 - bottom)
        least = np.nan_to_num(kept / (ratios**-INWARDS + gained / top), posinf=np.inf)
        return np.asarray(np.where(top > 0, least, 0.0) ** INWARDS)

    def ratio_interval(
        self, ratio: Ratio, ends: Floats, n_jobs: int | None, verbose: int
    ) -> RatioEnds:
        stored, problem, how = self.bootstrap, self.problem, (n_jobs, verbose)
        risks = mean_ends(stored.replicates.bounds, problem)[:, problem.ratio_arms]
        ratios, converged = search_ratio(stored.replicates, risks, problem, ratio, *how)
        ratios = np.where(np.isnan(ratios), [0.0, np.inf], ratios)
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            shifted = ratios if stored.sizes is None else self._shifted(ratio, ratios, risks)
            own = np.exp(stored.rule.interval(*map(np.log, (ends, ratios, shifted))))
            errors = np.log(ratios).std(0, ddof=1)
        others = [other.ratio_interval(ratio, ends, *how) for other, *_ in self.companions]
        n_open = int((~converged).sum()) + sum(other.n_unconverged for other in others)
        return RatioEnds(hull([own, ends, *(other.ends for other in others)]), n_open, errors)
