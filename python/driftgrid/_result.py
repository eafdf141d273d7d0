"""What a sweep and a trace return."""

from __future__ import annotations

import html
import json
import math
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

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
        self._saves, self._axes = native.trajectories, native.axes()
        self.states, self.columns, self.events = native.states(), Columns(native.members), Columns(native.events)

    def _live(self) -> _native.Results:
        if self._native is None:
            raise ValueError("a result that was pickled has no report. Sweep with out=, and load that folder")
        return self._native

    def _listed(self) -> Columns:
        if not self.columns:
            raise ValueError("the sweep kept no members. Run it without no_members")
        return self.columns

    def _saved(self) -> tuple[Array, list[str], Array]:
        if self._saves is None:
            raise ValueError("the sweep saved no trajectories. Give save_at or save_interval")
        times, names, values = self._saves
        return times, names, values.reshape(-1, len(times), len(names))

    @cached_property
    def summary(self) -> dict[str, Any]:
        """What summary.json holds."""
        return dict(json.loads(self._live().summary()))

    @cached_property
    def final(self) -> Array:
        """The final states, with the shape (members, states). A failed member has its last good state: see `status`."""
        names = list(self._listed())
        first = names.index("t_final") + 1
        return np.stack([self.columns[name] for name in names[first : first + len(self.states)]]).T

    @property
    def status(self) -> NDArray[np.str_]:
        """For each member: "ok", "stopped", "diverged", "negative" or "stalled"."""
        return self._listed()["status"]

    @property
    def times(self) -> Array:
        """The saved times, in the order of the integration."""
        return self._saved()[0]

    @property
    def trajectories(self) -> Array:
        """The saved states, with the shape (members, times, states). They are NaN after a member has ended."""
        return self._saved()[2][:, :, : len(self.states)]

    @property
    def saved(self) -> dict[str, Array]:
        """Each state, drift and sensitivity of trajectories.csv, with the shape (members, times)."""
        _, names, values = self._saved()
        return {name: values[:, :, place] for place, name in enumerate(names)}

    def to_pandas(self) -> pandas.DataFrame:
        """The members as a data frame, like members.csv."""
        return self._listed().to_pandas()

    def to_xarray(self) -> xarray.Dataset:
        """The members and the trajectories, with a dimension for each axis of the grid.

        The rows of a table or a sample make the dimension `row`. A shard, or a sweep without a grid, has `member` alone.
        A saved quantity whose name is taken by a column gets an underscore added.
        """
        import xarray

        columns = self._listed()
        count, is_whole = len(columns["member"]), self.summary["setup"]["shard"] is None
        sizes = dict(self._axes) if is_whole else {}
        rows = count // math.prod(sizes.values())
        if not sizes:
            sizes = {"member": count}
        elif rows > 1:
            sizes = {_unused("row", columns): rows, **sizes}
        dimensions, shape = list(sizes), tuple(sizes.values())
        data: dict[str, Any] = {name: (dimensions, column.reshape(shape)) for name, column in columns.items()}
        coordinates = {}
        for place, name in enumerate(dimensions):
            if name in data:
                along = np.moveaxis(data.pop(name)[1], place, -1)
                coordinates[name] = along[(0,) * (along.ndim - 1)]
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
    return _unused(f"{name}_", taken) if name in taken else name
