"""The model view: regions, variables and reactions, and the differential equations they imply."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from rdhpc.config.chemical_notation import Side, read_equation
from rdhpc.config.draft import Draft
from rdhpc.config.electrodiffusion.names import electrical_units
from rdhpc.config.reactions import rate_unit
from rdhpc.errors import InputError, Key
from rdhpc.model.description import Model, Population, Setting
from rdhpc.model.electrodiffusion import NONSPECIFIC
from rdhpc.model.expression import ZERO, Expr
from rdhpc.model.symbols import GRID, is_on_grid, label
from rdhpc.results.wording import printable
from rdhpc.solvers.system import System

Rows = Iterator[tuple[str, str]]
Terms = Iterator[tuple[Expr, str]]
"""Each variable with a signed term of its rate of change."""

_LEGEND = {
    "∇": "∇ is along the grid's axes or the cell; α is the volume fraction, λ the tortuosity",
    "A": "A is a segment's membrane, V its volume in the variable's region",
    "N": "N is 602,214 molecules an amol",
    "F": "F is Faraday's constant",
}


class _Variable(NamedTuple):
    initial: Setting
    d: tuple[Setting, ...]
    diffuses: bool
    """An ion that only drifts does not, though its d sets its mobility."""


def model_view(draft: Draft, system: System) -> Iterator[str]:
    equations = list(_equations(draft, system.model))
    used = "".join(text for _, text in equations)
    legend = [
        ("", text) for sign, text in _LEGEND.items() if re.search(rf"(?<!\w){sign}(?![a-z])", used)
    ]
    sections = {
        "regions": _regions(draft, system),
        "species and states": _variables(draft, system.model),
        "parameters": _parameters(draft),
        "reactions and rates": _reactions(draft),
        "equations": [*equations, *legend],
    }
    for heading, entries in sections.items():
        if rows := list(entries):
            width = min(28, max(len(name) for name, _ in rows))
            yield from ("", heading)
            yield from (f"  {printable(name):<{width}}  {printable(text)}" for name, text in rows)


def _regions(draft: Draft, system: System) -> Rows:
    if draft.grid:
        tissue = draft.grid.tissue
        shown = f"α {_value(tissue.volume_fraction)}, λ {_value(tissue.tortuosity)}"
        yield GRID, f"the grid, {draft.grid.box.describe()} µm; {shown}"
    for region in draft.regions.values():
        for cell, sections in region.sections.items():
            if cell.name not in system.cells:  # a replay stands in for it
                continue
            mesh = system.cells[cell.name].mesh
            size = mesh.evaluate(region.geometry.size)[0, mesh.cable.holds(sections)].sum()
            where = "all" if sections == cell.shape.everywhere else cell.shape.describe(sections)
            unit = "µm²" if region.geometry.is_membrane else "µm³"
            side = f"; the channels' {region.side}" if region.side else ""
            yield region.name, f"{size:.4g} {unit} a cell, on {where} of {cell.name}{side}"


def _value(setting: Setting, unit: str = "") -> str:
    number = setting.expr.number
    return "varies" if number is None else f"{number:.6g} {unit}".strip()


def _simulated(draft: Draft, model: Model) -> dict[Expr, _Variable]:
    """The config's own variables, without those that electrodiffusion adds or a replay drops."""
    found = {}
    if model.grid:
        field, own = model.grid.electrodiffusion, draft.variables.keys() - electrical_units(draft)
        mobilities = {ion.species.variable: ion.species.d for ion in field.ions} if field else {}
        for one in model.grid.species:
            if one.variable.symbol.name in own:
                d = mobilities.get(one.variable, one.d)
                found[one.variable] = _Variable(one.initial, d, one.moves)
    for cells in model.populations:
        on_voxels = {one.variable: one.d for space in cells.voxels for one in space.species}
        for species in cells.species:
            d = on_voxels.get(species.variable, (species.d,))
            diffuses = any(along.expr is not ZERO for along in d)
            found[species.variable] = _Variable(species.initial, d, diffuses)
    return found


def _variables(draft: Draft, model: Model) -> Rows:
    for symbol, (initial, ds, _) in _simulated(draft, model).items():
        variable = draft.variables[symbol.symbol.name]
        start = _value(initial, "mM" if variable.is_species else "")
        parts = ["its start varies" if start == "varies" else f"starts at {start}"]
        if any(d.expr is not ZERO for d in ds):
            parts.append("d " + ", ".join(dict.fromkeys(_value(d, "µm²/ms") for d in ds)))
        if variable.charge:
            parts.append(f"charge {variable.charge:+g}")
        yield label(symbol), "; ".join(parts)


def _text(draft: Draft, value: Any, key: Key) -> str:
    """A constant as a number in rdhpc's units, and anything else as it was written."""
    try:
        number = draft.scope.expression(value, key).number
    except InputError:  # it has a meaning only where it is used
        number = None
    return " ".join(str(value).split()) if number is None else f"{number:.6g}"


def _parameters(draft: Draft) -> Rows:
    for name, value in draft.config.parameters.items():
        written, text = " ".join(str(value).split()), _text(draft, value, ("parameters", name))
        is_plain = text == written or not isinstance(value, str)
        yield name, written if is_plain else f"{written} = {text}"


def _reactions(draft: Draft) -> Rows:
    def one_way(constant: Any, reactants: Side, key: Key) -> str:
        text = _text(draft, constant, key)
        powers = (label(species) + (f"^{n:g}" if n != 1 else "") for n, species in reactants)
        return " * ".join([f"({text})" if " " in text else text, *powers])

    for name, table in draft.config.reactions.items():
        key = ("reactions", name)
        left, right, is_reversible = equation = read_equation(draft, table.equation, key)
        rate = one_way(table.kf, left if table.mass_action else [], key)
        if is_reversible:
            rate += " - " + one_way(table.kb, right if table.mass_action else [], key)
        across = f", across {table.membrane}" if table.membrane else ""
        yield name, " ".join(table.equation.split()) + across
        yield "", f"at {rate}  [{rate_unit(draft, table, equation)}]"
    for name, entry in draft.config.rates.items():
        yield f"rates.{name}", _text(draft, entry.rate, ("rates", name))


def _equations(draft: Draft, model: Model) -> Rows:
    variables = _simulated(draft, model)
    terms: dict[Expr, list[str]] = defaultdict(list)
    for symbol, text in (
        *_transport(model, variables),
        *_stated_terms(draft, variables),
        *_currents(draft, model, variables),
    ):
        terms[symbol].append(text)
    for symbol in variables:
        is_species = draft.variables[symbol.symbol.name].is_species
        if terms[symbol] or is_species:
            unit = "mM/ms" if is_species else "1/ms"
            yield f"d {label(symbol)}/dt", f"= {_sum(terms[symbol])}  [{unit}]"
    for cells in model.populations:
        yield from _voltage(cells)
        yield from _mechanisms(draft, cells)


def _transport(model: Model, variables: dict[Expr, _Variable]) -> Terms:
    for symbol, name in ((s, label(s)) for s, one in variables.items() if one.diffuses):
        yield symbol, f"+ ∇·(α d/λ² ∇{name}) / α" if is_on_grid(symbol) else f"+ ∇·(d ∇{name})"
    if model.grid and (field := model.grid.electrodiffusion):
        for ion in field.ions:
            if ion.species.moves:
                yield ion.species.variable, "+ drift in phi"
        for symbol in field.replay.records if field.replay else ():
            yield symbol, "+ replayed release / V"


def _stated_terms(draft: Draft, variables: dict[Expr, _Variable]) -> Terms:
    for term in draft.terms:
        if term.counts.keys() <= variables.keys():
            for symbol, count in term.counts.items():
                factor = "" if abs(count) == 1 else f"{abs(count):g} "
                yield symbol, f"{'-' if count < 0 else '+'} {factor}{_term_name(draft, term.key)}"


def _currents(draft: Draft, model: Model, variables: dict[Expr, _Variable]) -> Terms:
    for route in (route for cells in model.populations for route in cells.routes):
        if route.variable in variables:
            region = draft.regions.get(str(route.variable.symbol.detail))
            sign = "-" if region and region.side == "inside" else "+"
            charge = draft.variables[route.variable.symbol.name].charge
            yield route.variable, f"{sign} {_current_name(route.ion)} A / ({charge:g} F V)"


def _current_name(ion: str | None) -> str:
    return "i_nonspecific" if ion in (None, "nonspecific", NONSPECIFIC) else f"i{ion}"


def _term_name(draft: Draft, key: Key) -> str:
    match key[0]:
        case "rates":
            return f"rates.{key[1]}"
        case "sources":
            return f"sources.{key[1]} / V"
        case "synapses":
            return f"synapses.{key[1]}.release / V"
    table = draft.config.reactions[str(key[1])]
    area = f" area({table.membrane})" if table.scale_by_area else ""
    return f"{key[1]}{area} / (N V)" if table.membrane else str(key[1])


def _sum(parts: Iterable[str]) -> str:
    return " ".join(dict.fromkeys(parts)).removeprefix("+ ") or "0"


def _voltage(cells: Population) -> Rows:
    parts = ["+ axial current / A"] * (sum(section.nseg for section in cells.sections) > 1)
    parts += [f"- {_current_name(current.ion)}" for current in cells.currents]
    parts += ["- pumped charge / A" for process in cells.processes if process.current_na]
    parts += ["+ electrodes / A"] * (cells.injected_na is not ZERO)
    if cells.currents or len(parts) > 1:
        yield f"cm dv/dt in {cells.name}", f"= {_sum(parts)}  [mA/cm²]"


def _mechanisms(draft: Draft, cells: Population) -> Rows:
    for name in dict.fromkeys(entry.mechanism for entry in draft.cells[cells.name].table.insert):
        table = draft.config.mechanisms.get(name)
        if not table or table.file:
            gates = [
                label(gate.variable) for gate in cells.gates if gate.variable.symbol.detail == name
            ]
            origin = f"from {table.file}" if table else "built in"
            yield name, origin + (f", with the states {', '.join(gates)}" if gates else "")
            continue
        for ion, density in table.currents.items():
            yield f"{name}: {_current_name(ion)}", f"= {density}  [mA/cm²]"
        for gate, state in table.states.items():
            yield f"{name}: d {gate}/dt", f"= {state.rate}  [1/ms]"
        for word, value in table.define.items():
            yield f"{name}: {word}", f"= {value}"
