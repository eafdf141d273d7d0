"""Integrates ensembles of ODEs on any GPU or CPU, and shows how well their invariants hold.

>>> import driftgrid as dg, numpy as np
>>> result = dg.sweep("predator-prey", grid={"x": np.linspace(1.5, 4, 100)}, t_end=30, rtol=1e-10)
>>> result.final.shape
(100, 2)
"""

from ._model import Model
from ._native import __version__
from ._notes import DriftgridWarning
from ._result import Columns, Result, Trace
from ._run import check, load, sweep, trace

__all__ = ["Columns", "DriftgridWarning", "Model", "Result", "Trace", "__version__", "check", "load", "sweep", "trace"]
