"""The field's part of a grid step, and the electrical quantities that follow it.

Inflow, diffusion and reactions take their usual step, and leave charge in the voxels. The field
is then the one whose drift takes that charge away. This projection is stable at any step, and
since it starts from the charge that is there, what one solve leaves the next one removes.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from rdhpc.codegen.kernel import Kernel
from rdhpc.errors import InputError
from rdhpc.model import electrodiffusion as names
from rdhpc.model.arrays import Flags, Floats
from rdhpc.model.constants import AMOL_PER_NA_MS
from rdhpc.model.electrodiffusion import Electrodiffusion
from rdhpc.model.evaluate import evaluate
from rdhpc.model.expression import Expr, select
from rdhpc.native.arrays import PADDING, Operand, by_block, zeros
from rdhpc.native.schedule import Call, Pass
from rdhpc.solvers.cell_state import CellState
from rdhpc.solvers.electrodiffusion import start
from rdhpc.solvers.electrodiffusion.circuit import Circuit
from rdhpc.solvers.electrodiffusion.ground import Ground, number
from rdhpc.solvers.electrodiffusion.ions import IonTable
from rdhpc.solvers.electrodiffusion.potential import Potential, Solver
from rdhpc.solvers.electrodiffusion.replay import Replayer
from rdhpc.solvers.grid_state import GridState
from rdhpc.solvers.inflows import Inflow
from rdhpc.solvers.snapshot import Stateful

_DRIFT, _POTENTIAL = "drift", "potential"
_POTENTIAL_SHARE = 1e-8
"""The current that a reported potential may leave over in a voxel, as a share of the largest."""
_NEGLIGIBLE_MV = 1e-12


class FieldStep:
    """Making one checks the start and works out its potential; `connect` then adds the steps."""

    def __init__(self, field: Electrodiffusion, grid: GridState, dt_ms: float) -> None:
        self._field, self._grid, self._dt_ms = field, grid, dt_ms
        self._every = grid.mesh.grid.steps_per_step
        self._step_ms = dt_ms * self._every
        self._charges = {ion.species.variable: ion.charge for ion in field.ions}
        self._ground: Ground | None = None
        self.passes: list[Pass] = []
        held = [wall for wall in field.ions[0].species.walls if wall.kind == "held"]
        self._circuit = Circuit(grid, held)
        self._table = IonTable(self._circuit, field.ions)
        self._ions = self._table.operand
        strength_mm = start.require_neutral(field, grid)
        self._conduct(0).run()
        if fault := self._circuit.find_insulator():
            cause = f"{fault}; some ion with a d above 0 must be everywhere"
            raise InputError(cause, ("ecs", "transport"))
        self._solver = Solver(self._circuit)
        volume_um3 = grid.mesh.free_volumes_um3(grid.mesh.grid.tissue).min()
        allowed_amol = field.tolerance * strength_mm * volume_um3
        self._impulse = Potential(self._solver, None, share=0, least=allowed_amol)
        """The potential of the projection, over RT/F and times the step's length."""
        least = _NEGLIGIBLE_MV * max(faces.max() for faces in self._circuit.conductances)
        self._potentials = {
            name: Potential(self._solver, grid.arrays[name], _POTENTIAL_SHARE, least)
            for name in (names.PHI_CONDUCTOR, names.PHI_DIFFUSIVE, names.PHI)
            if name in field.wanted
        }
        self.stateful: dict[str, Stateful] = {"drift": self._impulse}
        self.stateful |= {name.symbol.name: one for name, one in self._potentials.items()}
        self._report_start()

    def _report_start(self) -> None:
        grid = self._grid
        if any(one.run() for one in self._reporting([])):
            raise InputError(self.find_fault() or "there is no potential", ("ecs", "transport"))
        static = grid.mesh.lookup(grid.mesh.everywhere)
        for name, formula in self._field.formulas.items():
            grid.view(grid.arrays[name])[...] = evaluate(
                formula, lambda s: grid.view(grid.arrays[s]) if s in grid.arrays else static(s)
            )

    def connect(
        self,
        cells: Mapping[str, CellState],
        inflows: Sequence[Inflow],
        from_cells: Sequence[Inflow],
    ) -> list[Inflow]:
        """`inflows` are all that the grid has. Returns those that it gains."""
        field, grid = self._field, self._grid
        start.require_carriers(field, cells, self._dt_ms)
        added = Replayer(field.replay, field, grid).inflows if field.replay else []
        membranes = [one for one in (*from_cells, *added) if one.variable in self._charges]
        charged = [one for one in (*inflows, *added) if one.variable in self._charges]
        if charged:
            self._ground = Ground(field, self._circuit, charged, self._step_ms)
            added, charged = [*added, self._ground.inflow], [*charged, self._ground.inflow]
        self.passes = [*self._projection(charged), *self._reporting(charged)]
        self.passes += self._membrane_currents(membranes)
        for name, formula in field.formulas.items():
            call = grid.call(Kernel({name: select(grid.is_voxel, formula, 0)}))
            self.passes.append(grid.by_plane(_POTENTIAL, [call], field.wanted[name]))
        return added

    def _projection(self, inflows: Sequence[Inflow]) -> Iterator[Pass]:
        grid, every, circuit = self._grid, self._every, self._circuit
        excess = Call("rd_knp_excess_charge", self._field.diffuses, [self._ions])
        yield grid.by_plane(_DRIFT, [excess], every)
        is_held = circuit.is_held().ravel()
        into_walls = [self._scatter(circuit.right, one, 1, is_held[one.voxels]) for one in inflows]
        yield Pass(_POTENTIAL, [*into_walls, self._impulse.solve], every=every)
        slabs = min(grid.threads, grid.planes)
        old_planes = zeros((slabs, 3 * self._table.mobile * (grid.plane_size + PADDING)))
        operands = [self._ions, by_block(old_planes)]
        if slabs > 1:
            keep = Call("rd_knp_keep_neighbours", slabs, operands)
            yield Pass(_DRIFT, [keep], slabs, slabs, every)
        drift = Call("rd_knp_drift", slabs, [*operands, Operand(self._impulse.values)])
        yield Pass(_DRIFT, [drift], slabs, slabs, every)

    def _reporting(self, inflows: Sequence[Inflow]) -> Iterator[Pass]:
        """Kirchhoff's law for the concentrations now, and the mean inflow of the last step."""
        field, thermal_mv = self._field, self._field.thermal_voltage_mv
        for name, potential in self._potentials.items():
            every, has_diffusion = field.wanted[name], name is not names.PHI_CONDUCTOR
            yield self._conduct(thermal_mv if field.diffuses and has_diffusion else 0, every)
            sources = [
                self._scatter(self._circuit.right, inflow, thermal_mv / self._step_ms)
                for inflow in (() if name is names.PHI_DIFFUSIVE else inflows)
            ]
            yield Pass(_POTENTIAL, [*sources, potential.solve], every=every)
        yield from self._face_currents()

    def _face_currents(self) -> Iterator[Pass]:
        field, grid, thermal_mv = self._field, self._grid, self._field.thermal_voltage_mv
        for axis in range(3):
            for name, kernel, factor in (
                (names.FIELD_CURRENTS[axis], "rd_knp_field_current", 1 / thermal_mv),
                (names.DIFFUSIVE_CURRENTS[axis], "rd_knp_diffusive_current", field.diffuses),
            ):
                if name in field.wanted:
                    operands = [self._ions, grid.operand(name), number(factor / AMOL_PER_NA_MS)]
                    if name in names.FIELD_CURRENTS:
                        operands.append(Operand(grid.arrays[names.PHI]))
                    call = Call(kernel, grid.axes.index(axis), operands)
                    yield grid.by_plane(_POTENTIAL, [call], field.wanted[name])

    def _membrane_currents(self, inflows: Sequence[Inflow]) -> Iterator[Pass]:
        grid, per_na = self._grid, AMOL_PER_NA_MS * self._step_ms
        parts: dict[Expr, Sequence[Inflow]] = {names.MEMBRANE_CURRENT: inflows}
        parts |= {names.membrane_current(inflow.variable): [inflow] for inflow in inflows}
        for name, own in parts.items():
            if name in self._field.wanted:
                array = grid.arrays[name]
                calls = [Call("rd_clear", array.size, [Operand(array)])]
                calls += [self._scatter(array, inflow, 1 / per_na) for inflow in own]
                yield Pass(_POTENTIAL, calls, every=self._field.wanted[name])

    def _conduct(self, diffusing: float, every: int = 1) -> Pass:
        """Sets the conductances, and the right-hand side to a multiple of what diffuses in."""
        call = Call("rd_knp_diffusing_charge", 0, [self._ions, number(diffusing)])
        return self._grid.by_plane(_POTENTIAL, [call], every)

    def _scatter(
        self, out: Floats, inflow: Inflow, factor: float, chosen: Flags | None = None
    ) -> Call:
        """Adds a multiple of the charge of an inflow, or of some of its entries."""
        entries = np.arange(len(inflow.voxels)) if chosen is None else np.flatnonzero(chosen)
        indices = (np.array(one, np.int32) for one in (inflow.voxels[entries], entries))
        operands = [Operand(out), *map(Operand, indices), Operand(inflow.amounts_amol)]
        multiple = number(factor * self._charges[inflow.variable])
        return Call("rd_knp_scatter", len(entries), [*operands, multiple])

    def find_fault(self) -> str | None:
        stray_current = self._ground.find_fault() if self._ground else None
        return stray_current or self._circuit.find_insulator() or self._solver.find_fault()
