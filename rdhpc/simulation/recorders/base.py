"""What all recorders share: a buffer of frames, which is drained into slabs of the results file."""

from abc import ABC, abstractmethod

from rdhpc.model.arrays import Floats
from rdhpc.model.description import Record
from rdhpc.model.expression import Expr, substitute
from rdhpc.model.symbols import STEP_LENGTH, STEP_START, TIME
from rdhpc.native.arrays import Operand, padded, zeros
from rdhpc.native.schedule import Pass
from rdhpc.results.layout import Coordinate, RecordLayout
from rdhpc.results.writer import Slab
from rdhpc.solvers.system import System

_BUFFER_BYTES = 2**22
_MOST_FRAMES = 2**13


class Recorder(ABC):
    """`taking` is a pass that adds a frame, at the end of the stretch that it spans."""

    taking: Pass

    def __init__(self, record: Record, system: System, frame_size: int) -> None:
        """`frame_size` is how many values of a frame all ranks together hold in their buffers."""
        self.record, self.world = record, system.world
        self._dt_ms = system.model.dt_ms
        self.capacity = max(1, min(_BUFFER_BYTES // 8 // max(1, frame_size), _MOST_FRAMES))
        """In frames; the same on every rank."""
        self.written = 0

    def _at_frame(self, what: Expr) -> Expr:
        now = STEP_START + STEP_LENGTH
        return substitute(what, {TIME: now, STEP_START: now, STEP_LENGTH: self._dt_ms})

    def _new_buffer(self, size: int) -> tuple[Floats, Operand]:
        """Frames of so many values, and where a kernel puts the next."""
        buffer = zeros((self.capacity, padded(size)))
        return buffer[:, :size], Operand(buffer, run_stride=buffer.strides[0])

    def frames_by(self, step: int) -> int:
        return min(step // self.record.every_steps + 1, self.record.frames)

    @property
    def full_at_step(self) -> int:
        return (self.written + self.capacity - 1) * self.record.every_steps

    def drain(self, step: int) -> list[Slab]:
        """The frames up to a step; any later ones are dropped. Collective."""
        first, self.written = self.written, self.frames_by(step)
        self.taking.state.runs = 0
        if self.written == first:
            return []
        pieces = self._pieces(self.written - first)
        return [Slab(self.record.name, first, offset, values) for offset, values in pieces]

    def layout(self) -> RecordLayout:
        r, (shape, coordinates) = self.record, self._axes()
        return RecordLayout(r.name, r.frames, r.every_steps, shape, r.dtype, r.units, coordinates)

    @abstractmethod
    def _pieces(self, frames: int) -> list[tuple[int, Floats]]:
        """What this rank writes, with its offset along the first axis of a frame."""

    @abstractmethod
    def _axes(self) -> tuple[tuple[int, ...], list[Coordinate]]:
        """The shape of a frame, and its coordinates."""
