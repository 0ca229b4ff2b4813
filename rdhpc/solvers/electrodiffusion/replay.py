"""Feeds the grid with the membrane currents of an earlier run."""

import math

import numpy as np

from rdhpc.errors import Failure
from rdhpc.model.arrays import Floats
from rdhpc.model.constants import AMOL_PER_NA_MS
from rdhpc.model.electrodiffusion import Electrodiffusion, Replay
from rdhpc.model.geometry import ROUNDING
from rdhpc.native.arrays import padded, zeros
from rdhpc.native.schedule import Call
from rdhpc.solvers.grid_state import GridState
from rdhpc.solvers.inflows import Inflow

_BLOCK_BYTES = 2**23


class Replayer:
    """A step gets the charge of the intervals that it overlaps, so it may be of any length."""

    def __init__(self, replay: Replay, field: Electrodiffusion, grid: GridState) -> None:
        self._replay = replay
        stored = grid.index(grid.mesh.everywhere).ravel()
        self._order = np.argsort(stored)
        amounts = zeros((len(replay.records), padded(len(stored))))
        self._amounts = amounts[:, : len(stored)]
        charges = {ion.species.variable: ion.charge for ion in field.ions}
        self._amol_per_na = [
            AMOL_PER_NA_MS * replay.interval_ms / charges[v] for v in replay.records
        ]
        self._block_length = max(1, _BLOCK_BYTES // self._amounts.nbytes)
        self._block_number = -1
        self._block = np.zeros(0)
        # The first inflow's call fills them all.
        self.inflows = [
            Inflow(variable, stored[self._order], amounts[i], [] if i else [Call(self._fill)])
            for i, variable in enumerate(replay.records)
        ]

    def _fill(self, start_ms: float, dt_ms: float) -> None:
        replay = self._replay
        begin = _in_intervals(start_ms, replay.interval_ms)
        end = _in_intervals(min(start_ms + dt_ms, replay.stop_ms), replay.interval_ms)
        self._amounts[...] = 0
        if begin >= end:  # the replay has stopped
            return
        for interval in range(math.floor(begin), math.ceil(end)):
            overlap = min(end, interval + 1) - max(begin, interval)
            self._amounts += self._during(interval) * overlap

    def _during(self, interval: int) -> Floats:
        """In amol, by ion and voxel."""
        number, index = divmod(interval, self._block_length)
        if number != self._block_number:
            self._block, self._block_number = self._read(number * self._block_length + 1), number
        return np.asarray(self._block[index])

    def _read(self, first_frame: int) -> Floats:
        import h5py

        replay, frames = self._replay, slice(first_frame, first_frame + self._block_length)
        try:
            with h5py.File(replay.path, "r") as file:
                parts = [file[f"records/{name}/values"][frames] for name in replay.records.values()]
        except (OSError, KeyError) as error:
            raise Failure(f"cannot read the sources in {replay.path}: {error}") from None
        scaled = (
            part.reshape(len(part), -1)[:, self._order] * factor
            for part, factor in zip(parts, self._amol_per_na, strict=True)
        )
        return np.stack(list(scaled), axis=1)


def _in_intervals(time_ms: float, interval_ms: float) -> float:
    count = time_ms / interval_ms
    return round(count) if abs(count - round(count)) < ROUNDING + 1e-14 * count else count
