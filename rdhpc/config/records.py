"""What is recorded, where, and how often."""

from dataclasses import replace

import numpy as np

from rdhpc.config import schema
from rdhpc.config.draft import CellDraft, Draft
from rdhpc.config.inputs import names_sites, points_of
from rdhpc.config.placement import needs_cell, on_cell, on_grid, outermost_regions, throughout
from rdhpc.config.record_units import units_of
from rdhpc.config.tables import listed
from rdhpc.config.voxel_records import in_voxels, point_probes
from rdhpc.errors import InputError, Key
from rdhpc.model import symbols
from rdhpc.model.description import CellProbe, GridProbe, Record
from rdhpc.model.expression import Expr, Varies, symbols_in
from rdhpc.model.symbols import GRID


def read_record(draft: Draft, name: str, table: schema.Record, frames_until_step: int) -> Record:
    key = ("record", name)
    what = draft.scope.expression(table.what, (*key, "what"))
    interval = draft.stated_dt_ms if table.every is None else table.every
    every = draft.scope.multiple(interval, (*key, "every"), draft.dt_ms)
    region = _region(draft, table, what, key)
    probes: GridProbe | tuple[CellProbe, ...]
    if at_points := point_probes(draft, table, what, key):
        probes = at_points
    elif region == GRID:
        probes = _grid_probe(draft, table, what, key)
    else:
        cells = _populations(draft, table, region, key)
        probes = tuple(
            part
            for cell in cells
            for probe in _cell_probes(draft, table, what, cell, region, key)
            for part in in_voxels(draft, table, what, region, probe)
        )
    over = _reduced_axes(table, isinstance(probes, GridProbe) and probes.points is None, key)
    units = table.units or units_of(draft, what, is_amount=table.reduce == "amount")
    frames = frames_until_step // every + 1
    return Record(name, probes, every, frames, table.reduce, over, units, table.dtype)


def _reduced_axes(table: schema.Record, is_whole_grid: bool, key: Key) -> tuple[int, ...]:
    if not table.over:
        return (0, 1, 2) if table.reduce else ()
    if not (table.reduce and is_whole_grid):
        raise InputError("goes with reduce, on the whole grid", (*key, "over"))
    letters = set("".join(table.over))
    if not letters or letters - set("xyz"):
        raise InputError('must be axes, such as "z" or ["x", "y"]', (*key, "over"))
    return tuple(axis for axis, letter in enumerate("xyz") if letter in letters)


def _region(draft: Draft, table: schema.Record, what: Expr, key: Key) -> str | None:
    """Where the record is taken: the grid, a region, or None for the cell as a whole."""
    is_at_sites = table.at is not None and names_sites(draft, table.at)
    if table.region is not None:
        draft.require_region(table.region, (*key, "region"))
        return None if table.region == GRID and is_at_sites else table.region
    if table.at is not None and not is_at_sites:
        return GRID
    named = symbols_in(what, kind="species")
    for species in named:
        if species.symbol.detail:
            draft.require_region(str(species.symbol.detail), (*key, "what"))
    on_cells = is_at_sites or bool(table.cells) or needs_cell(what) or not draft.grid
    stated = [str(s.symbol.detail) for s in named if s.symbol.detail not in (None, GRID)]
    bare = [outermost_regions(draft, s.symbol.name) for s in named if not s.symbol.detail]
    if stated or not bare:
        return stated[0] if stated else None if on_cells else GRID
    shared = [
        r for r in bare[0] if all(r in regions for regions in bare) and not (r == GRID and on_cells)
    ]
    if table.cells:
        chosen = set(draft.populations(table.cells, (*key, "cells")))
        shared = [region for region in shared if chosen <= draft.regions[region].sections.keys()]
    if len(shared) > 1:
        cause = f"could be in {' or '.join(shared)}; write the region, as in name[{shared[0]}]"
        raise InputError(cause, (*key, "what"))
    return shared[0] if shared else None


def _grid_probe(draft: Draft, table: schema.Record, what: Expr, key: Key) -> GridProbe:
    points = None if table.at is None else np.array(points_of(draft, table.at, (*key, "at")))
    assert draft.grid
    if stray := table.given("cells", "select", "by"):
        raise InputError("applies to cells, and this record is on the grid", (*key, stray[0]))
    what = on_grid(draft, what, (*key, "what"))
    named = symbols_in(what, kind="species")
    tissues = [s.tissue for variable in named for s in draft.grid.species if s.variable is variable]
    if table.reduce == "amount" and len({tissue.volume_fraction.expr for tissue in tissues}) > 1:
        cause = "its species have different volume fractions; record the amount of each by itself"
        raise InputError(cause, (*key, "what"))
    return GridProbe(what, points, tissues[0] if tissues else draft.grid.tissue)


def _populations(
    draft: Draft, table: schema.Record, region: str | None, key: Key
) -> list[CellDraft]:
    if table.at is not None and not names_sites(draft, table.at):
        raise InputError('on a cell, a place is like "soma(0.5)"', (*key, "at"))
    if region and not table.cells:
        return list(draft.regions[region].sections)
    cells = draft.populations(table.cells, (*key, "cells"))
    for cell in cells:
        if region and cell not in draft.regions[region].sections:
            raise InputError(
                f"the region {region} is not on the cells {cell.name}", (*key, "cells")
            )
    return cells


def _cell_probes(
    draft: Draft, table: schema.Record, what: Expr, cell: CellDraft, region: str | None, key: Key
) -> list[CellProbe]:
    count = cell.count
    if table.select is not None:
        count = min(count, draft.scope.whole(table.select, (*key, "select"), 1))
    size = draft.regions[region].geometry.size if region else symbols.SEGMENT_VOLUME
    placed = on_cell(draft, what, (*key, "what"), cell, region)
    if table.at is None:
        where = placed.reach & (draft.regions[region].sections[cell] if region else placed.reach)
        if not where:
            raise InputError(f"its names share no section of {cell.name}", (*key, "what"))
        return [CellProbe(cell.name, placed.expr, count, where, size)]
    probes = []
    changing = [s for s in symbols_in(placed.expr) if s.varies & Varies.WITH_STATE]
    for site in (cell.shape.site(text, (*key, "at")) for text in listed(table.at)):
        throughout(draft, what, (*key, "what"), cell, frozenset({site.section}), region)
        # The end of a section has a voltage, but no membrane or volume.
        site = replace(
            site, end_node=site.end_node and changing == [symbols.VOLTAGE] and not table.reduce
        )
        cell.end_nodes.add(site)
        probes.append(CellProbe(cell.name, placed.expr, count, site, size))
    return probes
