"""A predator and its prey under ten years of daily temperatures, with a harvest above a threshold, beside diffrax and SciPy."""

from __future__ import annotations

import functools
import json
import os
import subprocess
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from runners import DRIFTGRID, available_cores
from workloads import Array

KEY = "h"
DAYS = 3650
ACCURACY = 1e-6
START = (1.0, 0.5)
# Each member has a rate of harvest and a threshold.
MEMBERS = np.array([(rate, level) for rate in np.linspace(0.01, 0.1, 64) for level in np.linspace(0.4, 1.0, 64)])
# The peers get these many members, spread over the ensemble.
SHARES = {"diffrax": 256, "SciPy": 4}
TOLERANCES = [10 ** (-half / 2) for half in range(8, 27)]

# The harvest takes a share of the excess. With a jump in its place members would slide, which the peers cannot follow.
MODEL = f"""
positive = true
[state]
x = {START[0]}
y = {START[1]}
[parameters]
rate = 0.05
level = 0.7
[forcing.temperature]
file = "weather.csv"
[equations]
x = "x*(max(0, temperature - 5)/100 - 0.03*x - 0.1*y/(1 + x)) - rate*max(0, x - level)"
y = "y*(0.05*x/(1 + x) - 0.01 - 0.01*y)"
"""

# Takes a tolerance; returns the final states of the solver's share, and the seconds that count.
Solver = Callable[[float], tuple[Array, float]]


@dataclass(frozen=True)
class Entry:
    solver: str
    variant: str
    solve: Solver


@functools.cache
def temperatures() -> Array:
    """Seasons, and seeded weather that lasts a few days."""
    weather = np.convolve(np.random.default_rng(1).normal(0, 3, DAYS + 20), 0.7 ** np.arange(20), mode="valid")
    return np.round(11 - 10 * np.cos(2 * np.pi * np.arange(DAYS + 1) / 365) + 0.7 * weather, 1)


def field(maximum: Callable[[Any, Any], Any], temperature: Any, x: Any, y: Any, rate: Any, level: Any) -> list[Any]:
    growth = maximum(0.0, temperature - 5) / 100
    prey = x * (growth - 0.03 * x - 0.1 * y / (1 + x)) - rate * maximum(0.0, x - level)
    return [prey, y * (0.05 * x / (1 + x) - 0.01 - 0.01 * y)]


def share_of(solver: str) -> Any:
    """The indices of the members that a solver gets."""
    return np.linspace(0, len(MEMBERS) - 1, SHARES.get(solver, len(MEMBERS))).round().astype(int)


def scipy_solver(method: str) -> Solver:
    """It starts anew each day, so that no step passes a corner of the series."""
    from scipy.integrate import solve_ivp

    series = temperatures().tolist()

    def one_day(t: float, u: Array, day: int, *member: float) -> list[float]:
        return field(max, series[day] + t * (series[day + 1] - series[day]), *u.tolist(), *member)

    def one(member: list[float], tolerance: float) -> Array:
        u = np.array(START)
        options = {"method": method, "rtol": tolerance, "atol": tolerance, "first_step": 1.0}
        for day in range(DAYS):
            u = solve_ivp(one_day, (0.0, 1.0), u, args=(day, *member), **options).y[:, -1]
        return u

    def solve(tolerance: float) -> tuple[Array, float]:
        started = time.perf_counter()
        finals = [one(member, tolerance) for member in MEMBERS[share_of("SciPy")].tolist()]
        return np.array(finals), time.perf_counter() - started

    return solve


def diffrax_solver(method: str) -> Solver:
    """Its steps end at the days. It finds a day by rounding, which is faster than a search."""
    import diffrax
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)
    series = jnp.asarray(temperatures())

    def slopes(t: Any, u: Any, member: Any) -> Any:
        day = jnp.clip(jnp.floor(t).astype(int), 0, DAYS - 1)
        return jnp.stack(field(jnp.maximum, series[day] + (t - day) * (series[day + 1] - series[day]), *u, *member))

    def one(member: Any, tolerance: Any) -> Any:
        control = diffrax.PIDController(rtol=tolerance, atol=tolerance)
        options = {
            "stepsize_controller": diffrax.ClipStepSizeController(control, step_ts=jnp.arange(1.0, DAYS)),
            "max_steps": 1_000_000,
            "adjoint": diffrax.ForwardMode(),
        }
        term, solver = diffrax.ODETerm(slopes), getattr(diffrax, method)()
        return diffrax.diffeqsolve(term, solver, 0.0, float(DAYS), 1.0, jnp.array(START), member, **options).ys[0]

    members = MEMBERS[share_of("diffrax")]
    compiled = jax.jit(jax.vmap(one, in_axes=(0, None))).lower(members, TOLERANCES[0]).compile()

    def solve(tolerance: float) -> tuple[Array, float]:
        started = time.perf_counter()
        finals = np.asarray(compiled(members, tolerance))
        return finals, time.perf_counter() - started

    return solve


def our_solver(folder: Path, flags: str) -> Solver:
    command = [str(DRIFTGRID), "sweep", "model.toml", "--members=members.csv", f"--t-end={DAYS}", *flags.split()]
    command += ["--backend=cpu", "--threads=1", "--audit=0", "--verify=0", "--json", "--no-report", "--force"]

    def solve(tolerance: float) -> tuple[Array, float]:
        arguments = [*command, f"--rtol={tolerance}", "--out=run"]
        done = subprocess.run(arguments, cwd=folder, capture_output=True, check=True)
        table = np.genfromtxt(folder / "run/members.csv", delimiter=",", names=True)
        return np.column_stack([table["x_final"], table["y_final"]]), json.loads(done.stdout)["seconds"]["integrate"]

    return solve


def write_inputs(folder: Path) -> None:
    (folder / "model.toml").write_text(MODEL)
    rows = np.column_stack([np.arange(DAYS + 1), temperatures()])
    np.savetxt(folder / "weather.csv", rows, fmt="%g", delimiter=",", header="day,temperature", comments="")
    np.savetxt(folder / "members.csv", MEMBERS, delimiter=",", header="rate,level", comments="")


def exact_states(folder: Path) -> Array:
    """Driftgrid's at a tight tolerance. SciPy must confirm them on its share."""
    exact, _ = our_solver(folder, "")(1e-13)
    theirs, _ = scipy_solver("DOP853")(1e-13)
    difference = np.abs(theirs - exact[share_of("SciPy")]).max()
    print(f"At a tolerance of 1e-13, SciPy and driftgrid differ by {difference:.1e}.\n", flush=True)
    if not difference < ACCURACY / 100:
        raise SystemExit("That is too much to judge the solvers by.")
    return exact


def race(entries: list[Entry], exact: Array, rounds: int) -> None:
    """Finds each entry's loosest tolerance that meets the accuracy, and prints its best time there."""
    rows = []
    for entry in entries:
        share = share_of(entry.solver)
        for tolerance in TOLERANCES:
            finals, seconds = entry.solve(tolerance)
            error = np.abs(finals - exact[share]).max()
            if error <= ACCURACY:
                best = min([seconds, *(entry.solve(tolerance)[1] for _ in range(rounds - 1))])
                rows.append((entry, tolerance, error, 1e6 * best / len(share)))
                break
        else:
            print(f"{entry.solver} with {entry.variant} did not reach the accuracy.")
    print("| Solver | Setting | Error | µs on 1 core | This / the first row's |\n|---|---|---|---|---|")
    for entry, tolerance, error, microseconds in rows:
        setting = f"{entry.variant}, tol {tolerance:.0e}"
        print(f"| {entry.solver} | {setting} | {error:.1e} | {microseconds:.0f} | {microseconds / rows[0][3]:.4g} |")


def compare(rounds: int) -> None:
    print(f"\n({KEY}) {len(MEMBERS)} predators and prey under {DAYS} daily temperatures, to {ACCURACY:g}\n", flush=True)
    cores = available_cores()
    pin = getattr(os, "sched_setaffinity", lambda *_: None)
    pin(0, cores[:1])
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_inputs(folder)
        entries = [Entry("driftgrid cpu", "--rtol alone", our_solver(folder, ""))]
        entries += [Entry("diffrax", method, diffrax_solver(method)) for method in ("Bosh3", "Tsit5", "Dopri8")]
        entries += [Entry("SciPy", method, scipy_solver(method)) for method in ("RK45", "DOP853")]
        race(entries, exact_states(folder), rounds)
    pin(0, cores)
