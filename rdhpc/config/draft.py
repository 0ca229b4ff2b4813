"""A model while its config is being read: what each table adds to, and later tables look up."""

from dataclasses import dataclass, field

from rdhpc.config import schema
from rdhpc.config.scope import Scope
from rdhpc.config.sections import Shape
from rdhpc.errors import InputError, Key, suggestion
from rdhpc.model.arrays import Floats
from rdhpc.model.description import (
    CellSpecies,
    Current,
    Gate,
    GridSpecies,
    IonRoute,
    PointSource,
    Process,
    Tissue,
)
from rdhpc.model.expression import ZERO, Expr
from rdhpc.model.geometry import Box, Geometry, Site
from rdhpc.model.symbols import GRID, Sections
from rdhpc.model.voxels import VoxelSpecies


@dataclass(eq=False)
class CellDraft:
    name: str
    table: schema.Cells
    shape: Shape
    count: int
    positions: Floats
    rotations: Floats | None
    species: list[CellSpecies] = field(default_factory=list)
    voxel_species: list[VoxelSpecies] = field(default_factory=list)
    gates: list[Gate] = field(default_factory=list)
    currents: list[Current] = field(default_factory=list)
    routes: list[IonRoute] = field(default_factory=list)
    processes: list[Process] = field(default_factory=list)
    injected_na: Expr = ZERO
    end_nodes: set[Site] = field(default_factory=set)
    homes: dict[Expr, Sections] = field(default_factory=dict)
    """The sections on which each variable, and each value of a mechanism, exists."""
    meanings: dict[Expr, Expr] = field(default_factory=dict)
    """What the values of ions and mechanisms stand for on this cell."""
    nan_advice: dict[str, str] = field(default_factory=dict)

    @property
    def key(self) -> Key:
        return ("cells", self.name)


@dataclass(eq=False)
class GridDraft:
    box: Box
    tissue: Tissue
    species: list[GridSpecies] = field(default_factory=list)
    processes: list[Process] = field(default_factory=list)
    sources: list[PointSource] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class Region:
    name: str
    geometry: Geometry
    sections: dict[CellDraft, Sections]
    side: str | None
    is_outside: bool = False
    shells: tuple["Region", ...] = ()
    """If it is divided into concentric shells: those, from the outermost in."""
    voxels: dict[CellDraft, Sections] = field(default_factory=dict)
    """The sections on which it is in three dimensions."""
    dx_um: float = 0.0


@dataclass(frozen=True)
class Variable:
    """A species or a state."""

    name: str
    key: Key
    regions: tuple[str, ...]
    """With divided regions, and their shells too."""
    charge: float
    atol_scale: float

    @property
    def is_species(self) -> bool:
        return self.key[0] == "species"


@dataclass(frozen=True)
class Term:
    """What a table adds to the equations of some variables, for showing them."""

    key: Key
    counts: dict[Expr, float]


@dataclass
class Draft:
    config: schema.Config
    scope: Scope
    dt_ms: float
    steps: int
    temperature_c: float
    stated_dt_ms: float
    """With a variable step, `dt_ms` may be a part of it."""
    grid: GridDraft | None = None
    cells: dict[str, CellDraft] = field(default_factory=dict)
    regions: dict[str, Region] = field(default_factory=dict)
    variables: dict[str, Variable] = field(default_factory=dict)
    terms: list[Term] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def populations(self, names: list[str] | None, key: Key) -> list[CellDraft]:
        """Those named, or the only one."""
        if names is None and len(self.cells) != 1:
            has = f"choose from {', '.join(self.cells)}" if self.cells else "there are none"
            raise InputError(f"must name the cells that are meant; {has}", key)
        for name in names or ():
            if name not in self.cells:
                raise InputError(f"there are no cells {name!r}{suggestion(name, self.cells)}", key)
        return [self.cells[name] for name in dict.fromkeys(names or self.cells)]

    def require_fixed_step(self, needed_by: str) -> None:
        if stated := self.config.run.given("rtol", "atol"):
            cause = f"{needed_by} needs a fixed step; remove {' and '.join(stated)}"
            raise InputError(cause, ("run", stated[0]))

    def require_region(self, name: str, key: Key = ()) -> None:
        known = [*self.regions, *([GRID] if self.grid else [])]
        if name not in known:
            hint = "; the grid needs an [ecs] table" if name == GRID else suggestion(name, known)
            raise InputError(f"there is no region {name!r}{hint}", key)

    def undivided(self, names: list[str], key: Key) -> list[str]:
        """Some regions, with each divided one replaced by its shells."""
        found: list[str] = []
        for name in names:
            self.require_region(name, key)
            shells = self.regions[name].shells if name != GRID else ()
            found += [shell.name for shell in shells] or [name]
        return list(dict.fromkeys(found))
