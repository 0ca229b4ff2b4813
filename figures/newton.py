"""Newton, McDougal, Hines and Lytton (2018), Front. Neuroinform. 12:41.

Its figure 3 is of run times, which scripts/benchmark measures.
"""

import subprocess
import sys
from typing import Any

import numpy as np

import rdhpc
from figures.studio import ROOT, Studio, new_figure
from rdhpc.plots.style import LINE_COLOURS, extremes
from rdhpc.results.front import fit_speed

_VARIANTS = {
    "no uptake": "spreading-depression",
    "edema": "spreading-depression-edema",
    "10 mM uptake": "spreading-depression-uptake-10",
    "500 mM uptake": "spreading-depression-uptake-500",
}
_QUICK = {
    "ecs.lo": [-240] * 3,
    "ecs.hi": [240] * 3,
    "ecs.dx": 20,
    "cells.neuron.count": 9250,  # at the same density
    "cells.neuron.within": {"lo": [-229] * 3, "hi": [229] * 3},
}


def draw(studio: Studio) -> None:
    runs = {name: _run_wave(studio, config) for name, config in _VARIANTS.items()}
    _snapshots(studio, runs["10 mM uptake"])
    _fronts(studio, runs)
    _verification(studio)


def _verification(studio: Studio) -> None:
    """Figures 4 and 5. The second is against FiPy, which takes a while to install."""
    parts = ["cube"] if studio.quick else ["cube", "efflux"]
    command = [sys.executable, "-m", "benchmarks.verification", *parts]
    if subprocess.run([*command, f"--figures={studio.folder}"], cwd=ROOT).returncode:
        raise rdhpc.Failure("scripts/verification, which draws figures 4 and 5, has failed")


def _run_wave(studio: Studio, config: str) -> rdhpc.Results:
    settings: dict[str, Any] = {
        "run.duration": "3 s" if studio.quick else "30 s",
        "record.potassium": {"what": "k[ecs]", "reduce": "mean", "over": "z", "every": "1 s"},
    }
    return studio.run(config, config, settings | (_QUICK if studio.quick else {}))


def _snapshots(studio: Studio, results: rdhpc.Results) -> None:
    assert results.grid
    times_ms = [results.reached_ms * third / 3 for third in (1, 2, 3)]
    (left, bottom, _), (right, top, _) = results.grid.lo, results.grid.hi
    x, y = (results["voltage"].coordinates[axis] for axis in "xy")
    figure = new_figure(9.5, 8.4)
    rows = figure.subplots(3, 3, sharex=True, sharey=True)
    labels = {"potassium": "K⁺ (mM)", "occupancy": "occupancy of uptake", "voltage": "soma (mV)"}
    for row, (name, label) in zip(rows, labels.items(), strict=True):
        frames = [results[name].at(time) for time in times_ms]
        scale = dict(zip(("vmin", "vmax"), extremes(frames), strict=True))
        for axes, values in zip(row, frames, strict=True):
            if name == "voltage":
                order = np.argsort(values)
                drawn = axes.scatter(x[order], y[order], 9, values[order], linewidths=0, **scale)
            else:
                extent = (left, right, bottom, top)
                drawn = axes.imshow(values.T, origin="lower", extent=extent, **scale)
                axes.plot(x, y, ".", color="white", markersize=1, markeredgewidth=0)
            axes.set(aspect="equal", xlim=(left, right), ylim=(bottom, top))
        figure.colorbar(drawn, ax=row, label=label, pad=0.02)
        row[0].set_ylabel("y (µm)")
    for above, below, time_ms in zip(rows[0], rows[-1], times_ms, strict=True):
        above.set_title(f"{time_ms / 1e3:g} s")
        below.set_xlabel("x (µm)")
    studio.save(figure, "newton-1", "Newton et al. 2018, figure 1: the wave with 10 mM of uptake")


def _fronts(studio: Studio, runs: dict[str, rdhpc.Results]) -> None:
    figure = new_figure(10, 4)
    distances, speeds = figure.subplots(1, 2, width_ratios=(3, 2))
    for (name, results), colour in zip(runs.items(), LINE_COLOURS, strict=False):
        times_ms, front_um = results["front"].time, results["front"][:]
        distances.plot(times_ms / 1e3, front_um, color=colour, label=name)
        early = times_ms <= 1e4
        is_alive = front_um[early][-1] > 0  # a wave that has died out has no speed
        speed = fit_speed(times_ms[early], front_um[early], whole=True) if is_alive else None
        bar = speeds.barh(name, speed.mm_per_min if speed else 0, color=colour)
        speeds.bar_label(bar, [f"{speed.mm_per_min:.2f}" if speed else "no wave"], padding=3)
    distances.set(xlabel="time (s)", ylabel="furthest K⁺ above 15 mM (µm)")
    distances.legend()
    speeds.set_xlabel(f"speed in the first {times_ms[early][-1] / 1e3:g} s (mm/min)")
    speeds.invert_yaxis()
    speeds.margins(x=0.2)
    studio.save(figure, "newton-2", "Newton et al. 2018, figure 2")
