"""One step of the voxels of a population.

Before the cables' step: reactions that also change the cables, the grid or the voltage. After it:
inflow and diffusion, the other reactions, and the concentrations that the cables will see.
"""

from collections.abc import Iterator
from functools import cached_property

from rdhpc.model.arrays import Floats
from rdhpc.model.description import CellSpecies
from rdhpc.model.symbols import label
from rdhpc.model.voxels import VoxelSpace, VoxelSpecies
from rdhpc.native.schedule import Call, Pass
from rdhpc.native.substeps import Substeps
from rdhpc.solvers.snapshot import Saved, Saver
from rdhpc.solvers.split.cells import SplitCells
from rdhpc.solvers.voxels.diffusion import count_substeps
from rdhpc.solvers.voxels.joins import Joins
from rdhpc.solvers.voxels.membrane import UnderMembrane
from rdhpc.solvers.voxels.reactions import reaction_passes
from rdhpc.solvers.voxels.saving import SavedOrder, by_line, by_voxel
from rdhpc.solvers.voxels.sources import PointSource
from rdhpc.solvers.voxels.state import VoxelState
from rdhpc.solvers.voxels.sweeps import LATER_AXES, PHASE, Diffusion, Sweeps

_MEMBRANE = "voxel membranes"


class SplitVoxels:
    def __init__(self, space: VoxelSpace, cables: SplitCells, dt_ms: float, threads: int) -> None:
        self.state = state = VoxelState(space, cables.state, threads)
        self._cables, self._dt_ms = cables, dt_ms
        self._diffusions: dict[str, Diffusion] = {}
        self._joins: dict[str, Joins] = {}
        self._sources: list[PointSource] = []
        membranes, transport = [], []
        for species in space.species:
            substeps = count_substeps(state, species, dt_ms) if species.moves else 1
            membranes.append(UnderMembrane(state, species, substeps))
            own = (s for s in space.sources if species.variable in s.process.changes)
            sources = [PointSource(state, source, substeps) for source in own]
            self._sources += sources
            inflow = [*membranes[-1].deal, *(source.deal for source in sources)]
            transport += self._transport(species, inflow, substeps)
        self._show = state.cell_pass(_MEMBRANE, [call for m in membranes for call in m.show])
        self._show.run()
        self.before = reaction_passes(state, space.exchanges)
        self.after = [
            state.cell_pass(_MEMBRANE, [call for m in membranes for call in m.collect]),
            Pass("sources and walls", [call for s in self._sources for call in s.evaluate]),
            *transport,
            *reaction_passes(state, space.processes),
            self._show,
        ]

    @cached_property
    def _sweeps(self) -> Sweeps:
        return Sweeps(self.state)

    def _transport(self, species: VoxelSpecies, inflow: list[Call], substeps: int) -> list[Pass]:
        """What enters is diffused in the same substep, so that a steady gradient is exact."""
        state, name, dt_ms = self.state, label(species.variable), self._dt_ms / substeps
        if not species.moves:
            return [state.cell_pass(_MEMBRANE, inflow)]
        diffusion = self._diffusions[name] = self._sweeps.diffusion(species, dt_ms)
        first, *later = diffusion.sweeps
        with_first: list[Pass] = []
        if species.on_cable:
            joins = self._joins[name] = Joins(state, species, dt_ms)
            inflow = [*inflow, joins.repeat]
            with_first = [self._along_cables(species), state.cell_pass(PHASE, [joins.solve])]
        entering = state.cell_pass(_MEMBRANE, inflow)
        passes = [entering, first, *with_first, *later]
        return passes if substeps == 1 else [Substeps(PHASE, passes, substeps)]

    def _along_cables(self, species: VoxelSpecies) -> Pass:
        cables, d = self._cables.state, species.d[0]
        part = CellSpecies(species.variable, species.initial, d, species.geometry, species.on_cable)
        return Pass("cells", self._cables.diffuse(part), cables.layout.blocks, cables.threads)

    def find_fault(self) -> str | None:
        faults = (source.find_fault() for source in self._sources)
        return next(filter(None, faults), None) or self.state.find_fault()

    def _voxel_arrays(self) -> Iterator[tuple[str, Floats, SavedOrder]]:
        order = by_voxel(self.state)
        yield from ((label(v), array, order) for v, array in self.state.arrays.items())
        for axis in LATER_AXES if self._diffusions else ():
            order = by_line(self.state, axis)
            for name, diffusion in self._diffusions.items():
                yield f"{name} moved {axis - 1}", diffusion.moved_mm[axis], order

    def save(self, saver: Saver) -> None:
        for name, array, order in self._voxel_arrays():
            saver.put_rows(name, order.pack(array))
        for name, joins in self._joins.items():
            saver.put_rows(f"{name} moved at joins", joins.moved_amol)

    def restore(self, saved: Saved) -> None:
        cells = self.state.mesh.cells
        for name, array, order in self._voxel_arrays():
            order.unpack(saved.get(name, cells), array)
        for name, joins in self._joins.items():
            joins.moved_amol[...] = saved.get(f"{name} moved at joins", cells)
        self._show.run()
