"""The nodes that a record takes of each cell: segments, voxels, or the voxels of each segment."""

from abc import ABC, abstractmethod
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rdhpc.mesh.population import PopulationMesh
from rdhpc.mesh.voxels.contacts import Groups, one_group, segment_groups
from rdhpc.model.arrays import Flags, Floats, Integers
from rdhpc.model.description import CellProbe, Record
from rdhpc.model.expression import Expr, symbols_in
from rdhpc.model.geometry import Site
from rdhpc.model.voxels import Spot, VoxelProbe
from rdhpc.native.arrays import Operand, padded, zeros
from rdhpc.native.schedule import Call
from rdhpc.simulation.recorders.reductions import is_weighted
from rdhpc.solvers.cell_state import CellPlaces, CellState
from rdhpc.solvers.sampling import sample
from rdhpc.solvers.system import System
from rdhpc.solvers.voxels.groups import summing
from rdhpc.solvers.voxels.state import VoxelPlaces, VoxelState

Columns = dict[str, NDArray[Any]]


class Nodes(ABC):
    count: int
    """In each cell."""
    total_size: float
    """The volume or area of those of one cell."""
    are_voxels = False

    def __init__(self, probe: CellProbe, cables: CellState) -> None:
        self.probe, self.cables = probe, cables
        first = probe.nodes.cell if isinstance(probe.nodes, Spot) else 0
        self.all_cells, own = range(first, first + probe.cell_count), cables.mesh.cells
        start = min(max(first, own.start), own.stop)
        stop = max(start, min(self.all_cells.stop, own.stop))
        self.cells = range(start - own.start, stop - own.start)
        """Those on this rank, as it numbers them."""
        self.cells_before = min(max(0, start - first), probe.cell_count)

    @abstractmethod
    def calls(self, what: Expr, weighted: bool, out: Operand) -> list[Call]:
        """They write a frame, cell by cell."""

    @abstractmethod
    def columns(self) -> Columns:
        """The coordinates of the nodes of all cells, each by cell and node or by node alone."""

    def _of_segments(self, segments: Integers, offsets_um: Floats | None = None) -> Columns:
        cable = self.cables.mesh.cable
        mesh = PopulationMesh(self.cables.population, cable, self.all_cells, None)
        offsets_um = cable.offsets_um[segments] if offsets_um is None else offsets_um
        return {
            **{name: mesh.coordinate(axis, offsets_um) for axis, name in enumerate("xyz")},
            "section": cable.section_of[segments],
            "cell": np.array(self.all_cells)[:, None],
            "along": cable.x[segments],
        }


def _segments(probe: CellProbe, cables: CellState) -> Integers:
    if isinstance(probe.nodes, Site):
        return np.array([cables.mesh.cable.node_at(probe.nodes)])
    return cables.nodes_in(probe.nodes)


class _Segments(Nodes):
    def __init__(self, probe: CellProbe, cables: CellState) -> None:
        super().__init__(probe, cables)
        self._nodes = _segments(probe, cables)
        self._sizes = cables.mesh.evaluate(probe.size)[0, self._nodes]
        self.count, self.total_size = len(self._nodes), self._sizes.sum()

    def calls(self, what: Expr, weighted: bool, out: Operand) -> list[Call]:
        places = CellPlaces(self.cables, len(self.cells), self._nodes)
        return sample(places, what * self.probe.size if weighted else what, out)

    def columns(self) -> Columns:
        return self._of_segments(self._nodes) | {"size": self._sizes}


class _Voxels(Nodes):
    def __init__(self, probe: VoxelProbe, state: VoxelState) -> None:
        super().__init__(probe, state.cables)
        self._state, mesh = state, state.mesh
        if isinstance(probe.nodes, Site):
            self._voxels = np.array([mesh.voxel_at(probe.nodes, mesh.sizes(probe.size) > 0)])
        else:
            self._voxels = np.flatnonzero(mesh.holds(probe.nodes, probe.size))
            self.are_voxels = True
        self._sizes = mesh.sizes(probe.size)[self._voxels]
        self.count, self.total_size = len(self._voxels), self._sizes.sum()

    def calls(self, what: Expr, weighted: bool, out: Operand) -> list[Call]:
        places = VoxelPlaces(self._state, self.cells, self._voxels)
        return sample(places, what * self.probe.size if weighted else what, out)

    def columns(self) -> Columns:
        lattice = self._state.mesh.lattice
        indices = lattice.indices[self._voxels]
        columns = self._of_segments(lattice.segment[self._voxels], (indices + 0.5) * lattice.dx_um)
        columns |= dict(zip("ijk", indices.T, strict=True))
        return columns | {"dx": np.array(lattice.dx_um), "size": self._sizes}


class _VoxelGroups(Nodes):
    """The mean over the voxels of each segment, or over all of them."""

    def __init__(self, probe: VoxelProbe, state: VoxelState) -> None:
        super().__init__(probe, state.cables)
        self._state, mesh, self._by_segment = state, state.mesh, probe.by_segment
        self._nodes = _segments(probe, state.cables)
        if isinstance(probe.nodes, Site) or probe.by_segment:
            used = (state.voxels_of[v] for v in symbols_in(probe.what) if v in state.arrays)
            held: Flags = reduce(np.logical_and, used, mesh.sizes(probe.size) > 0)
            self._groups = segment_groups(mesh, self._nodes, held, probe.size)
            pieces = mesh.lattice.pieces
            sizes = mesh.piece_sizes(probe.size) * held[pieces.voxel]
            totals = np.bincount(pieces.segment, sizes, mesh.cable.node_count)
            self._sizes = totals[self._nodes].astype(float)
        else:
            voxels = np.flatnonzero(mesh.holds(probe.nodes, probe.size))
            self._groups = one_group(voxels, mesh.sizes(probe.size)[voxels])
            self._sizes = self._groups.totals
        self.count, self.total_size = self._groups.count, self._sizes.sum()

    def calls(self, what: Expr, weighted: bool, out: Operand) -> list[Call]:
        groups, cells = self._groups.normalised(), len(self.cells)
        # A segment's own voltage and gates count, also in a voxel that is mostly another's.
        segments = self._nodes[groups.group] if self._by_segment else None
        places = VoxelPlaces(self._state, self.cells, groups.voxels, segments)
        values = Operand(zeros(padded(places.count)))
        weights = groups.weights * (self._sizes[groups.group] if weighted else 1)
        numbers = (np.arange(cells)[:, None] * groups.count + groups.group).ravel()
        of_cells = Groups(
            cells * groups.count, numbers, np.arange(places.count), np.tile(weights, cells)
        )
        return [*sample(places, what, values), summing(of_cells, values, out)]

    def columns(self) -> Columns:
        return self._of_segments(self._nodes) | {"size": self._sizes}


def nodes_of(record: Record, probe: CellProbe, system: System) -> Nodes:
    if not isinstance(probe, VoxelProbe):
        return _Segments(probe, system.cells[probe.population])
    state = system.voxels[probe.population, probe.dx_um].state
    is_summed = is_weighted(record) and not isinstance(probe.nodes, Site)
    return (_VoxelGroups if probe.by_segment or is_summed else _Voxels)(probe, state)
