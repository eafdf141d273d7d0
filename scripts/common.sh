# shellcheck shell=bash
# Installs what a fresh machine lacks. The other scripts source this from the repository's root.

# Each release of Rust brings new lints, so the scripts install this one. Cargo.lock pins the crates.
rust_version=1.95.0
python_versions=$PWD/scripts/versions.txt

install_packages() {
    if ! command -v apt-get >/dev/null; then
        echo "Install these with your system's package manager, then run this again: $*" >&2
        return 1
    fi
    local as_root=()
    [[ $EUID == 0 ]] || as_root=(sudo)
    echo "Installing $*" >&2
    "${as_root[@]}" apt-get update -qq >&2
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "$@" >&2
}

ensure_cargo() {
    command -v cc >/dev/null || install_packages gcc libc6-dev
    command -v cargo >/dev/null || export PATH="$HOME/.cargo/bin:$PATH"
    if ! command -v cargo >/dev/null; then
        command -v curl >/dev/null || install_packages curl ca-certificates
        echo "Installing Rust with rustup" >&2
        curl --proto '=https' --tlsv1.2 -sSf https://sh.rustup.rs | sh -s -- -y --no-modify-path --default-toolchain "$rust_version" >&2
    fi
}

# Installs lavapipe, Mesa's software Vulkan driver, if the given driftgrid finds no adapter.
ensure_adapter() {
    [[ $("$1" devices 2>/dev/null) == 0:* ]] || install_packages mesa-vulkan-drivers libvulkan1
}

# Makes a Python environment in the given folder, with the given packages at their pinned versions.
python_tools() {
    local folder=$1
    shift
    python3 -c 'import ensurepip' 2>/dev/null || install_packages python3 python3-venv
    [[ -x $folder/bin/pip ]] || python3 -m venv "$folder"
    "$folder/bin/pip" install --quiet --disable-pip-version-check --constraint "$python_versions" "$@"
}

# The scripts look for what they build here.
export CARGO_TARGET_DIR=$PWD/target
