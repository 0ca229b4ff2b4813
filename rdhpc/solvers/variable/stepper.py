"""Takes a system through time with steps of varying length. Ticks are the model's `dt_ms`."""

import bisect
import math
import time
from collections.abc import Sequence

import numpy as np

from rdhpc.model.description import Tolerance
from rdhpc.model.geometry import ROUNDING
from rdhpc.native.schedule import Pass, link
from rdhpc.solvers.snapshot import Saved, Saver
from rdhpc.solvers.system import System
from rdhpc.solvers.variable.extrapolation import Extrapolation
from rdhpc.solvers.variable.landmarks import Landmarks
from rdhpc.solvers.variable.spikes import UnboundedSpikeLog
from rdhpc.solvers.variable.state_vector import StateVector

_SHORTEST_STEP = 1e-13
"""Of the time so far: the clock cannot tell much less."""


class VariableStepper:
    """No step depends on where the time loop pauses, so a run is the same however it is cut."""

    def __init__(self, system: System, tolerance: Tolerance, records: Sequence[Pass]) -> None:
        logs = (log for log in system.spikes.values() if isinstance(log, UnboundedSpikeLog))
        self._spike_passes = [one for log in logs for one in log.passes]
        link([*system.passes, *self._spike_passes, *records])
        self._system, self._records, self._tick_ms = system, records, system.model.dt_ms
        landmarks = Landmarks(system.passes)
        self._vector = StateVector(system, tolerance, landmarks.never_negative())
        self._method = Extrapolation(system, self._vector, tolerance.rtol)
        times = landmarks.switch_times_ms()
        for source in system.model.grid.sources if system.model.grid else ():
            times |= {source.start_ms, source.stop_ms}
        self._switches_ms = sorted({math.inf, *times})
        cautious_ms = tolerance.first_step_ms if landmarks.has_hidden_switches() else math.inf
        self._longest_ms = tolerance.longest_step_ms or cautious_ms
        self._next_ms = tolerance.first_step_ms
        self.steps_taken = 0
        self.own_seconds = 0.0
        """Spent outside the system's and the records' passes."""

    def save(self, saver: Saver) -> None:
        saver.put("progress", np.array([self._next_ms, self.steps_taken]))

    def restore(self, saved: Saved) -> None:
        self._next_ms, steps = saved.get("progress").tolist()
        self.steps_taken = int(steps)

    def advance(self, first: int, end: int) -> int:
        """Returns the first tick at or past `end` that a step ends on, or else where it stopped."""
        began = self._own_clock_seconds()
        reached = self._advance(first, end)
        self.own_seconds += self._own_clock_seconds() - began
        return reached

    def _own_clock_seconds(self) -> float:
        """It stands still while a pass runs."""
        passes = (*self._system.passes, *self._records)
        return time.perf_counter() - float(sum(one.state.seconds for one in passes))

    def _advance(self, first: int, end: int) -> int:
        tick, now_ms = first, first * self._tick_ms
        while tick < end:
            everies = [record.state.every for record in self._records]
            due = min([self._system.model.steps, *((tick // n + 1) * n for n in everies)])
            reached_ms = self._step(now_ms, due * self._tick_ms)
            if reached_ms is None:
                return tick
            now_ms, nearest = reached_ms, round(reached_ms / self._tick_ms)
            if nearest > tick and now_ms == nearest * self._tick_ms:
                tick = nearest
                for record in self._records:
                    if tick % record.state.every == 0:
                        record.run(now_ms, 0.0)
        return tick

    def _step(self, now_ms: float, due_ms: float) -> float | None:
        """The time after one accepted step; None if no length will do."""
        start, shortest_ms = self._vector.read(), _SHORTEST_STEP * max(now_ms, self._tick_ms)
        while True:
            wanted_ms = min(self._next_ms, self._longest_ms)
            end_ms = self._landing(now_ms, wanted_ms, due_ms)
            attempt = self._method.attempt(start, now_ms, end_ms - now_ms)
            self._next_ms = (end_ms - now_ms) * attempt.next_factor
            if attempt.is_accepted:
                break
            if self._next_ms < shortest_ms:
                self._system.stopped_at_ms = end_ms
                if not attempt.is_faulty:
                    self._report_stall()
                return None
        if attempt.next_factor >= 1:  # being cut short says nothing against the longer step
            self._next_ms = max(self._next_ms, wanted_ms)
        self.steps_taken += 1
        for one in self._spike_passes:
            one.run(now_ms, end_ms - now_ms)
        return end_ms

    def _report_stall(self) -> None:
        errors = np.nan_to_num(self._method.errors, nan=math.inf)
        if errors.max(initial=0) > 1:
            name, place = self._vector.describe(int(errors.argmax()))
            self._system.stall = (
                f"{name} ran away, or changes too fast for rtol and atol, at {place}"
            )

    def _landing(self, now_ms: float, wanted_ms: float, due_ms: float) -> float:
        """A step ends on the next switch or frame if it can reach it. Else it ends on a tick,
        where the run can pause, if that costs little of its length."""
        slack_ms = ROUNDING * self._tick_ms + 4e-12 * now_ms
        switch_ms = self._switches_ms[bisect.bisect(self._switches_ms, now_ms + slack_ms)]
        target_ms = min(due_ms, self._on_tick(switch_ms))
        # In equal steps, so that the last is no sliver.
        steps = math.ceil((target_ms - now_ms) / wanted_ms - ROUNDING)
        if steps <= 1:
            return target_ms
        end_ms = self._on_tick(now_ms + (target_ms - now_ms) / steps)
        last_tick_ms = math.floor(end_ms / self._tick_ms + ROUNDING) * self._tick_ms
        return last_tick_ms if last_tick_ms - now_ms > 0.8 * (end_ms - now_ms) else end_ms

    def _on_tick(self, time_ms: float) -> float:
        """A time that differs from a tick only by rounding is that tick."""
        if time_ms == math.inf:
            return time_ms
        tick_ms = round(time_ms / self._tick_ms) * self._tick_ms
        return tick_ms if math.isclose(tick_ms, time_ms, rel_tol=2e-12) else time_ms
