"""The largest Lyapunov exponent of a Lorenz ensemble, beside heyoka's variational equations at the same tolerance."""

from __future__ import annotations

import json
import os
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from runners import DRIFTGRID, available_cores
from workloads import Array

KEY = "g"
RHO = np.linspace(25, 50, 4096)
START = (1.0, 1.0, 1.0)
T_END, TOLERANCE = 100.0, 1e-9
# heyoka's tangent starts this small, so that it never needs rescaling and never shortens a step. Both favour heyoka.
TINY = 1e-200

# Returns the exponents, if there are any, and the seconds that count.
Solver = Callable[[], tuple[Array | None, float]]


def heyoka_solver(batch: int) -> Solver:
    import heyoka

    x, y, z = heyoka.make_vars("x", "y", "z")
    lorenz = [(x, 10 * (y - x)), (y, x * (heyoka.par[0] - z) - y), (z, x * y - 8 / 3 * z)]
    system = heyoka.var_ode_sys(lorenz, [x])
    integrator = heyoka.taylor_adaptive_batch(
        system, np.ones((3, batch)), tol=TOLERANCE, fast_math=True, compact_mode=False
    )
    # The tangent starts in the direction that driftgrid takes, so that the exponents can be compared.
    normal = 1 + np.arange(1, 4) * (5**0.5 - 1) / 2 % 1
    direction = np.eye(3)[0] - 2 * normal * normal[0] / (normal @ normal)
    start = np.array([*START, *(TINY * direction)])[:, None]

    def sweep(t_end: float) -> tuple[Array, float]:
        tangents, started = [], time.perf_counter()
        for rho in RHO.reshape(-1, batch):
            integrator.set_time(0.0)
            integrator.state[:], integrator.pars[:] = start, rho
            integrator.propagate_until(t_end)
            tangents.append(integrator.state[3:].copy())
        return np.hstack(tangents), time.perf_counter() - started

    def solve() -> tuple[Array, float]:
        tangents, seconds = sweep(T_END)
        return np.log(np.linalg.norm(tangents / TINY, axis=0)) / T_END, seconds - sweep(0.0)[1]

    return solve


def our_solver(*flags: str) -> Solver:
    command = [str(DRIFTGRID), "sweep", "lorenz", f"--grid=rho={RHO[0]}:{RHO[-1]}:{len(RHO)}", *flags]
    command += [f"--set={name}={value}" for name, value in zip("xyz", START)]
    command += [f"--t-end={T_END}", f"--rtol={TOLERANCE}", "--backend=cpu", "--threads=1", "--audit=0", "--verify=0"]

    def solve() -> tuple[Array | None, float]:
        with tempfile.TemporaryDirectory() as folder:
            done = subprocess.run(
                [*command, "--json", "--no-report", f"--out={folder}"], capture_output=True, check=True
            )
            table = np.genfromtxt(Path(folder, "members.csv"), delimiter=",", names=True)
        exponents = table["lyapunov_1"] if "lyapunov_1" in (table.dtype.names or ()) else None
        return exponents, json.loads(done.stdout)["seconds"]["integrate"]

    return solve


def compare(rounds: int) -> None:
    print(f"\n({KEY}) The largest Lyapunov exponent of {len(RHO)} Lorenz systems, at the tolerance {TOLERANCE:g}\n")
    solvers = {f"heyoka, batch {batch}": heyoka_solver(batch) for batch in (4, 8, 16, 32)}
    # heyoka's one tolerance is absolute for small states and relative for large ones.
    floor = f"--atol={TOLERANCE}"
    for name, flags in (("rtol = atol", [floor]), ("--rtol alone", [])):
        solvers[f"driftgrid cpu, {name}"] = our_solver("--observe=lyapunov", *flags)
        solvers[f"driftgrid cpu, {name}, no exponent"] = our_solver(*flags)
    cores = available_cores()
    pin = getattr(os, "sched_setaffinity", lambda *_: None)
    pin(0, cores[:1])
    runs = [[solve() for solve in solvers.values()] for _ in range(rounds)]
    pin(0, cores)
    best = dict(zip(solvers, (min(column, key=lambda run: run[1]) for column in zip(*runs))))
    yardstick = min(seconds for name, (_, seconds) in best.items() if name.startswith("heyoka"))
    print("| Solver | Mean exponent | µs on 1 core | heyoka's best time / this |\n|---|---|---|---|")
    for name, (exponents, seconds) in best.items():
        mean = "" if exponents is None else f"{exponents.mean():.4f}"
        print(f"| {name} | {mean} | {1e6 * seconds / len(RHO):.4g} | {yardstick / seconds:.3g} |", flush=True)
