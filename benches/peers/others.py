"""The peers. Each runs in worker processes, one pinned to each core, on a share of the members."""

from __future__ import annotations

import ctypes
import functools
import math
import os
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from workloads import WORKLOADS, Array, Workload

# Takes members; returns their final states and the seconds that count.
Solver = Callable[[Array], tuple[Array, float]]


def heyoka_solver(workload: Workload, batch: int, tolerance: float, compact: bool = False) -> Solver:
    import heyoka

    heyoka.llvm_state.set_diskcache_enabled(False)

    n = len(workload.states)
    states = [heyoka.expression(name) for name in workload.states]
    parameters = [heyoka.par[k] for k in range(len(workload.parameters))]
    system = list(zip(states, workload.function(heyoka.sin)(heyoka.time, *states, *parameters)))
    options = {"tol": tolerance, "fast_math": True, "compact_mode": compact}
    integrator = heyoka.taylor_adaptive_batch(system, np.ones((n, batch)), **options)

    def sweep(members: Array, t_end: float) -> tuple[Array, float]:
        blocks = np.ascontiguousarray(members.reshape(-1, batch, members.shape[1]).transpose(0, 2, 1))
        finals = np.empty((len(blocks), n, batch))
        state, pars = integrator.state, integrator.pars
        started = time.perf_counter()
        for block, final in zip(blocks, finals):
            integrator.set_time(0.0)
            state[:] = block[:n]
            pars[:] = block[n:]
            integrator.propagate_until(t_end, max_steps=100_000)
            final[:] = state
        return finals.transpose(0, 2, 1).reshape(-1, n), time.perf_counter() - started

    def solve(members: Array) -> tuple[Array, float]:
        # A C++ caller would not pay for the Python loop and its calls, so a sweep over an empty span is
        # taken off. That favours heyoka a little, as such a sweep still does some of its work.
        finals, seconds = sweep(members, workload.t_end)
        return finals, seconds - sweep(members, 0.0)[1]

    return solve


@functools.cache
def odeint_library(key: str, stepper: str) -> Any:
    workload = WORKLOADS[key]
    names = [f"{name} = u[{j}]" for j, name in enumerate(workload.states)]
    names += [f"{name} = p[{k}]" for k, name in enumerate(workload.parameters)]
    field = f"const double {', '.join(names)}; du = {{{', '.join(workload.equations)}}};"
    defines = {
        "STATES": len(workload.states),
        "PARAMETERS": len(workload.parameters),
        "STEPPER": stepper,
        "FIELD": field,
    }
    with tempfile.TemporaryDirectory() as folder:
        library = Path(folder, "odeint.so")
        flags = ["-O3", "-march=native", "-ffast-math", "-std=c++17", "-fPIC"]
        source = Path(__file__).with_name("odeint.cpp")
        subprocess.run(
            ["c++", *flags, *(f"-D{k}={v}" for k, v in defines.items()), "-c", source, "-o", f"{library}.o"], check=True
        )
        # Linking with -ffast-math would switch the whole process to flushing subnormals.
        subprocess.run(["c++", "-shared", f"{library}.o", "-o", library], check=True)
        return ctypes.CDLL(str(library))


def timed(integrate: Callable[[Array], Array]) -> Solver:
    def solve(members: Array) -> tuple[Array, float]:
        started = time.perf_counter()
        finals = integrate(members)
        return finals, time.perf_counter() - started

    return solve


def odeint_solver(workload: Workload, stepper: str, tolerance: float) -> Solver:
    library = odeint_library(workload.key, stepper)

    def integrate(members: Array) -> Array:
        rows = np.array(members, order="C")
        times = ctypes.c_double(workload.t_end), ctypes.c_double(tolerance)
        library.integrate(ctypes.c_void_p(rows.ctypes.data), ctypes.c_long(len(rows)), *times)
        return rows[:, : len(workload.states)]

    return timed(integrate)


@functools.cache
def cvode_library() -> Any:
    with tempfile.TemporaryDirectory() as folder:
        library, source = Path(folder, "cvode.so"), Path(__file__).with_name("cvode.c")
        flags = ["-O3", "-march=native", "-fPIC", "-shared"]
        subprocess.run(["cc", *flags, source, "-o", library, "-lsundials_cvode"], check=True)
        return ctypes.CDLL(str(library))


def cvode_solver(workload: Workload, floor: float, tolerance: float) -> Solver:
    """`floor` is the absolute tolerance, as a share of the relative one."""
    library = cvode_library()

    def integrate(members: Array) -> Array:
        rows = np.array(members, order="C")
        numbers = [ctypes.c_double(number) for number in (workload.t_end, tolerance, floor * tolerance)]
        library.integrate(ctypes.c_void_p(rows.ctypes.data), ctypes.c_long(len(rows)), *numbers)
        return rows[:, :3]

    return timed(integrate)


@functools.cache
def diffrax_function(key: str, method: str) -> Any:
    import diffrax
    import jax

    jax.config.update("jax_enable_x64", True)
    workload = WORKLOADS[key]
    n = len(workload.states)
    term = diffrax.ODETerm(lambda t, u, p: jax.numpy.stack(workload.function(jax.numpy.sin)(t, *u, *p)))

    def one(member: Any, tolerance: Any) -> Any:
        control = diffrax.PIDController(rtol=tolerance, atol=tolerance)
        solver = getattr(diffrax, method)()
        options = {
            "stepsize_controller": control,
            "max_steps": 100_000,
            "throw": False,
            "adjoint": diffrax.ForwardMode(),
        }
        return diffrax.diffeqsolve(term, solver, 0.0, workload.t_end, None, member[:n], member[n:], **options).ys[0]

    return jax.jit(jax.vmap(one, in_axes=(0, None)))


def diffrax_solver(workload: Workload, method: str, tolerance: float) -> Solver:
    function = diffrax_function(workload.key, method)
    # Blocks that fit the cache are faster than one large map, and compile once for any share.
    block = 256
    return timed(
        lambda members: np.vstack([function(part, tolerance) for part in members.reshape(-1, block, members.shape[1])])
    )


def robertson_jacobian(_: float, b: float, c: float, k: float) -> list[list[float]]:
    return [[-k, 1e4 * c, 1e4 * b], [k, -1e4 * c - 6e7 * b, -1e4 * b], [0.0, 6e7 * b, 0.0]]


def scipy_solver(workload: Workload, method: str, tolerance: float) -> Solver:
    from scipy.integrate import solve_ivp

    n, field = len(workload.states), workload.function(math.sin)

    def one(member: Array) -> Any:
        parameters = member[n:].tolist()
        options: dict[str, Any] = {"method": method, "rtol": max(tolerance, 3e-14), "atol": tolerance}
        if method == "LSODA":
            options |= {"atol": 1e-6 * tolerance, "jac": lambda _, u: robertson_jacobian(*u.tolist(), *parameters)}
        return solve_ivp(lambda t, u: field(t, *u.tolist(), *parameters), (0, workload.t_end), member[:n], **options).y[
            :, -1
        ]

    return timed(lambda members: np.array([one(member) for member in members]))


FACTORIES: dict[str, Callable[[Workload, Any, float], Solver]] = {
    "heyoka": heyoka_solver,
    "compact heyoka": functools.partial(heyoka_solver, compact=True),
    "Boost odeint": odeint_solver,
    "CVODE": cvode_solver,
    "diffrax": diffrax_solver,
    "SciPy": scipy_solver,
}


@functools.cache
def solver(name: str, key: str, variant: Any, tolerance: float) -> Solver:
    return FACTORIES[name](WORKLOADS[key], variant, tolerance)


def pin(core: int) -> None:
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {core})


def prepare(name: str, key: str, variant: Any, tolerance: float, members: Array) -> float:
    """Imports, compiles and warms up. Returns the seconds that took."""
    started = time.perf_counter()
    solver(name, key, variant, tolerance)(members[: 1 if name in ("SciPy", "CVODE") else 256])
    return time.perf_counter() - started


def solve(name: str, key: str, variant: Any, tolerance: float, members: Array) -> tuple[Array, float]:
    return solver(name, key, variant, tolerance)(members)
