"""Numbers and labels, as columns of a design matrix."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._tabulation.levels import find
from ..._tabulation.quantities import quantities, typed_spelling
from ..._typing import Floats, Ints

# A numeric column with at most this many values may be a set of codes, so each gets an effect too.
_MOST_CODES = 12
# Rarer levels share one effect.
_LEAST_ROWS = 3
# Waves in a number's position, each a smaller part of the curve than the last.
_WAVES = np.arange(1, 9, dtype=np.float32)
_MAX_SAMPLE = 100_000


class Features(NamedTuple):
    """Columns for the logistic model, with what it needs to know of them, and columns for trees.

    Attributes
    ----------
    design : ndarray of shape (row, column)
    term : int ndarray of shape (column,)
        Columns of one term share a penalty. Term 0 has every straight line.
    interacts : int ndarray
        The columns whose products are worth trying.
    plain : ndarray of shape (row, k)
    """

    design: Floats
    term: Ints
    interacts: Ints
    plain: Floats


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
        return np.asarray(place[:, None] == np.arange(len(self.levels)))

    def blocks(self, column: pd.Series, name: Hashable) -> tuple[list[Floats], Floats | None, int]:
        """Columns for straight lines; the covariate's own term; and how many of that interact."""
        if self.knots is None or self.line is None or self.position is None:
            lines = [column.isna().to_numpy()] if self.has_missing else []
            return lines, self._indicators(column), min(len(self.levels), _MOST_CODES)
        values = _numbers(column, name)
        absent = np.isnan(values)
        lines = [np.where(absent, 0.0, np.interp(values, self.knots, self.line))]
        if self.has_missing:
            lines.append(absent)
        if self.levels:
            return lines, self._indicators(values), len(self.levels)
        if len(self.knots) <= 2:
            return lines, None, 0
        angle = np.pi * np.interp(values, self.knots, self.position).astype(np.float32)
        waves = np.cos(angle[:, None] * _WAVES) * (4 / _WAVES**2).clip(max=1)
        waves[absent] = 0.0
        return lines, waves, 3

    @property
    def width(self) -> int:
        """About how many columns it makes."""
        return 2 + (len(self.levels) or len(_WAVES))


def expand(codings: list[Coding], covariates: pd.DataFrame) -> Features:
    """The features of some rows."""
    blocks, term, interacts, plain = [], list[int](), list[int](), []
    for number_, (coding, (name, column)) in enumerate(
        zip(codings, covariates.items(), strict=True)
    ):
        lines, own, n_interacting = coding.blocks(column, name)
        interacts += range(len(term), len(term) + len(lines) + n_interacting)
        blocks += [line[:, None] for line in lines]
        plain += [line[:, None] for line in lines]
        term += [0] * len(lines)
        if own is not None:
            blocks.append(own)
            term += [1 + number_] * own.shape[1]
            if coding.knots is None:
                plain.append(own[:, :n_interacting])
    design, for_trees = (np.hstack(parts, dtype=np.float32) for parts in (blocks, plain))
    return Features(design, np.array(term, int), np.array(interacts, int), for_trees)
