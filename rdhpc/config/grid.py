"""The grid, and what is particular to a species on it: its tissue and its walls."""

import math
from typing import Any

from rdhpc.config import schema
from rdhpc.config.draft import Draft, GridDraft
from rdhpc.config.placement import fixed, on_grid
from rdhpc.config.tables import validated
from rdhpc.errors import InputError, Key, suggestion
from rdhpc.model.description import Setting, Tissue, Wall
from rdhpc.model.expression import Varies
from rdhpc.model.geometry import ROUNDING, Box, describe_point

MOST_VOXELS = 2**30
"""Kernels index voxels with 32 bits, padding included."""
_FACES = {f"{'xyz'[a]}_{end}": (a, end == "hi") for a in range(3) for end in ("lo", "hi")}


def read_grid(draft: Draft, table: schema.Ecs) -> GridDraft:
    scope = draft.scope
    lo, hi = scope.point(table.lo, ("ecs", "lo")), scope.point(table.hi, ("ecs", "hi"))
    if isinstance(table.dx, list):
        dx = scope.point(table.dx, ("ecs", "dx"), above=1e-9, most=1e12)
    else:
        dx = (scope.number(table.dx, ("ecs", "dx"), "µm", above=1e-9, most=1e12),) * 3
    if any(high <= low for low, high in zip(lo, hi, strict=True)):
        raise InputError(f"must be above lo, {describe_point(lo)}, on every axis", ("ecs", "hi"))
    counts = [
        max(1, (high - low) / step - ROUNDING) for low, high, step in zip(lo, hi, dx, strict=True)
    ]
    if math.prod(counts) > MOST_VOXELS:
        cause = f"gives {math.prod(counts):.3g} voxels, and the limit is {MOST_VOXELS:.3g}"
        raise InputError(cause, ("ecs", "dx"))
    box = Box(lo, dx, tuple(map(math.ceil, counts)))
    scope.grid_shape = box.shape
    names = ("volume_fraction", "tortuosity")
    return GridDraft(
        box, Tissue(*(grid_setting(draft, getattr(table, n), ("ecs", n), "") for n in names))
    )


def grid_setting(draft: Draft, value: Any, key: Key, unit: str) -> Setting:
    """One that may vary in space only."""
    stated = fixed(draft.scope.expression(value, key, unit), key)
    return Setting(on_grid(draft, stated.expr, key), key)


def tissue_of(draft: Draft, table: schema.Species, key: Key) -> Tissue:
    assert draft.grid
    own = {
        name: grid_setting(draft, getattr(table, name), (*key, name), "")
        for name in table.given("volume_fraction", "tortuosity")
    }
    shared = draft.grid.tissue
    return Tissue(
        own.get("volume_fraction", shared.volume_fraction), own.get("tortuosity", shared.tortuosity)
    )


def read_walls(draft: Draft, boundary: Any, key: Key) -> tuple[tuple[Wall, ...], Setting | None]:
    """The open walls, and the value that holds them all if there is one."""
    assert draft.grid
    if boundary is None:
        return (), None
    if not isinstance(boundary, dict) or boundary.keys() & {"file", "flux"}:
        walls = [_wall(draft, boundary, key, *face) for face in _FACES.values()]
        bath = walls[0].value if walls[0].kind == "held" else None
        return tuple(wall for wall in walls if draft.grid.box.shape[wall.axis] > 1), bath
    for face in boundary:
        if face not in _FACES:
            raise InputError(f"unknown face{suggestion(face, _FACES)}", (*key, face))
    faces = (face for face in _FACES if face in boundary)
    return tuple(_wall(draft, boundary[face], (*key, face), *_FACES[face]) for face in faces), None


def _wall(draft: Draft, value: Any, key: Key, axis: int, upper: bool) -> Wall:
    if isinstance(value, dict) and "file" not in value:
        flux, key = validated(schema.FluxWall, value, key).flux, (*key, "flux")
        inward = on_grid(draft, draft.scope.expression(flux, key, "amol/µm²/ms"), key)
        return Wall(axis, upper, "flux", Setting(inward, key))
    held = on_grid(draft, draft.scope.expression(value, key, "mM"), key)
    if held.varies & Varies.WITH_STATE:
        raise InputError("a held wall cannot depend on a concentration; a flux can", key)
    return Wall(axis, upper, "held", Setting(held, key))


def require_inside(box: Box, point: tuple[float, ...], key: Key) -> None:
    if not box.contains(point):
        raise InputError(f"{describe_point(point)} is outside the grid, {box.describe()}", key)
