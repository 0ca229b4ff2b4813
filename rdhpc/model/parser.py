"""From the text of an expression to the equation form. The text is parsed, never executed."""

import ast
import keyword
import math
import re
import warnings
from collections.abc import Callable
from functools import partial, reduce

from rdhpc.errors import InputError, suggestion
from rdhpc.model.expression import Expr, apply, as_expr, product, select, total
from rdhpc.model.functions import FUNCTIONS

Resolver = Callable[[str, str | None], Expr]
"""Gives the meaning of a name, with the region if it was written as `name[region]`."""

MAX_CHARACTERS = 20_000
SYNTAX_WORDS = frozenset({"if", "else", "and", "or", "not", "True", "False"})
NUMBER_BESIDE_NAME = (
    "for a product of a number and a name, write *; "
    "to use a quantity in an expression, name it in [parameters]"
)

# Python's other keywords are fine names here, such as `lambda` for tortuosity.
_KEYWORD = re.compile(rf"\b({'|'.join(set(keyword.kwlist) - SYNTAX_WORDS)})\b")
_ESCAPE = "__keyword"


def _floor_divide(a: Expr, b: Expr) -> Expr:
    return apply("floor", (a - _modulo(a, b)) / b + 0.5)


def _modulo(a: Expr, b: Expr) -> Expr:
    """With the sign of the divisor, as in Python."""
    rest = apply("fmod", a, b)
    return select(apply("<", rest * b, 0), rest + b, rest)


def _logarithm(x: Expr, base: Expr | None = None) -> Expr:
    return apply("log", x) / apply("log", base) if base else apply("log", x)


def _factorial(n: Expr) -> Expr:
    return apply("gamma", n + 1)


def _permutations(n: Expr, k: Expr) -> Expr:
    return select(apply("<", n, k), 0, apply("floor", _factorial(n) / _factorial(n - k) + 0.5))


def _is_close(a: Expr, b: Expr) -> Expr:
    return apply("<=", apply("abs", a - b), 1e-9 * apply("max", apply("abs", a), apply("abs", b)))


def _distance(p: list[Expr], q: list[Expr]) -> Expr:
    return apply("sqrt", total((a - b) ** 2 for a, b in zip(p, q, strict=True)))


# By name: how many lists of one length it takes, and how to build the call.
_CALLS_ON_LISTS: dict[str, tuple[int, Callable[..., Expr]]] = {
    "fsum": (1, total),
    "prod": (1, product),
    "dist": (2, _distance),
    "sumprod": (2, lambda p, q: total(map(Expr.__mul__, p, q))),
}
_BINARY: dict[type[ast.operator], Callable[[Expr, Expr], Expr]] = {
    ast.Add: Expr.__add__,
    ast.Sub: Expr.__sub__,
    ast.Mult: Expr.__mul__,
    ast.Div: Expr.__truediv__,
    ast.Pow: Expr.__pow__,
    ast.FloorDiv: _floor_divide,
    ast.Mod: _modulo,
}
_COMPARE: dict[type[ast.cmpop], Callable[[Expr, Expr], Expr]] = {
    ast.Lt: partial(apply, "<"),
    ast.LtE: partial(apply, "<="),
    ast.Gt: lambda a, b: apply("<", b, a),
    ast.GtE: lambda a, b: apply("<=", b, a),
    ast.Eq: partial(apply, "=="),
    ast.NotEq: partial(apply, "!="),
}
# By name: the least and the most arguments, and how to build the call.
_CALLS: dict[str, tuple[int, float, Callable[..., Expr]]] = {
    **{name: (f.arity, f.arity, partial(apply, name)) for name, f in FUNCTIONS.items()},
    "min": (2, math.inf, lambda *args: reduce(partial(apply, "min"), args)),
    "max": (2, math.inf, lambda *args: reduce(partial(apply, "max"), args)),
    "hypot": (1, math.inf, lambda *args: apply("sqrt", total(a * a for a in args))),
    "log": (1, 2, _logarithm),
    "fabs": (1, 1, partial(apply, "abs")),
    "exp2": (1, 1, lambda x: as_expr(2) ** x),
    "ldexp": (2, 2, lambda x, n: x * as_expr(2) ** n),
    "degrees": (1, 1, lambda x: x * (180 / math.pi)),
    "radians": (1, 1, lambda x: x * (math.pi / 180)),
    "isnan": (1, 1, lambda x: apply("!=", x, x)),
    "isinf": (1, 1, lambda x: apply("==", apply("abs", x), math.inf)),
    "isfinite": (1, 1, lambda x: apply("<", apply("abs", x), math.inf)),
    "factorial": (1, 1, _factorial),
    "perm": (2, 2, _permutations),
    "comb": (2, 2, lambda n, k: apply("floor", _permutations(n, k) / _factorial(k) + 0.5)),
    "lcm": (2, 2, lambda a, b: select(a * b, apply("abs", a * b) / apply("gcd", a, b), 0)),
    "isclose": (2, 2, _is_close),
    "ulp": (1, 1, lambda x: apply("nextafter", apply("abs", x), math.inf) - apply("abs", x)),
    "isqrt": (1, 1, lambda n: apply("floor", apply("sqrt", n))),
}


def syntax_tree(text: str) -> ast.expr:
    if len(text) > MAX_CHARACTERS:
        raise InputError(f"the expression is longer than {MAX_CHARACTERS} characters")
    if "#" in text:
        raise InputError(f"{_shortened(text)} has a '#'; put comments outside the quotes")
    source = _KEYWORD.sub(rf"\1{_ESCAPE}", " ".join(text.split()))
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(source.replace("^", "**").replace("−", "-"), mode="eval").body
    except (SyntaxError, ValueError) as error:
        reason = error.msg if isinstance(error, SyntaxError) else error
        if set(re.findall(r"(?<![\w.])[\d.]+ *([^\W\d_]+)(?![-+]?\d)", text)) - SYNTAX_WORDS:
            reason = NUMBER_BESIDE_NAME
        raise InputError(f"cannot read the expression {_shortened(text)}: {reason}") from None
    except (RecursionError, MemoryError):
        raise InputError("the expression is nested too deeply; name parts of it") from None


def is_function(name: str) -> bool:
    return name in _CALLS or name in _CALLS_ON_LISTS


def parse(text: str, resolve: Resolver) -> Expr:
    try:
        return _lower(syntax_tree(text), resolve)
    except RecursionError:
        raise InputError("the expression is nested too deeply") from None


def _lower(node: ast.expr, resolve: Resolver) -> Expr:
    lower = partial(_lower, resolve=resolve)
    match node:
        case ast.Constant(value=int(number) | float(number)):
            return as_expr(number if number < 1e308 else math.inf)
        case ast.Name(id=name):
            return resolve(name.removesuffix(_ESCAPE), None)
        case ast.Subscript(value=ast.Name(id=name), slice=ast.Name(id=region)):
            return resolve(name.removesuffix(_ESCAPE), region.removesuffix(_ESCAPE))
        case ast.UnaryOp(op=ast.UAdd()):
            return lower(node.operand)
        case ast.UnaryOp(op=ast.USub()):
            return -lower(node.operand)
        case ast.UnaryOp(op=ast.Not()):
            return apply("==", lower(node.operand), 0)
        case ast.BinOp(op=op) if type(op) in _BINARY:
            return _lower_chain(node, lower)
        case ast.BoolOp(op=ast.And()):
            return reduce(lambda a, b: select(a, b, a), map(lower, node.values))
        case ast.BoolOp(op=ast.Or()):
            return reduce(lambda a, b: select(a, a, b), map(lower, node.values))
        case ast.Compare(ops=ops) if all(type(op) in _COMPARE for op in ops):
            sides = [lower(side) for side in (node.left, *node.comparators)]
            return product(_COMPARE[type(op)](*sides[i : i + 2]) for i, op in enumerate(ops))
        case ast.IfExp():
            return select(lower(node.test), lower(node.body), lower(node.orelse))
        case ast.Call(func=ast.Name(id=name), keywords=[]) if name in _CALLS_ON_LISTS:
            count, build = _CALLS_ON_LISTS[name]
            lists = [arg.elts for arg in node.args if isinstance(arg, ast.List | ast.Tuple)]
            if not len(lists) == len(node.args) == count or len(set(map(len, lists))) > 1:
                wanted = "one list" if count == 1 else "two lists of one length"
                raise InputError(f"{name} takes {wanted}, such as [x, y, z]")
            return build(*([lower(item) for item in items] for items in lists))
        case ast.Call(func=ast.Name(id=name), keywords=[]):
            return _call(name.removesuffix(_ESCAPE), [lower(arg) for arg in node.args])
    written = ast.unparse(node).replace(_ESCAPE, "")
    raise InputError(f"{_shortened(written)} is not allowed in an expression")


def _lower_chain(node: ast.expr, lower: Callable[[ast.expr], Expr]) -> Expr:
    """a + b - c + ... nests to the left; a loop keeps a long sum off the stack."""
    links = []
    while isinstance(node, ast.BinOp) and type(node.op) in _BINARY:
        links.append(node)
        node = node.left
    result = lower(node)
    for link in reversed(links):
        result = _BINARY[type(link.op)](result, lower(link.right))
    return result


def _call(name: str, args: list[Expr]) -> Expr:
    if name not in _CALLS:
        raise InputError(f"unknown function {name!r}{suggestion(name, _CALLS)}")
    least, most, build = _CALLS[name]
    if not least <= len(args) <= most:
        wanted = f"{least}" if least == most else f"at least {least}"
        wanted = f"{least} or {most}" if least < most < math.inf else wanted
        raise InputError(f"{name} takes {wanted} argument(s), not {len(args)}")
    return build(*args)


def _shortened(text: str) -> str:
    return repr(text if len(text) <= 80 else text[:77] + "...")
