"""Takes the frames of records: one class for each shape of frame."""

from rdhpc.model.description import GridProbe, Record
from rdhpc.simulation.recorders.base import Recorder as Recorder
from rdhpc.simulation.recorders.cells import OnCells
from rdhpc.simulation.recorders.grid import GridPoints, WholeGrid
from rdhpc.solvers.system import System


def make_recorder(record: Record, system: System) -> Recorder:
    if not isinstance(record.probes, GridProbe):
        return OnCells(record, record.probes, system)
    kind = WholeGrid if record.probes.points is None else GridPoints
    return kind(record, record.probes, system)
