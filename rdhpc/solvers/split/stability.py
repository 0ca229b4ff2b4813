"""Into how many parts a step of ADI must be cut to stay stable in tissue that varies.

Douglas-Gunn is stable at any step in two dimensions, and in three if the axes' operators commute,
as they do in uniform tissue. Otherwise it can blow up once two axes are stiff. An axis's stiffness
is dt times the fastest rate at which a voxel empties along it. A search over random tissues for
the worst case found growth from a stiffness of 3.4 on; a smooth edema is stable to about 50.
"""

import math
from collections.abc import Sequence

import numpy as np

from rdhpc.errors import InputError, Key
from rdhpc.model.arrays import Floats

_STABLE_STIFFNESS = 3.0
_MOST_SUBSTEPS = 1000


def stable_substeps(
    fraction: Floats, faces: Sequence[Floats], rate_per_ms: float, dt_ms: float, key: Key
) -> int:
    """`faces` has the inner faces along each axis. Times the rate, they are α d / (λ dx)²."""
    is_flat = not all(values.any() for values in faces)
    if is_flat or not (np.ptp(fraction) or any(map(np.ptp, faces))):
        return 1
    emptying = sorted(rate_per_ms * _fastest(fraction, one, axis) for axis, one in enumerate(faces))
    if dt_ms * emptying[1] <= _STABLE_STIFFNESS:
        return 1
    longest_ms = _STABLE_STIFFNESS / emptying[1]
    if dt_ms > _MOST_SUBSTEPS * longest_ms:
        raise InputError(
            f"in this varying tissue, diffusion is stable in steps of {longest_ms:.3g} ms, and the "
            f"grid's step of {dt_ms:g} ms is over {_MOST_SUBSTEPS} of them; use a smaller dt",
            key,
        )
    return math.ceil(dt_ms / longest_ms)


def _fastest(fraction: Floats, faces: Floats, axis: int) -> float:
    both = np.zeros(fraction.shape)
    np.moveaxis(both, axis, 0)[1:] = np.moveaxis(faces, axis, 0)
    np.moveaxis(both, axis, 0)[:-1] += np.moveaxis(faces, axis, 0)
    return float(np.divide(both, fraction, out=both).max())
