"""The vertices of many small polytopes at once, by Motzkin's double description.

A polytope starts as the simplex of splits by class, and is cut by one plane at a time. Each vertex
remembers the facets that it lies on. Two that share all but one span an edge, and a new vertex is
put wherever a plane crosses an edge. No system is solved, so nothing is ill conditioned.
"""

from typing import NamedTuple

import numpy as np

from .._arrays import conditional, some
from .._model.differential import reach, subsets
from .._model.model import Model
from .._typing import Bools, Floats, Ints

#: Each plane is eased by up to this, and no two alike, so that rounding never decides a tie.
EASED = 2e-13


class Polytopes(NamedTuple):
    """Vertices ``points`` (n, v, u), with the bits of their ``facets`` (n, v).

    A place that is not in use has no facets, and a copy of the first vertex. Bit ``u`` is a floor
    on that class, and the next as many are ceilings.
    """

    points: Floats
    facets: Ints

    @property
    def exist(self) -> Bools:
        return np.asarray(self.facets[:, 0] != 0)

    def only(self, index: Ints) -> "Polytopes":
        facets = self.facets[index]
        width = np.count_nonzero(facets.any(0)) or 1
        return Polytopes(self.points[index, :width], facets[:, :width])

    def cut(self, slack: Floats, bit: Ints) -> "Polytopes":
        """The part where a linear function, with the values ``slack`` (n, v), is not negative.

        The facet gets the ``bit`` (n,), which must be unused, or else that of one cut away whole.
        """
        points, facets = self
        kept, lost = (slack >= 0) & (facets != 0), (slack < 0) & (facets != 0)
        if not lost.any():
            return self
        owner, outside = np.nonzero(lost)
        shared = facets[owner] & facets[owner, outside, None]
        edge, inside = np.nonzero((np.bitwise_count(shared) >= points.shape[-1] - 2) & kept[owner])
        owner, outside = owner[edge], outside[edge]
        near, start = slack[owner, inside], points[owner, inside]
        step = near / (near - slack[owner, outside])
        crossings = start + step[:, None] * (points[owner, outside] - start)
        owners = np.concatenate([np.nonzero(kept)[0], owner])
        order = np.argsort(owners, kind="stable")
        owners = owners[order]
        places = np.arange(len(owners)) - owners.searchsorted(owners)
        source = np.full((len(points), places.max(initial=0) + 1), -1)
        source[owners, places] = order
        all_points = np.concatenate([points[kept], crossings, points[:1, 0]])
        all_facets = np.concatenate([facets[kept], shared[edge, inside] | bit[owner], [0]])
        return Polytopes(
            all_points[np.where(source < 0, source[:, :1], source)], all_facets[source]
        )


def cell_polytopes(tables: Floats, model: Model) -> Polytopes:
    """Each cell's possible splits by class in the differential model, for tables (n, x, y, w)."""
    n_classes, members = model.n_classes, subsets(model.n_proxy)
    splits = conditional(tables, "w->").reshape(-1, model.n_proxy)
    most = np.broadcast_to(reach(model), (1, *tables.shape[:-1], len(members), n_classes))
    most, seen = most.reshape(len(splits), -1, n_classes), splits @ members.T
    seen -= EASED * np.sqrt(np.linspace(0.3, 1, len(members)))
    corners = 2**n_classes - 1 - 2 ** np.arange(n_classes)
    found = Polytopes(
        np.tile(np.eye(n_classes), (len(splits), 1, 1)), np.tile(corners, (len(splits), 1))
    )
    found.facets[~some(splits, "w->"), 1:] = 0  # an empty cell's split does not matter
    bit = np.full(len(splits), 4**n_classes)
    for number in range(len(members)):
        slack = (found.points @ most[:, number, :, None])[..., 0] - seen[:, number, None]
        found = found.cut(slack, bit << number)
    return found


def are_small(model: Model) -> bool:
    """Whether a cell has at most some two dozen vertices."""
    return 3 <= model.n_classes <= 4 and 2 <= model.n_proxy <= 8 - model.n_classes
