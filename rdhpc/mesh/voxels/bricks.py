"""Voxels in cubes of eight. See kernels/voxel_bricks.h."""

import numpy as np

from rdhpc.mesh.voxels.lattice import Lattice, keys_of
from rdhpc.model.arrays import Integers

BRICK = 8


class Bricks:
    """Cubes of 2 x 2 x 2 slots, sorted by x, then y, then z. A slot may have no voxel."""

    def __init__(self, lattice: Lattice) -> None:
        self._lattice = lattice
        indices = lattice.indices + np.array([_shift(lattice, a) for a in range(3)], np.int32)
        keys, brick = np.unique(keys_of(indices >> 1), return_inverse=True)
        self.count = len(keys)
        self.slots: Integers = BRICK * brick + (indices & 1) @ [4, 2, 1]
        """Of each voxel."""

    def above(self, axis: int) -> Integers:
        """The next brick along an axis, or -1 if no open face leads to it."""
        voxels = self._lattice.above[axis]
        leaves = (voxels >= 0) & (self.slots & (4 >> axis) > 0)
        above = np.full(self.count, -1)
        above[self.slots[leaves] // BRICK] = self.slots[voxels[leaves]] // BRICK
        return above


def _shift(lattice: Lattice, axis: int) -> int:
    """Bricks begin at even or odd indices, whichever puts more faces inside them."""
    below_faces = lattice.indices[lattice.above[axis] >= 0, axis]
    return int(np.bincount(below_faces & 1, minlength=2).argmax())
