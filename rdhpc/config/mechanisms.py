"""Puts mechanisms on a cell: their parameters by section, their gates and their currents."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

from rdhpc.config import schema
from rdhpc.config.draft import CellDraft, Draft
from rdhpc.config.ions import IonUser, ion_meanings, known_ions, route_ion, within
from rdhpc.config.mechanism_tables import output, parameter_unit
from rdhpc.config.placement import throughout
from rdhpc.errors import InputError, Key, suggestion
from rdhpc.model.description import Current, Gate, Setting
from rdhpc.model.expression import ZERO, Expr, apply, substitute, symbols_in, total
from rdhpc.model.mechanism import (
    Mechanism,
    State,
    ion_value,
    with_constants_folded,
    with_parameters,
)
from rdhpc.model.symbols import STEP_LENGTH, Sections, gate


@dataclass
class _Inserted:
    mechanism: Mechanism
    key: Key
    where: Sections = frozenset()
    parameters: dict[str, Expr] = field(default_factory=dict)
    given_on: dict[str, Sections] = field(default_factory=dict)
    """The sections on which the entries give each parameter."""


def insert_mechanisms(draft: Draft, cell: CellDraft, mechanisms: Mapping[str, Mechanism]) -> None:
    in_turn = sorted(_read_inserts(draft, cell, mechanisms), key=lambda one: _turn(one.mechanism))
    ions = known_ions(draft)
    for ion in ions:
        users = _users(in_turn, ion)
        cell.meanings |= ion_meanings(draft, cell, ion, users, users)
    for one in in_turn:
        _write_out_parameters(draft, cell, one)
        cell.nan_advice[one.mechanism.name] = one.mechanism.nan_advice
    for turn in range(len(in_turn)):
        _add_equations(draft, cell, in_turn, turn)
    read = symbols_in(*(i for one in in_turn for i in one.mechanism.currents.values()))
    for ion in ions:
        route_ion(draft, cell, ion, needs_nernst=ion_value(ion, "reversal") in read)
    _write_out_currents(cell)


def _read_inserts(
    draft: Draft, cell: CellDraft, mechanisms: Mapping[str, Mechanism]
) -> list[_Inserted]:
    inserted: dict[str, _Inserted] = {}
    for i, table in enumerate(cell.table.insert):
        key, name = (*cell.key, "insert", i), table.mechanism
        if name not in mechanisms:
            hint = suggestion(name, mechanisms)
            raise InputError(f"there is no mechanism {name!r}{hint}", (*key, "mechanism"))
        first = _Inserted(mechanisms[name], key, parameters=dict(mechanisms[name].parameters))
        _insert(draft, cell, inserted.setdefault(name, first), table, key)
    for one in inserted.values():
        _require_values(draft, cell, one)
    return list(inserted.values())


def _require_values(draft: Draft, cell: CellDraft, one: _Inserted) -> None:
    """A parameter that has no default must be given, and is 0 on the sections left out."""
    for word, message in one.mechanism.required.items():
        if word not in one.given_on:
            raise InputError(message, one.key)
        if left_out := one.where - one.given_on[word]:
            where = f"{cell.shape.describe(left_out)} of {cell.name}"
            draft.warnings.append(
                f"{word} of {one.mechanism.name} has no value on {where}; it is 0"
            )


def _write_out_parameters(draft: Draft, cell: CellDraft, one: _Inserted) -> None:
    """Also gives their meanings to the names of the mechanism's values that are not stored."""
    name = one.mechanism.name
    one.mechanism = with_parameters(one.mechanism, one.parameters, draft.temperature_c)
    cell.homes |= {state.variable: one.where for state in one.mechanism.states}
    one.mechanism = with_constants_folded(one.mechanism)
    stored = {state.variable for state in one.mechanism.states}
    for word, value in (one.parameters | dict(one.mechanism.outputs)).items():
        meaning = throughout(draft, value, one.key, cell, one.where)
        cell.homes[output(word, name)] = one.where
        cell.meanings[output(word, name)] = meaning
        if gate(word, name) in cell.homes and gate(word, name) not in stored:
            cell.meanings[gate(word, name)] = meaning


def _turn(mechanism: Mechanism) -> tuple[int, str]:
    """NEURON's order: what writes a concentration, the built-in mechanisms, and the other files."""
    if any(use.writes.keys() - {"reversal"} for use in mechanism.ions.values()):
        return 0, mechanism.name
    return (2, mechanism.name) if mechanism.ions else (1, "")


def _users(inserted: Iterable[_Inserted], ion: str) -> list[IonUser]:
    return [
        IonUser(one.mechanism.name, one.mechanism.ions[ion], one.where, one.key)
        for one in inserted
        if ion in one.mechanism.ions
    ]


def _insert(draft: Draft, cell: CellDraft, one: _Inserted, table: schema.Insert, key: Key) -> None:
    """As in NEURON, inserting again only changes the parameters that are given."""
    name, where = table.mechanism, cell.shape.select(table.on, (*key, "on"))
    if one.mechanism.is_point_process:
        raise InputError(f"{name} is a point process, so it cannot cover sections", key)
    one.where |= where
    for word, value in table.parameters.items():
        at = (*key, "parameters", word)
        if word not in one.parameters and word not in one.mechanism.required:
            hint = suggestion(word, [*one.parameters, *one.mechanism.required])
            raise InputError(f"{name} has no such parameter{hint}", at)
        expr = draft.scope.expression(value, at, parameter_unit(draft, name, word))
        one.parameters[word] = within(cell, where, expr, one.parameters.get(word, ZERO))
        one.given_on[word] = where.union(one.given_on.get(word, ()))


def _add_equations(draft: Draft, cell: CellDraft, in_turn: list[_Inserted], turn: int) -> None:
    one, usual = in_turn[turn], cell.meanings
    name, states = one.mechanism.name, list(one.mechanism.states)

    def placed(expr: Expr, meanings: Mapping[Expr, Expr]) -> Expr:
        cell.meanings = usual | dict(meanings)
        expr = throughout(draft, expr, one.key, cell, one.where)
        cell.meanings = usual
        return expr

    # A file sees of its ions what it would see when its turn came in NEURON.
    at_start: dict[Expr, Expr] = {}
    at_currents: dict[Expr, Expr] = {}
    at_states: dict[Expr, Expr] = {}
    moving = symbols_in(*(state.advanced or ZERO for state in states))
    for ion in one.mechanism.ions:
        current, reversal = ion_value(ion, "current"), ion_value(ion, "reversal")
        users, earlier = _users(in_turn, ion), _users(in_turn[:turn], ion)
        at_start |= ion_meanings(draft, cell, ion, users, earlier) | {current: ZERO}
        so_far = (within(cell, c.where, c.density, ZERO) for c in cell.currents if c.ion == ion)
        at_currents[current] = apply("hold", total(so_far))
        writes = {quantity for user in users for quantity in user.use.writes}
        if reversal in moving and writes and "reversal" not in writes:
            # Concentrations move first, but the Nernst potential waits for the next step.
            at_states[reversal] = old = gate(f"e{ion} of the step", name)
            cell.homes[old] = one.where
            states.append(State(old, reversal, ZERO, old, reversal, follows_rate=False))

    for state in states:
        initial = substitute(placed(state.initial, at_start), {STEP_LENGTH: draft.dt_ms})
        key = ("mechanisms", name, "states", state.variable.symbol.name, "initial")
        cell.gates.append(
            Gate(
                state.variable,
                Setting(initial, key),
                placed(state.rate, {}),
                one.where,
                state.advanced and placed(state.advanced, at_states),
                state.with_currents and placed(state.with_currents, at_currents),
                state.follows_rate,
            )
        )
    cell.currents += [
        Current(ion, placed(i, at_currents), one.where) for ion, i in one.mechanism.currents.items()
    ]


def _write_out_currents(cell: CellDraft) -> None:
    """Only a gate's rate can wait for an ion's total current; elsewhere it is worked out again."""
    totals = {s: i for s, i in cell.meanings.items() if s is ion_value(s.symbol.name, "current")}
    cell.meanings = {s: substitute(value, totals) for s, value in cell.meanings.items()}
    cell.currents = [replace(c, density=substitute(c.density, totals)) for c in cell.currents]
    for looped in symbols_in(*(current.density for current in cell.currents), kind="ion"):
        raise InputError(
            f"the {looped.symbol.name} current depends on itself", (*cell.key, "insert")
        )
    cell.gates = [
        replace(
            one,
            initial=Setting(substitute(one.initial.expr, totals), one.initial.key),
            with_currents=one.with_currents and substitute(one.with_currents, totals),
        )
        for one in cell.gates
    ]
