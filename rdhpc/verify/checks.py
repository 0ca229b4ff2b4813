"""What `rdhpc verify` measures, and what it allows. The models are in models.toml."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from rdhpc.verify import closed_forms
from rdhpc.verify.laboratory import Laboratory, Results

_ORDER_SLACK = 0.15


class Finding(NamedTuple):
    what: str
    measured: float
    least: float
    most: float

    @property
    def has_passed(self) -> bool:
        return self.least <= self.measured <= self.most


class Check(NamedTuple):
    measure: Callable[[Laboratory, str], Iterator[Finding]]
    solvers: tuple[str, ...] = ("split", "implicit")


def _error(what: str, measured: float, most: float) -> Finding:
    return Finding(what, float(measured), 0, most)


def _order(what: str, coarse: float, fine: float, expected: int) -> Finding:
    order = math.log2(coarse / fine) if coarse > 0 and fine > 0 else math.nan
    return Finding(what, order, expected - _ORDER_SLACK, expected + _ORDER_SLACK)


def _effective_d(lab: Laboratory, model: str) -> float:
    config = lab.config(model)
    (species,) = config["species"].values()
    return float(species["d"] / config["ecs"]["tortuosity"] ** 2)


def _cube(lab: Laboratory, solver: str) -> Iterator[Finding]:
    results, d = lab.run("cube", solver), _effective_d(lab, "cube")
    times, centre = results["centre/time"], results["centre"][:, 0]
    # Nearly all of the first error is that of 1 µm voxels. The second is the time step's alone.
    exact = closed_forms.cube_centre(times, d, cube_um=9, box_um=21, dx=1)
    yield _error("centre against the closed form (mM)", np.abs(centre - exact).max(), 0.015)
    exact = closed_forms.cube_centre_on_voxels(times, d, cube=9, box=21, dx=1)
    yield _error("centre against that on voxels (mM)", np.abs(centre - exact).max(), 2e-4)


def _point_source(lab: Laboratory, solver: str) -> Iterator[Finding]:
    results, config = lab.run("pipette", solver), lab.config("pipette")
    source = config["sources"]["pipette"]
    distance = math.hypot(*config["record"]["electrode"]["at"])
    tissue = (_effective_d(lab, "pipette"), config["ecs"]["volume_fraction"])

    def since(time_ms: float) -> float:
        return closed_forms.point_source(time_ms, distance, source["rate"], *tissue)

    exact = np.array([since(t) - since(t - source["stop"]) for t in results["electrode/time"]])
    error = np.abs(results["electrode"][:, 0] - exact).max() / exact.max()
    yield _error("50 µm away, over the peak", error, 0.02)


def _conservation(lab: Laboratory, solver: str) -> Iterator[Finding]:
    results = lab.run("leak", solver)
    total, lost = results["inside"] + results["outside"], np.ptp(results["inside"])
    # Over what crossed rather than the total, so that a run in which nothing moves fails.
    drift = np.ptp(total) / lost if lost else math.inf
    yield _error("drift, over what left the cells", drift, 1e-10)


def _mode_error(results: Results, decay_per_ms: float) -> float:
    start, end = results["c"]
    exact = start * np.exp(-results["c/time"][1] * decay_per_ms)
    return float(np.sqrt(np.mean((end - exact) ** 2)))


def _orders(lab: Laboratory, solver: str) -> Iterator[Finding]:
    d, lengths = _effective_d(lab, "mode"), tuple(lab.config("mode")["ecs"]["hi"])
    decay = closed_forms.cosine_decay_per_ms(d, lengths)
    runs = (lab.run("mode", solver, "run.dt=0.02", f"ecs.dx={dx}") for dx in (1, 0.5))
    coarse, fine = (_mode_error(results, decay) for results in runs)
    yield _order("in dx", coarse, fine, 2)

    def in_time(what: str, expected: int, clearance: float, *settings: str) -> Finding:
        decay = closed_forms.cosine_decay_per_ms(d, lengths, dx=1) + clearance
        settings += (f"parameters.clearance={clearance}",)
        runs = (lab.run("mode", solver, f"run.dt={dt}", *settings) for dt in (0.1, 0.05))
        coarse, fine = (_mode_error(results, decay) for results in runs)
        return _order(what, coarse, fine, expected)

    yield in_time("in dt, diffusion", 2, 0)
    yield in_time("in dt, with a reaction", 1 if solver == "split" else 2, 0.5)
    if solver == "implicit":
        yield in_time("in dt, backward Euler", 1, 0.5, "run.scheme=backward-euler")


def _agreement(lab: Laboratory, solver: str) -> Iterator[Finding]:
    gaps = []
    for dt in (1, 0.5):
        split, other = (lab.run("leak", one, f"run.dt={dt}")["k"] for one in ("split", solver))
        gaps.append(np.abs(split - other).max() / np.ptp(split))
    yield _error("difference from split, over the range", gaps[1], 0.01)
    yield _order("order of that difference in dt", gaps[0], gaps[1], 1)


def _output(lab: Laboratory, solver: str) -> Iterator[Finding]:
    cells = np.arange(3 * lab.world.size + 1)
    positions = [[int(cell), 0, 0] for cell in cells]
    results = lab.run("labels", solver, f"cells.n.positions={positions}")
    t, x, y, z = np.ix_(np.arange(9), *(np.arange(n) + 0.5 for n in (9, 8, 7)))
    expected = {"voxels": x + 16 * y + 256 * z + 4096 * t, "cells": cells + t[:, :, 0, 0] / 16}
    for name, values in expected.items():
        is_whole = results[name].shape == values.shape
        wrong = np.count_nonzero(~(np.abs(results[name] - values) < 1e-9)) if is_whole else math.inf
        yield _error(f"values of {name} read back wrong", wrong, 0)


CHECKS = {
    "cube": Check(_cube),
    "point-source": Check(_point_source),
    "conservation": Check(_conservation),
    "orders": Check(_orders),
    "agreement": Check(_agreement, ("implicit",)),
    "output": Check(_output, ("split",)),
}
