"""What is simulated: tissue, cells, equations and records, with every name resolved."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal

from rdhpc.errors import Key
from rdhpc.model.arrays import Floats
from rdhpc.model.electrodiffusion import Electrodiffusion
from rdhpc.model.expression import ZERO, Expr
from rdhpc.model.geometry import Box, Geometry, Section, Site
from rdhpc.model.network import Network
from rdhpc.model.symbols import Sections

if TYPE_CHECKING:
    from rdhpc.model.voxels import VoxelSpace


@dataclass(frozen=True)
class Setting:
    """An expression whose values can only be checked on a mesh, with the key to blame."""

    expr: Expr
    key: Key


@dataclass(frozen=True)
class Process:
    """A reaction or a rate. Each variable changes by its factor times `rate` per ms."""

    rate: Expr
    changes: Mapping[Expr, Expr]
    where: Sections = frozenset()
    """On a cell, the sections on which it runs."""
    current_na: Expr | None = None
    """The outward membrane current at a rate of 1, if its charge moves the voltage."""
    spread_over: Expr | None = None
    """If the rate is for a whole segment: the membrane by whose area its voxels share it."""


@dataclass(frozen=True)
class Tissue:
    volume_fraction: Setting
    tortuosity: Setting


@dataclass(frozen=True)
class Wall:
    """An open face of the grid."""

    axis: int
    upper: bool
    kind: Literal["held", "flux"]
    value: Setting
    """mM if held; else amol/µm²/ms, inward."""


@dataclass(frozen=True)
class GridSpecies:
    variable: Expr
    initial: Setting
    d: tuple[Setting, ...]
    """µm²/ms along each axis."""
    tissue: Tissue
    walls: tuple[Wall, ...]
    bath: Setting | None
    """What a segment beyond the grid sees where no held wall faces it."""

    @property
    def moves(self) -> bool:
        return any(d.expr.number != 0 for d in self.d)


@dataclass(frozen=True)
class PointSource:
    variable: Expr
    position: tuple[float, ...]
    rate: Expr
    """amol/ms."""
    start_ms: float
    stop_ms: float


@dataclass(frozen=True)
class Implicit:
    """The settings of the implicit solver."""

    scheme: str
    petsc_options: Mapping[str, str | None]


@dataclass(frozen=True)
class Grid:
    box: Box
    tissue: Tissue
    has_bath: bool
    steps_per_step: int
    """How many of the run's steps make one of the grid's."""
    species: tuple[GridSpecies, ...]
    processes: tuple[Process, ...]
    sources: tuple[PointSource, ...]
    fields: Mapping[Expr, Floats]
    implicit: Implicit | None = None
    """None for the split solver."""
    electrodiffusion: Electrodiffusion | None = None


@dataclass(frozen=True)
class CellSpecies:
    variable: Expr
    initial: Setting
    d: Setting
    geometry: Geometry
    where: Sections


@dataclass(frozen=True)
class Gate:
    variable: Expr
    initial: Setting
    rate: Expr
    where: Sections
    advanced: Expr | None = None
    with_currents: Expr | None = None
    follows_rate: bool = True
    """These three mean what they do in a mechanism's `State`."""


@dataclass(frozen=True)
class Current:
    ion: str | None
    density: Expr
    """mA/cm², outward. A `hold` marks what stays fixed when it is differentiated by v."""
    where: Sections


@dataclass(frozen=True)
class IonRoute:
    """Where the ions of a membrane current come from or go to."""

    ion: str
    variable: Expr
    amol_per_na_ms: Expr
    """What the variable's region gains from an outward current."""
    where: Sections
    must_be_positive: bool
    """A Nernst potential takes its logarithm."""


@dataclass(frozen=True, eq=False)
class Population:
    name: str
    sections: tuple[Section, ...]
    """Parents before children."""
    positions: Floats
    rotations: Floats | None
    """A matrix for each cell, which turns it about its position."""
    cm: Setting
    ra: Setting
    v_init: Setting
    species: tuple[CellSpecies, ...]
    gates: tuple[Gate, ...]
    currents: tuple[Current, ...]
    routes: tuple[IonRoute, ...]
    processes: tuple[Process, ...]
    injected_na: Expr
    """By electrodes, inward. It may depend on v."""
    spike_site: Site
    spike_threshold_mv: float
    end_nodes: frozenset[Site]
    """The ends of sections that stimuli and records need as nodes."""
    outside_mv: Expr = ZERO
    """The potential outside the membrane, which adds to v in driving axial currents."""
    voxels: tuple[VoxelSpace, ...] = ()
    nan_advice: Mapping[str, str] = field(default_factory=dict)
    """That of each mechanism or synapse, by its name."""

    def advice_on_nan(self, variable: Expr) -> str:
        """That of a gate's own mechanism. Any of them can reach the other variables."""
        if variable.symbol.kind == "gate":
            return self.nan_advice.get(str(variable.symbol.detail), "")
        return next(filter(None, self.nan_advice.values()), "")

    @property
    def parts(self) -> list[Sections]:
        """The sections on which each variable lives and each equation runs."""
        placed = (self.species, self.gates, self.currents, self.routes, self.processes)
        return [one.where for kind in placed for one in kind]


@dataclass(frozen=True)
class GridProbe:
    what: Expr
    points: Floats | None
    """None for every voxel."""
    tissue: Tissue
    """Its volume fraction weighs amounts and means."""


@dataclass(frozen=True)
class CellProbe:
    population: str
    what: Expr
    cell_count: int
    """The first so many cells."""
    nodes: Site | Sections
    size: Expr
    """The volume or area that weighs amounts and means."""


Reduction = Literal["amount", "mean", "min", "max"]


@dataclass(frozen=True)
class Record:
    name: str
    probes: GridProbe | tuple[CellProbe, ...]
    every_steps: int
    frames: int
    reduce: Reduction | None
    over: tuple[int, ...]
    """The axes of the grid that `reduce` removes."""
    units: str
    dtype: str


@dataclass(frozen=True)
class Tolerance:
    """For a variable step: a step's error in y stays under atol × scale + rtol × |y|."""

    rtol: float
    atol: float
    atol_scales: Mapping[str, float]
    """By species or state."""
    first_step_ms: float
    longest_step_ms: float | None


@dataclass(frozen=True)
class Model:
    dt_ms: float
    """With a variable step, the tick in which `steps` and the intervals of records are counted."""
    steps: int
    grid: Grid | None
    populations: tuple[Population, ...]
    records: tuple[Record, ...]
    warnings: tuple[str, ...]
    tolerance: Tolerance | None = None
    network: Network | None = None
