#!/bin/bash
# One command on many lines, each with a job file and an output.dir of its own:
#     sbatch --array=0-11 array.sbatch run lines/*/job.toml
#SBATCH --job-name=mpiseis
#SBATCH --ntasks=16
#SBATCH --mem-per-cpu=2G
#SBATCH --time=1:00:00

command=$1
shift
jobs=("$@")
job=${jobs[${SLURM_ARRAY_TASK_ID:?submit this with --array=0-N}]:?--array has more tasks than there are job files}
exec "${MPISEIS:-mpiseis}" srun "$command" "$job" --resume
