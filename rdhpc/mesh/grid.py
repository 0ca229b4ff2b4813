"""The grid as finite volumes: values at voxel centres, free volumes and open faces."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from rdhpc.mesh.ranges import FINITE, FRACTION, NOT_NEGATIVE, POSITIVE, Range, require
from rdhpc.model.arrays import Floats, Integers
from rdhpc.model.description import Grid, GridSpecies, Setting, Tissue, Wall
from rdhpc.model.evaluate import evaluate
from rdhpc.model.expression import Expr, substitute, symbols_in
from rdhpc.model.geometry import describe_point
from rdhpc.model.symbols import AT_START, COORDINATES

Voxels = Sequence[Integers]
"""Indices along x, y and z, which broadcast against each other."""


class GridMesh:
    """Arrays have the axes x, y and z, with a length of 1 where nothing varies."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.box = grid.box
        self.everywhere: Voxels = np.ix_(*map(np.arange, grid.box.shape))

    def lookup(self, voxels: Voxels, face_axis: int | None = None) -> Callable[[Expr], ArrayLike]:
        """Coordinates and fields at the voxels' centres, or at their upper faces on an axis."""

        def value(symbol: Expr) -> ArrayLike:
            if symbol in self.grid.fields:
                return self.grid.fields[symbol][tuple(voxels)]
            axis = COORDINATES.index(symbol)
            shift = self.box.dx[axis] / 2 if axis == face_axis else 0
            return self.box.centres(axis)[voxels[axis]] + shift

        return value

    def describe(self, voxel: Sequence[int]) -> str:
        centre = [self.box.centres(axis)[index] for axis, index in enumerate(voxel)]
        return f"{describe_point(centre)} µm"

    def values(
        self,
        setting: Setting,
        allowed: Range = FINITE,
        voxels: Voxels | None = None,
        face_axis: int | None = None,
    ) -> Floats:
        """A setting at the start of the run, checked."""
        places = self.everywhere if voxels is None else voxels
        values = evaluate(substitute(setting.expr, AT_START), self.lookup(places, face_axis))
        values = values.reshape(values.shape or (1,) * places[0].ndim)

        def describe(index: tuple[int, ...]) -> str:
            return self.describe([axis[index] for axis in np.broadcast_arrays(*places)])

        require(values, allowed, setting, describe)
        return values

    def volume_fraction(self, tissue: Tissue, voxels: Voxels | None = None) -> Floats:
        return self.values(tissue.volume_fraction, FRACTION, voxels)

    def free_volumes_um3(self, tissue: Tissue, voxels: Voxels | None = None) -> Floats:
        return self.volume_fraction(tissue, voxels) * self.box.voxel_volume_um3

    def face_diffusivities(self, tissue: Tissue, d: Setting, axis: int) -> Floats:
        """α d / λ² on the faces between voxels along an axis, in µm²/ms."""
        if symbols_in(tissue.tortuosity.expr, d.expr, kind="field"):
            # A field from a file is known only at the voxels' centres.
            free = self.values(d, NOT_NEGATIVE)
            effective = _harmonic_mean(free / self.values(tissue.tortuosity, POSITIVE) ** 2, axis)
        else:
            below = np.ix_(*(np.arange(n - (i == axis)) for i, n in enumerate(self.box.shape)))
            tortuosity = self.values(tissue.tortuosity, POSITIVE, below, axis)
            effective = self.values(d, NOT_NEGATIVE, below, axis) / tortuosity**2
        return _harmonic_mean(self.volume_fraction(tissue), axis) * effective

    def wall_layer(self, wall: Wall) -> int:
        """The index of its voxels along its axis."""
        return self.box.shape[wall.axis] - 1 if wall.upper else 0

    def wall_voxels(self, wall: Wall) -> Voxels:
        """As flat lists."""
        ranges = [np.arange(n) for n in self.box.shape]
        ranges[wall.axis] = np.array([self.wall_layer(wall)])
        return [index.ravel() for index in np.meshgrid(*ranges, indexing="ij")]

    def initial(self, species: GridSpecies) -> Floats:
        """Of the grid's whole shape, with the walls held."""
        values = np.array(np.broadcast_to(self.values(species.initial), self.box.shape))
        for wall in species.walls:
            if wall.kind == "held":
                voxels = self.wall_voxels(wall)
                values[tuple(voxels)] = self.values(wall.value, FINITE, voxels)
        return values


def _harmonic_mean(values: Floats, axis: int) -> Floats:
    if values.shape[axis] == 1:
        return values
    below, above = np.delete(values, -1, axis), np.delete(values, 0, axis)
    with np.errstate(invalid="ignore"):
        return np.where(below == above, below, 2 * below * above / (below + above))
