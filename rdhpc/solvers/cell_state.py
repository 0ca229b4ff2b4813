"""The variables of one rank's cells of a population, and their view of the grid."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from rdhpc.errors import InputError
from rdhpc.mesh.population import PopulationMesh
from rdhpc.mesh.ranges import FINITE, first_true
from rdhpc.model.arrays import Flags, Floats, Integers
from rdhpc.model.constants import RUNAWAY_MV, RUNAWAY_VALUE
from rdhpc.model.description import CellSpecies, Gate, Setting
from rdhpc.model.expression import Expr, Varies
from rdhpc.model.symbols import VOLTAGE, Sections, is_on_grid, label
from rdhpc.native.arrays import Operand, aligned, by_block, padded
from rdhpc.native.schedule import Call, useful_threads
from rdhpc.solvers.cell_layout import CellLayout
from rdhpc.solvers.faults import describe_depletion, describe_value
from rdhpc.solvers.grid_state import GridState
from rdhpc.solvers.sampling import filled_out
from rdhpc.solvers.snapshot import Saved, Saver


class CellState:
    def __init__(self, mesh: PopulationMesh, grid: GridState | None, threads: int) -> None:
        mesh.require_inside_grid()
        self.mesh, self.grid, self.population = mesh, grid, mesh.population
        self.threads = useful_threads(threads, mesh.shape[0] * mesh.shape[1])
        order = np.arange(len(mesh.cells))
        if grid:  # neighbours in space then read and feed neighbouring voxels
            order = np.argsort(grid.index([index[:, 0] for index in mesh.voxels]), kind="stable")
        self.layout = CellLayout(mesh.cable, self.population.parts, order, self.threads)
        self._static: dict[Expr, Floats] = {}
        self.nodes_of = {VOLTAGE: np.ones(mesh.cable.node_count, bool)}
        """Where each variable exists."""
        self.arrays: dict[Expr, Floats] = {}
        # An initial value may name a Nernst potential, so each side's ions are checked first.
        self._require_positive_ions(outside=True)
        self._start(VOLTAGE, self.population.v_init)
        self._add_variables(self.population.species)
        self._require_positive_ions(outside=False)
        self._add_variables(self.population.gates)

    def _add_variables(self, variables: Iterable[CellSpecies | Gate]) -> None:
        for one in variables:
            self.nodes_of[one.variable] = self.mesh.cable.holds(one.where)
            self._start(one.variable, one.initial)

    def _start(self, variable: Expr, initial: Setting) -> None:
        values = self.mesh.values(initial, FINITE, self.nodes_of[variable], self.lookup)
        self.arrays[variable] = self.new_array(values)

    def new_array(self, values: ArrayLike = 0.0, dtype: DTypeLike = float) -> NDArray[Any]:
        """With a value of its own for each node of each cell."""
        block = self.layout.pack(np.broadcast_to(values, self.mesh.shape), dtype)
        return block if len(block) == self.layout.blocks else block[:0]

    def lookup(self, symbol: Expr) -> ArrayLike:
        """The present value of a symbol, by cell and node."""
        if not symbol.varies & Varies.WITH_STATE:
            return self.mesh.lookup(symbol)
        if not is_on_grid(symbol):
            return self.layout.unpack(self.arrays[symbol])
        assert self.grid
        voxels, bath = self.window(symbol)
        seen = self.grid.arrays[symbol].ravel()[voxels]
        return seen if bath is None else np.where(voxels < 0, bath, seen)

    def window(self, variable: Expr) -> tuple[Integers, Floats | None]:
        """The voxel in which each node reads a species; if negative, the value it reads instead."""
        assert self.grid
        mesh = self.mesh
        (species,) = (s for s in self.grid.mesh.grid.species if s.variable is variable)
        voxels, in_bath = self.grid.index(mesh.voxels), mesh.beyond()
        for wall in species.walls:
            if wall.kind == "held":
                in_bath &= ~mesh.beyond(wall)
        if not in_bath.any():
            return voxels, None
        bath = self.grid.mesh.values(species.bath or species.initial, FINITE, mesh.voxels)
        return np.where(in_bath, -1, voxels), np.broadcast_to(bath, mesh.shape)

    def operand(self, array: Expr) -> Operand:
        """A variable, or a value that varies only in space."""
        if array in self.arrays:
            return by_block(self.arrays[array])
        if array not in self._static:
            self._static[array] = self.layout.pack(self.mesh.evaluate(array))
        return by_block(self._static[array])

    def bounds(self, variable: Expr) -> tuple[float, float]:
        if variable is VOLTAGE:
            return -RUNAWAY_MV, RUNAWAY_MV
        if any(g.variable is variable and not g.follows_rate for g in self.population.gates):
            return -np.inf, np.inf  # NMODL marks "never" with times such as -1e99
        positive = any(r.must_be_positive for r in self.population.routes if r.variable is variable)
        return 0 if positive else -RUNAWAY_VALUE, RUNAWAY_VALUE

    def _depleted_ions(self, outside: bool) -> Iterator[tuple[Expr, float, str]]:
        for route in self.population.routes:
            if route.must_be_positive and is_on_grid(route.variable) == outside:
                values = np.asarray(self.lookup(route.variable))
                if index := first_true((values <= 0) & self.mesh.cable.holds(route.where)):
                    yield route.variable, values[index], self.mesh.describe(index)

    def _require_positive_ions(self, outside: bool) -> None:
        for variable, value, place in self._depleted_ions(outside):
            raise InputError(
                f"{label(variable)} must be above 0 for its Nernst potential, but is {value:g} "
                f"at {place}",
                ("species", variable.symbol.name, "initial"),
            )

    def save(self, saver: Saver) -> None:
        for variable, array in self.arrays.items():
            saver.put_rows(_saved_name(variable), self.layout.unpack(array))

    def restore(self, saved: Saved) -> None:
        for variable, array in self.arrays.items():
            array[...] = self.new_array(saved.get(_saved_name(variable), self.mesh.cells))

    def find_fault(self) -> str | None:
        for outside in (True, False):
            for variable, value, place in self._depleted_ions(outside):
                return f"{describe_depletion(label(variable), value)} at {place}"
        for variable, array in self.arrays.items():
            values = self.layout.unpack(array)
            wrong: Flags = ~(np.abs(values) < self.bounds(variable)[1]) & self.nodes_of[variable]
            if index := first_true(wrong):
                what = describe_value(label(variable), values[index])
                if np.isnan(values[index]) and (advice := self.population.advice_on_nan(variable)):
                    what += f" ({advice})"
                return f"{what} at {self.mesh.describe(index)}"
        return None

    def nodes_in(self, sections: Sections) -> Integers:
        return np.flatnonzero(self.mesh.cable.holds(sections))


def _saved_name(variable: Expr) -> str:
    """Unlike its label, no two variables share it."""
    leaf = variable.symbol
    return f"{leaf.detail}.{leaf.name}" if leaf.kind == "gate" else label(variable)


class CellPlaces:
    """Some nodes of this rank's cells from `first` up to `end`, as `sampling.Places`."""

    def __init__(self, state: CellState, end: int, nodes: Integers, first: int = 0) -> None:
        self.state, self.cells, self.nodes = state, np.arange(first, end)[:, None], nodes
        self.count = len(self.cells) * len(nodes)

    def _chosen(self, values: NDArray[Any]) -> NDArray[Any]:
        return np.ravel(np.broadcast_to(values, self.state.mesh.shape)[self.cells, self.nodes])

    def static(self, expr: Expr) -> Floats:
        return self._chosen(self.state.mesh.evaluate(expr))

    def gather(self, variable: Expr, out: Operand) -> Call:
        state, count = self.state, padded(self.count)
        if variable in state.arrays:
            indices = state.layout.index(self.cells, self.nodes)
            arrays = [state.arrays[variable], filled_out(indices, np.int32)]
            return Call("rd_gather", count, [out, *map(Operand, arrays)])
        assert state.grid
        voxels, bath = state.window(variable)
        arrays = [state.grid.arrays[variable], filled_out(self._chosen(voxels), np.int32)]
        arrays.append(aligned([0]) if bath is None else filled_out(self._chosen(bath)))
        kernel = "rd_gather" if bath is None else "rd_gather_or_default"
        return Call(kernel, count, [out, *map(Operand, arrays)])
