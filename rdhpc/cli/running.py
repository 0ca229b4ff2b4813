"""A run as a person sees it: what will be done, how far it is, and how it went."""

import math
from collections.abc import Iterator
from datetime import timedelta

from rdhpc.cli.invocation import Invocation
from rdhpc.cli.progress import showing_progress
from rdhpc.cli.run_options import RunOptions
from rdhpc.cli.summary import describe_model, describe_times, row
from rdhpc.config.document import Document
from rdhpc.errors import Failure, InputError
from rdhpc.model.description import Model
from rdhpc.parallel.node import Node
from rdhpc.parallel.threads import Threads, choose_threads
from rdhpc.results.destination import Destination
from rdhpc.results.wording import counted
from rdhpc.results.writer import writes_in_parallel
from rdhpc.simulation.execution import Execution, Outcome
from rdhpc.simulation.identity import Identity
from rdhpc.simulation.limits import Limits, seconds_left_in_job
from rdhpc.simulation.memory import unshareable
from rdhpc.simulation.resumption import Earlier, find_earlier
from rdhpc.simulation.set_up import Simulation
from rdhpc.simulation.signs import SignWatch

STOPPED_EARLY = 75
"""EX_TEMPFAIL of sysexits.h."""


def run_config(current: Invocation, options: RunOptions, limits: Limits) -> None:
    world = current.world
    document, model = current.read(options.config, options.settings)
    threads = choose_threads(options.threads, world)
    with world.together():
        destination = Destination(options.output)
    options = options._replace(output=destination.results)
    if options.force and options.resume:
        current.warn(["--force does nothing beside --resume"])
    try:
        identity, earlier = world.on_first(lambda: _claim(destination, options, document, model))
        if earlier and earlier.is_finished:
            current.say(f"done: {options.output} is already complete")
            return
        _keep_to_job(current, limits)
        simulation = Simulation(model, world, threads, _join_node(current, options, model))
        current.say(*_describe(simulation, options, threads, limits, earlier))
        current.warn([threads.warning, earlier.warning if earlier else None])
        signs = SignWatch(simulation.system, document.data.get("species", {}))
        may_replace = options.force and not options.resume
        execution = Execution(simulation, destination, identity, limits, earlier, may_replace)
        with showing_progress(model, current.speaks) as progress:
            outcome = execution.run(progress)
    finally:
        destination.release()
    if outcome.ending.status == "complete":
        current.warn(signs.warnings())
        current.warn(simulation.system.implicit.warnings() if simulation.system.implicit else ())
    _conclude(current, outcome, destination, limits)


def _claim(
    destination: Destination, options: RunOptions, document: Document, model: Model
) -> tuple[Identity, Earlier | None]:
    destination.require_usable(may_exist=options.force or options.resume)
    inputs = {"the config itself": options.config}
    inputs |= {f"{path}, which the model reads": path for path in document.files.values()}
    for written in (destination.results, destination.checkpoint):
        for what, path in inputs.items():
            if written.exists() and path.exists() and written.samefile(path):
                raise InputError(f"the output {written} is {what}")
    destination.claim()
    identity = Identity.of(document)
    return identity, find_earlier(destination, model, identity) if options.resume else None


def _keep_to_job(current: Invocation, limits: Limits) -> None:
    def job_ends_at() -> float | None:
        left = seconds_left_in_job()
        return None if left is None else limits.clock_seconds + left

    if (end := current.world.on_first(job_ends_at)) is not None:
        limits.allowed_seconds = min(limits.allowed_seconds, end)
    elif limits.allowed_seconds == math.inf:
        current.warn(["SLURM does not say when this job ends; give --walltime to stop ahead of it"])


def _join_node(current: Invocation, options: RunOptions, model: Model) -> Node:
    share = options.share_grid and current.world.size > 1 and model.grid is not None
    if share and (obstacle := unshareable(model)):
        current.warn([f"--share-grid has no effect: with {obstacle}, each rank holds its own grid"])
        share = False
    return Node(current.world, share)


def _describe(
    simulation: Simulation,
    options: RunOptions,
    threads: Threads,
    limits: Limits,
    earlier: Earlier | None,
) -> Iterator[str]:
    world, model, output = simulation.world, simulation.model, options.output
    yield row("model", str(options.config))
    yield from describe_model(model)
    sizes = f"{counted(world.size, 'rank')} × {counted(threads.count, 'thread')} ({threads.reason})"
    yield row("machine", f"{sizes}; {simulation.instruction_set} kernels")
    if (node := simulation.system.node).is_shared:
        yield row("sharing", f"{counted(node.count, 'grid')} for the {world.size:,} ranks")
    writer = "parallel HDF5" if writes_in_parallel(world, output) else "serial HDF5, through rank 0"
    yield row("output", f"{output} ({writer})" if world.size > 1 else str(output))
    if limits.allowed_seconds < math.inf:
        yield row("limit", f"stops within {timedelta(seconds=round(limits.allowed_seconds))}")
    if earlier and earlier.checkpoint:
        yield row("resumes", f"at t = {earlier.checkpoint['step'] * model.dt_ms:.10g} ms")
    elif options.resume:
        yield row("resumes", "from the beginning, as there is no checkpoint")


def _conclude(
    current: Invocation, outcome: Outcome, destination: Destination, limits: Limits
) -> None:
    ending, output = outcome.ending, destination.results
    if ending.status == "complete":
        current.say(*describe_times(outcome.seconds))
        current.warn([outcome.warning])
        current.say(f"done: the results are in {output}")
    elif ending.status == "interrupted" and limits.checkpoint_every_seconds is not None:
        current.say(*describe_times(outcome.seconds))
        current.say(f"{ending.cause}, with a checkpoint; --resume goes on in {output}")
        current.exit(STOPPED_EARLY)
    else:
        with current.world.together():
            raise Failure(f"{ending.cause}. The frames so far are in {output}")
