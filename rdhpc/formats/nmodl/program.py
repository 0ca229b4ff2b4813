"""What a .mod file declares: its variables, ions and blocks of code."""

import re
from dataclasses import dataclass, field
from typing import Literal

from rdhpc.formats.nmodl.source import Place
from rdhpc.formats.nmodl.syntax import Node
from rdhpc.formats.nmodl.units import Units
from rdhpc.model.mechanism import IonQuantity

SUPPLIED = ("v", "t", "dt", "celsius", "diam", "area")
"""The simulator gives these their values, whatever a file declares."""

LONGEST_ARRAY = 4096

Role = Literal["PARAMETER", "CONSTANT", "ASSIGNED", "STATE", "LOCAL", "POINTER"]


@dataclass(frozen=True)
class Variable:
    name: str
    role: Role
    length: int | None
    value: float | None
    place: Place

    @property
    def elements(self) -> list[str]:
        return element_names(self.name, self.length)


@dataclass(frozen=True)
class IonVariable:
    ion: str
    quantity: IonQuantity
    is_read: bool
    is_written: bool


@dataclass(frozen=True)
class Routine:
    kind: str
    """The keyword that opens it."""
    name: str
    formals: tuple[str, ...]
    """Its arguments; for a block of equations, the states that SOLVEFOR lists."""
    body: Node
    place: Place


def element_names(name: str, length: int | None) -> list[str]:
    return [name] if length is None else [f"{name}[{index}]" for index in range(length)]


@dataclass
class Program:
    place: Place
    is_point_process: bool = False
    variables: dict[str, Variable] = field(default_factory=dict)
    ion_variables: dict[str, IonVariable] = field(default_factory=dict)
    charges: dict[str, float | None] = field(default_factory=dict)
    current_signs: dict[str, float] = field(default_factory=dict)
    """Currents of no ion: 1 for an outward one, -1 for an electrode's."""
    routines: dict[str, Routine] = field(default_factory=dict)
    blocks: dict[str, list[Routine]] = field(default_factory=dict)
    """Those without a name, such as INITIAL, by keyword."""
    notes: list[str] = field(default_factory=list)

    @property
    def currents(self) -> dict[str, tuple[str | None, float]]:
        """Each variable that the file writes a current to, with its ion and its sign."""
        found: dict[str, tuple[str | None, float]] = {
            name: (None, sign) for name, sign in self.current_signs.items()
        }
        for name, use in self.ion_variables.items():
            if use.quantity == "current" and use.is_written:
                found[name] = use.ion, 1
        return found

    def number(self, text: str, place: Place) -> float:
        """A number in a declaration, which may be the name of a DEFINE."""
        word = text.lstrip("+-")
        if not re.match("[A-Za-z_]", word):
            return float(text)
        known = self.variables.get(word)
        if known is None or known.role != "CONSTANT" or known.value is None:
            raise place.error(f"expected a number, not {word!r}")
        return -known.value if text.startswith("-") else known.value

    def length(self, text: str | None, place: Place) -> int | None:
        if text is None:
            return None
        length = self.number(text, place)
        if not 1 <= length <= LONGEST_ARRAY or length % 1:
            raise place.error(f"an array holds 1 to {LONGEST_ARRAY} values, not {length:g}")
        return int(length)


def read_program(tree: Node) -> Program:
    interfaces = [node for node in tree.parts if node.kind == "neuron"]
    if not interfaces:
        raise tree.place.error("there is no NEURON block, so this is not a mechanism")
    program = Program(interfaces[0].place)
    statements = [statement for block in interfaces for statement in block.parts]
    for statement in statements:
        if isinstance(statement, Node) and statement.kind == "useion":
            _use_ion(program, statement)
    own_units: dict[str, str] = {}
    for node in tree.parts:
        _read_top(program, node, own_units)
    for statement in statements:
        if isinstance(statement, Node):
            _read_interface(program, statement)
    for name in (*SUPPLIED, *program.ion_variables):
        program.variables.setdefault(name, Variable(name, "ASSIGNED", None, None, program.place))
    if "NET_RECEIVE" in program.blocks and not program.is_point_process:
        raise program.blocks["NET_RECEIVE"][0].place.error("NET_RECEIVE needs a POINT_PROCESS")
    return program


def _use_ion(program: Program, node: Node) -> None:
    ion, *lists, charge = node.parts
    read, written = (names.parts if names else () for names in lists)
    quantities: dict[str, IonQuantity] = {
        f"{ion}i": "inside",
        f"{ion}o": "outside",
        f"e{ion}": "reversal",
        f"i{ion}": "current",
    }
    program.charges[ion] = program.number(charge, node.place) if charge else None
    for name in (*read, *written):
        if name in (f"di{ion}_dv_", f"di{ion}dv"):
            raise node.place.refusal(f"the slope {name} in USEION")
        if name not in quantities or name in SUPPLIED:
            choices = ", ".join(quantities)
            raise node.place.error(f"{name} is not a variable of the ion {ion}: {choices}")
        earlier = program.ion_variables.get(name, IonVariable(ion, quantities[name], False, False))
        program.ion_variables[name] = IonVariable(
            ion,
            quantities[name],
            earlier.is_read or name in read,
            earlier.is_written or name in written,
        )


def _read_interface(program: Program, node: Node) -> None:
    match node.kind, node.parts:
        case "kind", (word, _):
            program.is_point_process = word == "POINT_PROCESS"
        case "listed", (word, names):
            for name in names.parts:
                implied = Variable(name, "ASSIGNED", None, None, node.place)
                if word == "POINTER":
                    program.variables[name] = Variable(name, "POINTER", None, None, node.place)
                elif name not in program.routines:
                    program.variables.setdefault(name, implied)
                if word.endswith("CURRENT"):
                    if program.variables.get(name, implied).length or name in program.routines:
                        raise node.place.error(f"the current {name} must be a plain variable")
                    program.current_signs[name] = -1 if word == "ELECTRODE_CURRENT" else 1


def _read_top(program: Program, node: Node, own_units: dict[str, str]) -> None:
    place = node.place
    match node.kind, node.parts:
        case "units", entries:
            for entry in entries:
                _read_unit(program, entry, own_units)
        case "variables", (role, *entries):
            for entry in entries:
                name, size, value, *rest = entry.parts
                value = value or next((part for part in rest if isinstance(part, str)), None)
                number = program.number(value, entry.place) if value else None
                length = program.length(size, entry.place)
                _declare(program, Variable(name, role, length, number, entry.place))
        case "define", (name, value):
            _declare(program, Variable(name, "CONSTANT", None, program.number(value, place), place))
        case "local", entries:
            for name, size in (entry.parts for entry in entries):
                _declare(program, Variable(name, "LOCAL", program.length(size, place), None, place))
        case "independent", (name, *_) if name != "t":
            program.notes.append(f"{place}: INDEPENDENT {name} is ignored, as in NEURON; it is t")
        case "block", (word, body):
            _add_block(program, Routine(word, word, (), body, place))
        case "receive", (formals, body):
            _add_block(program, Routine("NET_RECEIVE", "NET_RECEIVE", _names(formals), body, place))
        case "function", (word, name, formals, *_, body):
            _add_routine(program, Routine(word, name, _names(formals), body, place))
        case "function_table", (name, formals, *_):
            _add_routine(program, Routine("FUNCTION_TABLE", name, _names(formals), node, place))
        case "equations", (word, name, names, body):
            _add_routine(program, Routine(word, name, names.parts if names else (), body, place))


def _names(formals: Node) -> tuple[str, ...]:
    return tuple(formal.parts[0] for formal in formals.parts)


def _read_unit(program: Program, node: Node, own_units: dict[str, str]) -> None:
    first, second = node.parts[:2]
    if node.kind == "unit_definition":
        own_units[first[1:-1].strip()] = second[1:-1]
        return
    if node.kind == "unit_number":
        value = program.number(second, node.place)
    else:
        value = Units(node.place, own_units).ratio(second[1:-1], node.parts[2][1:-1])
    _declare(program, Variable(first, "CONSTANT", None, value, node.place))


def _declare(program: Program, variable: Variable) -> None:
    name, place = variable.name, variable.place
    if name in SUPPLIED or name in program.ion_variables:
        if variable.length:
            raise place.error(f"{name} cannot be an array")
        if name in SUPPLIED and variable.role == "STATE":
            raise place.refusal(f"{name} as a STATE")
        use = program.ion_variables.get(name)
        if variable.value is not None and name not in ("v", "t", "dt"):
            source = f"the cell's ion {use.ion}" if use else "the model"
            ignored = f"{name} = {variable.value:g} is ignored, as in NEURON"
            program.notes.append(f"{place}: {ignored}; {source} supplies it")
        role: Role = "STATE" if variable.role == "STATE" else "ASSIGNED"
        if role == "STATE" or name not in program.variables:
            program.variables[name] = Variable(name, role, None, None, place)
    elif name in program.variables:
        first = program.variables[name].place
        raise place.error(f"{name} is declared twice; see also line {first.line}")
    else:
        program.variables[name] = variable


def _add_routine(program: Program, routine: Routine) -> None:
    if routine.name in program.routines:
        first = program.routines[routine.name].place
        raise routine.place.error(f"{routine.name} is defined twice; see also line {first.line}")
    program.routines[routine.name] = routine


def _add_block(program: Program, block: Routine) -> None:
    earlier = program.blocks.setdefault(block.kind, [])
    if earlier and block.kind in ("BREAKPOINT", "NET_RECEIVE"):
        raise block.place.error(f"a second {block.kind}; see also line {earlier[0].place.line}")
    earlier.append(block)
