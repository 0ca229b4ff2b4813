"""kernels/flux_sum.c against exact sums."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from rdhpc.native.arrays import Operand, aligned, zeros
from rdhpc.native.schedule import Call, Pass


def call(name, count, *arrays, blocks=1):
    Pass("test", [Call(name, count, [*map(Operand, arrays)])], blocks).run()


@pytest.mark.parametrize("size", [1e-280, 1, 1e90])
def test_amounts_of_any_size_and_sign_are_summed_by_slot(size):
    random = np.random.default_rng(0)
    released, slots = size * random.normal(size=48), np.sort(random.integers(16, size=47))
    released[-1] = np.inf  # padding
    amounts, is_real = aligned(released), aligned(np.arange(48) < 47, np.float32)
    largest, sums, totals = zeros(1), zeros(16, np.int64), zeros(16)
    precision, starts = np.array([56], np.int64), np.searchsorted(slots, [0, 8, 16])
    addends = np.stack([np.arange(47), slots], axis=1).astype(np.int32)
    call("rd_flux_measure", 48, amounts, is_real, largest)
    assert largest == np.abs(released[:-1]).max()
    call("rd_flux_add", 0, amounts, sums, addends, starts, largest, precision, blocks=2)
    call("rd_flux_finish", 16, totals, sums, largest, precision)
    exact = [math.fsum(released[:-1][slots == slot]) for slot in range(16)]
    assert_allclose(totals, exact, rtol=0, atol=2e-15 * max(size, 2**-900))  # the finest scale
    assert not amounts[:-1].any() and not sums.any()


def test_the_bath_gains_what_is_booked():
    bath = np.array([5.0])
    call("rd_flux_book", 0, bath, np.array([2.0]))
    assert bath == 7
