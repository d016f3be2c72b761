#!/bin/bash
# One command on several nodes:  sbatch many-nodes.sbatch run job.toml [--set ...]...
# `image` keeps at most image.frequencies x image.sources ranks busy, and `lsrtm` lsrtm.batch.
#SBATCH --job-name=mpiseis
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=32
#SBATCH --mem-per-cpu=2G
#SBATCH --time=1:00:00

exec "${MPISEIS:-mpiseis}" srun "$@"
