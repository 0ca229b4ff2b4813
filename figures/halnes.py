"""Halnes et al. (2016), PLoS Comput. Biol. 12: e1005193. Its figure 1 is a diagram.

The cells run once. Their currents are then replayed with diffusion, without it, and with a stop
halfway, so that all three share one input, as in the paper.
"""

from itertools import pairwise
from typing import Any
from warnings import filterwarnings

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from figures.studio import Studio, new_figure
from rdhpc import Record, Results
from rdhpc.model.arrays import Floats
from rdhpc.model.constants import (
    ZERO_CELSIUS_K,
    thermal_voltage_mv,
)
from rdhpc.plots.style import LINE_COLOURS
from rdhpc.plots.traces import Columns, outline
from rdhpc.results.spectrum import Spectrum, fit_power_law, log_binned, record_spectrum

_CONFIG, _PAPER = "cortical-column", "Halnes et al. 2016, figure"
_IONS = {"k": "K⁺", "na": "Na⁺", "ca": "Ca²⁺", "anion": "X⁻"}
_SOMA, _TRUNK, _TUFT = 2, 6, 12
_LAYERS = {_SOMA: "somata (n = 3)", _TRUNK: "trunk (n = 7)", _TUFT: "apical tuft (n = 13)"}
_THERMAL_MV = thermal_voltage_mv(300 - ZERO_CELSIUS_K)
Window = tuple[float, float]


def draw(studio: Studio) -> None:
    end_ms = 800 if studio.quick else 84_000
    common: dict[str, Any] = {"run.duration": end_ms}
    if studio.morphology:
        common["cells.pyramidal.morphology"] = studio.morphology
    saving = {"electrodiffusion.save_sources": True, "record": {}}
    cells = studio.run("column-cells", _CONFIG, common | saving)
    fast = ("phi", "field_current_y", "diffusive_current_y")
    records = {name: {"what": name, "every": 0.25} for name in fast}
    records |= {ion: {"what": ion, "every": end_ms / 200} for ion in _IONS}
    replay = common | {"electrodiffusion.replay.file": cells.path, "record": records}
    filterwarnings("ignore", "a replay leaves out")
    full = studio.run("column-diffusion", _CONFIG, replay)
    drift = studio.run("column-drift", _CONFIG, replay | {"ecs.transport": "drift"})
    stopping = {"electrodiffusion.replay.stop": end_ms / 2}
    stopped = studio.run("column-stopped", _CONFIG, replay | stopping)

    _membrane_currents(studio, cells)
    _mean_membrane_currents(studio, cells, end_ms)
    _short_times(studio, full, end_ms)
    runs = {"without diffusion": drift, "with diffusion": full}
    _concentrations(studio, runs, end_ms)
    _potentials(studio, runs, end_ms)
    _fluxes(studio, drift, full, end_ms)
    _spectra(studio, drift, full, end_ms)
    _after_the_stop(studio, stopped, end_ms)


def _sources(cells: Results) -> dict[str, Record]:
    names = {**_IONS, "capacitive_charge": "capacitive"}
    return {label: cells[f"sources.{name}"] for name, label in names.items()}


def _membrane_currents(studio: Studio, cells: Results) -> None:
    sources = _sources(cells)
    frames = sources["K⁺"].frames_between(0, 7000)
    times_s = sources["K⁺"].times(frames) / 1e3
    currents = {label: record[: len(frames), 0, :, 0] for label, record in sources.items()}
    currents["total"] = np.sum(list(currents.values()), axis=0)
    figure = new_figure(11, 9)
    rows = figure.subplots(len(currents), 3, sharex=True)
    for row, (label, values) in zip(rows, currents.items(), strict=True):
        row[0].set_ylabel(f"{label} (nA)")
        for axes, layer in zip(row, _LAYERS, strict=True):
            axes.plot(times_s, values[:, layer], linewidth=0.6)
    for above, below, name in zip(rows[0], rows[-1], _LAYERS.values(), strict=True):
        above.set_title(name)
        below.set_xlabel("time (s)")
    studio.save(figure, "halnes-2", f"{_PAPER} 2: membrane currents")


def _mean_membrane_currents(studio: Studio, cells: Results, end_ms: float) -> None:
    figure, sources = new_figure(7, 4.8), _sources(cells)
    axes, windows = figure.subplots(), _windows(0, end_ms, 5)
    totals = [sum(_mean(record, window) for record in sources.values()) for window in windows]
    _against_depth(axes, _depths(sources["K⁺"]), totals, windows, "membrane current (nA)")
    _finish(studio, axes, 3)


def _short_times(studio: Studio, full: Results, end_ms: float) -> None:
    labels = {
        "phi": "V (mV)",
        "field_current_y": "field (nA)",
        "diffusive_current_y": "diffusive (nA)",
    }
    brief = [(end_ms * share - 200, end_ms * share) for share in (0.25, 0.5, 1)]
    figure = new_figure(12, 6.5)
    rows = figure.subplots(3, 4, sharex="col", sharey="row", width_ratios=(2, 1, 1, 1))
    layers = Columns((0, np.array([_SOMA, _TUFT]), 0), [_LAYERS[_SOMA], _LAYERS[_TUFT]], "")
    for row, (name, label) in zip(rows, labels.items(), strict=True):
        row[0].set_ylabel(label)
        for axes, window in zip(row, [(0, end_ms), *brief], strict=True):
            times_ms, values = outline(full[name], full[name].frames_between(*window), layers)
            axes.plot(times_ms / 1e3, values, linewidth=0.8, label=layers.names)
    for axes in rows[-1]:
        axes.set_xlabel("time (s)")
    rows[-1, 0].legend()
    studio.save(figure, "halnes-4", f"{_PAPER} 4: the potential and the currents along the column")


def _concentrations(studio: Studio, runs: dict[str, Results], end_ms: float) -> None:
    figure = new_figure(12, 7.5)
    rows = figure.subplots(2, 4, sharex="col", sharey=True)
    for row, (name, results) in zip(rows, runs.items(), strict=True):
        _ions(row, results, np.linspace(0, end_ms, 6))
        row[0].set_title(name, loc="left")
    _finish(studio, rows[0, 0], 5)


def _potentials(studio: Studio, runs: dict[str, Results], end_ms: float) -> None:
    figure, windows = new_figure(9, 4.8), _windows(0, end_ms, 5)
    row = figure.subplots(1, 2, sharex=True, sharey=True)
    for axes, (name, results) in zip(row, runs.items(), strict=True):
        means = [_mean(results["phi"], window) for window in windows]
        _against_depth(axes, _depths(results["phi"]), means, windows, "V (mV)")
        axes.set_title(name)
    _finish(studio, row[0], 6)


def _fluxes(studio: Studio, drift: Results, full: Results, end_ms: float) -> None:
    """From the Nernst-Planck equation and the means over each window."""
    windows, depths = _windows(0, end_ms, 5), _depths(full["phi"])
    faces, step_um = (depths[1:] + depths[:-1]) / 2, depths[1] - depths[0]

    def flux(results: Results, ion: str, window: Window, parts: tuple[str, ...]) -> Floats:
        species, c = results.config["species"][ion], _mean(results[ion], window)
        d = species["d"] / results.config["ecs"]["tortuosity"] ** 2
        pull = species["charge"] * np.diff(_mean(results["phi"], window)) / _THERMAL_MV
        drives = {"field": pull * (c[1:] + c[:-1]) / 2, "diffusion": np.diff(c)}
        return np.asarray(-1e3 * d * sum(drives[part] for part in parts) / step_um)

    kinds = {
        "without diffusion": (drift, ("field",)),
        "with: by the field": (full, ("field",)),
        "with: by diffusion": (full, ("diffusion",)),
        "with: both": (full, ("field", "diffusion")),
    }
    figure = new_figure(13, 11)
    rows = figure.subplots(4, 5, sharex=True, sharey=True)
    charges = [full.config["species"][ion]["charge"] for ion in _IONS]
    for row, (name, (results, parts)) in zip(rows, kinds.items(), strict=True):
        fluxes = np.array([[flux(results, ion, w, parts) for w in windows] for ion in _IONS])
        columns = [*fluxes, np.tensordot(charges, fluxes, 1)]
        for axes, label, curves in zip(row, [*_IONS.values(), "charge"], columns, strict=True):
            axes.axvline(0, color="grey", linestyle="--", linewidth=0.8)
            _against_depth(axes, faces, curves, windows, f"{label} (µmol/m²/s)")
            axes.label_outer()
        row[0].set_title(name, loc="left")
    _finish(studio, rows[0, 0], 7)


def _spectra(studio: Studio, drift: Results, full: Results, end_ms: float) -> None:
    figure = new_figure(12, 3.8)
    row = figure.subplots(1, 4, sharex=True, sharey=True)
    for axes, window in zip(row, _windows(0, end_ms, 4), strict=True):
        for name, results in (("with diffusion", full), ("without", drift)):
            axes.loglog(*_among_somata(results, window), label=name)
        axes.set(title=_span(window), xlabel="frequency (Hz)")
    row[0].set_ylabel("power density (mV²/Hz)")
    row[0].legend()
    studio.save(figure, "halnes-8", f"{_PAPER} 8: spectra of V among the somata")


def _after_the_stop(studio: Studio, stopped: Results, end_ms: float) -> None:
    figure, windows = new_figure(12, 8), _windows(end_ms / 2, end_ms, 5)
    above, below = figure.subfigures(2)
    row = above.subplots(1, 4, sharey=True)
    _ions(row, stopped, np.linspace(end_ms / 2, end_ms, 6))
    row[-1].legend(loc="upper left", bbox_to_anchor=(1, 1))
    potential, *spectra = below.subplots(1, 3)
    means = [_mean(stopped["phi"], window) for window in windows]
    _against_depth(potential, _depths(stopped["phi"]), means, windows, "V (mV)")
    potential.legend(fontsize=8)
    for axes, window in zip(spectra, _windows(end_ms / 2, end_ms, 2), strict=True):
        spectrum = _among_somata(stopped, window)
        law = fit_power_law(spectrum, high_hz=100)
        axes.loglog(*spectrum, color=LINE_COLOURS[0], label=f"exponent {law.exponent:.2f}")
        axes.set(title=_span(window), xlabel="frequency (Hz)", ylabel="power density (mV²/Hz)")
        axes.legend()
    studio.save(figure, "halnes-9", f"{_PAPER} 9: after the cells fall silent")


def _among_somata(results: Results, window: Window) -> Spectrum:
    return log_binned(record_spectrum(results["phi"], *window, (0, _SOMA, 0)))


def _ions(row: Any, results: Results, times_ms: Floats) -> None:
    for axes, (ion, label) in zip(row, _IONS.items(), strict=True):
        curves = [results[ion].at(time).ravel() for time in times_ms]
        moments = [(time, time) for time in times_ms]
        _against_depth(axes, _depths(results[ion]), curves, moments, f"{label} (mM)")


def _against_depth(
    axes: Axes, depths: Floats, curves: Any, windows: list[Window], label: str
) -> None:
    colours = colormaps["viridis"](np.linspace(0, 0.9, len(windows)))
    for values, window, colour in zip(curves, windows, colours, strict=True):
        axes.plot(values, depths, color=colour, label=_span(window))
    place = axes.get_subplotspec()
    axes.set(xlabel=label, ylabel="height (µm)" if place and place.is_first_col() else "")
    axes.locator_params(axis="x", nbins=4)


def _finish(studio: Studio, axes: Axes, number: int) -> None:
    figure: Any = axes.figure
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right center")
    studio.save(figure, f"halnes-{number}", f"{_PAPER} {number}")


def _windows(start_ms: float, stop_ms: float, count: int) -> list[Window]:
    return list(pairwise(np.linspace(start_ms, stop_ms, count + 1)))


def _span(window: Window) -> str:
    return "–".join(f"{time / 1e3:g}" for time in dict.fromkeys(window)) + " s"


def _depths(record: Record) -> Floats:
    return record.coordinates["y"]


def _mean(record: Record, window: Window) -> Floats:
    """Of the frames after the window's start."""
    frames = record.frames_between(*window)[1:]
    total = sum(values.sum(axis=0) for _, values in record.blocks(frames))
    return np.asarray(np.ravel(total) / len(frames))
