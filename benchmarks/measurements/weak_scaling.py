"""Twice the tissue on twice the cores."""

from benchmarks import splitting
from benchmarks.harness import Bench
from benchmarks.report import Table


def measure(bench: Bench) -> Table:
    table = Table(
        "Weak scaling",
        ["Tissue", "On", "Step (ms)", "Efficiency", "Memory (MB)"],
        "Spreading depression, in a block that is twice as long on two cores. "
        "The efficiency is 100% if a step then takes no longer.",
    )
    if not splitting.has_two_cores():
        table.note = "Not measured: there is only one core."
        return table
    model = splitting.spreading_depression(bench)
    cells, (half, *_) = model.config["cells"]["neuron"], model.config["ecs"]["hi"]
    x, *others = cells["within"]["hi"]
    doubled = model.changed(
        {
            "ecs.hi": [3 * half, half, half],
            "cells.neuron.count": 2 * cells["count"],
            "cells.neuron.within.hi": [x + 2 * half, *others],
        }
    )
    cases = [(model, splitting.ONE_CORE), *((doubled, split) for split in splitting.TWO_CORES)]
    (one, *on_two), mm3 = splitting.timings(bench, cases), (half / 500) ** 3
    table.add(f"{mm3:g} mm³", splitting.ONE_CORE.name, one.step_ms, "100%", one.memory_mb)
    for split, two in zip(splitting.TWO_CORES, on_two, strict=True):
        efficiency = f"{one.step_ms / two.step_ms:.0%}"
        table.add(f"{2 * mm3:g} mm³", split.name, two.step_ms, efficiency, two.memory_mb)
    return table
