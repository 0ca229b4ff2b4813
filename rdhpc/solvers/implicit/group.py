"""Species that reactions link, which are solved together, and one step of them."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from rdhpc.model.arrays import Floats, Integers
from rdhpc.model.description import Grid, GridSpecies, Process
from rdhpc.model.evaluate import evaluate
from rdhpc.model.expression import ZERO, Expr, Varies, symbols_in
from rdhpc.model.symbols import STEP_LENGTH, STEP_START, TIME, field, label
from rdhpc.solvers.grid_state import GridState
from rdhpc.solvers.implicit.blocks import indices_of
from rdhpc.solvers.implicit.domain import Domain
from rdhpc.solvers.implicit.kinetics import Kinetics, Term
from rdhpc.solvers.implicit.newton import Newton
from rdhpc.solvers.implicit.schemes import Scheme
from rdhpc.solvers.implicit.stage import Stage
from rdhpc.solvers.implicit.transport import Transport
from rdhpc.solvers.inflows import Inflow

_FREE_VOLUME = field("<free volume>")


class Divergence(NamedTuple):
    residual: float
    message: str


def linked_species(grid: Grid, inflows: Sequence[Inflow]) -> list[list[GridSpecies]]:
    """Leaves out those that nothing can change."""
    links = [{*p.changes, *symbols_in(p.rate, *p.changes.values())} for p in grid.processes]
    links += [{inflow.variable, *symbols_in(inflow.rate)} for inflow in inflows]
    links += [{species.variable} for species in grid.species if species.moves or species.walls]
    variables, groups = {species.variable for species in grid.species}, list[set[Expr]]()
    for link in links:
        joined = (link & variables).union(*(group for group in groups if group & link))
        groups = [*(group for group in groups if not group & link), joined]
    return [[species for species in grid.species if species.variable in g] for g in groups if g]


class Group:
    """Only the ranks that solve have one."""

    def __init__(
        self,
        state: GridState,
        species: Sequence[GridSpecies],
        inflows: Sequence[Inflow],
        domain: Domain,
        scheme: Scheme,
        dt_ms: float,
    ) -> None:
        self._state, self._domain, self._scheme, self._dt_ms = state, domain, scheme, dt_ms
        self._variables = [one.variable for one in species]
        self._transports = [Transport(state.mesh, one, domain.block) for one in species]
        self._deposits: list[tuple[int, Inflow, Integers, Integers]] = []
        terms = list(self._reactions(state.mesh.grid.processes))
        for inflow in inflows:
            if inflow.variable in self._variables:
                i, (entries, voxels) = self._variables.index(inflow.variable), self._locate(inflow)
                if inflow.rate.varies & Varies.WITH_STATE:
                    terms.append(self._feedback(inflow, self._transports[i], entries, voxels))
                else:
                    self._deposits.append((i, inflow, entries, voxels))
        kinetics = Kinetics(self._variables, terms) if terms else None
        self._stage = Stage(domain, self._transports, kinetics, scheme.diagonal * dt_ms)
        self.newton = Newton(self._stage)

    def step(self, start_ms: float) -> Floats | None:
        """The block's new values, with a column for each species; None if a solve diverged."""
        stage, diagonal = self._stage, self._scheme.diagonal
        pushes = np.empty(stage.shape)
        advances: list[Floats] = []  # each stage's change, less what it carried from earlier ones
        guess, reached = None, 0.0
        for weights in self._scheme.below_diagonal:
            share = sum(weights) + diagonal
            now_ms = start_ms + share * self._dt_ms
            stage.clock = {STEP_START: start_ms, STEP_LENGTH: self._dt_ms, TIME: now_ms}
            if not advances or any(one.has_moving_walls for one in self._transports):
                self._read_start(pushes)
            stage.known, carried = pushes, None
            if advances:
                carried = sum(a * (w / diagonal) for w, a in zip(weights, advances, strict=True))
                stage.known = carried * stage.fractions + pushes
            if guess is not None and stage.has_fixed_jacobian:  # extrapolate to this stage's time
                guess = guess * (share / reached)
            guess, reached = self.newton.solve(guess), share
            if guess is None:
                return None
            if len(advances) + 1 < len(self._scheme.below_diagonal):
                advances.append(guess if carried is None else guess - carried)
        assert guess is not None
        guess += stage.start
        return guess

    def divergence(self) -> Divergence:
        reason, residual, index = self.newton.describe_divergence()
        place, i = divmod(index, len(self._variables))
        within = np.unravel_index(place, self._domain.shape)
        voxel = [span.start + int(n) for span, n in zip(self._domain.block, within, strict=True)]
        return Divergence(
            residual,
            f"the implicit solve diverged (PETSc: {reason}), most of all for "
            f"{label(self._variables[i])} at {self._state.mesh.describe(voxel)}",
        )

    def _read_start(self, pushes: Floats) -> None:
        """The start, with the walls as they are at this stage's time; and what diffusion at the
        start and the step's inflows, at an even rate, would move in a stage."""
        stage, domain, largest = self._stage, self._domain, []
        for i, transport in enumerate(self._transports):
            whole = self._state.view(self._state.arrays[self._variables[i]])
            if transport.has_moving_walls:
                whole = whole.copy()
                transport.hold_walls(whole, stage.clock)
            own = whole[domain.block]
            stage.start.reshape(*domain.shape, -1)[..., i] = own
            largest.append(max(own.max(), -own.min()))
            np.multiply(transport.net_influx(whole).ravel(), stage.step_ms, out=pushes[:, i])
        per_amol = self._scheme.diagonal / self._state.mesh.box.voxel_volume_um3
        for i, inflow, entries, voxels in self._deposits:
            np.add.at(pushes[:, i], voxels, inflow.amounts_amol[entries] * per_amol)
        pushes.flat[stage.held] = 0
        stage.largest = domain.largest(np.array(largest))

    def _reactions(self, processes: Sequence[Process]) -> Iterator[Term]:
        rates: dict[Expr, Expr] = defaultdict(lambda: ZERO)
        for process in processes:
            for variable, factor in process.changes.items():
                if variable in self._variables:
                    rates[variable] += factor * process.rate

        def static(expr: Expr) -> Floats:
            values = evaluate(expr, self._state.mesh.lookup(indices_of(self._domain.block)))
            return np.broadcast_to(values, self._domain.shape).ravel() if values.ndim else values

        if rates:
            yield Term(rates, None, static)

    def _feedback(
        self, inflow: Inflow, transport: Transport, entries: Integers, voxels: Integers
    ) -> Term:
        """An inflow that depends on concentrations is solved for, as a reaction is."""
        fractions = np.broadcast_to(transport.fractions, self._domain.shape).flat[voxels]
        volumes = fractions * self._state.mesh.box.voxel_volume_um3
        assert inflow.places
        at = inflow.places.static

        def static(expr: Expr) -> Floats:
            return evaluate(expr, lambda s: volumes if s is _FREE_VOLUME else at(s)[entries])

        return Term({inflow.variable: inflow.rate / _FREE_VOLUME}, voxels, static)

    def _locate(self, inflow: Inflow) -> tuple[Integers, Integers]:
        """Which of an inflow's entries fall in the block, and where in it."""
        stored = np.unravel_index(inflow.voxels, self._state.shape)
        voxels = np.column_stack([stored[self._state.axes.index(axis)] for axis in range(3)])
        within = voxels - [span.start for span in self._domain.block]
        entries = np.flatnonzero(((within >= 0) & (within < self._domain.shape)).all(axis=1))
        return entries, np.asarray(np.ravel_multi_index([*within[entries].T], self._domain.shape))
