"""Passes that run several times within one step. See kernels/substeps.c."""

import ctypes
from collections.abc import Iterable

import numpy as np

from rdhpc.native.arrays import Operand
from rdhpc.native.schedule import Call, Pass, link


class Substeps(Pass):
    def __init__(self, phase: str, passes: Iterable[Pass], count: int, every: int = 1) -> None:
        self._passes = [one for one in passes if one.calls]
        link(self._passes)
        addresses = np.array([*(ctypes.addressof(one.state) for one in self._passes), 0], np.uintp)
        super().__init__(phase, [Call("rd_run_substeps", count, [Operand(addresses)])], every=every)
