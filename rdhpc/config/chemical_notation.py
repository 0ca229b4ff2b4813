"""Chemical notation: `2 ca + buf <-> cabuf`."""

import re
from typing import NamedTuple

from rdhpc.config.draft import Draft
from rdhpc.config.tables import shown
from rdhpc.errors import InputError, Key, suggestion
from rdhpc.model import symbols
from rdhpc.model.expression import Expr

_ARROW = re.compile(r"(<->|<=>|⇌|↔|->|→)")
_TERM = re.compile(r"\s*(?:(\d{1,6}(?:\.\d+)?)\s*\*?\s*)?([^\W\d]\w*)\s*(?:\[\s*(\w+)\s*\])?\s*")

Side = list[tuple[float, Expr]]
"""Each coefficient with its species."""


class Equation(NamedTuple):
    left: Side
    right: Side
    is_reversible: bool


def read_equation(draft: Draft, text: str, key: Key) -> Equation:
    parts = _ARROW.split(text)
    if len(parts) != 3:
        raise InputError(f"{shown(text)} must have one arrow, -> or <->", key)
    left, right = (
        [_term(draft, term, key) for term in side.split("+")]
        if side.strip() not in ("", "0", "∅")
        else []
        for side in parts[::2]
    )
    if not left and not right:
        raise InputError("the equation names no species", key)
    return Equation(left, right, parts[1] not in ("->", "→"))


def read_species(draft: Draft, text: str, key: Key) -> Expr:
    """`ca` or `ca[er]`."""
    coefficient, species = _term(draft, text, key)
    if coefficient != 1:
        raise InputError(f"must be one species or state, not {shown(text)}", key)
    return species


def _term(draft: Draft, text: str, key: Key) -> tuple[float, Expr]:
    match = _TERM.fullmatch(text)
    if not match or not float(match[1] or 1):
        raise InputError(
            f"cannot read {shown(text.strip())}; a term is like ca, 2 ca or ca[er]", key
        )
    if match[2] not in draft.variables:
        hint = suggestion(match[2], draft.variables)
        raise InputError(f"there is no species or state {match[2]!r}{hint}", key)
    if match[3]:
        draft.require_region(match[3], key)
    return float(match[1] or 1), symbols.species(match[2], match[3])
