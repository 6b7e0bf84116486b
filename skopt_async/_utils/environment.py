"""The environment of a child process."""

import os
import re

# These make a process take itself for a rank of the launcher's job, so that it fails or ends the
# job when it starts MPI. The user's settings and the local rank, which picks a GPU, are not here.
_LAUNCHERS = re.compile(
    r"""
    PMI2?_.* | PMIX_(?!MCA_).* | HYDI_.* | PRTE_LAUNCHED
    | OMPI_(COMM_WORLD_(RANK|SIZE) | UNIVERSE_SIZE | APP_CTX_NUM_PROCS | NUM_APP_CTX | FIRST_RANKS)
    | OMPI_(ARGV | COMMAND | FILE_LOCATION)
    | OMPI_MCA_(ess.* | orte_.* | pmix | initial_wdir | num_procs | shmem_RUNTIME_QUERY_hint)
    | SLURM_(STEP_?ID | STEP_(?!GPUS).* | PMIX?_.*)
    """,
    re.VERBOSE,
)


def child_environment() -> dict[str, str]:
    """Return this process's environment, without what an MPI launcher or srun put there."""
    return {name: value for name, value in os.environ.items() if not _LAUNCHERS.fullmatch(name)}
