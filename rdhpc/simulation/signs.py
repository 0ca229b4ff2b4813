"""Notices concentrations that a run has driven below zero, which no bound on a value catches."""

from collections.abc import Collection, Iterator

from rdhpc.model.arrays import Floats
from rdhpc.model.symbols import label
from rdhpc.solvers.system import System

_TOLERATED_SHARE = 1e-3
"""Of a species' largest value: ADI dips a little below zero beside a sharp edge."""


class SignWatch:
    """Make one before the run. Its methods are collective."""

    def __init__(self, system: System, species_names: Collection[str]) -> None:
        self._system, self._names = system, species_names
        self._at_start = self._ranges()

    def warnings(self) -> Iterator[str]:
        for name, (lowest, highest) in self._ranges().items():
            lowest_at_start, highest_at_start = self._at_start[name]
            if lowest_at_start >= 0 and lowest < -_TOLERATED_SHARE * max(highest, highest_at_start):
                yield (
                    f"{name} ended below zero, at {lowest:.3g} mM; either dt is too long for its "
                    "fastest process, or something goes on removing it when none is left"
                )

    def _ranges(self) -> dict[str, tuple[float, float]]:
        own = [(name, float(a.min()), float(a.max())) for name, a in self._arrays() if a.size]
        ranges: dict[str, tuple[float, float]] = {}
        for theirs in self._system.world.allgather(own):
            for name, low, high in theirs:
                lowest, highest = ranges.get(name, (low, high))
                ranges[name] = min(low, lowest), max(high, highest)
        return ranges

    def _arrays(self) -> Iterator[tuple[str, Floats]]:
        if grid := self._system.grid:
            for variable, array in grid.arrays.items():
                if variable.symbol.name in self._names:
                    yield label(variable), grid.view(array)
        for state in self._system.cells.values():
            for variable in (species.variable for species in state.population.species):
                if variable.symbol.name in self._names:
                    values = state.layout.unpack(state.arrays[variable])
                    yield label(variable), values[:, state.nodes_of[variable]]
        for voxels in (stepper.state for stepper in self._system.voxels.values()):
            for variable, array in voxels.arrays.items():
                if variable.symbol.name in self._names:
                    yield label(variable), array[:, voxels.slots[voxels.voxels_of[variable]]]
