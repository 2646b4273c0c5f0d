"""Many runs of one scenario, over a grid or a sample of its keys, on Dask."""

from experiments.sweeps.outcome import Sweep
from experiments.sweeps.running import sweep

__all__ = ["Sweep", "sweep"]
