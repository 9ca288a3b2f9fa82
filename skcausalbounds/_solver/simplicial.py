"""The paper's algorithm, PI-SFP: branch-and-bound on simplices.

Each arm and class adds a product ``(1 / psi) * theta * omega`` to the objective. The four steps are
the paper's: a first simplex, longest-edge bisection, an LP of tangents and secants, and the
``Global_error`` rate. Four repairs make it converge. The simplex spans only the affine hull of
the constraints. Edges are measured in coordinates scaled to their ranges. ``1 / psi`` is no
coordinate of its own, but is replaced by its tangent or its secant. And each product is split
into convex minus convex in scaled coordinates centred on the simplex, where the convex part's
tangent at the centre is zero.
"""

import math
from typing import Any

import numpy as np
from scipy.linalg import null_space, qr

from .._model.objective import Objective
from .._model.statement import ConstraintBlock, Constraints, Known, Names, fraction
from .._typing import Floats
from . import local
from .box import linear_part
from .hull.base import weighted_arms
from .lp.linear import LinearProgramme
from .root import Root
from .tighten import PADDING
from .tree import Node, Tree

#: ``1 / psi`` needs every class to keep at least this share of an arm.
_LEAST_SHARE = 1e-6


def _loadings(root: Root, objective: Objective) -> Floats:
    """The weights ``[factor, arm, z, x, y]`` of a class's shares in theta, psi and omega."""
    own = np.eye(len(objective.weights))[weighted_arms(objective)][:, None, :, None]
    mass = root.programme.cell_mass
    return np.array(
        [
            own * mass * objective.values,
            own * mass,
            (1 - own) * objective.population[:, None] * mass,
        ]
    )


def has_floor(root: Root, objective: Objective) -> bool:
    """Whether the objective has ratios, and no class can vanish from their denominators."""
    masses = _loadings(root, objective)[1]
    return (
        len(masses) > 0
        and root.share.shape[-1] > 1
        and all(
            root.least(mass, u).bound > _LEAST_SHARE * mass.sum() > 0
            for mass in masses
            for u in range(root.share.shape[-1])
        )
    )


def _in_simplex(s: Names) -> Constraints:
    weights = s["barycentric"]
    return [
        (s["spanning"] * s["share"]).sum("zxyu").equals((s["vertices"] * weights).sum("v")),
        weights.sum("v").equals(1),
    ]


def _under_product(coefficient: Floats, first: Floats, second: Floats) -> Floats:
    """Vertex values of a plane below ``coefficient * first * second``: tangent less secant."""
    return np.asarray(-np.abs(coefficient) / 4 * (first - np.sign(coefficient) * second) ** 2)


class SimplexTree(Tree):
    """A region is (vertices in scaled coordinates, depth)."""

    def __init__(self, root: Root, objective: Objective, tolerance: float, floor: float) -> None:
        super().__init__(root, objective, tolerance, floor)
        self.rate = 1.0

    def _first_simplex(self) -> Floats:
        """Choose coordinates that span the constraints, and a simplex that holds them all."""
        root, loadings = self.root, _loadings(self.root, self.objective)
        n_classes = root.share.shape[-1]
        box = root.ranges(loadings).transpose(0, 1, 3, 2).reshape(2, -1)
        linear = np.einsum("fazxy,uv->fauzxyv", loadings, np.eye(n_classes))
        linear = linear.reshape(box.shape[1], -1)
        n_cells = root.programme.cell_mass.size
        moves = linear @ null_space(np.kron(np.eye(n_cells), np.ones(n_classes)))
        _, triangle, order = qr(moves.T, pivoting=True)
        chosen = order[: (np.abs(np.diag(triangle)) > 1e-14).sum()]
        low, width = box[0, chosen], box[1, chosen] - box[0, chosen] + PADDING
        slopes = moves @ np.linalg.pinv(moves[chosen], rcond=1e-15)
        even = linear.sum(1) / n_classes

        self._origin, self._axes = even + slopes @ (low - even[chosen]), (slopes * width).T
        self._chosen, self._spanning = chosen, linear[chosen]
        self._mass_range = box.reshape(2, 3, -1)[:, 1]

        cost = np.zeros(len(root.lower))
        cost[root.share.ravel()] = -(linear[chosen].T / width).sum(1)
        size = -root.minimise(cost).bound - (low / width).sum()
        return np.clip(size + 1e-3, 1e-3, len(chosen)) * np.eye(len(chosen) + 1, len(chosen))

    def start(self) -> Any:
        root, vertices = self.root, self._first_simplex()
        simplex = ConstraintBlock(
            _in_simplex,
            {"barycentric": fraction("v", (len(vertices),))},
            {
                "spanning": Known("czxyu", self._spanning.reshape(-1, *root.share.shape)),
                "vertices": Known("vc", vertices),
            },
        )
        self._lp = LinearProgramme(
            (*root.constraints, simplex), root.settings.solver, root.deadline
        )
        self._cost = np.zeros(len(self._lp.lower))
        self._cost[root.share] = linear_part(root.programme, self.objective)
        weights = self.objective.weights / (root.programme.arm_mass @ self.objective.population)
        self._weights = weights[weighted_arms(self.objective)].repeat(root.share.shape[-1])
        self._depth = 0
        self.node_bytes = vertices.nbytes + 900
        for start in self.ranked_candidates(4) if root.settings.local_search else ():
            local.descend(self, local.mix(self, start))
        return vertices, 1

    def _draw_planes(self, vertices: Floats) -> None:
        factors = self._origin + vertices @ self._axes
        self._lp.set("vertices", factors[:, self._chosen])
        factors = factors.reshape(len(vertices), 3, -1).swapaxes(0, 1)
        # theta * omega is not negative, so the weight's sign says which line is safe.
        mass = factors[1]
        least, most = np.clip([mass.min(0), mass.max(0)], *self._mass_range)
        product = np.where(self._weights > 0, ((least + most) / 2) ** 2, least * most)
        factors[1] = (least + most - mass) / product

        centre = factors.mean(1)
        offset = factors - centre[:, None]
        scale = np.abs(offset).max(1) + 1e-100
        unit = offset / scale[:, None]
        value = self._weights * centre.prod(0)
        for i, j, k in ((0, 1, 2), (1, 2, 0), (2, 0, 1)):
            value = value + self._weights * offset[i] * centre[j] * centre[k]
            value += _under_product(
                self._weights * centre[i] * scale[j] * scale[k], unit[j], unit[k]
            )
            # On the unit cube, a product of three is at least minus the mean of their squares.
            value -= np.abs(self._weights) * scale.prod(0) * unit[i] ** 2 / 3
        self._cost[-len(vertices) :] = value.sum(1)

    def explore(self, node: Node) -> None:
        vertices, depth = node.region
        self._draw_planes(vertices)
        solution = self._lp.solve(self._cost, self._lp.lower, self._lp.upper, node.basis)
        if solution.point is not None:
            self.offer(self.root.candidate(solution.point, self._lp))
        bound = max(node.bound, solution.bound)
        lengths = ((vertices[:, None] - vertices) ** 2).sum(-1)
        if bound >= self.inner - self.tolerance or lengths.max() < 1e-20:
            self.close(bound)
            return
        self.iterations += 1
        self._depth = max(self._depth, depth)
        self.rate = (math.sqrt(3) / 2) ** (self._depth // (4 * len(self._weights)))
        edge = list(divmod(int(lengths.argmax()), len(vertices)))
        for end in edge:
            half = vertices.copy()
            half[end] = vertices[edge].mean(0)
            self.push(bound, (half, depth + 1), solution.basis)
