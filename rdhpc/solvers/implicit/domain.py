"""This rank's block of the grid, as a DMDA deals it, and PETSc's objects on it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rdhpc.model.arrays import Floats, Integers
from rdhpc.parallel.world import World
from rdhpc.solvers.implicit.blocks import Blocks, ranks_by_axis, shape_of, size_of
from rdhpc.solvers.implicit.petsc import petsc


class Domain:
    """Making one is collective. Ranks that the grid has no block for stay out of the solves."""

    def __init__(self, shape: tuple[int, ...], world: World) -> None:
        split = ranks_by_axis(shape, world.size)
        self._world = world
        self.is_active = bool(world.rank < np.prod(split))
        self.solvers = World(world.comm.Split(int(self.is_active))) if world.size > 1 else World()
        """The ranks that have a block."""
        self.comm = self.solvers.comm or petsc().COMM_SELF
        lengths: Sequence[Integers] = ()
        if self.is_active:
            # A DMDA's first axis runs fastest.
            self._dmda = petsc().DMDA()
            self._dmda.create(
                sizes=shape[::-1], proc_sizes=split[::-1], stencil_width=0, comm=self.comm
            )
            lengths = self._dmda.getOwnershipRanges()[::-1]
        self.blocks = Blocks([np.cumsum([0, *along]) for along in world.broadcast(lengths)])
        self._all = self.blocks.all
        self.block = self._all[world.rank] if self.is_active else (slice(0, 0),) * 3
        self.shape, self.size = shape_of(self.block), size_of(self.block)

    def vector(self, species: int) -> Any:
        """With the species of a voxel side by side."""
        return self._dmda.duplicate(dof=species).createGlobalVec()

    def matrix(self, rows: Any, species: int) -> Any:
        """Square, from this rank's rows in SciPy's CSR form. Zeros that are stored stay stored."""
        return self.rectangle(rows, rows.shape[0], species)

    def rectangle(self, rows: Any, own_columns: int, species: int) -> Any:
        sizes = ((rows.shape[0], None), (own_columns, None))
        csr = (self.integers(rows.indptr), self.integers(rows.indices), rows.data)
        matrix = petsc().Mat().createAIJ(sizes, species, csr=csr, comm=self.comm)
        matrix.setOption(petsc().Mat.Option.NO_OFF_PROC_ENTRIES, True)
        return matrix

    def integers(self, values: Integers) -> Integers:
        return np.ascontiguousarray(values, petsc().IntType)

    def largest(self, values: Floats) -> Floats:
        """Over the ranks that solve. NaN counts as infinite."""
        values = np.where(np.isnan(values), np.inf, values)
        self.solvers.max_in_place(values)
        return values

    def share(self, own: Floats, whole: Floats) -> None:
        """Fill in every rank's copy of the whole grid from the blocks. Collective for all ranks."""
        if self._world.size == 1:
            whole[...] = own.reshape(self.shape)
            return
        counts = [size_of(block) for block in self._all]
        joined = np.empty(whole.size)
        idle = [0] * (self._world.size - len(counts))
        self._world.comm.Allgatherv(np.ascontiguousarray(own), [joined, counts + idle])
        for block, part in zip(self._all, np.split(joined, np.cumsum(counts)[:-1]), strict=True):
            whole[block] = part.reshape(shape_of(block))
