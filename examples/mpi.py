"""Minimize on the ranks of an MPI job.

    pip install ".[mpi]" mpich      # leave out mpich where the cluster has its own MPI
    mpiexec -n 4 python -m mpi4py mpi.py

Every rank runs this script. Rank 0 steers, the others evaluate, and all get the result. Plain
``python mpi.py`` works too, as a job of one rank. mpi.slurm runs it under Slurm.
"""

import sys
import time

import numpy as np
from mpi4py import MPI

from skopt_async import minimize


def misfit(x: np.ndarray, times: np.ndarray, measured: np.ndarray) -> float:
    """Stand in for a slow simulation: a damped oscillation, compared with measurements."""
    damping, frequency = x
    time.sleep(0.02 * frequency)  # some points take longer than others, and hold up nobody
    return np.mean((np.exp(-damping * times) * np.cos(frequency * times) - measured) ** 2)


times = np.linspace(0, 5, 200)
measured = np.exp(-0.4 * times) * np.cos(2.5 * times)

result = minimize(
    misfit,
    [(0, 2), (0.5, 5)],
    args=(times, measured),
    workers="mpi",
    maxfev=60,
    timeout=60,  # a hang or a crash costs one evaluation, not the job
    checkpoint=sys.argv[1] if len(sys.argv) > 1 else None,
    rng=0,
)

if MPI.COMM_WORLD.rank == 0:
    print(f"damping {result.x[0]:.3f}, frequency {result.x[1]:.3f}, misfit {result.fun:.2g}")
    print("evaluated on", sorted({evaluation.worker for evaluation in result.history}))
