"""About how large a network will be, before any of it is built."""

import numpy as np

from rdhpc.model.description import Model
from rdhpc.model.evaluate import evaluate
from rdhpc.model.network import ByChance, Pairs, Projection
from rdhpc.solvers.network.ends import Ends

_BYTES_TO_DELIVER = 24
"""A connection's place and weight, twice over while batches are joined."""
_BYTES_TO_CARRY = 48
"""Its source and delay, and the copies that sort it."""
_BYTES_FOR_OWN_STATE = 96
"""For each synapse, apart from its states: indices, and copies of its inputs and outputs."""


def expected_connections(projection: Projection, model: Model) -> float:
    rule, synapses = projection.rule, projection.synapses
    ends = Ends(projection, {p.name: p.positions for p in model.populations})
    if isinstance(rule, Pairs):
        return len(rule.sources)
    if not isinstance(rule, ByChance):
        return len(ends.targets) * synapses.choices
    sources, targets = ends.sample()
    chances = evaluate(rule.probability.expr, lambda symbol: ends.value(symbol, sources, targets))
    share = np.mean(np.clip(np.nan_to_num(chances), 0, 1)) if len(sources) else 0
    return float(share) * ends.source_count * len(ends.targets)


def network_bytes(model: Model) -> float:
    """On all ranks together."""
    if not model.network:
        return 0
    cells, found = {p.name: len(p.positions) for p in model.populations}, 0.0
    for synapses in model.network.synapses:
        connections = 0.0
        for projection in (p for p in model.network.projections if p.synapses is synapses):
            count = expected_connections(projection, model)
            found += count * (_BYTES_TO_DELIVER + _BYTES_TO_CARRY * bool(projection.source.count))
            connections += count
        if own := synapses.own_state:
            placed = cells[synapses.population] * (synapses.count or 0)
            found += max(placed, connections) * (_BYTES_FOR_OWN_STATE + 8 * len(own.gates))
    return found
