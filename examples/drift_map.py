"""Maps the drift of an invariant over a grid of initial values, into drift-map.png. It needs matplotlib."""

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

import driftgrid as dg

u1, u2 = np.linspace(0.5, 1.5, 64), np.linspace(1.4, 2.4, 48)
result = dg.sweep("lv-bihamiltonian", grid={"u1": u1, "u2": u2}, method="cdc", dt=0.01)
# The last axis varies fastest.
drift = result.columns["H1_drift_max"].reshape(len(u1), len(u2))

figure = Figure(layout="constrained")
axes = figure.subplots()
figure.colorbar(axes.pcolormesh(u1, u2, drift.T, norm=LogNorm()), label="largest drift of H1")
axes.set(xlabel="u1(0)", ylabel="u2(0)", title="CDC with dt = 0.01, to t = 100")
figure.savefig("drift-map.png", dpi=150)
print(f"the largest drift is {drift.max():.1e}")
