"""Diffusion on voxels and across the joins of hybrids."""

import numpy as np
import pytest
from running import simulate
from scipy.special import erfc, jv
from voxel_models import HYBRID, IN_3D, ROW, TUBE, assert_constant, points

DRUM = """
[run]
duration = 0.2
dt = 0.002
[cells.drum]
sections.soma = { points = [[-2.1, 0, 0, 4.4], [2.3, 0, 0, 4.4]] }
[regions.cyt]
dimension = 3
dx = 0.2
[species.ca]
regions = "cyt"
d = 1
[record.nodes]
what = "ca"
every = 0.2
"""


@pytest.mark.parametrize(
    "settings", [IN_3D, HYBRID, [*IN_3D, 'regions.cyt.voxels_on=["left", "right"]']]
)
def test_cable_voxels_and_hybrid_follow_the_cosine_mode(tmp_path, settings):
    cable, result = simulate(ROW, tmp_path), simulate(ROW, tmp_path, settings)
    mode = np.cos(np.pi * (np.arange(45) + 0.5) / 45)
    exact = 1 + np.exp(-((np.pi / 15) ** 2) * result.time("profile"))[:, None] * mode
    np.testing.assert_allclose(result["profile"], exact, atol=0.003)
    np.testing.assert_allclose(result["profile"][1:], cable["profile"][1:], rtol=0.005)
    assert_constant(result["total"])


def test_the_narrowest_vectors_follow_the_cosine_mode(tmp_path):
    """They cut a brick into more parts."""
    result = simulate(ROW, tmp_path, IN_3D, env={"RDHPC_ISA": "baseline"})
    mode = np.cos(np.pi * (np.arange(45) + 0.5) / 45)
    exact = 1 + np.exp(-((np.pi / 15) ** 2) * result.time("profile"))[:, None] * mode
    np.testing.assert_allclose(result["profile"], exact, atol=0.003)


@pytest.mark.parametrize("dt", [0.05, 5, 500])
def test_three_joined_cylinders_end_at_amount_over_volume(tmp_path, dt):
    settings = [*HYBRID, "regions.cyt.dx=0.5", f"run.dt={dt}"]
    settings += ["cells.row.sections.middle.diameter=2", "cells.row.sections.right.diameter=0.5"]
    settings += ["run.duration=1000", "record.profile.every=500", "record.total.every=500"]
    result = simulate(ROW, tmp_path, [*settings, "species.ca.initial='distance < 2.5'"])
    np.testing.assert_allclose(result["profile"][-1], 1 / (1 + 4 + 0.25), rtol=0.002)
    assert np.ptp(result["profile"][-1]) < 1e-7
    assert_constant(result["total"])


@pytest.mark.parametrize("in_3d", ["left", "middle", "right", ["middle", "right"]])
@pytest.mark.parametrize("parent", ["left(0)", "left(0.5)", "left(1)", "middle(0)"])
def test_a_hybrid_is_connected_wherever_its_sections_meet(tmp_path, parent, in_3d):
    branch = f'{{ parent = "{parent}", length = 3, diameter = 0.6, direction = [0, 0, -1] }}'
    settings = [*IN_3D, f"regions.cyt.voxels_on={in_3d!r}", "regions.cyt.dx=0.5"]
    settings += [f"cells.row.sections.right={branch}", "run.duration=300", "run.dt=1"]
    result = simulate(ROW, tmp_path, settings)
    assert np.ptp(result["profile"][-1]) < 1e-5
    assert_constant(result["total"])


def test_a_steady_flow_down_an_oblique_hybrid_has_ficks_slope_at_a_long_step(tmp_path):
    flow = '[sources.a]\nspecies = "ca"\nat = "left(0)"\nrate = 0.01\n'
    flow += '[sources.b]\nspecies = "ca"\nat = "right(1)"\nrate = -0.01\n'
    settings = [*HYBRID, "species.ca.initial=1", "run.duration=300", "run.dt=0.5"]
    drops = -np.diff(simulate(ROW + flow, tmp_path, settings)["profile"][-1])
    slope = 0.01 / (np.pi / 4) / 3
    assert drops[17:27].mean() == pytest.approx(slope, rel=0.005)
    assert drops[10:34].mean() == pytest.approx(slope, rel=0.01)


def test_the_radial_mode_of_an_oblique_cylinder_converges(tmp_path):
    series = " + ".join(f"{(-1) ** k / np.prod(range(1, k + 1)) ** 2} * q ^ {k}" for k in range(9))
    square = "3.831706 ^ 2 / 4 * (x * x + y * y + z * z - ((2 * x + y + 2 * z) / 3) ^ 2)"
    config = TUBE + f'[parameters]\nq = "{square}"\n[record.nodes]\nwhat = "ca"\nevery = 0.05'
    settings = ["cells.tube.sections.dend.length=2", f"species.ca.initial='{series}'"]
    settings += ["species.ca.d=1", "run.duration=0.05", "run.dt=0.0002", "record.total.every=0.05"]
    errors = []
    for dx in (0.2, 0.1):
        result = simulate(config, tmp_path, [*settings, f"regions.cyt.dx={dx}"])
        at = points(result, "nodes")
        mode = jv(0, 3.831706 * np.linalg.norm(np.cross(at, [2, 1, 2]) / 3, axis=1))
        first, last = result["nodes"] @ (mode * result.coordinate("nodes", "size"))
        errors.append(abs(np.log(first / last) / 0.05 / 14.682 - 1))
    assert errors[1] < min(0.015, errors[0] / 3)


def test_anisotropic_variance_grows_by_2_d_t_on_each_axis(tmp_path):
    bolus = "species.ca.initial='exp(-(x * x + y * y + z * z) / 0.1)'"
    result = simulate(DRUM, tmp_path, ["species.ca.d=[0.1, 0.2, 0.4]", bolus])
    amounts = result["nodes"] * result.coordinate("nodes", "size")
    variances = amounts @ points(result, "nodes") ** 2 / amounts.sum(axis=1, keepdims=True)
    np.testing.assert_allclose(variances[1] - variances[0], [0.04, 0.08, 0.16], rtol=0.002)


def test_a_point_source_gives_its_dose_and_the_free_space_solution(tmp_path):
    source = '[sources.tip]\nspecies = "ca"\nat = [0.05, 0.05, 0.05]\nrate = 2\n'
    result = simulate(DRUM + source, tmp_path, ["regions.cyt.dx=0.1"])
    last, r = result["nodes"][-1], np.linalg.norm(points(result, "nodes") - 0.05, axis=1)
    assert last @ result.coordinate("nodes", "size") == pytest.approx(0.4, rel=1e-12)
    assert r[last.argmax()] < 1e-9
    shell = (r > 0.6) & (r < 1)
    exact = 2 / (4 * np.pi * r[shell]) * erfc(r[shell] / np.sqrt(0.8))
    assert last[shell].mean() == pytest.approx(exact.mean(), rel=0.01)


def test_d_may_vary_in_space_and_zero_is_a_wall(tmp_path):
    settings = ["species.ca.d='0 if 0 < x < 0.2 else 1 + y * y'", "species.ca.initial='x < -1'"]
    result = simulate(DRUM, tmp_path, settings)
    x, last = result.coordinate("nodes", "x"), result["nodes"][-1]
    assert last[(x > -0.2) & (x < 0)].min() > 0.1
    assert not last[x > 0].any()


@pytest.mark.parametrize("seed", range(4))
def test_noise_dies_away_in_slivers_at_a_step_of_100_dx2_over_d(tmp_path, seed):
    random = np.random.default_rng(seed)
    rows = np.c_[np.cumsum(random.normal(size=(5, 3)), axis=0), random.uniform(0.02, 1.5, 5)]
    settings = [f"cells.drum.sections.soma.points={rows.tolist()}", "regions.cyt.dx=0.5"]
    settings += ["run.dt=25", "run.duration=2500", "record.nodes.every=25"]
    result = simulate(DRUM, tmp_path, [*settings, "species.ca.initial='sin(1e4 * x * y + z) > 0'"])
    assert result["nodes"].min() >= 0
    assert result["nodes"].max() <= 1
    assert np.ptp(result["nodes"][-1]) < 1e-3
    assert_constant(result["nodes"] @ result.coordinate("nodes", "size"))


def test_a_cell_within_one_voxel_is_well_mixed(tmp_path):
    speck = "cells.drum.sections.soma.points=[[1, 1, 1, 1], [2, 1, 1, 1]]"
    decay = '[reactions.decay]\nequation = "ca ->"\nkf = 1'
    result = simulate(DRUM + decay, tmp_path, [speck, "regions.cyt.dx=5", "species.ca.initial=1"])
    np.testing.assert_allclose(result["nodes"], [[1], [1.002**-100]], rtol=1e-12)
