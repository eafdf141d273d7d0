"""Checks the keywords of a call, and gives their values the types that the native part takes.

The settings come from the library's table. Only the keywords that describe the members, and `quiet`, are listed here.
"""

from __future__ import annotations

import difflib
import os
from collections.abc import Callable, Mapping
from datetime import timedelta
from functools import cache, partial
from typing import TYPE_CHECKING, Any, Literal, get_args

from . import _native
from ._inputs import Array, axis, interval, named, path, real, reals, table, whole, word, words
from ._keywords import DecimalMark, Delimiter, Sampling

if TYPE_CHECKING:
    from ._model import Model

Function = Literal["sweep", "trace", "check"]
# A converter takes the words that name a value in errors, and the value.
Converter = Callable[[str, Any], Any]


def _each(convert: Converter) -> Converter:
    """A converter of a mapping from names to such values."""
    return lambda subject, values: {item.name: convert(item.subject, item.value) for item in named(subject, values)}


def _switch(subject: str, value: Any) -> bool:
    if value not in (True, False):
        raise ValueError(f"{subject} is {value!r}, and must be True or False")
    return bool(value)


def _times(subject: str, value: Any) -> Array:
    return reals(subject, value, [0, 1]).reshape(-1)


def _shard(subject: str, value: Any) -> tuple[int, int]:
    if not isinstance(value, tuple | list) or len(value) != 2:
        raise ValueError(f"{subject} is {value!r}. Give (index, count), such as (0, 8)")
    index, count = value
    return whole(subject, index), whole(subject, count)


def _seconds(subject: str, value: Any) -> timedelta:
    # The limit is about 30 years, which no run lasts, and which a timedelta can hold.
    if not 0 <= real(subject, value) <= 1e9:
        raise ValueError(f"{subject} is {value!r}, and must be from 0 to 1e9 seconds")
    return timedelta(seconds=float(value))


# For each kind of setting in the library's table.
_OF_KIND: dict[str, Converter] = {
    "Switch": _switch,
    "Real": real,
    "SmallWhole": partial(whole, most=2**32 - 1),
    "Whole": whole,
    "Word": word,
    "Words": words,
    "Path": path,
    "Times": _times,
    "Shard": _shard,
    "Seconds": _seconds,
}

_OF_EVERY_FUNCTION: dict[str, Converter] = {
    "set": _each(real),
    "quiet": _switch,
    # The table's device is a word, but Python may give an adapter's index as a number.
    "device": lambda _, device: str(device),
}

_OF_AN_ENSEMBLE: dict[str, Converter] = {
    # The members are converted last, together with the model's own.
    "members": lambda _, members: members,
    "encoding": word,
    "delimiter": partial(word, choices=get_args(Delimiter)),
    "decimal": partial(word, choices=get_args(DecimalMark)),
    "grid": _each(axis),
    "sample": partial(word, choices=get_args(Sampling)),
    "count": whole,
    "range": _each(interval),
    "seed": partial(whole, most=2**64 - 1),
}


def _converter(keyword: _native.Keyword) -> Converter:
    convert: Callable[..., Any] = _OF_KIND[keyword.kind]
    return partial(convert, choices=keyword.choices) if keyword.choices else convert


@cache
def converters(function: Function) -> dict[str, Converter]:
    """Every keyword that the function takes, with the converter of its value."""
    of_table = {keyword.name: _converter(keyword) for keyword in _native.keywords(function)}
    of_members = {} if function == "trace" else _OF_AN_ENSEMBLE
    return of_table | _OF_EVERY_FUNCTION | of_members


def settings_by_heading() -> str:
    """The names of a sweep's settings, as indented lines for its docstring."""
    names: dict[str, list[str]] = {}
    for keyword in _native.keywords("sweep"):
        names.setdefault(keyword.heading, []).append(keyword.name)
    return "".join(f"    {heading}: {', '.join(listed)}\n" for heading, listed in names.items())


def _refuse_unknown(given: Mapping[str, Any], known: Mapping[str, Converter]) -> None:
    for keyword in given:
        if keyword not in known:
            nearest = difflib.get_close_matches(keyword, known, n=1)
            hint = f". The nearest is {nearest[0]!r}" if nearest else ""
            raise TypeError(f"unexpected keyword {keyword!r}{hint}")


def _convert_members(keywords: dict[str, Any], model: Model) -> None:
    """Makes one table of the members that were given and of the model's own. A path stays as it is."""
    if isinstance(keywords.get("members"), str | os.PathLike):
        if model._members:
            raise ValueError("this model has values for each member, so members cannot be a file. Give arrays")
    elif "members" in keywords or model._members:
        names = (*model.states, *model.parameters)
        keywords["members"] = table(keywords.get("members", {}), model.states, names, model._members)


def _join_sample(keywords: dict[str, Any]) -> None:
    """Moves count and seed into the value of sample."""
    count = keywords.pop("count", None)
    seed = keywords.pop("seed", 0)
    if ("sample" in keywords) != (count is not None):
        raise ValueError("sample and count go together, with range. Give all three")
    if count is not None:
        keywords["sample"] = keywords["sample"], count, seed


def prepared(model: Model, given: Mapping[str, Any], function: Function) -> dict[str, Any]:
    """The keywords that were given to the function, as the native part takes them. None stands for the default."""
    known = converters(function)
    _refuse_unknown(given, known)
    keywords = {keyword: known[keyword](keyword, value) for keyword, value in given.items() if value is not None}
    keywords = {keyword: value for keyword, value in keywords.items() if value is not False}
    _convert_members(keywords, model)
    _join_sample(keywords)
    return keywords
