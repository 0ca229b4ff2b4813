"""Each pass of kernels as a share of what this machine's memory and vector units allow."""

import time
from pathlib import Path

import numpy as np

from benchmarks import machine
from benchmarks.harness import Bench
from benchmarks.measurements.voxels import voxel_wave
from benchmarks.report import Table
from benchmarks.work import work_of
from rdhpc.codegen.kernel import Kernel
from rdhpc.config.build import build_model
from rdhpc.config.document import Document
from rdhpc.native.schedule import Pass, Schedule
from rdhpc.parallel.world import World
from rdhpc.solvers.system import System

_LEAST_SHARE_SHOWN = 0.1
_BEYOND_CACHE_BYTES = 1e9


def measure(bench: Bench) -> Table:
    peaks = machine.peaks()
    largest = 1e7 if bench.quick else _BEYOND_CACHE_BYTES
    rates = (machine.bytes_per_second(size) / 1e9 for size in (1.6e7, largest))
    table = Table(
        "Kernels against their bounds",
        ["Model", "Pass", "ms", "Memory (ms)", "Arithmetic (ms)", "Division (ms)", "Of the bound"],
        "One core streams {:.3g} GB/s over 16 MB and {:.3g} GB/s over {:.0f} MB. ".format(
            *rates, largest / 1e6
        )
        + f"It does {peaks.operations / 1e9:.3g} billion additions and multiply-adds, or "
        f"{peaks.divisions / 1e9:.3g} billion divisions, a second. The three middle columns "
        "are the time that a pass's counted work takes at those rates; the bound is the longest. "
        f"Passes under {_LEAST_SHARE_SHOWN:.0%} of a step are left out.",
    )
    for model in (*bench.models, voxel_wave(0.25 if bench.quick else 0.1, 200)):
        system = System(build_model(Document(model.config, Path("model.toml"))), World(), 1)
        timed = _median_seconds(system)
        works = {one: work_of(one, system) for one in timed}
        bandwidth = machine.bytes_per_second(max(work.bytes for work in works.values()))
        shown = set()
        for one, seconds in timed.items():
            if seconds > _LEAST_SHARE_SHOWN * sum(timed.values()) and _name(one) not in shown:
                shown.add(_name(one))
                least = np.divide(works[one], (bandwidth, peaks.operations, peaks.divisions))
                share = f"{least.max() / seconds:.0%}"
                table.add(model.name, _name(one), 1e3 * seconds, *(1e3 * least), share)
    return table


def _median_seconds(system: System) -> dict[Pass, float]:
    schedule = Schedule(system.passes, system.model.dt_ms)
    totals, began = [], time.perf_counter()
    while len(totals) < 5 or time.perf_counter() - began < 0.5:
        schedule.advance(len(totals), len(totals) + 1)
        totals.append([one.state.seconds for one in schedule.passes])
    return dict(zip(schedule.passes, np.median(np.diff(totals, axis=0), axis=0), strict=True))


def _name(one: Pass) -> str:
    kernel = one.calls[0].kernel
    is_plain = len(one.calls) == 1 and not isinstance(kernel, Kernel)
    return str(kernel).removeprefix("rd_") if is_plain else one.phase
