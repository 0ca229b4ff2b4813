"""How two results files differ, record by record, read a few frames at a time."""

import math
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from rdhpc.errors import InputError, suggestion
from rdhpc.model.arrays import Floats, Integers
from rdhpc.results.reader import require_known_format
from rdhpc.results.stored import plain, valid_rows

_PIECE_VALUES = 2**19
_SAME_TIME = 1e-11
_LEAST_RANGE = 1e-6
"""Of a record's size. A conserved total has no range but rounding."""


@dataclass
class Difference:
    """Of one record, over the frames that both files have."""

    name: str
    units: str
    frames: int = 0
    largest: float = 0.0
    time_ms: float | None = None
    place: dict[str, Any] = field(default_factory=dict)
    """When and where the largest is."""
    summed: float = 0.0
    """Of the sizes of all differences."""
    total: float = 0.0
    """Of the sizes of all values: the mean of the two files."""
    lowest: float = math.inf
    highest: float = -math.inf

    @property
    def largest_share(self) -> float:
        """Of the range of the values, so that a high resting level hides nothing."""
        size = max(abs(self.lowest), abs(self.highest))
        return _share(self.largest, max(self.highest - self.lowest, _LEAST_RANGE * size))

    @property
    def summed_share(self) -> float:
        return _share(self.summed, self.total)

    def add(self, first: Floats, second: Floats) -> tuple[int, ...] | None:
        """Take in some values. Returns the index of the largest difference, if it is a new one."""
        with np.errstate(all="ignore"):
            gaps = np.abs(first - second)
        for values in (first, second):
            finite = np.isfinite(values)
            values = values if finite.all() else values[finite]
            self.total += float(np.abs(values).sum()) / 2
            self.lowest = float(values.min(initial=self.lowest))
            self.highest = float(values.max(initial=self.highest))
        if np.isnan(gaps).any():
            alike = (first == second) | (np.isnan(first) & np.isnan(second))
            gaps = np.where(alike, 0, np.where(np.isnan(gaps), np.inf, gaps))
        self.summed += float(gaps.sum())
        if gaps.max(initial=0) <= self.largest:
            return None
        self.largest = float(gaps.max())
        return tuple(map(int, np.unravel_index(gaps.argmax(), gaps.shape)))


def _share(part: float, whole: float) -> float:
    return 0.0 if part == 0 else part / whole if 0 < whole < math.inf else math.inf


@dataclass
class Comparison:
    differences: list[Difference] = field(default_factory=list)
    mismatches: list[str] = field(default_factory=list)
    """Records that both files have, but that cannot be compared."""
    notes: list[str] = field(default_factory=list)


def compare_results(first: Path, second: Path, only: Sequence[str] = ()) -> Comparison:
    """`only` picks records by name; the spikes of a population are `spikes/NAME`."""
    paths, comparison = (first, second), Comparison()
    try:
        with ExitStack() as stack:
            files = [stack.enter_context(_open(path)) for path in paths]
            names = [_names(file) for file in files]
            for path, file, own, other in zip(paths, files, names, names[::-1], strict=True):
                require_known_format(file, path)
                if (status := plain(file.attrs.get("status", "complete"))) != "complete":
                    comparison.notes.append(f"the status of {path} is {status!r}")
                if not only and (alone := [name for name in own if name not in other]):
                    comparison.notes.append(f"only {path} has {', '.join(alone)}")
                for name in (name for name in only if name not in own):
                    raise InputError(f"{path} has no record {name!r}{suggestion(name, own)}")
            for name in dict.fromkeys(only) or [name for name in names[0] if name in names[1]]:
                if name.startswith("spikes/"):
                    even_if_silent = bool(only or not comparison.differences)
                    _compare_spikes(name, files, comparison, even_if_silent)
                else:
                    _compare_record(name, [file["records"][name] for file in files], comparison)
    except (OSError, KeyError, ValueError, TypeError, IndexError, RuntimeError) as error:
        raise InputError(f"{first} or {second} is damaged: {error}") from None
    if not comparison.differences:
        reasons = "; ".join(comparison.mismatches) or "they have no record in common"
        raise InputError(f"cannot compare {first} and {second}: {reasons}")
    return comparison


def _open(path: Path) -> h5py.File:
    if not path.is_file():
        raise InputError(f"there is no file {path}")
    try:
        file = h5py.File(path, "r")
    except OSError as error:
        raise InputError(f"cannot read {path} as HDF5: {error}") from None
    if not isinstance(file.get("records"), h5py.Group):
        file.close()
        raise InputError(f"{path} is not a results file: it has no /records")
    return file


def _names(file: h5py.File) -> list[str]:
    return [*file["records"], *(f"spikes/{name}" for name in file.get("spikes", ()))]


def _compare_record(name: str, groups: list[h5py.Group], comparison: Comparison) -> None:
    first, second = (group["values"] for group in groups)
    units = [str(plain(values.attrs.get("units", ""))) for values in (first, second)]
    if first.shape[1:] != second.shape[1:]:
        shapes = f"{first.shape[1:]} and {second.shape[1:]}"
        comparison.mismatches.append(f"{name} has frames of different shapes, {shapes}")
        return
    if all(units) and units[0] != units[1]:
        comparison.mismatches.append(f"{name} is in {units[0]} and in {units[1]}")
        return
    found, shape = Difference(name, units[0] or units[1]), first.shape[1:]
    index: list[int] = []
    for times, ours, theirs in _common_frames(groups, _PIECE_VALUES // max(1, math.prod(shape))):
        found.frames += len(times)
        for piece in _pieces(shape):
            if at := found.add(_read(first, ours, piece), _read(second, theirs, piece)):
                found.time_ms = float(times[at[0]])
                index = [span.start + i for span, i in zip(piece, at[1:], strict=True)]
    if not found.frames:
        comparison.mismatches.append(f"{name} has no frame at the same time in both")
        return
    found.place = _place(first, index)
    comparison.differences.append(found)
    counts = [valid_rows(group, "frames", "time") for group in groups]
    if found.frames < max(counts):
        common = f"{found.frames:,} of {counts[0]:,} and {counts[1]:,} frames"
        comparison.notes.append(f"{name}: {common} are at the same times")
    if moved := [axis for axis in "xyz" if not _same_coordinates(groups, axis)]:
        comparison.notes.append(f"{name} was taken at different {', '.join(moved)}")


def _common_frames(
    groups: list[h5py.Group], most: int
) -> Iterator[tuple[Floats, Integers, Integers]]:
    """Times that both have, and their frames in each, which lie within `most` of each other."""
    ends = [valid_rows(group, "frames", "time") for group in groups]
    starts, most = [0, 0], max(1, most)
    while starts[0] < ends[0] and starts[1] < ends[1]:
        times = [
            group["time"][start : min(start + most, end)]
            for group, start, end in zip(groups, starts, ends, strict=True)
        ]
        if not all(np.isfinite(some).all() and (np.diff(some) >= 0).all() for some in times):
            raise ValueError(f"the times of {groups[0].name} are out of order")
        slack = _SAME_TIME * np.abs(times[0])
        nearest = np.searchsorted(times[1], times[0] - slack).clip(max=len(times[1]) - 1)
        same = np.flatnonzero(np.abs(times[1][nearest] - times[0]) <= slack)
        if len(same):
            yield times[0][same], starts[0] + same, starts[1] + nearest[same]
        reached = min(some[-1] for some in times)
        for side, some in enumerate(times):
            starts[side] += int(np.searchsorted(some, reached + _SAME_TIME * abs(reached), "right"))


def _pieces(shape: tuple[int, ...]) -> Iterator[tuple[slice, ...]]:
    """A frame, cut up if it is large."""
    if math.prod(shape) <= _PIECE_VALUES:
        yield tuple(slice(0, length) for length in shape)
        return
    rows = max(1, _PIECE_VALUES // math.prod(shape[1:]))
    for start in range(0, shape[0], rows):
        for rest in _pieces(shape[1:]):
            yield (slice(start, start + rows), *rest)


def _read(values: h5py.Dataset, frames: Integers, piece: tuple[slice, ...]) -> Floats:
    stretch = values[(slice(frames[0], frames[-1] + 1), *piece)]
    return np.asarray(stretch[frames - frames[0]], float)


def _place(values: h5py.Dataset, index: list[int]) -> dict[str, Any]:
    place: dict[str, Any] = {}
    for axis, i in enumerate(index, 1):
        scales = values.dims[axis].values() or ()
        place |= {scale.name.rpartition("/")[2]: plain(scale[i]) for scale in scales}
    return {"index": index, **place} if index else {}


def _same_coordinates(groups: list[h5py.Group], name: str) -> bool:
    first, second = (group.get(name) for group in groups)
    if first is None or second is None or first.shape != second.shape:
        return True
    spans = (slice(start, start + _PIECE_VALUES) for start in range(0, len(first), _PIECE_VALUES))
    return all(np.allclose(first[span], second[span], rtol=1e-6, atol=1e-6) for span in spans)


def _compare_spikes(
    name: str, files: list[h5py.File], comparison: Comparison, even_if_silent: bool
) -> None:
    """Each cell's number of spikes; and their mean time, where the numbers agree."""
    sums = [_sums_by_cell(file[name]) for file in files]
    cells = max(one.shape[1] for one in sums)
    if not cells and not even_if_silent:
        return
    first, second = (np.pad(one, ((0, 0), (0, cells - one.shape[1]))) for one in sums)
    counts = np.where(first[0] == second[0], first[0], 0)
    means = [np.where(counts > 0, one[1] / np.maximum(counts, 1), 0) for one in (first, second)]
    for found, values in (
        (Difference(f"{name}/count", "spikes", lowest=0, highest=0), (first[0], second[0])),
        (Difference(f"{name}/mean_time", "ms", lowest=0, highest=0), means),
    ):
        if at := found.add(*values):
            found.place = {"cell": at[0]}
        comparison.differences.append(found)


def _sums_by_cell(group: h5py.Group) -> Floats:
    """Two rows: each cell's number of spikes, and the sum of their times."""
    sums, count = np.zeros((2, 0)), valid_rows(group, "count", "time")
    for start in range(0, count, _PIECE_VALUES):
        span = slice(start, min(start + _PIECE_VALUES, count))
        cells, known = group["cell"][span].astype(np.int64), sums.shape[1]
        more = np.stack([np.bincount(cells, w, known) for w in (None, group["time"][span])])
        sums = np.pad(sums, ((0, 0), (0, more.shape[1] - known))) + more
    return sums
