"""Reactions and rates, as processes in each region where they run."""

from rdhpc.config import schema
from rdhpc.config.chemical_notation import Equation, Side, read_equation, read_species
from rdhpc.config.draft import CellDraft, Draft, Region, Term
from rdhpc.config.placement import needs_cell, on_cell, on_grid, outermost_regions, size_of
from rdhpc.errors import InputError, Key
from rdhpc.model import symbols
from rdhpc.model.constants import AMOL_PER_NA_MS, MOLECULES_PER_AMOL
from rdhpc.model.description import Process
from rdhpc.model.expression import ONE, ZERO, Expr, product, substitute, symbols_in
from rdhpc.model.symbols import GRID


def add_reactions(draft: Draft) -> None:
    for name, table in draft.config.reactions.items():
        key = ("reactions", name)
        equation = read_equation(draft, table.equation, (*key, "equation"))
        rate = _net_rate(draft, table, equation, key)
        changes = [*((-n, species) for n, species in equation.left), *equation.right]
        if table.membrane is not None:
            _add_across_membrane(draft, table, rate, changes, key)
        elif stray := table.given("scale_by_area", "membrane_flux"):
            raise InputError("applies to a reaction with a membrane", (*key, stray[0]))
        else:
            _add_within_regions(draft, table.regions, rate, changes, key)
    for name, entry in draft.config.rates.items():
        key = ("rates", name)
        species = read_species(draft, entry.species, (*key, "species"))
        unit = "mM/ms" if draft.variables[species.symbol.name].is_species else "/ms"
        rate = draft.scope.expression(entry.rate, (*key, "rate"), unit)
        _add_within_regions(draft, entry.regions, rate, [(1, species)], key)


def rate_unit(draft: Draft, table: schema.Reaction, equation: Equation) -> str:
    if table.membrane is not None:
        return "molecules/µm²/ms" if table.scale_by_area else "molecules/ms"
    named = (draft.variables[s.symbol.name] for _, s in (*equation.left, *equation.right))
    return "mM/ms" if any(variable.is_species for variable in named) else "1/ms"


def _net_rate(draft: Draft, table: schema.Reaction, equation: Equation, key: Key) -> Expr:
    if equation.is_reversible != (table.kb is not None):
        cause = "<-> needs kb" if equation.is_reversible else "kb needs <-> in the equation"
        raise InputError(cause, key)
    unit = rate_unit(draft, table, equation)

    def one_way(name: str, reactants: Side) -> Expr:
        reactants = reactants if table.mass_action else []
        order = sum(n for n, s in reactants if draft.variables[s.symbol.name].is_species)
        constant = draft.scope.expression(
            getattr(table, name), (*key, name), _over_molar(unit, order)
        )
        return constant * product(species**n for n, species in reactants)

    backward = one_way("kb", equation.right) if equation.is_reversible else ZERO
    return one_way("kf", equation.left) - backward


def _over_molar(unit: str, order: float) -> str:
    if unit == "mM/ms" and order >= 1:
        unit, order = "1/ms", order - 1
    return unit + ("" if not order else "/mM" if order == 1 else f"/mM^{order:g}")


def _summed(changes: Side, placed: dict[Expr, Expr]) -> dict[Expr, float]:
    net: dict[Expr, float] = {}
    for count, species in changes:
        net[placed[species]] = net.get(placed[species], 0) + count
    return {variable: count for variable, count in net.items() if count}


def _homes(draft: Draft, asked: list[str] | None, rate: Expr, changes: Side, key: Key) -> list[str]:
    """The regions that hold every name, of those asked for."""
    homes = draft.undivided(
        asked or [*draft.regions, *([GRID] if draft.grid else [])], (*key, "regions")
    )
    stated = list(dict.fromkeys(str(s.symbol.detail) for _, s in changes if s.symbol.detail))
    if len(stated) > 1 and not set.intersection(*(set(draft.undivided([r], key)) for r in stated)):
        cause = f"it joins {stated[0]} and {stated[1]}, so it needs the membrane between them"
        raise InputError(f'{cause}: add membrane = "REGION"', key)
    bare = [s for s in symbols_in(rate, kind="species") if not s.symbol.detail]
    names = list(dict.fromkeys(s.symbol.name for s in (*(s for _, s in changes), *bare)))
    fitting = [
        home
        for home in homes
        if all(home in draft.variables[name].regions for name in names)
        and all(home in draft.undivided([region], key) for region in stated)
    ]
    if not fitting or (asked and fitting != homes):
        wanted = [*(r for r in asked or () if r not in fitting), *stated]
        places = "; ".join(f"{n} is in {', '.join(outermost_regions(draft, n))}" for n in names)
        problem = (
            f"not all its names are in {', '.join(wanted)}"
            if wanted
            else "its names share no region"
        )
        advice = "add the region to a species, or write another region's value as name[region]"
        raise InputError(f"{problem} ({places}): {advice}", key)
    if not asked and needs_cell(rate) and fitting != [GRID]:
        return [home for home in fitting if home != GRID]
    return fitting


def _add_within_regions(
    draft: Draft, asked: list[str] | None, rate: Expr, changes: Side, key: Key
) -> None:
    for home in _homes(draft, asked, rate, changes, key):
        counts = _summed(changes, {s: symbols.species(s.symbol.name, home) for _, s in changes})
        draft.terms.append(Term(key, counts))
        if home == GRID:
            _add_to_grid(draft, on_grid(draft, rate, key), counts)
            continue
        for cell, sections in draft.regions[home].sections.items():
            placed = on_cell(draft, rate, key, cell, home)
            factors = {variable: count * ONE for variable, count in counts.items()}
            _add_to_cell(cell, Process(placed.expr, factors, sections & placed.reach), key)


def _add_to_grid(draft: Draft, rate: Expr, counts: dict[Expr, float]) -> None:
    """The rate is per free volume of the first species, so amounts balance if another's differs."""
    assert draft.grid
    fractions = {s.variable: s.tissue.volume_fraction.expr for s in draft.grid.species}
    first = next((fractions[variable] for variable in counts), ONE)
    factors = {
        v: n * (ONE if fractions[v] is first else first / fractions[v]) for v, n in counts.items()
    }
    draft.grid.processes.append(Process(rate, factors))


def _add_to_cell(cell: CellDraft, process: Process, key: Key) -> None:
    if not process.where:
        raise InputError(f"its regions share no section of {cell.name}; widen one with `on`", key)
    cell.processes.append(process)


def _add_across_membrane(
    draft: Draft, table: schema.Reaction, rate: Expr, changes: Side, key: Key
) -> None:
    if table.regions:
        raise InputError("a reaction with a membrane runs wherever that is", (*key, "regions"))
    draft.require_region(table.membrane or "", (*key, "membrane"))
    membrane = draft.regions.get(table.membrane or "")
    if not membrane or not membrane.geometry.is_membrane:
        cause = 'must be a region whose geometry is "membrane", a border or a perimeter'
        raise InputError(f"{cause}, and {table.membrane} is a volume", (*key, "membrane"))
    named = symbols_in(rate, *(species for _, species in changes), kind="species")
    sides = {species: _at_membrane(draft, species, membrane, key) for species in named}
    counts = _summed(changes, sides)
    draft.terms.append(Term(key, counts))
    amol = (membrane.geometry.size if table.scale_by_area else ONE) / MOLECULES_PER_AMOL
    factors = {
        variable: count * amol / size_of(draft, variable) for variable, count in counts.items()
    }
    current = (
        _outward_charge(draft, counts, key) * amol / AMOL_PER_NA_MS if table.membrane_flux else None
    )
    spread_over = None if table.scale_by_area else membrane.geometry.size
    for cell, where in membrane.sections.items():
        placed = on_cell(draft, substitute(rate, sides), key, cell)
        for variable in counts:
            where &= on_cell(draft, variable, key, cell).reach
        process = Process(placed.expr, factors, where & placed.reach, current, spread_over)
        _add_to_cell(cell, process, key)


def _at_membrane(draft: Draft, species: Expr, membrane: Region, key: Key) -> Expr:
    """Of a divided region, the outermost shell."""
    name, regions = species.symbol.name, outermost_regions(draft, species.symbol.name)
    if species.symbol.detail or membrane.name in regions:
        regions = [str(species.symbol.detail or membrane.name)]
    if len(regions) > 1:
        options = " or ".join(f"{name}[{region}]" for region in regions)
        raise InputError(f"{name} is in several regions; write {options}", key)
    return symbols.species(name, draft.undivided(regions, key)[0])


def _outward_charge(draft: Draft, counts: dict[Expr, float], key: Key) -> float:
    """What leaves the cell; if nothing inside takes part, what arrives outside."""
    gains: dict[bool, float] = {}
    for variable, count in counts.items():
        region = draft.regions.get(str(variable.symbol.detail))
        charge = draft.variables[variable.symbol.name].charge
        if charge and not (region and region.geometry.is_membrane):
            is_outside = not region or region.is_outside
            gains[is_outside] = gains.get(is_outside, 0) + count * charge
    if not any(gains.values()) and not gains.keys() >= {True, False}:
        cause = "it takes no charge in or out of the cell; give its species a charge, and a region "
        raise InputError(cause + 'beyond the membrane side = "outside"', (*key, "membrane_flux"))
    return -gains[False] if False in gains else gains[True]
