"""Measures this machine's streaming bandwidth and vector peak, on one core."""

import ctypes
import timeit
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rdhpc.native.arrays import aligned
from rdhpc.native.compiler import load_source

_VALUES = 10**7


@dataclass(frozen=True)
class Peaks:
    """Per second, counting each lane of a vector."""

    operations: float
    divisions: float


def _best_seconds(function: str, *arguments: np.ndarray | int) -> float:
    library = load_source(Path(__file__).with_suffix(".c").read_text(encoding="utf-8"))
    values = [ctypes.c_int64(a) if isinstance(a, int) else a.ctypes for a in arguments]
    return min(timeit.repeat(lambda: library[function](*values), number=1, repeat=12))


def bytes_per_second(working_set_bytes: float) -> float:
    """It depends on which cache holds the data, so it is asked for a size."""
    count = max(8, int(working_set_bytes) // 16 // 8 * 8)
    return (
        24
        * count
        / _best_seconds("stream", aligned(np.ones(count)), aligned(np.ones(count)), count)
    )


def peaks() -> Peaks:
    values = aligned(np.linspace(0.3, 0.7, 15 * 8))
    return Peaks(
        operations=2 * _VALUES / _best_seconds("add_and_multiply", values, _VALUES),
        divisions=_VALUES / _best_seconds("divide", values, _VALUES),
    )
