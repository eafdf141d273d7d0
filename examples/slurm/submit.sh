#!/usr/bin/env bash
# Runs a sweep as a Slurm job array, and merges the shards once all have finished.
#
#     submit.sh SHARDS FOLDER MODEL [FLAGS OF driftgrid sweep]
#
# The result is FOLDER/merged. Submitting the same again finishes whatever is left.
# sbatch takes the site's options from SBATCH_PARTITION, SBATCH_TIMELIMIT, SBATCH_GRES and the like.
set -euo pipefail
if (($# < 3)) || [[ ! $1 =~ ^[1-9][0-9]*$ ]]; then
    echo "usage: $0 SHARDS FOLDER MODEL [FLAGS OF driftgrid sweep]" >&2
    exit 2
fi
here=$(dirname "$0") shards=$1 folder=$2
shift 2

mkdir -p "$folder"
array=$(sbatch --parsable --array="0-$((shards - 1))" --output="$folder/shard-%a.log" "$here/sweep.sbatch" "$folder" "$@")
merge=$(sbatch --parsable --dependency="afterok:${array%%;*}" --output="$folder/merge.log" "$here/merge.sbatch" "$folder")
echo "array ${array%%;*} merge ${merge%%;*}"
