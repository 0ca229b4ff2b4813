"""What a variable step must know of the equations: when they switch, and what must not turn
negative. Both are read from the kernels, so every source of equations is covered."""

import math
from collections.abc import Iterable

from rdhpc.codegen.kernel import STEP_MIDDLE, Kernel
from rdhpc.model.expression import ONE, ZERO, Expr, apply, in_order, substitute
from rdhpc.model.functions import COMPARISONS, JUMPING
from rdhpc.model.symbols import STEP_LENGTH, STEP_START
from rdhpc.native.schedule import Pass

_CLOCKS = {STEP_START, STEP_MIDDLE, STEP_START + STEP_LENGTH}
_POSITIVE_ARGUMENTS = {"log": 1, "log_ratio": 2, "sqrt": 1, "pow": 1}
"""How many of an operation's first arguments must not be negative."""


class Landmarks:
    def __init__(self, passes: Iterable[Pass]) -> None:
        kernels = [c.kernel for one in passes for c in one.calls if isinstance(c.kernel, Kernel)]
        self._nodes = in_order(root for kernel in kernels for root in kernel.roots)
        self._jump_times_ms = [_jump_time_ms(node) for node in _jumps_by_the_clock(self._nodes)]

    def switch_times_ms(self) -> set[float]:
        """When a comparison with the clock switches, and each constant that it is measured from."""
        differences = (n for n in self._nodes if n.op == "-" and _CLOCKS.intersection(n.args))
        origins = (arg.number for node in differences for arg in node.args)
        return {t for t in (*self._jump_times_ms, *origins) if t is not None and math.isfinite(t)}

    def has_hidden_switches(self) -> bool:
        """Whether something switches at times that cannot be listed, as `t % 100 < 1` does."""
        return None in self._jump_times_ms

    def never_negative(self) -> set[Expr]:
        """The variables whose logarithm or root is taken."""
        found = set()
        for node in self._nodes:
            if count := _POSITIVE_ARGUMENTS.get(node.op):
                factors = in_order(node.args[:count], stop=lambda part: part.op not in ("*", "/"))
                found |= {factor for factor in factors if factor.op == "symbol"}
        return found


def _jumps_by_the_clock(nodes: list[Expr]) -> list[Expr]:
    """Those whose arguments run with the clock, and do not just switch now and then."""
    running, jumps = {STEP_START}, []
    for node in nodes:
        is_share_of_step = node.op == "/" and node.args[1] is STEP_LENGTH
        if running.isdisjoint(node.args) or is_share_of_step:
            continue
        if node.op in JUMPING:
            jumps.append(node)
        else:
            running.add(node)
    return jumps


def _jump_time_ms(jump: Expr) -> float | None:
    """Known only for a comparison of two straight lines in time."""
    if jump.op not in COMPARISONS:
        return None
    left, right = jump.args
    gap = substitute(left - right, {STEP_LENGTH: 0})
    slope = _slope(gap)
    return (-substitute(gap, {STEP_START: 0}) / slope).number if slope else None


def _slope(root: Expr) -> float | None:
    """By the clock, if the expression is a straight line in it and names nothing else."""
    slopes = {STEP_START: ONE}
    for node in in_order([root]):
        is_scaling = node.op in ("*", "/") and node.args[1].number is not None
        is_scaling |= node.op == "*" and node.args[0].number is not None
        if node.number is not None:
            slopes[node] = ZERO
        elif node.op in ("+", "-", "negate"):
            slopes[node] = apply(node.op, *(slopes[arg] for arg in node.args))
        elif is_scaling:
            slopes[node] = apply(node.op, *(slopes[a] if a.varies else a for a in node.args))
        elif node is not STEP_START:
            return None
    return slopes[root].number
