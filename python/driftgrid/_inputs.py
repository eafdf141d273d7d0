"""Turns a caller's values into the types that the native part takes.

The argument `subject` of each function is what an error calls the value, such as "members['x']".
"""

from __future__ import annotations

import numbers
import operator
import os
from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

# NumPy's letters for the kinds of arrays: booleans, integers and floats; and strings and dates.
_REAL_KINDS = "biuf"
_TEXT_KINDS = "UTM"
_OBJECT_KIND = "O"
_DIMENSIONS_IN_WORDS = {0: "one number", 1: "one dimension", 2: "two dimensions", 3: "three dimensions"}
# An error quotes this many characters of a value, which is less than a line.
_QUOTED_CHARACTERS = 60


class Item(NamedTuple):
    """An item of a mapping, or a column of a data frame."""

    name: str
    subject: str
    value: Any


def _is_real(value: Any) -> bool:
    return isinstance(value, numbers.Real | Decimal | np.bool_)


def _as_array(subject: str, values: Any) -> NDArray[Any]:
    if np.ma.is_masked(values):
        raise ValueError(f"{subject} has masked values. Fill them, or leave those members out")
    try:
        return np.asarray(values)
    except ValueError:
        raise ValueError(f"{subject} has rows of different lengths. Make them equally long") from None


def reals(subject: str, values: Any, dimensions: Sequence[int]) -> Array:
    """Finite numbers, in an array with one of these numbers of dimensions."""
    array = _as_array(subject, values)
    if array.ndim not in dimensions:
        wanted = " or ".join(_DIMENSIONS_IN_WORDS[count] for count in dimensions)
        raise ValueError(f"{subject} has the shape {array.shape}, and must have {wanted}")
    if array.dtype.kind not in _REAL_KINDS:
        for value in array.flat:
            if array.dtype.kind != _OBJECT_KIND or not _is_real(value):
                raise ValueError(f"{subject} holds {str(value)[:_QUOTED_CHARACTERS]!r}, which is no real number")
    try:
        with np.errstate(over="ignore"):
            array = np.require(array, np.float64, ["C_CONTIGUOUS", "ALIGNED"])
    except OverflowError:
        raise ValueError(f"{subject} holds a number that is too large for float64") from None
    if not np.isfinite(array).all():
        index = np.argwhere(~np.isfinite(array))[0].tolist()
        raise ValueError(f"{subject}{index or ''} is {array[tuple(index)]}, and must be a finite number")
    return array


def real(subject: str, value: Any) -> float:
    return float(reals(subject, value, [0]))


def whole(subject: str, value: Any, most: int = 2**63 - 1) -> int:
    """A whole number from 0 to `most`. A float such as 1e6 counts as whole."""
    try:
        number = int(value) if isinstance(value, float) and value.is_integer() else operator.index(value)
    except TypeError:
        number = None
    if number is None or isinstance(value, bool) or not 0 <= number <= most:
        raise ValueError(f"{subject} is {value!r}, and must be a whole number from 0 to {most}")
    return number


def word(subject: str, value: Any, choices: Sequence[str] = ()) -> str:
    if not isinstance(value, str) or (choices and value not in choices):
        wanted = f"one of {', '.join(map(repr, choices))}" if choices else "a string"
        raise ValueError(f"{subject} is {value!r}, and must be {wanted}")
    return value


def words(subject: str, value: Any, choices: Sequence[str] = ()) -> list[str]:
    """The words of a sequence, or of one string with commas."""
    given = [part.strip() for part in value.split(",")] if isinstance(value, str) else value
    return [word(subject, part, choices) for part in (given if np.iterable(given) else [given])]


def path(subject: str, value: Any) -> str:
    if not isinstance(value, str | os.PathLike):
        raise ValueError(f"{subject} is {value!r}, and must be a path")
    return os.fsdecode(value)


def named(subject: str, values: Any) -> list[Item]:
    """The items of a mapping, or the columns of a data frame."""
    if not hasattr(values, "items") and hasattr(values, "columns"):
        values = {name: values[name] for name in getattr(values, "column_names", values.columns)}
    if not hasattr(values, "items"):
        raise ValueError(f"{subject} is a {type(values).__name__}, and must be a mapping from names, such as a dict")
    items = [Item(word(f"a name in {subject}", name), f"{subject}[{name!r}]", value) for name, value in values.items()]
    if len({item.name for item in items}) < len(items):
        raise ValueError(f"{subject} has two columns of one name. Give each name once")
    return items


def axis(subject: str, value: Any) -> Array | tuple[float, float, int, bool]:
    """Listed values, or the command's "LO:HI:N[:log]" as (lo, hi, count, is_log)."""
    if isinstance(value, str):
        try:
            lo, hi, count = value.removesuffix(":log").split(":")
            return float(lo), float(hi), whole(subject, int(count)), value.endswith(":log")
        except ValueError:
            raise ValueError(f"{subject} is {value!r}. Give an array, 'LO:HI:N' or 'LO:HI:N:log'") from None
    if isinstance(value, tuple) and len(value) == 3 and isinstance(value[2], int):
        lo, hi, count = value
        raise ValueError(
            f"{subject} can be read in two ways. Give {list(value)} for three values, or '{lo}:{hi}:{count}'"
        )
    return reals(subject, value, [0, 1]).reshape(-1)


def interval(subject: str, value: Any) -> tuple[float, float, bool]:
    """A range to sample from, as (lo, hi, is_log)."""
    parts = list(value) if np.iterable(value) and not isinstance(value, str) else []
    if len(parts) < 2 or parts[2:] not in ([], ["log"]):
        raise ValueError(f"{subject} is {value!r}. Give (lo, hi) or (lo, hi, 'log')")
    return real(subject, parts[0]), real(subject, parts[1]), len(parts) == 3


def _column(subject: str, values: Any, is_known: bool) -> Array | list[str]:
    """Text under a name that the model lacks is a column of labels."""
    array = _as_array(subject, values)
    has_other_objects = array.dtype.kind == _OBJECT_KIND and not all(map(_is_real, array.flat))
    is_text = array.dtype.kind in _TEXT_KINDS or has_other_objects
    if is_text and not is_known and array.ndim == 1:
        return [str(label) for label in array]
    return reals(subject, array, [0, 1])


def _with_names(members: Any, states: Sequence[str]) -> Any:
    """The members as a mapping or a data frame. A plain array has a column for each state."""
    if isinstance(members, np.ndarray) and members.dtype.names:
        return {name: members[name] for name in members.dtype.names}
    if hasattr(members, "items") or hasattr(members, "columns"):
        return members
    starts = reals("members", members, [2])
    if starts.shape[1] != len(states):
        raise ValueError(f"members has the shape {starts.shape}. Give a column for each of {list(states)}, or a dict")
    return dict(zip(states, starts.T))


def table(members: Any, states: Sequence[str], names: Sequence[str], own: Mapping[str, Array]) -> dict[str, Any]:
    """The columns of the members, after the model's `own` columns. One number stands for a whole column.

    `names` are those of the model's states and parameters.
    """
    columns: dict[str, Any] = dict(own)
    for name, subject, values in named("members", _with_names(members, states)):
        if name in own:
            raise ValueError(f"{subject} is also given for each member by the model. Give it in one place")
        columns[name] = _column(subject, values, name in names)
    if not columns:
        raise ValueError("members has no columns. Add one, or leave it out")
    is_single = {name: isinstance(column, np.ndarray) and column.ndim == 0 for name, column in columns.items()}
    rows = next((len(column) for name, column in columns.items() if not is_single[name]), 1)
    return {name: np.full(rows, column) if is_single[name] else column for name, column in columns.items()}
