"""All of a rank's variables as one vector, with the error that each may have."""

import math
from collections.abc import Callable, Container, Iterator
from typing import NamedTuple

import numpy as np

from rdhpc.model.arrays import Floats, Integers
from rdhpc.model.description import Tolerance
from rdhpc.model.expression import Expr
from rdhpc.model.symbols import VOLTAGE, label
from rdhpc.solvers.cell_state import CellState
from rdhpc.solvers.system import System


class _Part(NamedTuple):
    variable: Expr
    array: Floats
    chosen: Integers | slice
    describe: Callable[[int], str] | None
    """Names a place. None for a running total, whose error is not controlled."""


class StateVector:
    def __init__(self, system: System, tolerance: Tolerance, guarded: Container[Expr]) -> None:
        self._parts = list(_parts(system))
        sizes = [len(part.array[part.chosen]) for part in self._parts]
        self._ends = np.cumsum(sizes, dtype=int)
        self._places = [slice(end - n, end) for n, end in zip(sizes, self._ends, strict=True)]
        self.atol = np.repeat([_atol(tolerance, part) for part in self._parts], sizes)
        flags = [bool(part.describe) and part.variable in guarded for part in self._parts]
        self.guarded = np.flatnonzero(np.repeat(flags, sizes))
        """The places of the variables that must not turn negative."""

    def read(self) -> Floats:
        vector = np.empty(len(self.atol))
        for part, place in zip(self._parts, self._places, strict=True):
            vector[place] = part.array[part.chosen]
        return vector

    def write(self, vector: Floats) -> None:
        for part, place in zip(self._parts, self._places, strict=True):
            part.array[part.chosen] = vector[place]

    def describe(self, index: int) -> tuple[str, str]:
        """The variable and the place."""
        number = int(np.searchsorted(self._ends, index, side="right"))
        variable, _, _, describe = self._parts[number]
        return label(variable), describe(index - self._places[number].start) if describe else ""


def _parts(system: System) -> Iterator[_Part]:
    if grid := system.grid:
        for variable, array in grid.arrays.items():
            yield _Part(variable, array.ravel(), slice(None), grid.describe)
    for state in system.cells.values():
        yield from _parts_of_cells(state)
    for variable, total in system.exchange.bath_amol.items() if system.exchange else ():
        yield _Part(variable, total, slice(None), None)


def _parts_of_cells(state: CellState) -> Iterator[_Part]:
    """Without the padding, which holds nothing of meaning."""
    cells, nodes = state.mesh.shape
    live = state.layout.index(np.arange(cells)[:, None], np.arange(nodes)).ravel().astype(np.intp)
    for variable, array in state.arrays.items():
        yield _Part(variable, array.ravel(), live, lambda i: state.mesh.describe(divmod(i, nodes)))


def _atol(tolerance: Tolerance, part: _Part) -> float:
    if not part.describe:
        return math.inf
    if part.variable is VOLTAGE:  # 0 mV is no special value, so passing it must not slow the run
        return max(tolerance.atol, tolerance.rtol)
    is_scaled = part.variable.symbol.kind == "species"
    return tolerance.atol * (tolerance.atol_scales[part.variable.symbol.name] if is_scaled else 1)
