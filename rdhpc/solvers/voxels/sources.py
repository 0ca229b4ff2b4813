"""Point sources, each in one voxel of each cell."""

import numpy as np

from rdhpc.mesh.ranges import first_true
from rdhpc.mesh.voxels.contacts import one_group
from rdhpc.model.constants import RUNAWAY_VALUE
from rdhpc.model.symbols import label
from rdhpc.model.voxels import Spot, VoxelSource
from rdhpc.native.arrays import Operand, by_block, padded, zeros
from rdhpc.native.schedule import Call
from rdhpc.solvers.faults import describe_value
from rdhpc.solvers.reactions import backward_euler
from rdhpc.solvers.sampling import sample
from rdhpc.solvers.voxels.groups import spreading
from rdhpc.solvers.voxels.state import VoxelPlaces, VoxelState


class PointSource:
    def __init__(self, state: VoxelState, source: VoxelSource, substeps: int) -> None:
        ((self.variable, change),) = backward_euler([source.process]).changes.items()
        self._mesh, site = state.mesh, source.site
        self._voxel = self._mesh.voxel_at(site, state.voxels_of[self.variable])
        cells, voxels = range(state.cells), np.array([self._voxel])
        if isinstance(site, Spot):
            first = site.cell - self._mesh.cells.start
            cells = cells[first : first + 1] if first in cells else range(0)
        places = VoxelPlaces(state, cells, voxels, np.array([self._mesh.cable.node_at(site)]))
        self._cells, self._found = cells, zeros(padded(places.count))
        changes = zeros(state.cells)
        copy = map(Operand, (changes, np.array(cells, np.int32), self._found))
        self.evaluate = [
            *sample(places, change, Operand(self._found), RUNAWAY_VALUE),
            Call("rd_assign", len(cells), list(copy)),
        ]
        """These work out the step's change in all cells at once."""
        group = one_group(state.slots[voxels], np.array([1 / substeps]))
        self.deal = spreading(group, by_block(state.arrays[self.variable]), by_block(changes))
        """By cell: it gives the voxel one substep's share of that."""

    def find_fault(self) -> str | None:
        found = self._found[: len(self._cells)]
        if index := first_true(~(np.abs(found) < RUNAWAY_VALUE)):
            what = describe_value(f"the inflow of {label(self.variable)}", found[index])
            return f"{what} in {self._mesh.describe((self._cells[index[0]], self._voxel))}"
        return None
