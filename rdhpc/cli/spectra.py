"""The windows and places that `rdhpc spectrum` is asked for, and its tables."""

import csv
from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rdhpc.errors import InputError
from rdhpc.model.geometry import describe_point
from rdhpc.results.export_csv import as_text
from rdhpc.results.publishing import publishing
from rdhpc.results.record import Record
from rdhpc.results.spectrum import (
    PowerLaw,
    Spectrum,
    Taper,
    fit_power_law,
    log_binned,
    record_spectrum,
)
from rdhpc.results.times import describe_time, to_ms
from rdhpc.results.wording import density_units, printable

_MOST_PLACES = 8
_FITTED_SHARE = 0.2
"""Of the highest frequency. Above it, aliasing flattens a power law."""
_LEAST_FITTED = 4

Window = tuple[float, float]


class Place(NamedTuple):
    label: str
    where: tuple[int, ...]


class Curve(NamedTuple):
    place: Place
    window: Window
    spectrum: Spectrum
    band_hz: tuple[float, float]
    law: PowerLaw


def windows(record: Record, asked: Sequence[tuple[str, str]], split: int) -> list[Window]:
    end_ms = record.time_of(-1) if len(record) else 0.0
    spans = [(to_ms(start), to_ms(stop)) for start, stop in asked]
    for start_ms, stop_ms in spans:
        if not 0 <= start_ms < stop_ms <= end_ms * (1 + 1e-12):
            raise InputError(
                f"--window {start_ms:g} {stop_ms:g}: must rise, within the 0 to {end_ms:g} ms of "
                f"{record.name}"
            )
    cuts = (np.linspace(*span, split + 1).tolist() for span in spans or [(0, end_ms)])
    return [pair for edges in cuts for pair in pairwise(edges)]


def places(record: Record, points: Sequence[Sequence[float]]) -> list[Place]:
    if record.ndim == 1:
        if points:
            raise InputError(f"--at: {record.name} is one value, with no places")
        return [Place(record.name, ())]
    if points:
        return [_place(record, _nearest(record, point)) for point in points]
    if record.frame_size > _MOST_PLACES:
        return [Place(f"{record.name}, mean of {record.frame_size:,} places", ())]
    return [_place(record, where) for where in np.ndindex(*record.shape[1:])]


def _nearest(record: Record, point: Sequence[float]) -> tuple[int, ...]:
    if not np.isfinite(point).all():
        raise InputError("--at: must be three finite numbers")
    offsets = {a: record.coordinates[a] - point["xyz".index(a)] for a in _axes(record)}
    if record.place != "grid":
        return (int(np.argmin(sum(offset**2 for offset in offsets.values()))),)
    if record.grid and not record.grid.contains(point):
        place = f"{describe_point(point)} is outside the grid, {record.grid.describe()}"
        raise InputError(f"--at: {place}")
    return tuple(int(np.abs(offset).argmin()) for offset in offsets.values())


def _axes(record: Record) -> list[str]:
    return [axis for axis in "xyz" if axis in record.coordinates]


def _place(record: Record, where: tuple[int, ...]) -> Place:
    indices = where if record.place == "grid" else where * 3
    point = [record.coordinates[a][i] for a, i in zip(_axes(record), indices, strict=True)]
    cell = f", cell {record.coordinates['cell'][where]}" if "cell" in record.coordinates else ""
    return Place(f"{record.name} at {describe_point(point)}{cell}", where)


def analyse(
    record: Record,
    window: Window,
    place: Place,
    taper: Taper,
    bins: int,
    band_hz: tuple[float, float] | None,
) -> Curve:
    frequency_hz, density = record_spectrum(record, *window, place.where, taper)
    spectrum = Spectrum(frequency_hz, density.reshape(len(density), -1).mean(1))
    highest_hz = max(_FITTED_SHARE * frequency_hz[-1], frequency_hz[_LEAST_FITTED - 1])
    band_hz = band_hz or (frequency_hz[0], highest_hz)
    spectrum = log_binned(spectrum, bins) if bins else spectrum
    return Curve(place, window, spectrum, band_hz, fit_power_law(spectrum, *band_hz))


def describe(curves: Sequence[Curve], unit: str, with_densities: bool) -> Iterator[str]:
    for curve in curves if with_densities else ():
        yield from (_title(curve), f"{'Hz':>12}{density_units(unit):>14}")
        yield from (f"{f:12.4g}{d:14.4g}" for f, d in zip(*curve.spectrum, strict=True))
        yield ""
    for curve in curves:
        band, law = "from {:.3g} to {:.3g} Hz".format(*curve.band_hz), curve.law
        if np.isnan(law.exponent):
            yield f"{_title(curve)}: no exponent, as it lacks power {band}"
        else:
            yield f"{_title(curve)}: exponent {law.exponent:.3f} {band} (R² {law.explained:.3f})"


def _title(curve: Curve) -> str:
    start, stop = (describe_time(time_ms, curve.window[1]) for time_ms in curve.window)
    return f"{printable(curve.place.label)}, {start} to {stop}"


def write_table(path: Path, curves: Sequence[Curve], unit: str, source: Path, force: bool) -> None:
    if path.suffix.lower() != ".csv":
        raise InputError(f"{path}: the table is a .csv file")
    density = f"density ({density_units(unit)})"
    with publishing(path, source) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        if path.exists() and not force:
            raise InputError(f"{path} exists; add --force to replace it")
        table = csv.writer(file)
        table.writerow(["place", "start (ms)", "stop (ms)", "frequency (Hz)", density, "exponent"])
        for place, window, spectrum, _, law in curves:
            rows = zip(*spectrum, strict=True)
            table.writerows([as_text(place.label), *window, *row, law.exponent] for row in rows)
