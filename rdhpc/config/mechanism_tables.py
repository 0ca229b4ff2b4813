"""The mechanisms that a config can insert: built in, written in TOML, or read from NMODL."""

import math
import tomllib
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

from rdhpc.config import schema
from rdhpc.config.draft import Draft
from rdhpc.config.ions import ion_names
from rdhpc.config.scope import RESERVED, Scope
from rdhpc.config.tables import validated
from rdhpc.errors import InputError, Key, at_key
from rdhpc.model import symbols
from rdhpc.model.expression import Expr, Varies, apply, symbol
from rdhpc.model.mechanism import TEMPERATURE, Mechanism, State, parameter


def output(name: str, mechanism: str) -> Expr:
    """A parameter or defined value of a mechanism, as the rest of a config names it: `gna_hh`."""
    return symbol("output", name, mechanism, Varies.WITH_STATE)


def value_name(name: str, mechanism: str) -> str:
    """As an expression spells it. An element of an array, `ca[2]`, is `ca_2_pool`."""
    return f"{name.replace('[', '_').removesuffix(']')}_{mechanism}"


@cache
def _builtin() -> dict[str, dict[str, Any]]:
    return tomllib.loads(Path(__file__).with_name("builtin.toml").read_text(encoding="utf-8"))


def parameter_unit(draft: Draft, mechanism: str, name: str) -> str | None:
    is_builtin = mechanism in _builtin() and mechanism not in draft.config.mechanisms
    return _builtin()[mechanism]["units"][name] if is_builtin else None


def read_mechanisms(draft: Draft) -> dict[str, Mechanism]:
    """Also gives the scope the names of their ions and values."""
    scope, found = draft.scope, {}
    builtin = {
        name: validated(schema.Mechanism, {k: v for k, v in table.items() if k != "units"})
        for name, table in _builtin().items()
    }
    tables = builtin | draft.config.mechanisms
    ions = {*draft.config.species, *(i for c in draft.config.cells.values() for i in c.ions)}
    for name, table in tables.items():
        if table.file is None:
            ions |= table.currents.keys() - {"nonspecific"}
            _name_values(scope, name, list(table.states), [*table.parameters, *table.define])
        else:
            found[name] = one = _from_file(scope, name, table)
            ions |= {*one.ions, *filter(None, one.currents)}
            draft.warnings += one.notes
            gates = [state.variable.symbol.name for state in one.states]
            _name_values(scope, name, gates, [*one.parameters, *one.required, *one.outputs])
    scope.names = ion_names(ions) | scope.names
    for name, table in tables.items():
        if table.file is None:
            # A built-in mechanism must not see a parameter that happens to be called ek.
            fixed_names = (
                ion_names(ions) | {"celsius": TEMPERATURE} if table is builtin.get(name) else {}
            )
            found[name] = _from_table(scope, name, table, fixed_names)
    return found


def _name_values(scope: Scope, mechanism: str, gates: list[str], others: list[str]) -> None:
    scope.names |= {value_name(name, mechanism): output(name, mechanism) for name in others}
    scope.names |= {value_name(name, mechanism): symbols.gate(name, mechanism) for name in gates}


def _from_file(scope: Scope, name: str, table: schema.Mechanism) -> Mechanism:
    from rdhpc.formats.nmodl import read_mechanism

    key = ("mechanisms", name)
    if stray := table.given("parameters", "define", "states", "currents"):
        raise InputError(f"a mechanism from a file cannot also have {stray[0]}", key)
    tables = {
        word: _points(scope, value, (*key, "tables", word)) for word, value in table.tables.items()
    }
    with at_key(*key, "file"):
        return read_mechanism(scope.document.file(table.file or "", (*key, "file")), name, tables)


def _points(scope: Scope, value: Any, key: Key) -> list[tuple[float, float]]:
    """The values of a FUNCTION_TABLE."""
    if not isinstance(value, list):
        return [(0, scope.number(value, key))]
    if not value or not all(isinstance(pair, list) and len(pair) == 2 for pair in value):
        raise InputError("must be a number, or a list of [argument, value] pairs", key)
    points: list[tuple[float, float]] = []
    for i, (x, y) in enumerate(value):
        previous = points[-1][0] if points else -math.inf
        points.append(
            (scope.number(x, (*key, i, 0), above=previous), scope.number(y, (*key, i, 1)))
        )
    return points


def _from_table(
    outer: Scope, name: str, table: schema.Mechanism, fixed_names: dict[str, Expr]
) -> Mechanism:
    key: Key = ("mechanisms", name)
    if table.tables:
        raise InputError("goes with a mechanism from a file", (*key, "tables"))
    own: set[str] = set()
    for part in ("parameters", "states", "define"):
        for word in getattr(table, part):
            if word in own or (word in RESERVED and word not in ("x", "y", "z")):
                raise InputError(f"the name {word!r} is already taken", (*key, part, word))
            own.add(word)

    def defined(word: str) -> Expr:
        return apply("hold", scope.expression(table.define[word], (*key, "define", word)))

    local: dict[str, Callable[[], Expr]] = {
        **{word: partial(fixed_names.__getitem__, word) for word in fixed_names},
        **{word: partial(parameter, word) for word in table.parameters},
        **{word: partial(symbols.gate, word, name) for word in table.states},
        **{word: partial(defined, word) for word in table.define},
    }
    scope = outer.with_names(local)
    states = tuple(
        State(
            symbols.gate(word, name),
            scope.expression(state.initial, (*key, "states", word, "initial")),
            scope.expression(state.rate, (*key, "states", word, "rate")),
        )
        for word, state in table.states.items()
    )
    currents = {
        None if ion == "nonspecific" else ion: scope.expression(
            i, (*key, "currents", ion), "mA/cm²"
        )
        for ion, i in table.currents.items()
    }
    defaults = {
        word: outer.expression(value, (*key, "parameters", word))
        for word, value in table.parameters.items()
    }
    outputs = {word: defined(word) for word in table.define}
    return Mechanism(name, defaults, states, currents, outputs=outputs)
