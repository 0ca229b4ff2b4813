"""A model set up to run. execution.py takes it from there."""

from collections import defaultdict

from rdhpc import __version__
from rdhpc.model.description import Model
from rdhpc.native.library import library
from rdhpc.native.schedule import Schedule
from rdhpc.parallel.node import Node
from rdhpc.parallel.threads import Threads
from rdhpc.parallel.world import World
from rdhpc.results.layout import Layout
from rdhpc.simulation.memory import require_memory
from rdhpc.simulation.recorders import make_recorder
from rdhpc.solvers.system import System
from rdhpc.solvers.variable.stepper import VariableStepper


class Simulation:
    """Making one sets the run up, without touching the output. All methods are collective."""

    def __init__(
        self, model: Model, world: World, threads: Threads, node: Node | None = None
    ) -> None:
        node = node or Node(world)
        self.model, self.world, self.threads = model, world, threads
        with world.together():
            require_memory(model, world.size, threads.ranks_on_node, node.size)
            self.instruction_set = library().instruction_set
        self.system = System(model, world, threads.count, node)
        if self.system.implicit:
            self.system.implicit.start(model.dt_ms)
        with world.together():
            self.recorders = [make_recorder(r, self.system) for r in model.records]
            self._passes = [*self.system.passes, *(r.taking for r in self.recorders)]
            self.stepper: Schedule | VariableStepper = Schedule(self._passes, model.dt_ms)
            if model.tolerance:
                takings = [recorder.taking for recorder in self.recorders]
                self.stepper = VariableStepper(self.system, model.tolerance, takings)
                self.system.stateful["variable step"] = self.stepper

    def seconds_by_phase(self) -> dict[str, float]:
        """What this rank has spent on steps and frames so far."""
        own: dict[str, float] = defaultdict(float)
        for one in self._passes:
            own[one.phase] += one.state.seconds
        if isinstance(self.stepper, VariableStepper):
            own["error control"] = self.stepper.own_seconds
        waited = self.system.consensus.seconds_between_stretches
        if team := self.system.node.team:
            waited += team.waited_seconds
        own["communication"] = own.pop("communication", 0.0) + waited  # after the work, in tables
        return own

    def totals(self, step: int) -> dict[str, float]:
        """The attributes of the results file that count up from t = 0."""
        steps = self.stepper.steps_taken if isinstance(self.stepper, VariableStepper) else step
        booked = self.system.exchange.bath_amol if self.system.exchange else {}
        has_bath = bool(self.model.grid and self.model.grid.has_bath)
        bath = {f"bath_amol_{v.symbol.name}": n.item() for v, n in booked.items() if has_bath}
        solver = self.system.implicit.attributes if self.system.implicit else {}
        return {"steps": steps, **solver, **bath}

    def layout(self, config: str) -> Layout:
        attributes = {
            "config": config,
            "rdhpc_version": __version__,
            "ranks": self.world.size,
            "threads": self.threads.count,
            "instruction_set": self.instruction_set,
        }
        positions = {population.name: population.positions for population in self.model.populations}
        records = [recorder.layout() for recorder in self.recorders]
        return Layout(attributes, self.model.dt_ms, records, positions, self.model)
