"""Puts independent slow operations side by side. The processor looks too few instructions ahead to
find them by itself."""

import math
from typing import NamedTuple

from rdhpc.codegen.kernel import is_array
from rdhpc.model.expression import Expr

_EXPONENTIALS = ("exp", "exp2", "expm1", "exprel", "exprelr", "exprelr_given", "pow", "tanh")
_SLOW = frozenset({"/", "sqrt", "log", "log_ratio", *_EXPONENTIALS})
_VALUES_IN_FLIGHT = 32
_MOST_NODES = 400
"""A larger kernel would spend the gain on spilled registers and on compiling."""
_MOST_VECTORS = 3
_MOST_VECTORS_OF_A_CHAIN = 8
"""If each slow operation waits for the last, few values are in use at once."""


class Order(NamedTuple):
    nodes: list[Expr]
    vectors: int = 1
    """How many to take at once."""
    is_chain: bool = False


def interleaved(nodes: list[Expr], lanes: int) -> Order:
    depth: dict[Expr, int] = {}
    for node in nodes:
        below = [depth.get(arg, 0) + (_is_slow(arg) and arg in depth) for arg in node.args]
        depth[node] = 0 if is_array(node) else max(below)
    slow = [depth[node] for node in nodes if _is_slow(node)]
    if not slow or len(nodes) > _MOST_NODES:
        return Order(nodes)
    side_by_side = len(slow) / (max(slow) + 1)
    most = _MOST_VECTORS_OF_A_CHAIN if side_by_side == 1 else _MOST_VECTORS
    vectors = min(math.ceil(_VALUES_IN_FLIGHT / lanes / side_by_side), most)
    return Order(sorted(nodes, key=depth.__getitem__), vectors, side_by_side == 1)


def _is_slow(node: Expr) -> bool:
    return node.op in _SLOW and not is_array(node)
