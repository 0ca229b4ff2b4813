"""Runs a model on one core, and split over two in each of the ways that there are."""

import json
import os
import re
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

import h5py
import tomli_w

from benchmarks import catalogue
from benchmarks.catalogue import Model
from benchmarks.harness import Bench, Floats
from benchmarks.processes import execute, run_command, say


class Split(NamedTuple):
    name: str
    ranks: int
    threads: int
    options: tuple[str, ...] = ()


ONE_CORE = Split("one core", 1, 1)
SHARED = Split("2 ranks, --share-grid", 2, 1, ("--share-grid",))
TWO_CORES = (Split("2 threads", 1, 2), Split("2 ranks", 2, 1), SHARED)


@dataclass(frozen=True)
class SplitTiming:
    step_ms: float
    phase_ms: dict[str, float]
    """Per step, as a mean over the ranks."""
    memory_mb: float
    """The peak of all ranks together, with what they share counted once."""
    checkpoint_mb: float
    checkpoint_seconds: float
    answer: Floats


def has_two_cores() -> bool:
    return len(os.sched_getaffinity(0)) > 1


def spreading_depression(bench: Bench) -> Model:
    return catalogue.spreading_depression(150 if bench.quick else 500, 100 if bench.quick else 500)


def paper_tissue(bench: Bench) -> Model:
    """Figure 3B of Newton et al. (2018)."""
    scale = 5 if bench.quick else 1
    model = catalogue.spreading_depression(500 // scale, 25)
    changed = model.changed({"ecs.dx": 1000 / 150, "cells.neuron.count": 250_000 // scale**3})
    return Model("250,000 cells, 150³ voxels", changed.config)


def paper_grid(bench: Bench) -> Model:
    """Figure 3A of Newton et al. (2018)."""
    _, buffering, _ = catalogue.potassium(100 if bench.quick else 500, 8)
    return Model("potassium buffering, 250³ voxels", buffering.changed({"ecs.dx": 4}).config)


def timings(bench: Bench, cases: Iterable[tuple[Model, Split]]) -> list[SplitTiming]:
    """Medians of runs that alternate, as in `Bench.in_turns`."""
    runners = [_Runner(bench, model, split) for model, split in cases]
    rounds = [[one.run("--no-checkpoints") for one in runners] for _ in range(bench.repeats)]
    return [one.timing([runs[i] for runs in rounds]) for i, one in enumerate(runners)]


class _Runner:
    def __init__(self, bench: Bench, model: Model, split: Split) -> None:
        say(f"{model.name} on {split.name}")
        self._folder, self._dt = bench.new_folder("split"), model.config["run"]["dt"]
        (self._folder / "model.toml").write_text(tomli_w.dumps(model.config), encoding="utf-8")
        self._command = [*run_command(split.ranks), f"--threads={split.threads}", *split.options]
        self._variables = {"RDHPC_CACHE": str(bench.folder / "cache")}

    def run(self, *options: str) -> dict[str, Any]:
        execute([*self._command, *options], self._folder, self._variables)
        with h5py.File(self._folder / "model.h5") as results:
            return {**results.attrs, "answer": results["records/answer/values"][-1]}

    def timing(self, runs: list[dict[str, Any]]) -> SplitTiming:
        """Watching the memory slows a run, so that is done in a short one, with a warm cache."""
        with ThreadPoolExecutor(1) as pool:
            short, memory_mb = pool.submit(self.run, f"--set=run.duration={self._dt}"), 0.0
            while wait([short], timeout=0.02).not_done:
                memory_mb = max(memory_mb, sum(map(_proportional_mb, _descendants(os.getpid()))))
        checkpoint_seconds = float(short.result()["checkpoint_seconds"])
        phases = [json.loads(one["phase_seconds"]) for one in runs]
        per_step = 1e3 / runs[0]["steps"]
        return SplitTiming(
            float(median(one["step_seconds"] for one in runs) * per_step),
            {name: float(median(one[name] for one in phases) * per_step) for name in phases[0]},
            memory_mb,
            (self._folder / "model.h5.checkpoint").stat().st_size / 1e6,
            checkpoint_seconds,
            runs[0]["answer"],
        )


def _descendants(process: int) -> Iterator[int]:
    with suppress(OSError):
        for listing in Path(f"/proc/{process}/task").glob("*/children"):
            for child in map(int, listing.read_text().split()):
                yield child
                yield from _descendants(child)


def _proportional_mb(process: int) -> float:
    with suppress(OSError):
        if size := re.search(r"Pss:\s*(\d+)", Path(f"/proc/{process}/smaps_rollup").read_text()):
            return int(size[1]) * 1024 / 1e6
    return 0.0
