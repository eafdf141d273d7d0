#!/usr/bin/env bash
# Runs all tests, installing Rust, a software GPU adapter, and pandas and R for the docs' examples, if need be. Arguments go to cargo test.
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/common.sh

ensure_cargo
cargo test --locked --no-run
ensure_adapter target/debug/driftgrid
command -v Rscript >/dev/null || install_packages r-base-core
python_tools target/python pandas
cargo test --locked "$@"
