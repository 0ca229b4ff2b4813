"""Sets the held walls of the grid to their values at the end of a step."""

import numpy as np

from rdhpc.model.description import GridSpecies, Wall
from rdhpc.model.expression import Varies, substitute
from rdhpc.model.symbols import STEP_LENGTH, STEP_START, TIME
from rdhpc.native.arrays import Operand, padded, zeros
from rdhpc.native.schedule import Call
from rdhpc.solvers.grid_state import GridPlaces, GridState
from rdhpc.solvers.sampling import sample


class HeldWalls:
    def __init__(self, grid: GridState) -> None:
        self._grid = grid
        self.evaluate: list[Call] = []
        """They work out the values that change in time. Every rank makes them."""
        self.assign: list[Call] = []
        """For a pass by plane."""

    def hold(self, species: GridSpecies, is_changed: bool) -> None:
        """`is_changed` if anything but diffusion acts on the walls. That keeps one constant to
        the bit, and other values only to rounding."""
        held = [wall for wall in species.walls if wall.kind == "held"]
        values = {wall.value.expr.number for wall in held}
        if is_changed or len(values) > 1 or None in values:
            self.assign += (self._assignment(species, wall) for wall in held)

    def _assignment(self, species: GridSpecies, wall: Wall) -> Call:
        grid, value, voxels = self._grid, wall.value.expr, self._grid.mesh.wall_voxels(wall)
        order = np.argsort(grid.index(voxels))
        places = GridPlaces(grid, [along[order] for along in voxels])
        if value.varies & Varies.IN_TIME:
            values = zeros(padded(places.count))
            at_end = substitute(value, {TIME: STEP_START + STEP_LENGTH})
            self.evaluate += sample(places, at_end, Operand(values))
        else:
            values = np.array(places.static(value))
        indices = places.indices[: places.count]
        starts = np.searchsorted(indices, np.arange(grid.planes + 1) * grid.plane_size)
        arrays = (grid.arrays[species.variable], indices, values, starts.astype(np.int64))
        return Call("rd_assign_by_block", 0, [*map(Operand, arrays)])
