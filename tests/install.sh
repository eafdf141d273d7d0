#!/usr/bin/env bash
# Installs driftgrid in each way that users do, into clean places, and runs a GPU sweep with each outside the checkout.
# It takes what is committed, and builds it five times.
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/common.sh
ensure_cargo

# `cargo install` replaces the binary that it builds, or moves it away. So it gets a folder of its own, in which only the
# dependencies are kept from run to run.
export CARGO_TARGET_DIR=$PWD/target/install
cargo clean --quiet --release --workspace

root=$PWD
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
git clone --quiet "$root" "$scratch/clone"
cd "$scratch"
# The environments in which pip builds the package keep to the pinned versions too.
export PIP_CONSTRAINT=$scratch/clone/scripts/versions.txt PIP_BUILD_CONSTRAINT=$scratch/clone/scripts/versions.txt

cargo package --manifest-path clone/Cargo.toml --locked --no-verify --target-dir packaged
tar -xzf packaged/package/driftgrid-*.crate
cargo install --locked --path driftgrid-*/ --root from-archive
cargo install --locked --git "file://$scratch/clone" driftgrid --root from-git

python_tools tools build
tools/bin/pip wheel --quiet --no-deps --wheel-dir dist ./clone
tools/bin/python -m build --sdist --outdir dist clone >/dev/null
python_tools from-wheel dist/driftgrid-*-abi3-*.whl
python_tools from-source dist/driftgrid-*.tar.gz
python_tools from-pip-git "git+file://$scratch/clone"
rm -rf clone driftgrid-*/ packaged dist

for origin in from-wheel from-source from-pip-git; do
    ensure_adapter "$origin/bin/driftgrid"
    "$origin/bin/python" -W error - <<'END'
import importlib.resources, importlib.util, driftgrid
result = driftgrid.sweep("lv-bihamiltonian", grid={"u1": "0.5:1.5:8"}, backend="gpu")
assert result.summary["verify"]["members"] == 8 and result.columns["H1_drift_max"].max() < 1e-6
assert (importlib.resources.files("driftgrid") / "py.typed").is_file() and not importlib.util.find_spec("pandas")
END
done

for origin in from-archive from-git from-wheel from-source from-pip-git; do
    ensure_adapter "$origin/bin/driftgrid"
    "$origin/bin/driftgrid" sweep lv-bihamiltonian --grid u1=0.5:1.5:8 --grid u2=1.4:2.4:8 --backend gpu --out "$origin/run" >"$origin/log"
    grep -q 'the reference agrees on 16 members' "$origin/log"
    [[ $(wc -l <"$origin/run/members.csv") -eq 65 && -s $origin/run/drift-map-H1.png ]]
    echo "$origin: a GPU sweep ran and was verified"
done
