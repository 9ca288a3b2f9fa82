"""Compile blocks through cvxpy, once for each shape, into a map from parameters to matrices."""

import threading
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..._model.statement import ConstraintBlock, Known, Unknown
from ..._model.tensor import Tensor
from ..._typing import Bools, Floats, Ints

#: cvxpy objects hold their values, and its expression ids come from one counter.
CVXPY_LOCK = threading.RLock()
_MAX_TEMPLATES = 64
# Compiling takes time as the square of the parameters. Past this many, it is quicker to put numbers
# in their place and compile four times.
_MAX_PARAMETERS = 2000
_templates: dict[Hashable, "Template"] = {}


class Entries(NamedTuple):
    """Numbers of the form ``constant + factor * parameters[source]``."""

    constant: Floats
    factor: Floats
    source: Ints

    def at(self, parameters: Floats) -> Floats:
        return np.asarray(self.constant + self.factor * parameters[self.source])

    def pick(self, index: Ints) -> "Entries":
        return Entries(self.constant[index], self.factor[index], self.source[index])


class Place(NamedTuple):
    """Where a named array lies in a flat vector."""

    span: slice
    sizes: dict[str, int]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.sizes.values())


@dataclass(frozen=True, eq=False)
class Template:
    """The rows ``matrix @ v >= rhs`` of an LP, the first ``n_equalities`` with equality.

    ``pattern`` is the matrix's structure, and holds for each entry its position in ``matrix``
    plus one. ``variable``, ``parameter`` and ``constraints`` are the cvxpy statement itself.
    """

    unknowns: dict[str, Place]
    knowns: dict[str, Place]
    pattern: Any
    matrix: Entries
    rhs: Entries
    n_equalities: int
    lazy: Bools
    variable: cp.Variable
    parameter: cp.Parameter
    constraints: list[cp.Constraint]

    @cached_property
    def components(self) -> tuple[Ints, Ints]:
        """Labels of the independent blocks to which the rows and the columns belong."""
        graph = sparse.bmat([[None, self.pattern], [self.pattern.T, None]])
        labels = connected_components(graph, directed=False)[1]
        return labels[: len(self.lazy)], labels[len(self.lazy) :]


def _lay_out(arrays: Mapping[str, Unknown | Known]) -> tuple[dict[str, Place], int]:
    places, end = {}, 0
    for name, item in arrays.items():
        sizes = dict(zip(item[0], item[1].shape, strict=True))
        places[name] = Place(slice(end, end + item[1].size), sizes)
        end += item[1].size
    return places, end


def _entries(zero: Floats, one: Floats, counting: Floats) -> Entries:
    factor = one - zero
    moves = np.abs(factor) > 1e-12
    source = np.rint((counting - zero) / np.where(moves, factor, np.inf)).astype(np.intp)
    return Entries(zero, np.where(moves, factor, 0.0), source)


def _compile(blocks: Sequence[ConstraintBlock]) -> Template:
    unknowns, n_unknowns = _lay_out({k: v for p in blocks for k, v in p.unknowns.items()})
    knowns, n_knowns = _lay_out({k: v for p in blocks for k, v in p.knowns.items()})
    variable, parameter = cp.Variable(n_unknowns), cp.Parameter(max(n_knowns, 1))

    def state(values: cp.Expression) -> list[tuple[cp.Constraint, bool]]:
        names = {name: Tensor(variable[at.span], at.sizes) for name, at in unknowns.items()}
        names |= {name: Tensor(values[at.span], at.sizes) for name, at in knowns.items()}
        found = [(constraint, block.lazy) for block in blocks for constraint in block.state(names)]
        # cvxpy puts equalities first and otherwise keeps the order given.
        return sorted(found, key=lambda item: not isinstance(item[0], cp.constraints.Zero))

    stated = state(parameter)
    constraints = [constraint for constraint, _ in stated]
    in_parameters = cp.Problem(cp.Minimize(0), constraints)

    def probe(values: Floats) -> tuple[Any, Floats]:
        parameter.value, problem = values, in_parameters
        if n_knowns > _MAX_PARAMETERS:
            problem = cp.Problem(cp.Minimize(0), [c for c, _ in state(cp.Constant(values))])
        data = problem.get_problem_data(cp.SCS, enforce_dpp=True)[0]
        return sparse.csr_matrix(-data["A"]), -data["b"]

    # Each number involves one parameter at most, so three evaluations reveal the whole map,
    # through cvxpy's public interface. A fourth, at random, gives the pattern and checks it.
    random = np.random.default_rng(0).uniform(1, 2, parameter.size)
    pattern, rhs_check = probe(random)
    pattern.eliminate_zeros()
    pattern.sort_indices()
    rows = np.repeat(np.arange(pattern.shape[0]), np.diff(pattern.indptr))
    probes = [probe(v) for v in (0 * random, 0 * random + 1, np.arange(float(parameter.size)))]
    matrix = _entries(*(np.asarray(a[rows, pattern.indices]).ravel() for a, _ in probes))
    rhs = _entries(*(b for _, b in probes))
    if not (
        np.allclose(matrix.at(random), pattern.data) and np.allclose(rhs.at(random), rhs_check)
    ):
        raise RuntimeError("A coefficient of the programme involves several parameters.")
    pattern.data = np.arange(1, pattern.nnz + 1)
    return Template(
        unknowns=unknowns,
        knowns=knowns,
        pattern=pattern,
        matrix=matrix,
        rhs=rhs,
        n_equalities=sum(c.size for c in constraints if isinstance(c, cp.constraints.Zero)),
        lazy=np.repeat([lazy for _, lazy in stated], [c.size for c in constraints]),
        variable=variable,
        parameter=parameter,
        constraints=constraints,
    )


def template_for(blocks: Sequence[ConstraintBlock]) -> Template:
    """The compiled form of the blocks, kept for the next problem of the same shape."""
    key = tuple(block.signature for block in blocks)
    with CVXPY_LOCK:
        template = _templates.pop(key, None) or _compile(blocks)
        _templates[key] = template
        if len(_templates) > _MAX_TEMPLATES:
            del _templates[next(iter(_templates))]
    return template
