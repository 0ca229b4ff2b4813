"""A generated kernel: some equations, applied to each element of some arrays."""

from collections import Counter
from collections.abc import Container, Mapping

from rdhpc.codegen.cheaper import with_cheaper_functions
from rdhpc.codegen.exponentials import share_exponentials
from rdhpc.model.expression import (
    Expr,
    Varies,
    in_order,
    rebuilt,
    rewrite,
    substitute_all,
)
from rdhpc.model.functions import JUMPING
from rdhpc.model.symbols import STEP_LENGTH, STEP_START, TIME

STEP_MIDDLE = STEP_START + STEP_LENGTH * 0.5


def is_array(node: Expr) -> bool:
    """State, or a value that varies only in space: that is worked out once, before the run."""
    is_state = node.op == "symbol" and bool(node.varies & Varies.WITH_STATE)
    return is_state or node.varies == Varies.IN_SPACE


def feeding_jumps(roots: list[Expr]) -> set[Expr]:
    """The nodes whose rounding must stay as written, so that `t / 10 >= 3` holds at t = 30."""
    return set(in_order(node for node in in_order(roots, is_array) if node.op in JUMPING))


class Kernel:
    """Sets each symbol in `stores` to its value. All values are of the state before any store.

    It reports a fault if a stored value is not strictly within its `bounds` where `live` is not
    zero. `t` is the middle of the step.
    """

    def __init__(
        self,
        stores: Mapping[Expr, Expr],
        bounds: Mapping[Expr, tuple[float, float]] | None = None,
        live: Expr | None = None,
    ) -> None:
        values = substitute_all(stores.values(), {TIME: STEP_MIDDLE})
        values = rewrite(values, lambda n, args: args[0] if n.op == "hold" else rebuilt(n, args))
        for speed_up in (share_exponentials, with_cheaper_functions, _with_reciprocals):
            values = speed_up(values, feeding_jumps(values))
        self.stores = dict(zip(stores, values, strict=True))
        self.bounds = {target: bounds[target] for target in stores if bounds and target in bounds}
        self.live = live if self.bounds else None
        self.roots = [*self.stores.values(), *([self.live] if self.live else [])]
        self.nodes = in_order(self.roots, stop=is_array)
        self.arrays = list(dict.fromkeys([*self.stores, *filter(is_array, self.nodes)]))
        """The operands, in order."""


def _with_reciprocals(roots: list[Expr], exact: Container[Expr]) -> list[Expr]:
    """Multiply instead of dividing, where one reciprocal serves many elements or quotients."""
    quotients = [node for node in in_order(roots, is_array) if node.op == "/"]
    uses = Counter(node.args[1] for node in quotients)

    def is_reused(divisor: Expr) -> bool:
        return uses[divisor] > 1 or divisor.varies in (
            Varies.NEVER,
            Varies.IN_TIME,
            Varies.IN_SPACE,
        )

    chosen = {
        node
        for node in quotients
        if node not in exact and not is_array(node) and is_reused(node.args[1])
    }
    return rewrite(
        roots, lambda node, args: args[0] * (1 / args[1]) if node in chosen else rebuilt(node, args)
    )
