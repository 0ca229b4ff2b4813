"""Tells every rank of the spikes of all cells, as seldom as the shortest delay allows."""

import math
from collections.abc import Mapping

import numpy as np

from rdhpc.model.geometry import ROUNDING
from rdhpc.native.schedule import Call, Pass
from rdhpc.parallel.consensus import Consensus
from rdhpc.parallel.world import World
from rdhpc.solvers.network.events import Events
from rdhpc.solvers.snapshot import Saved, Saver
from rdhpc.solvers.split.spikes import SpikeLog

_MOST_STEPS = 400
"""Between two exchanges. This bounds the space for the spikes that wait."""


class Relay:
    """`passes` must come before the cells' step."""

    def __init__(
        self,
        fired: Mapping[SpikeLog, Events],
        least_delay_steps: float,
        world: World,
        consensus: Consensus,
    ) -> None:
        every = max(1, math.floor(min(least_delay_steps + ROUNDING, _MOST_STEPS)))
        self._world, self._consensus = world, consensus
        self._fired = list(fired.values())
        self._cells = [log.cells for log in fired]
        self._waiting = [log.copy(every) for log in fired]
        if world.size > 1:
            calls = [Call(self._exchange)]
        else:
            pairs = zip(self._fired, self._waiting, strict=True)
            calls = [Call("rd_take_spikes", 0, [to.operand, *log.operands]) for to, log in pairs]
        calls += [Call("rd_sort_spikes", 0, [spikes.operand]) for spikes in self._fired]
        self.passes = [Pass("communication" if world.size > 1 else "synapses", calls, every=every)]

    def _exchange(self, start_ms: float, dt_ms: float) -> bool:
        if self._consensus.within_step():
            return True
        for theirs in self._world.allgather([log.take() for log in self._waiting]):
            for fired, spikes in zip(self._fired, theirs, strict=True):
                fired.extend(*spikes)
        return any(fired.is_out_of_memory for fired in self._fired)

    def save(self, saver: Saver) -> None:
        for i, log in enumerate(self._waiting):
            times_ms, cells = log.take()
            log.put(times_ms, cells)
            saver.put_rows(f"times {i}", times_ms)
            saver.put_rows(f"cells {i}", cells)

    def restore(self, saved: Saved) -> None:
        for i, (log, own) in enumerate(zip(self._waiting, self._cells, strict=True)):
            cells = saved.get(f"cells {i}")
            is_own = np.logical_and(cells >= own.start, cells < own.stop)
            log.put(saved.get(f"times {i}")[is_own], cells[is_own])
