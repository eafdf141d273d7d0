#!/usr/bin/env bash
# Builds driftgrid, installing Rust if need be, and runs it with these arguments. It needs no GPU.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
(
    cd "$root"
    source scripts/common.sh
    ensure_cargo
    cargo build --release --locked
)
exec "$root/target/release/driftgrid" "$@"
