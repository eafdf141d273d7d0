"""The keywords as editors and type checkers see them.

Nothing here decides what a call accepts: the library's table of settings does. A test holds the two together.
"""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypedDict

from numpy.typing import ArrayLike

Method = Literal["cdc", "kahan", "sdc", "composition", "taylor", "rosenbrock"]
Corrector = Literal["midpoint", "linear"]
Backend = Literal["auto", "gpu", "cpu", "reference"]
Precision = Literal["auto", "f64", "df64", "f32"]
Sampling = Literal["sobol", "lhs", "random"]
Delimiter = Literal["semicolon", "comma", "tab", "bar", "space"]
DecimalMark = Literal["point", "comma"]
Observable = Literal["range", "period", "lyapunov", "spectrum", "regime"]


class RunSettings(TypedDict, total=False):
    set: Mapping[str, float]
    t_start: float
    t_end: float
    dt: float
    steps: int
    rtol: float
    atol: float
    max_steps: int
    until_steady: float
    method: Method
    corrections: int
    nodes: int
    corrector: Corrector
    order: int
    backend: Backend
    precision: Precision
    device: str | int
    threads: int
    observe: str | Sequence[Observable]
    transient: float
    peaks: str
    sensitivity: str | Sequence[str]
    extinction: float
    log_states: bool
    quiet: bool


class TraceSettings(RunSettings, total=False):
    audit: int
    save_interval: float
    save_at: ArrayLike


class CheckSettings(RunSettings, total=False):
    members: Any
    encoding: str
    delimiter: Delimiter
    decimal: DecimalMark
    grid: Mapping[str, ArrayLike]
    sample: Sampling
    count: int
    range: Mapping[str, tuple[float, float] | tuple[float, float, Literal["log"]]]
    seed: int
    max_drift: float
    batch: int
    monitor_every: int


class SweepSettings(CheckSettings, TraceSettings, total=False):
    verify: int
    out: str | os.PathLike[str]
    bins: int
    no_members: bool
    no_report: bool
    force: bool
    resume: bool
    shard: tuple[int, int]
    checkpoint_every: float
