"""Spaces of functions of the covariates, in which to look for what both models missed.

In each, one model's residuals are fitted without a row's own unit, and multiplied by the row's
residual from the other model. Coarse spaces are precise, and fine ones find rough errors.
"""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from ..._arrays import divide, total
from ..._typing import Floats, Ints
from ..nuisance.variables import Variable

# One covariate is cut into this many bins, and then into this many times more, and so on.
_BINS = 5
_ROWS_A_BIN = 6
# Every pair of this many covariates is tried, and every triple of so many.
_MOST_PAIRED, _MOST_TRIPLED = 8, 6
_MOST_LINES, _MOST_SCREENED = 120, 6


@dataclass(frozen=True)
class Pairs:
    """Weighted residuals (arm, row), and each row's ``mass``, ``frequency`` and ``group``.

    The units are the groups, or else the rows, each of which may be several observations.
    """

    treatment: Floats
    outcome: Floats
    mass: Floats
    frequency: Floats
    group: Ints | None

    @cached_property
    def residuals(self) -> Floats:
        """The treatment's, and then the outcome's."""
        return np.vstack([self.treatment, self.outcome])

    @cached_property
    def with_mass(self) -> Floats:
        return np.vstack([self.residuals, self.mass])

    @cached_property
    def with_itself(self) -> Floats:
        """For one of each row's observations."""
        return _with_itself(self.with_mass) / self.unit_count

    @cached_property
    def by_group(self) -> list[Any]:
        """For each of the `residuals`, the sparse matrix that adds up its products by group."""
        places = self.group, np.arange(len(self.mass))
        return [sparse.csr_array((part, places)) for part in self.residuals]

    def by_unit(self, values: Floats) -> Floats:
        return values if self.group is None else np.bincount(self.group, values)

    @cached_property
    def unit_share(self) -> Floats:
        return self.by_unit(self.mass / self.mass.sum())

    @cached_property
    def unit_count(self) -> Floats | float:
        return (
            np.maximum(self.frequency, 1.0)
            if self.group is None and self.frequency.max() > 1
            else 1.0
        )


class Space(NamedTuple):
    """``products`` gives each unit's residuals times the fit to the other model's in other units.

    A space that was chosen from among ``n_tests`` counts as that many tests.
    """

    names: list[Hashable]
    products: Callable[[Pairs], Floats]
    by_level: bool = False
    n_tests: int = 1


def _swapped(residuals: Floats) -> Floats:
    """The outcome's in the treatment's places, and the reverse."""
    return np.roll(residuals, len(residuals) // 2, 0)


def _with_itself(own: Floats) -> Floats:
    """From residuals with their mass, each unit's product with itself, and that mass."""
    return np.array([np.einsum("an,an->n", own[:-1], _swapped(own[:-1])), own[-1]])


def _in_bins(bins: Ints, pairs: Pairs) -> Floats:
    """The fit is the mean in each bin."""
    own, n_bins = pairs.with_mass, bins.max() + 1
    if pairs.group is not None:  # each group's rows in a bin are taken together
        keys, n_keys = pairs.group * n_bins + bins, len(pairs.unit_share) * n_bins
        if n_keys <= 2 * len(keys):
            within, keys = keys, np.arange(n_keys)
        else:
            within, keys = pd.factorize(keys, size_hint=len(keys))
        own, groups = (
            np.array([np.bincount(within, part, len(keys)) for part in own]),
            keys // n_bins,
        )
        bins = keys - groups * n_bins
    sums = np.array([np.bincount(bins, part, n_bins) for part in own])
    products = np.einsum("an,an->n", own[:-1], _swapped(sums[:-1]).take(bins, 1))
    with_itself, mass = pairs.with_itself if pairs.group is None else _with_itself(own)
    others = sums[-1].take(bins) - mass
    products = (products - with_itself) / np.where(others > 1e-12, others, np.inf)
    return products if pairs.group is None else np.bincount(groups, products)


def _on_columns(columns: Floats, pairs: Pairs) -> Floats:
    """The fit is by least squares on some columns (k, row)."""
    scaled = columns * np.sqrt(pairs.mass)
    scales, axes = np.linalg.eigh(scaled @ scaled.T)
    kept = scales > 1e-6 * scales.max()
    rotation, residuals = axes[:, kept] / np.sqrt(scales[kept]), pairs.residuals
    if pairs.group is None:
        basis = columns.T @ rotation
        own = residuals * np.einsum("nk,nk->n", basis, basis) / pairs.unit_count
        return np.einsum("an,an->n", _swapped(residuals), (residuals @ basis) @ basis.T - own)
    by_row = np.ascontiguousarray(columns.T)
    totals = np.array([adding @ by_row for adding in pairs.by_group]) @ rotation
    return np.einsum("agk,agk->g", _swapped(totals), total(totals, "agk->ak", True) - totals)


def _cut(variable: Variable, rows: Ints, n_bins: int) -> Ints:
    """Bins of equally many values, with one more for missing values; or the most common labels."""
    codes = variable.codes[rows]
    if variable.values is None:
        return np.minimum(codes, n_bins)
    n_levels = codes.max() + 1
    bins = codes if n_levels <= n_bins else codes * n_bins // n_levels
    return np.where(np.isnan(variable.values[rows]), n_bins, bins)


def single_spaces(variables: list[Variable], rows: Ints) -> list[Space]:
    """Each covariate alone: in ever finer bins, and at last level by level."""
    found, finest = [], len(rows) / _ROWS_A_BIN
    step = _BINS if len(variables) <= 2 * _MOST_PAIRED else _BINS**2
    for variable in variables:
        n_bins, n_levels = _BINS, variable.codes.max() + 1
        while variable.values is not None and n_bins < min(finest, n_levels / 1.5):
            found.append(Space([variable.name], partial(_in_bins, _cut(variable, rows, n_bins))))
            n_bins *= step
        if n_levels <= len(variable.codes) / 2 or variable.values is None:
            by_level = variable.values is not None and n_levels > 2 * _BINS
            found.append(Space([variable.name], partial(_in_bins, variable.codes[rows]), by_level))
    return found


def as_tested(variable: Variable) -> Variable:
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
    # With many lines, the largest of these spaces is hardly larger than the other two.
    for columns in (
        *[straight, curved] * (len(lines) <= _MOST_LINES // 2),
        np.vstack([curved, *crossed]),
    ):
        yield Space(names, partial(_on_columns, columns))
    # The fitted figures can carry a trace of the row's own residual, and their trends cannot.
    slopes = np.linalg.lstsq(straight @ straight.T, straight @ fitted[:, rows].T)[0]
    for trend in slopes.T @ straight:
        edges = np.quantile(trend, np.linspace(0, 1, 3 * _BINS + 1)[1:-1])
        yield Space(names, partial(_in_bins, edges.searchsorted(trend)))
