#!/bin/bash
# One command on one node:  sbatch one-node.sbatch run job.toml [--set section.key=value]...
# Options given to sbatch override these. MPISEIS names the program, if it is not on the path.
#SBATCH --job-name=mpiseis
#SBATCH --nodes=1
#SBATCH --ntasks=16
#SBATCH --mem-per-cpu=2G
#SBATCH --time=1:00:00

exec "${MPISEIS:-mpiseis}" srun "$@"
