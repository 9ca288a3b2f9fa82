"""Rubin's rules for multiply imputed data, applied to each end."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from .._arrays import divide
from .._bounds.estimands.base import Ratio
from .._bounds.problem import INWARDS, BoundsProblem
from .._typing import Floats
from .confidence.rule import hull
from .estimate import Estimate, RatioEnds
from .subgroups import SubgroupEnds


class Pooling(NamedTuple):
    """The confidence level, and the degrees of freedom that complete data would have."""

    level: float
    degrees: float

    def _critical(self, degrees: Floats | float) -> Floats:
        return np.asarray(stdtrit(np.clip(degrees, 1, 1e12), (1 + self.level) / 2))

    def _parts(self, ends: Floats, intervals: Floats) -> tuple[Floats, Floats, Floats]:
        """The total variance, the share that is due to missing data, and its degrees of freedom.

        An imputation's own variance is the one that its confidence limit implies, so that every
        allowance in that limit is kept. The degrees are Barnard and Rubin's (1999).
        """
        n, complete = len(ends), max(min(self.degrees, 1e12), 1.0)
        within = np.square((ends - intervals) / self._critical(complete)).mean(0)
        between = (1 + 1 / n) * ends.var(0, ddof=1)
        share = divide(between, within + between)
        observed = (complete + 1) / (complete + 3) * complete * (1 - share)
        return within + between, share, 1 / (share**2 / (n - 1) + 1 / np.maximum(observed, 1e-9))

    def interval(self, ends: Floats, intervals: Floats) -> Floats:
        """From each imputation's ends and intervals (imputation, ..., 2).

        Where one of them is not finite, the limit is the outermost of theirs.
        """
        complete = max(min(self.degrees, 1e12), 1.0)
        # With no missing information, Barnard and Rubin's degrees fall short of the complete ones.
        excess = self._critical((complete + 1) / (complete + 3) * complete) / self._critical(
            complete
        )
        with np.errstate(invalid="ignore"):
            variance, _, degrees = self._parts(ends, intervals)
            found = ends.mean(0) - INWARDS * np.sqrt(variance) * self._critical(degrees) / excess
        return np.where(np.isfinite(found), found, hull(list(intervals)))

    def missing_information(self, ends: Floats, intervals: Floats) -> Floats:
        """The fraction of it, for each end."""
        _, share, degrees = self._parts(ends, intervals)
        return np.asarray(share + (1 - share) * 2 / (degrees + 3))


def _centre(ends: Floats) -> Floats:
    """The imputations' mean; or where that is undefined, the outermost of their ends."""
    with np.errstate(invalid="ignore"):
        mean = ends.mean(0)
    return np.where(np.isnan(mean), hull(list(ends)), mean)


def _pooled_error(ends: Floats, errors: Floats) -> Floats:
    with np.errstate(invalid="ignore"):
        return np.sqrt(np.square(errors).mean(0) + (1 + 1 / len(ends)) * ends.var(0, ddof=1))


@dataclass(frozen=True)
class PooledEstimate(Estimate):
    """The estimates from each imputation, as one. Ratios are pooled on the log scale."""

    parts: list[Estimate]
    pooling: Pooling

    @property
    def problem(self) -> BoundsProblem:
        return self.parts[0].problem

    @cached_property
    def _stacked(self) -> tuple[Floats, Floats | None]:
        intervals = [part.intervals for part in self.parts]
        ends = np.array([part.ends for part in self.parts])
        return ends, None if intervals[0] is None else np.array(intervals)

    @property
    def ends(self) -> Floats:
        return np.asarray(self._stacked[0].mean(0))

    @cached_property
    def intervals(self) -> Floats | None:
        ends, intervals = self._stacked
        if intervals is None:
            return None
        widest = hull([part.problem.limits for part in self.parts])
        return np.clip(self.pooling.interval(ends, intervals), *np.hsplit(widest, 2))

    @property
    def missing_information(self) -> Floats | None:
        """Its fraction at each end of the ACE, if there are confidence intervals."""
        ends, intervals = self._stacked
        return None if intervals is None else self.pooling.missing_information(ends, intervals)[0]

    @property
    def gap(self) -> float:
        return max(part.gap for part in self.parts)

    @property
    def n_iter(self) -> int:
        return sum(part.n_iter for part in self.parts)

    @cached_property
    def subgroups(self) -> SubgroupEnds | None:  # type: ignore[override]
        found = [own for part in self.parts if (own := part.subgroups) is not None]
        if not found:
            return None
        ends, intervals = np.array([own.ends for own in found]), None
        if found[0].intervals is not None:
            intervals, (low, high) = (
                np.array([own.intervals for own in found]),
                self.problem.limits[0],
            )
            is_pair = np.arange(ends.shape[1])[:, None] >= len(found[0].too_small)
            widest = np.where(is_pair, [low - high, high - low], [low, high])
            intervals = np.clip(self.pooling.interval(ends, intervals), *np.hsplit(widest, 2))
        too_small = np.any([own.too_small for own in found], axis=0)
        return SubgroupEnds(found[0].pairs, ends.mean(0), intervals, too_small)

    @property
    def errors(self) -> Floats:
        return _pooled_error(self._stacked[0][:, 0], np.array([part.errors for part in self.parts]))

    def with_fewer(self) -> tuple[Floats, bool]:
        ends, converged = zip(*(part.with_fewer() for part in self.parts), strict=True)
        return np.mean(ends, 0), all(converged)

    def compared(self, ratio: Ratio | None = None) -> Floats:
        ends, errors, limits = np.stack([part.compared(ratio) for part in self.parts]).transpose(
            2, 0, 1, 3
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            ends, limits = (ends, limits) if ratio is None else (np.log(ends), np.log(limits))
            centre, limits = _centre(ends), self.pooling.interval(ends, limits)
        limits = np.where(np.isnan(limits), np.nan, hull([centre, limits]))
        if ratio is None:
            return np.stack(
                [centre, _pooled_error(ends, errors), limits.clip(*self.problem.limits[0])], -2
            )
        return np.stack([np.exp(centre), _pooled_error(ends, errors), np.exp(limits)], -2)

    @staticmethod
    def _logs(found: list[RatioEnds]) -> tuple[Floats, int]:
        with np.errstate(divide="ignore"):
            return np.log([own.ends for own in found]), sum(own.n_unconverged for own in found)

    def ratio(self, ratio: Ratio) -> RatioEnds:
        logs, n_open = self._logs([part.ratio(ratio) for part in self.parts])
        return RatioEnds(np.exp(_centre(logs)), n_open)

    def ratio_interval(
        self, ratio: Ratio, ends: Floats, n_jobs: int | None, verbose: int
    ) -> RatioEnds:
        own = [part.ratio(ratio) for part in self.parts]
        pairs = zip(self.parts, own, strict=True)
        found = [part.ratio_interval(ratio, each.ends, n_jobs, verbose) for part, each in pairs]
        logs, (limits, n_open) = self._logs(own)[0], self._logs(found)
        errors = _pooled_error(logs, np.array([each.errors for each in found]))
        return RatioEnds(hull([ends, np.exp(self.pooling.interval(logs, limits))]), n_open, errors)
