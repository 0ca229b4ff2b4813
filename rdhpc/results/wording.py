"""A results file in words, for `rdhpc info`, the report and the titles of plots."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from rdhpc.model.geometry import Box
from rdhpc.results.cells import Cells
from rdhpc.results.reader import Results
from rdhpc.results.record import Record
from rdhpc.results.times import describe_time

_POWERS = str.maketrans("23", "²³")
_SHOWN_ELSEWHERE = {
    *("config", "status", "cause", "duration_ms", "steps", "ranks", "threads", "instruction_set"),
    *("rdhpc_version", "format_version", "setup_seconds", "step_seconds", "record_seconds"),
    *("checkpoint_seconds", "input_files", "phase_seconds"),
}
_STATUSES = {"running": "still running, or killed"}


def pretty_units(units: str) -> str:
    units = re.sub(r"\bu(?=[mMSFAVs]\d?\b)", "µ", "" if units == "1" else units)
    return re.sub(r"(?<=[A-Za-z])\^?([23])\b", lambda match: match[1].translate(_POWERS), units)


def density_units(units: str) -> str:
    """Of the power spectrum of a record that is in these units."""
    units = pretty_units(units)
    return f"{units}²/Hz" if units.isalpha() else f"({units})²/Hz" if units else "1/Hz"


def printable(text: str) -> str:
    """On one line, and without the control characters that a terminal would obey."""
    return " ".join("".join(c if c.isprintable() else " " for c in text).split())


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def describe_bytes(size: float) -> str:
    unit, scale = next(
        ((u, s) for u, s in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6)) if size >= s), ("kB", 1e3)
    )
    return f"{size / scale:,.{0 if size / scale >= 10 else 1}f} {unit}"


def describe_voxels(box: Box) -> str:
    spacing = " × ".join(f"{dx:g}" for dx in (box.dx if len(set(box.dx)) > 1 else box.dx[:1]))
    return f"{' × '.join(map(str, box.shape))} voxels of {spacing} µm"


def describe_what(record: Record) -> str:
    """Such as "mean of k over z", or "v at soma(0.5)"."""
    table, text = record.table, record.what
    if "region" in table:
        text += f" in {table['region']}"
    if "reduce" in table:
        text = f"{table['reduce']} of {text}"
    if "over" in table:
        text += f" over {', '.join(_listed(table['over']))}"
    sites = _listed(table.get("at", []))
    if sites and len(sites) <= 3 and all(isinstance(s, str) and "(" in s for s in sites):
        text += f" at {', '.join(sites)}"
    return printable(text)


def describe_frame(record: Record) -> str:
    if record.ndim == 1:
        return "one value"
    if record.place == "grid":
        return f"{' × '.join(map(str, record.shape[1:]))} ({', '.join(record.dims[1:])})"
    return counted(record.shape[1], "voxel" if record.has_voxels else record.place[:-1])


def describe_frames(record: Record) -> str:
    if len(record) < 2:
        return str(len(record))
    return f"{len(record):,}, every {describe_time(record.time_of(1) - record.time_of(0))}"


def record_rows(results: Results) -> list[tuple[str, ...]]:
    """A table, with its headings first."""
    rows = [
        (r.name, describe_what(r), pretty_units(r.units), describe_frames(r), describe_frame(r))
        for r in results.values()
    ]
    return [("record", "what", "units", "frames", "each frame"), *rows]


def describe_cells(cells: Cells, reached_ms: float) -> str:
    text = counted(cells.count, "cell")
    if cells.sections:
        text += f" of {counted(sum(section.nseg for section in cells.sections), 'segment')}"
    text += f"; {counted(cells.spike_count, 'spike')}"
    if cells.spike_count and reached_ms:
        text += f", {1e3 * cells.spike_count / cells.count / reached_ms:.3g} Hz a cell"
    return f"{cells.name}: {text}"


def describe_status(results: Results) -> str:
    text = _STATUSES.get(results.status, results.status)
    if results.status != "complete":
        text += f"; the results reach {describe_time(results.reached_ms)}"
        if "duration_ms" in results.attributes:
            text += f" of {describe_time(results.attributes['duration_ms'])}"
    return text


def model_rows(results: Results) -> Iterator[tuple[str, str]]:
    if steps := results.attributes.get("steps"):
        is_done = results.status == "complete"
        span = f"{describe_time(results.reached_ms)} in " if is_done else ""
        yield "simulated", span + counted(steps, "step")
    if box := results.grid:
        yield "grid", f"{describe_voxels(box)}, {box.describe()}"
    for cells in results.cells.values():
        yield "cells", describe_cells(cells, results.reached_ms)


def run_rows(results: Results) -> Iterator[tuple[str, str]]:
    of = results.attributes
    yield "file", f"{results.path.name}, {describe_bytes(results.path.stat().st_size)}"
    yield "status", describe_status(results)
    if of.get("cause"):
        yield "cause", str(of["cause"])
    yield "version", f"rdhpc {of.get('rdhpc_version', '?')}, format {of['format_version']}"
    if "ranks" in of and "threads" in of:
        kernels = f"; {of['instruction_set']} kernels" if "instruction_set" in of else ""
        sizes = f"{counted(of['ranks'], 'rank')} × {counted(of['threads'], 'thread')}"
        yield "machine", sizes + kernels
    phases = (
        ("setup", "set-up"),
        ("step", "stepping"),
        ("record", "recording"),
        ("checkpoint", "checkpoints"),
    )
    spent = [f"{s:.2f} s {words}" for key, words in phases if (s := of.get(f"{key}_seconds"))]
    if spent:
        yield "took", ", ".join(spent)
    with suppress(ValueError):
        by_phase = dict(json.loads(of.get("phase_seconds", "{}")))
        shares = {name: s / sum(by_phase.values()) for name, s in by_phase.items() if s}
        if most := [f"{name} {share:.0%}" for name, share in shares.items() if share >= 0.01]:
            yield "time in", ", ".join(most)
        for key, digest in dict(json.loads(of.get("input_files", "{}"))).items():
            yield "input", f"{key}: SHA-256 {str(digest)[:16]}…"
    for name in sorted(of.keys() - _SHOWN_ELSEWHERE):
        yield name, f"{of[name]:.6g}" if isinstance(of[name], float) else str(of[name])


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]
