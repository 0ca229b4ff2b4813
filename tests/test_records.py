"""Every kind of record, and the layout of the results file."""

import itertools
import tomllib

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose
from running import simulate

import rdhpc
from rdhpc.results import writeback

# Nothing moves and everything grows by 1 mM/ms, so every value is known.
MODEL = """
run = { duration = 2, dt = 0.25 }
ecs = { lo = [-10, 0, 100], hi = [30, 15, 104], dx = [10, 5, 2], volume_fraction = "0.2 + x / 100" }
cells.n.positions = [[0, 1, 101], [0, 12, 103], [0, 7, 101]]
cells.n.sections.soma = { length = 4, diameter = 4 }
cells.n.sections.dend = { parent = "soma", length = 16, diameter = 1, nseg = 4 }
regions.cyt = {}
species.c = { regions = ["ecs", "cyt"], initial = "x * y + z" }
rates.growth = { species = "c", rate = 1 }
"""
TIME = np.arange(9) / 4
X, Y, Z = np.meshgrid([-5, 5, 15, 25], [2.5, 7.5, 12.5], [101, 103], indexing="ij")
GRID = np.add.outer(TIME, X * Y + Z)
FREE_UM3 = 100 * (0.2 + X / 100)
NODE_X, NODE_Y = np.meshgrid([2, 6, 10, 14, 18], [1, 12, 7])
NODES = np.add.outer(TIME, NODE_X * NODE_Y + [[101], [103], [101]])
NODE_UM3 = np.pi * np.array([[16, 1, 1, 1, 1]] * 3)

RECORDS = {
    "grid": ('what = "c[ecs]"', GRID),
    "by_region": ('what = "2 * c", region = "ecs"', 2 * GRID),
    "point": ('what = "c[ecs]", at = [0, 14, 100]', GRID[:, [1], [2], [0]]),
    "points": (
        'what = "c[ecs]", at = [[30, 15, 104], [-10, 0, 100], [30, 15, 104]]',
        GRID[:, [3, 0, 3], [2, 0, 2], [1, 0, 1]],
    ),
    "clock": ('what = "t", region = "ecs", at = [0, 0, 100]', TIME[:, None]),
    "amount": ('what = "c[ecs]", reduce = "amount"', (GRID * FREE_UM3).sum((1, 2, 3))),
    "mean": ('what = "c[ecs]", reduce = "mean"', (GRID * FREE_UM3).sum((1, 2, 3)) / FREE_UM3.sum()),
    "min": ('what = "c[ecs]", reduce = "min"', GRID.min((1, 2, 3))),
    "max_of_negative": ('what = "-c[ecs]", reduce = "max"', -GRID.min((1, 2, 3))),
    "amount_over_z": ('what = "c[ecs]", reduce = "amount", over = "z"', (GRID * FREE_UM3).sum(3)),
    "mean_over_x": (
        'what = "c[ecs]", reduce = "mean", over = "x"',
        (GRID * FREE_UM3).sum(1) / FREE_UM3.sum(0),
    ),
    "max_over_y": ('what = "c[ecs]", reduce = "max", over = "y"', GRID.max(2)),
    "front": (
        'what = "x if c[ecs] < 116.6 else 0", reduce = "max"',
        np.where(GRID < 116.6, X, 0).max((1, 2, 3)),
    ),
    "nodes": ('what = "c[cyt]"', NODES.reshape(9, 15)),
    "first_cells_nodes": ('what = "c[cyt]", select = 2', NODES[:, :2].reshape(9, 10)),
    "site": ('what = "c[cyt]", at = "dend(0.3)"', NODES[:, :, 2]),
    "tip": ('what = "c", at = "dend(1)", region = "cyt", cells = "n"', NODES[:, :, 4]),
    "first_cells": ('what = "c[cyt]", at = "soma(0.5)", select = 2', NODES[:, :2, 0]),
    "across": (
        'what = "c[cyt] - c[ecs]", at = "dend(0.6)"',
        NODES[:, :, 3] - GRID[:, 2, [0, 2, 1], [0, 1, 0]],
    ),
    "cell_amount": ('what = "c[cyt]", reduce = "amount"', (NODES * NODE_UM3).sum((1, 2))),
    "cell_mean": (
        'what = "c[cyt]", reduce = "mean"',
        (NODES * NODE_UM3).sum((1, 2)) / NODE_UM3.sum(),
    ),
    "cell_min": ('what = "c[cyt]", reduce = "min"', NODES.min((1, 2))),
    "site_max": ('what = "c[cyt]", at = "soma(0.5)", reduce = "max"', NODES[:, :, 0].max(1)),
    "voltage": ('what = "v", at = "soma(0.5)"', np.full((9, 3), -65)),
    "sparse": ('what = "c[ecs]", every = 0.75', GRID[::3]),
    "once": ('what = "c[ecs]", every = "1 s"', GRID[:1]),
    "single": ('what = "c[ecs]", dtype = "float32"', GRID),
}
CONFIG = MODEL + "".join(f"record.{name} = {{ {keys} }}\n" for name, (keys, _) in RECORDS.items())


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    return simulate(CONFIG, tmp_path_factory.mktemp("records"), ["run.temperature=21"])


@pytest.mark.parametrize("name", RECORDS)
def test_shape_and_values(result, name):
    expected = RECORDS[name][1]
    assert result[name].shape == expected.shape
    assert result[name].dtype == (np.float32 if name == "single" else np.float64)
    assert_allclose(result[name], expected, rtol=1e-12)


# Whole numbers, whose sums are exact in any order.
SCATTERED = """
run = { duration = 2, dt = 1 }
ecs = { lo = [0, 0, 0], dx = 1 }
species.c = { regions = "ecs", initial = { file = "c.npy" } }
rates.growth = { species = "c", rate = 1 }
"""
AXES = ("x", "y", "z", "xy", "xz", "yz", "xyz")
REDUCTIONS = {"amount": np.sum, "mean": np.mean, "min": np.min, "max": np.max}


@pytest.mark.parametrize("shape", [(18, 17, 19), (3, 16, 24), (37, 2, 5), (1, 41, 1)])
def test_every_reduction_over_any_axes_of_any_grid(tmp_path, shape):
    """A thin grid is stored with its axes in another order, and a row may be padded."""
    initial = np.random.default_rng(1).integers(1, 10**6, shape).astype(float)
    np.save(tmp_path / "c.npy", initial)
    values = np.add.outer([0, 1, 2], initial)
    one = int(initial.flat[initial.size // 3])
    quantities = {
        "plain": ("c", values),
        "negative": ("-c", -values),
        "holed": (f"log(-c) if c == {one} else c", np.where(values == one, np.nan, values)),
    }
    config, expected = SCATTERED + 'record.whole.what = "c"\n', {"whole": values}
    for label, (what, right) in quantities.items():
        for (reduce, function), over in itertools.product(REDUCTIONS.items(), AXES):
            name = f"{label}_{reduce}_{over}"
            config += f'record.{name} = {{what="{what}", reduce="{reduce}", over="{over}"}}\n'
            expected[name] = function(right, tuple(1 + "xyz".index(axis) for axis in over))
    found = simulate(config, tmp_path, [f"ecs.hi={list(shape)}"]).datasets()
    for name, right in expected.items():
        np.testing.assert_array_equal(found[f"records/{name}/values"], right, name, strict=True)


def test_a_sum_over_a_long_row_loses_no_digits(tmp_path):
    config = """
    run = { duration = 1, dt = 1 }
    ecs = { lo = [0, 0, 0], hi = [1, 1, 500000], dx = 1 }
    species.c = { regions = "ecs", initial = 0.1 }
    record.total = { what = "c", reduce = "amount" }
    """
    assert_allclose(simulate(config, tmp_path)["total"], 50_000, rtol=3e-15)


def test_large_frames_go_to_the_disk_while_the_run_goes_on(tmp_path, monkeypatch):
    config = """
    run = { duration = 3, dt = 1 }
    ecs = { lo = [0, 0, 0], hi = [70, 70, 70], dx = 1 }
    species.c = { regions = "ecs", initial = 1 }
    record.c.what = "c"
    """
    real, answers = writeback._sync_file_range, []
    monkeypatch.setattr(writeback, "_sync_file_range", lambda *given: answers.append(real(*given)))
    assert (simulate(config, tmp_path)["c"] == 1).all()
    assert answers == [0] * 4


def test_frames_run_from_zero_up_to_the_duration(result):
    assert result.time("grid").tolist() == TIME.tolist()
    assert result.time("sparse").tolist() == [0, 0.75, 1.5]
    assert result.time("once").tolist() == [0]


def test_rounding_does_not_lose_the_last_frame(tmp_path):
    settings = ["run.dt=0.1", "run.duration=2.1", 'record.c={ what = "c[ecs]", every = 0.3 }']
    result = simulate(MODEL, tmp_path, settings)
    assert_allclose(result.time("c"), 0.3 * np.arange(8), rtol=1e-14)
    assert_allclose(result["c"][-1], GRID[0] + 2.1)
    assert result.attributes["steps"] == 21


def test_units(result):
    units = {"grid": "mM", "mean": "mM", "amount": "amol", "cell_amount": "amol", "voltage": "mV"}
    assert {name: result.units(name) for name in units} == units


def test_coordinates_lie_beside_the_values(result):
    for axis, centres in zip("xyz", (X, Y, Z), strict=True):
        assert_allclose(result.coordinate("grid", axis), np.unique(centres))
    assert_allclose(result.coordinate("nodes", "x"), NODE_X.ravel())
    assert_allclose(result.coordinate("nodes", "y"), NODE_Y.ravel())
    assert result.positions("n").tolist() == [[0, 1, 101], [0, 12, 103], [0, 7, 101]]


def test_coordinates_are_dimension_scales(result):
    with h5py.File(result.path) as file:
        scales = {
            name: [[scale.name.split("/")[-1] for scale in dim.values()] for dim in values.dims]
            for name in RECORDS
            for values in [file[f"records/{name}/values"]]
        }
    assert scales["grid"] == [["time"], ["x"], ["y"], ["z"]]
    assert scales["max_over_y"] == [["time"], ["x"], ["z"]]
    assert all(all(dimensions) for dimensions in scales.values()), scales


def test_attributes_describe_the_run(result):
    attributes = result.attributes
    expected = {"status": "complete", "ranks": 1, "threads": 1, "steps": 8}
    assert {name: attributes[name] for name in expected} == expected
    assert attributes["rdhpc_version"] == rdhpc.__version__
    assert {"format_version", "setup_seconds", "step_seconds"} <= set(attributes)


def test_the_stored_config_repeats_the_run(result, tmp_path):
    stored = result.attributes["config"]
    assert tomllib.loads(stored)["run"]["temperature"] == 21
    again = simulate(stored, tmp_path)
    for name in RECORDS:
        assert np.array_equal(again[name], result[name]), name


def test_a_config_too_big_for_a_compact_attribute_is_stored(tmp_path):
    positions = [[0, y / 1000, 101] for y in range(6000)]
    config = MODEL.replace("[[0, 1, 101], [0, 12, 103], [0, 7, 101]]", str(positions))
    stored = tomllib.loads(simulate(config, tmp_path).attributes["config"])
    assert stored["cells"]["n"]["positions"] == positions


def test_a_record_sees_an_event_and_does_not_disturb_the_run(tmp_path):
    config = """
    parameters.gain = 1
    events = [{ at = 1, set = { gain = 3 } }]
    record.scaled = { what = "gain * c[ecs]", reduce = "min" }
    record.undefined = { what = "log(-c[ecs])", reduce = "max" }
    """
    result = simulate(MODEL + config, tmp_path)
    expected = GRID.min((1, 2, 3)) * np.where(TIME < 1, 1, 3)
    assert_allclose(np.delete(result["scaled"], 4), np.delete(expected, 4))
    assert np.isnan(result["undefined"]).all()


def test_no_frame_is_lost_or_repeated_in_a_long_run(tmp_path):
    settings = ["run.duration=25000", 'record.often={ what = "c[ecs]", at = [0, 0, 100] }']
    settings += ['record.seldom={ what = "c[cyt]", every = 1.75 }']
    result = simulate(MODEL, tmp_path, settings)
    assert_allclose(result["often"][:, 0], GRID[0, 1, 0, 0] + np.arange(100_001) / 4, rtol=1e-13)
    expected = np.add.outer(np.arange(0, 25000, 1.75), NODES[0].ravel())
    assert_allclose(result["seldom"], expected, rtol=1e-13)
