"""The command, its options, and the surroundings that it may find itself in."""

import os
import pty
import shlex
import shutil
import subprocess
from contextlib import suppress

import h5py
import pytest
from numpy.testing import assert_allclose
from running import RDHPC, config_file, execute, finish, invoke, run, simulate, start

import rdhpc

DECAY = """
run = { duration = 1, dt = 0.5 }
parameters.rate = 2
ecs = { lo = [0, 0, 0], hi = [3, 5, 7], dx = 1 }
species.dye = { regions = "ecs", initial = 4 }
reactions.fade = { equation = "dye ->", kf = "rate" }
record.dye = { what = "dye", reduce = "mean" }
"""
HALVING = [4, 2, 1]


def test_help_and_version_do_not_start_mpi_or_load_heavy_libraries():
    for arguments, shown in (["--help"], "check"), (["run", "--help"], "--force"):
        launched = {"OMPI_COMM_WORLD_SIZE": 2, "OMPI_COMM_WORLD_RANK": 0}
        ended = execute([RDHPC[0], "-X", "importtime", *RDHPC[1:], *arguments], env=launched)
        assert shown in ended.succeeded().stdout
        assert not [
            name for name in ("mpi4py", "petsc4py", "h5py", "sympy") if name in ended.stderr
        ]
    assert rdhpc.__version__ in invoke(["--version"]).stdout


def test_the_output_is_named_after_the_config_in_the_working_directory(tmp_path, monkeypatch):
    (tmp_path / "models").mkdir()
    (tmp_path / "models" / "fade.v2.toml").write_text(DECAY)
    monkeypatch.chdir(tmp_path)
    ended = invoke(["run", "models/fade.v2.toml", "--threads", 1]).succeeded()
    names = sorted(path.name for path in tmp_path.iterdir())
    assert names == ["fade.v2.h5", "fade.v2.h5.checkpoint", "models"]
    assert "fade.v2.h5" in ended.stderr


def test_the_log_is_plain_lines_on_standard_error(tmp_path):
    result = simulate(DECAY, tmp_path)
    assert result.stdout == ""
    assert not {"\x1b", "\r"} & set(result.stderr)
    for part in ("dye", "1 rank", "1 thread", "3 × 5 × 7", "set-up"):
        assert part in result.stderr.lower()
    assert any(name in result.stderr.lower() for name in ("avx", "baseline"))


def test_a_result_is_overwritten_only_by_force(tmp_path):
    first = simulate(DECAY, tmp_path)
    refused = run(DECAY, tmp_path, ["parameters.rate=6"], output=first.path)
    assert refused.exit_status == 2
    assert first.path.name in refused.stderr
    assert "--force" in refused.stderr
    mistyped = run(DECAY, tmp_path, ["parameters.rate=six"], output=first.path, options=["--force"])
    assert mistyped.exit_status == 2
    assert_allclose(first["dye"], HALVING)
    forced = simulate(
        DECAY, tmp_path, ["parameters.rate=6"], output=first.path, options=["--force"]
    )
    assert_allclose(forced["dye"], [4, 1, 0.25])


def test_force_replaces_a_result_that_someone_is_reading(tmp_path):
    first = simulate(DECAY, tmp_path)
    with h5py.File(first.path) as reading:
        simulate(DECAY, tmp_path, ["run.duration=2"], output=first.path, options=["--force"])
        assert_allclose(reading["records/dye/values"], HALVING)
    assert len(first["dye"]) == 5


@pytest.mark.parametrize("ranks", [1, 2])
def test_an_output_that_is_a_link_is_followed(tmp_path, ranks):
    (scratch := tmp_path / "scratch").mkdir()
    (link := tmp_path / "out.h5").symlink_to("scratch/large.h5")
    simulate(DECAY, tmp_path, ["parameters.rate=6"], ranks, output=link)
    assert "--force" in run(DECAY, tmp_path, output=link).stderr
    simulate(DECAY, tmp_path, output=link, options=["--force"])
    longer = simulate(DECAY, tmp_path, ["run.duration=1.5"], output=link, options=["--resume"])
    assert "resumes  at t = 1 ms" in longer.stderr
    assert_allclose(longer["dye"], [*HALVING, 0.5])
    assert link.is_symlink()
    assert sorted(path.name for path in scratch.iterdir()) == ["large.h5", "large.h5.checkpoint"]


@pytest.mark.parametrize(
    ("command", "suffix", "start"),
    [("plot", "svg", "<?xml"), ("report", "html", "<!DOCTYPE"), ("export", "csv", "time")],
)
def test_what_is_made_from_results_follows_a_link_too(tmp_path, command, suffix, start):
    (link := tmp_path / f"link.{suffix}").symlink_to("elsewhere")
    invoke([command, simulate(DECAY, tmp_path).path, "-o", link]).succeeded()
    assert (tmp_path / "elsewhere").read_text(encoding="utf-8").startswith(start)


@pytest.mark.parametrize(
    ("target", "words"),
    [("out.h5", "symbolic links"), ("absent/out.h5", "no folder"), ("model.toml", "the config")],
)
def test_a_link_that_leads_to_no_place_for_results(tmp_path, target, words):
    (link := tmp_path / "out.h5").symlink_to(target)
    result = run(DECAY, tmp_path, output=link, options=["--force"])
    assert result.exit_status == 2
    assert words in result.stderr
    assert link.is_symlink()


def test_force_does_not_overwrite_the_config(tmp_path):
    result = run(DECAY, tmp_path, output=tmp_path / "model.toml", options=["--force"])
    assert result.exit_status == 2
    assert result.path.read_text() == DECAY


@pytest.mark.parametrize("output", ["model.toml/out.h5", "."])
def test_an_impossible_output_is_bad_input(tmp_path, output):
    result = run(DECAY, tmp_path, output=tmp_path / output, options=["--force"])
    assert result.exit_status == 2
    assert str(tmp_path) in result.stderr


@pytest.mark.parametrize(
    "settings",
    [
        ["parameters.rate=6"],
        ['parameters.rate="2 * 3"'],
        ["parameters.rate=6 if 1 == 1 else 0"],
        ["parameters.rate=6000 / s"],
        ["parameters.rate=1", "parameters.rate = 6"],
        ['reactions."one.more"={ equation = "dye ->", kf = 4 }'],
        ["rates.new.species=dye", "rates.new.rate=-4 * dye"],
    ],
    ids=str,
)
def test_set_takes_toml_or_bare_text(tmp_path, settings):
    assert_allclose(simulate(DECAY, tmp_path, settings)["dye"], [4, 1, 0.25])


@pytest.mark.parametrize(
    ("options", "named"),
    [
        (["--set", "run.dt"], "run.dt"),
        (["--set", "=1"], "--set"),
        (["--set", "run.dt.x=1"], "run.dt"),
        (["--threads", "0"], "--threads"),
        (["--forse"], "--force"),
    ],
)
def test_a_bad_command_line(tmp_path, options, named):
    result = run(DECAY, tmp_path, options=options)
    assert result.exit_status == 2
    assert named in result.stderr


def test_check_reads_the_model_and_writes_nothing(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ended = invoke(["check", config_file(DECAY, tmp_path)]).succeeded()
    assert "dye" in ended.stdout + ended.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["model.toml"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_config_saved_on_windows(tmp_path, encoding):
    path = tmp_path / "saved.toml"
    path.write_text("# 3 µm wide" + DECAY, encoding, newline="\r\n")
    assert_allclose(simulate(path, tmp_path)["dye"], HALVING)


def test_paths_with_spaces_quotes_and_accents(tmp_path):
    folder = tmp_path / "Zoë's 100% [draft] $models"
    folder.mkdir()
    (folder / "my cells.csv").write_text("x,y,z\n1,1,1\n1,2,3\n")
    config = (
        'cells.n = { positions = "my cells.csv", sections.soma = { length = 1, diameter = 1 } }'
    )
    (folder / "my model.toml").write_text(DECAY + config)
    output, env = folder / "my result: 1.h5", {"RDHPC_CACHE": folder / "my cache"}
    result = simulate(folder / "my model.toml", tmp_path, ranks=2, output=output, env=env)
    assert_allclose(result["dye"], HALVING)
    assert len(result.positions("n")) == 2
    assert list((folder / "my cache").glob("*.so"))


def test_a_home_that_cannot_be_written_to(tmp_path):
    # Root may write anywhere, but nobody can make a folder inside a file.
    home = config_file(DECAY, tmp_path) / "home"
    env = {"HOME": home, "RDHPC_CACHE": None, "XDG_CACHE_HOME": None}
    assert_allclose(simulate(DECAY, tmp_path, env=env)["dye"], HALVING)


@pytest.mark.parametrize("compiler", ["no-such-compiler", "false"])
def test_a_missing_or_broken_compiler_is_one_clear_error(tmp_path, compiler):
    result = run(DECAY, tmp_path, ranks=2, env={"CC": compiler, "RDHPC_CACHE": tmp_path / "cache"})
    assert result.exit_status == 1
    assert result.stderr.count("C compiler") == 1
    assert compiler in result.stderr
    assert "Traceback" not in result.stderr
    assert not result.path.exists()


def test_jobs_share_a_cache_and_compile_a_model_once(tmp_path):
    compiler, calls = tmp_path / "counting cc", tmp_path / "calls"
    real = os.environ.get("CC") or shutil.which("cc")
    compiler.write_text(f'#!/bin/sh\necho >>{shlex.quote(str(calls))}\nexec {real} "$@"\n')
    compiler.chmod(0o755)
    env = {"CC": compiler, "RDHPC_CACHE": tmp_path / "cache"}
    command = [*RDHPC, "run", config_file(DECAY, tmp_path), "--threads", 1, "-o"]
    jobs = {
        path: start([*command, path], env=env) for path in (tmp_path / "a.h5", tmp_path / "b.h5")
    }
    for result in [finish(process, path) for path, process in jobs.items()]:
        assert_allclose(result.succeeded()["dye"], HALVING)
    compiled = calls.read_text()
    assert compiled
    simulate(DECAY, tmp_path, ["run.duration=2", "ecs.hi=[9, 9, 9]"], env=env)
    assert calls.read_text() == compiled

    # As a full disk or a crash might leave them.
    for library in (tmp_path / "cache").rglob("*.so"):
        library.write_bytes(library.read_bytes()[:5000])
    assert_allclose(simulate(DECAY, tmp_path, env=env)["dye"], HALVING)


def test_a_file_system_without_locks(tmp_path):
    # Lustre without its flock option answers like this.
    source, library = tmp_path / "no_locks.c", tmp_path / "no_locks.so"
    source.write_text(
        "#include <errno.h>\nint flock(int f, int o) { errno = ENOLCK; return -1; }\n"
    )
    execute(["cc", "-shared", "-fPIC", source, "-o", library]).succeeded()
    env = {"LD_PRELOAD": library, "RDHPC_CACHE": tmp_path / "cache", "HDF5_USE_FILE_LOCKING": None}
    assert_allclose(simulate(DECAY, tmp_path, env=env)["dye"], HALVING)


def test_an_unknown_instruction_set(tmp_path):
    result = run(DECAY, tmp_path, env={"RDHPC_ISA": "baselin"})
    assert result.exit_status == 2
    assert "RDHPC_ISA" in result.stderr
    assert "'baseline'" in result.stderr


def test_a_terminal_gets_a_progress_bar(tmp_path):
    screen, terminal = pty.openpty()
    command = [*RDHPC, "run", config_file(DECAY, tmp_path)]
    env = {**os.environ, "TERM": "xterm"}
    with subprocess.Popen(command, cwd=tmp_path, env=env, stderr=terminal) as process:
        os.close(terminal)
        shown = b""
        with (
            os.fdopen(screen, "rb", buffering=0) as reading,
            suppress(OSError),
        ):  # how a terminal ends
            while more := reading.read(4096):
                shown += more
    assert process.returncode == 0
    assert all(part in shown.decode() for part in ("━", "%", "left"))


def test_a_disk_that_fills_up_is_one_clear_error(tmp_path):
    simulate(DECAY, tmp_path)  # compiles
    limited = ["bash", "-c", 'trap "" XFSZ; ulimit -f 200; exec "$@"', "-"]
    ended = execute([*limited, *RDHPC, "run", "model.toml", "--set", "run.duration=1e5"], tmp_path)
    assert ended.exit_status in (1, 2)
    assert "cannot write model.h5" in ended.stderr.splitlines()[-1]
    assert not (tmp_path / "model.h5").exists()
