"""Sets up the solves for a potential. See kernels/knp_solve.c."""

import ctypes
from ctypes import c_double, c_int64, c_void_p

import numpy as np

from rdhpc.model.arrays import Floats
from rdhpc.native.arrays import Operand, zeros
from rdhpc.native.schedule import Call
from rdhpc.solvers.electrodiffusion.circuit import Circuit
from rdhpc.solvers.electrodiffusion.preconditioner import Preconditioner, Transform
from rdhpc.solvers.snapshot import Saved, Saver

_MOST_ITERATIONS = 5000


class _Solver(ctypes.Structure):
    _fields_ = (
        ("circuit", c_void_p),
        ("transform", Transform),
        *((name, c_int64) for name in ("threads", "most_iterations", "held_voxels")),
        *((name, c_void_p) for name in ("direction", "image", "sums", "dots", "sizes")),
        ("gave_up", c_int64),
    )


class _Potential(ctypes.Structure):
    _fields_ = (
        ("values", c_void_p),
        ("earlier", c_void_p * 2),
        ("share", c_double),
        ("least", c_double),
        *((name, c_int64) for name in ("is_reported", "solves")),
    )


class Solver:
    """Made once the circuit has its first conductances: their means precondition every solve."""

    def __init__(self, circuit: Circuit) -> None:
        self.circuit, grid = circuit, circuit.grid
        self.is_column = grid.planes * grid.rows == 1
        self._kept: list[Floats] = []
        self.structure = solver = _Solver(ctypes.addressof(circuit.structure))
        solver.threads, solver.most_iterations = grid.threads, _MOST_ITERATIONS
        solver.held_voxels = np.count_nonzero(circuit.is_held())
        if not self.is_column:
            self._preconditioner = Preconditioner(circuit)
            solver.transform = self._preconditioner.structure
            solver.direction, solver.image = (self._keep(grid.new_array()) for _ in range(2))
            parts = max(grid.planes, solver.transform.rows * solver.transform.pitch)
            solver.sums, solver.dots, solver.sizes = (self._keep(zeros(parts)) for _ in range(3))

    def _keep(self, array: Floats) -> int:
        self._kept.append(array)
        return array.ctypes.data

    def find_fault(self) -> str | None:
        if not self.structure.gave_up:
            return None
        circuit = self.circuit
        faces = [circuit.inner_faces(axis) for axis in range(3)]
        contrast = max(one.max() / one.min() for one in faces if one.size)
        residuals = np.abs(circuit.grid.view(circuit.right))
        voxel = [int(i) for i in np.unravel_index(residuals.argmax(), residuals.shape)]
        place = circuit.grid.mesh.describe(voxel)
        return (
            f"phi was not found in {_MOST_ITERATIONS} iterations, in tissue whose conductivity "
            f"varies {contrast:.3g}-fold; most current was left at {place}"
        )


class Potential:
    """One series of solves, each of which starts from the last ones."""

    def __init__(self, solver: Solver, values: Floats | None, share: float, least: float) -> None:
        """A solve ends when the residual is under `least`, or a `share` of the right-hand side.
        `values` are zero in the first voxel; if none are given, their level is left open."""
        self._grid = grid = solver.circuit.grid
        self.values = grid.new_array() if values is None else values
        self._earlier = [] if solver.is_column else [grid.new_array() for _ in range(2)]
        self._structure = _Potential(self.values.ctypes.data, share=share, least=least)
        self._structure.is_reported = values is not None
        for i, array in enumerate(self._earlier):
            self._structure.earlier[i] = array.ctypes.data
        kernel = "rd_knp_solve_column" if solver.is_column else "rd_knp_solve"
        self.solve = Call(kernel, 0, [Operand(solver.structure), Operand(self._structure)])

    def save(self, saver: Saver) -> None:
        saver.put("solves", self._structure.solves)
        for i, array in enumerate((self.values, *self._earlier)):
            saver.put(f"solution {i}", self._grid.view(array))

    def restore(self, saved: Saved) -> None:
        self._structure.solves = int(saved.get("solves"))
        for i, array in enumerate((self.values, *self._earlier)):
            self._grid.view(array)[...] = saved.get(f"solution {i}")
