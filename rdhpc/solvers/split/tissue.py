"""The arrays that ADI reads in tissue that varies in space. See kernels/adi_varying.c."""

from collections.abc import Callable, Hashable
from functools import partial
from typing import NamedTuple

import numpy as np

from rdhpc.mesh.ranges import NOT_NEGATIVE
from rdhpc.model.arrays import Floats
from rdhpc.model.description import GridSpecies, Setting
from rdhpc.model.expression import ONE
from rdhpc.solvers.grid_state import GridState
from rdhpc.solvers.split.stability import stable_substeps

_LEAST_RATE_PER_MS = 1e-50
"""The kernel divides inflow by the rate."""


class VaryingTissue(NamedTuple):
    per_fraction: Floats
    """1 / α; 0 in a held wall."""
    faces: list[Floats]
    """Along x, y and z, above each voxel. Times the rate, they are α d / (λ dx)²."""
    rate_per_ms: float


class VaryingTissues:
    """Species whose diffusivities differ by a factor share their arrays."""

    def __init__(self, grid: GridState) -> None:
        self._grid = grid
        self._arrays: dict[Hashable, Floats] = {}

    def of(self, species: GridSpecies) -> VaryingTissue:
        mesh, tissue = self._grid.mesh, species.tissue
        fraction, tortuosity = tissue.volume_fraction.expr, tissue.tortuosity.expr
        factors, rests = zip(*map(self._split, species.d), strict=True)
        rates = np.divide(factors, np.square(mesh.box.dx))
        rate, faces = max(float(rates.max()), _LEAST_RATE_PER_MS), []
        for axis, (share, rest) in enumerate(zip(rates / rate, rests, strict=True)):
            key = (fraction, tortuosity, axis, share, rest.expr)
            values = partial(self._faces, species, axis, share, rest)
            faces.append(self._shared(key, values, _inner_faces(axis)))
        held = frozenset((wall.axis, wall.upper) for wall in species.walls if wall.kind == "held")
        per_fraction = self._shared((fraction, held), partial(self._per_fraction, species))
        return VaryingTissue(per_fraction, faces, rate)

    def substeps(self, species: GridSpecies, dt_ms: float) -> int:
        grid, tissue = self._grid, self.of(species)
        faces = [grid.view(array)[_inner_faces(axis)] for axis, array in enumerate(tissue.faces)]
        key = species.d[0].key
        return grid.node.once(
            lambda: stable_substeps(self._fraction(species), faces, tissue.rate_per_ms, dt_ms, key)
        )

    def _split(self, d: Setting) -> tuple[float, Setting]:
        """Into a factor and the rest."""
        if d.expr.number is None:
            return 1.0, d
        return self._grid.mesh.values(d, NOT_NEGATIVE).item(), Setting(ONE, d.key)

    def _shared(
        self, key: Hashable, values: Callable[[], Floats], where: tuple[slice, ...] = ()
    ) -> Floats:
        if key not in self._arrays:
            self._arrays[key] = self._grid.new_array()
            self._grid.fill(self._arrays[key], values, where)
        return self._arrays[key]

    def _faces(self, species: GridSpecies, axis: int, share: float, d: Setting) -> Floats:
        return share * self._grid.mesh.face_diffusivities(species.tissue, d, axis)

    def _fraction(self, species: GridSpecies) -> Floats:
        mesh = self._grid.mesh
        return np.broadcast_to(mesh.volume_fraction(species.tissue), mesh.box.shape)

    def _per_fraction(self, species: GridSpecies) -> Floats:
        values = 1 / self._fraction(species)
        for wall in species.walls:
            if wall.kind == "held":
                values[tuple(self._grid.mesh.wall_voxels(wall))] = 0
        return values


def _inner_faces(axis: int) -> tuple[slice, ...]:
    return (slice(None),) * axis + (slice(-1),)
