"""Every operation of the equation form, with its value in numpy.

kernels/vector_math.h has each function in C, as `vec_NAME`.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from rdhpc.model.arrays import Floats


class Operation(NamedTuple):
    arity: int
    evaluate: Callable[..., Any]


def _from_math(function: Callable[..., float], arity: int = 1) -> Operation:
    """An operation that numpy lacks. Like numpy's, it gives NaN instead of raising."""

    def total(*arguments: float) -> float:
        try:
            return function(*arguments)
        except (ValueError, OverflowError):
            return math.nan

    return Operation(arity, np.vectorize(total, otypes=[float]))


def _comparison(compare: Callable[..., Any]) -> Operation:
    return Operation(2, lambda a, b: compare(a, b).astype(float))


def _exprel(x: Floats) -> Floats:
    return np.where(x == 0, 1.0, np.expm1(x) / x)


_UNARY_IN_NUMPY = "exp expm1 log log1p log2 log10 sqrt cbrt abs sin cos tan sinh cosh tanh"
_INVERSES = "sin cos tan sinh cosh tanh"

FUNCTIONS: dict[str, Operation] = {
    **{name: Operation(1, getattr(np, name)) for name in _UNARY_IN_NUMPY.split()},
    **{f"a{name}": Operation(1, getattr(np, f"arc{name}")) for name in _INVERSES.split()},
    **{name: Operation(1, getattr(np, name)) for name in ("floor", "ceil", "trunc")},
    **{name: Operation(2, getattr(np, name)) for name in ("copysign", "fmod", "nextafter")},
    **{name: _from_math(getattr(math, name)) for name in ("erf", "erfc", "gamma", "lgamma")},
    "remainder": _from_math(math.remainder, 2),
    "gcd": _from_math(lambda a, b: math.gcd(int(a), int(b)), 2),
    "atan2": Operation(2, np.arctan2),
    "pow": Operation(2, np.power),
    "min": Operation(2, np.minimum),
    "max": Operation(2, np.maximum),
    "exprelr": Operation(1, lambda x: 1 / _exprel(x)),
}
"""Those that a config can call by name."""

COMPARISONS: dict[str, Operation] = {
    "<": _comparison(np.less),
    "<=": _comparison(np.less_equal),
    "==": _comparison(np.equal),
    "!=": _comparison(np.not_equal),
}

OPERATIONS: dict[str, Operation] = {
    **FUNCTIONS,
    **COMPARISONS,
    "+": Operation(2, np.add),
    "-": Operation(2, np.subtract),
    "*": Operation(2, np.multiply),
    "/": Operation(2, np.divide),
    "negate": Operation(1, np.negative),
    "select": Operation(3, lambda condition, yes, no: np.where(condition != 0, yes, no)),
    "hold": Operation(1, lambda x: x),
    "exp2": Operation(1, np.exp2),
    "log_ratio": Operation(2, lambda a, b: np.log(a / b)),
    "exprel": Operation(1, _exprel),
    "exprelr_given": Operation(2, lambda x, _: 1 / _exprel(x)),
    "infinite_unless": Operation(2, lambda positive, x: np.where(positive <= 0, np.inf, x)),
    "finite_or_zero": Operation(1, lambda x: np.where(np.isfinite(x), x, 0.0)),
}

STEPWISE = frozenset({*COMPARISONS, "floor", "ceil", "trunc", "gcd"})
"""Flat between jumps."""

JUMPING = STEPWISE | {"fmod", "remainder", "copysign"}
"""The last bit of an argument can change the result by a lot."""
