"""Runs a config, or a variant of one, to a results file that is there to be compared."""

import os
import shutil
import signal
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from rdhpc.config.document import Document
from rdhpc.errors import Failure, InputError
from rdhpc.model.description import Model
from rdhpc.parallel.threads import Threads
from rdhpc.parallel.world import World
from rdhpc.results.destination import Destination
from rdhpc.simulation.execution import Execution
from rdhpc.simulation.identity import Identity
from rdhpc.simulation.limits import Limits
from rdhpc.simulation.set_up import Simulation


class Interrupted(Failure):
    """A signal stopped a run, so no further one should start."""


def run_trial(
    document: Document,
    model: Model,
    path: Path,
    world: World,
    threads: Threads,
    progress: Callable[[int], None] = lambda _: None,
) -> list[str]:
    """Returns the run's warnings. Collective."""
    destination, limits = Destination(path), Limits()
    with limits.noting(signal.SIGTERM, signal.SIGUSR1):
        try:
            world.on_first(destination.claim)
            identity = world.on_first(lambda: Identity.of(document))
            simulation = Simulation(model, world, threads)
            execution = Execution(simulation, destination, identity, limits, None, force=True)
            ending = execution.run(progress).ending
        finally:
            destination.release()
    with world.together():
        if ending.status != "complete":
            raise (Failure if ending.status == "failed" else Interrupted)(ending.cause)
        if limits.signals:  # it came too late to stop this run
            raise Interrupted(f"stopped by {signal.Signals(limits.signals[0]).name}")
    return simulation.system.implicit.warnings() if simulation.system.implicit else []


@contextmanager
def scratch_folder(world: World, parent: Path | None = None) -> Iterator[Path]:
    """In the working directory by default, since every node must see it. Collective."""
    folder = None
    with world.together():
        if world.rank == 0:
            if parent is None and os.access(".", os.W_OK):
                parent = Path()
            try:
                folder = Path(tempfile.mkdtemp(prefix=".rdhpc-", dir=parent)).absolute()
            except OSError as error:
                raise InputError(f"cannot write in {parent}: {error.strerror}") from None
    try:
        shared = world.broadcast(folder)
        assert shared
        yield shared
    finally:
        if folder:
            shutil.rmtree(folder, ignore_errors=True)
