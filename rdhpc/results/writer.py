"""Streams frames and spikes into a results file, from all ranks at once if HDF5 is parallel.

Streaming only fills space that is laid out and reserved, and a frame or spike counts once the
count beside it says so. Every other change is an amendment. So a kill spoils nothing.
"""

import os
import shutil
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from rdhpc.errors import Failure, InputError
from rdhpc.model.arrays import Floats, Integers
from rdhpc.parallel.world import World
from rdhpc.results.amendment import amending
from rdhpc.results.destination import Destination, sync, writing
from rdhpc.results.layout import (
    SPIKES_PER_CHUNK,
    Layout,
    lay_out,
    resize_record,
    resize_spikes,
    usable_rows,
)
from rdhpc.results.writeback import Writeback

Counts = Mapping[str, int]
"""Of frames or spikes, by the path of their group."""

_LARGEST_WRITE_BYTES = 2**30
_LONGEST_PARALLEL_PATH = 200
"""Open MPI 4.1 overruns a buffer of 256 bytes with a name that it makes from the path."""
_LEAST_ROOM_BYTES = 2**24
"""Ahead of a record. Room that an interrupted run gives back can stay as a hole in the file, so
a long run lays out a part at a time."""


class Slab(NamedTuple):
    """Some frames of a record, or of a range along the first axis of its frames."""

    record: str
    first_frame: int
    offset: int
    values: Floats


def writes_in_parallel(world: World, path: Path = Path()) -> bool:
    has_mpi = bool(h5py.get_config().mpi) and os.environ.get("RDHPC_HDF5") != "serial"
    return world.size > 1 and has_mpi and len(os.fsencode(path)) <= _LONGEST_PARALLEL_PATH


def read_counts(file: h5py.File) -> dict[str, int]:
    groups = (f"{kind}/{name}" for kind in ("records", "spikes") for name in file[kind])
    return {group: int(file[_counter(group)][()]) for group in groups}


class ResultsWriter:
    """Every method is collective. Begin with `create` or `reopen`."""

    def __init__(self, destination: Destination, layout: Layout, world: World) -> None:
        self.destination, self._layout, self._world = destination, layout, world
        self._path = destination.results
        self._parallel = writes_in_parallel(world, self._path)
        self._records = {f"records/{record.name}": record for record in layout.records}
        groups = [*self._records, *(f"spikes/{name}" for name in layout.positions)]
        self.counts = dict.fromkeys(groups, 0)
        """Up to the present step."""
        self._began_with = {**self.counts}
        self._kept = {**self.counts}
        """What an earlier run wrote, and the file goes on counting."""
        self._room = {**self.counts}
        """The rows that are laid out."""
        self._file: Any = None
        self._writeback: Writeback | None = None
        self._datasets: dict[str, h5py.Dataset] = {}

    def create(self, may_replace: bool) -> None:
        """An old result stays until the new file is ready to take its place."""
        room = {group: self._room_for(group, 1) for group in self._records}

        def publish() -> None:
            self._require_free_space()
            destination = self.destination
            with writing(self._path, InputError), destination.publishing(self._path) as draft:
                with amending(draft, new=True) as amendment:
                    lay_out(amendment.file, self._layout)
                    self._resize(amendment.file, room)
                destination.require_usable(may_replace)
                destination.checkpoint.unlink(missing_ok=True)

        self._world.on_first(publish)
        self._room |= room
        self._open()

    def reopen(self, counts: Counts, kept: Counts) -> None:
        """Go on from `counts`. What the file has beyond them will be written again, with the same
        bits; meanwhile it still counts, up to `kept`."""
        self.counts, self._began_with, self._kept = {**counts}, {**counts}, {**kept}
        self._world.on_first(self._require_free_space)
        self._amend(lambda file: _set_attributes(file, self._layout.attributes))
        self._room = self._world.on_first(self._room_left)
        self._cut_to(kept, self._room)
        self._open()

    def write(self, slabs: Sequence[Slab], complete_frames: Mapping[str, int]) -> None:
        counts = {f"records/{name}": frames for name, frames in complete_frames.items()}
        self._make_room(counts)
        if not self._parallel:
            slabs = [slab for theirs in self._world.gather(slabs) for slab in theirs]
        with self._writing():
            for record, first, offset, values in slabs:
                self._write_slab(self._dataset(f"records/{record}/values"), first, offset, values)
        self._set_counts(counts)
        if self._writeback:
            self._writeback.add(sum(slab.values.nbytes for slab in slabs))

    def add_spikes(self, population: str, times_ms: Floats, cells: Integers) -> None:
        """From each rank, its own since the last call. They are stored by time, then cell."""
        group = f"spikes/{population}"
        first = self.counts[group]
        end = first + sum(self._world.allgather(len(times_ms)))
        if end == first:
            return
        self._make_room({group: end})
        gathered = self._world.gather((times_ms, cells))
        with self._writing():
            if gathered:
                times_ms, cells = map(np.concatenate, zip(*gathered, strict=True))
                order = np.lexsort((cells, times_ms))
                self._dataset(f"{group}/time")[first:end] = times_ms[order]
                self._dataset(f"{group}/cell")[first:end] = cells[order]
        self._set_counts({group: end})

    def sync(self) -> None:
        """After this, not even the failure of a node loses what has been written."""
        with self._writing():
            if self._file:
                self._file.flush()
        with self._writing():
            if self._world.rank == 0:
                sync(self._path)

    def close(self, attributes: Mapping[str, Any]) -> None:
        """Cut each dataset to what is complete, and say how the run ended."""
        self._shut()
        self.destination.free_spare_room()
        kept = {group: max(count, self._kept[group]) for group, count in self.counts.items()}
        counts = self.counts if attributes["status"] == "complete" else kept
        self._cut_to(counts, counts)
        self._amend(lambda file: _set_attributes(file, attributes))

    def _require_free_space(self) -> None:
        missing = ((record, record.frames - self._kept[g]) for g, record in self._records.items())
        needed = sum(record.frame_bytes * frames for record, frames in missing)
        folder = self._path.parent
        if needed > (free := shutil.disk_usage(folder).free):
            raise Failure(
                f"not enough space on the disk: the records need {needed / 1e9:.3g} GB, but "
                f"{folder} has {free / 1e9:.3g} GB free; record less often with `every`, or less "
                "with `at` or `reduce`"
            )

    def _room_left(self) -> dict[str, int]:
        """By a run that was killed, as far as this one can use it."""
        room = {}
        with writing(self._path), h5py.File(self._path, "r") as file:
            for group, kept in self._kept.items():
                record = self._records.get(group)
                columns = (file[group][name] for name in ("time", "values" if record else "cell"))
                rows = min(map(usable_rows, columns))
                room[group] = max(kept, min(rows, record.frames) if record else rows)
        return room

    def _room_for(self, group: str, count: int) -> int:
        ahead = (count - self._began_with[group]) // 2
        if record := self._records.get(group):
            least_bytes = _LEAST_ROOM_BYTES // (8 if self._began_with[group] else 1)
            return min(record.frames, count + max(ahead, least_bytes // record.frame_bytes))
        return count + max(ahead, SPIKES_PER_CHUNK)

    def _make_room(self, counts: Counts) -> None:
        room = {g: self._room_for(g, count) for g, count in counts.items() if count > self._room[g]}
        if room:
            self._shut()
            self._amend(lambda file: self._resize(file, room))
            self._room |= room
            self._open()

    def _cut_to(self, counts: Counts, room: Counts) -> None:
        def set_counts(file: h5py.File) -> None:
            for group, count in read_counts(file).items():
                if count != counts[group]:
                    file[_counter(group)][()] = counts[group]

        self._amend(set_counts)
        self._amend(lambda file: self._resize(file, room))

    def _resize(self, file: h5py.File, rows: Counts) -> None:
        for group, count in rows.items():
            if record := self._records.get(group):
                resize_record(file[group], count, record, self._layout.dt_ms)
            else:
                resize_spikes(file[group], count)

    def _amend(self, change: Callable[[h5py.File], None]) -> None:
        with self._writing():
            if self._world.rank == 0:
                with amending(self._path) as amendment:
                    change(amendment.file)

    def _open(self) -> None:
        with self._writing():
            if self._parallel:
                self._file = h5py.File(self._path, "r+", driver="mpio", comm=self._world.comm)
            elif self._world.rank == 0:
                self._file = h5py.File(self._path, "r+", rdcc_nbytes=0)
            if self._file:
                self._writeback = Writeback(self._path)

    def _shut(self) -> None:
        file, writeback = self._file, self._writeback
        self._file = self._writeback = None
        with self._writing():
            self._datasets.clear()
            if file:
                file.close()
            if writeback:
                writeback.close()

    def _dataset(self, name: str) -> h5py.Dataset:
        if name not in self._datasets:
            self._datasets[name] = self._file[name]
        return self._datasets[name]

    def _write_slab(self, dataset: h5py.Dataset, first: int, offset: int, values: Floats) -> None:
        if values.ndim == 1:
            dataset[first : first + len(values)] = values
        elif values.size:
            piece = max(1, _LARGEST_WRITE_BYTES // values[:, 0].nbytes)
            for start in range(0, values.shape[1], piece):
                part = np.ascontiguousarray(values[:, start : start + piece], dataset.dtype)
                at = offset + start
                dataset[first : first + len(part), at : at + part.shape[1]] = part

    def _set_counts(self, counts: Counts) -> None:
        with self._writing():
            if self._world.rank == 0:
                self._empty_buffers()
                for group, count in counts.items():
                    self._dataset(_counter(group))[()] = max(count, self._kept[group])
                self._empty_buffers()
        self.counts |= counts

    def _empty_buffers(self) -> None:
        """Serial HDF5 holds small writes back, and would release them in any order."""
        if not self._parallel:
            self._file.flush()

    @contextmanager
    def _writing(self) -> Iterator[None]:
        with self._world.together(), writing(self._path):
            yield


def _counter(group: str) -> str:
    return f"{group}/frames" if group.startswith("records/") else f"{group}/count"


def _set_attributes(file: h5py.File, attributes: Mapping[str, Any]) -> None:
    """In place: replacing one would move the others about."""
    for name, value in attributes.items():
        if name not in file.attrs or np.any(file.attrs[name] != value):
            file.attrs.modify(name, value)
