"""The operators and functions that NMODL has built in, as expressions."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import pairwise

from rdhpc.formats.nmodl.singularities import divide, limited_exp
from rdhpc.model.constants import FARADAY_C_PER_MOL, GAS_CONSTANT_J_PER_MOL_K, ZERO_CELSIUS_K
from rdhpc.model.expression import Expr, apply, as_expr, select
from rdhpc.model.functions import COMPARISONS, OPERATIONS

TablePoints = Sequence[tuple[float, float]]
"""Of a FUNCTION_TABLE, in rising order."""

_NAMED_AS_IN_C = """exp expm1 log log1p log2 log10 sqrt cbrt pow erf erfc
    sin cos tan sinh cosh tanh asin acos atan atan2 floor ceil trunc fmod"""
MATH_FUNCTIONS = {
    **{name: name for name in _NAMED_AS_IN_C.split()},
    **{"fabs": "abs", "fmin": "min", "fmax": "max"},
}
"""C's name for each, and the equation form's."""

ARITIES = {
    **{name: OPERATIONS[op].arity for name, op in MATH_FUNCTIONS.items()},
    **{"at_time": 1, "nrn_ghk": 4, "state_discontinuity": 2, "net_send": 2, "net_move": 1},
}
"""Of every built-in function but printf, which takes any number of arguments."""


def as_truth(value: Expr) -> Expr:
    return value if value.op in COMPARISONS else apply("!=", value, 0)


BINARY: dict[str, Callable[[Expr, Expr], Expr]] = {
    **{op: partial(apply, op) for op in ("+", "-", "*", *COMPARISONS)},
    "/": divide,
    "^": Expr.__pow__,
    ">": lambda a, b: apply("<", b, a),
    ">=": lambda a, b: apply("<=", b, a),
    "&&": lambda a, b: select(a, as_truth(b), 0),
    "||": lambda a, b: select(a, 1, as_truth(b)),
}


def value_of_call(name: str, arguments: Sequence[Expr], variables: Mapping[str, Expr]) -> Expr:
    """Of a built-in function that changes nothing."""
    if name == "at_time":
        ahead = arguments[0] - 1e-11 - variables["t"]
        return apply("<=", ahead, 0) * apply("<", -variables["dt"], ahead)
    if name == "nrn_ghk":
        return _ghk(variables["celsius"], *arguments)
    if name == "exp":
        return limited_exp(arguments[0])
    return apply(MATH_FUNCTIONS[name], *arguments)


def interpolated(points: TablePoints, arguments: Sequence[Expr]) -> Expr:
    """Linear between the points and level beyond them. With one point, no argument is needed."""
    value = as_expr(points[0][1])
    for (x0, y0), (x1, y1) in pairwise(points):
        within = apply("min", apply("max", arguments[0], x0), x1)
        value += (within - x0) * ((y1 - y0) / (x1 - x0))
    return value


def _ghk(celsius: Expr, v: Expr, inside: Expr, outside: Expr, charge: Expr) -> Expr:
    """The Goldman–Hodgkin–Katz current, in mA/cm², for a permeability of 1 cm/s."""
    molar_charge = 1e-3 * FARADAY_C_PER_MOL * charge
    energy = molar_charge * v / (GAS_CONSTANT_J_PER_MOL_K * (celsius + ZERO_CELSIUS_K))
    return molar_charge * (inside * apply("exprelr", -energy) - outside * apply("exprelr", energy))
