"""The tissue as a circuit of conductances between voxels. See kernels/knp.h."""

import ctypes
from collections.abc import Iterable
from ctypes import c_int64, c_void_p

import numpy as np

from rdhpc.mesh.ranges import first_true
from rdhpc.model.arrays import Flags, Floats
from rdhpc.model.description import Wall
from rdhpc.native.arrays import PADDING, aligned
from rdhpc.solvers.grid_state import GridState


class _Circuit(ctypes.Structure):
    _fields_ = (
        *((name, c_int64) for name in ("planes", "rows", "length", "width")),
        ("is_voxel", c_void_p),
        ("moves", c_void_p * 3),
        ("conductances", c_void_p * 3),
        ("right", c_void_p),
    )


class Circuit:
    """The conductances between voxels, and a right-hand side. Axes are those of the storage."""

    def __init__(self, grid: GridState, held: Iterable[Wall]) -> None:
        self.grid, self.lengths = grid, (grid.planes, grid.rows, grid.length)
        self.is_voxel = aligned(np.arange(grid.shape[2]) < grid.length)
        self._moves = [aligned(np.arange(n + PADDING) < n) for n in self.lengths]
        for wall in held:
            self._moves[grid.axes.index(wall.axis)][grid.mesh.wall_layer(wall)] = 0
        self.conductances = [grid.new_array() for _ in range(3)]
        self.right = grid.new_array()
        self.structure = _Circuit(*self.lengths, grid.shape[2], self.is_voxel.ctypes.data)
        self.structure.moves[:] = [array.ctypes.data for array in self._moves]
        self.structure.conductances[:] = [array.ctypes.data for array in self.conductances]
        self.structure.right = self.right.ctypes.data

    def is_held(self) -> Flags:
        """Of the stored shape."""
        planes, rows, along = (m[:n] for m, n in zip(self._moves, self.grid.shape, strict=True))
        return np.less(planes[:, None, None] * rows[:, None] * along, self.is_voxel)

    def inner_faces(self, axis: int) -> Floats:
        """The conductances across an axis of the storage, with x, y and z as their axes."""
        inner = (slice(None),) * self.grid.axes[axis] + (slice(-1),)
        return self.grid.view(self.conductances[axis])[inner]

    def find_insulator(self) -> str | None:
        """A face that does not conduct would leave the potential beyond it open."""
        for axis in range(3):
            if voxel := first_true(~(self.inner_faces(axis) > 0)):
                letter, place = "xyz"[self.grid.axes[axis]], self.grid.mesh.describe(voxel)
                return f"the conductivity along {letter} is not above 0 at {place}"
        return None
