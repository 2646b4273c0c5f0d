"""HiGHS, for mixed-integer problems and for linear ones that need a vertex."""

import highspy
import numpy as np

from markets.errors import ClearingError, InfeasibleError
from markets.series import Array
from markets.solvers.limits import Limits
from markets.solvers.problem import Effort, Problem, Solution, relative_gap

_Status = highspy.HighsModelStatus
_STOPPED = {_Status.kTimeLimit: "time_limit", _Status.kSolutionLimit: "node_limit"}
_BRANCH_AT_ONCE = {
    **{
        f"mip_heuristic_run_{name}": False
        for name in ("rins", "rens", "feasibility_jump", "root_reduced_cost")
    },
    "mip_allow_restart": False,
    "mip_pscost_minreliable": 0,
    "mip_pool_soft_limit": 1,
}


class Highs:
    """One problem held by HiGHS. After a change of bounds it solves again from its last basis."""

    def __init__(self, problem: Problem, limits: Limits) -> None:
        self._problem = problem
        self._highs = highs = highspy.Highs()
        self._mixed = bool(problem.integer.any())
        options = {
            "output_flag": False,
            "threads": 1,
            "mip_rel_gap": limits.gap,
            "mip_abs_gap": 1e-9,
            "mip_max_nodes": limits.node_limit,
            "mip_feasibility_tolerance": 1e-8,
            "primal_feasibility_tolerance": 1e-9,
            "dual_feasibility_tolerance": 1e-9,
        }
        if self._mixed:
            options["time_limit"] = limits.time_limit
        for name, value in (options | (_BRANCH_AT_ONCE if limits.tight else {})).items():
            highs.setOptionValue(name, value)
        matrix = problem.matrix
        highs.passModel(
            *(matrix.shape[1], matrix.shape[0], matrix.nnz),
            *(int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMinimize), problem.offset),
            *(problem.cost, problem.lower, problem.upper, problem.row_lower, problem.row_upper),
            *(matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data),
            problem.integer.astype(np.int32),
        )
        if problem.curvature.any():
            diagonal = np.arange(len(problem.cost) + 1, dtype=np.int32)
            size, triangular = len(problem.cost), int(highspy.HessianFormat.kTriangular)
            highs.passHessian(
                size, size, triangular, diagonal, diagonal[:-1], 2 * problem.curvature
            )
            highs.setOptionValue("time_limit", limits.time_limit)

    def bound_columns(self, columns: Array, lower: Array, upper: Array) -> None:
        self._highs.changeColsBounds(len(columns), columns.astype(np.int32), lower, upper)

    def bound_rows(self, rows: Array, lower: Array, upper: Array) -> None:
        for row, low, high in zip(rows.tolist(), lower.tolist(), upper.tolist(), strict=True):
            self._highs.changeRowBounds(row, low, high)

    def solve(self) -> Solution:
        highs = self._highs
        highs.run()
        status, info = highs.getModelStatus(), highs.getInfo()
        if status in (_Status.kInfeasible, _Status.kUnboundedOrInfeasible):
            raise InfeasibleError("no schedule keeps all the limits")
        feasible = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
        if status != _Status.kOptimal and not (self._mixed and status in _STOPPED and feasible):
            raise ClearingError(
                f"HiGHS stopped without a result ({highs.modelStatusToString(status).lower()})"
            )
        found, objective = highs.getSolution(), info.objective_function_value
        bound = info.mip_dual_bound if self._mixed else objective
        effort = Effort(
            "highs",
            _STOPPED.get(status, "optimal"),
            relative_gap(objective, bound),
            max(info.simplex_iteration_count, 0),
        )
        return Solution(
            np.array(found.col_value), np.array(found.row_dual), objective, effort, bound
        )


def solve(problem: Problem, limits: Limits) -> Solution:
    return Highs(problem, limits).solve()
