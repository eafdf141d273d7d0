#!/usr/bin/env bash
# Runs tests on a second driver, SwiftShader, and on lavapipe, each under Khronos's validation layer. SwiftShader has no
# f64 and flushes subnormal numbers, as Metal and DX12 may; lavapipe stands by for the tests that ask for f64.
#
# Arguments go to cargo test, and by default name the cross-checks. With `--` alone, every test runs.
# Both libraries are unpacked from Debian's chromium-common.
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/common.sh

ensure_cargo
cargo test --locked --workspace --no-run
lavapipe() { compgen -G '/usr/share/vulkan/icd.d/lvp_icd*.json' | head -n 1; }
[[ $(lavapipe) ]] || install_packages mesa-vulkan-drivers libvulkan1

folder=$PWD/target/drivers
libraries=$folder/usr/lib/chromium
if [[ ! -e $libraries/libVkLayer_khronos_validation.so ]]; then
    mkdir -p "$folder"
    download() { (cd "$folder" && apt-get download -qq chromium-common); }
    download 2>/dev/null || { install_packages && download; }
    dpkg-deb --extract "$folder"/chromium-common_*.deb "$folder"
    rm "$folder"/chromium-common_*.deb
fi
cat >"$folder/validation.json" <<JSON
{"file_format_version": "1.2.0", "layer": {"name": "VK_LAYER_KHRONOS_validation", "type": "GLOBAL", "description": "Validation",
 "library_path": "$libraries/libVkLayer_khronos_validation.so", "api_version": "1.4.0", "implementation_version": "1"}}
JSON
export VK_LAYER_PATH=$folder VK_INSTANCE_LAYERS=VK_LAYER_KHRONOS_validation XDG_RUNTIME_DIR=${XDG_RUNTIME_DIR:-/nonexistent}
# An error is printed and ends the process, and so fails its test.
export VK_KHRONOS_VALIDATION_DEBUG_ACTION=VK_DBG_LAYER_ACTION_LOG_MSG,VK_DBG_LAYER_ACTION_BREAK
export VK_KHRONOS_VALIDATION_REPORT_FLAGS=error VK_KHRONOS_VALIDATION_CHECK_SHADERS_CACHING=false

(($#)) || set -- --test suite drivers::
for first in SwiftShader llvmpipe; do
    VK_ICD_FILENAMES=$(lavapipe)
    [[ $first == llvmpipe ]] || VK_ICD_FILENAMES=$libraries/vk_swiftshader_icd.json:$VK_ICD_FILENAMES
    export VK_ICD_FILENAMES NODEVICE_SELECT=1
    listed=$(VK_LOADER_DEBUG=layer target/debug/driftgrid devices 2>&1)
    if ! grep -q "^0: $first" <<<"$listed" || ! grep -q 'Insert instance layer.*KHRONOS_validation' <<<"$listed"; then
        echo "$listed" >&2
        echo "$first is not the first adapter, or the validation layer is not loaded." >&2
        exit 1
    fi
    echo "On $first, under the validation layer:"
    cargo test --locked --workspace "$@"
done
