"""A scene or a profile through time, as a GIF or, with ffmpeg, an MP4."""

import subprocess
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from matplotlib.animation import FFMpegWriter
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from rdhpc.errors import Failure, InputError
from rdhpc.plots import style
from rdhpc.plots.choices import Choices
from rdhpc.plots.lines import line_of
from rdhpc.plots.panels import scene_of
from rdhpc.results.record import Record
from rdhpc.results.times import time_unit

MOVIE_KINDS = ("slice", "average", "morphology", "profile")
# A GIF is put together in memory; ffmpeg takes one frame at a time.
_MOST_FRAMES = {".gif": 200, ".mp4": 1500}
_MOST_GIF_PIXELS = 2**28
Show = Callable[[int], None]


def save_movie(record: Record, choices: Choices, path: Path, fps: float | None, dpi: int) -> None:
    """Of every frame, or of every nth of a long record."""
    suffix = path.suffix.lower()
    if suffix == ".mp4" and not FFMpegWriter.isAvailable():
        raise InputError("an .mp4 needs ffmpeg, which is not on the PATH; a .gif needs nothing")
    frames = style.frames_of(record, choices, least=2)
    most = _MOST_FRAMES[suffix]
    most = min(most, max(2, _MOST_GIF_PIXELS // (36 * dpi**2))) if suffix == ".gif" else most
    frames = frames[:: -(-len(frames) // most)]
    fps = fps or float(np.clip(len(frames) / 6, 2, 25))
    figure = Figure(dpi=dpi, layout="compressed")
    canvas = FigureCanvasAgg(figure)
    set_up = _profile if choices.kind == "profile" else _scene
    show, note = set_up(figure, record, choices, frames)
    figure.suptitle(style.literal(choices.title or style.title_of(record, note), 60))
    unit, unit_ms = time_unit(record.time_of(frames[-1]))
    interval = (record.time_of(frames[1]) - record.time_of(frames[0])) / unit_ms
    decimals = next((n for n in range(9) if abs(round(interval, n) / interval - 1) < 0.05), 9)
    clock = figure.axes[0].set_title("t", loc="left")
    canvas.draw()  # type: ignore[no-untyped-call]
    figure.set_layout_engine("none")  # or the axes would tremble

    def each_frame() -> Iterator[int]:
        for frame in frames:
            show(frame)
            clock.set_text(f"t = {record.time_of(frame) / unit_ms:.{decimals}f} {unit}")
            yield frame

    if suffix == ".gif":
        _write_gif(canvas, each_frame(), path, fps)
    else:
        _write_mp4(figure, each_frame(), path, fps)


def _scene(figure: Figure, record: Record, choices: Choices, frames: range) -> tuple[Show, str]:
    scene = scene_of(record, choices, frames[-1])
    colours = style.colours_for(record, (v for f in frames for v in scene.read(f)), choices)
    width = min(6.0, 4.4 / scene.aspect)
    figure.set_size_inches(max(width + 1.9, 5.5), max(width * scene.aspect + 1.3, 2.6))
    axes = figure.subplots()
    artists = scene.add_to(axes, scene.read(frames[0]), colours)
    style.add_colour_bar(figure, axes, record, colours)

    def show(frame: int) -> None:
        for artist, values in zip(artists, scene.read(frame), strict=True):
            artist.set_array(values)

    return show, scene.note


def _profile(figure: Figure, record: Record, choices: Choices, frames: range) -> tuple[Show, str]:
    line = line_of(record, choices, frames)
    scale = style.colours_for(record, (values for _, values in line.read(frames)), choices).norm
    figure.set_size_inches(7, 4)
    axes = figure.subplots()
    (curve,) = axes.plot(line.positions[[0, -1]], np.array([scale.vmin, scale.vmax]))
    axes.set_xlabel(line.label)
    axes.margins(x=0)
    style.scale_values(axes, choices)
    style.label_values(axes.yaxis, record)
    return lambda frame: curve.set_data(line.positions, line.at(frame)), line.note


def _write_gif(canvas: FigureCanvasAgg, frames: Iterator[int], path: Path, fps: float) -> None:
    def picture() -> Image.Image:
        canvas.draw()  # type: ignore[no-untyped-call]
        pixels = np.asarray(canvas.buffer_rgba())  # type: ignore[no-untyped-call]
        return Image.fromarray(pixels).convert("RGB")

    # One palette, so that colours do not flicker. The colour bar puts them all in each frame.
    next(frames)
    first = picture().quantize(255, Image.Quantize.MAXCOVERAGE)
    rest = (picture().quantize(palette=first, dither=Image.Dither.NONE) for _ in frames)
    first.save(path, "GIF", save_all=True, append_images=rest, duration=1000 / fps, loop=0)


def _write_mp4(figure: Figure, frames: Iterator[int], path: Path, fps: float) -> None:
    writer = FFMpegWriter(fps=fps, codec="h264")  # type: ignore[arg-type]
    try:
        # Absolute, or ffmpeg could take the name for an option or a protocol.
        with writer.saving(figure, str(path.absolute()), figure.dpi):
            for _ in frames:
                writer.grab_frame()
    except (subprocess.CalledProcessError, BrokenPipeError) as error:
        raise Failure(f"ffmpeg failed: {getattr(error, 'stderr', None) or error}") from None
