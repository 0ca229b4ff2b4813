"""Runs a file's blocks as each phase of NEURON's step does, from symbols for what they read."""

from collections.abc import Mapping
from dataclasses import replace

from rdhpc.errors import suggestion
from rdhpc.formats.nmodl.checks import verbatim_steps
from rdhpc.formats.nmodl.execution import Values
from rdhpc.formats.nmodl.functions import TablePoints
from rdhpc.formats.nmodl.program import SUPPLIED, Program, Routine, Variable
from rdhpc.formats.nmodl.schemes import Solved, Solver
from rdhpc.formats.nmodl.syntax import Node
from rdhpc.model import symbols
from rdhpc.model.expression import ZERO, Expr, apply, as_expr, substitute_all
from rdhpc.model.mechanism import (
    TEMPERATURE,
    WEIGHT,
    Receiver,
    connection_value,
    ion_value,
    parameter,
)
from rdhpc.model.network import FLAG, self_event

_PROBE_MV = 0.001
"""NEURON runs BREAKPOINT this far above the voltage, and then at it."""


class Phases:
    """Each phase gives the values that it leaves in the variables."""

    def __init__(self, program: Program, name: str, tree: Node, tables: Mapping[str, TablePoints]):
        self.program, self.name = program, name
        self.machine = Solver(program, tables)
        wanted = [key for key, block in program.routines.items() if block.kind == "FUNCTION_TABLE"]
        for key in tables:
            if key not in wanted:
                raise program.place.error(f"no FUNCTION_TABLE {key!r}{suggestion(key, wanted)}")
        self.defaults: dict[str, Expr] = {}
        """Of the parameters."""
        self.start: Values = {}
        """Before INITIAL."""
        self.stored: Values = {}
        """The symbol of each variable that could carry a value from one phase to another."""
        assigned = _assigned_names(tree)
        for variable in program.variables.values():
            self.machine.place = variable.place
            self.machine.spend(4 * len(variable.elements))
            if variable.name not in SUPPLIED:
                self._declare(variable, variable.name in assigned)
        self._with_currents, self._with_states = _split_breakpoint(program)

    def _declare(self, variable: Variable, is_assigned: bool) -> None:
        use = self.program.ion_variables.get(variable.name)
        is_current = variable.name in self.program.current_signs
        for key in variable.elements:
            value = as_expr(variable.value or 0)
            if use:
                is_own_current = use.quantity == "current" and not use.is_read
                value = ZERO if is_own_current else ion_value(use.ion, use.quantity)
            elif variable.role == "POINTER":
                value = apply("hold", parameter(key))
            elif variable.role == "PARAMETER" or (
                # Users set an ASSIGNED variable that the file leaves alone from outside.
                variable.role == "ASSIGNED" and not is_assigned and not is_current
            ):
                self.defaults[key], value = value, parameter(key)
            self.start[key] = value
            if use:
                can_change = use.is_written and not (use.quantity == "current" and use.is_read)
            else:
                can_change = is_assigned or variable.role == "STATE"
            if can_change:
                self.stored[key] = symbols.gate(key, self.name)

    def initial(self) -> Values:
        starts = {
            key: self.start[f"{name}0"]
            for name, variable in self.program.variables.items()
            if variable.role == "STATE" and name not in self.program.ion_variables
            for key in variable.elements
            if f"{name}0" in self.start and not self.machine.is_state(f"{name}0")
        }
        self._begin(starts, ZERO)
        self._run("BEFORE INITIAL", "INITIAL", "AFTER INITIAL", "BEFORE STEP")
        return self.machine.values

    def currents(self) -> Values:
        machine = self.machine
        self._begin(self.stored, symbols.TIME)
        self._run("BEFORE BREAKPOINT")
        for block in self._with_currents:
            machine.values["v"] = symbols.VOLTAGE + _PROBE_MV
            before = dict(machine.values)
            machine.call(block)
            # The first run matters only where the second reads what it left.
            for key, old in before.items():
                if machine.values[key] is not old:
                    machine.values[key] = apply("hold", machine.values[key])
            machine.values["v"] = symbols.VOLTAGE
            machine.call(block)
        self._run("AFTER BREAKPOINT")
        return machine.values

    def states(self) -> tuple[Values, dict[str, Solved]]:
        """Also what each differential equation did to its state."""
        values = self._state_phase(symbols.STEP_START + symbols.STEP_LENGTH)
        return values, dict(self.machine.solved)

    def between_steps(self) -> Values:
        """What a record sees: the assignments of the states' phase, with the states left alone."""
        self.machine.moves_states = False
        values = self._state_phase(symbols.TIME)
        self.machine.moves_states = True
        return values

    def _state_phase(self, time: Expr) -> Values:
        self._begin(self.stored, time)
        self._run("BEFORE SOLVE")
        for block in self._with_states:
            self.machine.call(block)
        self._run("AFTER SOLVE", "BEFORE STEP", "AFTER STEP")
        return self.machine.values

    def event(self) -> Receiver:
        if "NET_RECEIVE" not in self.program.blocks:
            return Receiver({}, {})
        block = self.program.blocks["NET_RECEIVE"][0]
        if not block.formals:
            raise block.place.error("NET_RECEIVE needs an argument for the weight")
        starts, rest = _split(block, "initial")
        kept = [connection_value(name) for name in block.formals[1:]]
        formals = (*block.formals, "flag")
        self._begin(self.stored, ZERO)
        bodies = tuple(node.parts[0] for node in starts.body.parts)
        starts = replace(starts, formals=formals, body=replace(starts.body, parts=bodies))
        _, first = self.machine.call(starts, [WEIGHT, *(ZERO for _ in formals[1:])])
        if any(self.machine.values[key] is not symbol for key, symbol in self.stored.items()):
            raise bodies[0].place.refusal("assigning to the mechanism in NET_RECEIVE's INITIAL")
        self._begin(self.stored, symbols.TIME)
        sent: list[list[str]] = []
        self.machine.sent = sent
        _, last = self.machine.call(replace(rest, formals=formals), [WEIGHT, *kept, FLAG])
        self.machine.sent = None
        if first[0] is not WEIGHT or last[0] is not WEIGHT:
            raise block.place.refusal(f"assigning to the weight {formals[0]} in NET_RECEIVE")
        changes = {symbol: self.machine.values[key] for key, symbol in self.stored.items()}
        changes.update(zip(kept, last[1:], strict=False))
        for number, keys in enumerate(sent):
            parts = zip(self_event(number), keys, strict=True)
            changes |= {part: self.machine.values[key] for part, key in parts}
        if not sent:  # then every event comes from a connection
            changes = dict(zip(changes, substitute_all(changes.values(), {FLAG: 0}), strict=True))
        return Receiver(changes, dict(zip(kept, first[1:], strict=False)))

    def _begin(self, values: Values, time: Expr) -> None:
        supplied = {
            "v": symbols.VOLTAGE,
            "t": time,
            "dt": symbols.STEP_LENGTH,
            "celsius": TEMPERATURE,
            "diam": symbols.DIAMETER,
            "area": symbols.MEMBRANE_AREA,
        }
        self.machine.solved.clear()
        self.machine.begin({**self.start, **values, **supplied})

    def _run(self, *kinds: str) -> None:
        for kind in kinds:
            for block in self.program.blocks.get(kind, []):
                self.machine.call(block)


def _split_breakpoint(program: Program) -> tuple[list[Routine], list[Routine]]:
    """The parts of it that run with the currents, and those that run with the states."""
    if "BREAKPOINT" not in program.blocks:
        return [], []
    solves, rest = _split(program.blocks["BREAKPOINT"][0], "solve")
    for node in rest.body.walk():
        if node.kind == "solve":
            raise node.place.refusal("SOLVE under a condition or loop in BREAKPOINT")
    # Without a current, NEURON runs the rest of BREAKPOINT after the states have moved.
    return ([rest], [solves]) if program.currents else ([], [solves, rest])


def _split(block: Routine, kind: str) -> tuple[Routine, Routine]:
    """A block's statements of one kind, and the others."""
    chosen = tuple(node for node in block.body.parts if node.kind == kind)
    others = tuple(node for node in block.body.parts if node.kind != kind)
    return (
        replace(block, body=replace(block.body, parts=chosen)),
        replace(block, body=replace(block.body, parts=others)),
    )


def _assigned_names(tree: Node) -> set[str]:
    names = set()
    for node in tree.walk():
        match node.kind, node.parts:
            case ("assign", (target, _)) | ("call", ("state_discontinuity", target, _)):
                names.add(target.parts[0])
            case "verbatim", _:
                names.update(step[0] for step in verbatim_steps(node) if step)
    return names
