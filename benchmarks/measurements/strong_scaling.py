"""The two large models of Newton et al. (2018) on one core and on two."""

import numpy as np

from benchmarks import splitting
from benchmarks.harness import Bench
from benchmarks.report import Table, times


def measure(bench: Bench) -> Table:
    table = Table(
        "Strong scaling",
        ["Model", "On", "Step (ms)", "Gain", "Memory (MB)", "Checkpoint (MB)", "Written in (s)"],
        "Memory is the peak of all processes together, with shared pages counted once. "
        "Each answer is checked to be that of one core, to the bit.",
    )
    splits = (splitting.ONE_CORE, *(splitting.TWO_CORES if splitting.has_two_cores() else ()))
    for model in (splitting.paper_tissue(bench), splitting.paper_grid(bench)):
        timings = splitting.timings(bench, [(model, split) for split in splits])
        for split, own in zip(splits, timings, strict=True):
            name, gain = model.name * (own is timings[0]), times(timings[0].step_ms / own.step_ms)
            checkpoint = (own.checkpoint_mb, own.checkpoint_seconds)
            table.add(name, split.name, own.step_ms, gain, own.memory_mb, *checkpoint)
            if not np.array_equal(timings[0].answer, own.answer):
                table.faults.append(f"{model.name}: the answer changes on {split.name}.")
    return table
