"""One step of the grid: inflow and diffusion, then reactions, then the held walls."""

from collections.abc import Sequence

import numpy as np

from rdhpc.codegen.kernel import Kernel
from rdhpc.model.constants import RUNAWAY_VALUE
from rdhpc.model.description import GridSpecies
from rdhpc.model.expression import select
from rdhpc.native.arrays import Operand
from rdhpc.native.schedule import Call, Pass
from rdhpc.solvers.grid_state import GridState
from rdhpc.solvers.inflows import Inflow
from rdhpc.solvers.reactions import backward_euler
from rdhpc.solvers.split.diffusion import Diffusion
from rdhpc.solvers.split.walls import HeldWalls

_SOURCES = "sources and walls"


class SplitGrid:
    def __init__(self, state: GridState, inflows: Sequence[Inflow], dt_ms: float) -> None:
        grid, every = state.mesh.grid, state.mesh.grid.steps_per_step
        self.passes: list[Pass] = []
        self._diffusion = Diffusion(state, dt_ms) if any(s.moves for s in grid.species) else None
        changes = backward_euler(grid.processes).changes
        walls = HeldWalls(state)
        for species in grid.species:
            own = [inflow for inflow in inflows if inflow.variable is species.variable]
            deposits = []
            if self._diffusion and species.moves:
                self.passes += self._diffusion.passes(species, own, every)
            else:
                deposits = [_deposit(state, species, inflow) for inflow in own]
                self.passes.append(state.divided(_SOURCES, deposits, every=every))
            walls.hold(species, is_changed=bool(deposits) or species.variable in changes)
        reactions = []
        if changes:
            stores = {v: select(state.is_voxel, v + change, 0) for v, change in changes.items()}
            kernel = Kernel(stores, dict.fromkeys(stores, (-RUNAWAY_VALUE, RUNAWAY_VALUE)))
            reactions.append(state.call(kernel))
        phase = "grid reactions" if changes else _SOURCES
        self.passes.append(Pass(_SOURCES, walls.evaluate, every=every))
        self.passes.append(state.by_plane(phase, [*reactions, *walls.assign], every))


def _deposit(state: GridState, species: GridSpecies, inflow: Inflow) -> Call:
    volumes = state.mesh.free_volumes_um3(species.tissue, state.voxels(inflow.voxels))
    volumes = np.array(np.broadcast_to(volumes, len(inflow.voxels)))
    arrays = (state.arrays[species.variable], inflow.voxels, inflow.amounts_amol, volumes)
    return Call("rd_deposit", len(volumes), [*map(Operand, (*arrays, np.array([RUNAWAY_VALUE])))])
