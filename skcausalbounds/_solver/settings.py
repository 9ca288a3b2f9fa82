"""How to search."""

from dataclasses import dataclass
from typing import NamedTuple

from .._typing import Floats


class Guides(NamedTuple):
    """A sample's tables (stratum, z, x, y, w), and optimal latent tables (stratum, k, ...) of each.

    ``margin`` (stratum,) is how far from the best an optimum may be, and still be best nearby.
    ``price`` (objective, u) is the sample's own, where a prevalence binds the strata.
    """

    tables: Floats
    latent: Floats
    margin: Floats
    price: Floats | None = None


@dataclass(frozen=True)
class Settings:
    """Choices that change the effort and the gap, and never the validity, but for ``guides``.

    Attributes
    ----------
    method : {"auto", "box", "simplicial"}
    solver : str or None
    local_search : bool
    max_iter : int or None
        Branchings for each objective.
    time_limit : float
        Seconds for all the strata and objectives of one sample.
    root_tightening, node_tightening : bool
        On, except to measure what they contribute.
    guides : Guides or None
        With these, a table that needs LPs is searched only locally, and its ends are not proven.
    filtering : bool
        Tighten a root that has products by fewer LPs. That moves the ends within ``delta``, so it
        is for searches that check a local one. A stored fit's own searches repeat exactly.
    """

    method: str = "auto"
    solver: str | None = None
    local_search: bool = True
    max_iter: int | None = None
    time_limit: float = 60.0
    root_tightening: bool = True
    node_tightening: bool = True
    guides: Guides | None = None
    filtering: bool = False


#: These give the assumption-free bounds of any table.
NO_SEARCH = Settings(method="box", time_limit=0.0)
