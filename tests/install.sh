#!/usr/bin/env bash
# Installs driftgrid from a `cargo package` archive and from a local git URL, and runs a GPU sweep
# with each binary outside the checkout. It takes what is committed, and builds it twice.
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/common.sh
ensure_cargo

root=$PWD
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
git clone --quiet "$root" "$scratch/clone"
cd "$scratch"

cargo package --manifest-path clone/Cargo.toml --locked --no-verify --target-dir packaged
tar -xzf packaged/package/driftgrid-*.crate
cargo install --locked --path driftgrid-*/ --root from-archive
cargo install --locked --git "file://$scratch/clone" driftgrid --root from-git
rm -rf clone driftgrid-*/ packaged

for origin in from-archive from-git; do
    ensure_adapter "$origin/bin/driftgrid"
    "$origin/bin/driftgrid" sweep lv-bihamiltonian --grid u1=0.5:1.5:8 --grid u2=1.4:2.4:8 --backend gpu --out "$origin/run" >"$origin/log"
    grep -q 'the reference agrees on 16 members' "$origin/log"
    [[ $(wc -l <"$origin/run/members.csv") -eq 65 && -s $origin/run/drift-map-H1.png ]]
    echo "$origin: a GPU sweep ran and was verified"
done
