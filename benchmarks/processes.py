"""Run a command on its own, and learn how much memory it took."""

import os
import shlex
import subprocess
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

# Each simulator gets the threads that it is told to use, and its libraries none of their own.
_ENVIRONMENT = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
}
# A child's peak starts at its parent's, so a small process comes between.
_MEASURING = """
import resource, subprocess, sys
status = subprocess.call(sys.argv[1:], stdout=sys.stderr)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
sys.exit(status)
"""


class BenchmarkError(Exception):
    """Something that a measurement needs did not run."""


def say(message: str) -> None:
    print(f"benchmark: {message}", file=sys.stderr, flush=True)


def run_command(ranks: int = 1) -> list[str]:
    """Runs the model.toml of the current folder, over any earlier results."""
    launcher = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
    return [*launcher, sys.executable, "-m", "rdhpc", "run", "model.toml", "--force"]


def execute(command: Sequence[object], folder: Path, environment: Mapping[str, str]) -> float:
    """Run in `folder`, with the output going to `log` there.

    Gives the peak resident MB of the largest process that the command was or started.
    """
    words = [str(word) for word in command]
    log = folder / "log"
    with log.open("w") as output:
        ended = subprocess.run(
            [sys.executable, "-I", "-S", "-c", _MEASURING, *words],
            cwd=folder,
            env={**os.environ, **_ENVIRONMENT, **environment},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=output,
        )
    if ended.returncode:
        ending = log.read_text(errors="replace")[-2000:]
        raise BenchmarkError(f"{shlex.join(words)} ended with {ended.returncode}:\n{ending}")
    return int(ended.stdout) * 1024 / 1e6
