"""Find the covariates that give the treatment away, or that cannot be adjusted for."""

from collections.abc import Hashable, Iterator

import numpy as np
from sklearn.tree import DecisionTreeClassifier

from ..._data.layout import Layout
from ..._data.quantities import FEW_VALUES
from ..._typing import Floats, Ints
from ..nuisance.sample import Sample
from ..nuisance.sites import LEAST_ROWS, one_arm_share
from ..nuisance.variables import Variable

_ROWS_AN_ARM = 1500
# A covariate that tells this share of each arm, on average, nearly copies the treatment.
_NEARLY = 0.95
# The share of rows in sites that lack an arm from which the user is told.
_MOST_LACKING = 0.005


def _told(parts: Ints, arm: Ints) -> float:
    """The mean share of an arm that some sets of rows tell."""
    sizes = np.bincount(arm)
    shares = np.bincount(
        parts * len(sizes) + arm, 1 / sizes[arm], (parts.max() + 1) * len(sizes)
    ).reshape(-1, len(sizes))
    return float(shares.max(1).sum() / np.count_nonzero(sizes))


def _parts(variable: Variable, rows: Ints, arm: Ints) -> Ints:
    """A few sets of rows, by the covariate alone, that keep the arms apart as best they can."""
    sizes = np.bincount(codes := variable.codes[rows])
    if variable.values is None or np.count_nonzero(sizes) <= 10:
        # A level of very few rows is pure by chance.
        return np.asarray(np.where(sizes[codes] >= 10, codes + 1, 0))
    ranks, bins = codes[:, None], (sizes.cumsum() - sizes)[codes] * 100 // len(codes)
    if _told(bins, arm) < _NEARLY - 0.15:  # a tree could not do much better, and is slow
        return bins
    n_leaves = 2 * len(np.unique(arm))
    tree = DecisionTreeClassifier(max_leaf_nodes=n_leaves, class_weight="balanced", random_state=0)
    return np.asarray(tree.fit(ranks, arm).apply(ranks))


def _closest_copy(variables: list[Variable], arm: Ints) -> tuple[Hashable, float]:
    """The covariate that alone tells the arms best, and the mean share of an arm that it tells."""
    by_arm = [np.flatnonzero(arm == level) for level in np.unique(arm)]
    rows = np.concatenate([own[:: -(-len(own) // _ROWS_AN_ARM)] for own in by_arm])
    told = {v.name: _told(_parts(v, rows, arm[rows]), arm[rows]) for v in variables}
    return max(told.items(), key=lambda item: item[1])


def _about_levels(variable: Variable, sample: Sample, contrast: Floats) -> Iterator[str]:
    name, sizes = variable.name, np.bincount(variable.codes, sample.frequency)
    n_levels = np.count_nonzero(sizes)
    # A site's rows can be compared only with the others that share it.
    is_sparse = n_levels > FEW_VALUES and np.median(sizes[variable.codes]) < LEAST_ROWS
    if n_levels == 1:
        yield (
            f"The covariate {name!r} has the same value in every row, so it contributes nothing "
            "to the adjustment. Check the column, or leave it out of covariates."
        )
    elif variable.values is None and is_sparse:
        yield (
            f"The covariate {name!r} is read as {n_levels:,} labels, most with under {LEAST_ROWS} "
            "rows, so it contributes little or nothing to the adjustment. If it is a measurement, "
            "convert it to numbers or dates. If it is an ID, leave it out of covariates."
        )
    if variable.site_effect is not None:
        lacking = one_arm_share(variable.codes, sample, np.flatnonzero(contrast))
        if lacking > _MOST_LACKING:
            yield (
                f"{lacking:.1%} of rows are in levels of {name!r} that have no row in some arm. "
                "Their outcome in that arm may be anything, which widens the bounds. To estimate "
                "the effect in the other levels alone, leave those levels out."
            )


def check_covariates(
    variables: list[Variable], sample: Sample, layout: Layout, contrast: Floats
) -> Iterator[str]:
    """Refuse a covariate that copies the treatment, and give the cautions about the others."""
    name, told = _closest_copy(variables, sample.seen.arm)
    if told > 1 - 1e-9 and len(sample) >= 30:
        raise ValueError(
            f"The covariate {name!r} copies the treatment {layout.treatment!r}: it tells every "
            "row's arm, so no rows can be compared. Leave it out of covariates."
        )
    if told >= _NEARLY:
        yield (
            f"The covariate {name!r} nearly copies the treatment {layout.treatment!r}: alone, it "
            f"tells the arm of {told:.1%} of rows. If it is no confounder, leave it out of "
            "covariates."
        )
    for variable in variables:
        yield from _about_levels(variable, sample, contrast)
