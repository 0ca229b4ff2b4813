"""Chooses a plot for each record, and puts plots on a figure."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from rdhpc.errors import InputError, suggestion
from rdhpc.plots import style
from rdhpc.plots.choices import Choices
from rdhpc.plots.front import advances, front
from rdhpc.plots.panels import panels
from rdhpc.plots.profiles import kymograph, profile
from rdhpc.plots.raster import raster
from rdhpc.plots.spectra import spectrum
from rdhpc.plots.traces import MOST_NAMED, trace, traces
from rdhpc.results import places
from rdhpc.results.cells import Cells
from rdhpc.results.reader import Results, record_or_cells
from rdhpc.results.record import Record

_MOST_PLOTS = 24
_DRAWERS: dict[str, Callable[[Record, Choices], style.Drawing]] = {
    "trace": trace,
    "profile": profile,
    "kymograph": kymograph,
    "slice": panels,
    "average": panels,
    "morphology": panels,
    "front": front,
    "spectrum": spectrum,
}


class Subject(NamedTuple):
    """What one plot is of, and its kind."""

    of: Record | Cells
    kind: str


def plot(results: Results | str | os.PathLike[str], *names: str, **choices: Any) -> Figure:
    """A matplotlib figure of some records or populations, or of all.

    The keywords are `rdhpc plot`'s options: kind, times, start, stop, axis, point, cell, width,
    threshold, limits, log, colormap and title.
    """
    if not isinstance(results, Results):
        with Results(results) as opened:
            return plot(opened, *names, **choices)
    for name in {"times", "point", "limits"} & {n for n, v in choices.items() if v is not None}:
        choices[name] = tuple(np.atleast_1d(np.array(choices[name], object)))
    chosen = Choices(**choices)
    return draw(results, subjects_of(results, names, chosen), chosen)


def default_kind(record: Record, choices: Choices) -> str:
    if choices.threshold is not None or advances(record):
        return "front"
    if record.frame_size == 1:
        return "trace"
    along_line = "profile" if choices.times or len(record) == 1 else "kymograph"
    if record.place == "grid":
        return "slice" if len(places.long_axes(record)) > 1 else along_line
    nodes = places.nodes_of(record, choices.cell)
    if len(nodes) <= MOST_NAMED and not choices.times:
        return "trace"
    if record.place != "nodes":
        return "morphology" if choices.times else "kymograph"
    cells = places.only_population(record, nodes)
    if record.has_voxels or not cells or np.ptp(record.coordinates["cell"][nodes]):
        return "morphology"
    return along_line if places.along_path_um(record, nodes, cells)[1] else "morphology"


def subjects_of(results: Results, names: Sequence[str], choices: Choices) -> list[Subject]:
    """Those named; or else every record that has a frame and every population that fired."""
    if not names:
        fired = [Subject(c, "raster") for c in results.cells.values() if c.spike_count]
        if choices.kind == "raster":
            subjects = fired or [Subject(cells, "raster") for cells in results.cells.values()]
        else:
            filled = [record for record in results.values() if len(record) and record.frame_size]
            subjects = [Subject(r, choices.kind or default_kind(r, choices)) for r in filled]
            subjects += [] if choices.kind else fired
        if not subjects:
            missing = "cells" if choices.kind == "raster" else "complete frames and no spikes"
            raise InputError(f"there is nothing to plot: {results.path} has no {missing}")
        return subjects
    return [_named(results, name, choices) for name in dict.fromkeys(names)]


def _named(results: Results, name: str, choices: Choices) -> Subject:
    if choices.kind == "raster":
        if name not in results.cells:
            raise InputError(f"there is no population {name!r}{suggestion(name, results.cells)}")
        return Subject(results.cells[name], "raster")
    of = record_or_cells(results, name)
    if isinstance(of, Cells):
        if choices.kind:
            raise InputError(f"{name} is a population, which has only a raster")
        return Subject(of, "raster")
    if not of.frame_size:
        raise InputError(f"the record {name} is of no cells, so there is nothing to plot")
    return Subject(of, choices.kind or default_kind(of, choices))


def draw(results: Results, subjects: Sequence[Subject], choices: Choices) -> Figure:
    """Traces of one quantity share a plot; anything else gets its own."""
    choices.require_followed_by({subject.kind for subject in subjects})
    if choices.cell is not None and not any(_is_by_cell(subject.of) for subject in subjects):
        raise InputError("--cell applies to a record that is taken cell by cell")
    groups = grouped(subjects)
    if len(groups) > _MOST_PLOTS:
        raise InputError(
            f"a figure holds {_MOST_PLOTS} plots, and these are {len(groups)}; "
            "name the records that you want, or use `rdhpc report`"
        )
    with styled():
        return _laid_out([_drawing(results, group, choices) for group in groups], choices.title)


def grouped(subjects: Sequence[Subject]) -> list[list[Subject]]:
    groups: dict[object, list[Subject]] = {}
    for number, subject in enumerate(subjects):
        of = subject.of
        key: object = number
        if subject.kind == "trace" and isinstance(of, Record) and of.units and of.frame_size == 1:
            key = (of.units, of.what)
        if len(groups.get(key, ())) == MOST_NAMED:
            groups[object()] = groups.pop(key)
        groups.setdefault(key, []).append(subject)
    return list(groups.values())


def _is_by_cell(of: Record | Cells) -> bool:
    return isinstance(of, Record) and "cell" in of.coordinates


def _drawing(results: Results, group: Sequence[Subject], choices: Choices) -> style.Drawing:
    of, kind = group[0]
    choices = replace(choices, kind=kind, cell=choices.cell if _is_by_cell(of) else None)
    if isinstance(of, Cells):
        return raster(results, of, choices)
    if len(group) > 1:
        return traces([s.of for s in group if isinstance(s.of, Record)], choices)
    return _DRAWERS[kind](of, choices)


def _laid_out(drawings: Sequence[style.Drawing], title: str | None) -> Figure:
    if len(drawings) == 1:
        (only,) = drawings
        figure = Figure((style.WIDTH_INCHES, only.height_inches), layout="compressed")
        only.paint(figure)
        figure.suptitle(style.literal(only.title if title is None else title))
        return figure
    columns = 1 if len(drawings) < 3 else 2
    rows = [drawings[first : first + columns] for first in range(0, len(drawings), columns)]
    heights = [max(drawing.height_inches for drawing in row) + 0.2 for row in rows]
    figure = Figure((style.WIDTH_INCHES * columns, sum(heights)), layout="constrained")
    cells = figure.add_gridspec(len(rows), columns, height_ratios=heights, hspace=0.04, wspace=0.04)
    for number, drawing in enumerate(drawings):
        part = figure.add_subfigure(cells[number])
        drawing.paint(part)
        part.suptitle(style.literal(drawing.title))
    if title:
        figure.suptitle(style.literal(title), fontsize=16)
    return figure


@contextmanager
def styled() -> Iterator[None]:
    """Values that a failed run left are drawn as gaps, without numpy's complaints."""
    with matplotlib.rc_context(style.STYLE), np.errstate(all="ignore"):
        yield


def save(figure: Figure, file: Path | Any, form: str, dpi: int) -> None:
    with styled():
        figure.savefig(file, format=form, dpi=dpi, facecolor="white")
