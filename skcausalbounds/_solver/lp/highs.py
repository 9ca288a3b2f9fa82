"""The one module that talks to HiGHS."""

import threading
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np

from ..._typing import Floats, Ints
from .answer import Answer, Rows, Status

# "threads" is left alone: HiGHS fails silently if it differs between users in one process.
_OPTIONS: dict[str, Any] = {
    "output_flag": False,
    "presolve": "off",
    "simplex_scale_strategy": 0,
    "simplex_dual_edge_weight_strategy": 1,
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    "small_matrix_value": 1e-12,
}
_STATUS = {
    highspy.HighsModelStatus.kOptimal: Status.OPTIMAL,
    highspy.HighsModelStatus.kInfeasible: Status.INFEASIBLE,
}
_ROWWISE, _MINIMISE = 2, 1
# Highs objects do not pickle and are not thread-safe, so each thread keeps its own.
_local = threading.local()


def _instance() -> Any:
    if not hasattr(_local, "highs"):
        _local.highs = highspy.Highs()
        for name, value in _OPTIONS.items():
            _local.highs.setOptionValue(name, value)
    return _local.highs


@dataclass
class _Basis:
    """HiGHS's statuses, and the number of rows that they cover."""

    statuses: Any
    n_rows: int

    def load(self, highs: Any, n_rows: int) -> None:
        """Rows are only ever added, and start out slack."""
        if self.n_rows < n_rows:
            added = [highspy.HighsBasisStatus.kBasic] * (n_rows - self.n_rows)
            self.statuses.row_status, self.n_rows = self.statuses.row_status + added, n_rows
        highs.setBasis(self.statuses)


def repeated(basis: _Basis, n_times: int) -> _Basis:
    """From an LP's basis, that of so many copies of it along a diagonal."""
    own, statuses = basis.statuses, highspy.HighsBasis()
    statuses.col_status, statuses.row_status = own.col_status * n_times, own.row_status * n_times
    statuses.valid, statuses.alien = True, False
    return _Basis(statuses, basis.n_rows * n_times)


def solve(
    cost: Floats, rows: Rows, lower: Floats, upper: Floats, basis: Any, seconds: float
) -> Answer:
    """Minimise from ``basis``, which may predate the last rows."""
    highs, matrix = _instance(), rows.matrix
    n_rows, n_columns = matrix.shape
    loaded = highs.passModel(
        *(n_columns, n_rows, len(matrix.data), _ROWWISE, _MINIMISE, 0.0),
        *(cost, lower, upper, rows.lower, rows.upper),
        *(matrix.indptr, matrix.indices, matrix.data, np.zeros(n_columns, np.int32)),
    )
    if loaded == highspy.HighsStatus.kError:
        return Answer(Status.UNKNOWN)
    if basis is not None:
        basis.load(highs, n_rows)
    highs.setOptionValue("simplex_iteration_limit", 500 + 5 * (n_rows + n_columns))  # if it cycles
    highs.setOptionValue("time_limit", highs.getRunTime() + seconds)  # its clock is never reset
    highs.run()
    status = _STATUS.get(highs.getModelStatus(), Status.UNKNOWN)
    if status is Status.INFEASIBLE:
        _, has_ray, ray = highs.getDualRay()
        return Answer(status, duals=np.array(ray) if has_ray else None)
    # HiGHS often ends a hair outside its tolerances, with no status. The caller checks any point
    # and recomputes any bound, so that answer is as good as another.
    solution, basis = highs.getSolution(), highs.getBasis()
    if not (solution.value_valid and solution.dual_valid and basis.valid):
        return Answer(Status.UNKNOWN)
    return Answer(
        status, np.array(solution.col_value), np.array(solution.row_dual), _Basis(basis, n_rows)
    )


def tableau(wanted: Ints) -> tuple[Ints, Floats]:
    """The last optimum's basic columns that ``wanted`` marks, with their basis-inverse rows."""
    highs = _instance()
    basic = highs.getBasicVariables()[1]
    places = np.flatnonzero((basic >= 0) & wanted[np.maximum(basic, 0)])
    return basic[places], np.array([highs.getBasisInverseRow(i)[1] for i in places.tolist()])
