"""The variables of one rank's cells on their voxels: [cell][slot], with a cell cut into chunks."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from rdhpc.errors import InputError
from rdhpc.mesh.ranges import FINITE, Range, first_true
from rdhpc.mesh.voxels.bricks import BRICK, Bricks
from rdhpc.mesh.voxels.contacts import Groups
from rdhpc.mesh.voxels.population import VoxelMesh
from rdhpc.model.arrays import Flags, Floats, Integers
from rdhpc.model.constants import RUNAWAY_VALUE
from rdhpc.model.evaluate import evaluate
from rdhpc.model.expression import Expr
from rdhpc.model.symbols import label
from rdhpc.model.voxels import VoxelSpace, segment_value
from rdhpc.native.arrays import Operand, by_block, padded, zeros
from rdhpc.native.schedule import Call, Pass, useful_threads
from rdhpc.solvers.cell_state import CellPlaces, CellState
from rdhpc.solvers.faults import describe_value
from rdhpc.solvers.sampling import filled_out

_CHUNK_SLOTS = 1024
_BRICKS_APART = 4
"""A pair of cache lines, in single precision."""
_NERNST = Range("above 0 for its Nernst potential", lambda x: np.isfinite(x) & (x > 0))


class VoxelState:
    def __init__(self, space: VoxelSpace, cables: CellState, threads: int) -> None:
        self.space, self.cables = space, cables
        self.mesh = mesh = VoxelMesh(space, cables.mesh)
        self.cells, self.count = len(mesh.cells), mesh.lattice.count
        self.threads = useful_threads(threads, self.cells * self.count)
        self.bricks = Bricks(mesh.lattice)
        self.slots = self.bricks.slots
        """Where each voxel is in the arrays. Other slots hold zero."""
        threads_in_cell = math.ceil(self.threads / max(self.cells, 1))
        self.spare_slots = BRICK * (self.bricks.count + _BRICKS_APART * np.arange(threads_in_cell))
        """The first of each brick in which the padding of sweeps reads and writes."""
        used = int(self.spare_slots[-1]) + BRICK
        self.chunks = math.ceil(used / _CHUNK_SLOTS)
        self.chunk_size = padded(math.ceil(used / self.chunks))
        self.stride = self.chunks * self.chunk_size
        self.voxels_of: dict[Expr, Flags] = {}
        """Where each variable exists."""
        self.arrays: dict[Expr, Floats] = {}
        self._static: dict[Expr, Floats] = {}
        for species in space.species:
            variable = species.variable
            self.voxels_of[variable] = mesh.holds(species.where, species.geometry.size)
            if not self.voxels_of[variable].any():
                cause = f"{label(variable)} has no voxel of its own, as its sections lie in others"
                raise InputError(f"{cause}; use a smaller dx", space.key)
            allowed = _NERNST if cables.bounds(variable)[0] == 0 else FINITE
            lookup = mesh.lookup(of_segments=cables.lookup)
            values = mesh.values(species.initial, allowed, mesh.holds(species.where), lookup)
            self.arrays[variable] = self.new_array(values)

    def new_array(self, values: ArrayLike = 0.0, dtype: DTypeLike = float) -> NDArray[Any]:
        array = zeros((self.cells, self.stride), dtype)
        array[:, self.slots] = values
        return array

    def lookup(self, symbol: Expr) -> ArrayLike:
        """The present values, by cell and voxel."""
        if symbol in self.arrays:
            return self.arrays[symbol][:, self.slots]
        return self.mesh.lookup(of_segments=self.cables.lookup)(symbol)

    def in_slots(self, groups: Groups) -> Groups:
        return replace(groups, voxels=self.slots[groups.voxels])

    def by_chunk(self, array: NDArray[Any]) -> Operand:
        return by_block(array.reshape(-1, self.chunk_size))

    def operand(self, array: Expr) -> Operand:
        """A variable, or a value that varies only in space, by chunk. Padding is zero."""
        if array not in self.arrays and array not in self._static:
            self._static[array] = self.new_array(self.mesh.evaluate(array))
        return self.by_chunk(self.arrays[array] if array in self.arrays else self._static[array])

    def chunk_pass(self, phase: str, calls: Iterable[Call]) -> Pass:
        return Pass(phase, calls, self.cells * self.chunks, self.threads)

    def cell_pass(self, phase: str, calls: Iterable[Call]) -> Pass:
        return Pass(phase, calls, self.cells, self.threads)

    def on_cables(self, nodes: Integers) -> Operand:
        """By cell: the indices of some nodes in the arrays of the cables."""
        indices = self.cables.layout.index(np.arange(self.cells)[:, None], nodes)
        return by_block(np.ascontiguousarray(indices))

    def find_fault(self) -> str | None:
        for variable, array in self.arrays.items():
            values = array[:, self.slots]
            if index := first_true(~(np.abs(values) < RUNAWAY_VALUE)):
                what = describe_value(label(variable), values[index])
                return f"{what} in {self.mesh.describe(index)}"
        return None


class VoxelPlaces:
    """Some voxels of some of this rank's cells, cell by cell, as `sampling.Places`.

    `segments` are those whose variables each reads, if not its own.
    """

    def __init__(
        self, state: VoxelState, cells: range, voxels: Integers, segments: Integers | None = None
    ) -> None:
        self.state, self.cells, self.voxels = state, cells, voxels
        self.segments = state.mesh.lattice.segment[voxels] if segments is None else segments
        self.count = len(cells) * len(voxels)

    def static(self, expr: Expr) -> Floats:
        lookup = self.state.mesh.lookup(self.voxels, segments=self.segments)
        values = np.broadcast_to(evaluate(expr, lookup), (self.state.cells, len(self.voxels)))
        return values[self.cells.start : self.cells.stop].ravel()

    def gather(self, variable: Expr, out: Operand) -> Call:
        state = self.state
        if on_cable := segment_value(variable):
            places = CellPlaces(state.cables, self.cells.stop, self.segments, self.cells.start)
            return places.gather(on_cable, out)
        indices = np.array(self.cells, int)[:, None] * state.stride + state.slots[self.voxels]
        arrays = (state.arrays[variable], filled_out(indices, np.int32))
        return Call("rd_gather", padded(self.count), [out, *map(Operand, arrays)])
