"""Which sections of a region have voxels, and the points in them that a config names."""

from dataclasses import replace
from typing import Any

import numpy as np

from rdhpc.config import schema
from rdhpc.config.draft import CellDraft, Draft, Region
from rdhpc.errors import InputError, Key
from rdhpc.model import symbols
from rdhpc.model.arrays import Floats
from rdhpc.model.expression import Expr, symbols_in
from rdhpc.model.geometry import Section, describe_point
from rdhpc.model.symbols import GRID, Sections
from rdhpc.model.voxels import Spot

_FINEST = 1e-3
"""As a share of dx. See SMALLEST_CUBE in kernels/voxel_measure.c."""


def with_voxels(draft: Draft, region: Region, table: schema.Region, kind: str) -> Region:
    """`kind` is that of its geometry."""
    key = ("regions", region.name)
    if table.dimension != 3:
        for name in table.given("dx", "voxels_on"):
            raise InputError("goes with dimension = 3", (*key, name))
        return region
    if table.dx is None:
        raise InputError("is required with dimension = 3: the edge of a voxel", (*key, "dx"))
    draft.require_fixed_step(f"the three-dimensional region {region.name}")
    if kind in ("shell", "shells"):
        cause = "shells are for cables; voxels resolve the radius by themselves"
        raise InputError(f'{cause}, so use "inside" or a fraction', (*key, "geometry"))
    dx_um = draft.scope.number(table.dx, (*key, "dx"), "µm", above=0, most=1e6)
    voxels = dict(region.sections)
    for cell, sections in region.sections.items():
        if table.voxels_on is not None:
            voxels[cell] = cell.shape.select(table.voxels_on, (*key, "voxels_on"))
        if stray := voxels[cell] - sections:
            cause = f"the region is not on {cell.shape.describe(stray)}"
            raise InputError(cause, (*key, "voxels_on"))
        if not voxels[cell]:
            raise InputError("must name at least one section", (*key, "voxels_on"))
        _require_measurable(cell, voxels[cell], dx_um, (*key, "dx"))
        _warn_if_thin(draft, cell, voxels[cell], dx_um)
    return replace(region, voxels=voxels, dx_um=dx_um)


def _require_measurable(cell: CellDraft, where: Sections, dx_um: float, key: Key) -> None:
    """A section may taper to a point, but not be all but a line between two of its points."""
    sections = [cell.shape.sections[index] for index in sorted(where)]
    sizes = {s.name: np.maximum(s.points[1:, 3], s.points[:-1, 3]).min() for s in sections}
    sizes["the region"] = sum(section.length_um for section in sections)
    for name, size in sizes.items():
        if size < _FINEST * dx_um:
            cause = f"{name} of {cell.name} measures {size:g} µm, too little for voxels of"
            raise InputError(f"{cause} {dx_um:g} µm to find; use a smaller dx, or a cable", key)


def _warn_if_thin(draft: Draft, cell: CellDraft, where: Sections, dx_um: float) -> None:
    least = {index: cell.shape.sections[index].points[:, 3].min() for index in where}
    if thin := frozenset(index for index, diameter in least.items() if diameter < dx_um):
        draft.warnings.append(
            f"{cell.shape.describe(thin)} of {cell.name} {'is' if len(thin) == 1 else 'are'} "
            f"thinner than dx = {dx_um:g} µm (down to {min(least.values()):g} µm); voxels keep "
            "the volume and stay connected, but cannot show a gradient across"
        )


def region_at_points(draft: Draft, expr: Expr, stated: str | None, key: Key) -> Region | None:
    """The 3D region in which an expression at a point is meant, if any. A bare species that is
    also on the grid means the grid, unless a region is `stated`."""
    names = [stated]
    for species in symbols_in(expr, kind="species") if stated is None else ():
        name, detail = species.symbol.name, species.symbol.detail
        homes = (str(detail),) if detail else draft.variables[name].regions
        in_3d = [h for h in homes if h in draft.regions and draft.regions[h].voxels]
        if in_3d and GRID not in homes:
            if len(homes) > 1:
                cause = f"could be in {' or '.join(homes)}; write the region"
                raise InputError(f"{cause}, as in {name}[{in_3d[0]}]", key)
            names += in_3d
    found = (draft.regions.get(name or "") for name in names)
    return next((region for region in found if region and region.voxels), None)


def spots_of(
    draft: Draft, region: Region, names: list[str] | None, value: Any, key: Key
) -> list[tuple[CellDraft, Spot]]:
    """One point or a list of them, each in the cell that it lies deepest in."""
    cells = draft.populations(names, (*key, "cells")) if names else list(region.voxels)
    for cell in cells:
        if cell not in region.voxels:
            cause = f"the region {region.name} is not on the cells {cell.name}"
            raise InputError(cause, (*key, "cells"))
    key = (*key, "at")
    spots = []
    for point in draft.scope.points(value, key):
        found = [
            (*_nearest_spot(cell, region.voxels[cell], point, key), cell)
            for cell in cells
            if cell.count
        ]
        if not found or min(gap for gap, _, _ in found) > 2 * region.dx_um:
            cause = f"the point {describe_point(point)} is in no voxel of the region {region.name}"
            raise InputError(cause, key)
        _, spot, cell = min(found, key=lambda one: one[0])
        spots.append((cell, spot))
    return spots


def _nearest_spot(
    cell: CellDraft, where: Sections, point: tuple[float, ...], key: Key
) -> tuple[float, Spot]:
    """Also how far the point is outside the membrane there."""
    offsets = np.array(point) - cell.positions
    if cell.rotations is not None:
        offsets = (cell.rotations * offsets[:, :, None]).sum(axis=1)
    found = []
    for index in sorted(where):
        gap, number, x = _nearest_on(cell.shape.sections[index], offsets)
        found.append((gap, Spot(index, x, False, number, point, tuple(offsets[number]), key)))
    return min(found, key=lambda one: one[0])


def _nearest_on(section: Section, offsets: Floats) -> tuple[float, int, float]:
    """The least gap between a point and a frustum, the cell, and the share of the section."""
    starts, steps = section.points[:-1], np.diff(section.points, axis=0)
    lengths = np.diff(section.arc_um)
    to_point = offsets[:, None] - starts[:, :3]
    along = (to_point * steps[:, :3]).sum(axis=2) / np.maximum(lengths, 1e-100)
    within = along.clip(0, lengths)
    radii = (starts[:, 3] + steps[:, 3] * within / np.maximum(lengths, 1e-100)) / 2
    across = np.sqrt(np.maximum((to_point**2).sum(axis=2) - along**2, 0)) - radii
    gaps = np.where(along == within, across, np.hypot(along - within, np.maximum(across, 0)))
    cell, frustum = np.unravel_index(np.argmin(gaps), gaps.shape)
    x = (section.arc_um[frustum] + within[cell, frustum]) / section.length_um
    return float(gaps[cell, frustum]), int(cell), min(float(x), 1.0)


def voxel_homes(draft: Draft, cell: CellDraft) -> dict[Expr, Region]:
    """The region of each variable of a cell that has voxels."""
    return {
        symbols.species(variable.name, name): draft.regions[name]
        for variable in draft.variables.values()
        for name in variable.regions
        if name != GRID and cell in draft.regions[name].voxels
    }
