"""Puts cheaper functions of kernels/vector_math.h in place of exp and log."""

import math
from collections.abc import Container

from rdhpc.model.expression import Expr, Varies, apply, rebuilt, rewrite


def with_cheaper_functions(roots: list[Expr], exact: Container[Expr]) -> list[Expr]:
    """Nodes in `exact` stay as they are."""

    def rule(node: Expr, args: tuple[Expr, ...]) -> Expr:
        if node.op in ("exp", "log") and node.varies & Varies.WITH_STATE and node not in exact:
            (x,) = args
            if node.op == "exp":
                return apply("exp2", _scaled(x, math.log2(math.e)))
            if x.op == "/" and x.args[1].varies & Varies.WITH_STATE:
                return apply("log_ratio", *x.args)
        return rebuilt(node, args)

    return rewrite(roots, rule)


def _scaled(x: Expr, factor: float) -> Expr:
    """Takes in the constant factors of x. Sums are not multiplied out, so a zero stays a zero."""
    while x.args:
        match x.op, x.args[0].number, x.args[-1].number:
            case "negate", _, _:
                inner, merged = x.args[0], -factor
            case "*", float(c), _:
                inner, merged = x.args[1], factor * c
            case "*", _, float(c):
                inner, merged = x.args[0], factor * c
            case "/", _, float(c) if c:
                inner, merged = x.args[0], factor / c
            case _:
                break
        if not 1e-100 < abs(merged) < 1e100:
            break
        x, factor = inner, merged
    return x * factor
