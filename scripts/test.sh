#!/usr/bin/env bash
# Runs all tests, in Rust and then in Python. Arguments go to cargo test.
# It installs Rust, a software GPU adapter, R and some Python packages, if need be.
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/common.sh

ensure_cargo
python_tools target/python pytest pandas xarray matplotlib scipy ipykernel nbclient
cargo build --locked --workspace --all-targets
ensure_adapter target/debug/driftgrid
command -v Rscript >/dev/null || install_packages r-base-core

# This is what a wheel holds, without a second build of every crate. tests/install.sh tests the wheel itself.
package=$(target/python/bin/python -c 'import sysconfig; print(sysconfig.get_path("platlib"))')/driftgrid
rm -rf "$package"
cp -R python/driftgrid "$package"
cp target/debug/lib_native.so "$package/_native.abi3.so" 2>/dev/null || cp target/debug/lib_native.dylib "$package/_native.abi3.so"

cargo test --locked --workspace "$@"
target/python/bin/python -m pytest --quiet
