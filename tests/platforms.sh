#!/usr/bin/env bash
# Type-checks driftgrid for Windows and macOS, and runs its CPU tests for aarch64 under qemu. Arguments name the
# parts to run: windows, macos, aarch64. It is for x86-64 Linux, and installs what it lacks from Debian's packages.
#
# A target that rustup has installed is used. For any other, Debian's compiler builds the standard library.
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/common.sh
ensure_cargo
export CARGO_TARGET_DIR=$PWD/target/platforms

# Runs a command of cargo's for a target.
cargo_for() {
    local target=$1 command=$2
    shift 2
    if rustup target list --installed 2>/dev/null | grep -qx "$target"; then
        cargo "$command" --locked --target "$target" "$@"
    else
        dpkg -s rustc-web cargo-web rust-web-src >/dev/null 2>&1 || install_packages rustc-web cargo-web rust-web-src
        RUSTC=/usr/bin/rustc RUSTC_BOOTSTRAP=1 /usr/bin/cargo "$command" -Zbuild-std=std,panic_unwind --target "$target" "$@"
    fi
}

windows() { cargo_for x86_64-pc-windows-msvc check; }

macos() { cargo_for aarch64-apple-darwin check; }

aarch64() {
    command -v aarch64-linux-gnu-gcc >/dev/null || install_packages gcc-aarch64-linux-gnu libc6-dev-arm64-cross
    command -v qemu-aarch64 >/dev/null || install_packages qemu-user
    export CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_LINKER=aarch64-linux-gnu-gcc
    export CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_RUNNER="qemu-aarch64 -L /usr/aarch64-linux-gnu"
    # The tests that call the library and need no GPU. Those that start the command would need binfmt_misc.
    # Emulation is slow, but the test wants a chaotic run among its draws.
    DRAWS=11 cargo_for aarch64-unknown-linux-gnu test --config 'profile.dev.package."*".opt-level=0' --lib --test suite -- \
        backend::cpu the_cpu_matches_the_scheme the_reference_matches_the_scheme draws::
}

for part in "${@:-windows macos aarch64}"; do
    for name in $part; do
        case $name in
        windows | macos | aarch64) "$name" ;;
        *) echo "The parts are windows, macos and aarch64, not $name." >&2 && exit 2 ;;
        esac
    done
done
