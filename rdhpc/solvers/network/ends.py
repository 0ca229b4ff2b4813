"""The cells at the two ends of a projection, and what expressions can name of a pair of them."""

import numpy as np

from rdhpc.model import network
from rdhpc.model.arrays import Floats, Integers
from rdhpc.model.expression import Expr
from rdhpc.model.interval import Interval
from rdhpc.model.network import Projection
from rdhpc.solvers.network.boxes import length
from rdhpc.solvers.network.random import Stream

_SAMPLE = 2**17


class Ends:
    """Cells go by their global numbers."""

    def __init__(self, projection: Projection, positions: dict[str, Floats]) -> None:
        self.projection = projection
        self.source_count = projection.source.count or 0
        self.sources = positions.get(projection.source.name)
        """Their positions; None for trains."""
        self.targets = positions[projection.synapses.population]

    def value(self, symbol: Expr, sources: Integers, targets: Integers) -> Floats | Integers:
        """One of `network.OF_PAIRS`."""
        if symbol in (network.SOURCE, network.TARGET):
            return sources if symbol is network.SOURCE else targets
        if symbol in network.TARGET_POSITION:
            return np.asarray(self.targets[targets, network.TARGET_POSITION.index(symbol)])
        assert self.sources is not None
        if symbol in network.SOURCE_POSITION:
            return np.asarray(self.sources[sources, network.SOURCE_POSITION.index(symbol)])
        return length(self.sources.take(sources, axis=0) - self.targets.take(targets, axis=0))

    def ranges(self) -> dict[Expr, Interval]:
        known: dict[Expr, Interval] = {
            network.SOURCE: (0, self.source_count - 1),
            network.TARGET: (0, len(self.targets) - 1),
        }
        ends = ((network.SOURCE_POSITION, self.sources), (network.TARGET_POSITION, self.targets))
        for axes, points in ends:
            if points is not None:
                known |= {s: (c.min(), c.max()) for s, c in zip(axes, points.T, strict=True)}
        return known

    def sample(self) -> tuple[Integers, Integers]:
        """Some pairs of two cells, from all and not from this rank's: every rank finds the same."""
        source, random, serials = self.projection.source, Stream(0, "sample"), np.arange(_SAMPLE)
        sources = (random.uniform(0, serials) * self.source_count).astype(np.int64)
        targets = (random.uniform(1, serials) * len(self.targets)).astype(np.int64)
        are_two = (sources != targets) | (source.name != self.projection.synapses.population)
        return sources[are_two], targets[are_two]

    def describe(self, source: int, target: int) -> str:
        start, end = self.projection.source.name, self.projection.synapses.population
        return f"the connection from {start} {source} to {end} {target}"
