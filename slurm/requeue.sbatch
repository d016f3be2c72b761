#!/bin/bash
# A run longer than the queue allows:  sbatch requeue.sbatch run job.toml [--set ...]...
# Two minutes before the time limit SLURM sends SIGUSR1, and the ranks stop at a checkpoint.
# The job then goes back into the queue, and --resume picks it up.
#SBATCH --job-name=mpiseis
#SBATCH --ntasks=16
#SBATCH --mem-per-cpu=2G
#SBATCH --time=1:00:00
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append

exec "${MPISEIS:-mpiseis}" srun --requeue "$@" --resume
