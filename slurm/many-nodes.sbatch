#!/bin/bash
# One command on several nodes:  sbatch many-nodes.sbatch run job.toml [--set ...]...
# docs/cluster.md says how many ranks each command keeps busy.
#SBATCH --job-name=mpiseis
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=32
#SBATCH --mem-per-cpu=2G
#SBATCH --time=1:00:00

exec "${MPISEIS:-mpiseis}" srun "$@"
