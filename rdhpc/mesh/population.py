"""Some cells of a population in space: where their nodes are, and which voxels they touch."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rdhpc.errors import InputError
from rdhpc.mesh.cable import Cable
from rdhpc.mesh.grid import GridMesh, Voxels
from rdhpc.mesh.ranges import FINITE, Range, first_true, require
from rdhpc.model.arrays import Flags, Floats
from rdhpc.model.description import Population, Setting, Wall
from rdhpc.model.evaluate import evaluate
from rdhpc.model.expression import Expr, substitute
from rdhpc.model.geometry import describe_point
from rdhpc.model.symbols import AT_START, COORDINATES


class PopulationMesh:
    """Arrays have a row for each cell, or one for all, and a column for each node."""

    def __init__(
        self, population: Population, cable: Cable, cells: range, grid: GridMesh | None
    ) -> None:
        self.population, self.cable, self.cells, self.grid = population, cable, cells, grid
        self.shape = (len(cells), cable.node_count)
        self.given: dict[Expr, Floats] = {}
        """Values of symbols that a solver has worked out."""

    def coordinate(self, axis: int, offsets_um: Floats | None = None) -> Floats:
        """Of the nodes, or of other points in a cell's own frame."""
        chosen = slice(self.cells.start, self.cells.stop)
        origin = self.population.positions[chosen, axis, None]
        offsets = self.cable.offsets_um if offsets_um is None else offsets_um
        if self.population.rotations is None:
            return origin + offsets[:, axis]
        # Not a matrix product, whose rounding can depend on how many cells a rank has.
        turn = self.population.rotations[chosen, axis]
        return origin + sum(turn[:, i, None] * offsets[:, i] for i in range(3))

    @cached_property
    def _located(self) -> tuple[Voxels, NDArray[np.uint8]]:
        """The nearest voxels, and a bit for each wall that a node is beyond."""
        assert self.grid
        voxels, walls = [], np.zeros(self.shape, np.uint8)
        for axis in range(3):
            index, below, above = self.grid.box.locate(axis, self.coordinate(axis))
            voxels.append(index)
            walls[below] |= _wall_bit(axis, upper=False)
            walls[above] |= _wall_bit(axis, upper=True)
        return voxels, walls

    @property
    def voxels(self) -> Voxels:
        return self._located[0]

    def beyond(self, wall: Wall | None = None) -> Flags:
        """Which nodes lie outside the grid, past one wall or any."""
        chosen = _wall_bit(wall.axis, wall.upper) if wall else 0xFF
        return np.not_equal(self._located[1] & chosen, 0)

    def require_inside_grid(self) -> None:
        if not self.grid or self.grid.grid.has_bath:
            return
        if index := first_true(self.beyond() & self.cable.is_segment):
            raise InputError(
                f"{self.describe(index)} lies outside the grid, {self.grid.box.describe()}; "
                'move the cell, widen the grid, or set ecs.outside = "bath"',
                ("cells", self.population.name),
            )

    def describe(self, index: tuple[int, ...]) -> str:
        cell, node = index
        one = PopulationMesh(self.population, self.cable, self.cells[cell : cell + 1], None)
        point = describe_point([one.coordinate(axis)[0, node] for axis in range(3)])
        name = self.population.name
        return f"{self.cable.describe(node)} of cell {self.cells[cell]} of {name}, {point} µm"

    def lookup(self, symbol: Expr) -> ArrayLike:
        """The value of a symbol that varies only in space."""
        if symbol in self.given:
            return self.given[symbol]
        match symbol.symbol.kind:
            case "shape":
                return self.cable.shape(symbol)
            case "coordinate":
                return self.coordinate(COORDINATES.index(symbol))
            case "cell":
                return np.array(self.cells, float)[:, None]
        assert self.grid
        if symbol.symbol.kind == "free_volume":
            name = symbol.symbol.name
            (species,) = (s for s in self.grid.grid.species if s.variable.symbol.name == name)
            return self.grid.free_volumes_um3(species.tissue, self.voxels)
        return self.grid.lookup(self.voxels)(symbol)

    def evaluate(self, expr: Expr, lookup: Callable[[Expr], ArrayLike] | None = None) -> Floats:
        values = np.atleast_2d(evaluate(expr, lookup or self.lookup))
        return np.broadcast_to(values, (len(values), self.cable.node_count))

    def values(
        self,
        setting: Setting,
        allowed: Range = FINITE,
        nodes: Flags | None = None,
        lookup: Callable[[Expr], ArrayLike] | None = None,
    ) -> Floats:
        """A setting at the start of the run, checked on some nodes (the segments); 0 elsewhere."""
        nodes = self.cable.is_segment if nodes is None else nodes
        values = self.evaluate(substitute(setting.expr, AT_START), lookup)
        if len(self.cells):
            on_nodes = Range(allowed.words, lambda x: allowed.holds(x) | ~nodes)
            require(values, on_nodes, setting, self.describe)
        return np.where(nodes, values, 0.0)


def _wall_bit(axis: int, upper: bool) -> int:
    return 1 << (2 * axis + upper)
