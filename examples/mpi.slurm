#!/bin/bash
# sbatch mpi.slurm
#
# At the time limit Slurm sends SIGTERM, and the run stops with every finished result in
# run.jsonl. Submit the job again to go on, with any number of tasks.
#
#SBATCH --job-name=skopt_async
#SBATCH --ntasks=9
#SBATCH --cpus-per-task=1
#SBATCH --time=01:00:00
#SBATCH --requeue

# Load your site's MPI and activate your Python environment here.

# One task steers and the rest evaluate, each on this many threads.
export OMP_NUM_THREADS="${SLURM_CPUS_PER_TASK:-1}"

# "-m mpi4py" ends the whole job if a rank fails before it reaches minimize.
# If minimize finds each task alone, add the --mpi option of your MPI; "srun --mpi=list" names them.
srun --cpus-per-task="$OMP_NUM_THREADS" python -m mpi4py mpi.py run.jsonl
