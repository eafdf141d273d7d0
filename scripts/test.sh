#!/usr/bin/env bash
# Runs all tests, installing Rust and a software GPU adapter if need be. Arguments go to cargo test.
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/common.sh

ensure_cargo
cargo test --locked --no-run
ensure_adapter target/debug/driftgrid
cargo test --locked "$@"
