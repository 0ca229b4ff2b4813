"""Exchange between the voxels and the cables of a hybrid. See kernels/voxel_contacts.c."""

import numpy as np

from rdhpc.mesh.ranges import NOT_NEGATIVE
from rdhpc.mesh.voxels.contacts import Groups, joins
from rdhpc.model.geometry import Site
from rdhpc.model.symbols import SEGMENT_LENGTH
from rdhpc.model.voxels import VoxelSpecies
from rdhpc.native.arrays import Operand, aligned, by_block, zeros
from rdhpc.native.schedule import Call
from rdhpc.solvers.voxels.groups import groups_operand
from rdhpc.solvers.voxels.state import VoxelState


class Joins:
    """Both calls take a cell as their block."""

    def __init__(self, state: VoxelState, species: VoxelSpecies, dt_ms: float) -> None:
        mesh, cables, size = state.mesh, state.cables, species.geometry.size
        found = list(joins(mesh, species.where, species.on_cable))
        voxels = np.concatenate([np.zeros(0, int), *(join.voxels for join in found)])
        group = np.repeat(np.arange(len(found)), [len(join.voxels) for join in found])
        groups = Groups(len(found), group, voxels, mesh.sizes(size)[voxels])
        d = cables.mesh.values(species.d[0], NOT_NEGATIVE, cables.nodes_of[species.variable])
        volumes, lengths = cables.mesh.evaluate(size)[0], mesh.cable.shape(SEGMENT_LENGTH)
        nodes = np.array([_segment(state, join.on_cable) for join in found], int)
        across = np.array([_segment(state, join.on_voxels) for join in found], int)
        # From the middle of the segment to its end, and on to the middle of the first voxels.
        outer = lengths[nodes] / 2 * [join.on_cable.x in (0, 1) for join in found]
        inner = mesh.lattice.dx_um / 2 * np.array([join.on_voxels.x in (0, 1) for join in found])
        with np.errstate(divide="ignore", invalid="ignore"):
            resistances = sum(
                distance * lengths[at] / (d[:, at] * volumes[at])
                for distance, at in ((outer, nodes), (inner, across))
            )
        per_segment, per_group = 1 / volumes[nodes], 1 / groups.totals
        per_drop = np.nan_to_num(1 / (resistances / dt_ms + per_segment + per_group))
        table = aligned(np.stack(np.broadcast_arrays(per_segment, per_group, per_drop), axis=-1))
        self.moved_amol = zeros((state.cells, len(found)))
        """Into the voxels, in the last substep."""
        operands = [
            groups_operand(state.in_slots(groups.normalised())),
            by_block(state.arrays[species.variable]),
            Operand(cables.arrays[species.variable]),
            state.on_cables(nodes),
            by_block(table),
            by_block(self.moved_amol),
        ]
        self.repeat = Call("rd_repeat_joins", len(found), operands)
        self.solve = Call("rd_solve_joins", len(found), operands)


def _segment(state: VoxelState, site: Site) -> int:
    return state.mesh.cable.node_at(Site(site.section, site.x))
