"""Sets up the Douglas-Gunn ADI kernels for each species that moves. See kernels/adi.h."""

import ctypes
from collections.abc import Sequence
from ctypes import POINTER, c_double, c_int64, c_void_p
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rdhpc.mesh.ranges import NOT_NEGATIVE, POSITIVE
from rdhpc.model.arrays import Floats
from rdhpc.model.constants import RUNAWAY_VALUE
from rdhpc.model.description import GridSpecies
from rdhpc.native.arrays import PADDING, Operand, by_block, scratch, zeros
from rdhpc.native.schedule import Call, Pass
from rdhpc.native.substeps import Substeps
from rdhpc.solvers.grid_state import GridState
from rdhpc.solvers.inflows import Inflow
from rdhpc.solvers.split.tissue import VaryingTissues

_PHASE = "diffusion"
_BLOCKS_PER_WORKER = 4
"""So that a rank or a thread that is done can take some of a slower one's."""


class _Inflow(ctypes.Structure):
    _fields_ = tuple((name, c_void_p) for name in ("row_starts", "voxels", "amounts_amol"))


class _Axis(ctypes.Structure):
    _fields_ = (
        ("length", c_int64),
        ("rate_per_ms", c_double),
        *((name, c_void_p) for name in ("moves", "pivots", "carries", "pulls", "faces")),
    )


class _Diffusion(ctypes.Structure):
    _fields_ = (
        ("axes", _Axis * 3),
        ("width", c_int64),
        *((name, c_void_p) for name in ("concentration", "staged", "per_fraction")),
        *((name, c_double) for name in ("per_volume", "limit", "factored_dt_ms")),
        *((name, c_int64) for name in ("is_new_step", "inflow_count")),
        ("inflows", POINTER(_Inflow)),
    )


class Diffusion:
    """Owns what species can share: spare planes, and the arrays of a tissue."""

    def __init__(self, grid: GridState, dt_ms: float) -> None:
        self._grid, self._dt_ms, node = grid, dt_ms, grid.node
        workers = node.size * node.once(lambda: grid.threads)  # all must divide the grid alike
        blocks = workers * _BLOCKS_PER_WORKER if workers > 1 else 1
        self._slabs = _ranges(grid.planes, blocks)
        self._columns = _ranges(grid.plane_size // PADDING, blocks) * PADDING
        self._spare = node.zeros((min(2 * blocks, grid.planes), grid.plane_size))
        self._scratch = scratch(grid.threads, 4 * PADDING * grid.shape[2] + grid.plane_size)
        self._tissues = VaryingTissues(grid)
        self._kept: list[NDArray[Any]] = []

    def passes(self, species: GridSpecies, inflows: Sequence[Inflow], every: int) -> list[Pass]:
        grid, values = self._grid, self._grid.arrays[species.variable]
        problem = _Diffusion(width=grid.shape[2], limit=RUNAWAY_VALUE, inflow_count=len(inflows))
        problem.concentration = self._keep(values)
        problem.staged = self._keep(self._staging_places(values))
        problem.inflows = (_Inflow * len(inflows))(*map(self._describe_inflow, inflows))
        for entry, axis in zip(problem.axes, grid.axes, strict=True):
            entry.length = grid.mesh.box.shape[axis]
        settings = (species.tissue.volume_fraction, species.tissue.tortuosity, *species.d)
        if all(setting.expr.number is not None for setting in settings):
            return self._in_uniform_tissue(problem, species, every)
        return self._in_varying_tissue(problem, species, every)

    def _in_uniform_tissue(
        self, problem: _Diffusion, species: GridSpecies, every: int
    ) -> list[Pass]:
        mesh = self._grid.mesh
        problem.per_volume = 1 / mesh.free_volumes_um3(species.tissue).item()
        for entry, axis in zip(problem.axes, self._grid.axes, strict=True):
            self._describe_axis(entry, species, axis)
        return self._sweeps(problem, "uniform", every)

    def _describe_axis(self, entry: _Axis, species: GridSpecies, axis: int) -> None:
        mesh = self._grid.mesh
        moves, *factors = (zeros(entry.length + PADDING) for _ in range(4))
        moves[: entry.length] = 1
        for wall in species.walls:
            if wall.kind == "held" and wall.axis == axis:
                moves[entry.length - 1 if wall.upper else 0] = 0
        entry.moves, entry.pivots, entry.carries, entry.pulls = map(self._keep, (moves, *factors))
        path_um = mesh.values(species.tissue.tortuosity, POSITIVE).item() * mesh.box.dx[axis]
        entry.rate_per_ms = mesh.values(species.d[axis], NOT_NEGATIVE).item() / path_um**2

    def _in_varying_tissue(
        self, problem: _Diffusion, species: GridSpecies, every: int
    ) -> list[Pass]:
        grid = self._grid
        tissue = self._tissues.of(species)
        substeps = self._tissues.substeps(species, every * self._dt_ms)
        problem.per_fraction = self._keep(tissue.per_fraction)
        across = problem.axes[0]
        across.carries, across.pulls = (self._keep(grid.new_array()) for _ in range(2))
        problem.per_volume = 1 / (grid.mesh.box.voxel_volume_um3 * substeps)
        for entry, axis in zip(problem.axes, grid.axes, strict=True):
            entry.faces, entry.rate_per_ms = self._keep(tissue.faces[axis]), tissue.rate_per_ms
        if substeps == 1:
            return self._sweeps(problem, "varying", every)
        return [Substeps(_PHASE, self._sweeps(problem, "varying", 1), substeps, every)]

    def _sweeps(self, problem: _Diffusion, kind: str, every: int) -> list[Pass]:
        grid, described = self._grid, Operand(problem)
        factor = Call(f"rd_adi_{kind}_factor", 0, [described])
        planes = Call(f"rd_adi_{kind}_planes", 0, [described, by_block(self._slabs), self._scratch])
        columns = Call(f"rd_adi_{kind}_columns", 0, [described, by_block(self._columns)])
        return [
            Pass(_PHASE, [factor], every=every),
            grid.divided(_PHASE, [planes], len(self._slabs), every),
            grid.divided(_PHASE, [columns], len(self._columns), every),
        ]

    def _staging_places(self, values: Floats) -> NDArray[np.uintp]:
        """Each plane waits in the place of the one before. The first two of a slab cannot, as the
        slab before it still reads those places."""
        places, spare = [], iter(self._spare)
        for first, end in self._slabs:
            places += [next(spare) if i < first + 2 else values[i - 1] for i in range(first, end)]
        return np.array([place.ctypes.data for place in places], np.uintp)

    def _describe_inflow(self, inflow: Inflow) -> _Inflow:
        planes, rows, width = self._grid.shape
        row_starts = np.searchsorted(inflow.voxels, np.arange(planes * rows + 1) * width)
        starts, voxels = row_starts.astype(np.int64), np.asarray(inflow.voxels, np.int32)
        return _Inflow(self._keep(starts), self._keep(voxels), self._keep(inflow.amounts_amol))

    def _keep(self, array: NDArray[Any]) -> int:
        self._kept.append(array)
        return array.ctypes.data


def _ranges(count: int, parts: int) -> NDArray[np.int64]:
    """The first and the end of each part that is not empty."""
    edges = np.unique(count * np.arange(parts + 1, dtype=np.int64) // parts)
    return np.stack([edges[:-1], edges[1:]], axis=1)
