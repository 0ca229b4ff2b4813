"""The same bits on any number of ranks and threads. Each launch checks a whole model."""

import os

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose
from running import RDHPC, assert_same_bits, config_file, execute, launcher, run, simulate

# Awkward on purpose: prime sizes, two populations, cells that share voxels and one in the bath.
EVERYTHING = """
run = { duration = 12, dt = 0.05, temperature = 6.3, seed = 5 }
parameters = { r = "hypot(x - 40, y - 30, z - 30)", uptake = 0.001 }
events = [{ at = 6, set = { uptake = 0.01 } }]

[ecs]
lo = [0, 0, 0]
hi = [115, 85, 95]
dx = 5
dt = 0.1
volume_fraction = "0.1 + 0.1 * min(1, r / 50)"
tortuosity = "1.8 - r / 500"
outside = "bath"

[cells.neuron]
count = 203
sections.soma = { length = 8, diameter = 8 }
sections.stem = { parent = "soma", length = 12, diameter = [2, 1], nseg = 3 }
sections.left = { parent = "stem", length = 9, diameter = 1, nseg = 2, direction = [0, 1, 0] }
sections.right = { parent = "stem", length = 7, diameter = 1, direction = [0, 0, -1] }
insert = [{ mechanism = "hh", parameters = { gkbar = "0.03 + y / 9000" } }]

[cells.glia]
positions = [[30, 30, 30], [31, 30, 30]]
sections.body = { length = 60, diameter = 3, nseg = 37 }
insert = [{ mechanism = "pas" }]

[regions]
cyt = { cells = "neuron", side = "inside" }
plasm = { cells = "glia" }
wall = { cells = "glia", geometry = "membrane" }

[species]
k = { regions = ["ecs", "cyt", "plasm"], charge = 1, d = 2 }
free = { regions = "ecs", initial = 5 }
bound = { regions = "ecs" }
dye = { regions = "ecs", d = 1, tortuosity = 1, volume_fraction = 1, boundary.x_hi.flux = 0.1 }

[reactions]
bind = { equation = "k + free <-> bound", kf = "uptake / (1 + exp(15 - k))", kb = 0.01 }
pump = { equation = "k[ecs] -> k[plasm]", membrane = "wall", kf = 300, membrane_flux = true }

[sources]
pipette = { species = "dye", at = [60, 40, 50], rate = "30 * t", stop = 7 }
patch = { species = "k[plasm]", cells = "glia", at = "body(0.5)", rate = 3 }

[stimuli]
step = { kind = "current", cells = "neuron", at = "soma(0.5)", amplitude = "z / 1500", start = 1 }

[record]
k = { what = "k[ecs]", every = 4 }
dye = { what = "dye", every = 6, dtype = "float32" }
probes = { what = "k[ecs]", at = [[1, 1, 1], [40, 30, 30], [115, 85, 95]], every = 0.1 }
in_grid = { what = "k[ecs] + bound", reduce = "amount", every = 1 }
map = { what = "dye", reduce = "mean", over = "x", every = 3 }
column = { what = "k[ecs]", reduce = "amount", over = "z", every = 3 }
in_cells = { what = "k[cyt]", reduce = "amount", every = 1 }
lowest = { what = "k[cyt]", reduce = "min", every = 1 }
mean_v = { what = "v", cells = "neuron", at = "soma(0.5)", reduce = "mean" }
v = { what = "v", cells = "neuron", at = "left(1)" }
first = { what = "m_hh", cells = "neuron", at = "soma(0.5)", select = 1 }
nodes = { what = "k[cyt]", every = 6 }
glia = { what = "k[plasm]", every = 2 }
"""
SETTINGS = [
    'species.k.initial={ ecs = "25 if r < 25 else 4", cyt = 120, plasm = 100 }',
    "species.k.boundary={ z_lo = 4, y_hi = { flux = -0.001 } }",
]
LONE_CELL = """
run = { duration = 10, dt = 0.025, temperature = 6.3 }
ecs = { lo = [0, 0, 0], hi = [10, 10, 10], dx = 10, outside = "bath" }
cells.n.sections.soma = { length = 10, diameter = 10 }
cells.n.sections.axon = { parent = "soma", length = 900, diameter = 1, nseg = 301 }
cells.n.insert = [{ mechanism = "hh" }]
species.k = { regions = "ecs", charge = 1, d = 1, initial = 3 }
stimuli.i = { kind = "current", at = "soma(0.5)", amplitude = 0.3 }
record.v = { what = "v", every = 1 }
record.highest = { what = "v", reduce = "max" }
record.k = { what = "k[ecs]" }
"""


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    result = simulate(EVERYTHING, tmp_path_factory.mktemp("alone"), SETTINGS)
    assert len(np.unique(result.spikes("neuron")[1])) > 100
    return result


@pytest.fixture(scope="module")
def has_parallel_hdf5():
    probe = "import h5py; print(h5py.get_config().mpi)"
    return "True" in execute([RDHPC[0], "-c", probe], env={"H5PY_ALWAYS_USE_MPI": 1}).stdout


@pytest.mark.parametrize(("ranks", "threads"), [(1, 2), (2, 1), (3, 1), (2, 2)])
def test_same_bits(alone, tmp_path, has_parallel_hdf5, ranks, threads):
    result = simulate(EVERYTHING, tmp_path, SETTINGS, ranks, threads)
    assert_same_bits(alone, result)
    assert (result.attributes["ranks"], result.attributes["threads"]) == (ranks, threads)
    assert result.attributes["status"] == "complete"
    assert result.attributes["config"] == alone.attributes["config"]
    assert result.stderr.count(result.path.name) == alone.stderr.count(alone.path.name)
    assert ("through rank 0" in result.stderr) == (ranks > 1 and not has_parallel_hdf5)


def test_serial_hdf5_writes_the_same_file_and_says_so(alone, tmp_path):
    result = simulate(EVERYTHING, tmp_path, SETTINGS, ranks=3, env={"RDHPC_HDF5": "serial"})
    assert_same_bits(alone, result)
    assert "through rank 0" in result.stderr
    with h5py.File(result.path) as file:
        assert file["records/k/values"].dims[1][0].name == "/records/k/x"


def test_more_ranks_than_cells_and_voxels(tmp_path):
    alone = simulate(LONE_CELL, tmp_path)
    assert len(alone.spikes("n")[0]) > 0
    assert_same_bits(alone, simulate(LONE_CELL, tmp_path, ranks=3, threads=2))


def test_the_narrowest_instruction_set_agrees(alone, tmp_path):
    result = simulate(EVERYTHING, tmp_path, SETTINGS, env={"RDHPC_ISA": "baseline"})
    assert "baseline" in result.stderr.lower()
    for name, values in alone.datasets().items():
        if values.dtype.kind == "f":
            assert_allclose(result.dataset(name), values, rtol=1e-6, atol=1e-9, err_msg=name)


def test_threads_are_sized_from_the_cores_and_the_ranks_on_the_node(tmp_path):
    command = [*launcher(3), "--bind-to", "none", *RDHPC, "run", config_file(LONE_CELL, tmp_path)]
    ended = execute(command, tmp_path, {"OMP_NUM_THREADS": None}).succeeded()
    with h5py.File(tmp_path / "model.h5") as file:
        assert 1 <= file.attrs["threads"] <= max(1, len(os.sched_getaffinity(0)) // 3)
    assert "3 ranks" in ended.stderr
    assert "thread" in ended.stderr


def test_a_launcher_from_another_mpi_is_refused(tmp_path):
    # What MPICH's launcher tells its first process, which Open MPI does not hear.
    result = run(LONE_CELL, tmp_path, env={"PMI_SIZE": 4, "PMI_RANK": 0})
    assert result.exit_status == 2
    assert "launcher" in result.stderr
    assert not result.path.exists()
