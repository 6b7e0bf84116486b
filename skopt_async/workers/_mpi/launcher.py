"""Notice a launcher that does not match the MPI library, so that each process is its own job."""

import os
from typing import Any

# Each launcher's count of its processes. mpiexec comes first, since it may itself have used srun.
SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")


def check_launcher(world: Any) -> None:
    """Raise if the launcher has started several processes, but this one is alone."""
    from mpi4py import MPI

    if world.size == 1 and (evidence := _evidence_of_others()):
        raise RuntimeError(
            f"This process was started as one of several ({evidence}), but {MPI.get_vendor()[0]} "
            "finds it alone, so each would make a separate run. Start the job with the mpiexec of "
            "that library, or give srun its --mpi option, such as --mpi=pmix or --mpi=pmi2. "
            "If you want separate runs, give workers=MPIWorkers(MPI.COMM_SELF)."
        )


def _evidence_of_others() -> str | None:
    for name in SIZE_VARIABLES:
        if (size := os.environ.get(name, "")).isdecimal():
            # `srun --pty` runs a shell as one task, however many the step has.
            is_shell = name.startswith("SLURM") and "SLURM_PTY_PORT" in os.environ
            return f"{name}={size}" if int(size) > 1 and not is_shell else None
    rank = os.environ.get("PMIX_RANK", "0")  # PMIx puts no size in the environment.
    return None if rank == "0" else f"PMIX_RANK={rank}"
