"""Diffusion of one species in a block of the grid, from the mesh's volumes and faces.

With α the volume fraction, α dc/dt = −K c, where K c sums g (c − c') over a voxel's open faces.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from rdhpc.mesh.grid import GridMesh
from rdhpc.model.arrays import Flags, Floats, Integers
from rdhpc.model.description import GridSpecies
from rdhpc.model.evaluate import evaluate
from rdhpc.model.expression import Expr, Varies, substitute
from rdhpc.solvers.implicit.blocks import Block, Blocks, indices_of, shape_of, size_of


class Entries(NamedTuple):
    """Of a sparse matrix. Rows count from the block's first voxel, columns from the grid's."""

    rows: Integers
    columns: Integers
    values: Floats


class _Faces(NamedTuple):
    """Those across one axis that touch the block."""

    axis: int
    below: Block
    above: Block
    conductances: Floats
    """g, per ms."""


def conductances(mesh: GridMesh, species: GridSpecies, axis: int) -> Floats:
    return mesh.face_diffusivities(species.tissue, species.d[axis], axis) / mesh.box.dx[axis] ** 2


class Transport:
    def __init__(self, mesh: GridMesh, species: GridSpecies, block: Block) -> None:
        self._mesh, self._block = mesh, block
        self.fractions = _part(mesh.volume_fraction(species.tissue), block)
        """α. Like the conductances, it has a length of 1 where it does not vary."""
        self._walls = [wall for wall in species.walls if wall.kind == "held"]
        self.has_moving_walls = any(w.value.expr.varies & Varies.IN_TIME for w in self._walls)
        self.held = np.flatnonzero(self._is_held(indices_of(block)))
        self._faces = []
        for axis, (span, length) in enumerate(zip(block, mesh.box.shape, strict=True)):
            first, end = max(span.start - 1, 0), min(span.stop, length - 1)
            if first < end and species.d[axis].expr.number != 0:
                below = _with(block, axis, first, end)
                own = _part(conductances(mesh, species, axis), below)
                self._faces.append(_Faces(axis, below, _with(block, axis, first + 1, end + 1), own))

    @property
    def rates_per_ms(self) -> Floats:
        """For each axis, about how fast a voxel exchanges with one neighbour."""
        rates = np.zeros(3)
        for faces in self._faces:
            rates[faces.axis] = faces.conductances.mean() / self.fractions.mean()
        return rates

    def net_influx(self, whole: Floats) -> Floats:
        """−K c in the block, face by face, so that what one voxel loses another gains."""
        net = np.zeros(shape_of(self._block))
        for faces in self._faces:
            downward = whole[faces.above] - whole[faces.below]
            downward *= faces.conductances
            for side, combine in ((faces.below, np.add), (faces.above, np.subtract)):
                own, among_faces = self._overlap(side, faces.axis)
                combine(net[own], downward[among_faces], out=net[own])
        return net

    def entries(self, blocks: Blocks, step_ms: float) -> Iterator[Entries]:
        """α + step K, for changes of c. A held voxel does not change, so nothing links to it."""
        shape = shape_of(self._block)
        rows = np.arange(size_of(self._block), dtype=np.int32).reshape(shape)
        diagonal = np.array(np.broadcast_to(self.fractions, shape))
        for faces in self._faces:
            weights = np.broadcast_to(step_ms * faces.conductances, shape_of(faces.below))
            ends = [indices_of(side) for side in (faces.below, faces.above)]
            is_open = ~(self._is_held(ends[0]) | self._is_held(ends[1]))
            for side, other in ((faces.below, ends[1]), (faces.above, ends[0])):
                own, among_faces = self._overlap(side, faces.axis)
                diagonal[own] += weights[among_faces]
                kept = is_open[among_faces]
                columns = blocks.numbers(other)[among_faces]
                yield Entries(rows[own][kept], columns[kept], -weights[among_faces][kept])
        yield Entries(
            rows.ravel(), blocks.numbers(indices_of(self._block)).ravel(), diagonal.ravel()
        )

    def hold_walls(self, whole: Floats, clock: dict[Expr, float]) -> None:
        """Where walls meet, the later one has its way."""
        for wall in self._walls:
            voxels = self._mesh.wall_voxels(wall)
            values = evaluate(substitute(wall.value.expr, clock), self._mesh.lookup(voxels))
            whole[tuple(voxels)] = values

    def _is_held(self, voxels: Sequence[Integers]) -> Flags:
        held = np.zeros(np.broadcast_shapes(*(index.shape for index in voxels)), bool)
        for wall in self._walls:
            held |= voxels[wall.axis] == self._mesh.wall_layer(wall)
        return held

    def _overlap(self, side: Block, axis: int) -> tuple[Block, Block]:
        """The voxels that are both in the block and on one side of the faces, as each sees them."""
        own, theirs, whole = self._block[axis], side[axis], (slice(None),) * 3
        first, end = max(own.start, theirs.start), min(own.stop, theirs.stop)
        return (
            _with(whole, axis, first - own.start, end - own.start),
            _with(whole, axis, first - theirs.start, end - theirs.start),
        )


def _with(block: Block, axis: int, first: int, end: int) -> Block:
    return (*block[:axis], slice(first, end), *block[axis + 1 :])


def _part(values: Floats, block: Block) -> Floats:
    spans = (slice(None) if n == 1 else span for n, span in zip(values.shape, block, strict=True))
    return values[tuple(spans)].copy()
