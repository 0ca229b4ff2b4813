"""Refuses a model that cannot fit in memory, before any of it is built."""

import math
import os
from contextlib import suppress
from pathlib import Path

from rdhpc.errors import InputError
from rdhpc.model.description import Grid, GridProbe, Model, Population, Record
from rdhpc.model.expression import Varies
from rdhpc.simulation.voxel_memory import require_room_for_voxels, voxel_bytes, voxel_state_bytes
from rdhpc.solvers.network.size import network_bytes

_INTERPRETER_BYTES = 100e6
_IMPLICIT_BYTES = 600
"""For each species and voxel: about 350 were measured without multigrid, and up to 750 with it."""
_MOST_NODES = 2**30
"""On one rank, in one population: kernels index them with 32 bits, padding included."""


def estimate_bytes(model: Model, ranks: int, ranks_per_grid: int = 1) -> float:
    """What one rank needs, with its share of the grid."""
    nodes = sum(_nodes(p, ranks) * _arrays_on_cells(p) for p in model.populations)
    voxels = 0
    if model.grid:
        frames = sum(map(_holds_whole_frame, model.records))
        voxels = math.prod(model.grid.box.shape) * (_arrays_on_grid(model.grid) + frames)
    others = network_bytes(model) / ranks + voxel_bytes(model, ranks)
    others += sum(_of_all_cells_bytes(population) for population in model.populations)
    others += sum(_record_bytes(record, model) for record in model.records)
    if model.grid and model.grid.implicit:
        others += (
            _IMPLICIT_BYTES * math.prod(model.grid.box.shape) * len(model.grid.species) / ranks
        )
    return _INTERPRETER_BYTES + 8 * (nodes + voxels / ranks_per_grid) + others


def unshareable(model: Model) -> str | None:
    """What needs a copy of the grid for each rank, if anything does."""
    if model.tolerance:
        return "a variable step"
    if model.grid and model.grid.implicit:
        return "the implicit solver"
    return "electrodiffusion" if model.grid and model.grid.electrodiffusion else None


def state_bytes(model: Model) -> float:
    """The size of a checkpoint, roughly."""
    nodes = sum(_nodes(p, 1) * (1 + len(p.species) + len(p.gates)) for p in model.populations)
    voxels = math.prod(model.grid.box.shape) * len(model.grid.species) if model.grid else 0
    return 8 * (nodes + voxels) + voxel_state_bytes(model)


def require_memory(model: Model, ranks: int, ranks_on_node: int, ranks_per_grid: int = 1) -> None:
    needed, present = estimate_bytes(model, ranks, ranks_per_grid) * ranks_on_node, _memory_bytes()
    require_room_for_voxels(model, ranks, (present - needed) / ranks_on_node)
    if needed > present:
        may_share = ranks_on_node > ranks_per_grid and model.grid and not unshareable(model)
        raise InputError(
            f"the model needs about {needed / 1e9:.3g} GB of memory on this node, which has "
            f"{present / 1e9:.3g} GB; use {'--share-grid, ' if may_share else ''}a larger dx, "
            "fewer cells, segments or synapses, or more nodes"
        )
    for population in model.populations:
        if _nodes(population, ranks) > _MOST_NODES:
            cause = f"one rank can hold {_MOST_NODES:,} segments of a population; use more ranks"
            raise InputError(cause, ("cells", population.name))


def _nodes(population: Population, ranks: int) -> int:
    cells = math.ceil(len(population.positions) / ranks)
    return cells * sum(section.nseg for section in population.sections)


def _of_all_cells_bytes(population: Population) -> int:
    """Every rank knows where all cells are, and which voxels they touch."""
    placement = 3 if population.rotations is None else 12
    return 8 * len(population.positions) * (2 * placement + 2 * len(population.routes))


def _holds_whole_frame(record: Record) -> bool:
    """Of the grid. A reduction over one axis does if that is the axis across planes."""
    is_whole_grid = isinstance(record.probes, GridProbe) and record.probes.points is None
    return is_whole_grid and len(record.over) < 2


def _record_bytes(record: Record, model: Model) -> int:
    """A frame on cells with its coordinates, which every rank works out, and their temporaries."""
    if isinstance(record.probes, GridProbe):
        return 0
    sections, values = {p.name: p.sections for p in model.populations}, 0
    for probe in record.probes:
        where, of_cell = probe.nodes, sections[probe.population]
        each = sum(of_cell[i].nseg for i in where) if isinstance(where, frozenset) else 1
        values += probe.cell_count * each
    return 8 * values * (2 if record.reduce else 16)


def _arrays_on_cells(population: Population) -> int:
    """The variables, what they release, and the indices and temporaries of set-up."""
    return len(population.species) + len(population.gates) + len(population.routes) + 8


def _arrays_on_grid(grid: Grid) -> int:
    """The species, temporaries of set-up, and a varying tissue with its faces and pivots."""
    settings = [(s.tissue.volume_fraction.expr, s.tissue.tortuosity.expr) for s in grid.species]
    varying = {pair for pair in settings if (pair[0].varies | pair[1].varies) & Varies.IN_SPACE}
    field = grid.electrodiffusion
    # Conductances, the solver and its warm starts, and the tissue again.
    of_field = 12 + 2 * min(3, len(field.wanted)) + 5 * len(varying) if field else 0
    pivots = 2 * sum(pair in varying for pair in settings)
    return len(grid.species) + 2 + 6 * len(varying) + pivots + of_field


def _memory_bytes() -> float:
    physical = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    with suppress(OSError, ValueError):
        return min(physical, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return physical
