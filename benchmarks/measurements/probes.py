"""The cost of 100 point probes at every step."""

import numpy as np

from benchmarks import catalogue
from benchmarks.harness import Bench, Variant
from benchmarks.report import Table


def measure(bench: Bench) -> Table:
    half_width, steps = (150, 100) if bench.quick else (500, 200)
    table = Table(
        "Point probes",
        ["Probes", "Step (ms)", "Recording (ms a step)", "Probes add"],
        f"potassium-diffusion for {steps} steps, with a frame of every probe at each. Recording "
        "includes writing to the file, and the model's other records.",
    )
    plain = catalogue.potassium(half_width, steps)[0]
    points = np.random.default_rng(0).uniform(-half_width, half_width, (100, 3)).tolist()
    with_probes = plain.changed({"record.probes": {"what": "k", "at": points}})
    without, probed = bench.in_turns(Variant(plain), Variant(with_probes))
    extra = (probed.record_ms - without.record_ms) / (without.step_ms + without.record_ms)
    table.add(0, without.step_ms, without.record_ms, None)
    table.add(len(points), probed.step_ms, probed.record_ms, f"{extra:.1%}")
    return table
