"""Figure 4 of Newton et al. (2018): a cube of 9 µm spreads in a closed box of 21 µm."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from benchmarks.report import Table
from benchmarks.verification.drawing import save
from rdhpc.verify.closed_forms import cube_centre
from rdhpc.verify.laboratory import Laboratory

D = 2.62 / 1.6**2
MARKERS = {"split": "o", "implicit": "x"}
SPACINGS_UM = [21 / voxels for voxels in (7, 21, 35, 63)]
"""With these, the cube's faces lie on those of voxels."""


def measure(lab: Laboratory, figures: Path) -> Table:
    errors = {solver: [_error(lab, solver, dx) for dx in SPACINGS_UM] for solver in MARKERS}
    save(_draw(lab, errors), figures / "verification-cube.png")
    table = Table("The cube", ["dx (µm)", *(f"Error, {solver}" for solver in errors)])
    table.note = "The relative error in the middle voxel at 10 ms, with dt = 0.1 ms."
    for dx, *row in zip(SPACINGS_UM, *errors.values(), strict=True):
        table.add(dx, *(f"{error:.3%}" for error in row))
    for solver, own in errors.items():
        order = np.polyfit(np.log(SPACINGS_UM[1:]), np.log(own[1:]), 1)[0]
        table.note += f" The order of {solver} from 1 µm down is {order:.2f}."
        if not abs(order - 2) < 0.15:
            table.faults.append(f"The {solver} solver is not of second order in dx.")
    return table


def _draw(lab: Laboratory, errors: dict[str, list[float]]) -> Figure:
    figure = Figure((11, 3.2), layout="constrained")
    axes = figure.subplot_mosaic("abc;Abc", width_ratios=(1, 2, 2))
    whole = ("run.duration=100", 'record.k={ what = "k", every = 100 }', "record.centre.every=4")
    runs = {solver: lab.run("cube", solver, *whole) for solver in MARKERS}
    for key, frame in zip("aA", runs["split"]["k"], strict=True):
        image = axes[key].imshow(frame[:, :, 10], extent=(-10.5, 10.5) * 2)
        axes[key].set(xticks=[], yticks=[])
        figure.colorbar(image, label="mM")

    in_time, in_dx, times = axes["b"], axes["c"], np.linspace(0, 100, 401)
    in_time.plot(times, cube_centre(times, D, 9, 21, 1), "k", linewidth=1, label="closed form")
    for solver, marker in MARKERS.items():
        run = runs[solver]
        in_time.plot(run["centre/time"], run["centre"], marker, fillstyle="none", label=solver)
        in_dx.loglog(SPACINGS_UM, errors[solver], marker, fillstyle="none", label=solver)
    second_order = errors["split"][1] * np.square(SPACINGS_UM)
    in_dx.loglog(SPACINGS_UM, second_order, "k", linewidth=1, label="dx²")
    in_time.set(xlabel="t (ms)", ylabel="middle voxel (mM)")
    in_dx.set(xlabel="dx (µm)", ylabel="relative error at 10 ms")
    in_time.legend(frameon=False)
    in_dx.legend(frameon=False)
    for key, title in {"a": "A  0 ms", "A": "100 ms", "b": "B", "c": "C"}.items():
        axes[key].set_title(title, loc="left")
    return figure


def _error(lab: Laboratory, solver: str, dx: float) -> float:
    centre = lab.run("cube", solver, f"ecs.dx={dx!r}", "run.duration=10")["centre"][-1].item()
    return float(abs(centre / cube_centre(np.array([10.0]), D, 9, 21, dx).item() - 1))
