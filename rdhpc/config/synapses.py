"""Puts synapses on cells: their states, their currents, and what they release."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from rdhpc.config.chemical_notation import read_species
from rdhpc.config.draft import CellDraft, Draft, Term
from rdhpc.config.ions import route_ion
from rdhpc.config.mechanism_tables import output, value_name
from rdhpc.config.placement import fed_variable, size_of, throughout
from rdhpc.config.synapse_kinds import read_equations
from rdhpc.config.synapse_schema import Synapse
from rdhpc.errors import InputError, Key
from rdhpc.model.constants import NA_PER_UM2
from rdhpc.model.derivative import derivative
from rdhpc.model.description import Current, Gate, Process, Setting
from rdhpc.model.expression import ONE, ZERO, Expr, substitute, symbols_in, total
from rdhpc.model.geometry import Site
from rdhpc.model.linearity import are_linear, as_increment, shared_increments
from rdhpc.model.mechanism import WEIGHT, Mechanism, Receiver
from rdhpc.model.network import OwnState, Synapses
from rdhpc.model.symbols import MEMBRANE_AREA, STEP_LENGTH, VOLTAGE, Sections, at_site, gate

MOST_SYNAPSES = 10**8
"""Of one table on one cell."""


def add_synapses(draft: Draft, mechanisms: Mapping[str, Mechanism]) -> list["SynapseDraft"]:
    """After the cells' own mechanisms and variables, and before whatever may name a synapse."""
    added = []
    for name, table in draft.config.synapses.items():
        key = ("synapses", name)
        if name in mechanisms and name != table.mechanism:
            raise InputError(f"the name {name!r} is already that of a mechanism", key)
        equations = read_equations(draft, name, table, mechanisms)
        cells = draft.populations(table.cells, (*key, "cells"))
        added += [SynapseDraft(draft, cell, table, equations) for cell in cells]
    return added


class SynapseDraft:
    """One table on one population. Making it adds its equations to the cell."""

    def __init__(self, draft: Draft, cell: CellDraft, table: Synapse, mechanism: Mechanism) -> None:
        self.draft, self.cell, self.mechanism = draft, cell, mechanism
        self.name = mechanism.name
        self.key: Key = ("synapses", self.name)
        self._table = table
        self.sites, self.where, self.count = _placement(draft, cell, table, self.key)
        self._own: OwnState | None = None
        self._sums: dict[str, tuple[Expr, Expr]] = {}
        """By name in a config: the segment's variable, and each synapse's part of it."""
        cell.homes |= {state.variable: self.where for state in mechanism.states}
        cell.nan_advice[self.name] = mechanism.nan_advice
        increments = shared_increments(mechanism)
        self._increments = increments or []
        if increments is not None:
            self._share_state(ONE)
        elif self.sites and self.count and not mechanism.receiver:
            self._share_state(total(map(at_site, self.sites)))
        else:
            self._keep_own_state()
        for species, amount in table.release.items():
            self._release(species, amount)

    def finished(self) -> Synapses:
        """Call it when all expressions are read: only the sums that they name are worked out."""
        own = self._own
        if own:
            named = dict(v for k, v in self._sums.items() if k in self.draft.scope.used_names)
            for variable in named:
                self._add_given(variable)
            own = replace(own, reported=named)
        return Synapses(
            name=self.name,
            population=self.cell.name,
            sites=self.sites,
            where=self.where,
            count=self.count,
            increments=tuple(self._increments),
            own_state=own,
            takes_events=self.mechanism.receiver is not None,
            is_conductance=self._table.mechanism is None,
        )

    def _placed(self, expr: Expr) -> Expr:
        return throughout(self.draft, expr, self.key, self.cell, self.where)

    def _gates(self) -> list[Gate]:
        gates = []
        for state in self.mechanism.states:
            initial = substitute(self._placed(state.initial), {STEP_LENGTH: self.draft.dt_ms})
            gates.append(
                Gate(
                    state.variable,
                    Setting(initial, self.key),
                    self._placed(state.rate),
                    self.where,
                    advanced=state.advanced and self._placed(state.advanced),
                    with_currents=state.with_currents and self._placed(state.with_currents),
                    follows_rate=state.follows_rate,
                )
            )
        return gates

    def _values(self) -> dict[str, Expr]:
        """All that a config can name, of one synapse."""
        mechanism = self.mechanism
        values = {"i": total(mechanism.currents.values())}
        values |= {f"i{ion}": i for ion, i in mechanism.currents.items() if ion}
        values |= mechanism.outputs
        values |= {state.variable.symbol.name: state.variable for state in mechanism.states}
        return {word: self._placed(value) for word, value in values.items()}

    def _name(self, word: str, meaning: Expr) -> str:
        name = value_name(word, self.name)
        symbol = self.draft.scope.names[name] = output(word, self.name)
        self.cell.homes[symbol], self.cell.meanings[symbol] = self.where, meaning
        return name

    def _share_state(self, copies: Expr) -> None:
        """Each segment has one set of states, which stands for `copies` times its synapses."""
        self.cell.gates += self._gates()
        states = {state.variable for state in self.mechanism.states}
        for word, value in self._values().items():
            # What is not linear in the states, such as a magnesium block, is not a sum.
            if (
                copies is not ONE
                or are_linear([value], states)
                or not states & {*symbols_in(value)}
            ):
                self._name(word, copies * value)
        currents = self.mechanism.currents
        self._add_currents({ion: copies * self._placed(i) for ion, i in currents.items()})

    def _keep_own_state(self) -> None:
        acting: dict[Expr, Expr] = {}
        currents = {}
        for ion, current in self.mechanism.currents.items():
            placed = self._placed(current)
            slope = derivative(placed, VOLTAGE, through_held=False)
            offset, conductance = (gate(f"{w} of {ion}", self.name) for w in ("offset", "slope"))
            acting |= {offset: placed - slope * VOLTAGE, conductance: slope}
            currents[ion] = offset + conductance * VOLTAGE
        for variable in acting:
            self._add_given(variable)
        for word, value in self._values().items():
            variable = gate(f"sum of {word}", self.name)
            self._sums[self._name(word, variable)] = variable, value
        if receiver := self.mechanism.receiver:
            tables = (receiver.changes, receiver.connection_initials)
            receiver = Receiver(*({k: self._placed(v) for k, v in t.items()} for t in tables))
        self._own = OwnState(tuple(self._gates()), receiver, acting, {})
        self._add_currents(currents)

    def _add_given(self, variable: Expr, advanced: Expr | None = None) -> None:
        """A variable of each segment that has no equation of its own."""
        zero, after = Setting(ZERO, self.key), advanced or variable
        self.cell.homes[variable] = self.where
        self.cell.gates.append(Gate(variable, zero, ZERO, self.where, after, follows_rate=False))

    def _add_currents(self, currents_na: Mapping[str | None, Expr]) -> None:
        cell, area = self.cell, MEMBRANE_AREA * NA_PER_UM2
        cell.currents += [Current(ion, i / area, self.where) for ion, i in currents_na.items()]
        read = symbols_in(*self.mechanism.currents.values(), kind="ion")
        reversals = {s.symbol.name for s in read if s.symbol.detail == "reversal"}
        for ion in sorted({*filter(None, currents_na), *reversals}):
            was_needed = any(route.must_be_positive for route in cell.routes if route.ion == ion)
            cell.routes = [route for route in cell.routes if route.ion != ion]
            route_ion(self.draft, cell, ion, was_needed or ion in reversals)

    def _release(self, species: str, amount: object) -> None:
        """Events add to an amount that waits, and the step in which they arrive lets it go."""
        draft, key = self.draft, (*self.key, "release", species)
        if not self.mechanism.receiver:
            raise InputError("needs events, and the mechanism has no NET_RECEIVE", key)
        variable = fed_variable(draft, read_species(draft, species, key), key, self.cell)
        throughout(draft, variable, key, self.cell, self.where)
        scope = draft.scope.with_names({"weight": lambda: WEIGHT})
        amol = scope.expression(amount, key, "amol")
        waiting, rate = (gate(f"{word} {species}", self.name) for word in ("waiting", "release of"))
        increment = as_increment(waiting, waiting + amol)
        if not increment:
            raise InputError("must be a constant, or a constant times weight", key)
        self._increments.append(increment)
        self._add_given(waiting, ZERO)
        self._add_given(rate, waiting / STEP_LENGTH)
        self.cell.processes.append(
            Process(rate, {variable: 1 / size_of(draft, variable)}, self.where)
        )
        draft.terms.append(Term(self.key, {variable: 1}))


def _placement(
    draft: Draft, cell: CellDraft, table: Synapse, key: Key
) -> tuple[tuple[Site, ...], Sections, int | None]:
    """The sites, the sections, and the number on each cell."""
    ways = table.given("at", "count", "density")
    if len(ways) > 1 or (table.at and table.on):
        raise InputError(f"give {ways[0]} or {[*ways, 'on'][1]}, not both", key)
    if table.per_connection and ways not in ([], ["at"]):
        raise InputError(f"does not go with {ways[0]}", (*key, "per_connection"))
    if table.per_connection is False and not ways:
        raise InputError("needs at, count or density", key)
    if table.at:
        # The end of a section has no membrane, so it stands for the nearest segment.
        sites = tuple(replace(cell.shape.site(t, (*key, "at")), end_node=False) for t in table.at)
        where = frozenset(site.section for site in sites)
        return sites, where, None if table.per_connection else len(sites)
    where = cell.shape.select(table.on, (*key, "on"))
    if ways == ["count"]:
        return (), where, draft.scope.whole(table.count, (*key, "count"), 0, MOST_SYNAPSES)
    if not ways:
        return (), where, None
    density = draft.scope.number(table.density, (*key, "density"), "/µm²", least=0)
    count = density * _area_um2(cell, where)
    if count > MOST_SYNAPSES or (density and count <= 0.5):
        cause = f"gives {count:.3g} synapses on a cell of {cell.name}; a plain number is per µm²"
        raise InputError(cause, (*key, "density"))
    return (), where, round(count)


def _area_um2(cell: CellDraft, where: Sections) -> float:
    area = 0.0
    for section in (cell.shape.sections[index] for index in sorted(where)):
        radii = section.points[:, 3] / 2
        slants = np.hypot(np.diff(section.arc_um), np.diff(radii))
        area += np.pi * float(np.sum((radii[1:] + radii[:-1]) * slants))
    return area
