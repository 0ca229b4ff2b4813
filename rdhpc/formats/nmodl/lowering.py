"""From a .mod file to a `Mechanism`, which stores only what must last from phase to phase."""

from collections.abc import Mapping
from pathlib import Path

from rdhpc.formats.nmodl.checks import check_support
from rdhpc.formats.nmodl.execution import Values
from rdhpc.formats.nmodl.functions import TablePoints
from rdhpc.formats.nmodl.phases import Phases
from rdhpc.formats.nmodl.program import read_program
from rdhpc.formats.nmodl.schemes import Solved
from rdhpc.formats.nmodl.source import Place
from rdhpc.formats.nmodl.syntax import parse_file
from rdhpc.model import symbols
from rdhpc.model.expression import ZERO, Expr, substitute, substitute_all, symbols_in
from rdhpc.model.mechanism import IonUse, Mechanism, Receiver, State

_NOT_CONSTANT = {"voltage", "ion", "clock"}


def read_mechanism(
    path: Path, name: str, tables: Mapping[str, TablePoints] | None = None
) -> Mechanism:
    """`tables` holds the values of the file's FUNCTION_TABLEs."""
    phases = None
    try:
        tree = parse_file(path)
        program = read_program(tree)
        check_support(tree, program)
        phases = Phases(program, name, tree, tables or {})
        return _Lowering(phases).mechanism()
    except RecursionError:
        place = phases.machine.place if phases else Place(path, 1)
        raise place.error("the code is nested too deeply") from None


class _Lowering:
    def __init__(self, phases: Phases) -> None:
        self.phases, self.program, self.stored = phases, phases.program, phases.stored
        self.initial = phases.initial()
        self.at_currents = phases.currents()
        self.advanced, self.solved = phases.states()
        self.observed = phases.between_steps()
        self.on_event = phases.event()
        self.currents: dict[str | None, Expr] = {}
        for key, (ion, sign) in self.program.currents.items():
            self.currents[ion] = self.currents.get(ion, ZERO) + sign * self.at_currents[key]

    def mechanism(self) -> Mechanism:
        program, on_event, needed = self.program, self.on_event, self._needed()
        receiver = Receiver(
            {x: new for x, new in on_event.changes.items() if x in needed and new is not x},
            {x: value for x, value in on_event.connection_initials.items() if x in needed},
        )
        return Mechanism(
            self.phases.name,
            self.phases.defaults,
            tuple(self._state(key) for key, symbol in self.stored.items() if symbol in needed),
            self.currents,
            is_point_process=program.is_point_process,
            receiver=receiver if "NET_RECEIVE" in program.blocks else None,
            ions=self._ions(),
            required={
                key: f"{variable.place}: the POINTER {key} needs a value; give it as a parameter"
                for key, variable in program.variables.items()
                if variable.role == "POINTER"
            },
            outputs=self._outputs(needed),
            notes=tuple(dict.fromkeys(program.notes)),
            nan_advice=self._nan_advice(),
        )

    def _nan_advice(self) -> str:
        blocks = [f"{name} at {place}" for name, place in self.phases.machine.iterated.items()]
        if not blocks:
            return ""
        return (
            f"Newton's method may not have converged in the block {' or '.join(blocks)}; "
            "try a smaller dt, or starting values nearer the solution"
        )

    def _needed(self) -> set[Expr]:
        """Every node that a result depends on, in this step or by way of an earlier one."""
        phases: list[Mapping[Expr, Expr]] = [
            {symbol: values[key] for key, symbol in self.stored.items()}
            for values in (self.at_currents, self.advanced)
        ]
        phases += [self.on_event.changes, self.on_event.connection_initials]
        stack = list(self.currents.values())
        stack += [symbol for key, symbol in self.stored.items() if self._is_always_kept(key)]
        stack += [target for target in self.on_event.changes if target.symbol.kind == "self_event"]
        needed: set[Expr] = set()
        while stack:
            node = stack.pop()
            if node not in needed:
                needed.add(node)
                stack.extend(node.args or (phase[node] for phase in phases if node in phase))
        return needed

    def _is_always_kept(self, key: str) -> bool:
        use = self.program.ion_variables.get(key)
        if self.phases.machine.is_state(key) or (use and use.quantity != "current"):
            return True
        # Constants cost nothing, since they are folded, and outputs may name them.
        symbol = self.stored[key]
        after_event = self.on_event.changes.get(symbol, symbol)
        if not self.at_currents[key] is self.advanced[key] is after_event is symbol:
            return False
        return _NOT_CONSTANT.isdisjoint(leaf.symbol.kind for leaf in symbols_in(self.initial[key]))

    def _state(self, key: str) -> State:
        symbol, at_currents, advanced = self.stored[key], self.at_currents[key], self.advanced[key]
        before, rate, after = self.solved.get(key) or Solved(symbol, ZERO, symbol)
        follows_rate = before is symbol and after is advanced and at_currents is symbol
        rate = substitute(rate, {symbols.STEP_START + symbols.STEP_LENGTH: symbols.TIME})
        with_currents = None if at_currents is symbol else at_currents
        return State(symbol, self.initial[key], rate, advanced, with_currents, follows_rate)

    def _ions(self) -> dict[str, IonUse]:
        ions = {}
        for ion, charge in self.program.charges.items():
            uses = {key: use for key, use in self.program.ion_variables.items() if use.ion == ion}
            ions[ion] = IonUse(
                charge,
                frozenset(use.quantity for use in uses.values() if use.is_read),
                {
                    use.quantity: self.stored[key]
                    for key, use in uses.items()
                    if use.is_written and use.quantity != "current"
                },
            )
        return ions

    def _outputs(self, needed: set[Expr]) -> Values:
        """What is not stored, as a function of what is, where that is possible."""
        outputs = {
            key: self.observed[key] if self.at_currents[key] is symbol else self.at_currents[key]
            for key, symbol in self.stored.items()
            if symbol not in needed and self.program.variables[key.split("[")[0]].role != "LOCAL"
        }
        # One substitution finds, for all of them at once, those that name what is not stored.
        lost = {symbol: symbols.scratch("lost") for symbol in set(self.stored.values()) - needed}
        marked = substitute_all(outputs.values(), lost)
        pairs = zip(outputs.items(), marked, strict=True)
        return {key: value for (key, value), same in pairs if same is value}
