"""Figure 5 of Newton et al. (2018): conservation, and a branched cell's efflux beside FiPy's."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from benchmarks import peer_environment
from benchmarks.catalogue import CONFIGS
from benchmarks.processes import BenchmarkError, execute, say
from benchmarks.report import Table
from benchmarks.verification.drawing import save
from rdhpc.config.build import build_model
from rdhpc.config.document import Document
from rdhpc.mesh.cable import Cable
from rdhpc.mesh.population import PopulationMesh
from rdhpc.model.arrays import Floats
from rdhpc.model.evaluate import evaluate
from rdhpc.model.symbols import MEMBRANE_AREA
from rdhpc.verify.laboratory import Laboratory

FIPY = "fipy==4.0.3"
CONFIG = CONFIGS / "pyramidal-efflux.toml"
PAPER_SHARE = 3e-4
RESTING_MM = 3.5
AMOL_PER_UM2_MS = 1e4 / 96485.33212
"""What 1 mA/cm² of potassium carries."""
STEPS_MS = {"split": 1, "implicit": 10}
FIPY_STEP_MS = 20
THOUSAND_CELLS = (
    "ecs.hi=[200, 200, 200]",
    "ecs.volume_fraction=0.07 + 0.13 * x / 200",
    "cells.neuron.count=1000",
    "cells.neuron.within.hi=[180, 180, 180]",
    "run.dt=1",
    "run.duration=200",
)


class Drift(NamedTuple):
    times_ms: Floats
    shares: Floats
    """The change of total potassium, over that at the start."""


def measure(lab: Laboratory, figures: Path) -> Table:
    theirs = _in_fipy(lab.folder)
    rises = {solver: _in_rdhpc(lab, solver) for solver in STEPS_MS}
    drifts = {solver: _drift(lab, solver) for solver in STEPS_MS}
    save(_draw(drifts, rises["split"], theirs), figures / "verification-efflux.png")
    table = Table(
        "Against FiPy",
        ["Solver", "dt (ms)", "Largest (mM)", "Summed, of the total", "Of the rise", "Drift"],
        f"The largest rise in FiPy is {theirs.max():.1f} mM; its step is {FIPY_STEP_MS} ms.",
    )
    for solver, dt in STEPS_MS.items():
        gaps, drift = np.abs(rises[solver] - theirs), np.abs(drifts[solver].shares).max()
        shares = gaps.sum() / (theirs + RESTING_MM).sum(), gaps.sum() / theirs.sum()
        if not max(shares) < PAPER_SHARE:
            table.faults.append(f"The {solver} solver is further from FiPy than the paper's 0.03%.")
        if not drift < 1e-12:
            table.faults.append(f"The {solver} solver drifts by more than the paper's 1e-12.")
        percentages = (f"{100 * share:.2g}%" for share in shares)
        table.add(solver, dt, f"{gaps.max():.1e}", *percentages, f"{drift:.0e}")
    return table


def _drift(lab: Laboratory, solver: str) -> Drift:
    results = lab.run("leak", solver, *THOUSAND_CELLS)
    total = results["inside"] + results["outside"]
    return Drift(results["inside/time"], total / total[0] - 1)


def _in_rdhpc(lab: Laboratory, solver: str) -> Floats:
    """The rise above rest at the end."""
    say(f"the efflux in the {solver} solver")
    settings = (f"run.dt={STEPS_MS[solver]}", 'record={ k = { what = "k", every = 1000 } }')
    return np.asarray(lab.run(Document.read(CONFIG), solver, *settings)["k"][-1] - RESTING_MM)


def _draw(drifts: dict[str, Drift], ours: Floats, theirs: Floats) -> Figure:
    figure = Figure((11, 3.8), layout="constrained")
    conservation, *pictures = figure.subplots(1, 4, width_ratios=(2.4, 1, 1, 1))
    for solver, drift in drifts.items():
        conservation.plot(*drift, label=solver)
    conservation.set(xlabel="t (ms)", ylabel="relative change of total K⁺")
    conservation.set_title("A  1,000 cells", loc="right")
    conservation.legend(frameon=False)

    ours, theirs = ours.mean(axis=2), theirs.mean(axis=2)
    gaps_nm = 1e6 * (ours - theirs)
    scale: dict[str, Any] = {"clim": (RESTING_MM, RESTING_MM + ours.max())}
    reach_nm = np.abs(gaps_nm).max()
    about_zero: dict[str, Any] = {"cmap": "RdBu_r", "clim": (-reach_nm, reach_nm)}
    panels = (
        ("B  rdhpc", RESTING_MM + ours, "mM", scale),
        ("C  FiPy", RESTING_MM + theirs, "mM", scale),
        ("D  B − C", gaps_nm, "nM", about_zero),
    )
    box = Document.read(CONFIG).data["ecs"]
    extent = [box[end][axis] for axis in (0, 1) for end in ("lo", "hi")]
    for axes, (title, values, units, style) in zip(pictures, panels, strict=True):
        figure.colorbar(axes.imshow(values.T, origin="lower", extent=extent, **style), label=units)
        axes.set(title=title, xlabel="x (µm)")
        axes.tick_params(labelleft=axes is pictures[0])
    pictures[0].set_ylabel("y (µm)")
    return figure


def _in_fipy(folder: Path) -> Floats:
    """The rise above rest at the end. FiPy gets each segment as a point source, as in the paper."""
    document = Document.read(CONFIG)
    model, tissue = build_model(document), document.data["ecs"]
    assert model.grid
    (cell,), box = model.populations, model.grid.box
    mesh = PopulationMesh(cell, Cable(cell.sections, cell.end_nodes), range(1), None)
    segments = mesh.cable.is_segment
    np.savez(
        folder / "sources.npz",
        points=np.stack([mesh.coordinate(axis)[0, segments] for axis in range(3)], 1),
        amol_per_ms=AMOL_PER_UM2_MS * evaluate(MEMBRANE_AREA, mesh.lookup).ravel()[segments],
        lo=box.lo,
        shape=box.shape,
        dx=box.dx[0],
        d=document.data["species"]["k"]["d"] / tissue["tortuosity"] ** 2,
        volume_fraction=tissue["volume_fraction"],
        dt_ms=FIPY_STEP_MS,
        steps=round(model.steps * model.dt_ms / FIPY_STEP_MS),
    )
    peer_environment.install()
    python = peer_environment.PYTHON
    say(f"the efflux in {FIPY}, which pip installs into {peer_environment.FOLDER.name}")
    execute([python, "-m", "pip", "install", FIPY], folder, {})
    script = peer_environment.SCRIPTS / "fipy_efflux.py"
    execute([python, script, "sources.npz", "rise.npy"], folder, {"FIPY_SOLVERS": "scipy"})
    rise: Floats = np.load(folder / "rise.npy")
    if not rise.max() > 0:
        raise BenchmarkError("nothing entered FiPy's grid")
    return rise
