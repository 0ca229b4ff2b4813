"""Makes `phi` and the other electrical quantities names, and finds which of them are read."""

import math
from collections.abc import Iterable
from dataclasses import replace

from rdhpc.config import schema
from rdhpc.config.draft import Draft
from rdhpc.errors import InputError
from rdhpc.model import symbols
from rdhpc.model.description import Model
from rdhpc.model.electrodiffusion import FIELD_CURRENTS, PHI, quantity_units
from rdhpc.model.expression import Expr, symbols_in
from rdhpc.model.symbols import GRID
from rdhpc.model.walking import symbols_read


class _Quantity(schema.State):
    """A state that the solver sets."""


def with_electrical_names(config: schema.Config) -> schema.Config:
    """A parameter, species or state of the config hides any of them but `phi`."""
    if not config.ecs or config.ecs.transport == "diffusion":
        return config
    for table in ("species", "states", "parameters"):
        if PHI.symbol.name in getattr(config, table):
            cause = f"with {config.ecs.transport}, the name 'phi' is the extracellular potential"
            raise InputError(cause, (table, PHI.symbol.name))
    taken = {*config.species, *config.states, *config.parameters}
    names = (quantity.symbol.name for quantity in _all_units(config))
    added = {name: _Quantity(regions=[GRID]) for name in names if name not in taken}
    return config.model_copy(update={"states": config.states | added})


def _all_units(config: schema.Config) -> dict[Expr, str]:
    charged = (n for n, table in config.species.items() if GRID in table.regions and table.charge)
    return quantity_units(symbols.species(name, GRID) for name in charged)


def electrical_units(draft: Draft) -> dict[str, str]:
    """By name, of the quantities that this config has."""
    states = draft.config.states
    units = {quantity.symbol.name: unit for quantity, unit in _all_units(draft.config).items()}
    return {name: unit for name, unit in units.items() if isinstance(states.get(name), _Quantity)}


def refuse_setting(draft: Draft, model: Model, quantities: set[Expr]) -> None:
    """They follow from the concentrations, so nothing can change them or start from them."""
    assert draft.grid
    processes = [*draft.grid.processes, *(p for c in model.populations for p in c.processes)]
    changed = [v for p in processes for v in p.changes] + [s.variable for s in draft.grid.sources]
    for quantity in (variable for variable in changed if variable in quantities):
        cause = "follows from the ions, so a reaction, rate or source cannot change it"
        raise InputError(f"{quantity.symbol.name} {cause}", ("ecs", "transport"))
    for species in draft.grid.species:
        for quantity in (s for s in symbols_in(species.initial.expr) if s in quantities):
            cause = f"cannot depend on {quantity.symbol.name}, which follows from the grid's start"
            raise InputError(cause, species.initial.key)


def intervals_of_use(model: Model, quantities: Iterable[Expr]) -> dict[Expr, int]:
    """After every how many steps each quantity is read. The others cost nothing."""
    assert model.grid
    own = model.grid.steps_per_step
    readers = [(own, replace(model, records=())), *((r.every_steps, r) for r in model.records)]
    offered, wanted = set(quantities), dict[Expr, int]()
    for every, reader in readers:
        read = [symbol for symbol in symbols_read(reader) if symbol in offered]
        if any(quantity in FIELD_CURRENTS for quantity in read):
            read.append(PHI)
        for quantity in read:
            wanted[quantity] = math.gcd(wanted.get(quantity, 0), own if every % own else every)
    return wanted
