"""Arrays of the voxels in the order that checkpoints have."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rdhpc.mesh.voxels.lines import Lines
from rdhpc.model.arrays import Integers
from rdhpc.solvers.voxels.state import VoxelState

# These belong to the format, and must not follow the kernels.
_ROW = 8
_CHUNK_VOXELS = 1024


class SavedOrder(NamedTuple):
    """Which of a checkpoint's columns hold which places of an array. The others are zero."""

    places: Integers
    columns: Integers
    width: int

    def pack(self, array: NDArray[Any]) -> NDArray[Any]:
        rows = np.zeros((len(array), self.width), array.dtype)
        rows[:, self.columns] = array[:, self.places]
        return rows

    def unpack(self, rows: NDArray[Any], array: NDArray[Any]) -> None:
        array[:, self.places] = rows[:, self.columns]


def by_voxel(state: VoxelState) -> SavedOrder:
    """For variables: the voxels in turn, then zeros up to equal chunks of whole rows."""
    chunks = state.count // _CHUNK_VOXELS + 1
    width = chunks * (state.count // chunks // _ROW + 1) * _ROW
    return SavedOrder(state.slots, np.arange(state.count), width)


def by_line(state: VoxelState, axis: int) -> SavedOrder:
    """For what a sweep moved: the entries of its lines, then a row of zeros."""
    lines = Lines(state.mesh.lattice.above[axis], _ROW)
    is_swept = lines.entries < lines.count
    return SavedOrder(state.slots[is_swept], lines.entries[is_swept], lines.count + _ROW)
