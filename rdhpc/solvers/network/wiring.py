"""Builds the connections that reach one rank's cells, and places their synapses."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rdhpc.mesh.cable import Cable
from rdhpc.mesh.ranges import FINITE, NOT_NEGATIVE, Range, require
from rdhpc.model import network
from rdhpc.model.arrays import Floats, Integers
from rdhpc.model.description import Setting
from rdhpc.model.evaluate import evaluate
from rdhpc.model.expression import Expr
from rdhpc.model.geometry import ROUNDING
from rdhpc.model.network import ByChance, FiringCells, Pairs, Projection, Synapses
from rdhpc.model.symbols import DISTANCE, MEMBRANE_AREA
from rdhpc.solvers.cell_state import CellState
from rdhpc.solvers.network import chance
from rdhpc.solvers.network.chance import BATCH, Lottery
from rdhpc.solvers.network.ends import Ends
from rdhpc.solvers.network.random import Stream


class Placer:
    """Says on which node of a cell each synapse lies."""

    def __init__(self, synapses: Synapses, cable: Cable, seed: int) -> None:
        self.synapses = synapses
        self._random = Stream(seed, "synapses", synapses.name, synapses.population)
        self._nodes = np.flatnonzero(cable.holds(synapses.where))
        areas = np.cumsum(cable.shape(MEMBRANE_AREA)[self._nodes])
        self._shares = areas[:-1] / areas[-1]
        self._of_sites = np.array([cable.node_at(site) for site in synapses.sites], int)

    def nodes(self, cells: Integers, numbers: Integers) -> Integers:
        """Of the synapses with some numbers on the cells with some global numbers."""
        if len(self._of_sites):
            return self._of_sites[numbers]
        return self.by_area(self._random.uniform(cells, numbers))

    def by_area(self, uniform: Floats) -> Integers:
        return self._nodes[np.searchsorted(self._shares, uniform)]


class Wires(NamedTuple):
    """Connections, in order of their target cells. An array that would not be used is empty."""

    places: NDArray[np.int32]
    """In a variable of the cells."""
    weights: Floats
    sources: NDArray[np.int32]
    delays_ms: Floats
    cells: NDArray[np.int32]
    """Numbered from 0 on this rank."""
    nodes: NDArray[np.int32]
    numbers: NDArray[np.int32]
    """Of the synapses on their cells."""

    def without_sources(self) -> "Wires":
        return self._replace(sources=np.zeros(0, np.int32), delays_ms=np.zeros(0))

    @staticmethod
    def joined(parts: "list[Wires]") -> "Wires":
        if len(parts) == 1:
            return parts[0]
        empty = (
            np.zeros(0, float if name in ("weights", "delays_ms") else np.int32)
            for name in Wires._fields
        )
        return Wires(*map(np.concatenate, zip(empty, *parts, strict=True)))


class _Batch(NamedTuple):
    sources: Integers
    targets: Integers
    serials: Integers
    """With its target, this names a connection's random numbers on any rank."""


class Wiring:
    def __init__(
        self, ends: Ends, placer: Placer, state: CellState, seed: int, dt_ms: float
    ) -> None:
        self.ends, self.placer, self.state = ends, placer, state
        self.projection: Projection = ends.projection
        # Not by the synapses' name: one table then gives two kinds of synapse the same connections.
        names = (self.projection.name, self.projection.source.name, state.population.name)
        self.random = Stream(seed, "connections", *names)
        self._delays = NOT_NEGATIVE
        if isinstance(self.projection.source, FiringCells):
            least_ms = dt_ms * (1 - ROUNDING)
            words = f"at least run.dt, {dt_ms:g} ms"
            self._delays = Range(words, lambda ms: np.isfinite(ms) & (ms >= least_ms))

    def build(self) -> Wires:
        return Wires.joined([self._wires(batch) for batch in self._batches()])

    def _batches(self) -> Iterator[_Batch]:
        rule, cells = self.projection.rule, self.state.mesh.cells
        if isinstance(rule, ByChance):
            for sources, targets in Lottery(self.ends, rule, self.random).draw(cells):
                yield _Batch(sources, targets, sources)
        elif isinstance(rule, Pairs):
            rows = np.flatnonzero((rule.targets >= cells.start) & (rule.targets < cells.stop))
            rows = rows[np.argsort(rule.targets[rows], kind="stable")]
            yield _Batch(rule.sources[rows], rule.targets[rows], rows)
        else:
            each = self.projection.synapses.choices
            for first in range(cells.start * each, cells.stop * each, BATCH):
                every = np.arange(first, min(first + BATCH, cells.stop * each))
                yield _Batch(np.zeros_like(every), *np.divmod(every, each))

    def _wires(self, batch: _Batch) -> Wires:
        projection, synapses = self.projection, self.projection.synapses
        listed = projection.rule if isinstance(projection.rule, Pairs) else None
        numbers, nodes = self._choose_synapses(batch)
        if listed and listed.weights is not None:
            weights = listed.weights[batch.serials]
        else:
            allowed = NOT_NEGATIVE if synapses.is_conductance else FINITE
            weights = self._values(projection.weight, allowed, batch, nodes, chance.WEIGHT)
        if listed and listed.delays_ms is not None:
            delays_ms = listed.delays_ms[batch.serials]
        else:
            delays_ms = self._values(projection.delay, self._delays, batch, nodes, chance.DELAY)
        cells = batch.targets - self.state.mesh.cells.start
        of_own_state = (cells, nodes, numbers) if synapses.own_state else [np.zeros(0)] * 3
        wires = Wires(
            self.state.layout.index(cells, nodes),
            np.array(weights),
            batch.sources.astype(np.int32),
            np.array(delays_ms),
            *(array.astype(np.int32) for array in of_own_state),
        )
        return wires if projection.source.count else wires.without_sources()

    def _choose_synapses(self, batch: _Batch) -> tuple[Integers, Integers]:
        """The number of each connection's synapse on its cell, and its node."""
        rule, synapses = self.projection.rule, self.projection.synapses
        uniform = self.random.uniform(batch.targets, batch.serials, chance.SYNAPSE)
        if isinstance(rule, Pairs) and rule.synapses is not None:
            numbers = rule.synapses[batch.serials]
        elif isinstance(rule, ByChance | Pairs):
            numbers = (uniform * synapses.choices).astype(np.int64)
        else:
            numbers = batch.serials
        if synapses.count is None and not synapses.sites:
            return numbers, self.placer.by_area(uniform)
        return numbers, self.placer.nodes(batch.targets, numbers)

    def _values(
        self, setting: Setting, allowed: Range, batch: _Batch, nodes: Integers, use: int
    ) -> Floats:
        sources, targets, serials = batch

        def lookup(symbol: Expr) -> ArrayLike:
            if symbol is network.PATH_DISTANCE:
                return self.state.mesh.cable.shape(DISTANCE)[nodes]
            if symbol is network.UNIFORM:
                return self.random.uniform(targets, serials, use)
            if symbol is network.NORMAL:
                return self.random.normal(targets, serials, use)
            return self.ends.value(symbol, sources, targets)

        values = np.broadcast_to(evaluate(setting.expr, lookup), targets.shape)
        require(values, allowed, setting, lambda i: self.ends.describe(sources[i], targets[i]))
        return values
