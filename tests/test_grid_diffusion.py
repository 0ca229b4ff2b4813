"""Diffusion on the grid, against closed forms and matrices built here."""

import itertools

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from running import run, simulate
from scipy.linalg import expm

BOX = """
run = { duration = 2, dt = 0.25 }
ecs = { lo = [0, 0, 0], hi = [6, 5, 4], dx = 1, volume_fraction = 0.25, tortuosity = 1.5 }
species.c = { regions = "ecs", d = 1.8 }
record.c = { what = "c" }
record.amount = { what = "c", reduce = "amount" }
"""
EFFECTIVE_D = 1.8 / 1.5**2


def field(tmp_path, name, values):
    np.save(tmp_path / f"{name}.npy", values)
    return f'{{ file = "{name}.npy" }}'


def axis_operator(axis, dx, alpha, face_d):
    """The matrix of dc/dt from fluxes along one axis; `face_d` is d/λ² on the inner faces."""
    index = np.arange(alpha.size).reshape(alpha.shape)
    below, above = np.delete(index, -1, axis), np.delete(index, 0, axis)
    free = alpha.ravel()
    conductance = 2 / (1 / free[below] + 1 / free[above]) * face_d / dx**2
    matrix = np.zeros((alpha.size, alpha.size))
    matrix[below, above] = matrix[above, below] = conductance
    return (matrix - np.diag(matrix.sum(axis=1))) / free[:, None]


def orders(errors):
    return np.log2(np.array(errors[:-1]) / errors[1:])


COSINES = 'species.c.initial="1 + cos(pi * x / 6) * cos(pi * y / 5) * cos(pi * z / 4)"'


def cosine_error(result, decay_per_ms):
    x, y, z = np.ix_(*(result.coordinate("c", axis) for axis in "xyz"))
    mode = np.cos(np.pi * x / 6) * np.cos(np.pi * y / 5) * np.cos(np.pi * z / 4)
    return np.sqrt(np.mean((result["c"][-1] - 1 - mode * np.exp(-2 * decay_per_ms)) ** 2))


def test_second_order_in_dx(tmp_path):
    decay = EFFECTIVE_D * sum((np.pi / length) ** 2 for length in (6, 5, 4))
    settings = [COSINES, "run.dt=0.005", "record.c.every=2"]
    runs = [simulate(BOX, tmp_path, [*settings, f"ecs.dx={dx}"]) for dx in (1, 0.5, 0.25)]
    assert_allclose(orders([cosine_error(result, decay) for result in runs]), 2, atol=0.05)


def test_second_order_in_dt(tmp_path):
    # The mode's decay on this mesh, so that only the error of the time step is left.
    decay = EFFECTIVE_D * sum((2 * np.sin(np.pi / length / 2)) ** 2 for length in (6, 5, 4))
    runs = [simulate(BOX, tmp_path, [COSINES, f"run.dt={dt}"]) for dt in (0.1, 0.05, 0.025)]
    assert_allclose(orders([cosine_error(result, decay) for result in runs]), 2, atol=0.1)


@pytest.mark.parametrize(
    "shape",
    [(1, 1, 1), (2, 2, 2), (1, 9, 17), (17, 1, 9), (9, 17, 1), (3, 8, 16), (7, 10, 7), (2, 3, 33)],
    ids=str,
)
@pytest.mark.parametrize("tissue", ["uniform", "varying"])
@pytest.mark.parametrize("walls", ["closed", "held"])
def test_a_step_is_douglas_gunn_on_any_shape(tmp_path, shape, tissue, walls):
    dx, d, dt = np.array([1, 0.5, 2]), np.array([0.7, 1.1, 9]), 0.25
    start = np.random.default_rng(0).uniform(1, 2, shape)
    alpha, is_free = np.ones(shape), np.ones(shape, bool)
    settings = [f"ecs.dx={dx.tolist()}", f"ecs.hi={(dx * shape).tolist()}"]
    settings += [f"species.c.d={d.tolist()}", f"species.c.initial={field(tmp_path, 'c', start)}"]
    if tissue == "varying":
        alpha = np.random.default_rng(1).uniform(0.1, 0.3, shape)
        settings.append(f"ecs.volume_fraction={field(tmp_path, 'alpha', alpha)}")
    if walls == "held":
        settings.append('species.c.boundary="3 + x - y * z / 7"')
        x, y, z = np.ix_(*((np.arange(n) + 0.5) * size for n, size in zip(shape, dx, strict=True)))
        is_free[...] = False
        is_free[tuple(slice(1, -1) if n > 1 else slice(None) for n in shape)] = True
        start = np.where(is_free, start, 3 + x - y * z / 7)
    operators = [axis_operator(i, dx[i], alpha, d[i] / 1.5**2) for i in range(3)]
    operators = [is_free.reshape(-1, 1) * operator for operator in operators]
    frames, errors = simulate(BOX, tmp_path, settings)["c"], []
    for sweeps in itertools.permutations(operators):  # their order matters in varying tissue
        change = dt * sum(operators) @ start.ravel()
        for operator in sweeps:
            change = np.linalg.solve(np.eye(start.size) - dt / 2 * operator, change)
        errors.append(np.abs(frames[1] - start - change.reshape(shape)).max())
    assert min(errors) < 1e-12
    assert_array_equal(frames[-1][~is_free], frames[0][~is_free])


@pytest.mark.parametrize("volume_fraction", ["0.2", '"0.2 + 0.1 * sin(x * y * z)"'])
def test_slabs_and_tiles_leave_no_mark(tmp_path, volume_fraction):
    """More columns than a tile, and slabs of several planes, down to one."""
    settings = [COSINES, "ecs.hi=[17, 41, 61]", f"ecs.volume_fraction={volume_fraction}"]
    settings += ["species.c.boundary={ x_hi = 2, y_lo = 1 }"]
    alone = simulate(BOX, tmp_path, settings)
    for threads in (3, 10):
        assert_array_equal(simulate(BOX, tmp_path, settings, threads=threads)["c"], alone["c"])


def test_a_long_stiff_row_of_varying_tissue_is_crank_nicolson(tmp_path):
    """Its determinants pass 1e308 many times over."""
    alpha, start = np.random.default_rng(0).uniform(0.1, 0.3, (2, 1, 1, 400))
    settings = ["ecs.hi=[1, 1, 400]", "run.dt=1e4", "run.duration=1e4"]
    settings += [f"ecs.volume_fraction={field(tmp_path, 'alpha', alpha)}"]
    settings += [f"species.c.initial={field(tmp_path, 'c', start)}"]
    half, one = 5e3 * axis_operator(2, 1, alpha, EFFECTIVE_D), np.eye(400)
    expected = np.linalg.solve(one - half, (one + half) @ start.ravel())
    assert_allclose(simulate(BOX, tmp_path, settings)["c"][1].ravel(), expected, rtol=1e-9)


def test_a_source_fills_varying_tissue_however_slow_the_diffusion(tmp_path):
    source = 'sources.s={ species = "c", at = [2.5, 2.5, 2.5], rate = 3 }'
    settings = [source, 'ecs.volume_fraction="0.1 + x / 50"', "species.c.d=1e-310"]
    assert_allclose(simulate(BOX, tmp_path, settings)["c"][-1, 2, 2, 2], 3 * 2 / 0.15, rtol=1e-13)


@pytest.mark.parametrize("axis", range(3))
def test_a_wall_layer_spreads_alike_along_each_axis(tmp_path, axis):
    settings = ["ecs.hi=[5, 5, 5]", f'species.c.initial="1 if {"xyz"[axis]} < 1 else 0"']
    result = simulate(BOX, tmp_path, settings)
    assert_allclose(result["amount"], 25 * 0.25, rtol=1e-13)
    half = 0.125 * axis_operator(0, 1, np.ones(5), EFFECTIVE_D)
    crank_nicolson = np.linalg.solve(np.eye(5) - half, np.eye(5) + half)
    profile = np.linalg.matrix_power(crank_nicolson, 8)[:, 0]
    assert_allclose(np.moveaxis(result["c"][-1], axis, -1), np.tile(profile, (5, 5, 1)), 1e-12)


@pytest.mark.parametrize("volume_fraction", ["0.25", '"0.1 + 0.01 * (x + y + z)"'])
def test_a_line_of_voxels_is_the_same_along_each_axis(tmp_path, volume_fraction):
    settings = ['species.c.initial="(x + y + z)^2"', f"ecs.volume_fraction={volume_fraction}"]
    shapes = ([11, 1, 1], [1, 11, 1], [1, 1, 11])
    x, y, z = (simulate(BOX, tmp_path, [*settings, f"ecs.hi={hi}"])["c"] for hi in shapes)
    assert_allclose(y.ravel(), x.ravel(), rtol=1e-13)
    assert_allclose(z.ravel(), x.ravel(), rtol=1e-13)
    assert np.ptp(x[-1]) < 0.9 * np.ptp(x[0])


@pytest.mark.parametrize("dt", [0.25, 20])
def test_constants_given_as_fields_equal_the_scalar_run(tmp_path, dt):
    common = [COSINES, f"run.dt={dt}", f"run.duration={8 * dt}"]
    scalar = simulate(BOX, tmp_path, common)["c"]
    with h5py.File(tmp_path / "tissue.h5", "w") as file:
        file["maps/lambda"] = np.full((6, 5, 4), 1.5, np.float32)
    from_files = [
        f"ecs.volume_fraction={field(tmp_path, 'alpha', np.full((6, 5, 4), 0.25))}",
        'ecs.tortuosity={ file = "tissue.h5", dataset = "maps/lambda" }',
    ]
    from_text = ['ecs.volume_fraction="0.25 if x > -1 else 1"', 'ecs.tortuosity="max(1.5, -y)"']
    for settings in (from_files, from_text):
        assert_allclose(simulate(BOX, tmp_path, common + settings)["c"], scalar, rtol=1e-12)


def test_like_species_move_alike_and_others_stay_apart(tmp_path):
    config = """
    species.twin = { regions = "ecs", d = 1.8, initial = "x * y" }
    species.fixed = { regions = "ecs", initial = "x * y" }
    record.twin = { what = "twin" }
    record.fixed = { what = "fixed" }
    """
    alone = simulate(BOX, tmp_path, ['species.c.initial="x * y"'])["c"]
    result = simulate(BOX + config, tmp_path, ['species.c.initial="x * y"'])
    assert np.array_equal(result["c"], alone)
    assert np.array_equal(result["twin"], alone)
    assert np.array_equal(result["fixed"][-1], alone[0])


def test_variance_grows_by_each_axis_own_coefficient(tmp_path):
    config = """
    run = { duration = 2, dt = 0.1 }
    ecs = { lo = [-10.25, -15.375, -20.5], hi = [10.25, 15.375, 20.5], dx = [0.5, 0.75, 1] }
    species.c = { regions = "ecs", d = [1, 2, 4], initial = "hypot(x, y, z) < 0.1" }
    record.c = { what = "c", every = 2 }
    """
    result = simulate(config, tmp_path, ["ecs.tortuosity=1.6", "ecs.volume_fraction=0.2"])
    squares = np.ix_(*(result.coordinate("c", axis) ** 2 for axis in "xyz"))
    variances = [np.sum(result["c"][-1] * square) for square in squares]
    assert_allclose(variances, 2 * np.array([1, 2, 4]) * 2 / 1.6**2, rtol=1e-8)


@pytest.mark.parametrize("given_as", ["expression", "array"])
def test_varying_tissue_follows_the_face_rules(tmp_path, given_as):
    def tortuosity(x, y, z):
        return 1.2 + 0.03 * x**2 + 0.1 * y + 0.2 * (z > 2.2)

    centres = np.meshgrid(*(np.arange(n) + 0.5 for n in (6, 5, 9)), indexing="ij")
    alpha = np.random.default_rng(1).uniform(0.05, 0.4, (6, 5, 9))
    start = np.random.default_rng(2).uniform(1, 2, (6, 5, 9))
    operator = 0
    for axis in range(3):
        below, above = ([np.delete(c, end, axis) for c in centres] for end in (-1, 0))
        at_faces = tortuosity(*((a + b) / 2 for a, b in zip(below, above, strict=True))) ** 2
        from_array = (tortuosity(*below) ** 2 + tortuosity(*above) ** 2) / 2
        squared = at_faces if given_as == "expression" else from_array
        operator += axis_operator(axis, 1, alpha, 1.8 / squared)
    given = {
        "expression": '"1.2 + 0.03 * x^2 + 0.1 * y + 0.2 * (z > 2.2)"',
        "array": field(tmp_path, "lambda", tortuosity(*centres)),
    }
    settings = ["ecs.hi=[6, 5, 9]", "run.dt=0.002", "record.c.every=2"]
    settings += [f"ecs.volume_fraction={field(tmp_path, 'alpha', alpha)}"]
    settings += [f"species.c.initial={field(tmp_path, 'c', start)}"]
    result = simulate(BOX, tmp_path, [*settings, f"ecs.tortuosity={given[given_as]}"])
    assert_allclose(result["c"][-1].ravel(), expm(2 * operator) @ start.ravel(), rtol=1e-6)
    assert_allclose(result["amount"], np.sum(alpha * start), rtol=1e-13)


def test_uniform_concentration_stays_uniform_in_varying_tissue(tmp_path):
    settings = ['ecs.volume_fraction="0.05 + 0.01 * x * y"', 'ecs.tortuosity="1 + z"']
    assert_allclose(simulate(BOX, tmp_path, [*settings, "species.c.initial=3"])["c"], 3, 1e-14)


@pytest.mark.parametrize(
    "tissue",
    [
        'ecs.volume_fraction="0.07 if x + y + z < 7 else 0.2"',
        'ecs.volume_fraction="10^(-1 + sin(9 * x * y * z))"',
        'ecs.tortuosity="1 if sin(9 * x * y * z) > 0 else 9"',
    ],
)
def test_long_steps_are_stable_in_varying_tissue(tmp_path, tissue):
    source = 'sources.s={ species = "c", at = [3, 3, 3], rate = 1e-3, stop = 25 }'
    result = simulate(BOX, tmp_path, [tissue, COSINES, source, "run.dt=10", "run.duration=5000"])
    assert np.ptp(result["c"][-1]) < 1e-6
    assert_allclose(result["amount"][3:], result["amount"][0] + 0.025, rtol=1e-12)


def test_a_step_far_too_long_for_varying_tissue_is_refused(tmp_path):
    result = run(BOX, tmp_path, ['ecs.tortuosity="1 + x * y * z / 99"', "run.dt=1e6"])
    assert result.exit_status == 2
    assert "smaller dt" in result.stderr


def test_a_species_can_override_the_tissue(tmp_path):
    own = simulate(
        BOX, tmp_path, [COSINES, "species.c.volume_fraction=1", "species.c.tortuosity=1"]
    )
    free = simulate(BOX, tmp_path, [COSINES, "ecs.volume_fraction=1", "ecs.tortuosity=1"])
    assert_allclose(own["c"], free["c"], rtol=1e-14)
    assert_allclose(own["amount"], 6 * 5 * 4, rtol=1e-13)


def test_voxel_counts_round_up_but_not_on_rounding_error(tmp_path):
    result = simulate(BOX, tmp_path, ["ecs.dx=0.3", "ecs.hi=[2.1, 1, 0.1]"])
    assert result["c"].shape == (9, 7, 4, 1)
    assert_allclose(result.coordinate("c", "y"), [0.15, 0.45, 0.75, 1.05])


def test_one_value_holds_the_outermost_layer_from_the_start(tmp_path):
    settings = ["species.c.boundary=3", "species.c.initial=1", "run.dt=0.005", "record.c.every=1"]
    frames = simulate(BOX, tmp_path, settings)["c"]
    inner = np.pad(np.ones((4, 3, 2), bool), 1)
    assert np.all(frames[:, ~inner] == 3)
    operator = sum(axis_operator(axis, 1, np.ones((6, 5, 4)), EFFECTIVE_D) for axis in range(3))
    among_inner = operator[np.ix_(inner.ravel(), inner.ravel())]
    expected = [3 - 2 * expm(t * among_inner).sum(axis=1) for t in range(3)]
    assert_allclose(frames[:, inner], expected, rtol=1e-5)


@pytest.mark.parametrize(
    ("hi", "expected"), [([1, 1, 1], [1]), ([1, 3, 1], [3, 1, 3]), ([1, 1, 2], [3, 3])]
)
def test_an_axis_of_one_voxel_has_no_held_layer(tmp_path, hi, expected):
    settings = ["species.c.boundary=3", "species.c.initial=1", f"ecs.hi={hi}"]
    assert simulate(BOX, tmp_path, settings)["c"][0].ravel().tolist() == expected


def steady_profile(tmp_path, axis, boundary, *settings):
    """Along an axis of 10 voxels, in a box of 3 by 3 across."""
    hi = [10 if name == axis else 3 for name in "xyz"]
    settings += (f"ecs.hi={hi}", "run.duration=2000", "run.dt=0.5", "record.c.every=2000")
    result = simulate(BOX, tmp_path, [*settings, f"species.c.boundary={{ {boundary} }}"])
    return np.moveaxis(result["c"][-1], "xyz".index(axis), -1).reshape(9, 10)


@pytest.mark.parametrize("axis", "xyz")
def test_two_held_walls_give_a_straight_line(tmp_path, axis):
    profile = steady_profile(tmp_path, axis, f"{axis}_lo = 1, {axis}_hi = 10")
    assert_allclose(profile, np.tile(np.arange(1, 11), (9, 1)), rtol=1e-10)


@pytest.mark.parametrize("axis", "xyz")
def test_a_flux_wall_facing_a_held_one_in_layered_tissue(tmp_path, axis):
    boundary = f"{axis}_lo = 2, {axis}_hi = {{ flux = 0.03 }}"
    layers = f'ecs.volume_fraction="0.3 if {axis} < 4 else 0.1"'
    distance = np.arange(10) + 0.5
    resistance = (np.minimum(distance, 4) - 0.5) / 0.3 + np.maximum(distance - 4, 0) / 0.1
    expected = 2 + 0.03 * resistance / EFFECTIVE_D
    assert_allclose(steady_profile(tmp_path, axis, boundary, layers), [expected] * 9, rtol=1e-6)


@pytest.mark.parametrize("hi", [(6, 5, 4), (2, 0.5, 1)], ids=["box", "one-voxel"])
def test_flux_walls_add_flux_times_area(tmp_path, hi):
    fluxes = {"x_lo": 0.01, "x_hi": 0.02, "y_lo": 0.04, "y_hi": -0.003, "z_lo": 0.16, "z_hi": 0.32}
    settings = [f"species.c.boundary.{face}.flux={flux}" for face, flux in fluxes.items()]
    settings += [f"ecs.hi={list(hi)}", "ecs.dx=[2, 0.5, 1]", "species.c.initial=1"]
    result = simulate(BOX, tmp_path, settings)
    inflow = sum(flux * np.prod(hi) / hi["xyz".index(face[0])] for face, flux in fluxes.items())
    expected = 0.25 * np.prod(hi) + inflow * result.time("amount")
    assert_allclose(result["amount"], expected, rtol=1e-13)


def test_a_held_layer_ignores_chemistry_and_sources(tmp_path):
    config = """
    rates.growth = { species = "c", rate = 0.5 }
    sources.tip = { species = "c", at = [0.5, 2, 2], rate = 1 }
    """
    frames = simulate(BOX + config, tmp_path, ["species.c.boundary.x_lo=3"])["c"]
    assert np.all(frames[:, 0] == 3)
    assert np.all(frames[-1, -1] > 0.99)


def test_the_grid_can_take_longer_steps_than_the_run(tmp_path):
    settings = [COSINES, "record.c.every=0.25", "record.amount.every=0.25"]
    coarse = simulate(BOX, tmp_path, [*settings, "run.dt=0.05", "ecs.dt=0.25"])
    assert_allclose(coarse["c"], simulate(BOX, tmp_path, settings)["c"], rtol=1e-13)
