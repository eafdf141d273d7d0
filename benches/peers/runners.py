"""Runs one solver at one setting on some cores, and measures its time and its error."""

from __future__ import annotations

import functools
import json
import multiprocessing
import os
import subprocess
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import others
from workloads import Array, Workload

ROOT = Path(__file__).resolve().parents[2]
DRIFTGRID = ROOT / "target/release/driftgrid"
# The slow solvers get this many members for each core, spread over the ensemble.
SHARES = {"diffrax": 512, "SciPy": 8, "CVODE": 256}
# The settings that give the exact states.
EXACT: dict[str, tuple[float, float]] = {"heyoka": (4, 1e-16), "compact heyoka": (4, 1e-16), "CVODE": (1e-8, 1e-12)}


@dataclass(frozen=True)
class Setting:
    solver: str
    # A peer's batch size, method or absolute floor; or driftgrid's flags, in which {} stands for its tolerance.
    variant: Any
    # A tolerance, or driftgrid's equal steps.
    effort: float

    def is_ours(self) -> bool:
        return self.solver.startswith("driftgrid")

    def has_tolerance(self) -> bool:
        return self.effort < 1

    def flags(self, t_end: float) -> list[str]:
        steps = [] if self.has_tolerance() else [f"--dt={t_end / self.effort}"]
        return [*self.variant.replace("{}", f"{self.effort:.2g}").split(), *steps]

    def __str__(self) -> str:
        if self.is_ours() and self.has_tolerance():
            return " ".join(self.flags(0)).replace("--method ", "")
        if self.is_ours():
            return f"{self.variant.replace('--method ', '')}, {self.effort:.0f} steps"
        kind = {"heyoka": "batch ", "compact heyoka": "batch ", "CVODE": "atol/rtol "}.get(self.solver, "")
        return f"{kind}{self.variant}, tol {self.effort:.0e}"


@dataclass(frozen=True)
class Trial:
    setting: Setting
    # Wall time, for each member.
    microseconds: float
    start_up: float
    error: float


def available_cores() -> list[int]:
    return sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else list(range(os.cpu_count() or 1))


class Runner:
    def __init__(self, workload: Workload, cores: list[int], folder: Path, thinning: int = 1) -> None:
        """With `thinning`, only that share of the members is taken, spread over the ensemble."""
        self.workload, self.cores, self.folder = workload, cores, folder
        context = multiprocessing.get_context("spawn")
        self.workers = [ProcessPoolExecutor(1, context, others.pin, (core,)) for core in cores]
        members = workload.members()
        self.members = members[np.linspace(0, len(members) - 1, len(members) // thinning).round().astype(int)]
        folder.mkdir(exist_ok=True)
        self.exact = self.peer(Setting(workload.yardstick, *EXACT[workload.yardstick]), self.members, len(cores))[0]
        (folder / "model.toml").write_text(workload.model_file())
        # A column that does not vary is fixed by a flag, as a user would do.
        names, varies = np.array(workload.states + workload.parameters), np.ptp(self.members, axis=0) > 0
        np.savetxt(
            folder / "members.csv", self.members[:, varies], "%.17g", ",", header=",".join(names[varies]), comments=""
        )
        self.fixed = [f"--set={name}={value}" for name, value in zip(names[~varies], self.members[0, ~varies])]

    def close(self) -> None:
        for worker in self.workers:
            worker.shutdown()

    def peer(self, setting: Setting, members: Array, cores: int) -> tuple[Array, float, float]:
        # Blocks go round the cores, so that neighbours share a batch and each core has equal work.
        blocks = np.arange(len(members)).reshape(-1, min(256, len(members) // cores))
        shares = [blocks[core::cores].ravel() for core in range(min(cores, len(blocks)))]
        arguments = setting.solver, self.workload.key, setting.variant, setting.effort

        def on_all(task: Any) -> list[Any]:
            call = functools.partial(task, *arguments)
            running = [worker.submit(call, members[share]) for worker, share in zip(self.workers, shares)]
            return [future.result() for future in running]

        start_up, results = max(on_all(others.prepare)), on_all(others.solve)
        finals = np.empty((len(members), len(self.workload.states)))
        for share, (part, _) in zip(shares, results):
            finals[share] = part
        return finals, max(seconds for _, seconds in results), start_up

    def sweep(self, setting: Setting, cores: int, *flags: str) -> dict[str, Any]:
        _, backend, *precision = setting.solver.split()
        command = [
            str(DRIFTGRID),
            "sweep",
            "model.toml",
            "--members=members.csv",
            *self.fixed,
            *setting.flags(self.workload.t_end),
        ]
        command += [f"--t-end={self.workload.t_end}"]
        command += [] if "--monitor-every" in command else ["--monitor-every=0"]
        command += [f"--backend={backend}", *(f"--precision={name}" for name in precision), f"--threads={cores}"]
        if hasattr(os, "sched_setaffinity"):
            os.sched_setaffinity(0, self.cores[:cores])
        environment = {**os.environ, "LP_NUM_THREADS": str(cores), "MESA_SHADER_CACHE_DISABLE": "true"}
        done = subprocess.run(
            [*command, "--verify=0", "--audit=0", "--json", *flags],
            cwd=self.folder,
            env=environment,
            capture_output=True,
            check=False,
        )
        if hasattr(os, "sched_setaffinity"):
            os.sched_setaffinity(0, self.cores)
        if done.returncode:
            raise RuntimeError(done.stderr.decode())
        return dict(json.loads(done.stdout))

    def our_error(self, setting: Setting) -> float:
        summary = self.sweep(setting, len(self.cores), "--out=run", "--force", "--no-report")
        if summary["status"]["ok"] < summary["members"]:
            return np.inf
        with open(self.folder / "run/members.csv") as table:
            header = table.readline().strip().split(",")
            finals = np.loadtxt(
                table, delimiter=",", usecols=[header.index(f"{name}_final") for name in self.workload.states]
            )
        return self.workload.error(self.members, finals, self.exact)

    def run(self, setting: Setting, cores: int, error: float | None = None) -> Trial:
        """Driftgrid's time is all but its start-up, statistics included. A known error is not measured again."""
        if setting.is_ours():
            seconds = self.sweep(setting, cores)["seconds"]
            microseconds = 1e6 * (seconds["total"] - seconds["setup"]) / len(self.members)
            return Trial(setting, microseconds, seconds["setup"], self.our_error(setting) if error is None else error)
        count = min(len(self.members), SHARES.get(setting.solver, len(self.members)) * 2 ** cores.bit_length() // 2)
        chosen = np.linspace(0, len(self.members) - 1, count).round().astype(int)
        finals, elapsed, start_up = self.peer(setting, self.members[chosen], cores)
        return Trial(
            setting,
            1e6 * elapsed / count,
            start_up,
            self.workload.error(self.members[chosen], finals, self.exact[chosen]),
        )
