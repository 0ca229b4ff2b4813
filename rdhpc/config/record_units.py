"""The units of a recorded expression, where its form settles them; otherwise blank."""

from rdhpc.config.draft import Draft
from rdhpc.config.electrodiffusion.names import electrical_units
from rdhpc.model.expression import Expr, in_order

Power = tuple[str, float]
"""A unit and its exponent."""

_OF_KINDS = {"voltage": "mV", "coordinate": "um", "shape": "um", "clock": "ms", "gate": "1"}
_OF_IONS = {"inside": "mM", "outside": "mM", "reversal": "mV", "current": "mA/cm2"}
_KEEPING = ("+", "-", "negate", "abs", "min", "max", "hold", "select")


def units_of(draft: Draft, what: Expr, is_amount: bool) -> str:
    found: dict[Expr, Power | None] = {}
    for node in in_order([what]):
        found[node] = _of_symbol(draft, node) if node.op == "symbol" else _of_operation(node, found)
    unit, power = found[what] or ("", 1)
    unit = unit if power == 1 or unit == "1" else ""
    return {"mM": "amol", "1": "um3"}.get(unit, "") if is_amount else unit


def _of_symbol(draft: Draft, node: Expr) -> Power | None:
    leaf = node.symbol
    if leaf.kind == "species":
        own = "mM" if draft.variables[leaf.name].is_species else "1"
        return electrical_units(draft).get(leaf.name, own), 1
    unit = _OF_IONS.get(str(leaf.detail)) if leaf.kind == "ion" else _OF_KINDS.get(leaf.kind)
    return (unit, 1) if unit else None


def _of_operation(node: Expr, found: dict[Expr, Power | None]) -> Power | None:
    """A constant that is added takes the other term's units; one that multiplies may be a
    conversion, so it hides them."""
    args = node.args[1:] if node.op == "select" else node.args
    if node.op in ("<", "<=", "==", "!="):
        return "1", 1
    if node.op in _KEEPING:
        known = [found[arg] for arg in args if found[arg]]
        if not known and all(arg.number in (0, 1) for arg in args):
            return "1", 1
        return known[0] if len(set(known)) == 1 else None
    first, last = (found[args[0]], found[args[-1]]) if args else (None, None)
    if first and node.op == "sqrt":
        return first[0], first[1] / 2
    if first and last and node.op == "*" and first[0] == last[0]:
        return first[0], first[1] + last[1]
    return None
