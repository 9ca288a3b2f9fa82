"""Run the trees of one sample against one clock."""

import math
import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._programmes.assemble import relaxed_programme, table_programme, unresolved_programme
from .._programmes.goal import Goal
from .._programmes.model import Model
from .._programmes.statement import Programme
from .._programmes.unresolved import least_favourable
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
    """A goal on a programme, with a bound that is known beforehand."""

    programme: Programme
    goal: Goal
    tolerance: float
    floor: float


def table_tasks(
    table: Floats, model: Model, goals: Sequence[Goal], tolerances: Floats
) -> list[Task]:
    """The tasks for one table. They share a programme, except in the relaxed model."""
    if model.unresolved:
        programme = unresolved_programme(table, model)
        floors = [float(goal.assumption_free(least_favourable(table, goal))) for goal in goals]
        return [Task(programme, *each) for each in zip(goals, tolerances, floors, strict=True)]
    shared = None if model.name == "relaxed" else table_programme(table, model)
    return [
        Task(
            *((shared, goal) if shared else relaxed_programme(table, model, goal)),
            float(tolerance),
            float(goal.assumption_free(table)),
        )
        for goal, tolerance in zip(goals, tolerances, strict=True)
    ]


class Searched(NamedTuple):
    """One table's results by goal, as in `Ends`. ``latent`` has None where none was found."""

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
        roots: dict[int, Root] = {}
        self.trees: list[Tree] = []
        for programme, goal, tolerance, floor in tasks:
            if id(programme) not in roots:
                roots[id(programme)] = Root(programme, settings, started + settings.time_limit)
            root = roots[id(programme)]
            simplicial = settings.method == "simplicial" and has_floor(root, goal)
            self.trees.append(
                (SimplexTree if simplicial else BoxTree)(root, goal, tolerance, floor)
            )
        self._untightened = list(roots.values()) if settings.root_tightening else []
        self._started, self._turn = started, 0
        self._recorded = [-1] * len(tasks)
        self.records: list[tuple[float, ...]] = []

    @property
    def finished(self) -> bool:
        return all(tree.finished for tree in self.trees)

    def _record(self, number: int) -> None:
        tree = self.trees[number]
        seconds = time.perf_counter() - self._started
        counts = 0, number, tree.iterations, tree.n_open
        self.records.append((*counts, tree.outer, tree.attained, seconds, tree.rate))
        self._recorded[number] = tree.iterations

    def run(self, deadline: float, memory: float = MEMORY) -> None:
        """Search until every tree is finished or the clock reaches ``deadline``."""
        while self._untightened and time.perf_counter() < deadline:
            self._untightened.pop().tighten(deadline)
        live = [number for number, tree in enumerate(self.trees) if not tree.finished]
        while live and time.perf_counter() < deadline:
            self._turn += 1
            if self._turn % 2:
                number = live[self._turn // 2 % len(live)]
            else:
                number = max(live, key=lambda n: self.trees[n].urgency)
            tree = self.trees[number]
            tree.step(deadline, memory / len(live))
            if tree.finished:
                live.remove(number)
                if tree.best:
                    tree.root.candidates.append(tree.best)
                if tree.outer == math.inf:
                    tree.root.infeasible = True
            elif tree.iterations > self._recorded[number] * (1 + 1 / _DENSE_TRACE):
                self._record(number)
        for number in range(len(self.trees)):
            self._record(number)

    def results(self) -> Searched:
        """What the trees have found so far."""
        return Searched(
            np.array([tree.outer for tree in self.trees]),
            np.array([tree.attained for tree in self.trees]),
            np.array([tree.iterations for tree in self.trees]),
            [
                tree.best.share * tree.root.programme.cell_mass[..., None] if tree.best else None
                for tree in self.trees
            ],
            np.array(self.records, TRACE),
        )


def _unsearched(tasks: Sequence[Task]) -> Searched:
    trace = np.zeros(len(tasks), TRACE)
    trace["goal"], trace["open_nodes"] = np.arange(len(tasks)), 1
    trace["outer"], trace["inner"], trace["rate"] = [task.floor for task in tasks], np.inf, np.nan
    return Searched(trace["outer"], trace["inner"], trace["iteration"], [None] * len(tasks), trace)


def search(groups: Sequence[Sequence[Task]], settings: Settings) -> list[Searched]:
    """Search each group of tasks, all within one time limit.

    Each group gets an equal part of the time left, and what the quick ones leave goes to the
    unfinished ones.
    """
    started = time.perf_counter()
    deadline = started + settings.time_limit
    waiting: dict[int, Forest | None] = dict.fromkeys(range(len(groups)))
    found: dict[int, Searched] = {}
    while waiting:
        for turn, (number, forest) in enumerate(queue := list(waiting.items())):
            if forest is None and time.perf_counter() >= deadline:
                found[number] = _unsearched(groups[number])
                del waiting[number]
                continue
            forest = waiting[number] = forest or Forest(groups[number], settings, started)
            now = time.perf_counter()
            forest.run(now + (deadline - now) / (len(queue) - turn), MEMORY / len(queue))
            if forest.finished or time.perf_counter() >= deadline:
                found[number] = forest.results()
                del waiting[number]
    return [found[number] for number in range(len(groups))]
