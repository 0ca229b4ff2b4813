"""Describes the ions and their tissue to kernels/knp_ions.c."""

import ctypes
from collections.abc import Callable, Hashable, Sequence
from ctypes import POINTER, c_double, c_int64, c_void_p

import numpy as np

from rdhpc.mesh.ranges import NOT_NEGATIVE, POSITIVE
from rdhpc.model.arrays import Floats
from rdhpc.model.constants import RUNAWAY_VALUE
from rdhpc.model.description import GridSpecies, Setting
from rdhpc.model.electrodiffusion import Ion
from rdhpc.model.expression import ONE
from rdhpc.native.arrays import Operand, aligned
from rdhpc.solvers.electrodiffusion.circuit import Circuit


class _Ion(ctypes.Structure):
    _fields_ = (
        ("concentration", c_void_p),
        ("charge", c_double),
        ("varies", c_int64),
        ("volumes", c_void_p),
        ("per_volume", c_void_p),
        ("faces", c_void_p * 3),
        ("weights", c_double * 3),
    )


class _Ions(ctypes.Structure):
    _fields_ = (
        ("circuit", c_void_p),
        ("count", c_int64),
        ("mobile", c_int64),
        ("ions", POINTER(_Ion)),
        ("limit", c_double),
    )


class IonTable:
    """Ions in the same tissue share its arrays."""

    def __init__(self, circuit: Circuit, ions: Sequence[Ion]) -> None:
        self._circuit, self._grid = circuit, circuit.grid
        self._shared: dict[Hashable, Floats] = {}
        entries = (_Ion * len(ions))(*map(self._describe, ions))
        address = ctypes.addressof(circuit.structure)
        self.mobile = sum(ion.species.moves for ion in ions)
        """How many can move. They come first."""
        self.operand = Operand(_Ions(address, len(ions), self.mobile, entries, RUNAWAY_VALUE))

    def _address(self, key: Hashable, make: Callable[[], Floats]) -> int:
        if key not in self._shared:
            self._shared[key] = make()
        return self._shared[key].ctypes.data

    def _describe(self, ion: Ion) -> _Ion:
        grid, species, tissue = self._grid, ion.species, ion.species.tissue
        settings = (tissue.volume_fraction, tissue.tortuosity, *species.d)
        varies = any(setting.expr.number is None for setting in settings)
        entry = _Ion(grid.arrays[species.variable].ctypes.data, ion.charge, varies)

        def stored(values: Floats) -> Floats:
            """In uniform tissue, one row serves for all."""
            if varies:
                return grid.new_array(values)
            return aligned(self._circuit.is_voxel * values.item())

        volumes, key = grid.mesh.free_volumes_um3(tissue), (tissue.volume_fraction.expr, varies)
        entry.volumes = self._address(("volumes", key), lambda: stored(volumes))
        entry.per_volume = self._address(("per volume", key), lambda: stored(1 / volumes))
        for i, axis in enumerate(grid.axes if species.moves else ()):
            describe = self._varying_faces if varies else self._uniform_faces
            entry.faces[i], weight = describe(species, axis)
            entry.weights[i] = weight * grid.mesh.box.voxel_volume_um3 / grid.mesh.box.dx[axis] ** 2
        return entry

    def _uniform_faces(self, species: GridSpecies, axis: int) -> tuple[int, float]:
        grid, mesh, tissue = self._grid, self._grid.mesh, species.tissue
        count = grid.length - (axis == grid.axes[2])
        faces = self._address(count, lambda: aligned(np.arange(grid.shape[2]) < count))
        d = mesh.values(species.d[axis], NOT_NEGATIVE) * mesh.volume_fraction(tissue)
        return faces, (d / mesh.values(tissue.tortuosity, POSITIVE) ** 2).item()

    def _varying_faces(self, species: GridSpecies, axis: int) -> tuple[int, float]:
        grid, tissue, d, weight = self._grid, species.tissue, species.d[axis], 1.0
        if d.expr.number is not None:
            d, weight = Setting(ONE, d.key), grid.mesh.values(d, NOT_NEGATIVE).item()

        def faces() -> Floats:
            values = np.zeros(grid.mesh.box.shape)
            inner = (slice(None),) * axis + (slice(-1),)
            values[inner] = grid.mesh.face_diffusivities(tissue, d, axis)
            return grid.new_array(values)

        key = (tissue.volume_fraction.expr, tissue.tortuosity.expr, d.expr, axis)
        return self._address(key, faces), weight
