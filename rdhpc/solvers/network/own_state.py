"""Synapses that each keep their own state. Their cell sees the sums over each segment."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from rdhpc.codegen.kernel import Kernel
from rdhpc.mesh.ranges import FINITE, require
from rdhpc.model.arrays import Floats, Integers
from rdhpc.model.description import Gate, Setting
from rdhpc.model.evaluate import evaluate
from rdhpc.model.expression import Expr, Varies, substitute, symbols_in
from rdhpc.model.mechanism import WEIGHT, Receiver
from rdhpc.model.network import OwnState
from rdhpc.model.symbols import AT_START, label, scratch
from rdhpc.native.arrays import Operand, aligned, by_block, padded
from rdhpc.native.schedule import Call, Pass, bind, useful_threads
from rdhpc.parallel.world import World
from rdhpc.solvers.cell_state import CellState
from rdhpc.solvers.gating import advance_gates
from rdhpc.solvers.network.events import Events
from rdhpc.solvers.network.receiving import Receiving
from rdhpc.solvers.snapshot import Saved, Saver

_BLOCK = 256


class OwnStates:
    """Arrays are [block][synapse]; the padding repeats real synapses, and is never summed."""

    def __init__(
        self, own: OwnState, state: CellState, cells: Integers, nodes: Integers, world: World
    ) -> None:
        self.state, self._cells, self._nodes, self._world = state, cells, nodes, world
        self._receiving: Receiving | None = None
        size = min(_BLOCK, padded(max(1, len(cells))))
        self._shape = (-(-len(cells) // size), size)
        self._places = state.layout.index(cells, nodes)
        self._arrays: dict[Expr, Floats] = {}
        """The states, copies of what is read from the cell, and what is summed for it."""
        for gate in _in_order_of_initials(own.gates):
            self._arrays[gate.variable] = self._blocked(self._initial(gate.initial))
        self._kept = {variable: (self._flat(variable), cells) for variable in self._arrays}
        """What a checkpoint holds, with the cell that each value belongs to."""

        advanced = advance_gates(own.gates)
        with_currents = {g.variable: g.with_currents for g in own.gates if g.with_currents}
        receiving = list(own.receiver.changes.values()) if own.receiver else []
        acting, reported = self._parts(own.acting), self._parts(own.reported)
        self.before_events = [self._pass(self._reads(receiving))]
        self.before_cells = [
            self._pass(self._calls(acting | with_currents)),
            self._sums(own.acting),
        ]
        self.reporting = [self._pass(self._calls(reported)), self._sums(own.reported)]
        self.after_cells = [self._pass(self._calls(advanced)), *self.reporting]

    def _blocked(self, values: ArrayLike, dtype: DTypeLike = float) -> NDArray[Any]:
        return aligned(np.resize(values, self._shape), dtype)

    def _flat(self, array: Expr) -> Floats:
        return self._arrays[array].reshape(-1)[: len(self._cells)]

    def _chosen(self, by_cell_and_node: ArrayLike) -> NDArray[Any]:
        return np.broadcast_to(by_cell_and_node, self.state.mesh.shape)[self._cells, self._nodes]

    def _lookup(self, symbol: Expr) -> ArrayLike:
        if symbol in self._arrays:
            return self._flat(symbol)
        return self._chosen(self.state.lookup(symbol))

    def _initial(self, setting: Setting) -> Floats:
        values = evaluate(substitute(setting.expr, AT_START), self._lookup)
        values = np.broadcast_to(values, self._cells.shape)
        mesh = self.state.mesh
        require(values, FINITE, setting, lambda i: mesh.describe((self._cells[i], self._nodes[i])))
        return values

    def _array(self, array: Expr) -> Floats:
        if array not in self._arrays:
            is_static = not array.varies & Varies.WITH_STATE
            values = self._chosen(self.state.mesh.evaluate(array)) if is_static else 0.0
            self._arrays[array] = self._blocked(values)
        return self._arrays[array]

    def _reads(self, roots: Iterable[Expr]) -> list[Call]:
        """Copy what some equations name of the cell and of the grid."""
        state, calls = self.state, []
        for symbol in symbols_in(*roots):
            kernel = "rd_gather"
            if symbol in state.arrays:
                source, indexed = state.arrays[symbol], [self._blocked(self._places, np.int32)]
            elif state.grid and symbol in state.grid.arrays:
                voxels, bath = state.window(symbol)
                source = state.grid.arrays[symbol]
                indexed = [self._blocked(self._chosen(voxels), np.int32)]
                if bath is not None:
                    kernel = "rd_gather_or_default"
                    indexed.append(self._blocked(self._chosen(bath)))
            else:
                continue
            operands = [by_block(self._array(symbol)), Operand(source), *map(by_block, indexed)]
            calls.append(Call(kernel, self._shape[1], operands))
        return calls

    def _calls(self, stores: Mapping[Expr, Expr]) -> list[Call]:
        if not stores:
            return []
        call = bind(Kernel(stores), self._shape[1], lambda array: by_block(self._array(array)))
        return [*self._reads(stores.values()), call]

    def _pass(self, calls: list[Call]) -> Pass:
        threads = useful_threads(self.state.threads, len(self._cells))
        return Pass("synapses", calls, self._shape[0], threads)

    def _parts(self, sums: Mapping[Expr, Expr]) -> dict[Expr, Expr]:
        return {scratch("part", variable): value for variable, value in sums.items()}

    def _sums(self, sums: Mapping[Expr, Expr]) -> Pass:
        calls = []
        for variable, part in zip(sums, self._parts(sums), strict=True):
            arrays = (self.state.arrays[variable], self._places, self._array(part))
            calls.append(Call("rd_sum_synapses", len(self._cells), list(map(Operand, arrays))))
        return Pass("synapses", calls)

    def receiving(
        self, receiver: Receiver, arrivals: Events, synapses: Integers, weights: Floats
    ) -> list[Call]:
        """Given the synapse and the weight of each connection. Call it once."""
        of_connections = {WEIGHT: weights}
        for variable, initial in receiver.connection_initials.items():
            values = evaluate(
                substitute(initial, AT_START),
                lambda s: weights if s is WEIGHT else np.asarray(self._lookup(s))[synapses],
            )
            of_connections[variable] = np.array(np.broadcast_to(values, weights.shape))
        self._cells_of_connections = self._cells[synapses]
        for variable in receiver.changes:
            if variable in of_connections:
                self._kept[variable] = of_connections[variable], self._cells_of_connections
        if not receiver.changes:
            return []
        self._receiving = Receiving(receiver.changes, synapses, of_connections, self._array)
        return [self._receiving.call(arrivals)]

    def find_fault(self) -> str | None:
        if not (found := self._receiving and self._receiving.find_fault()):
            return None
        cause, synapse = found
        place = self.state.mesh.describe((self._cells[synapse], self._nodes[synapse]))
        return f"the synapse at {place} {cause}"

    def _in_cell_order(self, cells: Integers) -> tuple[Integers, int]:
        """An order that holds on any ranks, and how many rows earlier ranks have. Collective."""
        first = sum(self._world.allgather(len(cells))[: self._world.rank])
        return np.argsort(cells, kind="stable"), first

    def save(self, saver: Saver) -> None:
        for variable, (values, cells) in self._kept.items():
            saver.put_rows(_saved_name(variable), values[np.argsort(cells, kind="stable")])
        if self._receiving:
            self._receiving.save(saver, *self._in_cell_order(self._cells_of_connections))

    def restore(self, saved: Saved) -> None:
        for variable, (values, cells) in self._kept.items():
            order, first = self._in_cell_order(cells)
            values[order] = saved.get(_saved_name(variable), range(first, first + len(cells)))
        if self._receiving:
            self._receiving.restore(saved, *self._in_cell_order(self._cells_of_connections))


def _in_order_of_initials(gates: Iterable[Gate]) -> Iterator[Gate]:
    """An initial value may name other states, which must then come first."""
    waiting = list(gates)
    while waiting:
        unknown = {gate.variable for gate in waiting}
        ready = next(g for g in waiting if unknown.isdisjoint(symbols_in(g.initial.expr)))
        waiting.remove(ready)
        yield ready


def _saved_name(variable: Expr) -> str:
    return f"{variable.symbol.kind} {label(variable)}"
