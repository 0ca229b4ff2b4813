"""One step of the extrapolated linearly implicit Euler method, with its order and length chosen.

A step is taken whole, then in 2, 3, ... parts, and the results are extrapolated to parts of no
length. Each added row raises the order by one, and the last two rows are an embedded pair, as in
the integrator SEULEX.
"""

import math
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from rdhpc.model.arrays import Floats
from rdhpc.parallel.consensus import Verdict
from rdhpc.solvers.system import System
from rdhpc.solvers.variable.state_vector import StateVector

_PARTS = (1, 2, 3, 4, 5)
_EVEN_PARTS = (2, 4, 6, 8)
"""For ADI, which flips the sign of the finest ripples at a long step instead of damping them."""
_SAFETY, _LEAST_FACTOR, _MOST_FACTOR = 0.8, 0.1, 10.0


class Attempt(NamedTuple):
    is_accepted: bool
    next_factor: float
    """The length to try next, over this one."""
    is_faulty: bool = False
    """A value left its bounds, and the state still shows it."""


class Extrapolation:
    def __init__(self, system: System, vector: StateVector, rtol: float) -> None:
        self._system, self._vector, self._rtol = system, vector, rtol
        self._passes = [one for one in system.passes if one.calls]
        grid = system.model.grid
        self._parts = _EVEN_PARTS if grid and any(s.moves for s in grid.species) else _PARTS
        self._work = list(accumulate(self._parts))
        self.errors = np.zeros(0)
        """Of each variable in the last attempt, over what is allowed."""

    def attempt(self, start: Floats, start_ms: float, length_ms: float) -> Attempt:
        """Collective. The state is the step's end if it is accepted, and otherwise spoilt."""
        row: list[Floats] = []
        factors: dict[int, float] = {}
        allowed = self._vector.atol
        for k, parts in enumerate(self._parts):
            self._vector.write(start)
            if not self._take(start_ms, length_ms / parts, parts):
                return Attempt(False, 0.25, is_faulty=True)
            above, row = row, [self._vector.read()]
            for j, entry in enumerate(above, 1):
                row.append(row[-1] + (row[-1] - entry) * (1 / (parts / self._parts[k - j] - 1)))
            if not above:
                allowed = allowed + self._rtol * np.maximum(np.abs(start), np.abs(row[0]))
                continue
            error, best = self._judge(row, above[-1], allowed)
            factors[k] = min(_MOST_FACTOR, _SAFETY * max(error, 1e-30) ** (-1 / (k + 1)))
            if error <= 1:
                self._vector.write(best)
                return Attempt(True, self._next_factor(factors, k))
        return Attempt(False, max(_LEAST_FACTOR, min(0.7, factors[len(self._parts) - 1])))

    def _take(self, start_ms: float, part_ms: float, parts: int) -> bool:
        starts = (start_ms + i * part_ms for i in range(parts))
        fault = any(one.run(start, part_ms) for start in starts for one in self._passes)
        if not self._system.consensus.after_steps(Verdict(fault)).fault:
            return True
        if self._system.exchange:
            self._system.exchange.discard()
        return False

    def _judge(self, row: list[Floats], lower: Floats, allowed: Floats) -> tuple[float, Floats]:
        """The error over what is allowed, and the result that it is for."""
        guarded = self._vector.guarded
        overshoots = bool(len(guarded)) and bool((row[-1][guarded] < 0).any())
        # The plain steps keep a concentration positive where their extrapolation may not.
        best, other = (row[0], row[-1]) if self._largest(overshoots) else (row[-1], lower)
        self.errors = np.abs(best - other) / allowed
        return self._largest(self.errors.max(initial=0)), best

    def _largest(self, own: float) -> float:
        found = np.array([math.inf if math.isnan(own) else own], float)
        self._system.world.max_in_place(found)
        return float(found[0])

    def _next_factor(self, factors: dict[int, float], accepted: int) -> float:
        """Aim at the order with the least work for each ms."""
        cheapest = min(factors, key=lambda k: self._work[k] / factors[k])
        if cheapest == accepted and accepted + 1 < len(self._parts):
            return factors[accepted] * self._work[accepted + 1] / self._work[accepted]
        return max(factors[cheapest], min(1.0, factors[accepted]))
