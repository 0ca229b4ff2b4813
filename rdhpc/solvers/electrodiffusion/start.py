"""What must hold at the start of electrodiffusion, and can only be seen on a mesh."""

from collections.abc import Mapping

import numpy as np

from rdhpc.errors import InputError
from rdhpc.model.constants import NA_PER_UM2
from rdhpc.model.electrodiffusion import Electrodiffusion
from rdhpc.model.expression import substitute
from rdhpc.model.symbols import AT_START, MEMBRANE_AREA, STEP_LENGTH
from rdhpc.solvers.cell_state import CellState
from rdhpc.solvers.grid_state import GridState

_ROUNDING = 1e-9


def require_neutral(field: Electrodiffusion, grid: GridState) -> float:
    """Returns the mean charge of all ions without its sign, in mM."""
    mesh, net, gross = grid.mesh, np.zeros(grid.mesh.box.shape), np.zeros(grid.mesh.box.shape)
    for species, charge in field.ions:
        share = mesh.volume_fraction(species.tissue) / mesh.volume_fraction(mesh.grid.tissue)
        own = charge * share * grid.view(grid.arrays[species.variable])
        net += own
        gross += np.abs(own)
    if not (np.abs(net) > _ROUNDING * gross).any():
        return float(gross.mean())
    voxel = np.unravel_index(np.abs(net).argmax(), net.shape)
    excess, moving = net[voxel], [ion for ion in field.ions if ion.species.moves]
    is_level = np.ptp(net) <= _ROUNDING * gross.max()
    place = "in every voxel" if is_level else f"at {mesh.describe([int(i) for i in voxel])}"
    opposite = next((ion for ion in moving if ion.charge * excess < 0), None)
    if opposite:
        name, amount = opposite.species.variable.symbol.name, -excess / opposite.charge
        is_held = any(wall.kind == "held" for wall in opposite.species.walls)
        advice = f"add {amount:.9g} mM to {name}{'' if is_level else ' there'}"
        if is_held:
            advice += ", in its initial and boundary values alike"
    else:
        advice = f"add a species with charge = {-np.sign(excess):.0f}, "
        advice += f"at {abs(excess):.9g} mM{'' if is_level else ' there'}"
    raise InputError(
        f"the start is not electroneutral: the ions' charges sum to {excess:+.9g} mM {place}; "
        + advice,
        (opposite or moving[0]).species.initial.key,
    )


def require_carriers(field: Electrodiffusion, cells: Mapping[str, CellState], dt_ms: float) -> None:
    """The config has found any current without a carrier. This refuses it, and gives its size."""
    for population, currents, advice in field.uncarried:
        state = cells[population]
        if not len(state.mesh.cells):
            continue
        densities = (
            substitute(current.density * MEMBRANE_AREA, {**AT_START, STEP_LENGTH: dt_ms})
            for current in currents
        )
        total_na = NA_PER_UM2 * sum(
            state.mesh.evaluate(density, state.lookup)[0, state.nodes_in(current.where)].sum()
            for density, current in zip(densities, currents, strict=True)
        )
        kind = currents[0].ion or "non-specific or synaptic"
        raise InputError(
            f"no species of the grid carries the {kind} current of {population} ({total_na:.3g} nA "
            f"out of cell {state.mesh.cells[0]} at the start); {advice}",
            ("cells", population),
        )
