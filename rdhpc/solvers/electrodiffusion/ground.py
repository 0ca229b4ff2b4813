"""Takes the net current of all inflows out of the grid again. See kernels/knp_sources.c."""

import ctypes
from collections.abc import Sequence

import numpy as np

from rdhpc.model.arrays import Integers
from rdhpc.model.constants import AMOL_PER_NA_MS
from rdhpc.model.electrodiffusion import Electrodiffusion
from rdhpc.native.arrays import Operand, padded, zeros
from rdhpc.native.schedule import Call
from rdhpc.solvers.electrodiffusion.circuit import Circuit
from rdhpc.solvers.inflows import Inflow

# Without a ground, a net current is rounding if it is under this share of all currents, plus this.
_NEGLIGIBLE_SHARE = 1e-8
_NEGLIGIBLE_NA = 1e-7


class _Balance(ctypes.Structure):
    _fields_ = tuple(
        (name, ctypes.c_double)
        for name in ("net", "gross", "stray", "allowed_share", "allowed_amol")
    )


def number(value: float) -> Operand:
    return Operand(np.array([value], float))


class Ground:
    """`inflow` is what the ground gives, and must be worked out after all the others."""

    def __init__(
        self, field: Electrodiffusion, circuit: Circuit, inflows: Sequence[Inflow], step_ms: float
    ) -> None:
        self._amol_per_na = AMOL_PER_NA_MS * step_ms
        self._balance = _Balance(0, 0, 0, _NEGLIGIBLE_SHARE, _NEGLIGIBLE_NA * self._amol_per_na)
        charges = {ion.species.variable: number(ion.charge) for ion in field.ions}
        voxels = _voxels(field, circuit).astype(np.int32)
        amounts, balance = zeros(padded(len(voxels))), Operand(self._balance)
        calls = [
            Call(
                "rd_knp_count_charge",
                len(inflow.voxels),
                [balance, Operand(inflow.amounts_amol), charges[inflow.variable]],
            )
            for inflow in inflows
        ]
        operands = [balance, Operand(amounts), charges[field.carrier]]
        calls.append(Call("rd_knp_return_charge", len(voxels), operands))
        self.inflow = Inflow(field.carrier, voxels, amounts, calls)

    def find_fault(self) -> str | None:
        if not self._balance.stray:
            return None
        return (
            f"a net current of {self._balance.stray / self._amol_per_na:.4g} nA had no way out of "
            "the grid (add a counter-ion, held walls or electrodiffusion.ground)"
        )


def _voxels(field: Electrodiffusion, circuit: Circuit) -> Integers:
    grid = circuit.grid
    if field.ground == "walls":
        return np.flatnonzero(circuit.is_held())
    if field.ground == "everywhere":
        return np.flatnonzero(np.broadcast_to(circuit.is_voxel, grid.shape))
    if field.ground is None:
        return np.zeros(0, np.int32)
    return grid.index([grid.mesh.box.locate(a, [field.ground[a]])[0] for a in range(3)])
