"""Electrodiffusion on the grid: its ions, and the electrical quantities that it offers by name."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Literal, NamedTuple

from rdhpc.model.expression import Expr
from rdhpc.model.symbols import GRID, species

if TYPE_CHECKING:
    from rdhpc.model.description import Current, GridSpecies

CAPACITIVE, NONSPECIFIC = "<capacitive>", "<nonspecific>"
"""In an `IonRoute`, the ion of the capacitive current, and of those that the carrier takes."""

# Each quantity is a state of the grid, so expressions, cells and records read it like any other.
PHI, PHI_CONDUCTOR, PHI_DIFFUSIVE = (
    species(name, GRID) for name in ("phi", "phi_conductor", "phi_diffusive")
)
FIELD_CURRENTS = tuple(species(f"field_current_{axis}", GRID) for axis in "xyz")
DIFFUSIVE_CURRENTS = tuple(species(f"diffusive_current_{axis}", GRID) for axis in "xyz")
CONDUCTIVITY, BULK_CHARGE = species("conductivity", GRID), species("bulk_charge", GRID)
MEMBRANE_CURRENT = species("membrane_current", GRID)
CAPACITIVE_CHARGE = species("capacitive_charge", GRID)
"""What capacitive currents have brought to a voxel. It counts as an ion that cannot move, so that
Kirchhoff's law (Halnes et al. 2016, equation 13) says that every voxel stays neutral."""


def membrane_current(ion: Expr) -> Expr:
    is_capacitive = ion is CAPACITIVE_CHARGE
    return species(
        "capacitive_current" if is_capacitive else f"membrane_current_{ion.symbol.name}", GRID
    )


def quantity_units(ions: Iterable[Expr]) -> dict[Expr, str]:
    currents = (*FIELD_CURRENTS, *DIFFUSIVE_CURRENTS, MEMBRANE_CURRENT)
    return {
        **dict.fromkeys((PHI, PHI_CONDUCTOR, PHI_DIFFUSIVE), "mV"),
        **dict.fromkeys((*currents, *map(membrane_current, (*ions, CAPACITIVE_CHARGE))), "nA"),
        **dict.fromkeys((BULK_CHARGE, CAPACITIVE_CHARGE), "mM"),
        CONDUCTIVITY: "S/m",
    }


class Ion(NamedTuple):
    species: GridSpecies
    """With the diffusion constants that set its mobility, even if it is left to drift."""
    charge: float


class UncarriedCurrent(NamedTuple):
    """A mistake in the config, whose size is only known on a mesh."""

    population: str
    currents: tuple[Current, ...]
    advice: str


@dataclass(frozen=True)
class Replay:
    """Membrane currents from a results file. A frame is the mean over the interval before it."""

    path: Path
    records: Mapping[Expr, str]
    """By ion."""
    interval_ms: float
    stop_ms: float


Ground = Literal["walls", "everywhere"] | tuple[float, ...]


@dataclass(frozen=True)
class Electrodiffusion:
    ions: tuple[Ion, ...]
    """Those that move come first."""
    diffuses: bool
    thermal_voltage_mv: float
    tolerance: float
    """The charge that a step may leave in a voxel, as a share of the charge of all ions."""
    ground: Ground | None
    """Where a net current leaves."""
    carrier: Expr
    """The ion that takes it there."""
    wanted: Mapping[Expr, int]
    """The quantities that something reads, and after every how many of the run's steps."""
    formulas: Mapping[Expr, Expr]
    """Those of them that follow from a voxel's own concentrations."""
    uncarried: tuple[UncarriedCurrent, ...]
    replay: Replay | None
