"""Gives the names in an expression their meaning in one place: on the grid, or on a cell."""

from typing import NamedTuple

from rdhpc.config.draft import CellDraft, Draft
from rdhpc.config.scope import describe_inputs
from rdhpc.errors import InputError, Key, at_key
from rdhpc.model import symbols
from rdhpc.model.description import Setting
from rdhpc.model.expression import Expr, Varies, substitute, symbols_in, total
from rdhpc.model.symbols import GRID, Sections

_ANYWHERE = ("clock", "coordinate", "field")


class Placed(NamedTuple):
    expr: Expr
    reach: Sections
    """The sections on which all that it names exists."""


def needs_cell(expr: Expr) -> bool:
    """Whether it names anything that the grid lacks. A bare species might be on either."""
    return any(
        s.symbol.detail not in (None, GRID)
        if s.symbol.kind == "species"
        else s.symbol.kind not in _ANYWHERE
        for s in symbols_in(expr)
    )


def require_in_region(draft: Draft, name: str, region: str) -> None:
    draft.require_region(region)
    regions = draft.variables[name].regions
    if region not in regions:
        raise InputError(f"{name} is not in {region}, only in {', '.join(regions)}")


def on_grid(draft: Draft, expr: Expr, key: Key) -> Expr:
    values = {}
    with at_key(*key):
        for symbol in symbols_in(expr):
            name, region = symbol.symbol.name, symbol.symbol.detail
            if symbol.symbol.kind == "species":
                require_in_region(draft, name, str(region or GRID))
                values[symbol] = symbols.species(name, GRID)
            if needs_cell(symbol):
                raise InputError(f"{symbols.label(symbol)} exists on a cell, not on the grid")
    return substitute(expr, values)


def on_cell(
    draft: Draft, expr: Expr, key: Key, cell: CellDraft, region: str | None = None
) -> Placed:
    """A bare species is that of `region` if it is there, or else of its only region."""
    values, reach = {}, cell.shape.everywhere
    with at_key(*key):
        for symbol in symbols_in(expr):
            if symbol.symbol.kind == "species":
                values[symbol] = _species_on_cell(draft, symbol, cell, region)
                for variable in symbols_in(values[symbol]):
                    reach &= cell.homes.get(variable, reach)
            elif symbol.symbol.kind in ("gate", "output"):
                if symbol not in cell.homes:
                    raise InputError(f"{symbol.symbol.detail} is not inserted in {cell.name}")
                reach &= cell.homes[symbol]
    return Placed(substitute(expr, values | cell.meanings), reach)


def throughout(
    draft: Draft, expr: Expr, key: Key, cell: CellDraft, where: Sections, region: str | None = None
) -> Expr:
    """An expression that must have a value on all of some sections."""
    placed = on_cell(draft, expr, key, cell, region)
    if missing := where - placed.reach:
        cause = f"names something that does not exist on {cell.shape.describe(missing)}"
        raise InputError(cause, key)
    return placed.expr


def fed_variable(draft: Draft, species: Expr, key: Key, cell: CellDraft) -> Expr:
    """What an amount of a species is added to: of a divided region, the outermost shell."""
    return symbols_in(on_cell(draft, species, key, cell).expr)[0]


def _species_on_cell(draft: Draft, symbol: Expr, cell: CellDraft, home: str | None) -> Expr:
    name = symbol.symbol.name
    region = str(symbol.symbol.detail or _implied_region(draft, name, cell, home))
    if home in draft.regions and region in draft.regions:
        # Within a shell, the divided region's name means that shell.
        region = home if draft.regions[home] in draft.regions[region].shells else region
    require_in_region(draft, name, region)
    if region == GRID:
        return symbols.species(name, GRID)
    if cell not in draft.regions[region].sections:
        raise InputError(f"the region {region} is not on the cells {cell.name}")
    shells = draft.regions[region].shells or (draft.regions[region],)
    whole = sum(shell.geometry.scale for shell in shells)
    return total(symbols.species(name, s.name) * (s.geometry.scale / whole) for s in shells)


def _implied_region(draft: Draft, name: str, cell: CellDraft, home: str | None) -> str:
    regions = draft.variables[name].regions
    if home in regions:
        return str(home)
    choices = [
        r for r in outermost_regions(draft, name) if r != GRID and cell in draft.regions[r].sections
    ]
    if len(choices) > 1:
        options = " or ".join(f"{name}[{region}]" for region in choices)
        raise InputError(f"{name} is in several regions; write {options}")
    return choices[0] if choices else GRID if GRID in regions else regions[0]


def outermost_regions(draft: Draft, name: str) -> list[str]:
    """A variable's regions, without the shells of one that it fills."""
    regions = draft.variables[name].regions
    shells = {shell.name for r in regions if r != GRID for shell in draft.regions[r].shells}
    return [region for region in regions if region not in shells]


def size_of(draft: Draft, variable: Expr) -> Expr:
    """The volume that a species has at a segment; on a membrane, the area."""
    if not symbols.is_on_grid(variable):
        return draft.regions[str(variable.symbol.detail)].geometry.size
    return symbols.free_volume(variable.symbol.name)


def fixed(expr: Expr, key: Key) -> Setting:
    """A setting that is worked out once."""
    if expr.varies & ~Varies.IN_SPACE:
        raise InputError(f"may vary in space only, but depends on {describe_inputs(expr)}", key)
    return Setting(expr, key)


def from_each_other(initials: dict[Expr, Setting]) -> dict[Expr, Setting]:
    """Write out the variables that initial values name."""
    done: dict[Expr, Setting] = {}
    waiting = dict(initials)
    while waiting:
        ready = [v for v, s in waiting.items() if not waiting.keys() & symbols_in(s.expr)]
        if not ready:
            names = ", ".join(map(symbols.label, waiting))
            key = next(iter(waiting.values())).key
            raise InputError(f"the initial values of {names} depend on themselves", key)
        values = {variable: setting.expr for variable, setting in done.items()}
        for variable in ready:
            setting = waiting.pop(variable)
            done[variable] = Setting(substitute(setting.expr, values), setting.key)
    return done
