"""The concentrations on the grid, stored as the kernels want them."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rdhpc.codegen.kernel import Kernel
from rdhpc.mesh.grid import GridMesh, Voxels
from rdhpc.mesh.ranges import first_true
from rdhpc.model.arrays import Floats, Integers
from rdhpc.model.constants import RUNAWAY_VALUE
from rdhpc.model.evaluate import evaluate
from rdhpc.model.expression import ONE, Expr
from rdhpc.model.symbols import field, label
from rdhpc.native.arrays import Operand, by_block, padded, zeros
from rdhpc.native.schedule import Call, Pass, bind, useful_threads
from rdhpc.parallel.node import Node
from rdhpc.solvers.faults import describe_value
from rdhpc.solvers.sampling import filled_out
from rdhpc.solvers.snapshot import Saved, Saver

_SHORT_AXIS = 16
_IS_VOXEL = field("<not padding>")
_Values = ArrayLike | Callable[[], ArrayLike]


class GridState:
    """An array is planes of rows, with each row padded. A thin grid is stored with its longest
    axis contiguous; `view` hides both.

    The ranks of `node` hold one copy. So all ranks must ask for the same arrays in the same order,
    and in a step only passes from `divided` or `by_plane` may change them.
    """

    def __init__(self, mesh: GridMesh, threads: int, node: Node | None = None) -> None:
        self.mesh, self.node = mesh, node or Node()
        lengths = mesh.box.shape
        is_thin = min(lengths[1:]) < _SHORT_AXIS
        self.axes = sorted(range(3), key=lambda axis: lengths[axis] if is_thin else 0)
        """Which of x, y and z each axis of an array is."""
        self.planes, self.rows, self.length = (lengths[axis] for axis in self.axes)
        self.shape = (self.planes, self.rows, padded(self.length))
        self.plane_size = self.rows * self.shape[2]
        self.threads = useful_threads(threads, self.planes * self.plane_size // self.node.size)
        self.arrays = {
            s.variable: self.new_array(partial(mesh.initial, s)) for s in mesh.grid.species
        }
        self._static: dict[Expr, Floats] = {_IS_VOXEL: zeros((1, *self.shape[1:]))}
        self._static[_IS_VOXEL][..., : self.length] = 1

    def new_array(self, values: _Values | None = None) -> Floats:
        """Of the ranks that share the array, only one calls a function for the values."""
        array = self.node.zeros(self.shape)
        if self.threads > 1 and not self.node.is_shared:
            self.by_plane("set-up", [Call("rd_clear", self.plane_size, [by_block(array)])]).run()
        if values is not None:
            self.fill(array, values)
        return array

    def fill(self, array: Floats, values: _Values, where: tuple[slice, ...] = ()) -> None:
        """`where` picks from the `view`."""

        def work() -> None:
            self.view(array)[where] = values() if callable(values) else values

        self.node.once(work)

    def view(self, array: NDArray[Any]) -> NDArray[Any]:
        """With its last three axes as x, y and z, and no padding."""
        return np.moveaxis(array[..., : self.length], (-3, -2, -1), [a - 3 for a in self.axes])

    def index(self, voxels: Voxels) -> Integers:
        """Into a flattened array."""
        plane, row, column = (voxels[axis] for axis in self.axes)
        return ((plane * self.rows + row) * self.shape[2] + column).astype(np.int32)

    def voxels(self, indices: Integers) -> Voxels:
        """The reverse of `index`."""
        places = np.unravel_index(indices, self.shape)
        return [places[self.axes.index(axis)] for axis in range(3)]

    def describe(self, index: int) -> str:
        return self.mesh.describe([int(along) for along in self.voxels(np.array(index))])

    @property
    def is_voxel(self) -> Expr:
        """1, or 0 in padding."""
        return _IS_VOXEL if self.length < self.shape[2] else ONE

    def operand(self, array: Expr) -> Operand:
        if array not in self.arrays and array not in self._static:
            self._static[array] = self.new_array(
                lambda: evaluate(array, self.mesh.lookup(self.mesh.everywhere))
            )
        return by_block(self.arrays[array] if array in self.arrays else self._static[array])

    def call(self, kernel: Kernel, outputs: Mapping[Expr, Operand] | None = None) -> Call:
        """For a pass by plane."""
        given = outputs or {}
        return bind(kernel, self.plane_size, lambda a: given.get(a) or self.operand(a))

    def by_plane(self, phase: str, calls: list[Call], every: int = 1) -> Pass:
        return self.divided(phase, calls, self.planes, every)

    def divided(self, phase: str, calls: list[Call], blocks: int = 1, every: int = 1) -> Pass:
        """Each block is run once on this copy of the grid, by one of its ranks and threads."""
        return Pass(phase, calls, blocks, self.threads, every, self.node.team)

    def save(self, saver: Saver) -> None:
        for variable, array in self.arrays.items():
            saver.put(label(variable), self.view(array))

    def restore(self, saved: Saved) -> None:
        for variable, array in self.arrays.items():
            self.fill(array, partial(saved.get, label(variable)))

    def find_fault(self) -> str | None:
        for variable, array in self.arrays.items():
            values = self.view(array)
            if voxel := first_true(~(np.abs(values) < RUNAWAY_VALUE)):
                what = describe_value(label(variable), values[voxel])
                return f"{what} at {self.mesh.describe(voxel)}"
        return None


class GridPlaces:
    """Some voxels, as `sampling.Places`. `fields` adds values that go with each place."""

    def __init__(
        self, grid: GridState, voxels: Voxels, fields: Mapping[Expr, Floats] | None = None
    ) -> None:
        self.grid, self.voxels, self.fields = grid, voxels, fields or {}
        self.count = len(voxels[0])
        self.indices = filled_out(grid.index(voxels), np.int32)

    def static(self, expr: Expr) -> Floats:
        on_grid = self.grid.mesh.lookup(self.voxels)
        values = evaluate(expr, lambda s: self.fields[s] if s in self.fields else on_grid(s))
        return np.broadcast_to(values, self.count)

    def gather(self, variable: Expr, out: Operand) -> Call:
        source = Operand(self.grid.arrays[variable])
        return Call("rd_gather", len(self.indices), [out, source, Operand(self.indices)])
