#!/bin/bash
# Queue prepare, epsi and image, each to start when the one before has succeeded:
#     chain.sh job.toml FOLDER [sbatch options]...
# The job's data.path is the recorded line. Results go to FOLDER/prepare, /epsi and /image.
# A job that names no velocity and no picks is queued as `run` to the primaries, and then resumed
# for the image, both in FOLDER.
set -eu
if [ $# -lt 2 ]; then
    echo "usage: chain.sh job.toml FOLDER [sbatch options]..." >&2
    exit 2
fi
job=$(realpath "$1") folder=$(realpath -m "$2") here=$(dirname "$(realpath "$0")")
shift 2
options=(--parsable --kill-on-invalid-dep=yes "$@")

if ! sed 's/#.*//' "$job" | grep -Eq "(^|[.{,[:space:]])[\"']?(velocity|picks)[\"']?[[:space:]]*="; then
    run=("$here/requeue.sbatch" run "$job" --set "output.dir=$folder")
    primaries=$(sbatch "${options[@]}" "${run[@]}" --set run.until=primaries)
    image=$(sbatch "${options[@]}" --dependency="afterok:${primaries%;*}" "${run[@]}" --set run.until=image)
    echo "Queued the primaries as job $primaries, and the image as $image."
    exit
fi

upgoing=(--set "data.path=$folder/prepare/upgoing.sgy")

prepare=$(sbatch "${options[@]}" "$here/one-node.sbatch" prepare "$job" --set "output.dir=$folder/prepare")
epsi=$(sbatch "${options[@]}" --dependency="afterok:${prepare%;*}" "$here/requeue.sbatch" epsi "$job" \
    "${upgoing[@]}" --set "output.dir=$folder/epsi")
image=$(sbatch "${options[@]}" --dependency="afterok:${epsi%;*}" "$here/requeue.sbatch" image "$job" \
    "${upgoing[@]}" --set "wavelet.path=$folder/epsi/result.h5" --set "output.dir=$folder/image")
echo "Queued prepare as job $prepare, epsi as $epsi and image as $image."
