"""Kahan's method, CDC, SDC and composition in 40-digit arithmetic. Prints scheme.csv.

Written for plainness, with the standard library alone: what it prints is what
the scheme gives without round-off, so an f64 implementation lands beside it.
"""

from collections.abc import Callable, Sequence
from decimal import Decimal as D
from decimal import getcontext
from itertools import pairwise
from math import cos, pi, prod

getcontext().prec = 40

Vector = list[D]
Function = Callable[[Vector], Vector]
Step = Callable[[Function, Vector, D], Vector]


def axpy(a: D | int, x: Vector, y: Vector) -> Vector:
    return [a * p + q for p, q in zip(x, y)]


def combine(weights: Vector, vectors: list[Vector]) -> Vector:
    return [sum((w * v for w, v in zip(weights, column)), D(0)) for column in zip(*vectors)]


def solve_shifted(f: Function, u: Vector, h: D, rhs: Vector) -> Vector:
    """Solves (I - h/2 f'(u)) x = rhs. A central difference is exact for a quadratic f."""
    m = len(u)
    unit = [[D(i == j) for i in range(m)] for j in range(m)]
    columns = [axpy(-1, f(axpy(-1, e, u)), f(axpy(1, e, u))) for e in unit]
    rows = [[unit[i][j] - h / 4 * columns[j][i] for j in range(m)] + [rhs[i]] for i in range(m)]
    for k in range(m):
        rows[k:] = sorted(rows[k:], key=lambda row: -abs(row[k]))
        rows[k] = [x / rows[k][k] for x in rows[k]]
        rows = [row if i == k else axpy(-row[k], rows[k], row) for i, row in enumerate(rows)]
    return [row[m] for row in rows]


def kahan(f: Function, u: Vector, h: D) -> Vector:
    return axpy(1, solve_shifted(f, u, h, [h * x for x in f(u)]), u)


def lagrange(n: int, x: D) -> tuple[Vector, Vector]:
    """Values and slopes at x of the Lagrange basis on the nodes 0..n-1."""

    def factors(k: int, skip: int) -> D:
        return D(prod((x - j) / (k - j) for j in range(n) if j not in (k, skip)))

    values = [factors(k, k) for k in range(n)]
    slopes = [D(sum(factors(k, j) / (k - j) for j in range(n) if j != k)) for k in range(n)]
    return values, slopes


def cdc(corrections: int, n: int, corrector: str) -> Step:
    at_node = [lagrange(n, D(i)) for i in range(n - 1)]
    at_middle = [lagrange(n, i + D("0.5")) for i in range(n - 1)]

    def step(f: Function, u: Vector, dt: D) -> Vector:
        h = dt / (n - 1)
        nodes = [u]
        for _ in range(n - 1):
            nodes.append(kahan(f, nodes[-1], h))
        for _ in range(corrections):
            errors = [[D(0)] * len(u)]
            for i in range(n - 1):
                e = errors[-1]
                middle, slope = (combine(w, nodes) for w in at_middle[i])
                y = axpy(1, e, middle)
                if corrector == "midpoint":
                    k = axpy(-1 / h, combine(at_node[i][1], nodes), f(axpy(1, e, nodes[i])))
                    change = axpy(h, f(axpy(h / 2, k, y)), [-s for s in slope])
                else:
                    change = solve_shifted(f, y, h, axpy(h, f(y), [-s for s in slope]))
                errors.append(axpy(1, change, e))
            nodes = [axpy(1, e, v) for e, v in zip(errors, nodes)]
        return nodes[-1]

    return step


def gauss_nodes(n: int) -> Vector:
    """The roots of the Legendre polynomial of degree n, moved to [0, 1]."""
    nodes = []
    for i in range(n):
        x = D(-cos(pi * (i + 0.75) / (n + 0.5)))
        for _ in range(10):
            below, value = D(1), x
            for k in range(1, n):
                below, value = value, ((2 * k + 1) * x * value - k * below) / (k + 1)
            x -= value * (1 - x * x) / (n * (below - x * value))
        nodes.append((1 + x) / 2)
    return nodes


def integrals(nodes: Vector, end: D) -> Vector:
    """Each Lagrange polynomial of the nodes, multiplied out and integrated from 0 to `end`."""
    row = []
    for node in nodes:
        powers = [D(1)]
        for other in (other for other in nodes if other != node):
            powers = [(a - other * b) / (node - other) for a, b in zip([D(0), *powers], [*powers, D(0)])]
        row.append(D(sum(c * end ** (k + 1) / (k + 1) for k, c in enumerate(powers))))
    return row


def sdc(sweeps: int, n: int) -> Step:
    nodes = gauss_nodes(n)
    a, b = [integrals(nodes, end) for end in nodes], integrals(nodes, D(1))

    def step(f: Function, u: Vector, dt: D) -> Vector:
        predicted = [u]
        for start, end in pairwise([D(0), *nodes]):
            predicted.append(kahan(f, predicted[-1], (end - start) * dt))
        slopes = [f(node) for node in predicted[1:]]
        for i in list(range(n)) * sweeps:
            slopes[i] = f(axpy(dt, combine(a[i], slopes), u))
        return axpy(dt, combine(b, slopes), u)

    return step


# The shares before the middle one: the triple jump, and s9odr6a and s17odr8a of Kahan and Li (1997).
SHARES: dict[int, Sequence[D | str]] = {
    4: [1 / (2 - D(2) ** (D(1) / 3))],
    6: ["0.39216144400731413928", "0.33259913678935943860", "-0.70624617255763935981", "0.082213596293550800230"],
    8: [
        "0.13020248308889008088",
        "0.56116298177510838456",
        "-0.38947496264484728641",
        "0.15884190655515560090",
        "-0.39590389413323757734",
        "0.18453964097831570709",
        "0.25837438768632204729",
        "0.29501172360931029887",
    ],
}


def composition(order: int) -> Step:
    half = [D(share) for share in SHARES[order]]
    shares = [*half, 1 - 2 * D(sum(half)), *reversed(half)]
    if any(abs(D(sum(share**power for share in shares))) > 1e-18 for power in range(3, order, 2)):
        raise ValueError(f"the shares of order {order} miss its conditions")

    def step(f: Function, u: Vector, dt: D) -> Vector:
        for share in shares:
            u = kahan(f, u, share * dt)
        return u

    return step


def integrate(step: Step, f: Function, invariants: Function, u: Vector, t_end: int, steps: int) -> Vector:
    """The final state, then the final, largest and L2 drift of each invariant."""
    dt, start, history = D(t_end) / steps, invariants(u), []
    for _ in range(steps):
        u = step(f, u, dt)
        history.append(axpy(-1, start, invariants(u)))
    return u + [
        figure for d in zip(*history) for figure in (d[-1], max(map(abs, d)), (dt * sum(x * x for x in d)).sqrt())
    ]


MODELS: dict[str, tuple[Function, Function, Vector]] = {
    "lv-bihamiltonian": (
        lambda u: [u[0] * (u[2] - u[1]), u[1] * (u[0] - u[2] + 1), u[2] * (u[1] - u[0] - 1)],
        lambda u: [D(prod(u)).ln(), sum(u) - (u[1] * u[2]).ln()],
        [D(1), D("1.9"), D("0.5")],
    ),
    "lv-reversible": (
        lambda u: [u[0] * (u[1] - u[2]), u[1] * (u[2] - u[0]), u[2] * (u[0] - u[1])],
        lambda u: [D(sum(u)), D(prod(u))],
        [D("0.3"), D("0.3"), D("0.4")],
    ),
}

if __name__ == "__main__":
    drifts = [f"{h}_drift_{kind}" for h in ("H1", "H2") for kind in ("final", "max", "l2")]
    print("model,method,corrector,corrections,nodes,order,t_end,steps,u1_final,u2_final,u3_final", *drifts, sep=",")
    runs: list[tuple[str, Step, int]] = [("kahan,,,,", kahan, steps) for steps in (1000, 10000)] + [
        (f"cdc,{corrector},{s},{2 * s + 3},", cdc(s, 2 * s + 3, corrector), steps)
        for corrector in ("midpoint", "linear")
        for s, steps in ((1, 400), (1, 10000), (2, 400), (2, 2000), (3, 200), (3, 667), (4, 400))
    ]
    runs += [
        (f"sdc,,{s},{n},", sdc(s, n), steps) for s, n, steps in ((0, 2, 2000), (3, 3, 400), (7, 5, 400), (7, 6, 400))
    ]
    runs += [(f"composition,,,,{order}", composition(order), steps) for order, steps in ((4, 1000), (6, 500), (8, 400))]
    for name, model in MODELS.items():
        for label, step, steps in runs:
            figures = integrate(step, *model, 100, steps)
            print(name, label, 100, steps, *(repr(float(x)) for x in figures), sep=",")
