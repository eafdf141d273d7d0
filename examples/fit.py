"""Fits a predator-prey model to noisy counts, with exact derivatives from `sensitivity`. It needs SciPy."""

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import solve_ivp
from scipy.optimize import least_squares

import driftgrid as dg

Array = NDArray[np.float64]

model = dg.Model.parse("""
positive = true
state = { prey = 2, predators = 1 }
parameters = { a = 1, b = 1, c = 1, d = 1 }
equations = { prey = "prey*(a - b*predators)", predators = "predators*(d*prey - c)" }
""")
times = np.linspace(0, 12, 49)


def made_up_counts(a: float, b: float, c: float, d: float) -> Array:
    """In the place of field data: another solver's solution, with 2% of noise."""
    exact = solve_ivp(lambda _, u: u * [a - b * u[1], d * u[0] - c], (0, 12), [2, 1], t_eval=times, rtol=1e-10).y.T
    return exact * np.random.default_rng(1).normal(1, 0.02, exact.shape)


counts = made_up_counts(a=1.1, b=0.8, c=0.9, d=0.7)


def solve(values: Array) -> dg.Result:
    # Values in `members` are inputs of one compiled kernel. Those in `set` would be compiled in, each time anew.
    members = dict(zip(model.parameters, values))
    return dg.sweep(model, members=members, t_end=12, rtol=1e-9, save_at=times, sensitivity=model.parameters, audit=0)


def residuals(values: Array) -> Array:
    return (solve(values).trajectories[0] / counts - 1).ravel()


def jacobian(values: Array) -> Array:
    saved = solve(values).saved
    by = [np.column_stack([saved[f"d_{state}_d_{name}"][0] for state in model.states]) for name in model.parameters]
    return np.column_stack([(derivatives / counts).ravel() for derivatives in by])


fit = least_squares(residuals, [1.0, 1.0, 1.0, 0.8], jacobian, bounds=(0, 5))
for name, value in zip(model.parameters, fit.x):
    print(f"{name} = {value:.3f}")
