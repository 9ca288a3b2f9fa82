"""Local searches by successive LPs. They find incumbents, and prove nothing."""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from .._arrays import divide, total
from .._model.objective import Objective
from .._typing import Floats, Ints
from .lp.linear import Solution
from .root import Candidate
from .tree import Tree

_STEPS = np.array([1.0, 0.75, 0.5, 0.3, 0.15, 0.05])
_MAX_MOVES = 12


def gradient(objective: Objective, latent: Floats) -> Floats:
    """That (..., x, y, u) of the objective times the population's mass, at any batch of tables."""
    joint, weights = total(latent, "zxyu->xyu"), objective.weights[..., None]
    class_mass = total(joint, "xyu->xu")
    risk = divide(objective.values @ joint, class_mass)
    in_population = total(class_mass[..., objective.population, :], "xu->u", keepdims=True)
    residuals = objective.values[:, None] - risk[..., None, :]
    own = (weights * divide(in_population, class_mass))[..., None, :] * residuals
    shared = objective.population[:, None] * total(weights * risk, "xu->u", keepdims=True)
    price = 0.0 if objective.price is None else objective.price[..., None, :]
    return np.asarray(own + (shared + price)[..., None, :])


def line_search(tree: Tree, start: Floats, end: Floats) -> tuple[float, Floats]:
    """The best of a few points on a segment of the feasible set, with its value."""
    points = start + _STEPS[:, None] * (end - start)
    values = tree.values(points[:, tree.root.share])
    return float(values.min()), points[values.argmin()]


def descend(tree: Tree, start: Candidate) -> None:
    """Frank-Wolfe steps, for a programme whose constraints are all linear."""
    root, point = tree.root, start.point
    if point is None:
        return
    mass, value = root.programme.cell_mass[..., None], float(tree.values(start.share))
    cost, error = np.zeros(len(point)), start.error
    for _ in range(_MAX_MOVES):
        cost[root.share] = mass * gradient(tree.objective, mass * point[root.share])
        target = root.minimise(cost).point
        if target is None or (end := root.candidate(target, root.lp)) is None:
            break
        better, moved = line_search(tree, point, target)
        if better > value - 0.1 * tree.tolerance:
            break
        value, point, error = better, moved, max(error, end.error)
    tree.offer(Candidate(point[root.share], point, error))


def mix(tree: Tree, start: Candidate) -> Candidate:
    """The paper's pairwise move: blend two classes, or draw them apart, while feasible."""
    root, point = tree.root, start.point
    if point is None:
        return start
    rows, first = root.lp.rows, root.lp.template.n_equalities
    by_class = [name for name, at in root.lp.template.unknowns.items() if "u" in at.sizes]
    value = float(tree.values(start.share))
    for pair in itertools.combinations(range(root.share.shape[-1]), 2):
        swap = np.zeros(len(point))
        for columns in (root.lp.columns(name)[..., pair] for name in by_class):
            swap[columns] = point[columns[..., ::-1]] - point[columns]
        for direction in (swap, -swap):
            slack = [
                (rows.matrix @ point - rows.lower)[first:],
                point - root.lower,
                root.upper - point,
            ]
            drain = np.concatenate([-(rows.matrix @ direction)[first:], -direction, direction])
            room = np.concatenate(slack)[drain > 1e-12] / drain[drain > 1e-12]
            step = max(room.min(), 0.0) if len(room) else 0.0
            better, moved = line_search(tree, point, point + step * direction)
            if better < value:
                value, point = better, moved
                break
    return Candidate(point[root.share], point, start.error)


def dive(
    solve: Callable[[Floats, Floats, Any], Solution],
    accept: Callable[[Floats], Candidate | None],
    box: tuple[Floats, Floats],
    columns: Ints,
    solution: Solution,
) -> Candidate | None:
    """Reach the products from a relaxed solution, through ever smaller boxes around it.

    On a small box the envelopes are the products' tangent planes, so this is a successive LP
    with a trust region, and needs no statement of its own.
    """
    lower, upper = box
    radius, failures = 0.25, 0
    for _ in range(2 * _MAX_MOVES):
        if solution.point is None or failures > 5:
            break
        near_lower, near_upper = lower.copy(), upper.copy()
        reach = radius * (upper - lower)[columns]
        near_lower[columns] = np.maximum(lower[columns], solution.point[columns] - reach)
        near_upper[columns] = np.minimum(upper[columns], solution.point[columns] + reach)
        attempt = solve(near_lower, near_upper, solution.basis)
        if attempt.point is None:
            radius, failures = radius * 2.5, failures + 1
            continue
        if found := accept(attempt.point):
            return found
        solution, radius = attempt, radius * 0.3
    return None
