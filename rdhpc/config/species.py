"""Species and states, in each of their regions."""

import math
from itertools import pairwise
from typing import Any

from rdhpc.config import schema
from rdhpc.config.draft import CellDraft, Draft, Region, Variable
from rdhpc.config.grid import grid_setting, read_walls, tissue_of
from rdhpc.config.placement import fixed, on_grid, throughout
from rdhpc.errors import InputError, Key, suggestion
from rdhpc.model import symbols
from rdhpc.model.description import CellSpecies, GridSpecies, Process, Setting
from rdhpc.model.expression import ZERO, Expr
from rdhpc.model.symbols import GRID
from rdhpc.model.voxels import VoxelSpecies

_DIFFUSIVITY = "µm²/ms"


def _tables(draft: Draft) -> dict[Key, schema.Species]:
    """A state is a species that does not move and has no units."""
    states = {n: schema.Species(**dict(table)) for n, table in draft.config.states.items()}
    return {
        **{("species", name): table for name, table in draft.config.species.items()},
        **{("states", name): table for name, table in states.items()},
    }


def declare_variables(draft: Draft) -> None:
    """Say where each one lives, so that any expression can name it."""
    for key, table in _tables(draft).items():
        name, regions = str(key[1]), draft.undivided(table.regions, (*key, "regions"))
        charge = draft.scope.number(table.charge, (*key, "charge"))
        atol_scale = draft.scope.number(table.atol_scale, (*key, "atol_scale"), above=0)
        draft.variables[name] = Variable(
            name, key, tuple(dict.fromkeys(table.regions + regions)), charge, atol_scale
        )
        for region in (draft.regions[r] for r in regions if r != GRID):
            for cell, sections in region.sections.items():
                cell.homes[symbols.species(name, region.name)] = sections
        if GRID not in regions and (
            stray := table.given("boundary", "volume_fraction", "tortuosity")
        ):
            raise InputError(f"applies on the grid, and {name} is not in {GRID}", (*key, stray[0]))


def add_variables(draft: Draft) -> None:
    for key, table in _tables(draft).items():
        variable = draft.variables[str(key[1])]
        for name in draft.undivided(table.regions, key):
            if name == GRID:
                _add_to_grid(draft, variable, table)
                continue
            for cell in draft.regions[name].sections:
                _add_to_cell(draft, variable, table, draft.regions[name], cell)
        for whole in (draft.regions[name] for name in dict.fromkeys(table.regions) if name != GRID):
            for cell in whole.sections:
                _add_radial_diffusion(variable, whole, cell)


def _in_region(
    draft: Draft, variable: Variable, value: Any, key: Key, region: str
) -> tuple[Any, Key]:
    """A value may be a table by region; a region that it leaves out gets 0."""
    if not isinstance(value, dict) or "file" in value:
        return value, key
    for name in value:
        if name not in variable.regions:
            hint = suggestion(name, variable.regions)
            raise InputError(f"{variable.name} is not in a region {name!r}{hint}", (*key, name))
    wholes = [r.name for r in draft.regions.values() if region in (s.name for s in r.shells)]
    for name in (region, *wholes):
        if name in value:
            return value[name], (*key, name)
    return 0, key


def _initial(draft: Draft, variable: Variable, table: schema.Species, region: str) -> Setting:
    value, key = _in_region(draft, variable, table.initial, (*variable.key, "initial"), region)
    expr = draft.scope.expression(value, key, "mM" if variable.is_species else "")
    if variable.is_species and (expr.number or 0) < 0:
        draft.warnings.append(f"{variable.name}[{region}] starts at a negative concentration")
    return Setting(expr, key)


def _add_to_grid(draft: Draft, variable: Variable, table: schema.Species) -> None:
    assert draft.grid
    initial = _initial(draft, variable, table, GRID)
    value, key = _in_region(draft, variable, table.d, (*variable.key, "d"), GRID)
    along_axes = _along_axes(value, key)
    draft.grid.species.append(
        GridSpecies(
            symbols.species(variable.name, GRID),
            Setting(on_grid(draft, initial.expr, initial.key), initial.key),
            tuple(grid_setting(draft, one, key, _DIFFUSIVITY) for one in along_axes),
            tissue_of(draft, table, variable.key),
            *read_walls(draft, table.boundary, (*variable.key, "boundary")),
        )
    )


def _add_to_cell(
    draft: Draft, variable: Variable, table: schema.Species, region: Region, cell: CellDraft
) -> None:
    where = region.sections[cell]

    def placed(expr: Expr, key: Key) -> Expr:
        return throughout(draft, expr, key, cell, where, region.name)

    initial = _initial(draft, variable, table, region.name)
    value, key = _in_region(draft, variable, table.d, (*variable.key, "d"), region.name)
    in_3d = region.voxels.get(cell, frozenset())
    d = [
        fixed(placed(draft.scope.expression(one, key, _DIFFUSIVITY), key), key)
        for one in _along_axes(value, key, None if in_3d == where else region)
    ]
    own = symbols.species(variable.name, region.name)
    initial = Setting(placed(initial.expr, initial.key), initial.key)
    if in_3d:
        if region.geometry.size is symbols.MEMBRANE_AREA and any(x.expr is not ZERO for x in d):
            cause = f"nothing can diffuse along the membrane of voxels; leave {region.name} in 1D"
            raise InputError(cause, key)
        species = VoxelSpecies(own, initial, tuple(d), region.geometry, in_3d, where - in_3d)
        cell.voxel_species.append(species)
    on_cable = Setting(ZERO, key) if in_3d else d[0]  # the voxels' step moves it there too
    cell.species.append(CellSpecies(own, initial, on_cable, region.geometry, where))


def _along_axes(value: Any, key: Key, cable: Region | None = None) -> list[Any]:
    if not isinstance(value, list):
        return [value] * 3
    if cable:
        cause = f"three values are for the grid and for voxels, and {cable.name} has cables; "
        raise InputError(f"{cause}write d = {{ {GRID} = [...], {cable.name} = ... }}", key)
    if len(value) != 3:
        raise InputError("must be one value, or three for x, y and z", key)
    return value


def _add_radial_diffusion(variable: Variable, whole: Region, cell: CellDraft) -> None:
    """Between the middles of neighbouring shells, through the cylinder that parts them."""
    own = {species.variable: species for species in cell.species}
    shells = [own[symbols.species(variable.name, shell.name)] for shell in whole.shells]
    for i, (outer, inner) in enumerate(pairwise(shells), 1):
        if ZERO in (outer.d.expr, inner.d.expr):
            continue
        a, b = outer.d.expr, inner.d.expr
        area_over_distance = 2 * math.pi * (len(shells) - i) * symbols.SEGMENT_LENGTH
        conductance = (a if a is b else 2 / (1 / a + 1 / b)) * area_over_distance
        changes = {
            outer.variable: -conductance / outer.geometry.size,
            inner.variable: conductance / inner.geometry.size,
        }
        cell.processes.append(Process(outer.variable - inner.variable, changes, outer.where))
