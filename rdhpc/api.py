"""Runs a config from Python, by the same road as `rdhpc run`."""

from __future__ import annotations

import gc
import os
import signal
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any
from warnings import warn

import numpy as np
import tomli_w

from rdhpc.cli.invocation import Invocation
from rdhpc.cli.run_options import RunOptions
from rdhpc.config.document import Document, describe_key
from rdhpc.errors import Failure, InputError, Key
from rdhpc.parallel.world import join_world
from rdhpc.simulation.limits import CHECKPOINT_EVERY, Limits, parse_seconds

if TYPE_CHECKING:
    from rdhpc.results.reader import Results

_DICT = Path("<dict>")
"""Stands for the config's path, so the files that a dict names are in the working directory."""
_DEEPEST = 64


def run(
    config: str | os.PathLike[str] | Mapping[str, Any],
    output: str | os.PathLike[str] | None = None,
    *,
    settings: Mapping[str, Any] | None = None,
    threads: int | None = None,
    force: bool = False,
    resume: bool = False,
    share_grid: bool = False,
    quiet: bool = False,
) -> Results:
    """Run a config, given as a TOML file or as a dict of the same tables, and open its results.

    `output` defaults to the config's name with .h5, or to results.h5 for a dict. `settings`
    changes keys, as in {"run.duration": "2 s"}. Under mpirun, every rank must call this.
    Raises `rdhpc.InputError` for bad input and `rdhpc.Failure` for a run that fails. One that
    stops early with a checkpoint raises SystemExit(75), and `resume` goes on from there.
    """
    limits = Limits(parse_seconds(CHECKPOINT_EVERY))
    os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")
    current = _FromPython(config if isinstance(config, Mapping) else None, quiet)
    # Only now, because h5py must load after MPI.
    from rdhpc.cli.running import run_config
    from rdhpc.results.reader import Results, is_open

    if threads is not None and not (isinstance(threads, int) and 1 <= threads <= 4096):
        raise InputError(f"threads must be a whole number from 1 to 4096, not {threads!r}")
    path = _DICT if isinstance(config, Mapping) else Path(config)
    output = Path(output or ("results.h5" if path is _DICT else f"{path.stem}.h5"))
    changes = tuple(f"{key}={_as_toml(value, key)}" for key, value in (settings or {}).items())
    options = RunOptions(path, changes, output, threads, force, resume, share_grid)
    on_ctrl_c = signal.getsignal(signal.SIGINT)
    try:
        with current.world.together():
            if resume and is_open(output):
                raise InputError(f"{output} is open in this process; close it before resuming")
        run_config(current, options, limits)
    except Failure as failure:
        if current.document:
            failure.args = (current.document.describe(failure),)
        if current.world.size > 1 and not failure.is_agreed:
            current.end_all_ranks()
        raise
    except (Exception, KeyboardInterrupt):
        current.end_all_ranks()
        raise
    finally:
        if limits.signals:  # the run then ignores it, as the command does until it exits
            signal.signal(signal.SIGINT, on_ctrl_c or signal.SIG_DFL)
    gc.collect()  # a run's arrays hang on cycles of callbacks, and the next run needs the room
    current.world.barrier()
    if limits.signals:  # too late to stop this run, but not a loop of runs
        signal.raise_signal(signal.SIGINT)
    return Results(output)


class _FromPython(Invocation):
    def __init__(self, tables: Mapping[str, Any] | None, quiet: bool) -> None:
        super().__init__()
        self._tables, self.world = tables, join_world()
        self.speaks = self.world.rank == 0 and not quiet

    def warn(self, warnings: Iterable[str | None]) -> None:
        """Even a quiet run gives its warnings, as Python's own."""
        # Every rank goes through them, because finding them may be collective.
        for warning in list(warnings):
            if warning and self.world.rank == 0:
                warn(warning, stacklevel=2)

    def _document(self, config: Path, settings: Iterable[str]) -> Document:
        if self._tables is None:
            return super()._document(config, settings)
        document = Document(_as_data(self._tables, ()), config)
        for setting in settings:
            document.set(setting)
        return document


def _as_data(value: Any, key: Key) -> Any:
    """A copy that holds only what TOML can."""
    if len(key) > _DEEPEST:
        raise InputError(f"{describe_key(key[:2])} is nested too deeply, or holds itself")
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        if strays := [name for name in value if not isinstance(name, str)]:
            raise InputError(f"{describe_key((*key, repr(strays[0])))}: a key must be text")
        return {name: _as_data(inner, (*key, name)) for name, inner in value.items()}
    if isinstance(value, list | tuple | range):
        return [_as_data(inner, (*key, index)) for index, inner in enumerate(value)]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if not isinstance(value, str | int | float):
        raise InputError(
            f"{describe_key(key)}: a config holds numbers, text, lists and dicts, "
            f"not {type(value).__name__}"
        )
    return value


def _as_toml(value: Any, key: str) -> str:
    """As an inline value, which is what `--set` takes."""
    value = _as_data(value, tuple(key.split(".")))
    if isinstance(value, list):
        return f"[{', '.join(_as_toml(inner, key) for inner in value)}]"
    if isinstance(value, dict):
        pairs = (f"{_as_toml(k, key)} = {_as_toml(v, key)}" for k, v in value.items())
        return f"{{{', '.join(pairs)}}}"
    return tomli_w.dumps({"value": value}).removeprefix("value = ").strip()
