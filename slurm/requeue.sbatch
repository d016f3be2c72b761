#!/bin/bash
# A run longer than the queue allows:  sbatch requeue.sbatch image job.toml [--set ...]...
# Two minutes before the time limit SLURM sends SIGUSR1 to the ranks, which write a checkpoint and
# exit with status 75. The job then goes back into the queue, and --resume picks it up.
#SBATCH --job-name=mpiseis
#SBATCH --ntasks=16
#SBATCH --mem-per-cpu=2G
#SBATCH --time=1:00:00
#SBATCH --signal=USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append

srun --mpi=pmix "${MPISEIS:-mpiseis}" "$@" --resume
status=$?
if [ "$status" -eq 75 ]; then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit $status
