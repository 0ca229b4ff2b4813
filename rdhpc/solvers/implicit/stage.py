"""The equations of one stage, for the change z of some linked species from their start c:

    (α + h K) z − h α R(c + z, t) = b

K is diffusion, R the reactions, and b all that is known. Where a wall is held, z = 0.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rdhpc.model.arrays import Floats
from rdhpc.solvers.implicit.domain import Domain
from rdhpc.solvers.implicit.kinetics import Clock, Kinetics
from rdhpc.solvers.implicit.transport import Transport


class Stage:
    """Arrays have a row for each voxel of the block and a column for each species."""

    def __init__(
        self,
        domain: Domain,
        transports: Sequence[Transport],
        kinetics: Kinetics | None,
        step_ms: float,
    ) -> None:
        self.domain, self.kinetics, self.step_ms = domain, kinetics, step_ms
        self.species = len(transports)
        self.shape = (domain.size, self.species)
        fractions = [transport.fractions for transport in transports]
        if all(one.size == 1 for one in fractions):
            self.fractions = np.array([[one.item() for one in fractions]])
        else:
            columns = [np.broadcast_to(one, domain.shape).ravel() for one in fractions]
            self.fractions = np.stack(columns, axis=1)
        self.held = np.concatenate([t.held * self.species + i for i, t in enumerate(transports)])
        """Into a flattened array."""
        self.couplings = domain.largest(step_ms * np.max([t.rates_per_ms for t in transports], 0))
        """For each axis, about what share of a difference crosses a face in the stage."""
        self.start, self.known = np.zeros(self.shape), np.zeros(self.shape)
        self.largest = np.zeros(self.species)
        """Of each species at the start, anywhere on the grid."""
        self.clock: Clock = {}

        rows = self._transport_rows(transports)
        self.jacobian = self._transport = domain.matrix(rows, self.species)
        self.has_fixed_jacobian = not kinetics or kinetics.has_fixed_slopes
        if kinetics:
            self._make_room_for_slopes(rows, kinetics)
            if self.has_fixed_jacobian:
                self.update_jacobian(self.start)

    def residual(self, change: Any, out: Any, is_zero: bool = False) -> None:
        """From one PETSc vector to another. `is_zero` saves a product."""
        if is_zero:
            out.zeroEntries()
        else:
            self._transport.mult(change, out)
        with out as flat:
            values = flat.reshape(self.shape)
            values -= self.known
            if self.kinetics:
                now = self.start + self.values(change)
                rates = self.kinetics.rates(now, self.clock, self.largest)
                rates *= self.step_ms * self.fractions
                rates.flat[self.held] = 0
                values -= rates

    def values(self, vector: Any) -> Floats:
        return np.asarray(vector.getArray(readonly=True)).reshape(self.shape)

    def update_jacobian(self, change: Floats) -> None:
        assert self.kinetics
        entries = self.kinetics.slopes(self.start + change, self.clock)
        entries *= -self.step_ms * self.fractions[:, self.kinetics.links[:, 0]]
        entries.flat[self._held_entries] = 0
        self._set_reaction_entries(entries)

    def _set_reaction_entries(self, entries: Floats) -> None:
        """A column for each of the kinetics' links, whose first ones are on the diagonal."""
        entries[:, : self.species] += self._diagonal
        self.jacobian.setValuesCSR(*self._pattern, entries[:, self._order].ravel())
        self.jacobian.assemble()

    def _transport_rows(self, transports: Sequence[Transport]) -> Any:
        from scipy import sparse

        parts = [
            (rows * self.species + i, self.domain.integers(columns * self.species + i), values)
            for i, transport in enumerate(transports)
            for rows, columns, values in transport.entries(self.domain.blocks, self.step_ms)
        ]
        rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
        del parts  # they are as large as the matrix
        unknowns = int(np.prod(self.domain.blocks.shape)) * self.species
        return sparse.csr_matrix((values, (rows, columns)), (self.start.size, unknowns))

    def _make_room_for_slopes(self, rows: Any, kinetics: Kinetics) -> None:
        from scipy import sparse

        rate_of, by = kinetics.links.T
        self._order = np.lexsort((by, rate_of))
        first = self._transport.getOwnershipRange()[0]
        columns = first + self.species * np.arange(self.domain.size)[:, None] + by[self._order]
        starts = np.append(0, np.cumsum(np.tile(np.bincount(rate_of), self.domain.size)))
        self._pattern = (self.domain.integers(starts), self.domain.integers(columns.ravel()))
        self._diagonal = rows.diagonal(first).reshape(self.shape)
        is_held = np.zeros(self.shape, bool)
        is_held.flat[self.held] = True
        self._held_entries = np.flatnonzero(is_held[:, rate_of])
        # A sum drops zeros, so the new entries go in as ones and are then overwritten.
        room = sparse.csr_matrix((np.ones(columns.size), *self._pattern[::-1]), rows.shape)
        self.jacobian = self.domain.matrix(rows + room, self.species)
        self._set_reaction_entries(np.zeros((self.domain.size, len(by))))
