"""The voxels of a cell as finite volumes. One lattice serves all cells of a population."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike

from rdhpc.mesh.voxels.measuring import connected_parts, measure
from rdhpc.mesh.voxels.size import MOST_ALONG_AXIS, estimate_voxels
from rdhpc.mesh.voxels.solids import solids_of
from rdhpc.model.arrays import Floats, Integers
from rdhpc.model.geometry import ROUNDING
from rdhpc.model.voxels import VoxelSpace

_STRIDES = np.array([2**42, 2**21, 1])
_WIDEST_FACE = 2.0
"""A voxel is a sliver if the open share of a face is more than this times its filled share."""
_LENDING_ROUNDS = 3
_STRAY = 0.1
"""Of a voxel: a part of the mesh that is smaller is no dendrite of its own."""


class Pieces(NamedTuple):
    """What each segment has of each voxel."""

    voxel: Integers
    segment: Integers
    volume_um3: Floats
    area_um2: Floats


class Lattice:
    """Voxels are sorted by x, then y, then z. Their corners lie at multiples of dx from the
    cell's position, in the cell's own frame."""

    def __init__(self, space: VoxelSpace) -> None:
        dx = self.dx_um = space.dx_um
        solids = solids_of(space.sections, space.where)
        voxels, pieces = measure(solids, dx, int(estimate_voxels(space, dx)))
        keys = keys_of(voxels["index"])
        order = np.argsort(keys)
        self._keys, voxels = keys[order], voxels[order]
        self.count = len(order)
        self.indices: Integers = np.ascontiguousarray(voxels["index"])
        number = np.empty(self.count, np.int32)
        number[order] = np.arange(self.count)
        voxel, segment = number[pieces["voxel"]], np.array(pieces["segment"])
        filled = self._sum(voxel, pieces["volume"])
        by_size = np.argsort(pieces["volume"].astype(np.float32), kind="stable")
        self.segment = np.zeros(self.count, np.int32)
        """The one that has most of each voxel."""
        self.segment[voxel[by_size]] = segment[by_size]

        self.above: Integers = np.array([self._find(self._keys + s) for s in _STRIDES], np.int32)
        """The next voxel along each axis, or -1."""
        faces = voxels["open"]
        self.open: Floats = np.array(
            [np.minimum(faces[:, axis, 1], faces[self.above[axis], axis, 0]) for axis in range(3)],
            float,
        )
        """The share of the face to that voxel that lies in the cell."""
        self.open[self.above < 0] = 0
        counts = [section.nseg for section in space.sections]
        self.section: Integers = np.repeat(np.arange(len(counts)), counts)[self.segment]
        self._connect_strays(filled)
        self.above[self.open == 0] = -1

        evened = self._even_out(filled)
        self.volume_um3: Floats = evened * dx**3
        volumes = pieces["volume"] * (self.volume_um3 / filled)[voxel]
        self.pieces = Pieces(voxel, segment, volumes, pieces["area"] * dx**2)
        self.area_um2 = self._sum(voxel, self.pieces.area_um2)

    def holding(self, point_um: ArrayLike) -> int | None:
        """A face belongs to the upper voxel, unless the cell ends there."""
        scaled = np.asarray(point_um) / self.dx_um
        nudges = ROUNDING * (1 - 2 * np.indices((2, 2, 2)).reshape(3, -1).T)
        found = self._find(keys_of(np.floor(scaled + nudges).astype(int)))
        return next((int(voxel) for voxel in found if voxel >= 0), None)

    def _find(self, keys: Integers) -> Integers:
        at = np.searchsorted(self._keys, keys).clip(max=self.count - 1)
        return np.where(self._keys[at] == keys, at, -1)

    def _connect_strays(self, filled: Floats) -> None:
        """The lines that measure a face can miss the corner by which a sliver hangs on."""
        part = connected_parts(np.where(self.open > 0, self.above, -1))
        axis, below = np.nonzero((self.above >= 0) & (part[self.above] != part))
        above = self.above[axis, below]
        part_volumes = np.bincount(part, filled)
        is_stray = np.minimum(part_volumes[part[below]], part_volumes[part[above]]) < _STRAY
        joins = is_stray | (self.section[below] == self.section[above])
        self.open[axis, below] = joins * np.minimum(filled[below], filled[above])

    def _even_out(self, filled: Floats) -> Floats:
        """Slivers borrow volume from neighbours that can spare it, so that none has far more
        membrane for its volume than the rest. The cell keeps its volume, and every face its size.
        """
        axis, below = np.nonzero(self.open)
        above, faces = self.above[axis, below], self.open[axis, below]
        needed = self.open.max(axis=0)
        for along in range(3):
            upper = above[axis == along]
            needed[upper] = np.maximum(needed[upper], faces[axis == along])
        needed /= _WIDEST_FACE
        own, other = np.concatenate([below, above]), np.concatenate([above, below])
        is_short = (filled < needed)[own]
        own, other, widths = own[is_short], other[is_short], np.tile(faces, 2)[is_short]
        volumes = filled.copy()
        for _ in range(_LENDING_ROUNDS):
            spare = volumes - needed
            weights = widths * np.maximum(spare[other], 0)
            asked = weights * _ratio(np.maximum(-spare, 0), self._sum(own, weights))[own]
            lent = asked * np.minimum(1, _ratio(spare, self._sum(other, asked)))[other]
            volumes += self._sum(own, lent) - self._sum(other, lent)
        return volumes

    def _sum(self, voxels: Integers, values: Floats) -> Floats:
        return np.bincount(voxels, values, self.count).astype(float, copy=False)


def _ratio(top: Floats, bottom: Floats) -> Floats:
    return np.divide(top, bottom, out=np.zeros_like(top), where=bottom > 0)


def keys_of(indices: Integers) -> Integers:
    """They sort by x, then y, then z."""
    return np.asarray((indices.astype(np.int64) + MOST_ALONG_AXIS) @ _STRIDES)


_built: WeakKeyDictionary[VoxelSpace, Lattice] = WeakKeyDictionary()


def lattice_of(space: VoxelSpace) -> Lattice:
    if space not in _built:
        _built[space] = Lattice(space)
    return _built[space]
