#!/usr/bin/env bash
# Installs the peers and runs driftgrid beside them. Arguments go to peers/compare.py; try --help.
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/common.sh

echo '#include <boost/numeric/odeint.hpp>' | c++ -E -x c++ - >/dev/null 2>&1 || install_packages g++ libboost-dev
echo '#include <cvode/cvode.h>' | c++ -E -x c++ - >/dev/null 2>&1 || install_packages libsundials-dev
ensure_cargo
cargo build --release --locked
ensure_adapter target/release/driftgrid
python_tools target/peers/venv heyoka diffrax scipy matplotlib
exec target/peers/venv/bin/python benches/peers/compare.py "$@"
