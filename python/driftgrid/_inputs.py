"""A caller's values as the types that the native part takes. `place` names a value in errors."""

from __future__ import annotations

import numbers
import operator
import os
from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


def _is_real(value: Any) -> bool:
    return isinstance(value, numbers.Real | Decimal | np.bool_)


def _as_array(place: str, values: Any) -> NDArray[Any]:
    if np.ma.is_masked(values):
        raise ValueError(f"{place} has masked values. Fill them, or leave those members out")
    try:
        return np.asarray(values)
    except ValueError:
        raise ValueError(f"{place} has rows of different lengths. Make them equally long") from None


def reals(place: str, values: Any, dimensions: Sequence[int]) -> Array:
    """Finite numbers, in an array with one of these numbers of dimensions."""
    array = _as_array(place, values)
    if array.ndim not in dimensions:
        wanted = " or ".join(
            ("one number", "one dimension", "two dimensions", "three dimensions")[d] for d in dimensions
        )
        raise ValueError(f"{place} has the shape {array.shape}, and must have {wanted}")
    if array.dtype.kind not in "biuf":
        for value in array.flat:
            if array.dtype.kind != "O" or not _is_real(value):
                raise ValueError(f"{place} holds {str(value)[:60]!r}, which is no real number")
    try:
        with np.errstate(over="ignore"):
            array = np.require(array, np.float64, ["C", "A"])
    except OverflowError:
        raise ValueError(f"{place} holds a number that is too large for float64") from None
    if not np.isfinite(array).all():
        index = np.argwhere(~np.isfinite(array))[0].tolist()
        raise ValueError(f"{place}{index or ''} is {array[tuple(index)]}, and must be a finite number")
    return array


def real(place: str, value: Any) -> float:
    return float(reals(place, value, [0]))


def whole(place: str, value: Any, most: int = 2**63 - 1) -> int:
    """1e6 counts as whole."""
    try:
        number = int(value) if isinstance(value, float) and value.is_integer() else operator.index(value)
    except TypeError:
        number = -1
    if isinstance(value, bool) or not 0 <= number <= most:
        raise ValueError(f"{place} is {value!r}, and must be a whole number from 0 to {most}")
    return number


def word(place: str, value: Any, choices: Sequence[str] = ()) -> str:
    if not isinstance(value, str) or (choices and value not in choices):
        wanted = f"one of {', '.join(map(repr, choices))}" if choices else "a string"
        raise ValueError(f"{place} is {value!r}, and must be {wanted}")
    return value


def words(place: str, value: Any, choices: Sequence[str] = ()) -> list[str]:
    """A sequence of them, or one string with commas."""
    given = [part.strip() for part in value.split(",")] if isinstance(value, str) else value
    return [word(place, part, choices) for part in (given if np.iterable(given) else [given])]


def path(place: str, value: Any) -> str:
    if not isinstance(value, str | os.PathLike):
        raise ValueError(f"{place} is {value!r}, and must be a path")
    return os.fsdecode(value)


def named(place: str, values: Any) -> list[tuple[str, str, Any]]:
    """For each item of a mapping or a data frame: its name, its place, and its value."""
    if not hasattr(values, "items") and hasattr(values, "columns"):
        values = {name: values[name] for name in getattr(values, "column_names", values.columns)}
    if not hasattr(values, "items"):
        raise ValueError(f"{place} is a {type(values).__name__}, and must be a mapping from names, such as a dict")
    items = [(word(f"a name in {place}", name), f"{place}[{name!r}]", value) for name, value in values.items()]
    if len({name for name, _, _ in items}) < len(items):
        raise ValueError(f"{place} has two columns of one name. Give each name once")
    return items


def axis(place: str, value: Any) -> Array | tuple[float, float, int, bool]:
    """Listed values, or the command's "LO:HI:N[:log]"."""
    if isinstance(value, str):
        try:
            lo, hi, count = value.removesuffix(":log").split(":")
            ends = float(lo), float(hi)
            return *ends, whole(place, int(count)), value.endswith(":log")
        except ValueError:
            raise ValueError(f"{place} is {value!r}. Give an array, 'LO:HI:N' or 'LO:HI:N:log'") from None
    if isinstance(value, tuple) and len(value) == 3 and isinstance(value[2], int):
        lo, hi, count = value
        raise ValueError(
            f"{place} can be read in two ways. Give {list(value)} for three values, or '{lo}:{hi}:{count}'"
        )
    return reals(place, value, [0, 1]).reshape(-1)


def interval(place: str, value: Any) -> tuple[float, float, bool]:
    parts = list(value) if np.iterable(value) and not isinstance(value, str) else []
    if len(parts) < 2 or parts[2:] not in ([], ["log"]):
        raise ValueError(f"{place} is {value!r}. Give (lo, hi) or (lo, hi, 'log')")
    return real(place, parts[0]), real(place, parts[1]), len(parts) == 3


def _column(place: str, values: Any, is_known: bool) -> Array | list[str]:
    """Text under a name that the model lacks is a column of labels."""
    array = _as_array(place, values)
    is_text = array.dtype.kind in "UTM" or (array.dtype.kind == "O" and not all(map(_is_real, array.flat)))
    if is_text and not is_known and array.ndim == 1:
        return [str(label) for label in array]
    return reals(place, array, [0, 1])


def table(members: Any, states: Sequence[str], names: Sequence[str], own: Mapping[str, Array]) -> dict[str, Any]:
    """Equally long columns, with the model's `own`. One number stands for a whole column."""
    if isinstance(members, np.ndarray) and members.dtype.names:
        members = {name: members[name] for name in members.dtype.names}
    elif not hasattr(members, "items") and not hasattr(members, "columns"):
        starts = reals("members", members, [2])
        if starts.shape[1] != len(states):
            raise ValueError(
                f"members has the shape {starts.shape}. Give a column for each of {list(states)}, or a dict"
            )
        members = dict(zip(states, starts.T))
    columns: dict[str, Any] = dict(own)
    for name, place, values in named("members", members):
        if name in own:
            raise ValueError(f"{place} is also given for each member by the model. Give it in one place")
        columns[name] = _column(place, values, name in names)
    if not columns:
        raise ValueError("members has no columns. Add one, or leave it out")
    is_single = {name: isinstance(column, np.ndarray) and column.ndim == 0 for name, column in columns.items()}
    rows = next((len(column) for name, column in columns.items() if not is_single[name]), 1)
    return {name: np.full(rows, column) if is_single[name] else column for name, column in columns.items()}
