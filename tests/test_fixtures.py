"""Results and checkpoints that earlier versions wrote can still be read and resumed.

Never replace a fixture. For a new format version, `python tests/test_fixtures.py` adds a folder.
It also writes the fixtures of a model that is new in `MODELS`.
"""

import shutil
import tempfile
from pathlib import Path

import h5py
import numpy as np
import pytest
from interrupting import signal_at
from numpy.testing import assert_allclose
from running import Outcome, invoke, run, simulate

import rdhpc
from rdhpc.results.layout import FORMAT_VERSION

FIXTURES = Path(__file__).parent / "fixtures"
COMMON = """
run = { duration = 12, dt = 0.025, temperature = 6.3 }
ecs = { lo = [0, 0, 0], hi = [30, 20, 20], dx = 10 }
species.dye = { regions = "ecs", initial = 1 }
species.k = { regions = "ecs", charge = 1, d = 2, initial = 3 }
rates.dye = { species = "dye", rate = "x / 10" }
record.dye = { what = "dye", every = 3 }
record.k = { what = "k[ecs]", every = 3 }
record.v = { what = "v", at = "soma(0.5)", every = 1 }
cells.n.positions = [[5, 5, 5], [15, 15, 5]]
cells.n.sections.soma = { length = 6, diameter = 6 }
cells.n.insert = [{ mechanism = "hh" }]
stimuli.i = { kind = "current", at = "soma(0.5)", amplitude = 0.02, stop = 3 }
"""
MODELS = {
    "network": """
        synapses.syn = { tau = 2, count = 3 }
        trains.noise.rate = "300 Hz"
        connections.noise = { from = "noise", to = "syn", weight = 1e-5 }
        connections.wire = { from = "n", to = "syn", pairs = [[0, 1]], weight = 0.002, delay = 6 }
        regions.cyt = { dimension = 3, dx = 2 }
        species.ca = { regions = "cyt", d = 0.1, initial = "x" }
        record.ca = { what = "ca", reduce = "max", every = 3 }
    """,
    "electrodiffusion": """
        species.cl = { regions = "ecs", charge = -1, d = 2, initial = 143 }
        species.na = { regions = "ecs", charge = 1, d = 1.3, initial = 140 }
        electrodiffusion = { carrier = "cl", ground = "everywhere" }
        record.phi = { what = "phi", every = 3 }
    """,
    "variable-step": "",
    # The sweeps remember a strong flow, and the first record after the checkpoint shows it.
    "voxels": """
        cells.n.sections.dend = { parent = "soma", length = 6, diameter = 2, direction = [2, 1, 2] }
        cells.n.sections.tip = { parent = "dend", length = 4, diameter = 1, nseg = 2 }
        regions.cyt = { dimension = 3, dx = 0.8, voxels_on = ["soma", "dend"] }
        species.ca = { regions = "cyt", d = 20, initial = 1 }
        rates.ca = { species = "ca", rate = "20 * (1 + sin(x + 2 * y + 3 * z) - ca)" }
        record.ca = { what = "ca", every = 4.05 }
    """,
}
SETTINGS = {
    "network": ["ecs.dt=0.075"],
    "electrodiffusion": ["ecs.transport=electrodiffusion"],
    "variable-step": ["run.rtol=1e-5"],
    "voxels": [],
}


@pytest.fixture(
    params=sorted(FIXTURES.glob("format-*/*.h5")), ids=lambda p: f"{p.parent.name}/{p.stem}"
)
def old(request, tmp_path):
    for path in request.param.parent.glob(f"{request.param.name}*"):
        shutil.copy(path, tmp_path)
    return Outcome(0, "", "", tmp_path / request.param.name)


def test_the_present_format_has_its_fixtures():
    found = {path.name for path in (FIXTURES / f"format-{FORMAT_VERSION}").iterdir()}
    assert found == {f"{name}.h5{ending}" for name in MODELS for ending in ("", ".checkpoint")}


def test_old_results_open(old):
    with rdhpc.open(old.path) as results:
        assert results.status == "interrupted"
        assert results["dye"].time.tolist() == [0, 3]
        assert_allclose(results["dye"][-1][:, 0, 0], 1 + 3 * np.array([5, 15, 25]) / 10)
    assert "dye" in invoke(["info", old.path]).succeeded().stdout


def test_an_old_checkpoint_resumes(old, tmp_path):
    """A later version may round otherwise, but state that it missed would show."""
    with h5py.File(f"{old.path}.checkpoint") as file:
        config = file.attrs["config"]
    resumed = simulate(config, tmp_path, options=["--resume"], output=old.path)
    assert "resumes  at t" in resumed.stderr
    ours = resumed.datasets()
    for name, values in simulate(config, tmp_path).datasets().items():
        if name.endswith(("values", "time")):
            assert_allclose(ours[name], values, atol=1e-4 * np.ptp(values), err_msg=name)


if __name__ == "__main__":
    (folder := FIXTURES / f"format-{FORMAT_VERSION}").mkdir(parents=True, exist_ok=True)
    for name, tables in MODELS.items():
        if (folder / f"{name}.h5").exists():
            continue
        with tempfile.TemporaryDirectory() as scratch, signal_at(160):
            ended = run(
                COMMON + tables, Path(scratch), SETTINGS[name], output=folder / f"{name}.h5"
            )
        assert ended.exit_status == 75, ended.stderr
