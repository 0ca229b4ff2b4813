"""Takes a simulation that is set up to its end, from t = 0 or from a checkpoint."""

import signal
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

from rdhpc import __version__
from rdhpc.errors import Failure
from rdhpc.results.checkpoint import restore_checkpoint
from rdhpc.results.destination import Destination
from rdhpc.results.writer import ResultsWriter
from rdhpc.simulation.checkpoints import Checkpoints
from rdhpc.simulation.identity import Identity
from rdhpc.simulation.limits import Limits
from rdhpc.simulation.loop import Ending, step_to_end
from rdhpc.simulation.output import Output
from rdhpc.simulation.resumption import Earlier
from rdhpc.simulation.set_up import Simulation
from rdhpc.simulation.timings import NO_TIMES, ByRank, phase_means, summed_times


class Outcome(NamedTuple):
    ending: Ending
    seconds: ByRank
    """Since this command began."""
    warning: str | None


class Execution:
    """All methods are collective. Making one restores the checkpoint and opens the results."""

    def __init__(
        self,
        simulation: Simulation,
        destination: Destination,
        identity: Identity,
        limits: Limits,
        earlier: Earlier | None,
        force: bool,
    ) -> None:
        self._simulation, self._identity, self._limits = simulation, identity, limits
        system, world = simulation.system, simulation.world
        header = earlier.checkpoint if earlier else None
        if header:
            restore_checkpoint(destination.checkpoint, system.stateful, world)
        step = header["step"] if header else 0
        self._times_before: Mapping[str, float] = header["times"] if header else NO_TIMES
        layout = simulation.layout(identity.config)
        attributes = {**layout.attributes, "status": "running", "cause": "", **identity._asdict()}
        attributes |= {**simulation.totals(step), **self._times_before, "phase_seconds": "{}"}
        writer = ResultsWriter(destination, replace(layout, attributes=attributes), world)
        if earlier:
            writer.reopen(earlier.counts, earlier.kept)
        else:
            writer.create(force)
        self._setup_seconds = limits.clock_seconds
        self._output = Output(system, simulation.recorders, writer, step)
        self._checkpoints = Checkpoints(self._output, limits, self._describe)

    def run(self, progress: Callable[[int], None]) -> Outcome:
        simulation, output, checkpoints = self._simulation, self._output, self._checkpoints
        ending = warning = None
        with self._limits.noting(signal.SIGINT):
            try:
                ending = step_to_end(
                    simulation.system,
                    simulation.stepper,
                    output,
                    checkpoints,
                    self._limits,
                    progress,
                )
                if checkpoints.are_wanted and ending.status != "failed":
                    checkpoints.write()
            except Failure as failure:
                if not failure.is_agreed:
                    raise
                if not ending or ending.status != "complete":
                    with suppress(Failure):
                        self._close(Ending("failed", output.flushed_step, failure.cause))
                    raise
                warning = f"{failure.cause}; the results are complete all the same"
            self._close(ending)
        return Outcome(ending, self._seconds(), warning)

    def _close(self, ending: Ending) -> None:
        by_rank = self._seconds()
        self._output.writer.close(
            {
                "status": ending.status,
                "cause": ending.cause,
                **self._simulation.totals(ending.steps),
                **summed_times(by_rank, self._times_before),
                "phase_seconds": phase_means(by_rank),
            }
        )

    def _describe(self) -> dict[str, Any]:
        times = summed_times(self._seconds(), self._times_before)
        return {**self._identity._asdict(), "rdhpc_version": __version__, "times": times}

    def _seconds(self) -> ByRank:
        own = {"set-up": self._setup_seconds, **self._simulation.seconds_by_phase()}
        own["records"] = own.pop("records", 0.0) + self._output.seconds
        own["checkpoints"] = self._checkpoints.seconds
        return self._simulation.world.allgather(own)
