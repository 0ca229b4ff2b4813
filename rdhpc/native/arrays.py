"""Arrays as the kernels need them: aligned, padded, and addressed by block, thread and run."""

import ctypes
import itertools
import math
import mmap
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

PADDING = 8
"""RD_PADDING in kernels/task.h."""
_ALIGNMENT = 8 * PADDING
_HUGE_PAGE_BYTES = 2**21
_OFFSETS = itertools.cycle(range(0, 16 * 523 * _ALIGNMENT, 523 * _ALIGNMENT))
"""Into a huge page. Arrays that began alike would fight for the same sets of the caches."""


def padded(count: int) -> int:
    return -(-count // PADDING) * PADDING


def zeros(shape: int | tuple[int, ...], dtype: DTypeLike = float) -> NDArray[Any]:
    """Aligned, with a vector of zeros before and after. No page is touched yet."""
    size = (shape if isinstance(shape, int) else math.prod(shape)) * np.dtype(dtype).itemsize
    raw = _zero_bytes(size + 3 * _ALIGNMENT)
    start = _ALIGNMENT + -raw.ctypes.data % _ALIGNMENT
    return raw[start : start + size].view(dtype).reshape(shape)


def _zero_bytes(size: int) -> NDArray[np.uint8]:
    """A large array asks for huge pages: a sweep across planes touches a page for each."""
    if size < _HUGE_PAGE_BYTES:
        return np.zeros(size, np.uint8)
    offset = next(_OFFSETS)
    size += offset
    raw = np.zeros(size + _HUGE_PAGE_BYTES, np.uint8)
    pages = raw[-raw.ctypes.data % _HUGE_PAGE_BYTES :][:size]
    if advice := getattr(mmap, "MADV_HUGEPAGE", None):
        ctypes.CDLL(None).madvise(pages.ctypes, ctypes.c_size_t(size), advice)
    return pages[offset:]


def aligned(values: ArrayLike, dtype: DTypeLike = float) -> NDArray[Any]:
    array = zeros(np.shape(values), dtype)
    array[...] = values
    return array


@dataclass(frozen=True, eq=False)
class Operand:
    """Where a kernel finds an array. Offsets and strides are in bytes."""

    owner: NDArray[Any] | ctypes.Structure
    offset: int = 0
    block_stride: int = 0
    thread_stride: int = 0
    run_stride: int = 0

    @property
    def address(self) -> int:
        if isinstance(self.owner, np.ndarray):
            return self.owner.ctypes.data + self.offset
        return ctypes.addressof(self.owner) + self.offset

    def shifted(self, items: int) -> "Operand":
        assert isinstance(self.owner, np.ndarray)
        return replace(self, offset=self.offset + items * self.owner.itemsize)


def by_block(array: NDArray[Any]) -> Operand:
    """The first axis counts blocks. If its length is 1, all blocks share the array."""
    return Operand(array, block_stride=array.strides[0] if len(array) > 1 else 0)


def by_thread(array: NDArray[Any]) -> Operand:
    return Operand(array, thread_stride=array.strides[0])


def scratch(threads: int, count: int) -> Operand:
    """Space of its own for each thread, which stays in its cache."""
    return by_thread(zeros((threads, padded(count) + PADDING)))
