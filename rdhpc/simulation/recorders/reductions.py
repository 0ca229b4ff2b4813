"""What each `reduce` of a record does."""

from collections.abc import Sequence

import numpy as np

from rdhpc.model.arrays import Floats
from rdhpc.model.description import Record, Reduction
from rdhpc.native.arrays import Operand, padded
from rdhpc.native.schedule import Call

_OPERATIONS: dict[Reduction, np.ufunc] = {
    "amount": np.add,
    "mean": np.add,
    "min": np.minimum,
    "max": np.maximum,
}
_IN_KERNEL: list[np.ufunc] = [np.add, np.minimum, np.maximum]
"""As kernels/reduce.c numbers them."""


def is_weighted(record: Record) -> bool:
    """By the volume or area of each place."""
    return record.reduce in ("amount", "mean")


def reduced(record: Record, values: Floats, axes: Sequence[int]) -> Floats:
    """One axis at a time, so that the rounding does not depend on the number of frames."""
    assert record.reduce
    for axis in axes:
        values = _OPERATIONS[record.reduce].reduce(values, axis, keepdims=True)
    return values.squeeze(tuple(axes))


def reducing_plane(
    record: Record, plane: Operand, shape: Sequence[int], out: Operand, kept: Sequence[int]
) -> Call:
    """From padded rows to unpadded ones. `kept` is `shape`, with 1 for each axis to reduce."""
    operation = _IN_KERNEL.index(_OPERATIONS[record.reduce]) if record.reduce else 0
    how = np.array([operation, *shape, padded(shape[1]), *kept], np.int64)
    return Call("rd_reduce_plane", operands=[out, plane, Operand(how)])
