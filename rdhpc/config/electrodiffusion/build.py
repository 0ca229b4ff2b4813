"""From a model with plain diffusion to one with electrodiffusion."""

from collections.abc import Sequence
from dataclasses import replace

from rdhpc.config import schema
from rdhpc.config.draft import Draft
from rdhpc.config.electrodiffusion import cells, charge, names, replay
from rdhpc.config.grid import require_inside
from rdhpc.errors import InputError, suggestion
from rdhpc.model import constants, symbols
from rdhpc.model.description import Grid, GridSpecies, Model
from rdhpc.model.electrodiffusion import (
    BULK_CHARGE,
    CAPACITIVE_CHARGE,
    CONDUCTIVITY,
    PHI,
    Electrodiffusion,
    Ground,
    Ion,
    membrane_current,
)
from rdhpc.model.expression import ZERO, Expr, total
from rdhpc.model.symbols import GRID

_KEY = "electrodiffusion"


def add_electrodiffusion(draft: Draft, model: Model) -> Model:
    ecs, table = draft.config.ecs, draft.config.electrodiffusion or schema.Electrodiffusion()
    if not ecs or not model.grid or ecs.transport == "diffusion":
        if draft.config.electrodiffusion:
            note = '[electrodiffusion] has no effect without ecs.transport = "electrodiffusion"'
            return replace(model, warnings=(*model.warnings, note))
        return model
    draft.require_fixed_step(ecs.transport)
    grid = model.grid
    quantities = {symbols.species(name, GRID) for name in names.electrical_units(draft)}
    names.refuse_setting(draft, model, quantities)
    ions = _ions(draft, grid)
    carrier = _carrier(table, ions)
    ground = _ground(draft, table, carrier, bool(charge.held_walls(ions)))
    if model.populations or table.replay:
        _require_name(CAPACITIVE_CHARGE, quantities)
        ions.append(Ion(next(s for s in grid.species if s.variable is CAPACITIVE_CHARGE), 1))

    saved = replay.read_replay(draft, table.replay, grid, ions) if table.replay else None
    model = replay.without_cells(model) if saved else _with_coupled_cells(model, table, carrier)
    charge.require_neutral_reactions(draft, model, ions)
    if ground is None:
        charge.require_no_net_current(draft, model, ions)
    if not table.feedback:
        model = cells.without_feedback(model, quantities)
    if table.save_sources:
        released = _released_ions(model, ions) or list(saved.records if saved else ())
        for ion in released:
            _require_name(membrane_current(ion), quantities)
        model = replace(model, records=(*model.records, *replay.source_records(model, released)))

    wanted = names.intervals_of_use(model, quantities)
    thermal_mv = constants.thermal_voltage_mv(draft.temperature_c)
    field = Electrodiffusion(
        ions=tuple(ions),
        diffuses=ecs.transport == "electrodiffusion",
        thermal_voltage_mv=thermal_mv,
        tolerance=draft.scope.number(table.tolerance, (_KEY, "tolerance"), least=1e-15, most=1e-3),
        ground=ground,
        carrier=(carrier or ions[0]).species.variable,
        wanted=wanted,
        formulas={q: f for q, f in _formulas(grid, ions, thermal_mv).items() if q in wanted},
        uncarried=tuple(
            lost
            for population in model.populations
            for lost in cells.uncarried_currents(population, ions)
        ),
        replay=saved,
    )
    assert model.grid
    species = _species(model.grid, field, quantities)
    return replace(model, grid=replace(model.grid, species=species, electrodiffusion=field))


def _require_name(quantity: Expr, quantities: set[Expr]) -> None:
    if quantity not in quantities:
        cause = f"needs the name {quantity.symbol.name!r} for itself; rename the one in the config"
        raise InputError(cause, ("ecs", "transport"))


def _ions(draft: Draft, grid: Grid) -> list[Ion]:
    every = (Ion(s, draft.variables[s.variable.symbol.name].charge) for s in grid.species)
    ions = sorted((ion for ion in every if ion.charge), key=lambda ion: not ion.species.moves)
    if not ions or not ions[0].species.moves:
        cause = f"needs a species in {GRID} that has a charge, and a d above 0"
        raise InputError(cause, ("ecs", "transport"))
    return ions


def _carrier(table: schema.Electrodiffusion, ions: Sequence[Ion]) -> Ion | None:
    if table.carrier is None:
        return None
    moving = {ion.species.variable.symbol.name: ion for ion in ions if ion.species.moves}
    if table.carrier not in moving:
        cause = f"{table.carrier!r} is not a charged species that moves in {GRID}"
        raise InputError(cause + suggestion(table.carrier, moving), (_KEY, "carrier"))
    return moving[table.carrier]


def _ground(
    draft: Draft, table: schema.Electrodiffusion, carrier: Ion | None, has_held_walls: bool
) -> Ground | None:
    key = (_KEY, "ground")
    if table.ground in (None, "walls"):
        if table.ground and not has_held_walls:
            raise InputError("no wall is held; give the ions a boundary", key)
        return "walls" if has_held_walls else None
    if not isinstance(table.ground, list) and table.ground != "everywhere":
        raise InputError('must be "walls", "everywhere" or a point, [x, y, z]', key)
    if not carrier:
        raise InputError("is required, to carry the current into the ground", (_KEY, "carrier"))
    if table.ground == "everywhere":
        return "everywhere"
    assert draft.grid
    point = draft.scope.point(table.ground, key)
    require_inside(draft.grid.box, point, key)
    return point


def _with_coupled_cells(model: Model, table: schema.Electrodiffusion, carrier: Ion | None) -> Model:
    outside_mv = PHI if table.ephaptic else ZERO
    carried = (cells.with_carried_currents(one, carrier) for one in model.populations)
    return replace(model, populations=tuple(replace(one, outside_mv=outside_mv) for one in carried))


def _released_ions(model: Model, ions: Sequence[Ion]) -> list[Expr]:
    changed = {route.variable for cells in model.populations for route in cells.routes}
    changed |= {v for cells in model.populations for one in cells.processes for v in one.changes}
    return [ion.species.variable for ion in ions if ion.species.variable in changed]


def _formulas(grid: Grid, ions: Sequence[Ion], thermal_mv: float) -> dict[Expr, Expr]:
    """The conductivity is the tissue's (equation 11 of Halnes et al. 2016 times α), as the mean
    over the axes."""
    conducting, charges = [], []
    for species, z in ions:
        fraction, tortuosity = species.tissue.volume_fraction.expr, species.tissue.tortuosity.expr
        mobility = fraction * total(d.expr for d in species.d) / (3 * tortuosity**2)
        per_mobility = z**2 / (thermal_mv * constants.AMOL_PER_NA_MS)  # 1 µS/µm is 1 S/m
        conducting.append(mobility * per_mobility * species.variable)
        is_shared = fraction is grid.tissue.volume_fraction.expr
        share = z if is_shared else z * fraction / grid.tissue.volume_fraction.expr
        charges.append(share * species.variable)
    return {CONDUCTIVITY: total(conducting), BULK_CHARGE: total(charges)}


def _species(grid: Grid, field: Electrodiffusion, quantities: set[Expr]) -> tuple[GridSpecies, ...]:
    """Without the quantities that nothing reads. Ions that only drift do not diffuse."""
    ions = {ion.species.variable for ion in field.ions}
    unread = quantities - ions - field.wanted.keys()
    kept = (species for species in grid.species if species.variable not in unread)
    return tuple(
        cells.immobile(one) if one.variable in ions and not field.diffuses else one for one in kept
    )
