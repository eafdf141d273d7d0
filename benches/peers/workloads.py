"""The workloads. Every solver gets the same members and is judged by the same error."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Workload:
    key: str
    title: str
    states: tuple[str, ...]
    parameters: tuple[str, ...]
    # The same text is valid in a model file, in Python and in C++.
    equations: tuple[str, ...]
    t_end: float
    accuracy: float
    # The solver that the others are held against, and that gives the exact states.
    yardstick: str = "heyoka"
    # The other peers that suit it, and driftgrid's families of settings.
    peers: tuple[str, ...] = ("Boost odeint", "diffrax", "SciPy")
    families: tuple[str, ...] = ("taylor", "picked", "sdc", "cdc", "composition")
    on_gpu: bool = True

    def function(self, sin: Any) -> Any:
        """The right-hand sides, from the time, the states and the parameters, of the type that `sin` is for."""
        arguments = ", ".join(("t", *self.states, *self.parameters))
        return eval(f"lambda {arguments}: ({', '.join(self.equations)},)", {"sin": sin})

    def model_file(self) -> str:
        lines = ["positive = true"] if self.key == "d" else []
        lines += ["[state]", *(f"{name} = 1" for name in self.states)]
        lines += ["[parameters]", *(f"{name} = 1" for name in self.parameters)]
        lines += ["[equations]", *(f'{name} = "{text}"' for name, text in zip(self.states, self.equations))]
        if self.key == "a":
            lines += ["[invariants]", 'H1 = "ln(u1) + ln(u2) + ln(u3)"', 'H2 = "u1 + u2 + u3 - ln(u2) - ln(u3)"']
        return "\n".join(lines) + "\n"

    def members(self) -> Array:
        """A row for each member: its initial state, and then its parameters."""
        if self.key == "a":
            axes = np.linspace(0.5, 1.5, 32), np.linspace(1.4, 2.4, 32), np.linspace(0.25, 0.75, 8)
            return np.array(list(itertools.product(*axes)))
        if self.key == "b":
            rho = np.linspace(0, 21, 1 << 18)
            return np.column_stack([np.ones_like(rho), 0 * rho, 0 * rho, rho])
        if self.key == "d":
            k = np.geomspace(0.004, 0.4, 1 << 12)
            return np.column_stack([np.ones_like(k), 0 * k, 0 * k, k])
        if self.key == "e":
            points = itertools.product(np.linspace(1.5, 2.8, 128), np.linspace(0.0, 0.3, 64))
            return np.array([(1.0, 1.0, *point) for point in points])
        count = 1 << (14 if self.key == "c" else 11)
        return np.random.default_rng(2).uniform(0.01, 1.0, (count, len(self.states)))

    def error(self, members: Array, finals: Array, exact: Array) -> float:
        """The largest final error: of the invariants in (a), relative in (d), and otherwise absolute."""
        with np.errstate(all="ignore"):
            difference = invariants(finals) - invariants(members) if self.key == "a" else finals - exact
            difference = difference / exact if self.key == "d" else difference
        return float(np.nan_to_num(np.abs(difference), nan=np.inf, posinf=np.inf).max())


def invariants(u: Array) -> Array:
    return np.column_stack([np.log(u).sum(axis=1), u.sum(axis=1) - np.log(u[:, 1:]).sum(axis=1)])


def community(species: int, coupling: float) -> tuple[str, ...]:
    """A dense Lotka-Volterra system built around a feasible equilibrium that is stable."""
    random = np.random.default_rng(1)
    matrix = random.normal(0, coupling, (species, species))
    np.fill_diagonal(matrix, -random.uniform(0.5, 1.5, species))
    equilibrium = random.uniform(0.2, 1.0, species)
    if np.linalg.eigvals(matrix + matrix.T).max() >= 0:
        raise RuntimeError("the seeded community is not stable")
    rows = zip((-matrix @ equilibrium).tolist(), matrix.tolist())
    return tuple(
        f"x{i}*({growth!r}{''.join(f' + {a!r}*x{j}' for j, a in enumerate(row))})"
        for i, (growth, row) in enumerate(rows)
    )


WORKLOADS = {
    workload.key: workload
    for workload in [
        Workload(
            "a",
            "drift benchmark",
            ("u1", "u2", "u3"),
            (),
            ("u1*(u3 - u2)", "u2*(u1 - u3 + 1.0)", "u3*(u2 - u1 - 1.0)"),
            100.0,
            1e-10,
        ),
        Workload(
            "b", "Lorenz", ("x", "y", "z"), ("rho",), ("10.0*(y - x)", "x*(rho - z) - y", "x*y - 8.0/3.0*z"), 1.0, 1e-6
        ),
        Workload("c", "11 species", tuple(f"x{i}" for i in range(11)), (), community(11, 0.15), 30.0, 1e-9),
        Workload(
            "d",
            "Robertson",
            ("a", "b", "c"),
            ("k",),
            ("1e4*b*c - k*a", "k*a - 1e4*b*c - 3e7*b*b", "3e7*b*b"),
            1e5,
            1e-6,
            yardstick="CVODE",
            peers=("SciPy",),
            families=("rosenbrock", "picked"),
        ),
        Workload(
            "e",
            "seasonal Rosenzweig-MacArthur",
            ("x", "y"),
            ("K", "a"),
            ("x*(1.0 + a*sin(0.6283185307179586*t) - x/K) - y*(x/(1.0 + x))", "y*(x/(1.0 + x) - 0.5)"),
            100.0,
            1e-9,
            families=("taylor", "picked", "sdc"),
        ),
        Workload(
            "f",
            "64 species",
            tuple(f"x{i}" for i in range(64)),
            (),
            community(64, 0.05),
            30.0,
            1e-9,
            yardstick="compact heyoka",
            peers=("Boost odeint",),
            families=("taylor", "picked", "sdc"),
            on_gpu=False,
        ),
    ]
}
