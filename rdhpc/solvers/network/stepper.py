"""One rank's part of a network: the passes that go before and after the cells' step."""

from collections.abc import Mapping

import numpy as np

from rdhpc.model.description import Model
from rdhpc.model.network import ListedTrains, PoissonTrains, Projection, Source, Synapses
from rdhpc.native.arrays import Operand
from rdhpc.native.schedule import Call, Pass, link
from rdhpc.parallel.consensus import Consensus
from rdhpc.parallel.world import World
from rdhpc.solvers.cell_state import CellState
from rdhpc.solvers.network.ends import Ends
from rdhpc.solvers.network.events import Events
from rdhpc.solvers.network.flight import Flight
from rdhpc.solvers.network.own_state import OwnStates
from rdhpc.solvers.network.random import Stream
from rdhpc.solvers.network.relay import Relay
from rdhpc.solvers.network.sources import Listed, Poisson
from rdhpc.solvers.network.wiring import Placer, Wires, Wiring
from rdhpc.solvers.snapshot import Stateful
from rdhpc.solvers.split.spikes import SpikeLog


class NetworkStepper:
    """Making one is collective."""

    def __init__(
        self,
        model: Model,
        cells: Mapping[str, CellState],
        logs: Mapping[str, SpikeLog],
        world: World,
        consensus: Consensus,
    ) -> None:
        assert model.network
        self._network, self._dt_ms, self._world = model.network, model.dt_ms, world
        self._positions = {p.name: p.positions for p in model.populations}
        self.stateful: dict[str, Stateful] = {}
        self._calls: list[Call] = []
        self._fired: dict[str, Events] = {}
        """By source: the spikes that the present step has yet to send on their way."""
        self._lists: list[Events] = []
        self._poissons: list[Poisson] = []
        self._owners: list[OwnStates] = []
        self._least_delay_ms = np.inf
        with world.together():
            for synapses in self._network.synapses:
                self._add_synapses(synapses, cells[synapses.population])
            reporting = [one for owner in self._owners for one in owner.reporting]
            link(reporting)
            for one in reporting:
                one.run()
        self._calls += [Call("rd_clear_spikes", 0, [one.operand]) for one in self._lists]

        self.before_cells: list[Pass] = []
        if of_cells := {logs[name]: one for name, one in self._fired.items() if name in logs}:
            steps = min(world.allgather(self._least_delay_ms)) / model.dt_ms
            self.stateful["relay"] = relay = Relay(of_cells, steps, world, consensus)
            self.before_cells += relay.passes
        self.before_cells += [one for owner in self._owners for one in owner.before_events]
        self.before_cells.append(Pass("synapses", self._calls))
        self.before_cells += [one for owner in self._owners for one in owner.before_cells]
        self.after_cells = [one for owner in self._owners for one in owner.after_cells]

    def find_fault(self) -> str | None:
        flights = (part.flying for part in self.stateful.values() if isinstance(part, Flight))
        if any(one.is_out_of_memory for one in (*self._lists, *flights)):
            return "the spikes in flight used up the memory"
        parts: list[Poisson | OwnStates] = [*self._poissons, *self._owners]
        return next(filter(None, (part.find_fault() for part in parts)), None)

    def _new_list(self) -> Events:
        """One that each step empties."""
        self._lists.append(Events())
        return self._lists[-1]

    def _add_synapses(self, synapses: Synapses, state: CellState) -> None:
        seed, arrivals = self._network.seed, self._new_list()
        placer, parts, first = Placer(synapses, state.mesh.cable, seed), [], 0
        for projection in self._network.projections:
            if projection.synapses is synapses:
                ends = Ends(projection, self._positions)
                wires = Wiring(ends, placer, state, seed, self._dt_ms).build()
                self._add_projection(projection, state, wires, first, arrivals)
                parts.append(wires.without_sources())  # a flight has its own sorted copy
                first += len(wires.places)
        wires = Wires.joined(parts)
        for one in synapses.increments:
            gains = np.array([one.per_event, one.per_weight])
            arrays = map(Operand, (state.arrays[one.variable], gains, wires.places, wires.weights))
            self._calls.append(Call("rd_add_arrivals", 0, [arrivals.operand, *arrays]))
        if synapses.own_state:
            self._add_own_state(placer, state, wires, arrivals)

    def _add_own_state(
        self, placer: Placer, state: CellState, wires: Wires, arrivals: Events
    ) -> None:
        synapses, own = placer.synapses, placer.synapses.own_state
        assert own
        if synapses.count is None:
            cells, nodes, reached = wires.cells, wires.nodes, np.arange(len(wires.cells))
        else:
            count = max(1, synapses.count)
            cells, numbers = np.divmod(np.arange(len(state.mesh.cells) * synapses.count), count)
            nodes = placer.nodes(state.mesh.cells.start + cells, numbers)
            reached = wires.cells.astype(np.int64) * count + wires.numbers
        owner = OwnStates(own, state, cells, nodes, self._world)
        if own.receiver:
            self._calls += owner.receiving(own.receiver, arrivals, reached, wires.weights)
        self._owners.append(owner)
        self.stateful[f"synapses {synapses.name}/{synapses.population}"] = owner

    def _add_projection(
        self, projection: Projection, state: CellState, wires: Wires, first: int, arrivals: Events
    ) -> None:
        source, synapses = projection.source, projection.synapses
        names = (projection.name, source.name, synapses.name, synapses.population)
        part: Flight | Poisson
        if source.count is None:
            assert isinstance(source, PoissonTrains)
            random = Stream(self._network.seed, "trains", *names)
            indices, positions = range(first, first + len(wires.places)), state.population.positions
            part = Poisson(source, random, state.mesh.cells, indices, positions, self._dt_ms)
            self._poissons.append(part)
            self._calls += part.calls(arrivals)
        else:
            part, fired = Flight(wires, source.count, first, self._dt_ms), self._spikes_of(source)
            self._calls.append(part.call(fired, arrivals))
            if source.name in self._positions:
                self._least_delay_ms = min(self._least_delay_ms, part.least_delay_ms)
        self.stateful[f"connections {'/'.join(names)}"] = part

    def _spikes_of(self, source: Source) -> Events:
        """Every rank works out all the trains that cells share, so they need no exchange."""
        if source.name in self._fired:
            return self._fired[source.name]
        fired = self._fired[source.name] = self._new_list()
        if isinstance(source, PoissonTrains):
            random = Stream(self._network.seed, "trains", source.name)
            every = range(source.count or 0)
            poisson = Poisson(source, random, every, every, None, self._dt_ms)
            self._poissons.append(poisson)
            self._calls += [*poisson.calls(fired), Call("rd_sort_spikes", 0, [fired.operand])]
            self.stateful[f"trains {source.name}"] = poisson
        elif isinstance(source, ListedTrains):
            self.stateful[f"trains {source.name}"] = listed = Listed(source, self._dt_ms)
            self._calls += listed.calls(fired)
        return fired
