"""The solvers that a scenario can name in place of `auto`: HiGHS, Gurobi and CPLEX."""

from importlib import import_module
from types import ModuleType

from markets.solvers.backends.limits import Limits
from markets.solvers.problem import Problem, Solution


def _back_end(name: str) -> ModuleType:
    return import_module(f"markets.solvers.backends.{name}")


def is_available(name: str) -> bool:
    """Whether the solver is installed and has a licence, of whatever size."""
    try:
        return name == "highs" or _back_end(name).is_licensed()
    except ImportError:
        return False


def solve(name: str, problem: Problem, limits: Limits) -> Solution:
    """The optimum, or the best point at a limit."""
    return _back_end(name).solve(problem, limits)
