"""Complete a latent table to a joint table of outcome, proxy and class."""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from .._arrays import conditional, divide, total
from .._model.model import Model
from .._typing import Floats


def complete(latent: Floats, table: Floats, model: Model) -> Floats:
    """The table ``[z, x, y, w, u]`` with these two margins that keeps closest to the bounds.

    One LP: its variables are each cell's joint shares, a ``P(w | u)`` for each group of cells
    that shares one, and the largest miss of any equation, which it minimises.
    """
    from .._model.tensor import positions  # imports cvxpy

    mass = total(table, "zxyw->zxy")
    sizes = dict(zip("zxywu", (*table.shape, model.n_classes), strict=True))
    group = "zxwu" if model.proxy_affects_outcome else "zxywu"
    matrix = "wu" if model.name == "nondifferential" else group

    def summing(axes: str, within: str, weights: Floats | float = 1.0) -> sparse.csr_array:
        rows = positions({a: sizes[a] for a in axes}, {a: sizes[a] for a in within})
        data = np.broadcast_to(weights, [sizes[a] for a in within]).ravel()
        return sparse.csr_array((data, (rows, np.arange(len(rows)))))

    share = divide(latent, mass[..., None])
    weight = np.ones_like(mass)
    if model.proxy_affects_outcome:
        weight = conditional(mass, "zxy->zx")
    by_class = weight[..., None] * share
    if model.proxy_affects_outcome:
        by_class = total(by_class, "zxyu->zxu")
    by_class = by_class[..., None, :]
    blocks = [
        [summing("zxyw", "zxywu"), None],
        [summing("zxyu", "zxywu"), None],
        [summing(group, "zxywu", weight[..., None, None]), -summing(matrix, group, by_class).T],
    ]
    equations = sparse.bmat(blocks).tocsr()
    rhs = np.zeros(equations.shape[0])
    rhs[: table.size + share.size] = np.append(divide(table, mass[..., None]), share)
    n_joint = table.size * model.n_classes
    n_matrix = equations.shape[1] - n_joint
    miss = -np.ones((len(rhs), 1))
    cells = (*table.shape[:2], 1 if model.proxy_affects_outcome else table.shape[2])
    limits = [np.resize(bound, n_matrix) for bound in model.each_cell(cells).attainable]
    columns = summing(matrix.replace("w", ""), matrix)
    result = linprog(
        np.append(np.zeros(equations.shape[1]), 1.0),
        A_ub=sparse.bmat([[equations, miss], [-equations, miss]]),
        b_ub=np.append(rhs, -rhs),
        A_eq=sparse.hstack(
            [
                sparse.csr_array((columns.shape[0], n_joint)),
                columns,
                np.zeros((columns.shape[0], 1)),
            ]
        ),
        b_eq=np.ones(columns.shape[0]),
        bounds=[(0, 1)] * n_joint + list(zip(*limits, strict=True)) + [(0, None)],
        options={"primal_feasibility_tolerance": 1e-10},
    )
    if result.x is None:
        raise RuntimeError(f"The witness could not be completed: {result.message}")
    shares = np.maximum(result.x[:n_joint], 0.0).reshape(*table.shape, -1)
    return np.asarray(shares * mass[..., None, None])
