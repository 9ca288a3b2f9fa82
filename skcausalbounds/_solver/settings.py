"""How to search."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    """Choices that change the effort and the gap, and never the validity.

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
    """

    method: str = "auto"
    solver: str | None = None
    local_search: bool = True
    max_iter: int | None = None
    time_limit: float = 60.0
    root_tightening: bool = True
    node_tightening: bool = True


#: These give the assumption-free bounds of any table.
NO_SEARCH = Settings(method="box", time_limit=0.0)
