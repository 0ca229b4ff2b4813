"""A grid far beyond the cache, and a model so small that start-up is all."""

import time
from statistics import median

import tomli_w

from benchmarks import catalogue
from benchmarks.harness import Bench, Variant
from benchmarks.processes import execute, run_command
from benchmarks.report import Table, times

_MOST_GROWTH, _MOST_SECONDS = 1.5, 1.0


def measure(bench: Bench) -> Table:
    table = Table(
        "Very large and very small",
        ["Model", "Measure", "Result", "Target"],
        "The small model is one dendrite of calcium-waves for 10 ms, with a warm cache.",
    )
    sides = (20, 50) if bench.quick else (100, 250)
    for small, large in zip(*(catalogue.potassium(5 * side, 20) for side in sides), strict=True):
        timings = bench.in_turns(Variant(small), Variant(large))
        costs = [1e6 * one.step_ms / side**3 for one, side in zip(timings, sides, strict=True)]
        growth = costs[1] / costs[0]
        table.add(
            small.name,
            f"ns a voxel at {sides[0]}³ and {sides[1]}³",
            f"{costs[0]:.2f}, {costs[1]:.2f} ({times(growth)})",
            bench.verdict(times(_MOST_GROWTH), growth <= _MOST_GROWTH),
        )
    seconds = _command_seconds(bench)
    verdict = bench.verdict(f"{_MOST_SECONDS:g} s", seconds < _MOST_SECONDS)
    table.add("small", "From command to result", f"{seconds:.2f} s", verdict)
    return table


def _command_seconds(bench: Bench) -> float:
    folder = bench.new_folder("small")
    config = tomli_w.dumps(catalogue.calcium_waves(1, 400).config)
    (folder / "model.toml").write_text(config, encoding="utf-8")
    taken = []
    for _ in range(4):
        began = time.perf_counter()
        execute(run_command(), folder, {"RDHPC_CACHE": str(folder / "cache")})
        taken.append(time.perf_counter() - began)
    return median(taken[1:])
