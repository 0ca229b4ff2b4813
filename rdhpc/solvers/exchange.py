"""Sums what all ranks' segments release into the voxels they touch. See kernels/flux_sum.c."""

import math
from collections.abc import Mapping

import numpy as np

from rdhpc.model.arrays import Floats, Integers
from rdhpc.model.expression import Expr
from rdhpc.model.symbols import label
from rdhpc.native.arrays import PADDING, Operand, by_block, by_thread, zeros
from rdhpc.native.schedule import Call, Pass
from rdhpc.parallel.consensus import Consensus
from rdhpc.parallel.world import World
from rdhpc.solvers.cell_state import CellState
from rdhpc.solvers.flux_total import FluxTotal
from rdhpc.solvers.grid_state import GridState
from rdhpc.solvers.inflows import Inflow
from rdhpc.solvers.snapshot import Saved, Saver

Releasers = Mapping[CellState, Mapping[Expr, Floats]]
"""For each population, the amounts of each species that its segments have released."""


def released_species(releasers: Releasers) -> list[Expr]:
    return list(dict.fromkeys(variable for amounts in releasers.values() for variable in amounts))


def _addends(state: CellState, columns: Integers) -> Integers:
    """Each segment's place in the cells' arrays and its column of the sums, sorted by column."""
    segments = np.flatnonzero(state.mesh.cable.is_segment)
    places = state.layout.index(np.arange(len(columns))[:, None], segments).ravel()
    addends = np.stack([places, columns[:, segments].ravel()], axis=1).astype(np.int32)
    return np.asarray(addends[np.argsort(addends[:, 1], kind="stable")])


class Exchange:
    """Each touched voxel has a slot, and the last slot is the bath. Making one is collective."""

    def __init__(
        self, grid: GridState, releasers: Releasers, world: World, consensus: Consensus
    ) -> None:
        species, every = released_species(releasers), grid.mesh.grid.steps_per_step
        bath = math.prod(grid.shape)
        targets = {s: np.where(s.mesh.beyond(), bath, grid.index(s.mesh.voxels)) for s in releasers}
        reached = [voxels[:, s.mesh.cable.is_segment].ravel() for s, voxels in targets.items()]
        own, own_segments = np.unique(np.concatenate(reached), return_counts=True)
        is_touched = np.zeros(bath + 1, np.uint8)
        is_touched[own] = 1
        world.max_in_place(is_touched)
        touched = np.flatnonzero(is_touched[:bath]).astype(np.int32)
        segments = np.zeros(len(touched) + 1, np.int64)
        own_slots = np.asarray(np.searchsorted(touched, own))
        segments[own_slots] = own_segments
        world.sum_in_place(segments)
        precision = Operand(np.array([62 - int(segments.max()).bit_length()], np.int64))
        total = FluxTotal(grid.node, len(species), len(segments), own_slots, grid.threads)
        sums, amounts = total.own_sums, total.amounts
        of_threads = zeros((len(species), max(s.threads for s in releasers), PADDING))
        own_largest, largest, agreement = total.agree_on_scale(consensus, every)

        self._unsummed = [
            of_threads,
            *(a for theirs in releasers.values() for a in theirs.values()),
        ]
        self._releasers = releasers if every > 1 else {}
        """Between two steps of the grid, amounts wait in the cells."""
        self._largest = dict(zip(species, of_threads[:, :, 0], strict=True))
        self.inflows = [Inflow(v, touched, amounts[i]) for i, v in enumerate(species)]
        self.bath_amol = {variable: np.zeros(1) for variable in species}
        """What each species has lost to the bath since the start."""
        self.measures: dict[CellState, list[Call]] = {state: [] for state in releasers}
        """They end each block of the cells' step, while it is still in cache."""
        additions = []
        for state, voxels in targets.items():
            columns = total.own_columns(np.searchsorted(touched, voxels))
            addends = _addends(state, columns)
            starts = np.searchsorted(addends[:, 1], total.own_edges).astype(np.int64)
            is_real = zeros((state.layout.blocks, state.layout.block_size), np.float32)
            is_real.flat[addends[:, 0]] = 1
            for variable, released in releasers[state].items():
                i = species.index(variable)
                measure = [by_block(released), by_block(is_real), by_thread(of_threads[i])]
                size = state.layout.block_size
                self.measures[state].append(Call("rd_flux_measure", size, measure))
                add = [*map(Operand, (released, sums[i], addends, starts)), largest[i], precision]
                additions.append(Call("rd_flux_add", 0, add))
        merges, bookings = [], []
        for i, variable in enumerate(species):
            merge = [Operand(of_threads[i]), own_largest[i]]
            merges.append(Call("rd_flux_merge_threads", of_threads.shape[1], merge))
            book = [Operand(self.bath_amol[variable]), Operand(amounts[i]).shifted(len(touched))]
            bookings.append(Call("rd_flux_book", 0, book))

        self.passes = [
            Pass("flux sum", merges, every=every),
            *agreement,
            *total.passes(additions, largest, precision, every),
            Pass("flux sum", bookings, every=every),
        ]

    def discard(self) -> None:
        """Forget what was released in a step that was not finished."""
        for array in self._unsummed:
            array[...] = 0

    def save(self, saver: Saver) -> None:
        for variable, total in self.bath_amol.items():
            saver.put(f"bath {label(variable)}", total)
            saver.put_rows(f"largest {label(variable)}", self._largest[variable])
        for state, amounts in self._releasers.items():
            for variable, released in amounts.items():
                name = f"{label(variable)} from {state.population.name}"
                saver.put_rows(name, state.layout.unpack(released))

    def restore(self, saved: Saved) -> None:
        for variable, total in self.bath_amol.items():
            total[...] = saved.get(f"bath {label(variable)}")
            self._largest[variable][0] = saved.get(f"largest {label(variable)}").max()
        for state, amounts in self._releasers.items():
            for variable, released in amounts.items():
                name = f"{label(variable)} from {state.population.name}"
                released[...] = state.new_array(saved.get(name, state.mesh.cells))
