"""Spaces of functions of the covariates, in which to look for what both models missed.

Each is a smoother: it gives every row the mean residual of the rows that are like it, leaving out
the row's own unit. Coarse spaces are precise, and fine ones find rough errors.
"""

from collections.abc import Callable, Hashable, Iterator
from functools import partial
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._arrays import divide
from ..._typing import Floats, Ints
from ..sample import standard_error
from ..variables import Variable

# One covariate is cut into this many bins, and then into this many times more, and so on.
_BINS = 5
_ROWS_A_BIN = 6
# Every pair of this many covariates is tried, and every triple of so many.
_MOST_PAIRED, _MOST_TRIPLED = 8, 6
_MOST_LINES, _MOST_SCREENED = 120, 6


class Pairs(NamedTuple):
    """Weighted residuals (arm, row), and each row's ``mass``, ``frequency`` and ``group``."""

    treatment: Floats
    outcome: Floats
    mass: Floats
    frequency: Floats
    group: Ints | None

    def standard_error(self, parts: Floats) -> float:
        """That of the sum of the rows' ``parts``."""
        return standard_error(
            parts - parts.sum() * self.mass / self.mass.sum(), self.frequency, self.group
        )


class Space(NamedTuple):
    """``smooth`` gives the treatment's and then the outcome's smoothed residuals, as (2 arm, row).

    A space that was chosen from among ``n_tests`` counts as that many tests.
    """

    names: list[Hashable]
    smooth: Callable[[Pairs], Floats]
    by_level: bool = False
    n_tests: int = 1


def _in_bins(bins: Ints, pairs: Pairs) -> Floats:
    """The mean in each row's bin."""
    parts = [*pairs.treatment, *pairs.outcome, pairs.mass]
    if pairs.group is None:
        own = [part / np.maximum(pairs.frequency, 1.0) for part in parts]
    else:
        within = pd.factorize(pairs.group * (bins.max() + 1) + bins)[0]
        own = [np.bincount(within, part)[within] for part in parts]
    *sums, mass = (np.bincount(bins, p)[bins] - mine for p, mine in zip(parts, own, strict=True))
    return divide(np.array(sums), np.where(mass > 1e-12, mass, 0.0))


def _on_columns(columns: Floats, pairs: Pairs) -> Floats:
    """The least-squares fit on some columns (k, row)."""
    scales, axes = np.linalg.eigh((columns * pairs.mass) @ columns.T)
    kept = scales > 1e-6 * scales.max()
    basis = (axes[:, kept] / np.sqrt(scales[kept])).T @ columns
    parts = np.vstack([pairs.treatment, pairs.outcome])
    if pairs.group is None:
        own = parts * np.einsum("kn,kn->n", basis, basis) / np.maximum(pairs.frequency, 1.0)
    else:
        own = sum(
            line * np.array([np.bincount(pairs.group, line * p)[pairs.group] for p in parts])
            for line in basis
        )
    return np.asarray((parts @ basis.T) @ basis - own)


def _cut(variable: Variable, rows: Ints, n_bins: int) -> Ints:
    """Bins of about equal size, with one more for missing values; or the most common labels."""
    codes = variable.codes[rows]
    if variable.values is None:
        return np.minimum(codes, n_bins)
    sizes = np.bincount(codes)
    bins = ((sizes.cumsum() - sizes / 2) * n_bins / len(codes)).astype(int)
    bins = np.arange(len(sizes)) if len(sizes) <= n_bins else bins
    return np.where(np.isnan(variable.values[rows]), n_bins, bins[codes])


def single_spaces(variables: list[Variable], rows: Ints, pairs: Pairs) -> list[Space]:
    """Each covariate alone: in ever finer bins, and at last level by level."""
    found, finest = [], pairs.frequency.sum() / _ROWS_A_BIN
    for variable in map(_as_tested, variables):
        n_bins, n_levels = _BINS, variable.codes.max() + 1
        while variable.values is not None and n_bins < min(finest, n_levels / 1.5):
            found.append(Space([variable.name], partial(_in_bins, _cut(variable, rows, n_bins))))
            n_bins *= _BINS
        if n_levels <= 3 * finest or variable.values is None:
            by_level = variable.values is not None and n_levels > 2 * _BINS
            found.append(Space([variable.name], partial(_in_bins, variable.codes[rows]), by_level))
    return found


def _as_tested(variable: Variable) -> Variable:
    """Raking leaves a site no treatment residual, so sites are compared by their effects."""
    if variable.site_effect is None:
        return variable
    return Variable(
        variable.covariate,
        np.unique(variable.site_effect, return_inverse=True)[1],
        variable.site_effect,
    )


def _grid(variables: tuple[Variable, ...], cuts: list[Ints], n_bins: int) -> Space:
    bins = np.ravel_multi_index(cuts, (n_bins + 1,) * len(cuts))
    return Space([variable.name for variable in variables], partial(_in_bins, bins))


def _products(owners: list[Variable], lines: Floats, pairs: Pairs) -> Iterator[Space]:
    """Of the products of two lines, the few in which both residuals are largest."""
    first, second = (
        np.array([(lines * part) @ lines.T for part in side])
        for side in (pairs.treatment, pairs.outcome)
    )
    sizes = (lines**2 * pairs.mass) @ (lines**2).T
    strength = np.triu(np.abs(divide((first * second).sum(0), sizes)), 1)
    n_pairs = len(lines) * (len(lines) - 1) // 2
    for place in np.argsort(-strength, axis=None)[: min(_MOST_SCREENED, n_pairs)]:
        i, j = divmod(int(place), len(lines))
        names = list(dict.fromkeys([owners[i].name, owners[j].name]))
        smooth = partial(_on_columns, (lines[i] * lines[j])[None])
        yield Space(names, smooth, n_tests=-(-n_pairs // _MOST_SCREENED))


def joint_spaces(
    ranked: list[Variable], rows: Ints, pairs: Pairs, proxy: Ints, fitted: Floats
) -> Iterator[Space]:
    """Covariates together, simplest first. The ``ranked`` ones come with the most suspect first."""
    ranked = list(map(_as_tested, ranked))
    owned = [(v, line) for v in ranked[:_MOST_LINES] for line in v.lines(rows, _BINS)]
    lines = np.array([line for _, line in owned[:_MOST_LINES]])
    yield from _products([variable for variable, _ in owned], lines, pairs)
    for size, most, n_bins in ((2, _MOST_PAIRED, 4), (2, _MOST_TRIPLED, 12), (3, _MOST_TRIPLED, 3)):
        cuts = [(variable, _cut(variable, rows, n_bins)) for variable in ranked[:most]]
        for chosen in combinations(cuts, size):
            variables, own = zip(*chosen, strict=True)
            yield _grid(variables, list(own), n_bins)
    # Errors that are small in each covariate add up over all of them.
    names = [variable.name for variable in ranked]
    straight = np.vstack([np.eye(proxy.max() + 1)[:, proxy[rows]], lines])
    curved = np.vstack([straight, lines[: _MOST_LINES // 4] ** 2])
    crossed = [first * second for first, second in combinations(lines[:_MOST_PAIRED], 2)]
    for columns in (straight, curved, np.vstack([curved, *crossed])):
        yield Space(names, partial(_on_columns, columns))
    # The fitted figures can carry a trace of the row's own residual, and their trends cannot.
    slopes = np.linalg.lstsq(straight @ straight.T, straight @ fitted[:, rows].T)[0]
    for trend in slopes.T @ straight:
        edges = np.quantile(trend, np.linspace(0, 1, 3 * _BINS + 1)[1:-1])
        yield Space(names, partial(_in_bins, edges.searchsorted(trend)))
