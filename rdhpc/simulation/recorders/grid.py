"""Records on the grid: of every voxel, or at some points."""

import math
from dataclasses import replace

import numpy as np

from rdhpc.codegen.kernel import Kernel
from rdhpc.model.arrays import Floats
from rdhpc.model.description import GridProbe, Record
from rdhpc.native.arrays import by_block, scratch
from rdhpc.native.schedule import Call, Pass
from rdhpc.results.layout import Coordinate
from rdhpc.simulation.recorders.base import Recorder
from rdhpc.simulation.recorders.reductions import is_weighted, reduced, reducing_plane
from rdhpc.solvers.grid_state import GridPlaces, GridState
from rdhpc.solvers.sampling import RESULT, sample
from rdhpc.solvers.system import System


class WholeGrid(Recorder):
    """Each plane is reduced as it is taken. Reducing across planes waits until the buffer is
    drained, so that no sum depends on which thread or rank took which plane."""

    def __init__(self, record: Record, probe: GridProbe, system: System) -> None:
        assert system.grid
        self._grid: GridState = system.grid
        grid, box = self._grid, self._grid.mesh.box
        rows, length = (1 if axis in record.over else box.shape[axis] for axis in grid.axes[1:])
        shape = (grid.planes, rows, length)
        super().__init__(record, system, math.prod(shape))
        self._over = [axis - 3 for axis in reversed(grid.axes) if axis in record.over]
        self._divisor: Floats | float = 1.0
        if record.reduce == "mean":
            self._divisor = grid.node.once(lambda: self._free_volumes_um3(probe))
        self._buffer = grid.node.zeros((self.capacity, *shape))
        self._is_left_to_first = bool(record.reduce and self.world.rank)
        is_idle = self._is_left_to_first and not grid.node.is_shared
        calls = [] if is_idle else self._calls(probe)
        self.taking = grid.by_plane("records", calls, record.every_steps)

    def _calls(self, probe: GridProbe) -> list[Call]:
        grid, what = self._grid, self._at_frame(probe.what)
        if is_weighted(self.record):
            what *= probe.tissue.volume_fraction.expr * grid.mesh.box.voxel_volume_um3
        plane = scratch(grid.threads, grid.plane_size)
        out = replace(by_block(self._buffer[0]), run_stride=self._buffer.strides[0])
        shape, kept = (grid.rows, grid.length), self._buffer.shape[2:]
        return [
            grid.call(Kernel({RESULT: what}), {RESULT: plane}),
            reducing_plane(self.record, plane, shape, out, kept),
        ]

    def _free_volumes_um3(self, probe: GridProbe) -> Floats:
        mesh = self._grid.mesh
        volumes = np.broadcast_to(mesh.free_volumes_um3(probe.tissue), mesh.box.shape)
        return reduced(self.record, np.ascontiguousarray(volumes), self._over)

    def _pieces(self, frames: int) -> list[tuple[int, Floats]]:
        values = self._grid.view(self._buffer[:frames])
        if self._is_left_to_first:
            return []
        if self.record.reduce:
            return [(0, reduced(self.record, values, self._over) / self._divisor)]
        first, end = (values.shape[1] * (self.world.rank + i) // self.world.size for i in (0, 1))
        return [(first, values[:, first:end])]

    def _axes(self) -> tuple[tuple[int, ...], list[Coordinate]]:
        box, kept = self._grid.mesh.box, [axis for axis in range(3) if axis not in self.record.over]
        coordinates = [Coordinate("xyz"[a], i, box.centres(a), "um") for i, a in enumerate(kept)]
        return tuple(box.shape[axis] for axis in kept), coordinates


class GridPoints(Recorder):
    def __init__(self, record: Record, probe: GridProbe, system: System) -> None:
        assert system.grid and probe.points is not None
        super().__init__(record, system, len(probe.points))
        mesh = system.grid.mesh
        voxels = [mesh.box.locate(axis, probe.points[:, axis])[0] for axis in range(3)]
        self._centres = [mesh.box.centres(axis)[voxels[axis]] for axis in range(3)]
        self._volumes = mesh.free_volumes_um3(probe.tissue, voxels) * np.ones(len(probe.points))
        self._buffer, out = self._new_buffer(len(probe.points))
        calls = sample(GridPlaces(system.grid, voxels), self._at_frame(probe.what), out)
        self.taking = Pass("records", calls, every=record.every_steps)

    def _pieces(self, frames: int) -> list[tuple[int, Floats]]:
        values = self._buffer[:frames]
        if self.record.reduce:
            weights = self._volumes if is_weighted(self.record) else 1
            values = reduced(self.record, values * weights, [1])
            values /= self._volumes.sum() if self.record.reduce == "mean" else 1
        return [] if self.world.rank else [(0, values)]

    def _axes(self) -> tuple[tuple[int, ...], list[Coordinate]]:
        if self.record.reduce:
            return (), []
        coordinates = [Coordinate("xyz"[axis], 0, self._centres[axis], "um") for axis in range(3)]
        return (len(self._volumes),), coordinates
