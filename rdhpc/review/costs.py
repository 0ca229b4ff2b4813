"""What a run will take: memory, disk and time."""

import time
from collections.abc import Sequence
from datetime import timedelta

from rdhpc.errors import Failure
from rdhpc.native.schedule import Schedule
from rdhpc.results.wording import describe_bytes
from rdhpc.simulation.memory import estimate_bytes
from rdhpc.simulation.recorders import Recorder
from rdhpc.solvers.system import System

_TRIAL_SECONDS = 0.2
_LONGEST_SECONDS = 1e13
"""A timedelta holds little more."""


def costs(system: System, recorders: Sequence[Recorder]) -> dict[str, str]:
    """Takes a few steps, so the system is spent afterwards."""
    positions = sum(cells.positions.nbytes for cells in system.model.populations)
    recorded = sum(r.record.frames * r.layout().frame_bytes for r in recorders)
    return {
        "memory": f"about {describe_bytes(estimate_bytes(system.model, 1))} on one rank",
        "output": f"about {describe_bytes(positions + recorded)}"
        + ", and the spikes" * bool(positions),
        "run time": _run_time(system),
    }


def _run_time(system: System) -> str:
    model = system.model
    if model.tolerance:
        return "not estimated, as it depends on the steps chosen"
    if system.implicit:
        return "not estimated, as it depends on the iterations"
    try:
        schedule = Schedule(system.passes, model.dt_ms)
    except Failure as failure:
        return f"not estimated: {failure.cause}"
    # Stretches double until one is long enough to time. The first pays for cold caches.
    step, stretch, seconds_a_step = 0, model.grid.steps_per_step if model.grid else 1, 0.0
    while step < model.steps:
        end, began = min(step + stretch, model.steps), time.thread_time()
        if schedule.advance(step, end) < end:
            return f"not estimated, as the run would stop at once: {system.find_fault()}"
        seconds = time.thread_time() - began
        seconds_a_step = seconds / (end - step)
        if step and seconds >= _TRIAL_SECONDS:
            break
        step, stretch = end, 2 * stretch
    total = min(seconds_a_step * model.steps, _LONGEST_SECONDS)
    shown = f"{max(total, 0.1):.2g} s" if total < 60 else timedelta(seconds=round(total))
    return f"about {shown} on one core of this machine"
