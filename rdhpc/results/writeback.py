"""Lets the disk take frames while the run steps on.

Left alone, Linux keeps them in memory until the next sync, and the run then waits for them all.
"""

import ctypes
import os
from pathlib import Path

_SYNC_FILE_RANGE_WRITE = 2
_LEAST_BYTES = 2**20
"""Less is not worth a request of its own, which may write a partly filled page again and again."""
_sync_file_range = getattr(ctypes.CDLL(None), "sync_file_range", None)


class Writeback:
    """Only a hint, which waits for nothing. An error of the disk is left for the next sync."""

    def __init__(self, path: Path) -> None:
        self._descriptor = os.open(path, os.O_RDONLY)
        self._waiting_bytes = 0

    def add(self, written_bytes: int) -> None:
        self._waiting_bytes += written_bytes
        if _sync_file_range and self._waiting_bytes >= _LEAST_BYTES:
            self._waiting_bytes = 0
            whole_file = ctypes.c_int64(0), ctypes.c_int64(0)
            _sync_file_range(self._descriptor, *whole_file, _SYNC_FILE_RANGE_WRITE)

    def close(self) -> None:
        os.close(self._descriptor)
