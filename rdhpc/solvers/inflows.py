"""What enters the grid during a step, from point sources and through walls."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from rdhpc.mesh.grid import Voxels
from rdhpc.mesh.ranges import first_true
from rdhpc.model import symbols
from rdhpc.model.arrays import Floats, Integers
from rdhpc.model.description import PointSource
from rdhpc.model.expression import ZERO, Expr
from rdhpc.model.switching import share_of_step
from rdhpc.model.symbols import STEP_LENGTH
from rdhpc.native.arrays import Operand, padded, zeros
from rdhpc.native.schedule import Call
from rdhpc.solvers.faults import describe_value
from rdhpc.solvers.grid_state import GridPlaces, GridState
from rdhpc.solvers.sampling import sample

LARGEST_AMOUNT_AMOL = 1e100
_RATE, _START, _STOP = (symbols.field(f"<{name}>") for name in ("rate", "start", "stop"))


@dataclass(frozen=True, eq=False)
class Inflow:
    variable: Expr
    voxels: Integers
    """Indices into the stored grid, sorted. One may come more than once."""
    amounts_amol: Floats
    """For the step that is being taken."""
    calls: list[Call] = field(default_factory=list)
    """They fill in the amounts."""
    rate: Expr = ZERO
    places: GridPlaces | None = None
    """For a source or a wall: the amol/ms that the amounts come from, and where."""

    def find_fault(self, grid: GridState) -> str | None:
        amounts = self.amounts_amol[: len(self.voxels)]
        if index := first_true(~(np.abs(amounts) < LARGEST_AMOUNT_AMOL)):
            what = describe_value(f"the inflow of {symbols.label(self.variable)}", amounts[index])
            return f"{what} at {grid.describe(self.voxels[index])}"
        return None


def applied_inflows(grid: GridState) -> Iterator[Inflow]:
    # Sources that differ only in numbers share a kernel, so that there can be thousands.
    alike: dict[tuple[Expr, Expr], list[PointSource]] = defaultdict(list)
    for source in grid.mesh.grid.sources:
        alike[source.variable, source.rate if source.rate.number is None else _RATE].append(source)
    box = grid.mesh.box
    for (variable, rate), sources in alike.items():
        voxels = [box.locate(axis, [s.position[axis] for s in sources])[0] for axis in range(3)]
        rows = np.array([(s.rate.number or 0, s.start_ms, s.stop_ms) for s in sources])
        fields = dict(zip((_RATE, _START, _STOP), rows.T, strict=True))
        yield _inflow(grid, variable, voxels, share_of_step(_START, _STOP, of=rate), fields)
    for species in grid.mesh.grid.species:
        for wall in species.walls:
            if wall.kind == "flux":
                rate = wall.value.expr * (box.voxel_volume_um3 / box.dx[wall.axis])
                yield _inflow(grid, species.variable, grid.mesh.wall_voxels(wall), rate, {})


def _inflow(
    grid: GridState, variable: Expr, voxels: Voxels, rate: Expr, fields: dict[Expr, Floats]
) -> Inflow:
    order = np.argsort(grid.index(voxels), kind="stable")
    places = GridPlaces(grid, [i[order] for i in voxels], {s: v[order] for s, v in fields.items()})
    amounts = zeros(padded(places.count))
    calls = sample(places, rate * STEP_LENGTH, Operand(amounts), LARGEST_AMOUNT_AMOL)
    return Inflow(variable, grid.index(places.voxels), amounts, calls, rate, places)
