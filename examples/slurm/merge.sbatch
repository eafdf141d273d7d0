#!/usr/bin/env bash
#SBATCH --job-name=driftgrid-merge
#SBATCH --kill-on-invalid-dep=yes

exec driftgrid merge "$1"/shard-*/ --force --out "$1/merged"
