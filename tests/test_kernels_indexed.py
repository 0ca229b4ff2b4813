"""kernels/indexed.c against numpy's indexing."""

import numpy as np
from numpy.testing import assert_array_equal

from rdhpc.native.arrays import Operand
from rdhpc.native.schedule import Call, Pass

INDICES = np.array([4, 0, 2], np.int32)
VALUES = np.array([1.0, 2, 3])


def stops(name, *arrays):
    return Pass("test", [Call(name, len(INDICES), [*map(Operand, arrays)])]).run()


def test_gathering():
    out, source = np.zeros(3), np.arange(10.0, 15)
    assert not stops("rd_gather", out, source, INDICES)
    assert_array_equal(out, source[INDICES])
    assert not stops("rd_gather_or_default", out, source, INDICES - 1, VALUES)
    assert_array_equal(out, [13, 2, 11])


def test_assigning_and_clearing():
    target = np.full(5, 9.0)
    assert not stops("rd_assign", target, INDICES, VALUES)
    assert_array_equal(target, [2, 9, 3, 9, 1])
    assert not stops("rd_clear", target)
    assert_array_equal(target, [0, 0, 0, 9, 1])
    assert stops("rd_assign", target, INDICES, np.array([1, np.inf, 3]))


def test_assigning_by_block():
    target, starts = np.full(5, 9.0), np.array([1, 1, 2, 3], np.int64)
    call = Call("rd_assign_by_block", 0, [*map(Operand, (target, INDICES, VALUES, starts))])
    assert not Pass("test", [call], blocks=3).run()
    assert_array_equal(target, [2, 9, 3, 9, 9])


def test_depositing():
    target, volumes, limit = np.ones(5), np.array([2.0, 4, 1]), np.array([5.0])
    assert not stops("rd_deposit", target, INDICES, VALUES, volumes, limit)
    assert_array_equal(target, [1.5, 1, 4, 1, 1.5])
    assert stops("rd_deposit", target, INDICES, VALUES, volumes, limit)
