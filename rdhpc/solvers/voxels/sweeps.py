"""Sets up the sweeps of diffusion on the voxels. See kernels/voxel_sweeps.c."""

import ctypes
from ctypes import c_int64, c_void_p
from typing import NamedTuple

import numpy as np

from rdhpc.mesh.voxels.bricks import BRICK
from rdhpc.mesh.voxels.lines import Lines
from rdhpc.model.arrays import Floats
from rdhpc.model.expression import Expr
from rdhpc.model.voxels import VoxelSpecies
from rdhpc.native.arrays import Operand, aligned, by_block, scratch, zeros
from rdhpc.native.schedule import Call, Pass
from rdhpc.solvers.voxels.diffusion import faces_um3, size_of
from rdhpc.solvers.voxels.state import VoxelState

PHASE = "voxel diffusion"
LATER_AXES = (1, 2)
_BUNDLE_LINKS = 16
"""Few enough that a bundle, and the next that is fetched meanwhile, fit the first-level cache."""
_BLOCK_LINKS = 8 * _BUNDLE_LINKS
"""Enough to hide the cost of a call."""


class Diffusion(NamedTuple):
    sweeps: list[Pass]
    """Along x, y and z: one substep."""
    moved_mm: dict[int, Floats]
    """By the sweep along each later axis, in the last substep."""


class _Chains(ctypes.Structure):
    _fields_ = (
        *((name, c_int64) for name in ("axis", "blocks")),
        *((name, c_void_p) for name in ("first_bundles", "first_links", "links")),
        *((name, c_void_p) for name in ("per_volume", "pivots")),
        *((name, c_int64) for name in ("pivot_stride", "slot_stride")),
    )


class _Layout:
    """The chains of bricks along one axis."""

    def __init__(self, state: VoxelState, axis: int) -> None:
        bricks = state.bricks
        chains = Lines(bricks.above(axis), 2, keeps_lone=True)
        self.count = chains.rows
        self.first_links = chains.bundles(_BUNDLE_LINKS)
        self.first_bundles = np.searchsorted(self.first_links, chains.bundles(_BLOCK_LINKS))
        self.longest = int(np.diff(self.first_links).max())
        # Threads that wrote their padding to one brick would fight for its cache line.
        spare = state.spare_slots[np.arange(chains.count) * len(state.spare_slots) // chains.count]
        slots = np.where(chains.items < bricks.count, BRICK * chains.items, spare)
        self.links = aligned(np.pad(slots, (0, 2 * self.longest)), np.int32)
        """The kernel looks a bundle beyond their end."""


class Sweeps:
    """The chains of a mesh along each axis, and what all of its species can share."""

    def __init__(self, state: VoxelState) -> None:
        self._state = state
        self._layouts = [_Layout(state, axis) for axis in range(3)]
        longest = max(layout.longest for layout in self._layouts)
        self._scratch = scratch(state.threads, 2 * BRICK * longest)
        self._per_volume: dict[Expr, Floats] = {}

    def diffusion(self, species: VoxelSpecies, dt_ms: float) -> Diffusion:
        state = self._state
        moved = {axis: zeros((state.cells, state.stride), np.float32) for axis in LATER_AXES}
        operands = [*map(Operand, (state.arrays[species.variable], *moved.values())), self._scratch]
        sweeps = []
        for axis in range(3):
            chains = self._factor(species, axis, dt_ms)
            call = Call("rd_sweep_chains", 0, [Operand(chains), *operands])
            sweeps.append(Pass(PHASE, [call], state.cells * chains.blocks, state.threads))
        return Diffusion(sweeps, moved)

    def _reciprocals(self, size: Expr) -> Floats:
        if size not in self._per_volume:
            self._per_volume[size] = zeros(self._state.stride, np.float32)
            self._per_volume[size][self._state.slots] = 1 / self._state.mesh.sizes(size)
        return self._per_volume[size]

    def _factor(self, species: VoxelSpecies, axis: int, dt_ms: float) -> _Chains:
        state, layout = self._state, self._layouts[axis]
        by_voxel = faces_um3(state, species, axis, dt_ms)
        faces = zeros((len(by_voxel), state.stride))
        faces[:, state.slots] = by_voxel
        pivots = zeros((len(faces), 2 * BRICK * layout.count), np.float32)
        per_volume = self._reciprocals(size_of(species))
        arrays = (layout.first_bundles, layout.first_links, layout.links, per_volume, pivots)
        strides = (pivots.shape[1] if len(pivots) > 1 else 0, state.stride)
        blocks = len(layout.first_bundles) - 1
        chains = _Chains(axis, blocks, *(array.ctypes.data for array in arrays), *strides)
        chains.kept_alive = arrays
        factor = Call("rd_factor_chains", layout.count, [Operand(chains), by_block(faces)])
        Pass(PHASE, [factor], len(faces)).run()
        return chains
