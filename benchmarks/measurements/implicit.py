"""Linear iterations and cost of the implicit solver, from 32³ to 128³ voxels."""

from importlib.util import find_spec
from typing import Any

import h5py
import tomli_w

from benchmarks.harness import Bench
from benchmarks.processes import execute, run_command, say
from benchmarks.report import Table

STEPS = 2
FLAT = 1.25
"""The most that multigrid's iterations may grow from the coarsest grid to the finest."""


def swollen_tissue(voxels: int, options: str) -> dict[str, Any]:
    """The box and the step stay as the voxels shrink, which is the hard case: the condition
    number grows fourfold with each halving."""
    health = "min(1, max(0, (r - 40) / 80))"
    return {
        "run": {
            "duration": 1000 * STEPS,
            "dt": 1000,
            "solver": "implicit",
            "petsc_options": options,
        },
        "parameters": {"r": "sqrt(x^2 + y^2 + z^2)", "health": health},
        "ecs": {
            "lo": [-160] * 3,
            "hi": [160] * 3,
            "dx": 320 / voxels,
            "volume_fraction": "0.07 + 0.13 * health",
            "tortuosity": "1.8 - 0.2 * health",
        },
        "species": {
            "k": {
                "regions": "ecs",
                "d": 2.62,
                "initial": "3.5 + 36.5 * exp(-r^2 / 2500)",
                "boundary": {"z_lo": 3.5},
            }
        },
    }


def measure(bench: Bench) -> Table:
    table = Table(
        "The implicit solver",
        ["Voxels", "Preconditioner", "Linear iterations a step", "Step (s)", "Peak (MB)"],
        "Potassium in a 320 µm box of swollen tissue, in steps of 1 s, each of two stages.",
    )
    if find_spec("petsc4py") is None:
        table.note = "Skipped: petsc4py is not installed."
        return table
    sizes = (16, 32) if bench.quick else (32, 64, 128)
    for name, options in (("multigrid", ""), ("Jacobi", "-ksp_type cg -pc_type jacobi")):
        counts = []
        for voxels in sizes:
            say(f"{voxels}³ voxels with {name}")
            folder = bench.new_folder(f"implicit-{voxels}")
            text = tomli_w.dumps(swollen_tissue(voxels, options))
            (folder / "model.toml").write_text(text, encoding="utf-8")
            peak_mb = execute(run_command(), folder, {})
            with h5py.File(folder / "model.h5") as results:
                counts.append(float(results.attrs["linear_iterations_per_step"]))
                step_seconds = float(results.attrs["step_seconds"]) / STEPS
            table.add(f"{voxels}³", name, counts[-1], step_seconds, peak_mb)
        if not options:
            target = "With multigrid the iterations should grow by under a quarter"
            table.note += f" {bench.verdict(target, counts[-1] < FLAT * counts[0])}."
    return table
