"""The functions that integrate, and the one that reads a folder."""

from __future__ import annotations

import inspect
import json
import os
import sys
from typing import Any, Unpack

from . import _native
from ._inputs import path, real, whole
from ._keywords import CheckSettings, SweepSettings, TraceSettings
from ._model import Model
from ._notes import Listener, warn
from ._result import Result, Trace
from ._settings import prepared, settings_by_heading

ModelLike = Model | str | os.PathLike[str]


def quiet_mesa() -> None:
    """Turns off Mesa's layer that picks a device, where it would complain of a missing desktop on standard error."""
    if sys.platform == "linux" and not os.path.isabs(os.environ.get("XDG_RUNTIME_DIR", "")):
        os.environ.setdefault("NODEVICE_SELECT", "1")


def _opened(model: ModelLike) -> Model:
    quiet_mesa()
    return model if isinstance(model, Model) else Model.open(model)


def sweep(model: ModelLike, **settings: Unpack[SweepSettings]) -> Result:
    """Integrates an ensemble of a model, which may be given by a built-in name or a path.

    The keywords are the flags of `driftgrid sweep`, with underscores. None stands for the default.

    Members
        set: {name: value}, fixed for all members and compiled in.
        members: {name: array or number}, a data frame, an array (members, states) of initial values, or a table's path.
        grid: {name: array or "LO:HI:N[:log]"}. Every combination runs, and the last axis varies fastest.
        sample, count, range, seed: sampled members, with range as {name: (lo, hi)} or {name: (lo, hi, "log")}.
        encoding, delimiter, decimal: how a table's file is written.
    Keywords that differ from their flags
        observe: any of "range", "period", "lyapunov", "spectrum" and "regime".
        save_at, save_interval: the times of `Result.trajectories`, with or without a folder as out.
        shard: (index, count).
        quiet: no progress bar.

    Raises ValueError for bad input, and RuntimeError if the run fails or the reference disagrees with it.
    Failed members and large errors draw a `DriftgridWarning`.
    """
    model = _opened(model)
    ready = prepared(model, settings, "sweep")
    listener = Listener(ready.pop("quiet", False))
    with listener.listening():
        native = _native.sweep(model._native, ready, listener)
    warn(native.warnings())
    if native.is_disputed():
        raise RuntimeError(f"the reference disagrees. Try another precision, device or backend\n\n{native.text()}")
    return Result(native)


# Under `python -OO` there are no docstrings.
if sweep.__doc__:
    sweep.__doc__ = f"{inspect.cleandoc(sweep.__doc__)}\n\nAll settings\n{settings_by_heading()}"


def trace(model: ModelLike, **settings: Unpack[TraceSettings]) -> Trace:
    """Follows one member, with a row for every step unless save_at or save_interval is given.

    It takes those keywords of `sweep` that `driftgrid trace` has, and runs on the CPU by default.
    """
    model = _opened(model)
    ready = prepared(model, settings, "trace")
    listener = Listener(ready.pop("quiet", False))
    with listener.listening():
        columns = _native.trace(model._native, ready, listener)
    warn(listener.warnings)
    return Trace(columns, len(model.states))


def check(
    model: ModelLike, *, subset: int | None = None, tolerance: float | None = None, **settings: Unpack[CheckSettings]
) -> dict[str, Any]:
    """Integrates an ensemble on the GPU and on the reference, and compares them member by member.

    It takes those keywords of `sweep` that `driftgrid check` has. `subset` is a number of members spread over the
    ensemble, and `tolerance` an absolute bound in place of the measured ones. It returns "passed", "members",
    "disagreeing", "chaotic" and the "worst" comparisons, and warns unless it has passed.
    """
    model = _opened(model)
    ready = prepared(model, settings, "check")
    subset = None if subset is None else whole("subset", subset)
    tolerance = None if tolerance is None else real("tolerance", tolerance)
    listener = Listener(ready.pop("quiet", False))
    with listener.listening():
        agreement = dict(json.loads(_native.check(model._native, ready, listener, subset, tolerance)))
    warn(listener.warnings)
    if not agreement["passed"]:
        warn([f"the check has failed: the reference disagrees on {agreement['disagreeing']} of {agreement['members']}"])
    return agreement


def load(folder: str | os.PathLike[str]) -> Result:
    """Reads a result folder that the command or a sweep with `out` wrote, and repeats its warnings."""
    listener = Listener(quiet=True)
    with listener.listening():
        native = _native.load(path("folder", folder), listener)
    warn(native.warnings())
    if native.is_disputed():
        warn(["the reference disagrees with these results. Do not rely on them"])
    return Result(native)
