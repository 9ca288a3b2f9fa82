"""Run the trees of one sample against one clock.

The clock pauses a search between two steps, and never changes a step. So a search that finishes
gives the same result however its time was shared out.
"""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from .._model.assemble import relaxed_programme, table_programme, unresolved_programme
from .._model.manski import assumption_free
from .._model.model import Model
from .._model.objective import Objective
from .._model.statement import Programme
from .._typing import Floats, Ints
from .box import BoxTree
from .ends import TRACE
from .root import Root
from .settings import Settings
from .simplicial import SimplexTree, has_floor
from .tree import MEMORY, Tree

# The trace has every branching up to here, and then a thousand for each factor of e.
_DENSE_TRACE = 1000


class Task(NamedTuple):
    """An objective on a programme, with a bound that is known beforehand."""

    programme: Programme
    objective: Objective
    tolerance: float
    floor: float


def programme_of(table: Floats, model: Model) -> Programme:
    """The one that all of a table's objectives share, in the two sharp models."""
    return (unresolved_programme if model.unresolved else table_programme)(table, model)


def table_tasks(
    table: Floats, model: Model, objectives: Sequence[Objective], tolerances: Floats
) -> list[Task]:
    """The tasks for one table. They share a programme, except in the relaxed model."""
    shared = (
        None if model.name == "relaxed" and not model.unresolved else programme_of(table, model)
    )
    return [
        Task(
            *((shared, objective) if shared else relaxed_programme(table, model, objective)),
            float(tolerance),
            float(assumption_free(table, model, objective)),
        )
        for objective, tolerance in zip(objectives, tolerances, strict=True)
    ]


class Searched(NamedTuple):
    """One table's results by objective, as in `Ends`. ``latent`` has None where none was found."""

    outer: Floats
    inner: Floats
    iterations: Ints
    latent: list[Floats | None]
    trace: Floats


class Forest:
    """The trees of one table. Half the steps go round them, and half to the largest gap.

    Attributes
    ----------
    trees : list of Tree
    records : list of tuple
        Records of `TRACE`, all for stratum 0.
    """

    def __init__(self, tasks: Sequence[Task], settings: Settings, started: float) -> None:
        self.trees: list[Tree] = []
        self._tasks, self._preparation = tasks, self._prepare(tasks, settings, started)
        self._started, self._paused, self._turn = started, started, 0
        self._recorded = [-1] * len(tasks)
        self.records: list[tuple[float, ...]] = []

    def _prepare(self, tasks: Sequence[Task], settings: Settings, started: float) -> Iterator[bool]:
        """Make the trees and tighten their roots, with a yield wherever that may pause."""
        roots: dict[int, Root] = {}
        for programme, objective, tolerance, floor in tasks:
            if id(programme) not in roots:
                yield True
                roots[id(programme)] = Root(programme, settings, started + settings.time_limit)
            root = roots[id(programme)]
            simplicial = settings.method == "simplicial" and has_floor(root, objective)
            self.trees.append(
                (SimplexTree if simplicial else BoxTree)(root, objective, tolerance, floor)
            )
        for root in reversed(roots.values()) if settings.root_tightening else ():
            yield from root.tightening()

    @property
    def finished(self) -> bool:
        return len(self.trees) == len(self._tasks) and all(tree.finished for tree in self.trees)

    @property
    def n_bytes(self) -> int:
        """About the memory that the LPs and the open nodes take."""
        return sum(
            tree.n_open * tree.node_bytes + tree.root.n_bytes * (1 + (tree.node_bytes > 1))
            for tree in self.trees
        )

    def _record(self, number: int, now: float) -> None:
        tree = self.trees[number]
        seconds = now - self._started
        counts = 0, number, tree.iterations, tree.n_open
        self.records.append((*counts, tree.outer, tree.attained, seconds, tree.rate))
        self._recorded[number] = tree.iterations

    def run(self, deadline: float, memory: float = MEMORY) -> None:
        """Search until every tree is finished or the clock reaches ``deadline``."""
        while time.perf_counter() < deadline and next(self._preparation, False):
            pass
        if len(self.trees) < len(self._tasks):
            return
        unfinished = (number for number, tree in enumerate(self.trees) if not tree.finished)
        # Each tree has an LP of its own, so with large ones some wait for others to finish.
        live = list(islice(unfinished, max(2, int(MEMORY / self.trees[0].root.n_bytes))))
        while live and time.perf_counter() < deadline:
            self._turn += 1
            if self._turn % 2:
                number = live[self._turn // 2 % len(live)]
            else:
                number = max(live, key=lambda n: self.trees[n].urgency)
            tree = self.trees[number]
            tree.step(memory / len(live))
            if tree.finished:
                live.remove(number)
                tree.release()
                if tree.best:
                    tree.root.candidates.append(tree.best)
                if tree.outer == math.inf:
                    tree.root.infeasible = True
                live += islice(unfinished, 1)
            elif tree.iterations > self._recorded[number] * (1 + 1 / _DENSE_TRACE):
                self._record(number, time.perf_counter())
        self._paused = time.perf_counter()

    def results(self) -> Searched:
        """What the trees have found, once the search is over."""
        outer = np.array([task.floor for task in self._tasks], float)
        inner, iterations = np.full(len(outer), np.inf), np.zeros(len(outer), int)
        latent: list[Floats | None] = [None] * len(outer)
        for number, tree in enumerate(self.trees):
            self._record(number, self._paused)
            outer[number], inner[number] = tree.outer, tree.attained
            iterations[number] = tree.iterations
            if tree.best:
                latent[number] = tree.best.share * tree.root.programme.cell_mass[..., None]
        for number in range(len(self.trees), len(outer)):
            self.records.append((0, number, 0, 1, outer[number], np.inf, 0.0, np.nan))
        return Searched(outer, inner, iterations, latent, np.array(self.records, TRACE))


def search(
    tasks_of: Callable[[int], Sequence[Task]], n_tables: int, settings: Settings
) -> dict[int, Searched]:
    """Search each table's tasks, all within one time limit. Tables not reached are left out.

    Each table gets an equal part of the time left, and what the quick ones leave goes to the
    unfinished ones, as many of them as memory can hold.
    """
    started = time.perf_counter()
    deadline = started + settings.time_limit
    paused: dict[int, Forest] = {}
    found: dict[int, Searched] = {}
    queue: Sequence[int] = range(n_tables)
    while queue and time.perf_counter() < deadline:
        room = MEMORY
        for turn, number in enumerate(queue):
            if time.perf_counter() >= deadline:
                break
            forest = paused.pop(number, None) or Forest(tasks_of(number), settings, started)
            now = time.perf_counter()
            forest.run(now + (deadline - now) / (len(queue) - turn))
            if forest.finished or (paused and forest.n_bytes > room):
                found[number] = forest.results()
            else:
                paused[number], room = forest, room - forest.n_bytes
        queue = sorted(paused)
    found |= {number: forest.results() for number, forest in paused.items()}
    return dict(sorted(found.items()))
