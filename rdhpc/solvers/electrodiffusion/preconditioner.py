"""Preconditions a solve with the exact one for uniform tissue. See kernels/knp_transform.h."""

import ctypes
from ctypes import c_double, c_int64, c_void_p

import numpy as np

from rdhpc.model.arrays import Floats
from rdhpc.native.arrays import PADDING, aligned, zeros
from rdhpc.solvers.electrodiffusion.circuit import Circuit

_LONGEST_CHEAP_TRANSFORM = 128
_FLOATS_PER_CACHE_LINE = 2 * PADDING


class Transform(ctypes.Structure):
    _fields_ = (
        *((name, c_int64) for name in ("slabs", "rows", "length", "pitch")),
        ("strides", c_int64 * 3),
        ("across", c_void_p * 2),
        ("along", c_void_p * 2),
        ("coupling", c_double),
        *((name, c_void_p) for name in ("pivots", "modes", "scratch")),
    )


class Preconditioner:
    """Its tissue has the circuit's present mean conductance along each axis."""

    def __init__(self, circuit: Circuit) -> None:
        grid, lengths = circuit.grid, circuit.lengths
        # A transform costs its length for each voxel, so a long axis takes the tridiagonal solves.
        line = int(np.argmax(lengths)) if max(lengths) > _LONGEST_CHEAP_TRANSFORM else 0
        order = [line, *(axis for axis in range(3) if axis != line)]
        slabs, rows, length = (lengths[axis] for axis in order)
        odd_cache_lines = -(-length // _FLOATS_PER_CACHE_LINE) | 1
        pitch = odd_cache_lines * _FLOATS_PER_CACHE_LINE

        across, along, padding = _cosines(rows), _cosines(length), ((0, 0), (0, pitch - length))
        self._across = [aligned(matrix, np.float32) for matrix in (across, across.T)]
        self._along = [aligned(np.pad(matrix, padding), np.float32) for matrix in (along.T, along)]
        means = np.array([circuit.inner_faces(a).mean() if lengths[a] > 1 else 0 for a in order])
        coupling, *weights = means / means.max()
        eigenvalues = weights[0] * _eigenvalues(rows)[:, None] + weights[1] * _eigenvalues(length)
        self._pivots = zeros((slabs, rows, pitch), np.float32)
        _factor(self._pivots[..., :length], coupling, eigenvalues)
        self._modes = zeros(self._pivots.shape, np.float32)
        self._scratch = zeros((grid.threads, 2, rows, pitch), np.float32)

        self.structure = transform = Transform(slabs, rows, length, pitch, coupling=coupling)
        transform.strides[:] = [(grid.plane_size, grid.shape[2], 1)[axis] for axis in order]
        transform.across[:] = [matrix.ctypes.data for matrix in self._across]
        transform.along[:] = [matrix.ctypes.data for matrix in self._along]
        transform.pivots, transform.modes = self._pivots.ctypes.data, self._modes.ctypes.data
        transform.scratch = self._scratch.ctypes.data


def _cosines(length: int) -> Floats:
    """The orthonormal modes of a line with closed ends, one to a row."""
    modes = np.cos(np.pi * np.outer(np.arange(length), np.arange(length) + 0.5) / length)
    modes[1:] *= np.sqrt(2)
    return np.asarray(modes / np.sqrt(length))


def _eigenvalues(length: int) -> Floats:
    return np.asarray((2 * np.sin(np.pi * np.arange(length) / (2 * length))) ** 2)


def _factor(pivots: Floats, coupling: float, eigenvalues: Floats) -> None:
    """The constant mode has no last pivot, which holds the mean of the last slab at zero."""
    to_ground = eigenvalues
    for slab in pivots[:-1]:
        slab[...] = 1 / (to_ground + coupling)
        to_ground = eigenvalues + coupling * to_ground / (to_ground + coupling)
    np.divide(1, to_ground, out=pivots[-1], where=to_ground > 0)
