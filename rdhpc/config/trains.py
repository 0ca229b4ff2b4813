"""Spike trains that come from outside the model: Poisson, regular, or listed."""

import math

import numpy as np

from rdhpc.config.draft import Draft
from rdhpc.config.scope import describe_inputs
from rdhpc.config.synapse_schema import Train
from rdhpc.config.tables import listed
from rdhpc.errors import InputError, Key, at_key
from rdhpc.formats.table import read_table
from rdhpc.model.arrays import Floats, Integers
from rdhpc.model.description import Setting
from rdhpc.model.expression import symbols_in
from rdhpc.model.network import ListedTrains, PoissonTrains

MOST_TRAINS = 10**8
_MOST_REGULAR_SPIKES = 10**8
_WAYS = ("rate", "interval", "times", "file")


def read_train(draft: Draft, name: str, table: Train) -> PoissonTrains | ListedTrains:
    key, scope = ("trains", name), draft.scope
    if name in draft.cells:
        raise InputError(f"the name {name!r} is already that of some cells", key)
    ways = table.given(*_WAYS)
    if len(ways) != 1:
        raise InputError(f"needs exactly one of {', '.join(_WAYS)}", key)
    start, stop = scope.window(table.start, table.stop, key, earliest_ms=0)
    count = None
    if table.count is not None:
        count = scope.whole(table.count, (*key, "count"), 1, MOST_TRAINS)
    if ways == ["rate"]:
        return PoissonTrains(name, count, _rate(draft, table, key), start, stop)
    if ways == ["file"]:
        times, trains = _from_file(draft, table, count, (*key, "file"))
        count = count or int(trains.max(initial=0)) + 1
    else:
        if count:
            raise InputError("goes with rate or file", (*key, "count"))
        each = (
            _listed(draft, table, key)
            if table.interval is None
            else [_regular(draft, table, start, stop, key)]
        )
        times, count = np.concatenate(each), len(each)
        trains = np.repeat(np.arange(count), list(map(len, each)))
    order = np.lexsort((trains, times))
    order = order[(times[order] >= start) & (times[order] < stop)]
    return ListedTrains(name, count, times[order], trains[order])


def _rate(draft: Draft, table: Train, key: Key) -> Setting:
    key = (*key, "rate")
    rate = draft.scope.expression(table.rate, key, "/ms")
    if rate.number is not None:
        draft.scope.number(table.rate, key, "/ms", least=0)
    if isinstance(table.rate, int | float) and table.rate >= 1:
        hint = f'for hertz, write "{table.rate:g} Hz"'
        draft.warnings.append(f"trains.{key[1]}.rate is {table.rate:g} spikes per ms; {hint}")
    kinds = ("clock", "cell") if table.count else ("clock", "cell", "coordinate")
    for symbol in symbols_in(rate):
        if symbol.symbol.kind not in kinds:
            allowed = "t and cell" if table.count else "t, cell, x, y and z"
            cause = f"may depend on {allowed}, but depends on {describe_inputs(symbol)}"
            raise InputError(cause, key)
    return Setting(rate, key)


def _listed(draft: Draft, table: Train, key: Key) -> list[Floats]:
    """One list of times, or a list of them."""
    rows, key = listed(table.times), (*key, "times")
    is_many = bool(rows) and all(isinstance(row, list) for row in rows)
    keyed = [((*key, i), row) for i, row in enumerate(rows)] if is_many else [(key, rows)]
    return [
        np.array([draft.scope.number(t, (*at, i), "ms", least=0) for i, t in enumerate(row)], float)
        for at, row in keyed
    ]


def _regular(draft: Draft, table: Train, start_ms: float, stop_ms: float, key: Key) -> Floats:
    interval_ms = draft.scope.number(table.interval, (*key, "interval"), "ms", above=0)
    count = max(0, min(stop_ms, draft.steps * draft.dt_ms) - start_ms) / interval_ms
    if count > _MOST_REGULAR_SPIKES:
        raise InputError(f"gives {count:.3g} spikes", (*key, "interval"))
    return start_ms + interval_ms * np.arange(math.floor(count) + 1.0)


def _from_file(draft: Draft, table: Train, count: int | None, key: Key) -> tuple[Floats, Integers]:
    with at_key(*key):
        rows = read_table(draft.scope.document.file(table.file or "", key), ("time",), ("cell",))
        rows.require_at_least("time", 0)
        if "cell" not in rows:
            return rows["time"], np.zeros(len(rows["time"]), np.int64)
        return rows["time"], rows.indices("cell", count or MOST_TRAINS)
