"""What `ki`, `ko`, `ek` and `ik` mean on a cell, and where the ions of its currents go."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from rdhpc.config import schema
from rdhpc.config.draft import CellDraft, Draft, Region
from rdhpc.config.placement import throughout
from rdhpc.errors import InputError, Key
from rdhpc.model import constants, symbols
from rdhpc.model.description import IonRoute
from rdhpc.model.expression import ONE, ZERO, Expr, apply, as_expr, select, symbols_in, total
from rdhpc.model.mechanism import IonQuantity, IonUse, ion_value
from rdhpc.model.symbols import GRID, Sections

# NEURON's values for what nothing supplies.
_DEFAULTS: dict[str, dict[str, float]] = {
    "na": {"inside": 10, "outside": 140, "reversal": 50},
    "k": {"inside": 54.4, "outside": 2.5, "reversal": -77},
    "ca": {"inside": 5e-5, "outside": 2, "reversal": 132.4579341637009},
}
_OF_OTHER_IONS = {"inside": 1.0, "outside": 1.0, "reversal": 0.0}
_CHARGES: dict[str, float] = {"na": 1, "k": 1, "ca": 2}
_EMPTY_MV = 1e6
"""NEURON's Nernst potential when one side has no ions."""
_SIDES: tuple[IonQuantity, ...] = ("inside", "outside")
_SPELLINGS: dict[IonQuantity, str] = {
    "inside": "{}i",
    "outside": "{}o",
    "reversal": "e{}",
    "current": "i{}",
}


class Pool(NamedTuple):
    """A species that is an ion's concentration on one side of some sections."""

    variable: Expr
    where: Sections
    region: Region | None
    """None for the grid."""


class IonUser(NamedTuple):
    """A mechanism from a file, as it uses an ion on one cell."""

    mechanism: str
    use: IonUse
    where: Sections
    key: Key


def ion_names(ions: Iterable[str]) -> dict[str, Expr]:
    return {
        spelling.format(ion): ion_value(ion, quantity)
        for ion in sorted({*_DEFAULTS, *ions})
        for quantity, spelling in _SPELLINGS.items()
    }


def known_ions(draft: Draft) -> list[str]:
    """Those whose values an expression can name."""
    return sorted({s.symbol.name for s in symbols_in(*draft.scope.names.values(), kind="ion")})


def pools(draft: Draft, cell: CellDraft, ion: str, side: str) -> list[Pool]:
    """A region outside the membrane comes between it and the grid."""
    variable = draft.variables.get(ion)
    if not variable or not variable.is_species:
        return []
    found: list[Pool] = []
    for region in (draft.regions[name] for name in variable.regions if name != GRID):
        if region.side == side and cell in region.sections:
            for other in found:
                if other.region and other.where & region.sections[cell]:
                    both = f"{other.region.name} and {region.name} are both the {side} of {ion}"
                    raise InputError(
                        f"{both}; only one can have that side", ("regions", region.name, "side")
                    )
            found.append(Pool(symbols.species(ion, region.name), region.sections[cell], region))
    rest = cell.shape.everywhere.difference(*(pool.where for pool in found))
    if side == "outside" and GRID in variable.regions and rest:
        found.append(Pool(symbols.species(ion, GRID), rest, None))
    return found


def within(cell: CellDraft, where: Sections, value: Expr, elsewhere: Expr) -> Expr:
    if where == cell.shape.everywhere or not where:
        return value if where else elsewhere
    return select(symbols.in_sections(where), value, elsewhere)


def ion_meanings(
    draft: Draft, cell: CellDraft, ion: str, users: Sequence[IonUser], writers: Sequence[IonUser]
) -> dict[Expr, Expr]:
    """Of its concentrations and its reversal potential. Of the values that its users supply, only
    those of `writers` count, since the others may not have started yet."""
    values: dict[IonQuantity, Expr] = {}
    supplied: Sections = frozenset()
    for side in _SIDES:
        found = pools(draft, cell, ion, side)
        where = frozenset().union(*(pool.where for pool in found))
        value = _fixed_value(draft, cell, ion, side, where)
        for pool in found:
            value = within(cell, pool.where, pool.variable, value)
        values[side] = _written(cell, ion, side, writers, found, value)
        supplied |= where
    reversal = _fixed_value(draft, cell, ion, "reversal", supplied)
    slope_mv = constants.thermal_voltage_mv(draft.temperature_c)
    if charge := _charge(draft, ion, users):
        inside, outside = values["inside"], values["outside"]
        nernst = slope_mv / charge * apply("log", outside / inside)
        # NEURON's rules, for files: a section that uses a concentration has a Nernst potential.
        guarded = select(apply("<=", outside, 0), -_EMPTY_MV, nernst)
        guarded = select(apply("<=", inside, 0), _EMPTY_MV, guarded)
        reversal = within(cell, _with_nernst(draft, cell, ion, users), guarded, reversal)
        reversal = within(cell, supplied, nernst, reversal)
    elif _with_nernst(draft, cell, ion, users) and ion not in draft.variables:
        for user in (user for user in users if "reversal" in user.use.reads):
            raise InputError(f"the Nernst potential of {ion} needs a VALENCE in USEION", user.key)
    values["reversal"] = _written(cell, ion, "reversal", writers, [], reversal)
    return {ion_value(ion, quantity): value for quantity, value in values.items()}


def _charge(draft: Draft, ion: str, users: Sequence[IonUser]) -> float | None:
    variable = draft.variables.get(ion)
    charge, source = _CHARGES.get(ion), "NEURON"
    if variable and variable.charge:
        charge, source = variable.charge, f"the species {ion}"
    for user in users:
        if charge and user.use.charge not in (None, charge):
            cause = f"{user.mechanism} gives {ion} a VALENCE of {user.use.charge:g}"
            raise InputError(f"{cause}, but {source} gives it {charge:g}", user.key)
        if not charge:
            charge, source = user.use.charge, user.mechanism
    return charge


def _with_nernst(draft: Draft, cell: CellDraft, ion: str, users: Sequence[IonUser]) -> Sections:
    """The sections on which a mechanism's use of a concentration sets the reversal potential."""
    if cell.table.ions.get(ion, schema.Ion()).reversal is None:
        using = (user for user in users if {*user.use.reads, *user.use.writes} & {*_SIDES})
        return frozenset().union(*(user.where for user in using))
    for user in (user for user in users if user.use.writes.keys() & _SIDES):
        draft.warnings.append(
            f"e{ion} stays at cells.{cell.name}.ions.{ion}.reversal, "
            f"although {user.mechanism} changes the concentration"
        )
    return frozenset()


def _written(
    cell: CellDraft,
    ion: str,
    quantity: IonQuantity,
    writers: Sequence[IonUser],
    species: list[Pool],
    value: Expr,
) -> Expr:
    owners = [(f"the species {symbols.label(pool.variable)}", pool.where) for pool in species]
    for user in (user for user in writers if quantity in user.use.writes):
        for owner, where in owners:
            if shared := where & user.where:
                raise InputError(
                    f"{owner} and the mechanism {user.mechanism} both set "
                    f"{_SPELLINGS[quantity].format(ion)} on {cell.shape.describe(shared)}",
                    user.key,
                )
        owners.append((f"the mechanism {user.mechanism}", user.where))
        value = within(cell, user.where, user.use.writes[quantity], value)
    return value


def _fixed_value(draft: Draft, cell: CellDraft, ion: str, name: str, supplied: Sections) -> Expr:
    value = getattr(cell.table.ions.get(ion, schema.Ion()), name)
    key = (*cell.key, "ions", ion, name)
    if value is None:
        return as_expr(_DEFAULTS.get(ion, _OF_OTHER_IONS)[name])
    if supplied == cell.shape.everywhere:
        raise InputError(f"cannot be fixed, because it follows the species {ion}", key)
    expr = draft.scope.expression(value, key, "mV" if name == "reversal" else "mM")
    if name != "reversal" and expr.number is not None and expr.number <= 0:
        raise InputError(f"must be above 0, but is {expr.number:g}", key)
    return throughout(draft, expr, key, cell, cell.shape.everywhere - supplied)


def route_ion(draft: Draft, cell: CellDraft, ion: str, needs_nernst: bool) -> None:
    """Connect its currents, which must all be known, to the species on either side."""
    own = [current for current in cell.currents if current.ion == ion]
    cell.meanings[ion_value(ion, "current")] = total(
        within(cell, c.where, c.density, ZERO) for c in own
    )
    flowing = frozenset().union(*(current.where for current in own))
    for side, sign in (("inside", -1), ("outside", 1)):
        for variable, where, region in pools(draft, cell, ion, side):
            charge = draft.variables[ion].charge
            if not charge and (own or needs_nernst):
                cause = f"is required, because the mechanisms of {cell.name} use {ion} as an ion"
                raise InputError(cause, ("species", ion, "charge"))
            if not where & flowing:
                continue
            share = region.geometry.surface_share if region else ONE
            if region and share is ZERO:
                draft.warnings.append(
                    f"{ion} currents cannot enter or leave the region {region.name}, "
                    "because its geometry has no surface on the cell's membrane"
                )
            gain = sign * constants.AMOL_PER_NA_MS / charge * share
            cell.routes.append(IonRoute(ion, variable, gain, where & flowing, needs_nernst))
