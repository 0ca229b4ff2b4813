"""How fast a species diffuses between voxels, and in how many substeps."""

import numpy as np

from rdhpc.mesh.ranges import NOT_NEGATIVE
from rdhpc.model.arrays import Floats
from rdhpc.model.expression import Expr, symbols_in
from rdhpc.model.voxels import VoxelSpecies, substeps_for
from rdhpc.solvers.voxels.state import VoxelState


def count_substeps(state: VoxelState, species: VoxelSpecies, dt_ms: float) -> int:
    """From all cells of the population, so that it is the same on every rank."""
    cells = range(len(state.cables.population.positions))
    if all(s.symbol.kind == "shape" for s in symbols_in(*(d.expr for d in species.d))):
        cells = cells[:1]
    fastest, voxels = 0.0, state.voxels_of[species.variable]
    for cell in cells:
        mesh = state.mesh.of_cells(range(cell, cell + 1))
        for d in dict.fromkeys(species.d):
            fastest = max(fastest, mesh.values(d, NOT_NEGATIVE, voxels).max())
    return substeps_for(fastest, species.d[0].key, dt_ms, state.space.dx_um)


def size_of(species: VoxelSpecies) -> Expr:
    """The volume that it diffuses in, but for a constant share, which cancels."""
    (size,) = symbols_in(species.geometry.size)
    return size


def faces_um3(state: VoxelState, species: VoxelSpecies, axis: int, dt_ms: float) -> Floats:
    """dt times the conductance of the face above each voxel, for each cell or for all."""
    mesh, lattice = state.mesh, state.mesh.lattice
    d = mesh.values(species.d[axis], NOT_NEGATIVE, state.voxels_of[species.variable])
    below = d * (mesh.sizes(size_of(species)) / lattice.volume_um3)
    above = below[:, lattice.above[axis]]
    with np.errstate(invalid="ignore"):
        conductivity = np.nan_to_num(2 * below * above / (below + above))
    return np.asarray(dt_ms * lattice.dx_um * lattice.open[axis] * conductivity)
