"""Tells when `mesa.batch_run` repeats a run in place of replicating it.

Mesa hands a model nothing that shows this, so it is read from the calls that are under way.
"""

import inspect
import warnings
from typing import Any

import mesa

_ADVICE = 'To replicate, put seeds among the parameters, such as "seed": range(3).'


def _variables_of(function: str) -> dict[str, Any]:
    """The local variables of a function of Mesa's batch runner, if it has called us."""
    frame = inspect.currentframe()
    while frame := frame and frame.f_back:
        in_runner = frame.f_globals.get("__name__") == "mesa.batchrunner"
        if in_runner and frame.f_code.co_name == function:
            return dict(frame.f_locals)
    return {}


def warn_of_equal_runs(rng: int | None) -> None:
    """`rng` is the model's own. From Mesa 3.4 on, `batch_run` sets it for each iteration."""
    if not (run := _variables_of("_model_run_func")):
        return
    sets_rng = "rng" in inspect.signature(mesa.batch_run).parameters
    if run.get("iteration") and not (sets_rng and rng is not None):
        cause = "batch_run's iterations all have the same seed, and so give equal runs."
    elif sets_rng and "rng" in _variables_of("batch_run").get("parameters", ()):
        cause = 'This Mesa overwrites "rng" among the parameters, so those seeds are not used.'
    else:
        return
    warnings.warn(f"{cause} {_ADVICE}", stacklevel=3)
