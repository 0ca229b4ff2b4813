"""How cells meet electrodiffusion: what carries each current, and what they see of the grid."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

from rdhpc.model import symbols
from rdhpc.model.constants import AMOL_PER_NA_MS
from rdhpc.model.description import GridSpecies, IonRoute, Model, Population, Setting
from rdhpc.model.electrodiffusion import (
    CAPACITIVE,
    CAPACITIVE_CHARGE,
    NONSPECIFIC,
    Ion,
    UncarriedCurrent,
)
from rdhpc.model.expression import Expr, as_expr, substitute
from rdhpc.model.symbols import AT_START, GRID, Sections
from rdhpc.model.walking import symbols_read, with_values


def with_carried_currents(population: Population, carrier: Ion | None) -> Population:
    """Capacitive currents, and those that belong to no ion, now reach the grid too."""
    everywhere = frozenset(range(len(population.sections)))
    routes = [IonRoute(CAPACITIVE, CAPACITIVE_CHARGE, as_expr(AMOL_PER_NA_MS), everywhere, False)]
    currents = population.currents
    where: Sections = frozenset().union(*(c.where for c in currents if c.ion is None))
    if carrier and where:
        gain = as_expr(AMOL_PER_NA_MS / carrier.charge)
        routes.append(IonRoute(NONSPECIFIC, carrier.species.variable, gain, where, False))
        currents = tuple(replace(c, ion=c.ion or NONSPECIFIC) for c in currents)
    return replace(population, currents=currents, routes=(*population.routes, *routes))


def uncarried_currents(population: Population, ions: Sequence[Ion]) -> Iterator[UncarriedCurrent]:
    on_grid = {ion.species.variable.symbol.name: ion for ion in ions if ion.species.moves}
    example = min(on_grid, key=lambda name: on_grid[name].charge > 0)
    for ion in dict.fromkeys(current.ion for current in population.currents):
        routes = [route for route in population.routes if route.ion == ion]
        reached = frozenset().union(*(r.where for r in routes if symbols.is_on_grid(r.variable)))
        lost = tuple(
            replace(current, where=current.where - reached)
            for current in population.currents
            if current.ion == ion and current.where - reached
        )
        if not lost:
            continue
        if ion is None:
            advice = f'name the species that carries it: add carrier = "{example}"'
            advice += " to [electrodiffusion]"
        elif ion in on_grid:
            advice = f'it ends in a region with side = "outside"; take {ion} out of that region'
        else:
            advice = f'add [species.{ion}] with a charge, and with "{GRID}" among its regions'
        yield UncarriedCurrent(population.name, lost, advice)


def without_feedback(model: Model, live: Collection[Expr]) -> Model:
    """Cells, and records on them, see the grid as it started, except for the `live` variables."""
    assert model.grid
    on_cells = [record for record in model.records if isinstance(record.probes, tuple)]
    seen = set(symbols_read((model.populations, model.network, on_cells)))
    values: dict[Expr, Expr] = {}
    copies = []
    for species in model.grid.species:
        if species.variable in seen and species.variable not in live:
            copy = _as_it_started(species)
            starts = {copy.initial.expr, *(wall.value.expr for wall in copy.walls)}
            starts |= {copy.bath.expr} if copy.bath else set()
            is_uniform = len(starts) == 1 and copy.initial.expr.number is not None
            values[species.variable] = copy.initial.expr if is_uniform else copy.variable
            copies += [] if is_uniform else [copy]
    populations = tuple(
        replace(
            with_values(population, values),
            routes=tuple(
                replace(route, must_be_positive=False) if route.variable in values else route
                for route in population.routes
            ),
        )
        for population in model.populations
    )
    records = tuple(
        with_values(record, values) if isinstance(record.probes, tuple) else record
        for record in model.records
    )
    grid = replace(model.grid, species=(*model.grid.species, *copies))
    network = with_values(model.network, values)
    return replace(model, grid=grid, populations=populations, network=network, records=records)


def _as_it_started(species: GridSpecies) -> GridSpecies:
    def at_start(setting: Setting) -> Setting:
        return Setting(substitute(setting.expr, AT_START), setting.key)

    return replace(
        immobile(species),
        variable=symbols.species(f"{species.variable.symbol.name} at the start", GRID),
        initial=at_start(species.initial),
        walls=tuple(replace(w, value=at_start(w.value)) for w in species.walls if w.kind == "held"),
        bath=species.bath and at_start(species.bath),
    )


def immobile(species: GridSpecies) -> GridSpecies:
    return replace(species, d=tuple(Setting(as_expr(0), d.key) for d in species.d))
