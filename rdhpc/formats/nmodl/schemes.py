"""SOLVE: each of NEURON's fixed-step methods, written out as expressions."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from rdhpc.errors import suggestion
from rdhpc.formats.nmodl.equations import Equations, check_home, unknown
from rdhpc.formats.nmodl.execution import Machine, Values
from rdhpc.formats.nmodl.functions import TablePoints
from rdhpc.formats.nmodl.program import Program, Routine
from rdhpc.formats.nmodl.source import Place
from rdhpc.formats.nmodl.syntax import Node
from rdhpc.model.derivative import derivative
from rdhpc.model.elimination import DiagonalFactors, Rows, solve_with_pivoting
from rdhpc.model.expression import (
    ZERO,
    Expr,
    apply,
    as_expr,
    in_order,
    select,
    substitute_all,
    symbols_in,
    total,
)

_METHODS = {
    "DERIVATIVE": ("derivimplicit", "cnexp", "euler", "runge"),
    "KINETIC": ("sparse",),
    "LINEAR": ("simeq", "sparse"),
    "NONLINEAR": ("newton",),
    "PROCEDURE": ("after_cvode", "cvode_t", "cvode_t_v"),
    "FUNCTION": ("after_cvode", "cvode_t", "cvode_t_v"),
}
"""The first is the default."""

_STEADY_STEP_MS = 1e9
"""NEURON finds a steady state by one implicit step of this length."""

# The equation form has no loops, so Newton's method takes a fixed number of steps.
_NEWTON_STEPS = 4
_NEWTON_STEPS_PAST_A_POLE = 10
"""A saturating pump can throw the first guess far off. Mass action has no poles."""
_NEWTON_STEPS_FROM_AFAR = 24
_MOST_STATES_TO_REFACTOR = 12
_LARGEST_LAST_CORRECTION = 0.01


class Solved(NamedTuple):
    """What a differential equation did to its state."""

    before: Expr
    rate: Expr
    after: Expr


class Solver(Machine):
    def __init__(self, program: Program, tables: Mapping[str, TablePoints]) -> None:
        super().__init__(program, tables)
        self.solved: dict[str, Solved] = {}
        self.moves_states = True
        """Without it, a block of equations only makes its assignments."""
        self.iterated: dict[str, Place] = {}
        """The blocks that Newton's method solves, and so may fail on."""
        self._equations: Equations | None = None
        self._is_solving = False

    def run_equation(self, node: Node) -> None:
        if node.kind != "solve":
            check_home(node, self._equations).add(node)
            return
        name, word, method = node.parts
        block = self.program.routines.get(name)
        if block is None or block.kind not in _METHODS:
            hint = suggestion(name, self.program.routines)
            raise node.place.error(f"there is no block {name!r} to SOLVE{hint}")
        methods = _METHODS[block.kind]
        if block.kind in ("PROCEDURE", "FUNCTION"):
            if block.formals:
                raise node.place.error(f"{name} takes arguments, so it cannot be SOLVEd")
            self.call(block)  # it does its own integration, whatever the method
            return
        if method and method not in methods:
            raise node.place.refusal(
                f"{word} {method} for a {block.kind} block", f"use {' or '.join(methods)}"
            )
        if self._is_solving:
            raise node.place.refusal("SOLVE inside a block of equations")
        # Conditions around the SOLVE itself do not restrict what the block may hold.
        self._is_solving, outer_branches, self.open_branches = True, self.open_branches, 0
        if not self.moves_states:
            self._pass(block)
        elif block.kind in ("LINEAR", "NONLINEAR"):
            self._solve_algebraic(block)
        else:
            self._integrate(block, method or methods[0], is_steady=word == "STEADYSTATE")
        self._is_solving, self.open_branches = False, outer_branches

    def _pass(
        self, block: Routine, stand_ins: Values | None = None, exponential: bool = False
    ) -> Equations:
        self.values = {key: value for key, value in self.values.items() if not key.endswith("'")}
        equations = self._equations = Equations(self, block, stand_ins or {}, exponential)
        self.call(block)
        self._equations = None
        return equations

    def _integrate(self, block: Routine, method: str, is_steady: bool) -> None:
        entry, dt = dict(self.values), self.values["dt"]
        first = self._pass(block)
        keys = list(first.states)
        rates = [first.gain(key) / first.volume(key) for key in keys]
        if is_steady:
            self.values = {**entry, "dt": as_expr(_STEADY_STEP_MS)}
            self._backward_euler(block, keys, False, _NEWTON_STEPS_FROM_AFAR)
            self.values["dt"] = dt
        elif method == "euler":
            for key, rate in zip(keys, rates, strict=True):
                self.values[key] += dt * rate
        elif method == "runge":
            self._runge_kutta(block, keys, rates)
        elif method != "cnexp" or not self._exponential(block, entry):
            self.values = dict(entry)
            holds_rates = block.kind == "KINETIC" and first.is_linear
            is_mild = block.kind == "KINETIC" or len(keys) > _MOST_STATES_TO_REFACTOR
            steps = _NEWTON_STEPS if is_mild else _NEWTON_STEPS_PAST_A_POLE
            self._backward_euler(block, keys, holds_rates, steps)
        for key, rate in zip(keys, rates, strict=True):
            self.solved[key] = Solved(entry[key], rate, self.values[key])

    def _exponential(self, block: Routine, entry: Values) -> bool:
        """False if an equation is not linear in its own state."""
        self.values = dict(entry)
        is_linear = self._pass(block, exponential=True).is_linear
        if not is_linear:
            self.program.notes.append(
                f"{block.place}: {block.name} is not linear as written, "
                "so it is solved by derivimplicit instead of cnexp"
            )
        return is_linear

    def _runge_kutta(self, block: Routine, keys: list[str], rates: list[Expr]) -> None:
        start, dt, stages = [self.values[key] for key in keys], self.values["dt"], [rates]
        time = self.values["t"]
        for share in (0.5, 0.5, 1):
            self.values["t"] = time + share * dt
            for key, old, rate in zip(keys, start, stages[-1], strict=True):
                self.values[key] = old + share * dt * rate
            stages.append(list(map(self._pass(block).gain, keys)))
        self.values["t"] = time
        for key, old, (a, b, c, d) in zip(keys, start, zip(*stages, strict=True), strict=True):
            self.values[key] = old + dt / 6 * (a + 2 * (b + c) + d)

    def _backward_euler(
        self, block: Routine, keys: list[str], holds_rates: bool, steps: int
    ) -> None:
        """With `holds_rates`, rate constants see the old states, as in NEURON's linear schemes."""
        old = {key: self.values[key] for key in keys}
        unknowns = {key: unknown(key) for key in keys}
        guess, inverse_dt = list(old.values()), 1 / self.values["dt"]
        refactors = len(keys) <= _MOST_STATES_TO_REFACTOR or steps == _NEWTON_STEPS_FROM_AFAR
        for step in range(steps):
            before = dict(self.values)
            self.values.update({} if holds_rates else unknowns)
            equations = self._pass(block, unknowns)
            residuals = [
                equations.excess(key)
                if key in equations.conserved
                else equations.volume(key) * inverse_dt * (x - old[key]) - equations.gain(key)
                for key, x in unknowns.items()
            ]
            at_guess = dict(zip(unknowns.values(), guess, strict=True))
            if step == 0 or refactors:
                jacobian, is_linear = self._jacobian(residuals, at_guess)
                last = [index for index, key in enumerate(keys) if key in equations.conserved]
                factors = DiagonalFactors(jacobian, last, self.spend)
            corrections = factors.solve(substitute_all(residuals, at_guess))
            self.replace(at_guess, unless_in=before)
            guess = [value - change for value, change in zip(guess, corrections, strict=True)]
            if is_linear:
                break
            if block.kind == "KINETIC":
                guess = [apply("max", value, 0) for value in guess]
        else:
            guess = self._if_converged(block, guess, corrections)
        # One more pass leaves what the block assigns in step with the new states.
        self.values.update(zip(keys, guess, strict=True))
        self._pass(block)

    def _solve_algebraic(self, block: Routine) -> None:
        entry = dict(self.values)
        first = self._pass(block)
        wanted = block.formals
        keys = [key for key in first.states if not wanted or key.partition("[")[0] in wanted]
        if len(keys) != len(first.differences):
            raise block.place.error(
                f"{block.name} has {len(first.differences)} equation(s) for {len(keys)} state(s)"
            )
        unknowns = {key: unknown(key) for key in keys}
        self.values = entry
        guess = [entry[key] if block.kind == "NONLINEAR" else ZERO for key in keys]
        for _ in range(_NEWTON_STEPS_FROM_AFAR):
            before = dict(self.values)
            self.values.update(unknowns if block.kind == "NONLINEAR" else {})
            residuals = self._pass(block, unknowns).differences
            at_guess = dict(zip(unknowns.values(), guess, strict=True))
            jacobian, is_linear = self._jacobian(residuals, at_guess)
            if block.kind == "LINEAR" and not is_linear:
                raise block.place.error(f"the LINEAR block {block.name} is not linear")
            right = substitute_all(residuals, at_guess)
            corrections = solve_with_pivoting(jacobian, right, self.spend)
            self.replace(at_guess, unless_in=before)
            guess = [value - change for value, change in zip(guess, corrections, strict=True)]
            if is_linear:
                break
        else:
            guess = self._if_converged(block, guess, corrections)
        self.values.update(zip(keys, guess, strict=True))
        if block.kind == "NONLINEAR":
            self._pass(block)

    def _jacobian(self, residuals: list[Expr], at_guess: dict[Expr, Expr]) -> tuple[Rows, bool]:
        """The slopes by the unknowns at a guess, and whether they are the same at any guess."""
        columns = {x: column for column, x in enumerate(at_guess)}
        places, slopes = [], []
        for row, residual in enumerate(residuals):
            nodes = in_order([residual])
            for x in (node for node in nodes if node in columns):
                self.spend(len(nodes) // 8)
                places.append((row, columns[x]))
                slopes.append(derivative(residual, x))
        # A branch on an unknown makes a kink that no slope shows.
        tests = [node.args[0] for node in in_order(residuals) if node.op == "select"]
        is_linear = not symbols_in(*slopes, *tests, kind="unknown")
        matrix: Rows = [{} for _ in residuals]
        for (row, column), slope in zip(places, substitute_all(slopes, at_guess), strict=True):
            if slope is not ZERO:
                matrix[row][column] = slope
        return matrix, is_linear

    def _if_converged(
        self, block: Routine, values: list[Expr], corrections: list[Expr]
    ) -> list[Expr]:
        """NaN, which stops the run, if Newton's method was still far from the answer."""
        self.iterated[block.name] = block.place
        size, change = (total(apply("abs", x) for x in terms) for terms in (values, corrections))
        failed = apply("<", _LARGEST_LAST_CORRECTION * size + 1e-6, change)
        return [select(failed, math.nan, value) for value in values]
