"""From the values of a config to the equation form, with parameters and events written out.

A species named without its region stays so until `placement` knows where the value is used.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from copy import copy
from functools import partial
from typing import Any

from rdhpc.config import schema, units
from rdhpc.config.document import Document
from rdhpc.config.fields import read_field
from rdhpc.config.tables import shown, validated
from rdhpc.errors import InputError, Key, at_key, suggestion
from rdhpc.model import symbols
from rdhpc.model.arrays import Floats
from rdhpc.model.expression import Expr, as_expr, select, symbols_in
from rdhpc.model.geometry import ROUNDING
from rdhpc.model.parser import parse, syntax_tree
from rdhpc.model.switching import has_begun

RESERVED = {
    "pi": as_expr(math.pi),
    **{one.symbol.name: one for one in (symbols.TIME, *symbols.COORDINATES, symbols.VOLTAGE)},
}
_DEEPEST_NESTING = 60


class Scope:
    """Each method takes the key of the value, and the unit in which a quantity is wanted."""

    def __init__(self, config: schema.Config, document: Document) -> None:
        self.document = document
        self.names = {
            s.symbol.name: s for s in (symbols.DIAMETER, symbols.DISTANCE, symbols.CELL_NUMBER)
        }
        """Built-in names, which a parameter or species may hide."""
        self.fields: dict[Expr, Floats] = {}
        self.grid_shape: tuple[int, ...] | None = None
        self.used_parameters: set[str] = set()
        self.used_names: set[str] = set()
        self._variables = {*config.species, *config.states}
        self._parameters = config.parameters
        self._changes: dict[str, list[tuple[float, Any, Key]]] = {}
        self._local: Mapping[str, Callable[[], Expr]] = {}
        self._known: dict[tuple[str, str | None], Expr] = {}
        self._pending: list[str] = []
        self._check_names(config)
        self._read_events(config.events)

    def _check_names(self, config: schema.Config) -> None:
        taken = dict.fromkeys(RESERVED, "built in")
        for table in ("species", "states", "parameters"):
            for name in getattr(config, table):
                if name in taken:
                    raise InputError(f"the name {name!r} is already {taken[name]}", (table, name))
                taken[name] = f"in [{table}]"
        for name, value in config.parameters.items():
            with at_key("parameters", name):
                if not isinstance(value, str):
                    if not isinstance(value, dict):
                        self._expression(value, ("parameters", name), None)
                elif not self._quantity(value):
                    syntax_tree(value)

    def _read_events(self, events: list[schema.Event]) -> None:
        times = [
            self.number(e.at, ("events", i, "at"), "ms", least=0) for i, e in enumerate(events)
        ]
        for i in sorted(range(len(events)), key=times.__getitem__):
            for name, value in events[i].set.items():
                key = ("events", i, "set", name)
                if name not in self._parameters:
                    hint = suggestion(name, self._parameters)
                    raise InputError(
                        f"an event sets parameters, and {name!r} is not one{hint}", key
                    )
                self._changes.setdefault(name, []).append((times[i], value, key))
        self._known.clear()

    def with_names(self, local: Mapping[str, Callable[[], Expr]]) -> "Scope":
        """A scope in which some more names, worked out when asked for, hide all others."""
        inner = copy(self)
        inner._local, inner._known = local, {}
        return inner

    def expression(self, value: Any, key: Key, unit: str | None = None) -> Expr:
        with at_key(*key):
            expr = self._expression(value, key, unit)
            if expr.number is not None and not math.isfinite(expr.number):
                raise InputError(f"{shown(value)} is not a finite number")
            return expr

    def number(
        self,
        value: Any,
        key: Key,
        unit: str = "",
        *,
        above: float = -math.inf,
        least: float = -math.inf,
        most: float = math.inf,
    ) -> float:
        expr = self.expression(value, key, unit)
        if expr.number is None:
            raise InputError(f"must be a constant, but depends on {describe_inputs(expr)}", key)
        limits = ((expr.number <= above, "above", above), (expr.number < least, "at least", least))
        for is_wrong, words, limit in (*limits, (expr.number > most, "at most", most)):
            if is_wrong:
                raise InputError(f"must be {words} {limit:g}, but is {expr.number:g}", key)
        return expr.number

    def whole(self, value: Any, key: Key, least: int, most: float = math.inf) -> int:
        number = self.number(value, key, least=least, most=most)
        if abs(number - round(number)) > ROUNDING:
            raise InputError(f"must be a whole number, but is {number:g}", key)
        return value if isinstance(value, int) else round(number)

    def point(self, value: Any, key: Key, unit: str = "µm", **limits: float) -> tuple[float, ...]:
        if not isinstance(value, list | tuple) or len(value) != 3:
            raise InputError("must be three values, [x, y, z]", key)
        return tuple(self.number(one, (*key, i), unit, **limits) for i, one in enumerate(value))

    def points(self, value: Any, key: Key) -> list[tuple[float, ...]]:
        """One point, or a list of them."""
        is_many = isinstance(value, list) and bool(value) and isinstance(value[0], list)
        return [self.point(one, key) for one in (value if is_many else [value])]

    def window(
        self, start: Any, stop: Any, key: Key, earliest_ms: float = -math.inf
    ) -> tuple[float, float]:
        """The `start` and `stop` of the table at a key, in ms."""
        start_ms = self.number(start, (*key, "start"), "ms", least=earliest_ms)
        if stop in (None, math.inf):
            return start_ms, math.inf
        return start_ms, self.number(stop, (*key, "stop"), "ms", least=start_ms)

    def multiple(self, value: Any, key: Key, dt_ms: float) -> int:
        """A time as a number of steps."""
        time_ms = self.number(value, key, "ms", above=0, most=dt_ms * 2**62)
        steps = round(time_ms / dt_ms)
        if not math.isclose(steps * dt_ms, time_ms, rel_tol=ROUNDING):
            raise InputError(f"{time_ms:g} ms is not a multiple of run.dt, {dt_ms:g} ms", key)
        return steps

    def _expression(self, value: Any, key: Key, unit: str | None) -> Expr:
        if isinstance(value, dict) and "file" in value:
            return self._field(validated(schema.FieldFile, value, key), key)
        if isinstance(value, int | float) and not isinstance(value, bool):
            if isinstance(value, float) and math.isnan(value):
                raise InputError("nan is not a number")
            return as_expr(value if abs(value) < 1e308 else math.inf if value > 0 else -math.inf)
        if not isinstance(value, str):
            raise InputError(f"must be a number, quantity or expression, not {shown(value)}")
        if quantity := self._quantity(value):
            return as_expr(units.convert(*quantity, unit))
        is_alias = value.strip() in self._parameters
        return parse(value, partial(self._resolve, unit=unit if is_alias else None))

    def _quantity(self, text: str) -> tuple[float, str] | None:
        quantity = units.split_quantity(text)
        if not quantity:
            return None
        try:
            syntax_tree(text)
        except InputError:
            return quantity
        words = "".join(c if c.isalnum() or c == "_" else " " for c in quantity[1]).split()
        is_named = any(self._is_declared(word) for word in words)
        return quantity if not is_named and units.is_rate_unit(quantity[1]) else None

    def _is_declared(self, name: str) -> bool:
        tables = (self._local, RESERVED, self._parameters, self._variables, self.names)
        return any(name in table for table in tables)

    def _field(self, table: schema.FieldFile, key: Key) -> Expr:
        if not self.grid_shape:
            raise InputError("a file of values has the grid's shape, so it needs an [ecs] table")
        path = self.document.file(table.file, key)
        symbol = symbols.field(f"{path}{':' + table.dataset if table.dataset else ''}")
        if symbol not in self.fields:
            self.fields[symbol] = read_field(path, table.dataset, self.grid_shape)
        return symbol

    def _resolve(self, name: str, region: str | None, unit: str | None) -> Expr:
        if name in self._variables and (region or name not in self._local):
            return symbols.species(name, region)
        if region:
            hint = suggestion(name, self._variables)
            raise InputError(f"{name}[{region}]: there is no species or state {name!r}{hint}")
        if name in self._local or name in self._parameters:
            if (name, unit) not in self._known:
                with self._defining(name):
                    local = self._local.get(name)
                    self._known[name, unit] = local() if local else self._parameter(name, unit)
            return self._known[name, unit]
        if name in RESERVED or name in self.names:
            self.used_names.add(name)
            return RESERVED.get(name) or self.names[name]
        choices = [*self._local, *self._parameters, *self._variables, *RESERVED, *self.names]
        raise InputError(f"unknown name {name!r}{suggestion(name, choices)}")

    @contextmanager
    def _defining(self, name: str) -> Iterator[None]:
        if name in self._pending:
            chain = " → ".join([*self._pending[self._pending.index(name) :], name])
            raise InputError(f"{name} is defined by itself: {chain}")
        if len(self._pending) >= _DEEPEST_NESTING:
            raise InputError(f"names are defined by each other more than {_DEEPEST_NESTING} deep")
        self._pending.append(name)
        try:
            yield
        finally:
            self._pending.pop()

    def _parameter(self, name: str, unit: str | None) -> Expr:
        self.used_parameters.add(name)
        with at_key("parameters", name):
            value = self._expression(self._parameters[name], ("parameters", name), unit)
        for time_ms, later, key in self._changes.get(name, ()):
            value = select(has_begun(time_ms), self.expression(later, key, unit), value)
        return value


def describe_inputs(expr: Expr) -> str:
    words = {symbols.STEP_START: "a parameter that an event sets"}
    return ", ".join(words.get(symbol) or symbols.label(symbol) for symbol in symbols_in(expr))
