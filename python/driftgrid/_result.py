"""What a sweep and a trace return."""

from __future__ import annotations

import html
import json
import math
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._inputs import Array

if TYPE_CHECKING:
    import pandas
    import xarray


class Columns(Mapping[str, NDArray[Any]]):
    """The columns of a table, as arrays by name. An empty cell is NaN, or the empty string."""

    def __init__(self, columns: Mapping[str, Any]) -> None:
        self._columns = dict(columns)

    def __getitem__(self, name: str) -> NDArray[Any]:
        if name not in self._columns:
            raise KeyError(f"there is no column {name!r} among {list(self._columns)}")
        # Words and constants take their memory only when they are asked for.
        match self._columns[name]:
            case (list() as words, codes):
                self._columns[name] = np.array(words, dtype=str)[codes]
            case (float() as value, rows):
                self._columns[name] = np.full(rows, value)
            case indices if indices.dtype == np.uint64:
                self._columns[name] = indices.view(np.int64)
        return self._columns[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(self._columns)

    def __repr__(self) -> str:
        return f"<driftgrid.Columns {', '.join(self)}>"

    def to_pandas(self) -> pandas.DataFrame:
        """The table as a data frame."""
        import pandas

        return pandas.DataFrame(dict(self))


class Trace(Columns):
    """One trajectory: the columns t, the states, the drifts and the sensitivities."""

    def __init__(self, columns: Mapping[str, Any], states: int) -> None:
        super().__init__(columns)
        self._states = states

    @property
    def times(self) -> Array:
        """The time of each row."""
        return self["t"]

    @property
    def trajectory(self) -> Array:
        """The states, with the shape (times, states)."""
        return np.column_stack([self[name] for name in list(self)[1 : 1 + self._states]])


class _Saves(NamedTuple):
    """The saved trajectories."""

    times: Array
    names: list[str]
    values: Array
    """The shape is (members, times, names)."""


class Result:
    """A finished sweep. Printing it gives the command's tables, and a notebook shows its report."""

    states: list[str]
    """The states' names, in the order of `final` and `trajectories`."""
    columns: Columns
    """What members.csv holds."""
    events: Columns
    """What events.csv holds. It has no columns unless an event is recorded."""

    def __init__(self, native: _native.Results) -> None:
        self._native: _native.Results | None = native
        self._saves = native.trajectories
        self._axes = native.axes()
        self.states = native.states()
        self.columns = Columns(native.members)
        self.events = Columns(native.events)

    def _live(self) -> _native.Results:
        if self._native is None:
            raise ValueError("a result that was pickled has no report. Sweep with out=, and load that folder")
        return self._native

    def _listed(self) -> Columns:
        if not self.columns:
            raise ValueError("the sweep kept no members. Run it without no_members")
        return self.columns

    def _saved(self) -> _Saves:
        if self._saves is None:
            raise ValueError("the sweep saved no trajectories. Give save_at or save_interval")
        times, names, values = self._saves
        return _Saves(times, names, values.reshape(-1, len(times), len(names)))

    @cached_property
    def summary(self) -> dict[str, Any]:
        """What summary.json holds."""
        return dict(json.loads(self._live().summary()))

    @cached_property
    def final(self) -> Array:
        """The final states, with the shape (members, states). A failed member has its last good state: see `status`."""
        names = list(self._listed())
        # The final states are the columns that follow t_final.
        first = names.index("t_final") + 1
        return np.stack([self.columns[name] for name in names[first : first + len(self.states)]]).T

    @property
    def status(self) -> NDArray[np.str_]:
        """For each member: "ok", "stopped", "diverged", "negative" or "stalled"."""
        return self._listed()["status"]

    @property
    def times(self) -> Array:
        """The saved times, in the order of the integration."""
        return self._saved().times

    @property
    def trajectories(self) -> Array:
        """The saved states, with the shape (members, times, states). They are NaN after a member has ended."""
        return self._saved().values[:, :, : len(self.states)]

    @property
    def saved(self) -> dict[str, Array]:
        """Each state, drift and sensitivity of trajectories.csv, with the shape (members, times)."""
        saves = self._saved()
        return {name: saves.values[:, :, position] for position, name in enumerate(saves.names)}

    def to_pandas(self) -> pandas.DataFrame:
        """The members as a data frame, like members.csv."""
        return self._listed().to_pandas()

    def _sizes(self) -> dict[str, int]:
        """The name and the length of each dimension that the members have in `to_xarray`."""
        columns = self._listed()
        count = len(columns["member"])
        is_shard = self.summary["setup"]["shard"] is not None
        if is_shard or not self._axes:
            return {"member": count}
        axes = dict(self._axes)
        rows = count // math.prod(axes.values())
        return {_unused("row", columns): rows, **axes} if rows > 1 else axes

    def to_xarray(self) -> xarray.Dataset:
        """The members and the trajectories, with a dimension for each axis of the grid.

        The rows of a table or a sample make the dimension `row`. A shard, or a sweep without a grid, has `member` alone.
        A saved quantity whose name is taken by a column gets an underscore added.
        """
        import xarray

        columns = self._listed()
        sizes = self._sizes()
        dimensions = list(sizes)
        shape = tuple(sizes.values())
        data: dict[str, Any] = {name: (dimensions, column.reshape(shape)) for name, column in columns.items()}
        coordinates = {}
        for position, name in enumerate(dimensions):
            if name in data:
                # The column of an axis varies along that axis alone, so one line through it holds the coordinates.
                _, values = data.pop(name)
                line = tuple(slice(None) if other == position else 0 for other in range(len(dimensions)))
                coordinates[name] = values[line]
        if self._saves is not None:
            time = _unused("t", columns)
            coordinates[time] = self.times
            for name, values in self.saved.items():
                data[_unused(name, data | coordinates | sizes)] = ([*dimensions, time], values.reshape(*shape, -1))
        return xarray.Dataset(data, coordinates, {"command": self.summary["command"]})

    def report(self) -> str:
        """The HTML of the report, with its figures."""
        return self._live().report()

    @cached_property
    def _text(self) -> str:
        return self._live().text()

    def __repr__(self) -> str:
        return self._text

    def _repr_html_(self) -> str | None:
        # A frame keeps the page's style and the notebook's apart.
        frame = '<iframe sandbox srcdoc="{}" style="width: 100%; height: 40em; border: 0"></iframe>'
        return frame.format(html.escape(self.report())) if self._native else None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "summary": self.summary, "_text": self._text, "_native": None}


def _unused(name: str, taken: Mapping[str, Any]) -> str:
    """The name, with underscores added until it is not taken."""
    return _unused(f"{name}_", taken) if name in taken else name
