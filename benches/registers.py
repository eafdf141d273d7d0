#!/usr/bin/env python3
"""Registers, spills, instructions and compile time of the shaders on a real AMD card, which need not be there.

Mesa's RADV compiles for any card that is named: benches/registers.py [FAMILY], such as navi21, gfx1100 or vega20.
It needs a release build, a C compiler, and Debian's mesa-vulkan-drivers and libvulkan-dev.
"""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from scaling import DRIFTGRID, grid, write_community

COLUMNS = ("VGPRs", "Spilled VGPRs", "Instructions", "Inverse Throughput", "Seconds")
DF64 = "--precision df64 --pairs fused"
# The dense species, or 3 for the drift benchmark's model, and the flags.
CASES = (
    *(
        (3, f"{method} {precision}")
        for method in ("--dt 0.01", "--rtol 1e-10")
        for precision in ("--precision f64", DF64)
    ),
    (3, "--dt 0.01 --precision df64 --pairs exact"),
    (3, "--dt 0.01 --precision df64 --pairs guarded"),
    *((species, f"--rtol 1e-10 {precision}") for species in (5, 8, 16) for precision in ("--precision f64", DF64)),
    *((species, f"--dt 0.01 {precision}") for species in (8, 16) for precision in ("--precision f64", DF64)),
    (8, "--rtol 1e-10 --order 4 --precision f64"),
    (8, "--rtol 1e-8 --method rosenbrock --precision f64"),
    (8, f"--rtol 1e-8 --method rosenbrock {DF64}"),
    (16, "--dt 0.1 --method sdc --precision f64"),
    (8, "--dt 0.01 --log-states --precision f64"),
    (8, f"--dt 0.01 --log-states {DF64}"),
    (8, f"--rtol 1e-8 --method rosenbrock --log-states {DF64}"),
)


def statistics(species: int, flags: str, family: str, program: str) -> dict[str, str]:
    write_community(species, "dense.toml")
    members = grid(8, 8, 8) if species == 3 else "dense.toml --grid x0=0.1:1:512"
    command = [str(DRIFTGRID), "shader", *members.split(), *flags.split(), "--t-end=1", "--spirv"]
    shader = subprocess.run(command, capture_output=True, check=True).stdout
    radv = next(Path("/usr/share/vulkan/icd.d").glob("radeon_icd*.json"))
    settings = {"VK_ICD_FILENAMES": str(radv), "RADV_FORCE_FAMILY": family, "MESA_SHADER_CACHE_DISABLE": "true"}
    printed = subprocess.run([program], input=shader, capture_output=True, check=True, env={**os.environ, **settings})
    return dict(line.split("=") for line in printed.stdout.decode().splitlines())


def main() -> None:
    family, source = sys.argv[1] if sys.argv[1:] else "navi21", Path(__file__).resolve().with_suffix(".c")
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        subprocess.run(["cc", "-O", str(source), "-lvulkan", "-o", "registers"], check=True)
        print(f"| States | Flags, for {family} | {' | '.join(COLUMNS)} |")
        for species, flags in CASES:
            found = statistics(species, flags, family, "./registers")
            print(f"| {species} | `{flags}` | {' | '.join(found[name] for name in COLUMNS)} |", flush=True)


if __name__ == "__main__":
    main()
