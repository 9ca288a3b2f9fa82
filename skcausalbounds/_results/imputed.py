"""The result of several imputations."""

import re
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from .._inference.learned import Learned
from .._inference.pooling import PooledEstimate
from .._inference.stratified import Stratified
from .result import Result

_LIMITS = ["ci_lower", "ci_upper"]


def _mean(frames: list[pd.DataFrame]) -> pd.DataFrame:
    """By label, over the frames that have each row."""
    stacked = pd.concat(frames)
    return stacked.groupby(
        level=list(range(stacked.index.nlevels)), sort=False, dropna=False
    ).mean()


@dataclass(frozen=True)
class ImputedResult(Result):
    """Its figures are pooled over the ``imputations``, and its cautions come from them all.

    The search's trace, the replicates and the learners' losses are the first imputation's.
    """

    imputations: list[Result] = field(default_factory=list)

    @property
    def pooled(self) -> PooledEstimate:
        assert isinstance(self.estimate, PooledEstimate)
        return self.estimate

    @property
    def stratified(self) -> Stratified | None:
        return self.imputations[0].stratified

    @property
    def learned(self) -> Learned | None:
        return self.imputations[0].learned

    @cached_property
    def cautions(self) -> list[Warning]:
        """Those that differ only in their figures are given once, with the first one's."""
        found: dict[str, list[Warning]] = {}
        for each in self.imputations:
            for caution in each.cautions:
                found.setdefault(re.sub(r"[-+]?\d[\d,.e-]*", "", str(caution)), []).append(caution)
        cautions: list[Warning] = [*map(UserWarning, self.notes)]
        for alike in found.values():
            text, n = str(alike[0]), len(self.imputations)
            if len(alike) < n or len(set(map(str, alike))) > 1:
                text += f" (This is so in {min(len(alike), n)} of the {n} imputations.)"
            cautions.append(type(alike[0])(text))
        return cautions

    @property
    def dropped_floor(self) -> bool:
        return any(each.dropped_floor for each in self.imputations)

    @property
    def dropped_restrictions(self) -> bool:
        return any(each.dropped_restrictions for each in self.imputations)

    @cached_property
    def comparators(self) -> pd.DataFrame:
        return _mean([each.comparators for each in self.imputations])

    @cached_property
    def observed(self) -> pd.Series:
        shares = pd.concat([each.observed for each in self.imputations], axis=1)
        return shares.fillna(0.0).mean(axis=1).rename("probability")

    @cached_property
    def balance(self) -> pd.DataFrame | None:
        frames = [own for each in self.imputations if (own := each.balance) is not None]
        return _mean(frames) if frames else None

    @cached_property
    def strata(self) -> pd.DataFrame | None:
        """Nothing is known of a stratum in an imputation that lacks it."""
        frames = [own for each in self.imputations if (own := each.strata) is not None]
        if not frames:
            return None
        index, (low, high) = _mean(frames).index, self.problem.limits[0]
        blank = dict(zip(["lower", "upper", *_LIMITS], [low, high] * 2, strict=True))
        blank |= {"weight": 0.0, "empty_arm": 1.0}
        frames = [own.astype(float).reindex(index).fillna(blank) for own in frames]
        found = _mean(frames).astype({"empty_arm": bool})
        if _LIMITS[0] in found:
            ends, limits = (
                np.array([own[names] for own in frames]) for names in (["lower", "upper"], _LIMITS)
            )
            found[_LIMITS] = self.pooled.pooling.interval(ends, limits).clip(low, high)
        return found

    @classmethod
    def of(
        cls, imputations: list[Result], pooled: PooledEstimate, imputation: object
    ) -> "ImputedResult":
        """The table is their mean if they have the same strata, and the misfit is their worst."""
        first, worst = (
            imputations[0],
            min(
                imputations,
                key=lambda each: (
                    each.misfit.finished,
                    each.compatibility.compatible,
                    each.misfit.p_value,
                ),
            ),
        )
        table = replace(first.table, layout=replace(first.table.layout, imputation=imputation))
        if all(
            each.table.strata == table.strata and each.table.counts.shape == table.counts.shape
            for each in imputations
        ):
            table = replace(
                table, counts=np.mean([each.table.counts for each in imputations], axis=0)
            )
        sizes = np.mean(
            [[own.size for own in each.table.subgroups] for each in imputations], axis=0
        )
        table = replace(
            table,
            subgroups=[
                own._replace(size=n) for own, n in zip(table.subgroups, sizes.tolist(), strict=True)
            ],
        )
        options = replace(
            first.options, layout=replace(first.options.layout, imputation=imputation)
        )
        return cls(
            options,
            table,
            worst.misfit,
            pooled,
            checked=worst.checked or worst.table,
            designs=first.designs,
            imputations=imputations,
        )
