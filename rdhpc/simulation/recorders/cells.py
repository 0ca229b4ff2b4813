"""Records on cells: at sites, or on the nodes of a region."""

import math
from itertools import accumulate

import numpy as np

from rdhpc.model.arrays import Floats
from rdhpc.model.description import CellProbe, Record
from rdhpc.native.schedule import Pass
from rdhpc.results.layout import Coordinate
from rdhpc.simulation.recorders.base import Recorder
from rdhpc.simulation.recorders.cell_nodes import nodes_of
from rdhpc.simulation.recorders.reductions import is_weighted, reduced
from rdhpc.solvers.system import System

_UNITS = {"x": "um", "y": "um", "z": "um", "section": "", "cell": "", "along": "", "population": ""}
"""Of each coordinate of a node."""
_VOXEL_UNITS = {"i": "", "j": "", "k": "", "dx": "um", "size": ""}


class OnCells(Recorder):
    def __init__(self, record: Record, probes: tuple[CellProbe, ...], system: System) -> None:
        self._nodes = [nodes_of(record, probe, system) for probe in probes]
        self._populations = [population.name for population in system.model.populations]
        sizes = [len(nodes.all_cells) * nodes.count for nodes in self._nodes]
        super().__init__(record, system, sum(sizes))
        *starts, self._node_count = accumulate(sizes, initial=0)
        self._offsets = [
            start + nodes.cells_before * nodes.count
            for start, nodes in zip(starts, self._nodes, strict=True)
        ]
        self._total_size = sum(len(nodes.all_cells) * nodes.total_size for nodes in self._nodes)
        self._buffers: list[Floats] = []
        calls = []
        for nodes in self._nodes:
            shape = (len(nodes.cells), nodes.count)
            buffer, out = self._new_buffer(math.prod(shape))
            self._buffers.append(buffer.reshape(self.capacity, *shape))
            calls += nodes.calls(self._at_frame(nodes.probe.what), is_weighted(record), out)
        self.taking = Pass("records", calls, every=record.every_steps)

    def _pieces(self, frames: int) -> list[tuple[int, Floats]]:
        if not self.record.reduce:
            parts = (buffer[:frames].reshape(frames, -1) for buffer in self._buffers)
            return list(zip(self._offsets, parts, strict=True))
        # Each cell by itself, then all cells in their order: the same bits on any ranks.
        gathered = self.world.gather([reduced(self.record, b[:frames], [2]) for b in self._buffers])
        if not gathered:
            return []
        by_cell = np.hstack([part for parts in zip(*gathered, strict=True) for part in parts])
        values = reduced(self.record, np.ascontiguousarray(by_cell), [1])
        return [(0, values / self._total_size if self.record.reduce == "mean" else values)]

    def _axes(self) -> tuple[tuple[int, ...], list[Coordinate]]:
        if self.record.reduce:
            return (), []
        has_voxels = any(nodes.are_voxels for nodes in self._nodes)
        units = _UNITS | _VOXEL_UNITS if has_voxels else _UNITS
        columns: dict[str, list[Floats]] = {name: [] for name in units}
        for nodes in self._nodes:
            own = nodes.columns()
            own["population"] = np.array(self._populations.index(nodes.probe.population))
            shape = (len(nodes.all_cells), nodes.count)
            for name, parts in columns.items():
                parts.append(np.broadcast_to(own.get(name, 0), shape).ravel())
        coordinates = [Coordinate(n, 0, np.concatenate(columns[n]), units[n]) for n in units]
        return (self._node_count,), coordinates
