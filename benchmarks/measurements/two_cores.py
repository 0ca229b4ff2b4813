"""The gain from two threads, and from two ranks."""

import os

import numpy as np

from benchmarks.harness import Bench, Variant
from benchmarks.report import Table, times

GRID_THREADS_TARGET = 1.8


def measure(bench: Bench) -> Table:
    table = Table(
        "Two cores",
        ["Model", "Split over", "One core (ms)", "Two (ms)", "Gain", "Peak (MB a rank)", "Target"],
        "Times are per step. Each answer is checked to be that of one core, to the bit.",
    )
    if len(os.sched_getaffinity(0)) < 2:
        table.note = "Not measured: there is only one core."
        return table
    for model in bench.models:
        cells = sum(cell.get("count", 1) for cell in model.config.get("cells", {}).values())
        splits = {"threads": Variant(model, threads=2)}
        if cells > 1:
            splits["ranks"] = Variant(model, ranks=2)
        one, *on_two = bench.in_turns(Variant(model), *splits.values())
        for split, two in zip(splits, on_two, strict=True):
            gain = one.step_ms / two.step_ms
            target = bench.verdict(times(GRID_THREADS_TARGET), gain >= GRID_THREADS_TARGET)
            figures = (one.step_ms, two.step_ms, times(gain), two.peak_mb)
            table.add(model.name, split, *figures, None if cells else target)
            if not np.array_equal(one.answer, two.answer):
                table.faults.append(f"{model.name}: the answer changes on two {split}.")
    return table
