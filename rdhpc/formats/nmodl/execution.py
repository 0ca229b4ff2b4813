"""Runs NMODL statements on expressions instead of numbers.

Calls are inlined and loops unrolled. Both sides of a branch run, and `select` joins what they
assigned.
"""

from __future__ import annotations

import itertools
from abc import ABC, abstractmethod
from collections import ChainMap
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

from rdhpc.errors import suggestion
from rdhpc.formats.nmodl.checks import verbatim_steps
from rdhpc.formats.nmodl.functions import (
    ARITIES,
    BINARY,
    TablePoints,
    as_truth,
    interpolated,
    value_of_call,
)
from rdhpc.formats.nmodl.program import SUPPLIED, Program, Routine, element_names
from rdhpc.formats.nmodl.source import Place
from rdhpc.formats.nmodl.syntax import Node
from rdhpc.model.expression import ONE, ZERO, Expr, apply, as_expr, in_order, select, substitute_all
from rdhpc.model.network import MOVE, SEND

Values = dict[str, Expr]
"""By key: a variable's name, with `[index]` for an element, and `#number` for a local."""

_MOST_WORK = 600_000
_DEEPEST_CALL = 24
_RETURNED = "#returned"
"""The key of a value that is 1 where the routine being run has returned."""


class Machine(ABC):
    """`values` holds what each variable is by now, in terms of what it was at `begin`."""

    def __init__(self, program: Program, tables: Mapping[str, TablePoints]) -> None:
        self.program = program
        self.values: Values = {}
        self.place = program.place
        """Of the statement being run."""
        self.open_branches = 0
        self.sent: list[list[str]] | None = None
        """While an event is received: the keys of the action, time and flag of each one sent."""
        self._tables = tables
        self._locals: ChainMap[str, tuple[str, int | None]] = ChainMap()
        self._serial = itertools.count()
        self._calls: list[Routine] = []
        self._entry: Values = {}
        self._stand_ins: Values = {}
        self._work = 0

    @abstractmethod
    def run_equation(self, node: Node) -> None:
        """SOLVE, or a statement that only a solved block may hold."""

    def begin(self, values: Values) -> None:
        self.values, self._entry = dict(values), values

    def spend(self, work: int) -> None:
        """Count work, in nodes or so, and stop a file that would take too long."""
        self._work += work
        if self._work > _MOST_WORK:
            raise self.place.error("the mechanism is too large once loops and calls are unrolled")

    def replace(self, symbols: Mapping[Expr, Expr], unless_in: Values) -> None:
        """Substitute into the values that were assigned since `unless_in` was copied."""
        keys = [key for key, value in self.values.items() if value is not unless_in.get(key)]
        roots = [self.values[key] for key in keys]
        self.spend((len(self.values) + len(in_order(roots))) // 8)
        self.values.update(zip(keys, substitute_all(roots, symbols), strict=True))

    def call(self, routine: Routine, arguments: Sequence[Expr] = ()) -> tuple[Expr, list[Expr]]:
        """The result, and the values that the arguments had at the end."""
        if len(self._calls) >= _DEEPEST_CALL:
            raise self.place.refusal(f"the recursion or deep nesting of calls to {routine.name}")
        outer = self._locals, self._stand_ins, self.values.get(_RETURNED, ZERO), self.place
        self._locals, self._stand_ins, self.values[_RETURNED] = ChainMap(), {}, ZERO
        self._calls.append(routine)
        with self.scope():
            result = self.declare(routine.name) if routine.kind == "FUNCTION" else ""
            keys = [self.declare(name) for name in routine.formals[: len(arguments)]]
            self.values.update(zip(keys, arguments, strict=True))
            self.run(routine.body)
            outcome = self.values.get(result, ZERO), [self.values[key] for key in keys]
        self._calls.pop()
        self._locals, self._stand_ins, self.values[_RETURNED], self.place = outer
        return outcome

    @contextmanager
    def scope(self) -> Iterator[None]:
        self._locals = self._locals.new_child()
        yield
        for key, length in self._locals.maps[0].values():
            for element in element_names(key, length):
                del self.values[element]
        self._locals = self._locals.parents

    def declare(self, name: str, length: int | None = None) -> str:
        key = f"{name}#{next(self._serial)}"
        self.spend(length or 1)
        self._locals[name] = key, length
        self.values.update(dict.fromkeys(element_names(key, length), ZERO))
        return key

    def run(self, node: Node) -> None:
        self.place = node.place
        self.spend(1)
        match node.kind, node.parts:
            case "body", statements:
                with self.scope():
                    self._run_all(statements)
            case "assign", (target, value) if target.kind == "reference":
                self._assign(target, self.evaluate(value))
            case "call", _:
                self.evaluate(node)
            case "local", entries:
                for name, size in (entry.parts for entry in entries):
                    self.declare(name, self.program.length(size, node.place))
            case "if", (condition, yes, no):
                self._branch(self.evaluate(condition), [yes], [no] if no else [])
            case "while", (condition, body):
                while self._known(condition, "WHILE with a condition"):
                    self._run_all([body])
            case "loop", _:
                self._loop(node)
            case "verbatim", _:
                self._verbatim(node)
            case "table", _:
                pass  # what it would tabulate is evaluated exactly
            case "initial", _:
                raise node.place.error("INITIAL cannot stand here")
            case _:
                self.run_equation(node)

    def _run_all(self, statements: Sequence[Node]) -> None:
        for position, statement in enumerate(statements):
            returned = self.values[_RETURNED]
            if returned is not ZERO:
                if returned.number is None:
                    self.values[_RETURNED] = ZERO
                    self._branch(returned, [], statements[position:])
                    self.values[_RETURNED] = select(returned, 1, self.values[_RETURNED])
                return
            self.run(statement)

    def _branch(self, condition: Expr, yes: Sequence[Node], no: Sequence[Node]) -> None:
        if condition.number is not None:
            self._run_all(yes if condition.number else no)
            return
        self.spend(len(self.values) // 16)
        before, outcomes = self.values, []
        self.open_branches += 1
        for statements in (yes, no):
            self.values = dict(before)
            self._run_all(statements)
            outcomes.append(self.values)
        self.open_branches -= 1
        taken, other = outcomes
        self.values = {**taken, **other}
        for key in self.values:
            if taken.get(key) is not other.get(key):
                self.values[key] = select(condition, taken.get(key, ZERO), other.get(key, ZERO))

    def _loop(self, node: Node) -> None:
        name, first, last, step, body = node.parts
        index = self._whole(first, "FROM with a bound")
        with self.scope():
            key = self.declare(name)
            while index <= self._known(last, "FROM with a bound"):
                self.values[key] = as_expr(index)
                self._run_all([body])
                if self.values[key].number != index:
                    raise node.place.refusal(f"assigning to {name} inside its FROM loop")
                stride = self._whole(step, "FROM with a step") if step else 1
                if stride < 1:
                    raise node.place.error("a FROM loop must step by 1 or more")
                index += stride

    def _verbatim(self, node: Node) -> None:
        for step in verbatim_steps(node):
            if step:
                self._assign(Node("reference", (step[0], None), node.place), self._entry[step[1]])
                continue
            if self._calls[-1].kind == "FUNCTION":
                self.values[self._locals[self._calls[-1].name][0]] = ZERO
            self.values[_RETURNED] = ONE
            return

    def _known(self, node: Node, construct: str) -> float:
        """A value that must be a number while the file is read."""
        number = self.evaluate(node).number
        if number is None:
            raise node.place.refusal(
                f"{construct} that depends on a parameter or variable", "use DEFINE or CONSTANT"
            )
        return number

    def _whole(self, node: Node, construct: str) -> int:
        number = self._known(node, construct)
        if not abs(number) < 2**31:
            raise node.place.error(f"{construct} of {number:g} is out of range")
        return int(number)

    def _assign(self, target: Node, value: Expr) -> None:
        name = target.parts[0]
        if name not in self._locals and name in self.program.variables:
            if self.program.variables[name].role == "POINTER":
                raise target.place.refusal(f"assigning to the POINTER {name}")
            if name in SUPPLIED and name != "v":
                raise target.place.refusal(f"assigning to {name}")
        self.values[self.key(target)] = value

    def key(self, reference: Node) -> str:
        name, index = reference.parts
        variable = self.program.variables.get(name)
        if name in self._locals:
            key, length = self._locals[name]
        elif variable:
            key, length = name, variable.length
        elif name in ("f_flux", "b_flux"):
            key, length = name, None
        elif name.startswith("D") and self.is_state(name[1:]):
            return self.key(Node("reference", (name[1:], index), reference.place)) + "'"
        else:
            hint = suggestion(name, [*self._locals, *self.program.variables])
            raise reference.place.error(f"{name!r} is not declared{hint}")
        if length is None:
            if index:
                raise reference.place.error(f"{name} is not an array")
            return key
        if not index:
            raise reference.place.error(f"the array {name} needs an index")
        position = self._whole(index, "an index")
        if not 0 <= position < length:
            raise reference.place.error(f"{name}[{position}] is outside the array of {length}")
        return f"{key}[{position}]"

    def is_state(self, key: str) -> bool:
        variable = self.program.variables.get(key.partition("[")[0])
        return variable is not None and variable.role == "STATE" and "'" not in key

    def evaluate_with(self, node: Node, stand_ins: Values) -> Expr:
        """With other values for some variables where the expression itself names them."""
        self._stand_ins = stand_ins
        value = self.evaluate(node)
        self._stand_ins = {}
        return value

    def evaluate(self, node: Node) -> Expr:
        self.spend(1)
        match node.kind, node.parts:
            case "number", (text, *_):
                return as_expr(float(text))
            case "reference", _:
                key = self.key(node)
                return self._stand_ins.get(key) or self.values.get(key, ZERO)
            case "prime", _:
                return self.values.get(self.key(node) + "'", ZERO)
            case "unary", (op, operand):
                value = self.evaluate(operand)
                return apply("==", value, 0) if op == "!" else -value if op == "-" else value
            case "binary", _:
                return self._chain(node)
            case "call", (name, *arguments):
                return self._call(name, arguments, node.place)
        raise node.place.error("only printf takes a string")

    def _chain(self, node: Node) -> Expr:
        """a + b - c + ... nests to the left; a loop keeps a long sum off the stack."""
        links = []
        while node.kind == "binary":
            links.append(node)
            node = node.parts[0]
        value = self.evaluate(node)
        for _, op, right in (link.parts for link in reversed(links)):
            if op in ("&&", "||"):
                value = BINARY[op](value, self._only_if(as_truth(value), op == "&&", right))
            else:
                value = BINARY[op](value, self.evaluate(right))
        return value

    def _only_if(self, truth: Expr, wanted: bool, node: Node) -> Expr:
        """The right side of && or ||, whose calls have effects only where it is reached."""
        reached = truth if wanted else apply("==", truth, 0)
        if reached is ZERO:
            return ZERO
        self.spend(len(self.values) // 16)
        before = dict(self.values)
        value = self.evaluate(node)
        for key, old in before.items():
            if self.values[key] is not old:
                self.values[key] = select(reached, self.values[key], old)
        return value

    def _call(self, name: str, nodes: list[Node], place: Place) -> Expr:
        routine = self.program.routines.get(name)
        if name == "printf" and not routine:
            return ZERO
        if routine and routine.kind not in ("FUNCTION", "PROCEDURE", "FUNCTION_TABLE"):
            raise place.refusal(f"calling the {routine.kind} block {name}", "use SOLVE")
        wanted = len(routine.formals) if routine else ARITIES[name]
        if len(nodes) != wanted:
            raise place.error(f"{name} takes {wanted} argument(s), not {len(nodes)}")
        arguments = [self.evaluate(node) for node in nodes]
        if routine and routine.kind == "FUNCTION_TABLE":
            return self._look_up(routine, arguments)
        if routine:
            return self.call(routine, arguments)[0]
        if name == "state_discontinuity":
            if nodes[0].kind != "reference":
                raise place.error("state_discontinuity takes a variable first")
            self._assign(nodes[0], arguments[1])
            return ZERO
        if name in ("net_send", "net_move"):
            return self._send(name, arguments, place)
        return value_of_call(name, arguments, self.values)

    def _send(self, name: str, arguments: list[Expr], place: Place) -> Expr:
        if self.sent is None:
            raise place.refusal(f"{name} outside NET_RECEIVE, or in its INITIAL,")
        parts = [as_expr(MOVE), arguments[0], ZERO]
        if name == "net_send":
            parts = [as_expr(SEND), self.values["t"] + arguments[0], arguments[1]]
        self.sent.append([f"#sent{next(self._serial)}" for _ in parts])
        self.values.update(zip(self.sent[-1], parts, strict=True))
        return ZERO

    def _look_up(self, routine: Routine, arguments: list[Expr]) -> Expr:
        points = self._tables.get(routine.name)
        if not points:
            raise routine.place.error(
                f"FUNCTION_TABLE {routine.name} has no values; give them as tables.{routine.name}"
            )
        if len(points) > 1 and len(arguments) != 1:
            raise routine.place.refusal(f"a FUNCTION_TABLE of {len(arguments)} arguments")
        self.spend(len(points))
        return interpolated(points, arguments)
