"""Adds up the ranks' sums of what their segments released: within a node, then among nodes."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from rdhpc.model.arrays import Integers
from rdhpc.native.arrays import PADDING, Operand, aligned, by_block, padded, scratch
from rdhpc.native.schedule import Call, Pass, useful_threads
from rdhpc.parallel.consensus import Consensus
from rdhpc.parallel.node import Node

_BLOCK_SLOTS = 1024


class FluxTotal:
    """Arrays have a row for each species. Making one is collective.

    Where ranks share a grid, each has sums only for the slots that its own segments reach. So its
    work shrinks with its share of the cells.
    """

    def __init__(
        self, node: Node, species: int, slots: int, own_slots: Integers, threads: int
    ) -> None:
        self._node, self._own_slots = node, own_slots
        self._threads = useful_threads(threads, slots // node.size)
        self._block = min(_BLOCK_SLOTS, padded(slots))
        self._blocks = -(-slots // self._block)
        self.amounts = node.zeros((species, self._blocks * self._block))
        """By slot."""
        # A node that is alone needs only one block of the total at a time.
        self._has_whole_total = node.count > 1 or not node.is_shared
        if self._has_whole_total:
            self.own_sums = self._total = node.zeros(self.amounts.shape, np.int64)
        self.own_edges = np.arange(self._blocks + 1) * self._block
        """Where each block of slots begins in `own_sums`."""
        if node.is_shared:
            self._lay_out_own_sums(species)

    def _lay_out_own_sums(self, species: int) -> None:
        node, own = self._node, self._own_slots
        starts = np.cumsum([0, *node.allgather(padded(len(own)))])
        mine = slice(starts[node.rank], starts[node.rank] + len(own))
        self._sums = node.zeros((species, int(starts[-1])), np.int64)
        self.own_sums = self._sums[:, mine]
        self._places = node.zeros(int(starts[-1]), np.uint16)
        self._places[mine] = own % self._block
        self.own_edges = np.searchsorted(own, self.own_edges)
        edges = mine.start + self.own_edges
        spans = np.stack([edges[:-1], edges[1:]], axis=1)
        self._spans = aligned(np.stack(node.allgather(spans), axis=1), np.int64)

    def own_columns(self, slots: Integers) -> Integers:
        """In `own_sums`."""
        return np.searchsorted(self._own_slots, slots) if self._node.is_shared else slots

    def agree_on_scale(
        self, consensus: Consensus, every: int
    ) -> tuple[list[Operand], list[Operand], list[Pass]]:
        """For each species, where this rank puts its largest release, and where the largest on any
        rank is after the passes. They also stop the step if any rank has stopped."""
        node, species = self._node, range(len(self.amounts))
        if self._has_whole_total:
            largest = [Operand(consensus.maxima[i:]) for i in species]
            calls = [Call(consensus.within_step)] if node.count > 1 else []
            return largest, largest, [Pass("communication", calls, every=every)]
        sizes = node.zeros((len(species), node.size + 1, PADDING))
        own, largest = ([Operand(sizes[i, row]) for i in species] for row in (node.rank, -1))
        calls = [
            Call("rd_flux_merge_threads", node.size, [Operand(sizes[i]), largest[i]])
            for i in species
        ]
        return own, largest, [Pass("communication", calls, every=every, team=node.team)]

    def passes(
        self, additions: list[Call], largest: list[Operand], precision: Operand, every: int
    ) -> list[Pass]:
        """They make this rank's `additions` for each block, and turn all sums into `amounts`."""
        node = self._node

        def blocked(row: NDArray[Any]) -> Operand:
            return by_block(row.reshape(self._blocks, self._block))

        def divided(calls: list[Call]) -> Pass:
            return Pass("flux sum", calls, self._blocks, self._threads, every, node.team)

        def among_nodes(start_ms: float, dt_ms: float) -> None:
            assert node.leaders
            node.leaders.sum_in_place(self._total)

        collect, finish = [], []
        for i, (out, most) in enumerate(zip(self.amounts, largest, strict=True)):
            is_whole = self._has_whole_total
            total = blocked(self._total[i]) if is_whole else scratch(self._threads, self._block)
            if node.is_shared:
                theirs = [Operand(self._sums[i]), Operand(self._places), by_block(self._spans)]
                collect.append(Call("rd_flux_collect", node.size, [total, *theirs]))
            finish.append(
                Call("rd_flux_finish", self._block, [blocked(out), total, most, precision])
            )
        if node.count == 1 and not node.is_shared:
            return [divided([*additions, *finish])]
        own = Pass("flux sum", additions, self._blocks, self._threads, every)
        if node.count == 1:
            return [own, divided([*collect, *finish])]
        exchange = Pass("communication", [Call(among_nodes)], every=every, team=node.team)
        return [own, divided(collect), exchange, divided(finish)]
