"""`rdhpc crosscheck` and `rdhpc verify`: that they pass, and that they can fail."""

import json
import sys

import numpy as np
import pytest
import tomli_w
from electrolytes import fluid, recording, with_neuron
from running import RDHPC, Outcome, config_file, execute, invoke, launcher

from rdhpc.solvers.implicit import transport
from rdhpc.solvers.split.diffusion import Diffusion
from rdhpc.verify import closed_forms
from rdhpc.verify.laboratory import Laboratory

pytest.importorskip("petsc4py")

BOLUS = """
run = { duration = 20, dt = 0.5 }
ecs = { lo = [0, 0, 0], hi = [60, 50, 40], dx = 10, volume_fraction = 0.2, tortuosity = 1.6 }
species.k = { regions = "ecs", d = 2.62, initial = "40 if x < 20 else 3.5" }
reactions.uptake = { equation = "k ->", kf = 0.02 }
record.k.what = "k"
"""
STRICT = ["--tolerance", "0.3%"]
CELL = """
run = { duration = 4, dt = 0.01 }
cells.n.sections.soma = { length = 5, diameter = 5 }
cells.n.insert = [{ mechanism = "pas", parameters = { g = 0.001, e = -55 } }]
record.v = { what = "v", at = "soma(0.5)" }
"""


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def report(*arguments):
    ended = invoke([*arguments, "--json", "--threads", 1])
    assert ended.stdout, ended.stderr
    found = json.loads(ended.stdout)
    assert ended.exit_status == (0 if found["passed"] else 1)
    return found


def crosscheck(tmp_path, config, *settings, options=()):
    sets = [word for setting in settings for word in ("--set", setting)]
    return report("crosscheck", config_file(config, tmp_path), *sets, *options)


@pytest.fixture(params=["split", "implicit"])
def solver_with_a_wrong_coefficient(request, monkeypatch):
    """It diffuses a tenth too fast."""
    right, describe = transport.conductances, Diffusion._describe_axis

    def describe_wrongly(self, entry, *arguments):
        describe(self, entry, *arguments)
        entry.rate_per_ms *= 1.1

    if request.param == "split":
        monkeypatch.setattr(Diffusion, "_describe_axis", describe_wrongly)
    else:
        monkeypatch.setattr(transport, "conductances", lambda *given: 1.1 * right(*given))
    return request.param


def test_a_sound_model_passes_and_leaves_nothing_behind(tmp_path):
    found = crosscheck(tmp_path, BOLUS, options=STRICT)
    assert found["passed"] and found["records"]["k"]["solvers"]["frames"] == 41
    assert not found["notes"]
    assert [path.name for path in tmp_path.iterdir()] == ["model.toml"]


def test_crosscheck_catches_a_wrong_coefficient(tmp_path, solver_with_a_wrong_coefficient):
    found = crosscheck(tmp_path, BOLUS, "run.dt=0.1", options=STRICT)
    record = found["records"]["k"]
    assert not record["solvers"]["passed"] and record["step_error"]["passed"]
    assert "one of them is wrong" in found["notes"][0]


def test_crosscheck_catches_a_step_far_too_long(tmp_path):
    found = crosscheck(tmp_path, BOLUS, "run.dt=20")["records"]["k"]
    assert not found["solvers"]["passed"] and not found["step_error"]["passed"]


@pytest.mark.parametrize("extra", ["run.solver=implicit", "ecs.dt=1"])
def test_the_estimate_is_close_to_the_true_error(tmp_path, extra):
    settings = ["species.k.initial=1", "reactions.uptake.kf=0.1", "record.k.every=1", extra]
    found = crosscheck(tmp_path, BOLUS, *settings)["records"]["k"]
    dt, t = 1 if "dt" in extra else 0.5, np.arange(21)
    errors = (1 + 0.1 * dt) ** (-t / dt) - np.exp(-0.1 * t)
    for key in ("solvers", "step_error"):
        assert found[key]["largest"] == pytest.approx(errors.max(), rel=0.03)
        assert abs(found[key]["time_ms"] - t[errors.argmax()]) <= 1


def test_a_model_without_a_grid_has_its_step_checked(tmp_path):
    found, t = crosscheck(tmp_path, CELL), 0.01 * np.arange(401)
    error = 10 * np.max(1.01 ** (-t / 0.01) - np.exp(-t))
    assert found["records"]["v"]["step_error"]["largest"] == pytest.approx(error, rel=0.01)
    assert "solvers" not in found["records"]["v"] and "no grid" in found["notes"][0]


def test_a_variable_step_is_checked_against_tighter_tolerances(tmp_path):
    found = crosscheck(tmp_path, BOLUS, "run.rtol=1e-6", "record.k.every=5")
    assert found["records"]["k"]["solvers"]["largest_share"] < 1e-4
    assert 0 < found["records"]["k"]["step_error"]["largest_share"] < 1e-4


def test_electrodiffusion_that_saves_its_sources_has_its_step_checked(tmp_path):
    config = recording(with_neuron(fluid((3, 3, 10), duration=0.2, dt=0.025)), "k")
    found = crosscheck(tmp_path, tomli_w.dumps(config), "electrodiffusion.save_sources=true")
    assert "step_error" in found["records"]["k"] and "sources.k" not in found["records"]
    assert "no electrodiffusion" in found["notes"][0]


def test_a_record_that_is_due_after_the_end_is_still_checked(tmp_path):
    found = crosscheck(tmp_path, BOLUS, "record.k.every=1500", "run.dt=15")
    assert not found["passed"] and found["records"]["k"]["solvers"]["time_ms"] == 15


def test_the_runs_can_be_kept_and_are_not_overwritten(tmp_path):
    crosscheck(tmp_path, BOLUS, options=["--keep", "runs"])
    steps = {
        p.stem: Outcome(0, "", "", p).attributes["steps"] for p in (tmp_path / "runs").iterdir()
    }
    assert steps == {"split": 40, "implicit": 40, "refined": 80}
    again = invoke(["crosscheck", "model.toml", "--keep", "runs"])
    assert again.exit_status == 2 and "--force" in again.stderr


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        (["--record", "kk"], 2, "did you mean 'k'"),
        (["--set", "record={}"], 2, "nothing to compare"),
        (["--set", "run.duration=0"], 2, "checks nothing"),
        (["--set", "run.petsc_options=-ksp_max_it 1"], 1, "in the implicit run"),
    ],
)
def test_a_crosscheck_that_cannot_be_made_says_why(tmp_path, arguments, status, words):
    ended = invoke(["crosscheck", config_file(BOLUS, tmp_path), *arguments])
    assert ended.exit_status == status and words in ended.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["model.toml"]


def test_crosscheck_on_two_ranks_reports_once(tmp_path):
    command = [*launcher(2), *RDHPC, "crosscheck", config_file(BOLUS, tmp_path), "--json"]
    ended = execute([*command, "--set", "run.dt=20"], tmp_path)
    assert ended.exit_status == 1 and not json.loads(ended.stdout)["passed"]


def failed(found):
    return {(row["check"], row["solver"]) for row in found["findings"] if not row["passed"]}


def test_verify_passes_and_leaves_nothing_behind(tmp_path):
    found = report("verify")
    assert found["passed"] and not found["skipped"] and len(found["findings"]) == 19
    assert not list(tmp_path.iterdir())


def test_verify_on_two_ranks(tmp_path):
    command = [*launcher(2), *RDHPC, "verify", "--only", "output", "--only", "conservation"]
    text = execute(command, tmp_path).succeeded().stdout
    assert "2 ranks" in text and text.count("all 4 passed") == 1


def test_verify_catches_a_wrong_coefficient(solver_with_a_wrong_coefficient):
    assert failed(report("verify", "--only", "cube")) == {("cube", solver_with_a_wrong_coefficient)}


def change_every_run(monkeypatch, setting):
    run = Laboratory.run
    monkeypatch.setattr(Laboratory, "run", lambda *given: run(*given, setting))


@pytest.mark.parametrize(
    ("check", "setting"),
    [
        ("cube", "run.dt=2"),
        ("point-source", "run.dt=200"),
        ("conservation", "species.k.boundary=3.5"),
        ("conservation", "mechanisms.leak.currents.k=0"),
        ("conservation", "mechanisms.leak.currents.k=sqrt(v)"),
        ("output", "record.voxels.every=2"),
    ],
)
def test_verify_catches_a_long_step_a_leak_a_failed_run_and_lost_frames(
    monkeypatch, check, setting
):
    change_every_run(monkeypatch, setting)
    assert (check, "split") in failed(report("verify", "--only", check))


def test_without_petsc4py_the_rest_works_and_the_way_to_get_it_is_given(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "petsc4py", None)
    config = config_file(BOLUS, tmp_path)
    invoke(["run", config]).succeeded()
    assert report("verify", "--only", "conservation")["skipped"] == ["conservation"]
    implicit = ["--set", "run.solver=implicit"]
    for arguments in (["run", "--force", *implicit], ["check", *implicit], ["crosscheck"]):
        ended = invoke([*arguments, config])
        assert ended.exit_status == 2 and "python3-petsc4py" in ended.stderr


def test_the_cube_series_equals_the_sum_of_images():
    from scipy.special import erf

    x, centres = np.linspace(-0.5, 0.5, 2001)[:, None], 21 * np.arange(-9, 10)
    for t in (1, 10, 100):
        edges = [erf((x - centres + edge) / np.sqrt(4 * t)) for edge in (4.5, -4.5)]
        images = np.mean((edges[0] - edges[1]).sum(axis=1) / 2) ** 3
        series = closed_forms.cube_centre(np.array([t]), 1, 9, 21, 1)
        assert series.item() == pytest.approx(images, rel=1e-5)


def test_an_option_that_petsc_never_reads_is_pointed_out(tmp_path):
    options = "run.petsc_options=-ksp_typo cg -pc_type mg -mg_levels_ksp_max_it 3"
    said = invoke(["crosscheck", config_file(BOLUS, tmp_path), "--set", options]).succeeded().stderr
    assert said.count("warning: PETSc did not use") == 1 and "-ksp_typo" in said
