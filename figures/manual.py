"""The pictures in docs/images, but for those that scripts/verification draws."""

from matplotlib.figure import Figure

import rdhpc
from benchmarks.verification.drawing import shrink
from figures.studio import Studio, new_figure
from rdhpc.plots.style import extremes


def draw(studio: Studio) -> None:
    settings = {"run.duration": "3 s" if studio.quick else "18 s", "record.potassium.every": "3 s"}
    with studio.run("wave", "spreading-depression", settings) as wave:
        shrink(studio.save(_wave(wave), "wave", dpi=130))
        plots = {"front": rdhpc.plot(wave, "front"), "raster": rdhpc.plot(wave, "neuron")}
    with studio.run("calcium", "calcium-wave", {}) as calcium:
        plots["kymograph"] = rdhpc.plot(calcium, "cytosol")
    around = {"record.around": {"what": "k[ecs]", "cells": "pyramidal", "every": 10}}
    with studio.run("efflux", "pyramidal-efflux", around) as efflux:
        times = (10, 100, 300, 1000)
        plots["morphology"] = rdhpc.plot(efflux, "around", times=times, limits=(3.5, 7))
    for name, figure in plots.items():
        shrink(studio.save(figure, name, dpi=90))


def _wave(results: rdhpc.Results) -> Figure:
    """The middle plane, without axes."""
    assert results.grid
    record = results["potassium"]
    (left, bottom, _), (right, top, _) = results.grid.lo, results.grid.hi
    frames = sorted({round(third * (len(record) - 1) / 3) for third in range(4)})
    planes = [record[frame, :, :, record.shape[3] // 2].T for frame in frames]
    low, high = extremes(planes)
    figure = new_figure(10, 2.75)
    panels = figure.subplots(1, len(frames))
    for axes, frame, plane in zip(panels, frames, planes, strict=True):
        look = {"cmap": "inferno", "vmin": low, "vmax": high, "interpolation": "bilinear"}
        drawn = axes.imshow(plane, origin="lower", extent=(left, right, bottom, top), **look)
        moment = f"{record.time_of(frame) / 1e3:g} s"
        axes.text(left + 45, top - 45, moment, c="w", va="top", size=13)
        axes.set_axis_off()
    panels[0].plot([left + 50, left + 250], [bottom + 55] * 2, "w", lw=3, solid_capstyle="butt")
    panels[0].text(left + 150, bottom + 80, "200 µm", c="w", ha="center", size=10)
    figure.colorbar(drawn, ax=panels, label="extracellular K⁺ (mM)", pad=0.012, aspect=16)
    figure.set_layout_engine("compressed", w_pad=0.03)
    figure.suptitle(f"Spreading depression in 1 mm³ with {results.cells['neuron'].count:,} neurons")
    return figure
