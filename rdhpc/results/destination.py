"""Where a run writes: the results file, the checkpoint beside it, and the drafts of both."""

import errno
import fcntl
import hashlib
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from rdhpc.errors import Failure, InputError

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_SPARE_BYTES = 2**15


class Destination:
    """Only one rank calls its methods."""

    def __init__(self, results: Path) -> None:
        self.results = results = followed(results)
        self.checkpoint = results.parent / f"{results.name}.checkpoint"
        hidden = f".rdhpc-{hashlib.sha256(os.fsencode(results.name)).hexdigest()[:16]}"
        self._draft, self._lock = (results.parent / f"{hidden}.{end}" for end in ("draft", "lock"))
        self._lock_descriptor: int | None = None

    def require_usable(self, may_exist: bool) -> None:
        path = self.results
        try:
            if path.is_dir():
                raise InputError(f"the output {path} is a folder; give -o a file name")
            if path.exists() and not path.is_file():
                raise InputError(f"the output {path} is not a regular file")
            if path.exists() and not may_exist:
                raise InputError(
                    f"{path} already exists; choose another name with -o, go on with --resume, or "
                    "replace it with --force"
                )
            if not path.parent.is_dir():
                raise InputError(f"cannot write {path}: there is no folder {path.parent}")
            if self.checkpoint.exists() and not self.checkpoint.is_file():
                raise InputError(f"the checkpoint {self.checkpoint} is not a regular file")
        except OSError as error:
            raise InputError(f"cannot write {error.filename}: {cause_of(error)}") from None

    def claim(self) -> None:
        """Keep other runs away until `release`, where the file system has locks."""
        with writing(self.results, InputError):
            while self._lock_descriptor is None:
                self._lock_descriptor = self._take_lock()
            os.write(self._lock_descriptor, os.urandom(_SPARE_BYTES))
            self._draft.unlink(missing_ok=True)

    def _take_lock(self) -> int | None:
        """None if its last holder removed the file meanwhile."""
        descriptor = os.open(self._lock, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(descriptor)
            raise InputError(f"another run is writing {self.results}") from None
        except OSError:
            return descriptor
        if os.fstat(descriptor).st_nlink:
            return descriptor
        os.close(descriptor)
        return None

    def free_spare_room(self) -> None:
        """The lock file holds enough of the disk to note in the results that it became full."""
        if self._lock_descriptor is not None:
            with suppress(OSError):
                os.ftruncate(self._lock_descriptor, 0)

    def release(self) -> None:
        if self._lock_descriptor is not None:
            with suppress(OSError):
                self._lock.unlink()
            os.close(self._lock_descriptor)
            self._lock_descriptor = None

    @contextmanager
    def publishing(self, path: Path) -> Iterator[Path]:
        """Gives the path of a draft, which takes the place of `path` if the block succeeds."""
        try:
            yield self._draft
            self._draft.replace(path)
            with suppress(OSError):  # not every file system can sync a folder
                sync(path.parent)
        finally:
            with suppress(OSError):
                self._draft.unlink()


def followed(path: Path) -> Path:
    """Where a symbolic link leads. A draft that is renamed to the link would replace it."""
    with writing(path, InputError):
        if not path.is_symlink():
            return path
        with suppress(FileNotFoundError):
            path.stat()  # fails in a circle of links, and where the system forbids following one
        return path.resolve()


def sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


@contextmanager
def writing(path: Path, kind: type[Failure] = Failure) -> Iterator[None]:
    """Turns an error of the system or of HDF5 into a failure. A full disk is never bad input."""
    try:
        yield
    except (OSError, RuntimeError) as error:
        is_full = getattr(error, "errno", None) in _NO_ROOM
        raise (Failure if is_full else kind)(f"cannot write {path}: {cause_of(error)}") from None


def cause_of(error: Exception) -> str:
    number = getattr(error, "errno", None)
    return os.strerror(number) if number else str(error)
