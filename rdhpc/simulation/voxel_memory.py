"""What the voxels of a model need, worked out before any mesh is built."""

import math
from decimal import ROUND_CEILING, Context

from rdhpc.errors import InputError
from rdhpc.mesh.voxels.size import MOST_ALONG_AXIS, estimate_voxels, reach_um
from rdhpc.model.description import Model, Population
from rdhpc.model.voxels import VoxelProbe, VoxelSpace

_MESH_BYTES = 450
"""For each voxel, at the peak of building the mesh and its lines."""
_SLOTS_PER_VOXEL = 2
"""Near a membrane, bricks are partly empty."""
_MOST_VOXELS = 2**28
"""On one rank, in one population: kernels index them with 32 bits, padding included."""


def voxel_bytes(model: Model, ranks: int) -> float:
    """What one rank needs, up to a size beside which the rest of a sum is not yet rounded away."""
    return min(_bytes(model, ranks), 1e20)


def _bytes(model: Model, ranks: int, coarser: float = 1.0) -> float:
    """With every dx so many times larger."""
    return sum(
        estimate_voxels(space, space.dx_um * coarser) * _bytes_each(model, cells, space, ranks)
        for cells in model.populations
        for space in cells.voxels
    )


def voxel_state_bytes(model: Model) -> float:
    """Their part of a checkpoint."""
    return 8 * sum(
        estimate_voxels(space, space.dx_um) * len(cells.positions) * (1 + 2.5 * species.moves)
        for cells in model.populations
        for space in cells.voxels
        for species in space.species
    )


def _bytes_each(model: Model, population: Population, space: VoxelSpace, ranks: int) -> float:
    """The variables, the memory of their sweeps, what kernels read, and the records."""
    moving = sum(species.moves for species in space.species)
    probes = (p for r in model.records if isinstance(r.probes, tuple) for p in r.probes)
    records = sum(
        isinstance(p, VoxelProbe) and p.population == population.name
        for p in probes
        if isinstance(p.nodes, frozenset)
    )
    arrays = len(space.species) + moving + 2 * len(space.exchanges) + 3
    arrays = _SLOTS_PER_VOXEL * arrays + 4 * records
    return _MESH_BYTES + 32 * moving + 8 * arrays * _cells(population, ranks)


def _cells(population: Population, ranks: int) -> int:
    return math.ceil(len(population.positions) / ranks)


def require_room_for_voxels(model: Model, ranks: int, spare_bytes: float) -> None:
    """`spare_bytes` is what a rank has left with the whole model; below zero if it is too large."""
    room_bytes = spare_bytes + voxel_bytes(model, ranks)
    spaces = [(cells, space) for cells in model.populations for space in cells.voxels]

    def fits(coarser: float) -> bool:
        return _bytes(model, ranks, coarser) <= room_bytes and all(
            estimate_voxels(space, space.dx_um * coarser) * _cells(cells, ranks) < _MOST_VOXELS
            and reach_um(space) / (space.dx_um * coarser) < MOST_ALONG_AXIS - 2
            for cells, space in spaces
        )

    if not spaces or fits(1) or not fits(1e307):
        return  # in the last case the rest of the model is too large by itself
    cells, space = max(spaces, key=lambda one: estimate_voxels(one[1], one[1].dx_um))
    low, high = 1.0, 1e307
    while high > 1.01 * low:
        middle = math.sqrt(low) * math.sqrt(high)
        low, high = (low, middle) if fits(middle) else (middle, high)
    fitting = float(Context(2, ROUND_CEILING).create_decimal(space.dx_um * high))
    needed = _bytes(model, ranks)
    limit = f"a rank has {room_bytes / 1e9:.3g} GB"
    if needed <= room_bytes:
        limit = (
            f"a rank can number {_MOST_VOXELS:,} of them, none more than {MOST_ALONG_AXIS:,} "
            "from its cell's position"
        )
    raise InputError(
        f"a cell of {cells.name} would have about {estimate_voxels(space, space.dx_um):.3g} "
        f"voxels, and the voxels need about {needed / 1e9:.3g} GB, but {limit}; "
        f"dx = {fitting:g} µm would fit, or put fewer sections in 3D with voxels_on",
        space.key,
    )
