"""Runs models for the measurements. What two of them both ask for is run only once."""

import json
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple, TypeVar, cast

import h5py
import numpy as np
import tomli_w
from numpy.typing import NDArray

from benchmarks import peer_environment
from benchmarks.catalogue import Model, Peer
from benchmarks.processes import BenchmarkError, execute, run_command, say

Floats = NDArray[np.float64]
Result = TypeVar("Result")


@dataclass(frozen=True)
class Timing:
    step_ms: float
    setup_seconds: float
    peak_mb: float
    answer: Floats
    segments: int
    """Of one cell, where the simulators could differ on it; else 0."""


@dataclass(frozen=True)
class OwnTiming(Timing):
    """Times per step are the median of all runs; the rest, of those with a warm cache."""

    cold_setup_seconds: float
    start: Floats
    """The first frame of the answer."""
    cache: Path
    """Holds this model's generated kernels and no others."""
    record_ms: float
    """Taking and writing frames, per step. `step_ms` leaves it out."""
    steps: int


def disagreement(own: OwnTiming, other: Timing) -> float:
    """The norm of the difference of the answers, over that of the other's change from the start.

    So a simulator that did nothing scores 1, however little the model moves.
    """
    if own.answer.shape != other.answer.shape:
        return float("inf")
    difference, change = own.answer - other.answer, other.answer - own.start
    return float(np.linalg.norm(difference) / np.linalg.norm(change))


class Variant(NamedTuple):
    model: Model
    threads: int = 1
    ranks: int = 1
    isa: str = ""


class _Series:
    """The runs of one variant, in a folder of its own."""

    def __init__(self, variant: Variant, folder: Path) -> None:
        model, threads, ranks, isa = variant
        say(f"{model.name} in rdhpc, {ranks} rank(s) of {threads} thread(s) {isa}".strip())
        (folder / "model.toml").write_text(tomli_w.dumps(model.config), encoding="utf-8")
        self._variant, self._folder = variant, folder
        self._runs: list[dict[str, Any]] = []

    def run(self) -> None:
        _, threads, ranks, isa = self._variant
        variables = {"RDHPC_CACHE": str(self._folder / "cache")}
        variables |= {"RDHPC_ISA": isa} if isa else {}
        peak_mb = execute([*run_command(ranks), "--threads", threads], self._folder, variables)
        with h5py.File(self._folder / "model.h5") as results:
            self._runs.append({**results.attrs, "peak_mb": peak_mb})

    def timing(self) -> OwnTiming:
        runs = self._runs

        def warm(name: str) -> float:
            return median(float(run[name]) for run in runs[1:])

        def ms_per_step(name: str) -> float:
            return median(float(1e3 * run[name] / run["steps"]) for run in runs)

        with h5py.File(self._folder / "model.h5") as results:
            records = results["records"]
            frames = records["answer/values"][()]
            segments = records["segments/values"].shape[1] if "segments" in records else 0
        return OwnTiming(
            ms_per_step("step_seconds"),
            warm("setup_seconds"),
            warm("peak_mb"),
            answer=frames[:-1] if self._variant.model.answer_is_a_trace else frames[-1],
            segments=segments,
            cold_setup_seconds=float(runs[0]["setup_seconds"]),
            start=frames[0],
            cache=self._folder / "cache",
            record_ms=ms_per_step("record_seconds"),
            steps=int(runs[0]["steps"]),
        )


@dataclass
class Bench:
    models: list[Model]
    """Those that the user chose."""
    folder: Path
    quick: bool
    with_peers: bool
    repeats: int
    _outcomes: dict[str, Any] = field(default_factory=dict)
    _runs: int = 0

    def rdhpc(self, model: Model) -> OwnTiming:
        return self.in_turns(Variant(model))[0]

    def in_turns(self, *variants: Variant) -> list[OwnTiming]:
        """For a ratio: the runs alternate, so that a busy spell of the host slows all alike."""
        return self._once(self._run_in_turns, *variants)

    def peers(self, model: Model) -> list[tuple[Peer, Timing]]:
        chosen = model.peers if self.with_peers else ()
        return [(peer, self._once(self._run_peer, model, peer)) for peer in chosen]

    def verdict(self, target: str, met: bool) -> str:
        """Targets are for the full sizes, so a quick run is not judged."""
        return target if self.quick else f"{target}: {'met' if met else '**missed**'}"

    def new_folder(self, name: str) -> Path:
        self._runs += 1
        folder = self.folder / f"{self._runs:02}-{name}"
        folder.mkdir()
        return folder

    def _once(self, run: Callable[..., Result], *arguments: object) -> Result:
        """A failure is remembered too: NEURON may have taken minutes to reach it."""
        key = repr(arguments)
        if key not in self._outcomes:
            try:
                self._outcomes[key] = run(*arguments)
            except BenchmarkError as error:
                self._outcomes[key] = error
        if isinstance(self._outcomes[key], BenchmarkError):
            raise self._outcomes[key]
        return cast(Result, self._outcomes[key])

    def _run_in_turns(self, *variants: Variant) -> list[OwnTiming]:
        series = [_Series(one, self.new_folder(one.model.name)) for one in variants]
        for _ in range(self.repeats):
            for one in series:
                one.run()
        return [one.timing() for one in series]

    def _run_peer(self, model: Model, peer: Peer) -> Timing:
        peer_environment.install()
        say(f"{model.name} in {peer.simulator}")
        folder = self.new_folder(f"{model.name}-{peer.simulator}")
        size = dict(peer.size)
        if "mechanisms" in size:
            size["mechanisms"] = str(peer_environment.compile_mechanisms(folder / "mechanisms"))
        script = peer_environment.SCRIPTS / peer.script
        command = [peer_environment.PYTHON, script, "results.npz", json.dumps(size)]
        peak_mb = execute(command, folder, peer_environment.VARIABLES)
        with np.load(folder / "results.npz") as results:
            return Timing(
                1e3 * float(results["step_seconds"]) / size["steps"],
                float(results["setup_seconds"]),
                peak_mb,
                results["answer"],
                int(results["segments"]),
            )
