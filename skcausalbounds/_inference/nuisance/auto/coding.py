"""Numbers and labels, as columns of a design matrix."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...._arrays import side_by_side
from ...._data.levels import find
from ...._data.quantities import quantities, typed_spelling
from ...._typing import Floats

# A numeric column with at most this many values may be a set of codes, so each gets an effect too.
_MOST_CODES = 12
# Rarer levels share one effect.
_LEAST_ROWS = 3
# Waves in a number's position, each a smaller part of the curve than the last.
_WAVES = np.arange(1, 9, dtype=np.float32)
_MAX_SAMPLE = 100_000
# Entries in a training design. More rows than fit add time and memory, and next to no accuracy.
_MOST_ENTRIES = 30_000_000


def _numbers(column: pd.Series, name: Hashable) -> Floats:
    """A stored fit that has no `Inputs` is given times as they are, and reads them in seconds."""
    return quantities(column, name, typed_spelling(column))


@dataclass(frozen=True)
class Coding:
    """How one covariate is coded.

    Attributes
    ----------
    levels : list
        The values that have an effect of their own.
    knots, line, position : ndarray, or None for labels
        At some of a number's quantiles: its standard score, with outliers drawn in, and its
        place from 0 to 1, midway between its value and its rank.
    has_missing : bool
    """

    levels: list[Any]
    has_missing: bool
    knots: Floats | None = None
    line: Floats | None = None
    position: Floats | None = None

    @classmethod
    def fit(cls, column: pd.Series, name: Hashable) -> "Coding":
        if column.dtype.kind not in "iufb":
            counts = column.value_counts(sort=False)
            common = sorted(counts[counts >= _LEAST_ROWS].items(), key=lambda c: (-c[1], str(c[0])))
            return cls([level for level, _ in common], bool(column.isna().any()))
        values = _numbers(column, name)
        known = np.sort(values[~np.isnan(values)])
        has_missing = len(known) < len(values)
        if not len(known) or known[0] == known[-1]:
            return cls([], has_missing, np.zeros(1), np.zeros(1), np.zeros(1))
        known = known[np.linspace(0, len(known) - 1, min(len(known), _MAX_SAMPLE)).astype(int)]
        knots = np.unique(known)
        levels = knots.tolist() if len(knots) <= _MOST_CODES else []
        if not levels:
            knots = np.unique(np.quantile(known, np.linspace(0.001, 0.999, 65), method="nearest"))
        low, high = np.quantile(known, [0.02, 0.98])
        drawn_in = np.clip(knots, 2 * low - high, 2 * high - low) if low < high else knots
        scored = np.interp(known, knots, drawn_in)
        ranks = (known.searchsorted(knots) + known.searchsorted(knots, "right")) / (2 * len(known))
        position = (ranks + (drawn_in - drawn_in[0]) / (np.ptp(drawn_in) or 1.0)) / 2
        line = (drawn_in - scored.mean()) / (scored.std() or 1.0)
        return cls(levels if len(levels) > 2 else [], has_missing, knots, line, position)

    def _indicators(self, column: Any) -> Floats:
        codes, found = pd.factorize(column)
        places = [find(level, self.levels) for level in found.tolist()]  # "1" may stand for 1
        place = np.array([-1 if p is None else p for p in places] + [-1])[codes]
        return np.equal.outer(np.arange(len(self.levels)), place).T

    def columns(self, column: pd.Series, name: Hashable) -> list[Floats]:
        """Its columns for straight lines, and then those of its own term."""
        if self.knots is None:
            return [column.isna().to_numpy()[:, None]] * self.has_missing + [
                self._indicators(column)
            ]
        codes, values = pd.factorize(_numbers(column, name), use_na_sentinel=False)
        return [block.T.take(codes, 1).T for block in self._of_numbers(values)]

    def _of_numbers(self, values: Floats) -> list[Floats]:
        assert self.knots is not None and self.line is not None and self.position is not None
        absent = np.isnan(values)
        line = np.where(absent, 0.0, np.interp(values, self.knots, self.line))
        lines = [line[:, None]] + [absent[:, None]] * self.has_missing
        if self.levels or len(self.knots) <= 2:
            return [*lines, self._indicators(values)] if self.levels else lines
        angle = np.pi * np.interp(values, self.knots, self.position).astype(np.float32)
        waves = np.cos(np.outer(_WAVES, angle)).T * (4 / _WAVES**2).clip(max=1)
        waves[absent] = 0.0
        return [*lines, waves]

    @property
    def sizes(self) -> tuple[int, int, int]:
        """How many columns are lines, how many are its own term, and how many of those interact."""
        n_levels = len(self.levels)
        if self.knots is None:
            return int(self.has_missing), n_levels, min(n_levels, _MOST_CODES)
        has_waves = not self.levels and len(self.knots) > 2
        return 1 + self.has_missing, n_levels + len(_WAVES) * has_waves, n_levels + 3 * has_waves


@dataclass(frozen=True)
class Basis:
    """The columns of ``"auto"``: a smooth curve for each number, and an effect for each label."""

    codings: list[Coding]

    @classmethod
    def fit(cls, covariates: pd.DataFrame) -> "Basis":
        return cls([Coding.fit(column, name) for name, column in covariates.items()])

    def transform(self, covariates: pd.DataFrame) -> Floats:
        pairs = zip(self.codings, covariates.items(), strict=True)
        blocks = [b for coding, (name, column) in pairs for b in coding.columns(column, name)]
        return side_by_side(blocks)

    @property
    def parameters(self) -> dict[str, Any]:
        """Those that describe its columns to `AutoClassifier`. Term 0 has every straight line."""
        term, interacts, plain = list[int](), list[int](), list[int]()
        for number, coding in enumerate(self.codings):
            (n_lines, n_own, n_interacting), first = coding.sizes, len(term)
            interacts += range(first, first + n_lines + n_interacting)
            plain += range(first, first + n_lines + n_interacting * (coding.knots is None))
            term += [0] * n_lines + [1 + number] * n_own
        return {
            "term": np.array(term, int),
            "interacts": np.array(interacts, int),
            "plain": np.array(plain, int),
        }

    @property
    def most_rows(self) -> int:
        """The most rows worth training on."""
        width = sum(2 + (len(coding.levels) or len(_WAVES)) for coding in self.codings)
        return max(20_000, _MOST_ENTRIES // (10 + width))
