"""The keywords: their types, and the checks that come before the library's own."""

from __future__ import annotations

import difflib
import os
from collections.abc import Callable, Mapping, Sequence
from datetime import timedelta
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, TypedDict, get_args

from numpy.typing import ArrayLike

from ._inputs import axis, interval, named, path, real, reals, table, whole, word, words

if TYPE_CHECKING:
    from ._model import Model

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


Converter = Callable[[str, Any], Any]


def _each(convert: Converter) -> Converter:
    return lambda place, values: {name: convert(inner, value) for name, inner, value in named(place, values)}


def _switch(place: str, value: Any) -> bool:
    if value not in (True, False):
        raise ValueError(f"{place} is {value!r}, and must be True or False")
    return bool(value)


def _shard(place: str, value: Any) -> tuple[int, int]:
    if not isinstance(value, tuple | list) or len(value) != 2:
        raise ValueError(f"{place} is {value!r}. Give (index, count), such as (0, 8)")
    return whole(place, value[0]), whole(place, value[1])


def _seconds(place: str, value: Any) -> timedelta:
    if not 0 <= real(place, value) <= 1e9:
        raise ValueError(f"{place} is {value!r}, and must be from 0 to 1e9 seconds")
    return timedelta(seconds=float(value))


def _one_of(choices: Any) -> Converter:
    return partial(word, choices=get_args(choices))


SWITCHES = ("log_states", "no_members", "no_report", "force", "resume", "quiet")
_CONVERTERS: dict[str, Converter] = {
    **dict.fromkeys(("t_start", "t_end", "dt", "rtol", "atol", "max_drift", "save_interval"), real),
    **dict.fromkeys(("until_steady", "transient", "extinction"), real),
    **dict.fromkeys(("steps", "corrections", "nodes", "order", "monitor_every"), partial(whole, most=2**32 - 1)),
    **dict.fromkeys(("max_steps", "threads", "batch", "verify", "audit", "bins", "count"), whole),
    **dict.fromkeys(("peaks", "encoding"), word),
    **dict.fromkeys(SWITCHES, _switch),
    "seed": partial(whole, most=2**64 - 1),
    "set": _each(real),
    "grid": _each(axis),
    "range": _each(interval),
    "members": lambda _, members: members,
    "method": _one_of(Method),
    "corrector": _one_of(Corrector),
    "backend": _one_of(Backend),
    "precision": _one_of(Precision),
    "sample": _one_of(Sampling),
    "delimiter": _one_of(Delimiter),
    "decimal": _one_of(DecimalMark),
    "observe": partial(words, choices=get_args(Observable)),
    "sensitivity": words,
    "device": lambda _, device: str(device),
    "out": path,
    "save_at": lambda place, times: reals(place, times, [0, 1]).reshape(-1),
    "shard": _shard,
    "checkpoint_every": _seconds,
}


def prepared(model: Model, given: Mapping[str, Any], allowed: Any, backend: Backend) -> dict[str, Any]:
    """What the native part takes. `allowed` is one of the classes above, and `backend` the default."""
    for keyword in given.keys() - allowed.__optional_keys__:
        nearest = difflib.get_close_matches(keyword, allowed.__optional_keys__, 1)
        raise TypeError(f"unexpected keyword {keyword!r}" + "".join(f". The nearest is {near!r}" for near in nearest))
    settings = {keyword: _CONVERTERS[keyword](keyword, value) for keyword, value in given.items() if value is not None}
    settings = {keyword: value for keyword, value in settings.items() if value is not False}

    if isinstance(settings.get("members"), str | os.PathLike):
        if model._members:
            raise ValueError("this model has values for each member, so members cannot be a file. Give arrays")
    elif "members" in settings or model._members:
        names = (*model.states, *model.parameters)
        settings["members"] = table(settings.get("members", {}), model.states, names, model._members)
    count, seed = settings.pop("count", None), settings.pop("seed", 0)
    if ("sample" in settings) != (count is not None):
        raise ValueError("sample and count go together, with range. Give all three")
    if count is not None:
        settings["sample"] = settings["sample"], count, seed
    wants_gpu = "device" in settings or settings.get("precision") in ("df64", "f32")
    settings.setdefault("backend", "gpu" if wants_gpu else backend)
    return settings
