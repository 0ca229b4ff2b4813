"""Spikes from outside the model: Poisson and listed trains. See kernels/trains.c."""

import ctypes

import numpy as np

from rdhpc.codegen.kernel import Kernel
from rdhpc.mesh.ranges import Range, require
from rdhpc.model.arrays import Floats
from rdhpc.model.evaluate import evaluate
from rdhpc.model.expression import Expr, Varies, substitute
from rdhpc.model.network import ListedTrains, PoissonTrains
from rdhpc.model.symbols import CELL_NUMBER, COORDINATES, STEP_START, TIME
from rdhpc.native.arrays import Operand, padded, zeros
from rdhpc.native.schedule import Call, bind
from rdhpc.solvers.network.events import Events, horizon_ms
from rdhpc.solvers.network.random import Stream
from rdhpc.solvers.sampling import RESULT, filled_out
from rdhpc.solvers.snapshot import Saved, Saver

_MOST_SPIKES_PER_STEP = 1e4
"""Of one train. More than this is a slip of units, which would only fill the memory."""


class _Poisson(ctypes.Structure):
    _fields_ = (
        ("key", ctypes.c_uint64 * 2),
        ("first_stream", ctypes.c_int64),
        ("size", ctypes.c_int64),
        ("first_index", ctypes.c_int64),
        ("start_ms", ctypes.c_double),
        ("stop_ms", ctypes.c_double),
        ("highest_rate", ctypes.c_double),
        ("refused_a_rate", ctypes.c_int64),
    )


class Poisson:
    """Streams that each stand for `size` trains: those of a cell's synapses, or a single one.

    A stream's spikes follow from its global number and not from dt, up to rounding.
    """

    def __init__(
        self,
        trains: PoissonTrains,
        random: Stream,
        streams: range,
        indices: range,
        positions: Floats | None,
        dt_ms: float,
    ) -> None:
        """The streams share out `indices` evenly. `positions` are by global number."""
        self.trains, self._streams, self._positions = trains, streams, positions
        self._numbers = np.arange(streams.start, streams.stop)
        size, highest = len(indices) // max(1, len(streams)), _MOST_SPIKES_PER_STEP / dt_ms
        window = (trains.start_ms, trains.stop_ms)
        self._struct = _Poisson(random.key, streams.start, size, indices.start, *window, highest)
        self._allowed = Range(f"from 0 to {highest:g} per ms", lambda r: (r >= 0) & (r <= highest))
        self._left = -np.log(random.uniform(self._numbers, 0))
        self._draws = np.ones(len(streams), np.int64)
        self._rates = zeros(padded(len(streams)))
        if not trains.rate.expr.varies & Varies.IN_TIME:
            rates = self._static(trains.rate.expr)
            require(rates, self._allowed, trains.rate, lambda i: f"cell {self._numbers[i]}")
            self._rates[: len(streams)] = rates

    def calls(self, fired: Events) -> list[Call]:
        arrays = map(Operand, (self._rates, self._left, self._draws))
        operands = [Operand(self._struct), fired.operand, *arrays]
        calls = [Call("rd_fire_poisson", len(self._streams), operands)]
        rate = self.trains.rate.expr
        if not rate.varies & Varies.IN_TIME:
            return calls
        # The events of a step lie on both sides of its start.
        kernel = Kernel({RESULT: substitute(rate, {TIME: STEP_START})})
        given = {RESULT: self._rates} | {a: filled_out(self._static(a)) for a in kernel.arrays[1:]}
        return [bind(kernel, len(self._rates), lambda array: Operand(given[array])), *calls]

    def _static(self, expr: Expr) -> Floats:
        values = {CELL_NUMBER: self._numbers}
        if self._positions is not None:
            values |= dict(zip(COORDINATES, self._positions[self._numbers].T, strict=True))
        return np.broadcast_to(evaluate(expr, values.__getitem__), self._numbers.shape)

    def find_fault(self) -> str | None:
        if not self._struct.refused_a_rate:  # outside its window, a rate may be anything
            return None
        index = np.argmin(self._allowed.holds(self._rates))
        rate = f"the rate of trains.{self.trains.name}"
        found = f"{self._rates[index]:g} for cell {self._numbers[index]}"
        return f"{rate} must be {self._allowed.words}, but is {found}"

    def save(self, saver: Saver) -> None:
        put = saver.put if self.trains.count else saver.put_rows
        put("left", self._left)
        put("draws", self._draws)

    def restore(self, saved: Saved) -> None:
        self._left[...] = saved.get("left", self._streams)
        self._draws[...] = saved.get("draws", self._streams)


class Listed:
    def __init__(self, trains: ListedTrains, dt_ms: float) -> None:
        self.trains, self._dt_ms = trains, dt_ms
        self._fired = np.zeros(1, np.int64)

    def calls(self, fired: Events) -> list[Call]:
        arrays = (self.trains.times_ms, self.trains.trains.astype(np.int64), self._fired)
        operands = [fired.operand, *map(Operand, arrays)]
        return [Call("rd_fire_listed", len(self.trains.times_ms), operands)]

    def save(self, saver: Saver) -> None:
        """The step says how many have fired."""

    def restore(self, saved: Saved) -> None:
        until_ms = horizon_ms(saved.step, self._dt_ms)
        self._fired[0] = np.searchsorted(self.trains.times_ms, until_ms, side="right")
