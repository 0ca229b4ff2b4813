"""Opens a results file, finished or not. Nothing large is read until it is asked for."""

from __future__ import annotations

import os
import tomllib
from collections.abc import Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from rdhpc.errors import InputError, suggestion
from rdhpc.model.geometry import Box
from rdhpc.results.cells import Cells
from rdhpc.results.layout import FORMAT_VERSION
from rdhpc.results.record import Record
from rdhpc.results.stored import plain


class NoSuchName(InputError, KeyError):
    def __str__(self) -> str:
        return self.cause


class Results(Mapping[str, Record]):
    """The records by name. It holds the file open: close it, or use it in a `with`."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        self._file = _open_file(self.path)
        try:
            self._read_contents()
        except (OSError, KeyError, ValueError, RuntimeError) as error:
            self.close()
            raise InputError(f"{self.path} is damaged: {error}") from None
        except InputError:
            self.close()
            raise

    def _read_contents(self) -> None:
        file = self._file
        self.attributes: dict[str, Any] = {name: plain(v) for name, v in file.attrs.items()}
        version = self.attributes.get("format_version")
        if not isinstance(version, int) or "records" not in file:
            raise InputError(f"{self.path} is an HDF5 file, but not the results of `rdhpc run`")
        require_known_format(file, self.path)
        groups = file.get("cells", {})
        names = sorted(groups, key=lambda name: groups[name].attrs.get("population", 0))
        self.cells = {n: Cells(n, groups[n], file.get(f"spikes/{n}")) for n in names}
        """By population, in the order that a record's `population` counts."""
        tables = self.config.get("record", {})
        names = list(dict.fromkeys([*tables, *file["records"]]))
        self._records = {
            name: Record(name, file["records"][name], tables.get(name, {}), self.cells, self.grid)
            for name in names
            if name in file["records"]
        }

    @property
    def status(self) -> str:
        """Either "complete", or why not. A run that was killed still says "running"."""
        return str(self.attributes.get("status", "unknown"))

    @cached_property
    def config(self) -> dict[str, Any]:
        """The config that was run, with its `--set` changes. `rdhpc.run` takes it."""
        return tomllib.loads(self.attributes.get("config", ""))

    @cached_property
    def grid(self) -> Box | None:
        if "grid" not in self._file:
            return None
        attributes = self._file["grid"].attrs
        return Box(*(tuple(attributes[name].tolist()) for name in ("lo_um", "dx_um", "shape")))

    @property
    def reached_ms(self) -> float:
        """The time up to which the file is known to be complete."""
        if self.status == "complete" and "duration_ms" in self.attributes:
            return float(self.attributes["duration_ms"])
        ends = [record.time_of(len(record) - 1) for record in self.values() if len(record)]
        ends += [cells.last_spike_ms for cells in self.cells.values()]
        return float(np.max([0.0, *ends]))

    def __getitem__(self, name: str) -> Record:
        if name not in self._records:
            raise NoSuchName(f"{self.path} has no record {name!r}{suggestion(str(name), self)}")
        return self._records[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._records)

    def __len__(self) -> int:
        return len(self._records)

    def close(self) -> None:
        self._file.close()

    def __enter__(self) -> Results:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<Results {str(self.path)!r}, {self.status}: {', '.join(self) or 'no records'}>"


def open(path: str | os.PathLike[str]) -> Results:
    """Read the results of a run. Of one that stopped or still runs, only complete frames show."""
    return Results(path)


def require_known_format(file: h5py.File, path: Path) -> None:
    if (version := file.attrs.get("format_version", FORMAT_VERSION)) > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this rdhpc reads up to "
            f"{FORMAT_VERSION}; it was written by rdhpc {plain(file.attrs.get('rdhpc_version'))}"
        )


def record_or_cells(results: Results, name: str) -> Record | Cells:
    """The record, if a population has the same name."""
    if name not in results and name not in results.cells:
        ending = suggestion(name, [*results, *results.cells])
        raise InputError(f"{results.path} has no record or population {name!r}{ending}")
    return results[name] if name in results else results.cells[name]


def is_open(path: Path) -> bool:
    """In this process, where HDF5 will then not let it be written."""
    kinds = h5py.h5f.OBJ_FILE | h5py.h5f.OBJ_DATASET | h5py.h5f.OBJ_GROUP
    names = {h5py.h5f.get_name(handle) for handle in h5py.h5f.get_obj_ids(types=kinds)}
    return path.resolve() in {Path(os.fsdecode(name)).resolve() for name in names}


def _open_file(path: Path) -> h5py.File:
    if not path.is_file():
        cause = "it is a folder" if path.is_dir() else "there is no such file"
        raise InputError(f"cannot read {path}: {cause}")
    try:
        try:
            return h5py.File(path, "r")
        except BlockingIOError:  # a run holds it
            return h5py.File(path, "r", locking=False)
    except OSError as error:
        if error.errno:
            raise InputError(f"cannot read {path}: {os.strerror(error.errno)}") from None
        if h5py.is_hdf5(path):
            raise InputError(f"{path} is damaged, or was copied in part: {error}") from None
        advice = "; run it first, with `rdhpc run`" if path.suffix == ".toml" else ""
        raise InputError(f"{path} is not an HDF5 results file{advice}") from None
