"""Draws which pairs of cells connect, with work in proportion to the connections.

Over a run of sources the probability has a bound q. Pairs are proposed at that rate, by skipping
geometric gaps, and kept with the chance p/q. Within some radius of a target, each box of
neighbouring sources is a run with a bound of its own; one bound serves all that lie beyond. So no
range is cut off, and the radius changes only the cost.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rdhpc.mesh.ranges import Range, require
from rdhpc.model.arrays import Floats, Integers
from rdhpc.model.evaluate import evaluate
from rdhpc.model.expression import Expr, symbols_in
from rdhpc.model.interval import Interval, bounds
from rdhpc.model.network import SEPARATION, ByChance
from rdhpc.solvers.network.boxes import Boxes
from rdhpc.solvers.network.ends import Ends
from rdhpc.solvers.network.random import Stream

BATCH = 2**19
"""How many pairs are held at once."""
TRIAL, NEAR_GAP, FAR_GAP, SYNAPSE, WEIGHT, DELAY = range(6)
"""The uses of a projection's random numbers."""

_PROBABILITY = Range("from 0 to 1", lambda p: (p >= 0) & (p <= 1))
_RADII = np.concatenate([[0], np.geomspace(1e-4, 1, 64)])
"""The choices, as shares of the greatest distance."""
_BOXES_PER_SOURCE = 0.1
"""About how many boxes touch a sphere, for each source in it."""
_PROPOSALS_PER_RUN = 16
_MARGIN = 1 + 1e-9
"""For rounding, in a bound or a radius."""


def _bound(probability: Expr, known: dict[Expr, Interval]) -> float:
    """Of its size, so that negative values are tried too, and refused."""
    return float(min(1, max(map(abs, bounds(probability, known))) * _MARGIN))


class _Runs(NamedTuple):
    """Stretches of sources, in some order of theirs, for targets to choose from."""

    targets: Integers
    starts: Integers
    ends: Integers
    bounds: Floats


class Lottery:
    def __init__(self, ends: Ends, rule: ByChance, random: Stream) -> None:
        self.ends, self.rule, self.random = ends, rule, random
        self.source_count = ends.source_count
        self._radii, self._beyond = self._bounds_by_distance()
        """Distances, each with a bound for all pairs that are at least so far apart."""
        work = self._work_by_radius()
        cheapest = int(np.argmin(work))
        self._radius_um, self._far_bound = self._radii[cheapest], self._beyond[cheapest]
        self._work = work[cheapest]
        self._boxes = Boxes(ends.sources) if ends.sources is not None and self._radius_um else None
        self.pairs_tried = 0

    def _bounds_by_distance(self) -> tuple[Floats, Floats]:
        ends, probability, known = self.ends, self.rule.probability.expr, self.ends.ranges()
        if ends.sources is None or SEPARATION not in symbols_in(probability):
            return np.zeros(1), np.array([_bound(probability, known)])
        extent = np.ptp(np.concatenate([ends.sources, ends.targets]), axis=0)
        radii = _RADII * np.sqrt(np.sum(extent**2)) * _MARGIN
        highs = [_bound(probability, known | {SEPARATION: shell}) for shell in pairwise(radii)]
        return radii[:-1], np.maximum.accumulate(highs[::-1])[::-1]

    def _work_by_radius(self) -> Floats:
        """About how many things are held for a target, as a share of the sources."""
        if len(self._radii) == 1:
            return self._beyond
        distances = np.sort(self.ends.value(SEPARATION, *self.ends.sample())).astype(float)
        near = np.append(0, np.cumsum(_BOXES_PER_SOURCE + self._bound_from(distances)))
        within = near[np.searchsorted(distances, self._radii)] / max(1, len(distances))
        return np.asarray(within + self._beyond)

    def draw(self, cells: range) -> Iterator[tuple[Integers, Integers]]:
        """Sources and targets, sorted by target and then by source."""
        each = max(1, int(BATCH / (4 * self.source_count * self._work + 64)))
        for first in range(cells.start, cells.stop, each):
            chosen = np.arange(first, min(first + each, cells.stop))
            found = [self._kept(*self._proposed(self._far_runs(chosen), FAR_GAP), is_near=False)]
            if boxes := self._boxes:
                places, targets, bound = self._proposed(self._near_runs(boxes, chosen), NEAR_GAP)
                found.append(self._kept(boxes.order[places], targets, bound, is_near=True))
            targets, sources = np.divmod(np.sort(np.concatenate(found)), self.source_count)
            yield sources, targets

    def _bound_from(self, distances_um: Floats) -> Floats:
        return np.asarray(self._beyond[np.searchsorted(self._radii, distances_um, "right") - 1])

    def _far_runs(self, targets: Integers) -> _Runs:
        """Cut short, since the longest run sets the number of rounds."""
        count = max(1, int(self.source_count * self._far_bound / _PROPOSALS_PER_RUN))
        cuts = np.arange(count + 1) * self.source_count // count
        starts, ends = np.tile(cuts[:-1], len(targets)), np.tile(cuts[1:], len(targets))
        return _Runs(np.repeat(targets, count), starts, ends, np.full(len(ends), self._far_bound))

    def _near_runs(self, boxes: Boxes, targets: Integers) -> _Runs:
        rows, found, gaps_um = boxes.within(self._radius_um * _MARGIN, self.ends.targets[targets])
        bound = self._bound_from(gaps_um / _MARGIN)
        return _Runs(targets[rows], boxes.cuts[found], boxes.cuts[found + 1], bound)

    def _proposed(self, runs: _Runs, use: int) -> tuple[Integers, Integers, Floats]:
        """Each place in a run comes up with the chance that is its bound."""
        with np.errstate(divide="ignore", over="ignore"):
            scales = 1 / np.log1p(-runs.bounds)
        rows = np.flatnonzero(runs.bounds)
        places = runs.starts[rows]
        found = [(rows[:0], places[:0])]
        while len(rows):
            with np.errstate(over="ignore"):
                gaps = np.log(self.random.uniform(runs.targets[rows], places, use)) * scales[rows]
            is_inside = gaps < runs.ends[rows] - places
            rows, places = rows[is_inside], places[is_inside] + gaps[is_inside].astype(np.int64)
            found.append((rows, places))
            places = places + 1
        rows, places = map(np.concatenate, zip(*found, strict=True))
        return places, runs.targets[rows], runs.bounds[rows]

    def _kept(self, sources: Integers, targets: Integers, bound: Floats, is_near: bool) -> Integers:
        """Each pair that connects, as target × source count + source."""
        ends, setting = self.ends, self.rule.probability
        self.pairs_tried += len(sources)
        tried = (sources != targets) | self.rule.allows_self
        known = {}
        if self._boxes:
            distances = ends.value(SEPARATION, sources, targets)
            tried &= (distances < self._radius_um) == is_near
            known[SEPARATION] = distances[tried]
        sources, targets = sources[tried], targets[tried]
        chances = evaluate(
            setting.expr, lambda s: known[s] if s in known else ends.value(s, sources, targets)
        )
        chances = np.broadcast_to(chances, sources.shape)
        require(chances, _PROBABILITY, setting, lambda i: ends.describe(sources[i], targets[i]))
        drawn = self.random.uniform(targets, sources, TRIAL) * bound[tried]
        return np.asarray((targets * self.source_count + sources)[drawn < chances])
