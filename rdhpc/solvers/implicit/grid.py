"""One step of the grid with nothing split: inflow, diffusion and reactions at once."""

from collections.abc import Sequence

import numpy as np

from rdhpc.errors import Failure, InputError
from rdhpc.model.arrays import Floats
from rdhpc.model.constants import RUNAWAY_VALUE
from rdhpc.model.description import Implicit
from rdhpc.native.schedule import Call, Pass
from rdhpc.parallel.consensus import Consensus
from rdhpc.parallel.world import World
from rdhpc.solvers.grid_state import GridState
from rdhpc.solvers.implicit.domain import Domain
from rdhpc.solvers.implicit.group import Group, linked_species
from rdhpc.solvers.implicit.petsc import error_text, petsc, require_petsc, use_options, was_used
from rdhpc.solvers.implicit.schemes import SCHEMES
from rdhpc.solvers.implicit.transport import conductances
from rdhpc.solvers.inflows import Inflow

_MOST_ENTRIES = 2**31 - 1
"""In one rank's rows, or unknowns in all, if PETSc's indices have 32 bits."""


class ImplicitGrid:
    """Making one checks the model and starts nothing. Each step leaves the whole grid on every
    rank."""

    def __init__(
        self,
        state: GridState,
        inflows: Sequence[Inflow],
        settings: Implicit,
        world: World,
        consensus: Consensus,
    ) -> None:
        require_petsc()
        grid = state.mesh.grid
        for species in grid.species:  # working these out checks their ranges
            state.mesh.volume_fraction(species.tissue)
            for axis in range(3) if species.moves else ():
                conductances(state.mesh, species, axis)
        self._state, self._inflows, self._settings, self._world = state, inflows, settings, world
        self._linked = linked_species(grid, inflows)
        self._groups: list[Group] = []
        self._steps = 0
        self.fault: str | None = None
        """Why the last step was stopped, if a solve diverged."""
        agreement = [Call(consensus.within_step)] if world.size > 1 else []
        self.passes = [
            Pass("communication", agreement, every=grid.steps_per_step),
            Pass("implicit solve", [Call(self._step)], every=grid.steps_per_step),
        ]

    def start(self, dt_ms: float) -> None:
        """Start PETSc and assemble, for a run with this step. Collective."""
        state, scheme = self._state, SCHEMES[self._settings.scheme]
        with self._world.together():
            use_options(self._settings.petsc_options)
            self._require_indices()
        self._domain = Domain(state.mesh.box.shape, self._world)
        dt_ms *= state.mesh.grid.steps_per_step
        # PETSc refuses an option on all of its ranks alike.
        with self._world.together(), np.errstate(all="ignore"):
            try:
                self._groups = [
                    Group(state, species, self._inflows, self._domain, scheme, dt_ms)
                    for species in (self._linked if self._domain.is_active else ())
                ]
            except petsc().Error as error:
                key = ("run", "petsc_options") if self._settings.petsc_options else ()
                raise InputError(f"PETSc cannot set up: {error_text(error)}", key) from None
            except MemoryError:
                if self._world.size > 1:  # the others may be waiting inside PETSc
                    raise RuntimeError("ran out of memory while assembling") from None
                raise

    @property
    def attributes(self) -> dict[str, float]:
        """For the results file: the means over the grid's steps, of all stages and species."""
        solvers, steps = [group.newton for group in self._groups], max(self._steps, 1)
        return {
            "newton_iterations_per_step": sum(one.iterations for one in solvers) / steps,
            "linear_iterations_per_step": sum(one.linear_iterations for one in solvers) / steps,
        }

    def warnings(self) -> list[str]:
        """After the run, on rank 0."""
        options = self._settings.petsc_options if self._steps else ()
        return [f"PETSc did not use the option {name}" for name in options if not was_used(name)]

    def _require_indices(self) -> None:
        species = max(map(len, self._linked), default=0)
        unknowns = species * int(np.prod(self._state.mesh.box.shape))
        entries_per_row = 6 + species  # the neighbours, and the voxel's own species
        largest = max(unknowns, unknowns * entries_per_row // self._world.size)
        if largest > _MOST_ENTRIES and np.dtype(petsc().IntType).itemsize < 8:
            cause = f"{unknowns:,} unknowns need more ranks, or a PETSc with 64-bit indices"
            raise InputError(cause, ("run", "solver"))

    def _step(self, start_ms: float, dt_ms: float) -> bool:
        solved, divergence = [], None
        for group in self._groups:
            try:
                with np.errstate(all="ignore"):
                    values = group.step(start_ms)
            except petsc().Error as error:
                raise Failure(f"PETSc failed at t = {start_ms:g} ms: {error_text(error)}") from None
            if values is None:
                divergence = group.divergence()
                break
            solved.append(values)
        if divergences := list(filter(None, self._world.allgather(divergence))):
            self.fault = max(divergences).message
            return True
        self._steps += 1
        return not self._share(solved)

    def _share(self, solved: Sequence[Floats]) -> bool:
        """Give every rank the values of each group. False if any has run away."""
        is_sound = True
        for g, linked in enumerate(self._linked):
            for i, species in enumerate(linked):
                array = self._state.arrays[species.variable]
                own = solved[g][:, i] if self._domain.is_active else np.empty(0)
                self._domain.share(own, self._state.view(array))
                is_sound &= bool(max(array.max(), -array.min()) < RUNAWAY_VALUE)
        return is_sound
