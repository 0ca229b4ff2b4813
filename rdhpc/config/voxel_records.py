"""Records of regions in three dimensions."""

from dataclasses import replace
from itertools import groupby

from rdhpc.config import schema
from rdhpc.config.draft import CellDraft, Draft, Region
from rdhpc.config.inputs import names_sites
from rdhpc.config.placement import throughout
from rdhpc.config.voxel_processes import on_voxels
from rdhpc.config.voxel_regions import region_at_points, spots_of, voxel_homes
from rdhpc.errors import InputError, Key
from rdhpc.model.description import CellProbe
from rdhpc.model.expression import Expr, symbols_in
from rdhpc.model.geometry import Site
from rdhpc.model.symbols import Sections
from rdhpc.model.voxels import VoxelProbe


def point_probes(
    draft: Draft, table: schema.Record, what: Expr, key: Key
) -> tuple[CellProbe, ...] | None:
    """None unless the record is at points in a 3D region."""
    if table.at is None or names_sites(draft, table.at):
        return None
    if not (region := region_at_points(draft, what, table.region, (*key, "what"))):
        return None
    if table.select is not None:
        raise InputError("does not go with points, which are each in one cell", (*key, "select"))
    probes = []
    for cell, spot in spots_of(draft, region, table.cells, table.at, key):
        where = frozenset({spot.section})
        placed = throughout(draft, what, (*key, "what"), cell, where, region.name)
        placed = on_voxels(draft, cell, placed, region.dx_um, where)
        size = region.geometry.size
        probes.append(VoxelProbe(cell.name, placed, 1, spot, size, region.dx_um, False))
    return tuple(probes)


def in_voxels(
    draft: Draft, table: schema.Record, what: Expr, region: str | None, probe: CellProbe
) -> list[CellProbe]:
    """A probe of the cable, as the part that stays there and the part that is on voxels.

    What only channels see, such as `cai`, stays: it is the concentration under the membrane.
    """
    cell = draft.cells[probe.population]
    home = _home(draft, cell, what, region, probe)
    if not home:
        return [probe]

    def part(where: Sections, nodes: Site | Sections) -> CellProbe:
        if not where <= home.voxels[cell]:
            return replace(probe, nodes=nodes)
        placed = on_voxels(draft, cell, probe.what, home.dx_um, where)
        by_segment = table.at is not None or table.by == "segment"
        return VoxelProbe(
            cell.name, placed, probe.cell_count, nodes, probe.size, home.dx_um, by_segment
        )

    if isinstance(probe.nodes, Site):
        return [part(frozenset({probe.nodes.section}), probe.nodes)]
    parts = [probe.nodes & home.voxels[cell], probe.nodes - home.voxels[cell]]
    if table.by == "segment":  # in the order of the sections, as on a cable
        runs = groupby(sorted(probe.nodes), home.voxels[cell].__contains__)
        parts = [frozenset(run) for _, run in runs]
    return [part(where, where) for where in parts if where]


def _home(
    draft: Draft, cell: CellDraft, what: Expr, region: str | None, probe: CellProbe
) -> Region | None:
    """The record's region if that has voxels, or else that of a variable that it names."""
    if isinstance(probe.nodes, Site) and probe.nodes.end_node:
        return None
    if region and cell in draft.regions[region].voxels:
        return draft.regions[region]
    homes = voxel_homes(draft, cell)
    names = {species.symbol.name for species in symbols_in(what, kind="species")}
    used = (v for v in symbols_in(probe.what) if v in homes and v.symbol.name in names)
    return next((homes[variable] for variable in used), None)
