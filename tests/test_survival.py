"""SIGKILL at any moment, and a full disk, spoil nothing that has been written."""

import json
import mmap
import os
import random
import shutil
import signal
import sys
import time
from pathlib import Path

import h5py
import interrupting
import numpy as np
import pytest
from interrupting import signal_at
from running import (
    RDHPC,
    Outcome,
    assert_same_bits,
    config_file,
    execute,
    finish,
    launcher,
    run,
    simulate,
    start,
)

from rdhpc.results import amendment, checkpoint, layout, writer

MODEL = """
run = { duration = 60, dt = 0.025, temperature = 6.3 }
ecs = { lo = [0, 0, 0], hi = [160, 160, 160], dx = 10, outside = "bath" }
species.k = { regions = "ecs", charge = 1, d = 2, initial = 3 }
stimuli.i = { kind = "current", at = "soma(0.5)", amplitude = "0.03 + z / 3000" }
record.k = { what = "k[ecs]", every = 5 }
record.v = { what = "v", at = "soma(0.5)", select = 3, every = 0.1 }
[cells.n]
count = 40
sections.soma = { length = 10, diameter = 10 }
insert = [{ mechanism = "hh" }]
"""
ENDLESS = ["--resume", "--threads=1", "--checkpoint-every=0.001s", "--set=run.duration=1e5"]
COLUMNS = {"frames": ("time", "values"), "count": ("time", "cell")}


def counted_part_of(path, whole):
    """What the file says is complete, having checked that it is. `whole` has the right values."""
    counts = {}
    with h5py.File(path) as file:
        assert dict(file.attrs)["status"] in ("running", "interrupted", "complete", "failed")
        for name in whole:
            group, _, counter = name.rpartition("/")
            for column in COLUMNS.get(counter, ()):
                counts[group] = count = int(file[name][()])
                found, right = file[group][column][:count], whole[f"{group}/{column}"][:count]
                assert len(found) == count
                np.testing.assert_array_equal(found, right, err_msg=f"{path}: {group}/{column}")
    return counts


def test_fifty_kills_lose_no_frame_and_no_checkpoint(tmp_path):
    given = [["run", str(config_file(MODEL, tmp_path)), *ENDLESS], str(tmp_path / "out.h5"), 50]
    command = [sys.executable, interrupting.__file__, "kill_often", json.dumps(given)]
    drafts = json.loads(execute(command).succeeded().stdout)
    assert sum(drafts[2:]) >= 5, "too few kills fell within a checkpoint"
    assert_nothing_was_lost(tmp_path, 50)


def test_killing_one_rank_loses_nothing_either(tmp_path, kills=2):
    chance, output = random.Random(2), tmp_path / "out.h5"
    command = [*RDHPC, "run", config_file(MODEL, tmp_path), *ENDLESS, f"--output={output}"]
    leftovers = {"OMPI_MCA_btl_vader_backing_directory": tmp_path}
    for number in range(kills):
        ranks, options = launcher(2 + number % 2), ["--share-grid"] * (number % 3 > 0)
        process = start([*ranks, *command, *options], env=leftovers)
        said = ""
        while "\nresumes" not in said:
            said += (line := process.stderr.readline())
            assert line, said
        began = time.time()
        while process.poll() is None and not any(
            path.stat().st_mtime > began for path in tmp_path.glob("out.h5.checkpoint")
        ):
            time.sleep(0.01)
        time.sleep(chance.uniform(0, 0.3))
        listings = Path(f"/proc/{process.pid}/task").glob("*/children")
        children = [int(child) for listing in listings for child in listing.read_text().split()]
        os.kill(chance.choice(children), signal.SIGKILL)
        assert finish(process).exit_status == 128 + signal.SIGKILL
        interrupting.keep_copies(output, number)
    assert_nothing_was_lost(tmp_path, kills)


def assert_nothing_was_lost(folder, kills):
    """From each kill to the next. At the end, the endless run is cut to what it has reached."""
    output = folder / "out.h5"
    with h5py.File(output) as file:
        longer = [f"run.duration={file['records/v/frames'][()] // 10 + 5}"]
    unbroken = simulate(MODEL, folder, longer)
    whole, counts, step = unbroken.datasets(), {}, None
    for path in (folder / f"out.h5.{number}" for number in range(kills)):
        if counts or path.exists():
            before, counts = counts, counted_part_of(path, whole)
            assert all(counts[group] >= count for group, count in before.items())
        if step is not None or (folder / f"{path.name}.checkpoint").exists():
            header = checkpoint.read_header(folder / f"{path.name}.checkpoint")
            assert header["step"] >= (step or 0)
            step = header["step"]
    assert step > 0
    assert_same_bits(unbroken, simulate(MODEL, folder, longer, options=["--resume"], output=output))
    assert not list(folder.glob(".*"))


def test_the_file_is_whole_after_every_write_that_changes_its_structure(tmp_path, monkeypatch):
    """A kill can end a write at any page. With tiny chunks, their indices split and shrink."""
    whole, output, seen = simulate(MODEL, tmp_path).datasets(), tmp_path / "out.h5", []
    real_commit, real_write = amendment.Amendment.commit, os.pwrite

    def one_page(descriptor, data, at):
        written = real_write(descriptor, data[: mmap.PAGESIZE - at % mmap.PAGESIZE], at)
        if output.exists() and os.path.samestat(os.fstat(descriptor), output.stat()):
            shutil.copy(output, tmp_path / "killed.h5")
            seen.append(counted_part_of(tmp_path / "killed.h5", whole))
            if len(seen) % 16 == 0:
                (tmp_path / "killed.h5").rename(tmp_path / f"torn-{len(seen)}.h5")
        return written

    def commit(self, changes):
        with monkeypatch.context() as patch:
            patch.setattr(os, "pwrite", one_page)
            real_commit(self, changes)

    monkeypatch.setattr(amendment.Amendment, "commit", commit)
    monkeypatch.setattr(layout, "_CHUNK_BYTES", 24)
    monkeypatch.setattr(layout, "SPIKES_PER_CHUNK", 2)
    monkeypatch.setattr(writer, "SPIKES_PER_CHUNK", 2)
    monkeypatch.setattr(writer, "_LEAST_ROOM_BYTES", 1)
    monkeypatch.setattr("rdhpc.simulation.recorders.base._MOST_FRAMES", 70)
    with signal_at(900):
        assert run(MODEL, tmp_path, output=output).exit_status == 75
    simulate(MODEL, tmp_path, options=["--resume"], output=output)
    assert len(seen) > 50
    assert seen[-1] == {"records/k": 13, "records/v": 601, "spikes/n": whole["spikes/n/count"]}
    monkeypatch.undo()
    for path in tmp_path.glob("torn-*.h5"):
        resumed = simulate(MODEL, tmp_path, options=["--resume"], output=path)
        assert counted_part_of(path, whole) == seen[-1], resumed.stderr


def test_a_run_that_stops_often_wastes_little_space(tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "_LEAST_ROOM_BYTES", 2**16)
    monkeypatch.setattr(layout, "_CHUNK_BYTES", 2**12)
    settings, output = ["record.k.every=0.5"], tmp_path / "out.h5"
    for step in range(300, 2400, 300):
        with signal_at(step):
            run(MODEL, tmp_path, settings, options=["--resume"], output=output)
    simulate(MODEL, tmp_path, settings, options=["--resume"], output=output)
    assert output.stat().st_size < 1.5 * simulate(MODEL, tmp_path, settings).path.stat().st_size


# In a mount namespace of its own: a disk of 2 MB, on which a run is begun, the rest is filled up
# to some bytes, and the run is taken on. What is left is copied out.
ON_A_SMALL_DISK = """
set -e
spare=$1 first=$2 && shift 2
mkdir disk && mount -t tmpfs -o size=2000k tmpfs disk
cp "$first" disk/out.h5 && cp "$first.checkpoint" disk/out.h5.checkpoint
head -c $(($(df --output=avail -B1 disk | tail -1) - spare)) /dev/zero >disk/filler
"$@" --resume --output=disk/out.h5 || status=$?
ls -A disk && cp disk/out.h5* . && exit "${status:-0}"
"""


@pytest.mark.parametrize(
    ("spare_kb", "ranks", "words"),
    [
        (0, 1, "out.h5: No space left on device"),
        (100, 1, "not enough space on the disk"),
        (560, 2, "out.h5.checkpoint: No space left on device"),
    ],
)
def test_a_full_disk(tmp_path, spare_kb, ranks, words):
    private = ["unshare", "--map-root-user", "--mount"]
    if (
        not shutil.which("unshare")
        or execute([*private, "mount", "-t", "tmpfs", "x", tmp_path]).stderr
    ):
        pytest.skip("this machine does not let a process mount a small disk for itself")
    model = "".join(f'species.s{n}.regions = "ecs"\n' for n in range(8)) + MODEL  # a large state
    first = simulate(model, tmp_path, ["run.duration=40"])
    command = [*launcher(ranks), *RDHPC, "run", "model.toml", "--threads=1"]
    command += ["--checkpoint-every=0.001s"]
    script = ["sh", "-c", ON_A_SMALL_DISK, "sh", 1024 * spare_kb, first.path]
    ended = execute([*private, *script, *command], tmp_path)
    assert ended.exit_status == 1, ended.stderr
    assert ended.stderr.count(words) == 1, ended.stderr
    assert ended.stdout.split() == ["filler", "out.h5", "out.h5.checkpoint"]
    unbroken, left = simulate(model, tmp_path), Outcome(1, "", "", tmp_path / "out.h5")
    assert counted_part_of(left.path, unbroken.datasets())["records/v"] >= 401
    if "checkpoint" in words:
        assert left.attributes["status"] == "failed"
        assert words in left.attributes["cause"]
    assert_same_bits(unbroken, simulate(model, tmp_path, options=["--resume"], output=left.path))


def test_a_file_that_cannot_grow_in_the_middle_of_a_run(tmp_path):
    """As under a quota, which the free space of the disk does not show."""
    settings = ["record.k.every=0.025", "run.duration=25"]
    command = [*RDHPC, "run", config_file(MODEL, tmp_path), *(f"--set={s}" for s in settings)]
    ended = execute(["bash", "-c", 'ulimit -f 24000 && exec "$@"', "bash", *command], tmp_path)
    assert ended.exit_status == 1
    assert "cannot write model.h5: File too large" in ended.stderr
    unbroken, left = simulate(MODEL, tmp_path, settings), Outcome(1, "", "", tmp_path / "model.h5")
    assert left.attributes["status"] == "failed"
    assert 100 < len(left["k"]) == counted_part_of(left.path, unbroken.datasets())["records/k"]
    resumed = simulate(MODEL, tmp_path, settings, options=["--resume"], output=left.path)
    assert_same_bits(unbroken, resumed)
