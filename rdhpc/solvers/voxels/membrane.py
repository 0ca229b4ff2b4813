"""Between a variable on the voxels and its array on the cables, which channels see and feed."""

from dataclasses import replace

import numpy as np

from rdhpc.codegen.kernel import Kernel
from rdhpc.mesh.voxels.contacts import segment_groups
from rdhpc.model import symbols
from rdhpc.model.expression import ZERO
from rdhpc.model.symbols import MEMBRANE_AREA
from rdhpc.model.voxels import VoxelSpecies
from rdhpc.native.arrays import Operand, aligned, by_block, padded, scratch, zeros
from rdhpc.native.schedule import Call, bind
from rdhpc.solvers.voxels.groups import spreading, summing
from rdhpc.solvers.voxels.state import VoxelState

_SHOWN, _GAINED = symbols.scratch("shown"), symbols.scratch("gained")


class UnderMembrane:
    """All calls take a cell as their block."""

    def __init__(self, state: VoxelState, species: VoxelSpecies, substeps: int) -> None:
        mesh, cables, variable = state.mesh, state.cables, species.variable
        size = species.geometry.size
        nodes = cables.nodes_in(species.where)
        by = size if species.geometry.surface_share is ZERO else MEMBRANE_AREA
        groups = segment_groups(mesh, nodes, state.voxels_of[variable], by).normalised()
        values, indices = by_block(state.arrays[variable]), state.on_cables(nodes)
        on_cables = Operand(cables.arrays[variable])
        shape = (state.cells, padded(len(nodes)))
        shown, gained = by_block(aligned(np.ones(shape))), by_block(zeros(shape))
        self.show = [
            summing(state.in_slots(groups), values, shown),
            Call("rd_assign", len(nodes), [on_cables, indices, shown]),
        ]
        """They give each segment the mean over its membrane, or over its volume if the region
        does not touch the membrane."""
        if cables.bounds(variable)[0] == 0:  # for a Nernst potential
            check = Kernel({_SHOWN: _SHOWN}, {_SHOWN: cables.bounds(variable)})
            self.show.append(bind(check, shape[1], lambda _: shown))
        self.collect: list[Call] = []
        """They find what the cables' step has added to that."""
        self.deal: list[Call] = []
        """They give the voxels one substep's share of it."""
        population = cables.population
        routes = [r.where for r in population.routes if r.variable is variable]
        processes = [p.where for p in population.processes if variable in p.changes]
        if any(where & species.where for where in (*routes, *processes)):
            now = scratch(state.threads, len(nodes))
            operands = {_GAINED: gained, _SHOWN: shown, variable: now}
            difference = Kernel({_GAINED: variable - _SHOWN})
            self.collect = [
                Call("rd_gather", len(nodes), [now, on_cables, indices]),
                bind(difference, padded(len(nodes)), operands.__getitem__),
            ]
            of_segments = cables.mesh.evaluate(size)[0, nodes]
            dilution = of_segments[groups.group] / mesh.sizes(size)[groups.voxels]
            weights = np.asarray(groups.weights * dilution / substeps)
            shares = state.in_slots(replace(groups, weights=weights))
            self.deal = [spreading(shares, values, gained)]
