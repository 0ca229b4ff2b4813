"""Spreading depression on two cores, with and without --share-grid."""

import numpy as np

from benchmarks import catalogue, splitting
from benchmarks.harness import Bench
from benchmarks.report import Table, times

TARGET = 1.7
_PHASES = ("cells", "flux sum", "diffusion", "communication")
_MEMORY = ("Memory (MB)", "The model's (MB)")


def measure(bench: Bench) -> Table:
    table = Table(
        "Sharing the grid",
        ["On", "Step (ms)", *map(str.capitalize, _PHASES), "Gain", *_MEMORY, "Target"],
        "Spreading depression in 1 mm³. The phases are ms per step, as a mean over the ranks. "
        "Memory is the peak of all processes together, with shared pages counted once; "
        "the model's is what a tiny one does not need. "
        "Each answer is checked to be that of one core, to the bit.",
    )
    if not splitting.has_two_cores():
        table.note = "Not measured: there is only one core."
        return table
    model = splitting.spreading_depression(bench)
    tiny = catalogue.spreading_depression(50, 1)
    splits = (splitting.ONE_CORE, *splitting.TWO_CORES)
    full, empty = (splitting.timings(bench, [(m, s) for s in splits]) for m in (model, tiny))
    one = full[0]
    for split, own, bare in zip(splits, full, empty, strict=True):
        gain = one.step_ms / own.step_ms
        target = bench.verdict(times(TARGET), gain >= TARGET) if split.options else None
        phases = (own.phase_ms[name] for name in _PHASES)
        memory = (own.memory_mb, own.memory_mb - bare.memory_mb)
        table.add(split.name, own.step_ms, *phases, times(gain), *memory, target)
        if not np.array_equal(one.answer, own.answer):
            table.faults.append(f"The answer changes on {split.name}.")
    return table
