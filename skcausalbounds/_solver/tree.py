"""Best-first branch-and-bound, whatever the shape of its regions."""

import heapq
import itertools
import math
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from .._model.objective import Objective
from .._typing import Floats
from .root import Candidate, Root

#: Bytes that all open nodes together may take before the search turns to depth-first.
MEMORY = 700e6
# A share that is off by no more than this is as exact as the table itself.
_ROUNDING = 1e-14


class Node(NamedTuple):
    """A region still to explore, under its parent's proven bound."""

    bound: float
    order: int
    region: Any
    basis: Any


class Tree(ABC):
    """The search for one objective. ``outer`` is a proven bound between any two steps.

    Attributes
    ----------
    inner : float
        The least value at any point that the solver takes as feasible. It prunes.
    attained : float
        The value at ``best``, the incumbent, plus what that may owe to the solver's tolerance.
    tolerance : float
        The gap asked for, less the difference between those two.
    iterations : int
        Branchings so far.
    rate : float
        The paper's ``Global_error``, where the search has one.
    """

    def __init__(self, root: Root, objective: Objective, tolerance: float, floor: float) -> None:
        self.root, self.objective, self.tolerance = root, objective, tolerance
        self.inner = self.attained = math.inf
        self._asked = tolerance
        self.best: Candidate | None = None
        self.iterations = 0
        self.rate = math.nan
        self.node_bytes = 1
        self._max_open = 1.0
        self._counter = itertools.count(1)
        self._closed = math.inf
        self._heap = [Node(floor, 0, None, None)]
        # Once the heap is full, the best node's subtree is finished on a stack. Each entry
        # carries the least bound at or below it.
        self._stack: list[tuple[Node, float]] = []

    @abstractmethod
    def start(self) -> Any:
        """Prepare the node LP, set ``node_bytes``, and return the first region."""

    @abstractmethod
    def explore(self, node: Node) -> None:
        """Bound a node, and then ``push`` its parts or ``close`` it."""

    @property
    def n_open(self) -> int:
        return len(self._heap) + len(self._stack)

    @property
    def _open_bound(self) -> float:
        on_heap = self._heap[0].bound if self._heap else math.inf
        return min(on_heap, self._stack[-1][1]) if self._stack else on_heap

    @property
    def outer(self) -> float:
        if self.root.infeasible and self.best is None:
            return math.inf
        # Tightening discards only points that are no better than the incumbent.
        return min(self._open_bound, self._closed, self.inner)

    @property
    def urgency(self) -> tuple[float, int]:
        """Trees not yet started come first, and then those with the largest gap."""
        gap = self.inner - self._open_bound if self.node_bytes > 1 else math.inf
        return gap / self.tolerance, -self.iterations

    @property
    def finished(self) -> bool:
        """Nothing open could move the bound by more than the tolerance, or the budget is spent."""
        limit = self.root.settings.max_iter
        spent = limit is not None and self.iterations >= limit
        return self._open_bound >= self.inner - self.tolerance or spent or self.root.infeasible

    def values(self, shares: Floats, responses: Floats | None = None) -> Floats:
        """The objective at each of some feasible shares."""
        return self.objective.value(shares * self.root.programme.cell_mass[..., None], responses)

    def offer(self, candidate: Candidate | None) -> None:
        """Take a feasible point as the incumbent, if it is better."""
        if candidate is None:
            return
        if (value := float(self.values(candidate.share, candidate.response))) >= self.attained:
            return
        doubt = 0.0
        if candidate.error > _ROUNDING:
            latent = candidate.share * self.root.programme.cell_mass[..., None]
            doubt = self.objective.doubt(latent, candidate.error, candidate.response)
        if value + doubt < self.attained:
            self.attained, self.best = value + doubt, candidate
        self.inner = min(self.inner, value)
        self.tolerance = max(self._asked - (self.attained - self.inner), self._asked / 2)

    def ranked_candidates(self, count: int) -> list[Candidate]:
        """The best feasible points that earlier work on the programme has met."""
        known = self.root.candidates
        if not known:
            return []
        responses = None if known[0].response is None else np.array([c.response for c in known])
        values = self.values(np.array([candidate.share for candidate in known]), responses)
        return [known[i] for i in np.argsort(values, kind="stable")[:count]]

    def push(self, bound: float, region: Any, basis: Any) -> None:
        """Keep a region for later."""
        node = Node(bound, next(self._counter), region, basis)
        if len(self._heap) < self._max_open:
            heapq.heappush(self._heap, node)
        else:
            self._stack.append((node, min(bound, self._stack[-1][1] if self._stack else bound)))

    def close(self, bound: float) -> None:
        """Give up a region. Its bound still counts towards ``outer``."""
        self._closed = min(self._closed, bound)

    def release(self) -> None:
        """Free the node LP, once the search is finished."""
        vars(self).pop("_lp", None)

    def step(self, memory: float) -> None:
        """Explore the most promising node, keeping the heap within ``memory`` bytes."""
        node = self._stack.pop()[0] if self._stack else heapq.heappop(self._heap)
        if node.region is None:
            node = node._replace(region=self.start())
        self._max_open = memory / self.node_bytes
        if node.bound >= self.inner - self.tolerance:
            self.close(node.bound)
        else:
            self.explore(node)
