"""Pyomo models compiled to sparse arrays, and the solvers that take those arrays."""

from markets.solvers.problem import Effort, Problem, Solution
from markets.solvers.program import Program, never_both
from markets.solvers.solver import Solver

__all__ = ["Effort", "Problem", "Program", "Solution", "Solver", "never_both"]
