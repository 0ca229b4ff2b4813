"""When a run writes its checkpoints, and what they cost."""

import math
import time
from collections.abc import Callable, Mapping
from typing import Any

from rdhpc.results.checkpoint import write_checkpoint
from rdhpc.simulation.limits import Limits
from rdhpc.simulation.memory import state_bytes
from rdhpc.simulation.output import Output

_SLOW_DISK_BYTES_PER_SECOND = 50e6


class Checkpoints:
    """Making one is collective. Its public times, but for `seconds`, are the same on all ranks."""

    def __init__(
        self, output: Output, limits: Limits, describe: Callable[[], Mapping[str, Any]]
    ) -> None:
        """`describe` is collective, and gives what a header says of the run so far."""
        self._output, self._limits, self._describe = output, limits, describe
        self._world = output.system.world
        self.are_wanted = limits.checkpoint_every_seconds is not None
        size = state_bytes(output.system.model) * self.are_wanted
        self.expected_seconds = size / _SLOW_DISK_BYTES_PER_SECOND
        """For the next one."""
        self.seconds = 0.0
        self.due_at_seconds = self._next_due()

    def write(self) -> None:
        """Of the step up to which the output has just been flushed. Collective."""
        began, output, writer = time.perf_counter(), self._output, self._output.writer
        writer.sync()  # a checkpoint must never be ahead of the results
        header = {**self._describe(), "step": output.flushed_step, "counts": writer.counts}
        write_checkpoint(writer.destination, output.system.stateful, header, self._world)
        seconds = time.perf_counter() - began
        self.seconds += seconds
        self.expected_seconds = self._world.broadcast(seconds)
        self.due_at_seconds = self._next_due()

    def _next_due(self) -> float:
        every = self._limits.checkpoint_every_seconds
        return self._world.broadcast(self._limits.clock_seconds) + (every or math.inf)
