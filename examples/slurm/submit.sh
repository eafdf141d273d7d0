#!/usr/bin/env bash
# Runs a sweep as a Slurm job array, and merges the shards once all have finished.
#
#     submit.sh [--OPTION=VALUE OF sbatch]... SHARDS FOLDER MODEL [FLAGS OF driftgrid sweep]
#
# The result is FOLDER/merged. Submitting the same again finishes whatever is left.
# The options are for the array's tasks: --cpus-per-task=8 --gres=gpu:1, say. What the merge needs too, sbatch takes
# from SBATCH_ACCOUNT, SBATCH_PARTITION, SBATCH_TIMELIMIT and the like. The merge gets no GPU.
set -euo pipefail
options=()
while [[ ${1:-} == --* ]]; do
    options+=("$1")
    shift
done
if (($# < 3)) || [[ ! $1 =~ ^[1-9][0-9]*$ ]]; then
    echo "usage: $0 [--OPTION=VALUE OF sbatch]... SHARDS FOLDER MODEL [FLAGS OF driftgrid sweep]" >&2
    exit 2
fi
here=$(dirname "$0") shards=$1 folder=$2
shift 2

mkdir -p "$folder"
array=$(sbatch "${options[@]}" --parsable --array="0-$((shards - 1))" --output="$folder/shard-%a.log" "$here/sweep.sbatch" "$folder" "$@")
unset "${!SBATCH_GPU@}" SBATCH_GRES SBATCH_GRES_FLAGS SBATCH_MEM_PER_GPU SBATCH_CPUS_PER_GPU SBATCH_TRES_PER_TASK
merge=$(sbatch --parsable --dependency="afterok:${array%%;*}" --output="$folder/merge.log" "$here/merge.sbatch" "$folder")
echo "array ${array%%;*} merge ${merge%%;*}"
