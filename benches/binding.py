"""What the Python package adds to the integration's time. It needs the package, as `pip install .` builds it."""

from __future__ import annotations

import statistics
import time
from typing import Any

import numpy as np

import driftgrid as dg


def million() -> None:
    """Workload (b) of peers.sh. Each ratio is within one call, from the array of rho to that of the final states."""
    rho, start = np.linspace(0, 21, 1_000_000), {"x": 1, "y": 0, "z": 0}
    cases: dict[str, dict[str, Any]] = {
        "members, at the benchmark's setting": {
            "members": {"rho": rho},
            "method": "taylor",
            "order": 16,
            "atol": 1.3e-6,
        },
        "members, with rtol alone": {"members": {"rho": rho}},
        "an axis, with rtol alone": {"grid": {"rho": rho}},
    }
    for name, settings in cases.items():
        runs = []
        for _ in range(9):
            started = time.perf_counter()
            result = dg.sweep("lorenz", set=start, t_end=1, rtol=1.3e-6, backend="cpu", **settings)
            assert result.final.shape == (len(rho), 3)
            seconds = time.perf_counter() - started
            runs.append((seconds / result.summary["seconds"]["integrate"], seconds))
            del result
        ratio, seconds = statistics.median_low(runs)
        print(f"a million {name}: {seconds:.3f} s, or {ratio:.2f} times the integration")


def repeated() -> None:
    model = dg.Model.open("predator-prey")
    cases: dict[str, dict[str, Any]] = {
        "rtol 1e-9": {"rtol": 1e-9},
        "rtol 1e-9, 50 saves and a sensitivity": {
            "rtol": 1e-9,
            "save_at": np.linspace(0, 10, 50),
            "sensitivity": "alpha",
        },
        "the default step and its pilot": {},
        "rtol 1e-9, on the first GPU adapter": {"rtol": 1e-9, "backend": "gpu", "verify": 0},
    }
    for name, settings in cases.items():
        for given in ("members", "set")[: 2 if name == "rtol 1e-9" else 1]:
            times = []
            for alpha in np.linspace(0.9, 1.1, 200):
                keywords, started = {given: {"alpha": alpha}, **settings}, time.perf_counter()
                dg.sweep(model, t_end=10, audit=0, **keywords)
                times.append(1e3 * (time.perf_counter() - started))
            print(f"one member in `{given}` at {name}: {times[0]:.1f} ms, and then {statistics.median(times):.2f} ms")


if __name__ == "__main__":
    million()
    repeated()
