"""The class of models, around the native one."""

from __future__ import annotations

import os
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._inputs import Array, path, reals, word


def _count_communities(rates: Array, matrices: Array) -> int | None:
    """The number of members that the arrays have values for, or None if they describe one community for all."""
    species = rates.shape[-1]
    counts = set()
    if rates.ndim == 2:
        counts.add(len(rates))
    if matrices.ndim == 3:
        counts.add(len(matrices))
    is_empty = rates.size == 0 or matrices.size == 0
    if matrices.shape[-2:] != (species, species) or len(counts) > 1 or is_empty:
        raise ValueError(
            f"growth has the shape {rates.shape} and interactions {matrices.shape}. "
            "Give (n,) or (members, n), and (n, n) or (members, n, n)"
        )
    return counts.pop() if counts else None


class Model:
    """A system of ODEs, with its invariants and events. `open`, `parse` and `lotka_volterra` make one."""

    def __init__(self, native: _native.Model, members: dict[str, Array] | None = None) -> None:
        self._native = native
        # The parameters that have a value for each member.
        self._members = members or {}

    @classmethod
    def open(cls, name: str | os.PathLike[str]) -> Model:
        """The built-in model of this name, or else the model file at this path."""
        return cls(_native.Model.open(path("model", name)))

    @classmethod
    def parse(cls, text: str) -> Model:
        """Reads the text of a model file. The files of its forcings are found from the working directory."""
        return cls(_native.Model.parse(word("text", text)))

    @classmethod
    def lotka_volterra(cls, growth: ArrayLike, interactions: ArrayLike) -> Model:
        """The system x_i' = x_i (growth[i] + sum_j interactions[i, j] x_j).

        The states are x1, x2 and so on, and start at 0.1. The parameters are r_x1, and a_x1_x2 for the effect of x2 on x1.
        Either argument may have one more dimension in front, for a value in each member. A sweep then has those members.
        """
        rates = reals("growth", growth, [1, 2])
        matrices = reals("interactions", interactions, [2, 3])
        rates_vary = rates.ndim == 2
        members = _count_communities(rates, matrices)
        species = rates.shape[-1]
        rates = rates.reshape(-1, species)
        matrices = matrices.reshape(-1, species * species)
        native = _native.Model.lotka_volterra(rates[0].tolist(), matrices[0].tolist())
        if members is None:
            return cls(native)

        # Among the parameters, each species has its rate and then its row of the matrix.
        values = np.empty((species, 1 + species, members))
        values[:, 0] = rates.T
        values[:, 1:] = matrices.T.reshape(species, species, -1)
        columns = dict(zip(native.parameters(), values.reshape(-1, members)))
        # Entries that all members share are compiled in, so zeros cost nothing.
        varying = {name: column for name, column in columns.items() if (column != column[0]).any()}
        if not varying:
            # The members are all alike, but one column must still say how many they are.
            name = "r_x1" if rates_vary else "a_x1_x1"
            varying = {name: columns[name]}
        return cls(native, varying)

    @staticmethod
    def built_in() -> list[str]:
        """The names of the built-in models."""
        return _native.Model.built_in()

    @property
    def name(self) -> str:
        """The name that its file gives."""
        return self._native.name()

    @property
    def source(self) -> str:
        """The text of its model file."""
        return self._native.source()

    @property
    def states(self) -> list[str]:
        """The states' names, in the order of every array of states."""
        return self._native.states()

    @property
    def parameters(self) -> list[str]:
        """The parameters' names."""
        return self._native.parameters()

    @property
    def invariants(self) -> list[str]:
        """The invariants' names."""
        return self._native.invariants()

    @property
    def outputs(self) -> list[str]:
        """The outputs' names."""
        return self._native.outputs()

    def __repr__(self) -> str:
        return f"<driftgrid.Model {self.name!r} of {', '.join(self.states)}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, (self.source, self._native.series_from_files()), {"_members": self._members}


def _restore(source: str, series: str) -> Model:
    """Unpickles a model. The files of its forcings need not be there."""
    return Model(_native.Model.restore(source, series))
