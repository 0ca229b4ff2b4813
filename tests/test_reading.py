"""`rdhpc.open`, `rdhpc.run` and `rdhpc info`, and the results file without rdhpc."""

import gc
import shutil
import signal
import subprocess
import sys
import time
import tomllib

import h5py
import numpy as np
import pytest
from analysed import CELLS, FIELD, HYBRID, TISSUE, as_if_killed, refusal, results_of
from interrupting import signal_at
from numpy.testing import assert_allclose, assert_array_equal
from running import RDHPC, TIMEOUT_SECONDS, config_file, execute, finish, invoke, launcher, start

import rdhpc
from rdhpc.solvers.system import System


@pytest.fixture(scope="module")
def tissue(tmp_path_factory):
    return results_of(TISSUE, tmp_path_factory)


@pytest.fixture(scope="module")
def cells(tmp_path_factory):
    return results_of(CELLS, tmp_path_factory)


def test_records_describe_themselves(tissue):
    with rdhpc.open(tissue) as results:
        assert list(results) == ["field", "sheet", "probes", "top"]
        assert (results.status, results.reached_ms, results.grid.hi) == ("complete", 10, (12, 8, 6))
        assert {name: record.dims for name, record in results.items()} == {
            "field": ("time", "x", "y", "z"),
            "sheet": ("time", "x", "z"),
            "probes": ("time", "node"),
            "top": ("time",),
        }
        field = results["field"]
        assert (field.units, field.what, field.shape) == ("mM", "ramp", (6, 6, 4, 3))
        assert_array_equal(field.time, [0, 2, 4, 6, 8, 10])
        assert_array_equal(field.coordinates["z"], [1, 3, 5])
        with pytest.raises(KeyError, match="did you mean 'field'"):
            results["feild"]
    with pytest.raises(ValueError, match="closed"):
        field[0]


KEYS = [
    *(0, -1, np.s_[:], np.s_[...], np.s_[::-2], np.s_[2:99], np.s_[3:1], np.s_[..., 1]),
    *(
        np.s_[-1, 2, 3, 0],
        np.s_[[3, 0, 3]],
        np.s_[[3, 0, 1], :, 2],
        np.s_[1, :, [2, 0]],
        np.s_[:, [4, 1], [0, 3]],
    ),
    *(np.s_[None, 1, ..., ::-1], np.s_[np.array([True, False, True, True])], np.s_[[]]),
]


@pytest.mark.parametrize("key", KEYS, ids=str)
def test_indexing_is_numpys_over_the_complete_frames(tissue, tmp_path, key):
    with rdhpc.open(as_if_killed(tissue, tmp_path, frames=4)) as results:
        assert_array_equal(results["field"][key], FIELD[:4][key], strict=True)


@pytest.mark.parametrize("key", [4, -5, [0, 4], 0.5, (0, 0, 0, 0, 0)], ids=str)
def test_an_incomplete_frame_cannot_be_reached(tissue, tmp_path, key):
    with rdhpc.open(as_if_killed(tissue, tmp_path, 4)) as results, pytest.raises(IndexError):
        results["field"][key]


def test_frames_by_time(tissue):
    with rdhpc.open(tissue) as results:
        field = results["field"]
        assert_array_equal(field.at("0.0049 s"), FIELD[2])
        assert [field.frame_at(time) for time in (0, 5.1, 10.9)] == [0, 3, 5]
        assert field.frames_between(2, "8 ms") == range(1, 5)
        for mistake, words in ((12, "from 0 to 10 ms"), ("2 mV", "dimension"), ("nan", "finite")):
            with pytest.raises(rdhpc.InputError, match=words):
                field.at(mistake)


def test_cells_and_spikes(cells, tmp_path):
    with rdhpc.open(cells) as results:
        tree, ball = results.cells.values()
        assert (tree.name, tree.count, tree.spike_count) == ("tree", 2, 0)
        shape = [(section.name, section.length_um, section.nseg) for section in tree.sections]
        assert shape == [("trunk", 20, 4), ("up", 10, 2), ("down", 30, 3)]
        assert_array_equal(ball.spikes.cell, [0, 1, 2])
        assert_array_equal(results["both"].population_of_nodes(), [0] * 18 + [1] * 3)
    with rdhpc.open(as_if_killed(cells, tmp_path, frames=1, spikes=2)) as results:
        assert_array_equal(results.cells["ball"].spikes.cell, [0, 1])
        assert 1 < results.reached_ms < 4


def test_a_region_in_3d_is_a_box_with_nan_outside(tmp_path_factory):
    with rdhpc.open(results_of(HYBRID, tmp_path_factory)) as results:
        values, x, y, z = results["ca"].regular(-1, cell=1)
        assert results["ca"].regular().values.shape == (3, *values.shape)
        with pytest.raises(rdhpc.InputError, match="no voxels of tube 2"):
            results["ca"].regular(cell=2)
    x, y, z = np.broadcast_arrays(*np.ix_(x, y, z))
    radius = np.hypot(y, z)
    inside = (radius < 1.6) & (x > 0) & (x < 6)
    assert_allclose(values[inside], (x + 10 + 10 * (y + 40) + 100 * (z + 30))[inside])
    assert (radius > 2.4).any() and np.isnan(values[radius > 2.4]).all()


def test_xarray_on_request(tissue, tmp_path):
    pytest.importorskip("xarray")
    with rdhpc.open(as_if_killed(tissue, tmp_path, frames=4)) as results:
        field, probes = results["field"].to_xarray(), results["probes"].to_xarray()
        assert field.sel(time=4, x=3, y=5, z=1) == 4153
        assert_array_equal(field, FIELD[:4])
        assert (field.units, field.x.units, field.time.units) == ("mM", "um", "ms")
        assert_array_equal(probes.x, [1, 11])


def test_xarray_and_h5dump_need_no_rdhpc(tissue):
    xarray = pytest.importorskip("xarray")
    pytest.importorskip("h5netcdf")
    with xarray.open_dataset(tissue, group="records/field", engine="h5netcdf") as field:
        assert field["values"].sel(time=4, x=3, y=5, z=1) == 4153
    with xarray.open_dataset(tissue, group="records/probes", engine="h5netcdf") as probes:
        assert probes["values"].dims == ("time", "node")
    if not shutil.which("h5dump"):
        pytest.skip("h5dump is not installed")
    assert "(0): 581, 1581," in execute(["h5dump", "-d", "/records/top/values", tissue]).stdout


def test_info(cells, tmp_path):
    lines = [" ".join(line.split()) for line in invoke(["info", cells]).stdout.splitlines()]
    assert "status complete" in lines
    assert "cells ball: 3 cells of 1 segment; 3 spikes, 100 Hz a cell" in lines
    assert "voltage v at soma(0.5) mV 401, every 0.025 ms 3 sites" in lines
    assert tomllib.loads(invoke(["info", cells, "--config"]).stdout) == tomllib.loads(CELLS)
    killed = invoke(["info", as_if_killed(cells, tmp_path, frames=3)]).succeeded()
    assert "killed; the results reach 2 ms of 10 ms" in killed.stdout


@pytest.mark.parametrize("command", ["info", "plot", "report", "export"])
def test_what_is_not_a_results_file_is_named(command, tissue, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    h5py.File("other.h5", "w").close()
    (tmp_path / "cut.h5").write_bytes(tissue.read_bytes()[:3000])
    with h5py.File(shutil.copy(tissue, "newer.h5"), "r+") as file:
        file.attrs["format_version"] = 99
    causes = {
        "missing.h5": "no such file",
        ".": "folder",
        config_file(TISSUE, tmp_path): "run it first",
        "other.h5": "not the results of",
        "cut.h5": "damaged",
        "newer.h5": "format version 99",
    }
    for path, cause in causes.items():
        assert cause in refusal(command, path)


def test_compare_refuses_a_later_format_too(tissue, tmp_path):
    with h5py.File(newer := shutil.copy(tissue, tmp_path), "r+") as file:
        file.attrs["format_version"] = 99
    assert "format version 99" in refusal("compare", tissue, newer)


def test_a_run_can_be_read_as_it_goes_and_after_a_kill(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    slow = ("run.duration=1e9", "record={clock={what='t', reduce='max', every=1000}}")
    arguments = ["run", config_file(TISSUE, tmp_path), "--threads", 1]
    process = start([*RDHPC, *arguments, *(f"--set={setting}" for setting in slow)], tmp_path)
    try:
        frames, deadline = 0, time.monotonic() + TIMEOUT_SECONDS
        while frames < 3 and process.poll() is None and time.monotonic() < deadline:
            time.sleep(0.1)
            if (tmp_path / "model.h5").exists() and (tmp_path / "model.h5").stat().st_size:
                with rdhpc.open("model.h5") as results:
                    frames = len(results["clock"])
    finally:
        process.kill()
        ended = finish(process)
    with rdhpc.open("model.h5") as results:
        assert results.status == "running" and len(results["clock"]) >= frames >= 3, ended.stderr
        assert_array_equal(results["clock"], 1000 * np.arange(len(results["clock"])))
    for command in ("plot", "report", "export"):
        assert "not complete" in invoke([command, "model.h5"]).succeeded().stderr


def test_run_takes_a_path_or_a_dict(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    tables = tomllib.loads(TISSUE)
    tables["ecs"]["hi"] = np.array([12, 8, 6])
    settings = {"run.duration": "4 ms", "record.one": {"what": "k", "at": (1, 1, np.float32(1))}}
    for config, name in ((config_file(TISSUE, tmp_path), "model.h5"), (tables, "results.h5")):
        with rdhpc.run(config, settings=settings, threads=1, quiet=True) as results:
            assert results.path.name == name
            assert_array_equal(results["field"], FIELD[:3])
            assert_array_equal(results["one"], [[3]] * 5)
    assert tables["run"]["duration"] == 10 and not capsys.readouterr().err
    with pytest.raises(rdhpc.InputError, match="already exists"):
        rdhpc.run(tables, threads=1)
    with rdhpc.run(tables, threads=1, force=True) as results:
        assert_array_equal(results["field"], FIELD)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"run": {"duration": 1, "dt": "1 mV"}}, "run.dt: .*dimension"),
        ({"run": {"duration": None}}, "run.duration: .*not NoneType"),
        ({"parameters": {1: 2}}, "a key must be text"),
    ],
)
def test_a_mistake_in_a_dict_names_its_key(tmp_path, change, words):
    with pytest.raises(rdhpc.InputError, match=words):
        rdhpc.run(tomllib.loads(TISSUE) | change, tmp_path / "out.h5", threads=1)


def test_run_under_mpirun_gives_every_rank_the_results(tmp_path):
    config_file(TISSUE, tmp_path)
    script = "import rdhpc; print(rdhpc.run('model.toml', threads=1)['top'][-1])"
    ended = execute([*launcher(2), sys.executable, "-c", script], tmp_path).succeeded()
    assert ended.stdout.count("10581.0") == 2


def test_help_loads_nothing_heavy():
    script = (
        "import sys, rdhpc; from rdhpc.cli.commands import export, info, plot, report;"
        "print(*{'numpy', 'h5py', 'matplotlib', 'xarray'} & set(sys.modules))"
    )
    assert not subprocess.check_output([sys.executable, "-c", script]).strip()


def test_a_run_is_extended_once_its_results_are_closed(tmp_path):
    arguments = (tomllib.loads(TISSUE), tmp_path / "out.h5")
    short = rdhpc.run(*arguments, settings={"run.duration": 4}, threads=1, quiet=True)
    with short, pytest.raises(rdhpc.InputError, match="close it before resuming"):
        rdhpc.run(*arguments, resume=True, threads=1)
    with rdhpc.run(*arguments, resume=True, threads=1, quiet=True) as longer:
        assert_array_equal(longer["field"], FIELD)


@pytest.mark.parametrize(("step", "raised"), [(1, SystemExit), (10, KeyboardInterrupt)])
def test_ctrl_c_ends_a_loop_of_runs_and_still_works_afterwards(tmp_path, step, raised):
    """At the last step it is too late to stop the run itself."""
    tables = tomllib.loads(TISSUE) | {"run": {"duration": 10, "dt": 1}}
    with signal_at(step, signal.SIGINT):
        signal.signal(signal.SIGINT, signal.default_int_handler)
        with pytest.raises(raised):
            rdhpc.run(tables, tmp_path / "out.h5", threads=1)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_a_run_gives_its_memory_back(tmp_path):
    def systems():
        return sum(type(one) is System for one in gc.get_objects())

    gc.collect()
    before = systems()
    gc.disable()
    try:
        tables = tomllib.loads(TISSUE)
        tables["run"]["rtol"] = 1e-3
        rdhpc.run(tables, tmp_path / "out.h5", threads=1, quiet=True).close()
        assert systems() == before
    finally:
        gc.enable()
