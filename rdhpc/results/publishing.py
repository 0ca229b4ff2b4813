"""Writes a file that is made from results: whole or not at all, and never over the results."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from rdhpc.errors import Failure, InputError
from rdhpc.results.destination import followed


@contextmanager
def publishing(path: Path, source: Path) -> Iterator[Path]:
    """Gives a draft with the same suffix, which takes the path's place at the end."""
    name, path = f".rdhpc-{os.getpid()}-{os.urandom(4).hex()}{path.suffix}", followed(path)
    draft = path.parent / name
    try:
        if path.exists() and path.samefile(source):
            raise InputError(f"the output {path} is the results file itself")
        if path.exists() and not path.is_file():
            raise InputError(f"the output {path} is not a regular file")
        if not path.parent.is_dir():
            raise InputError(f"cannot write {path}: there is no folder {path.parent}")
        draft.touch()
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    try:
        yield draft
        draft.replace(path)
    except OSError as error:
        raise Failure(f"cannot make {path}: {error.strerror or error}") from None
    finally:
        with suppress(OSError):
            draft.unlink()


def file_name(name: str, longest: int | None = 60) -> str:
    """A record's name as part of a file's, in any shell and on any system."""
    return (
        "".join(c if c.isalnum() or c in "_-" else "_" for c in name)[:longest].lstrip("-") or "_"
    )
