"""The grid at its limits, against closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from running import simulate
from scipy.fft import dctn, idctn

SHAPE = (16, 17, 18)


def douglas_gunn_step(values, stiffnesses):
    """In a closed box each product of cosines is a mode, which a step only scales."""
    axes = zip(values.shape, stiffnesses, strict=True)
    x, y, z = np.ix_(*(2 * s * np.sin(np.pi * np.arange(n) / (2 * n)) ** 2 for n, s in axes))
    return idctn(dctn(values) * (1 - 2 * (x + y + z) / ((1 + x) * (1 + y) * (1 + z))))


@pytest.mark.parametrize("dt", [1e3, 1e7])
@pytest.mark.parametrize(
    ("fraction", "d"),
    [("0.2", [1, 1, 1]), ('"0.2 if x > 0 else 1"', [1, 1, 0])],
    ids=["uniform", "varying"],
)
def test_a_very_stiff_step_rounds_in_proportion_to_its_stiffness(tmp_path, fraction, d, dt):
    config = f"""
    run = {{ duration = {dt}, dt = {dt} }}
    ecs = {{ lo = [0, 0, 0], hi = {list(SHAPE)}, dx = 1, volume_fraction = {fraction} }}
    species.c = {{ regions = "ecs", d = {d}, initial = "2 + sin(x + 2 * y + 3 * z) + sin(x)" }}
    record.c = {{ what = "c" }}
    """
    before, after = simulate(config, tmp_path)["c"]
    assert_allclose(after, douglas_gunn_step(before, np.multiply(d, dt)), rtol=0, atol=2e-15 * dt)
    assert_allclose(after.sum(), before.sum(), rtol=2e-16 * dt)
