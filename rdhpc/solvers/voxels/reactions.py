"""A step of some processes on every voxel, chunk by chunk."""

from collections.abc import Iterator, Sequence

import numpy as np

from rdhpc.codegen.kernel import Kernel
from rdhpc.mesh.voxels.contacts import Groups
from rdhpc.model import symbols
from rdhpc.model.constants import RUNAWAY_VALUE
from rdhpc.model.description import Process
from rdhpc.model.expression import (
    ONE,
    ZERO,
    Expr,
    Varies,
    apply,
    product,
    select,
    substitute_all,
    total,
)
from rdhpc.model.symbols import VOLTAGE
from rdhpc.model.voxels import handed_over, segment_value
from rdhpc.native.arrays import Operand, by_block, padded, scratch, zeros
from rdhpc.native.schedule import Call, Pass, bind
from rdhpc.solvers.cell_state import CellPlaces
from rdhpc.solvers.reactions import backward_euler
from rdhpc.solvers.split.crowding import shared_volumes
from rdhpc.solvers.voxels.groups import summing
from rdhpc.solvers.voxels.state import VoxelState

_PHASE = "voxel reactions"


def reaction_passes(state: VoxelState, processes: Sequence[Process]) -> list[Pass]:
    """What they give to variables of the segments, or to the voltage, is handed to the cables."""
    if not processes:
        return []
    space = state.space
    masks = [_mask(state, process) for process in processes]
    masked = [
        Process(select(mask, p.rate, 0), {v: select(mask, f, 0) for v, f in p.changes.items()})
        for mask, p in zip(masks, processes, strict=True)
    ]
    changes, extents = backward_euler(masked)
    is_voxel = symbols.in_sections(space.where)
    stores = {v: select(is_voxel, v + one, 0) for v, one in changes.items() if v in state.arrays}
    bounds = dict.fromkeys(stores, (-RUNAWAY_VALUE, RUNAWAY_VALUE))
    given = {
        handed_over(outer, space.dx_um): change * space.sizes[variable]
        for variable, change in changes.items()
        if (outer := segment_value(variable))
    }
    currents = (select(m, p.current_na or ZERO, 0) for m, p in zip(masks, processes, strict=True))
    if (charge := total(e * i for e, i in zip(extents, currents, strict=True))) is not ZERO:
        given[handed_over(VOLTAGE, space.dx_um)] = charge
    stores |= given
    shared = substitute_all(stores.values(), shared_volumes(state.cables.mesh))
    kernel = Kernel(dict(zip(stores, shared, strict=True)), bounds)

    amounts = {variable: state.new_array() for variable in given}
    operands = {variable: state.by_chunk(array) for variable, array in amounts.items()}
    read = [a for a in kernel.arrays if a.op == "symbol" and a not in state.arrays]
    read = [a for a in read if a.varies & Varies.WITH_STATE and a not in given]
    operands |= {variable: scratch(state.threads, state.chunk_size) for variable in read}
    of_cables, of_chunks = _reading(state, {variable: operands[variable] for variable in read})
    react = bind(kernel, state.chunk_size, lambda a: operands.get(a) or state.operand(a))
    handing = (c for v, array in amounts.items() for c in _hand_over(state, by_block(array), v))
    return [
        Pass(_PHASE, of_cables),
        state.chunk_pass(_PHASE, [*of_chunks, react]),
        state.cell_pass(_PHASE, handing),
    ]


def _mask(state: VoxelState, process: Process) -> Expr:
    """Not zero where a process runs: on its sections, if all that it changes has room there."""
    space = state.space
    sizes = {s.variable: s.geometry.size for s in space.species} | dict(space.sizes)
    changed = dict.fromkeys(sizes[variable] for variable in process.changes)
    scarce = [size for size in changed if not (state.mesh.evaluate(size) > 0).all()]
    on_sections = ONE if process.where == space.where else symbols.in_sections(process.where)
    return on_sections * product(apply("<", 0, size) for size in scarce)


def _reading(state: VoxelState, outs: dict[Expr, Operand]) -> tuple[list[Call], list[Call]]:
    """Calls that copy variables to a list of all segments, and from there to a chunk."""
    of_cables: list[Call] = []
    of_chunks: list[Call] = []
    if outs:
        nodes, owners = np.unique(state.mesh.lattice.segment, return_inverse=True)
        places = CellPlaces(state.cables, state.cells, nodes)
        indices = state.new_array(np.arange(state.cells)[:, None] * len(nodes) + owners, np.int32)
        for variable, out in outs.items():
            listed = Operand(zeros(padded(places.count)))
            of_cables.append(places.gather(segment_value(variable) or variable, listed))
            of_chunks.append(
                Call("rd_gather", state.chunk_size, [out, listed, state.by_chunk(indices)])
            )
    return of_cables, of_chunks


def _hand_over(state: VoxelState, amounts: Operand, variable: Expr) -> Iterator[Call]:
    nodes, owners = np.unique(state.mesh.lattice.segment, return_inverse=True)
    order = np.argsort(owners, kind="stable")
    sums = scratch(state.threads, len(nodes))
    groups = Groups(len(nodes), owners[order], state.slots[order], np.ones(state.count))
    yield summing(groups, amounts, sums)
    target = Operand(state.cables.arrays[variable])
    yield Call("rd_assign", len(nodes), [target, state.on_cables(nodes), sums])
