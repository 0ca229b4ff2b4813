"""Which spikes reach which synapses, how strongly and how late."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from rdhpc.config.draft import Draft
from rdhpc.config.scope import describe_inputs
from rdhpc.config.synapse_schema import Connection
from rdhpc.config.synapses import SynapseDraft
from rdhpc.config.trains import read_train
from rdhpc.errors import InputError, Key, at_key, suggestion
from rdhpc.formats.table import UNITS, read_table
from rdhpc.model import network
from rdhpc.model.description import Setting
from rdhpc.model.expression import ZERO, Expr, symbols_in
from rdhpc.model.geometry import ROUNDING
from rdhpc.model.network import (
    ByChance,
    EverySynapse,
    FiringCells,
    Network,
    Pairs,
    PoissonTrains,
    Projection,
    Source,
    Synapses,
)

_DEFAULT_DELAY_MS = 1.0
"""Between cells, as in NEURON."""
_RULES = ("probability", "pairs", "file")


def read_network(draft: Draft, drafts: Sequence[SynapseDraft]) -> Network | None:
    """None if the cells' own equations say all that there is."""
    config, synapses = draft.config, [one.finished() for one in drafts]
    sources: dict[str, Source] = {n: FiringCells(n, cell.count) for n, cell in draft.cells.items()}
    sources |= {name: read_train(draft, name, table) for name, table in config.trains.items()}
    projections = tuple(
        projection
        for name, table in config.connections.items()
        for projection in _projections(draft, name, table, sources, synapses)
    )
    for name in config.trains:
        if all(projection.source.name != name for projection in projections):
            draft.warnings.append(f"no connection comes from trains.{name}")
    reached = {projection.synapses for projection in projections}
    for one in synapses:
        if one.count is None and not one.takes_events:
            cause = "needs at, count or density, as its mechanism takes no connections"
            raise InputError(cause, ("synapses", one.name))
        if one.takes_events and one not in reached:
            draft.warnings.append(f"no connection reaches synapses.{one.name} on {one.population}")
    active = tuple(one for one in synapses if one in reached or one.own_state)
    if not active:
        return None
    draft.require_fixed_step(f"synapses.{active[0].name}")
    return Network(draft.scope.whole(config.run.seed, ("run", "seed"), 0), active, projections)


def _projections(
    draft: Draft, name: str, table: Connection, sources: dict[str, Source], every: list[Synapses]
) -> Iterator[Projection]:
    key = ("connections", name)
    rules = table.given(*_RULES)
    if len(rules) > 1:
        raise InputError(f"give {rules[0]} or {rules[1]}, not both", key)
    if table.given("allow_self") and rules != ["probability"]:
        raise InputError("goes with probability", (*key, "allow_self"))
    for word in table.sources:
        if word not in sources:
            cause = f"there are no cells or trains {word!r}{suggestion(word, sources)}"
            raise InputError(cause, (*key, "from"))
    targets = _targets(draft, table, every, key)
    has_several = len(set(table.sources)) > 1 or len({one.population for one in targets}) > 1
    if has_several and rules in (["pairs"], ["file"]):
        cause = "numbers cells, so it needs one population at each end"
        raise InputError(cause, (*key, rules[0]))
    for source in (sources[word] for word in dict.fromkeys(table.sources)):
        for synapses in targets:
            yield _Reader(draft, table, source, synapses, key).projection()


def _targets(draft: Draft, table: Connection, every: list[Synapses], key: Key) -> list[Synapses]:
    found = []
    for word in dict.fromkeys(table.to):
        named = [one for one in every if one.name == word]
        if not named:
            hint = suggestion(word, draft.config.synapses)
            hint = "; name a [synapses] table on those cells" if word in draft.cells else hint
            raise InputError(f"there are no synapses {word!r}{hint}", (*key, "to"))
        if not named[0].takes_events:
            raise InputError(f"the mechanism of {word} has no NET_RECEIVE", (*key, "to"))
        found += named
    if not table.cells:
        return found
    for cell in draft.populations(table.cells, (*key, "cells")):
        if all(one.population != cell.name for one in found):
            raise InputError(
                f"{cell.name} has no synapses {' or '.join(table.to)}", (*key, "cells")
            )
    return [one for one in found if one.population in table.cells]


class _Reader:
    """Reads a table for one source and one kind of synapse."""

    def __init__(
        self, draft: Draft, table: Connection, source: Source, synapses: Synapses, key: Key
    ) -> None:
        self.draft, self.table, self.key = draft, table, key
        self.source, self.synapses = source, synapses
        self.targets = draft.cells[synapses.population].count
        self.is_from_cells = isinstance(source, FiringCells)
        self.least_delay_ms = draft.dt_ms * (1 - ROUNDING) if self.is_from_cells else 0.0

    def projection(self) -> Projection:
        table, key, rule = self.table, self.key, self._rule()
        listed = rule if isinstance(rule, Pairs) else None
        in_file = {"weight": listed and listed.weights, "delay": listed and listed.delays_ms}
        for word in table.given("weight", "delay"):
            if in_file[word] is not None:
                raise InputError("is also a column of the file; keep one of them", (*key, word))
        weight = Setting(ZERO, (*key, "weight"))
        if in_file["weight"] is None:
            if table.weight is None:
                raise InputError("is required", weight.key)
            weight = self._setting("weight", table.weight, "µS", network.OF_CONNECTIONS)
        default = _DEFAULT_DELAY_MS if self.is_from_cells else 0
        stated = default if table.delay is None else table.delay
        delay = self._setting("delay", stated, "ms", network.OF_CONNECTIONS)
        return Projection(str(key[1]), self.source, self.synapses, rule, weight, delay)

    def _setting(self, word: str, value: object, unit: str, allowed: Sequence[Expr]) -> Setting:
        config, key = self.draft.config, (*self.key, word)
        own = {s.symbol.name: s for s in network.OF_CONNECTIONS}
        names = {n: partial(own.__getitem__, n) for n in own if n not in config.parameters}
        is_plain = word == "weight" and not self.synapses.is_conductance
        expr = self.draft.scope.with_names(names).expression(value, key, None if is_plain else unit)
        for symbol in symbols_in(expr):
            if symbol not in allowed:
                choices = ", ".join(s.symbol.name for s in allowed)
                cause = f"cannot depend on {describe_inputs(symbol)}; it may name {choices}"
                raise InputError(cause, key)
            if symbol in (network.SEPARATION, *network.SOURCE_POSITION) and not self.is_from_cells:
                cause = f"names {symbol.symbol.name}, but trains have no position"
                raise InputError(cause, key)
        return Setting(expr, key)

    def _rule(self) -> EverySynapse | ByChance | Pairs:
        table, source, key = self.table, self.source, self.key
        rules = table.given(*_RULES)
        if isinstance(source, PoissonTrains) and source.count is None:
            if rules:
                cause = f"needs trains to choose from; give trains.{source.name} a count"
                raise InputError(cause, (*key, rules[0]))
            if table.delay is not None:
                cause = "has no use with a Poisson train for each synapse; see its start"
                raise InputError(cause, (*key, "delay"))
            return EverySynapse()
        if not rules:
            if self.is_from_cells or source.count != 1:
                cause = f"needs probability, pairs or file, to choose among {source.name}"
                raise InputError(cause, key)
            return EverySynapse()
        if self.synapses.count == 0:
            raise InputError(f"there are 0 synapses {self.synapses.name} on a cell", (*key, "to"))
        if rules == ["probability"]:
            probability = self._setting("probability", table.probability, "", network.OF_PAIRS)
            if probability.expr.number is not None:
                self.draft.scope.number(probability.expr.number, probability.key, least=0, most=1)
            return ByChance(
                probability, table.allow_self or source.name != self.synapses.population
            )
        return self._from_file() if table.file is not None else self._pairs()

    def _pairs(self) -> Pairs:
        rows = []
        for i, pair in enumerate(self.table.pairs or ()):
            key = (*self.key, "pairs", i)
            if not isinstance(pair, list) or len(pair) != 2:
                raise InputError("must be two numbers of cells, [source, target]", key)
            ends = zip(pair, (self.source.count or 0, self.targets), strict=True)
            rows.append([self.draft.scope.whole(n, key, 0, count - 1) for n, count in ends])
        sources, targets = np.array(rows, np.int64).reshape(-1, 2).T
        return Pairs(sources, targets, None, None, None)

    def _from_file(self) -> Pairs:
        key, synapses = (*self.key, "file"), self.synapses
        with at_key(*key):
            rows = read_table(
                self.draft.scope.document.file(self.table.file or "", key),
                ("source", "target"),
                ("weight", "delay", "synapse"),
                {**UNITS, "weight": "uS"},
            )
            if "weight" in rows and synapses.is_conductance:
                rows.require_at_least("weight", 0)
            if "delay" in rows:
                why = " (run.dt)" if self.is_from_cells else ""
                rows.require_at_least("delay", self.least_delay_ms, why)
            choices = synapses.count or len(synapses.sites)
            if "synapse" in rows and not choices:
                raise InputError(
                    f"its column synapse needs at or count in synapses.{synapses.name}"
                )
            return Pairs(
                rows.indices("source", self.source.count or 0),
                rows.indices("target", self.targets),
                rows.indices("synapse", choices) if "synapse" in rows else None,
                rows.get("weight"),
                rows.get("delay"),
            )
