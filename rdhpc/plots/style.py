"""What all plots share: their look, their labels, the time axis and the colour scale."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Colormap, LogNorm, Normalize
from matplotlib.figure import FigureBase
from matplotlib.ticker import LogFormatterSciNotation
from numpy.typing import NDArray

from rdhpc.errors import InputError, suggestion
from rdhpc.plots.choices import Choices
from rdhpc.results.record import Record
from rdhpc.results.times import describe_time, time_unit
from rdhpc.results.wording import describe_what, pretty_units, printable

WIDTH_INCHES = 8.0
INK, FAINT = "#22262b", "#c9ced4"
# Okabe and Ito's colours, which stay apart in colour blindness.
LINE_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", INK, "#999999")
STYLE: dict[Any, Any] = {
    "axes.prop_cycle": matplotlib.cycler(color=LINE_COLOURS),  # type: ignore[attr-defined]
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 11,
    "axes.formatter.limits": (-4, 6),
    "axes.formatter.use_mathtext": True,
    "axes.formatter.offset_threshold": 6,
    "figure.titlesize": 13,
    "figure.constrained_layout.w_pad": 0.08,
    "figure.constrained_layout.h_pad": 0.06,
    "font.size": 11,
    "legend.frameon": False,
    "legend.fontsize": 10,
    "lines.linewidth": 1.7,
    "xtick.labelsize": 10,
    "ytick.labelsize": 10,
    "text.usetex": False,
    "text.parse_math": True,
    "svg.hashsalt": "rdhpc",
    "pdf.fonttype": 42,
    **dict.fromkeys(("text.color", "axes.edgecolor", "axes.labelcolor"), INK),
}


class Drawing(NamedTuple):
    """A plot whose data has been read, ready for a figure or a part of one."""

    title: str
    height_inches: float
    paint: Callable[[FigureBase], object]


class Colours(NamedTuple):
    norm: Normalize
    cmap: Colormap


def literal(text: str, most: int = 70) -> str:
    """Text from a config, which matplotlib must not take for mathematics."""
    text = printable(text)
    return (text if len(text) <= most else f"{text[: most - 1]}…").replace("$", r"\$")


def with_units(name: str, units: str) -> str:
    return literal(name, 32) + (f" ({literal(u, 20)})" if (u := pretty_units(units)) else "")


def label_values(axis: Axis, record: Record) -> None:
    """Once the axis has its range. A concentration far below 1 mM is read off in µM or nM."""
    largest, units = max(map(abs, axis.get_view_interval())), record.units
    if units == "mM" and 1e-9 < largest < 0.02 and axis.get_scale() == "linear":
        units, factor = ("µM", 1e3) if largest > 5e-4 else ("nM", 1e6)
        axis.set_major_formatter(lambda x, _: f"{round(x * factor, 12) + 0:.8g}".replace("-", "−"))
    if axis.get_scale() == "log":  # or a short range would have one label, or none
        axis.set_minor_formatter(LogFormatterSciNotation(minor_thresholds=(1.5, 0.4)))
    name = record.what if len(record.what) <= 20 else record.name
    axis.set_label_text(with_units(name, units))


def add_colour_bar(figure: FigureBase, axes: Any, record: Record, colours: Colours) -> None:
    bar = figure.colorbar(ScalarMappable(*colours), ax=axes, pad=0.02, aspect=22)
    label_values(bar.ax.yaxis, record)


def title_of(record: Record, *notes: str) -> str:
    what = describe_what(record)
    parts = filter(None, (what if what != record.name and len(what) <= 36 else "", *notes))
    return f"{record.name}: {', '.join(parts)}".removesuffix(": ")


def frames_of(record: Record, choices: Choices, least: int = 1) -> range:
    frames = record.frames_between(choices.start, choices.stop)
    if len(frames) >= least:
        return frames
    if len(record) < least:
        raise InputError(f"{record.name} has {len(record)} complete frames; this needs {least}")
    raise InputError(
        f"{record.name} has {len(frames)} frames between --from and --to, and this needs {least}; "
        f"it runs from 0 to {describe_time(record.time_of(-1))}"
    )


def spread(frames: range, count: int) -> list[int]:
    """At most so many, with the first and last, and evenly spaced if nearly as many can be."""
    last = len(frames) - 1
    gaps = next((n for n in range(count - 1, (2 * count) // 3 - 1, -1) if n and not last % n), 0)
    picks = np.linspace(0, last, min(gaps + 1 if gaps else count, last + 1)).round().astype(int)
    return [frames[pick] for pick in picks]


def label_time(axes: Axes, end_ms: float) -> float:
    """Gives the length in ms of the unit chosen."""
    unit, unit_ms = time_unit(end_ms)
    axes.set_xlabel(f"time ({unit})")
    return unit_ms


def scale_values(axes: Axes, choices: Choices) -> None:
    if choices.log:
        axes.set_yscale("log")
    if choices.limits:
        axes.set_ylim(choices.limits[0], choices.limits[1])


def add_legend(axes: Axes, handles: Sequence[Artist], labels: Sequence[str]) -> None:
    # The space keeps matplotlib from hiding a name that starts with _.
    labels = [f" {literal(label, 40)}" for label in labels]
    axes.legend(handles, labels, loc="upper left", bbox_to_anchor=(1, 1), handletextpad=0.4)


def colormap_of(choices: Choices, default: str = "viridis") -> Colormap:
    name = choices.colormap or default
    if name not in matplotlib.colormaps:
        raise InputError(f"there is no colour map {name!r}{suggestion(name, matplotlib.colormaps)}")
    return matplotlib.colormaps[name]


def colours_for(record: Record, shown: Iterable[NDArray[Any]], choices: Choices) -> Colours:
    """One scale for all that is shown. Values of both signs get white at zero."""
    low, high = choices.limits or extremes(shown, positive=choices.log)
    if low > high:
        if choices.log:
            raise InputError(f"{record.name} has no value above zero to show with --log")
        low = high = 0.0
    if high - low <= 1e-12 * abs(high):  # rounding is not a pattern
        low, high = low - (abs(low) / 100 or 1), high + (abs(high) / 100 or 1)
    if choices.log:
        floor = low if choices.limits else max(low, high * 1e-6)
        return Colours(LogNorm(floor, high, clip=True), colormap_of(choices))
    if not choices.limits and record.what != "v" and min(-low, high) > 0.1 * max(-low, high):
        most = max(-low, high)
        return Colours(Normalize(-most, most), colormap_of(choices, "RdBu_r"))
    return Colours(Normalize(low, high), colormap_of(choices))


def extremes(arrays: Iterable[NDArray[Any]], positive: bool = False) -> tuple[float, float]:
    """Of the finite values; (inf, -inf) if there are none."""
    low, high = np.inf, -np.inf
    for values in arrays:
        kept = values[np.isfinite(values) & (values > 0 if positive else True)]
        low, high = min(low, kept.min(initial=np.inf)), max(high, kept.max(initial=-np.inf))
    return float(low), float(high)
