#!/usr/bin/env bash
#SBATCH --job-name=driftgrid
#SBATCH --cpus-per-task=2
#SBATCH --requeue
#SBATCH --open-mode=append

# One task of the array. A requeued task runs the same line, and carries on from its checkpoint.
folder=$1
shift
exec driftgrid sweep "$@" --shard slurm --resume --no-report --out "$folder/shard-$SLURM_ARRAY_TASK_ID"
