"""Refuse a fit that memory cannot hold, before anything large is made.

Each need is an array's size, times the copies of it that are alive at once, as measured.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._arrays import some
from ..._bounds.overall import separate
from ..._bounds.problem import BoundsProblem
from ..._data.layout import CountTable
from ..._inference.influence.representatives import how_many

# The libraries and the LPs need room too, and the whole must stay within 4 GB.
_MAX_BYTES = 2e9
_MAX_LEARNED = 200_000_000


class Need(NamedTuple):
    """Some numbers that are held at once: how many, what for, and how to make do with fewer."""

    size: float
    cause: str
    remedy: str


def _n_ends(problem: BoundsProblem) -> int:
    return 2 * len(problem.plan.weights)


def for_strata(table: CountTable, problem: BoundsProblem) -> list[Need]:
    """What bounding every stratum takes, under the model that the user stated."""
    (n_strata, *cells, n_proxy), model = table.counts.shape, problem.model
    n_cells, n_classes, n_ends = math.prod(cells), model.n_classes, _n_ends(problem)
    fewer = "Merge some levels"
    if n_strata > 1:
        fewer += ", or use fewer or coarser covariates"
    # A prevalence over the strata keeps the tables found at several prices.
    copies = 12 if separate(problem, n_strata)[1] else 3
    needs = [
        Need(
            n_strata * n_ends * (n_cells * (copies * n_classes + 1) + 50),
            f"each of {n_ends:,} interval ends in each of {n_strata:,} strata has a table of "
            f"{n_cells:,} cells by {n_classes} levels of the confounder",
            fewer,
        ),
        Need(8 * table.counts.size, f"the table has {table.counts.size:,} entries", fewer),
    ]
    if model.name == "relaxed":
        needs.append(
            Need(
                70 * n_ends * len(table.arms) * n_proxy * n_classes,
                f"the relaxed model has a programme of its own for each of {n_ends:,} ends",
                "Merge some levels, or use model='differential'",
            )
        )
    if table.layout.validated:
        n_classes = math.prod(
            {
                e.truth: max(e.n_true, len(own.true))
                for e, own in table.measurements
                if own.true is not None
            }.values()
        )
        by_class = table.counts.size * (n_classes + 1) * (1 if table.layout.horizon is None else 2)
        n_bounded = np.count_nonzero(some(table.counts, "w->")) * bool(model.lower.any())
        needs.append(
            Need(
                by_class * (5 if model.lower.ndim == 2 else 7)
                + n_bounded * n_proxy * (3 * n_proxy + 10 * n_classes),
                f"with validated rows, each of the table's {table.counts.size:,} entries is split "
                f"by {n_classes} levels of the confounder",
                fewer,
            )
        )
    return needs


def for_replicates(
    table: CountTable, problem: BoundsProblem, number: int, keep_tables: bool
) -> list[Need]:
    """What the bootstrap keeps."""
    (n_strata, _, n_arms, _, n_proxy), model = table.counts.shape, problem.model
    each = n_strata * (14 + 2 * n_arms) + 8 * _n_ends(problem)
    kept = Need(
        number * (each + 2 * keep_tables * table.counts.size),
        f"each of {number:,} bootstrap replicates keeps its "
        + (f"table of {table.counts.size:,} entries" if keep_tables else "bounds in every stratum"),
        "Lower n_bootstrap, or use fewer strata or levels",
    )
    grouped = Need(
        2 * n_strata * n_arms * n_proxy * model.n_classes,
        f"the bootstrap copies the grouped bounds to each arm of {n_strata:,} strata",
        "Use their envelope, or fewer strata or levels",
    )
    return [kept] if model.lower.ndim == 2 else [kept, grouped]


def for_learning(n_rows: int, shape: tuple[int, ...], problem: BoundsProblem) -> list[Need]:
    """What the one-step estimator takes, where each row has a table of shape (x, y, w).

    The rows' own tables grow with the frame, which already fits, so they have a looser limit.
    """
    (n_arms, n_outcomes, n_proxy), n_classes = shape, problem.model.n_classes
    if (size := n_rows * math.prod(shape)) > _MAX_LEARNED:
        raise ValueError(
            f"With a learner, each row has a table of {math.prod(shape):,} entries, which makes "
            f"{size:,}, and the limit is {_MAX_LEARNED:,}. Merge some levels, or use fewer knots."
        )
    n_ends = _n_ends(problem)
    n_maps = min(n_rows, how_many(n_rows)) * n_ends * n_arms * n_outcomes
    return [
        Need(
            n_maps * (n_proxy + 3) * (3 * n_proxy + 4 * n_classes),
            f"estimating {n_ends:,} interval ends takes {n_maps:,} matrices of {n_proxy} levels of "
            f"the proxy by {n_classes} of the confounder",
            "Merge some levels, or use fewer knots",
        ),
    ]


def check_memory(needs: list[Need]) -> None:
    """Raise if the needs add up to too much, and name the largest."""
    if (n_bytes := 8 * sum(need.size for need in needs)) > _MAX_BYTES:
        _, cause, remedy = max(needs)
        raise ValueError(
            f"The fit would take about {n_bytes / 1e9:,.1f} GB of memory, and the limit is "
            f"{_MAX_BYTES / 1e9:g} GB. The main cause is that {cause}. {remedy}."
        )
