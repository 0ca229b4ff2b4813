"""What a config may say but probably does not mean. Each is a warning with its key."""

import math
from collections.abc import Container, Iterable, Iterator

import numpy as np
from numpy.typing import ArrayLike

from rdhpc.config.draft import Draft
from rdhpc.errors import Key
from rdhpc.mesh.grid import GridMesh
from rdhpc.model.derivative import derivative
from rdhpc.model.description import GridSpecies, Process
from rdhpc.model.evaluate import Lookup, evaluate
from rdhpc.model.expression import Expr, Varies, in_order, substitute, symbols_in
from rdhpc.model.functions import COMPARISONS
from rdhpc.model.symbols import AT_START, GRID, STEP_LENGTH, label
from rdhpc.solvers.system import System

Slip = tuple[Key, str]

_MOLAR_MM = 1000
# Above these, in mM, a plain number was probably meant in µM or nM.
_CYTOSOLIC_CALCIUM_MM = 0.02
_USUAL_LIMITS_MM = {"ca": 20, "dopamine": 0.02, "da": 0.02, "serotonin": 0.02}


def likely_slips(draft: Draft, system: System) -> Iterator[Slip]:
    yield from _unused_names(draft)
    yield from _large_concentrations(draft)
    if system.grid:
        for species in system.grid.mesh.grid.species:
            # Without feedback, the grid also holds copies of the start, which are in no table.
            if variable := draft.variables.get(species.variable.symbol.name):
                yield from _coarse_spacing(system.grid.mesh, species, variable.key)
    if not system.model.tolerance:
        yield from _long_steps(system)


def _long_steps(system: System) -> Iterator[Slip]:
    dt_ms = system.model.dt_ms
    for cells in system.cells.values():
        placed = [(one, cells.mesh.cable.holds(one.where)) for one in cells.population.processes]
        yield from _fast_reactions(placed, cells.lookup, cells.arrays, dt_ms)
    for voxels in system.voxels.values():
        state = voxels.state
        placed = [(one, state.mesh.holds(one.where)) for one in state.space.processes]
        yield from _fast_reactions(placed, state.lookup, state.arrays, dt_ms)
    if grid := system.grid:
        dt_ms *= grid.mesh.grid.steps_per_step
        static = grid.mesh.lookup(grid.mesh.everywhere)

        def lookup(symbol: Expr) -> ArrayLike:
            return grid.view(grid.arrays[symbol]) if symbol in grid.arrays else static(symbol)

        yield from _fast_diffusion(grid.mesh, dt_ms)
        everywhere = [(one, True) for one in grid.mesh.grid.processes]
        yield from _fast_reactions(everywhere, lookup, grid.arrays, dt_ms)


def _unused_names(draft: Draft) -> Iterator[Slip]:
    config = draft.config
    placed = {entry.mechanism for cells in config.cells.values() for entry in cells.insert}
    placed |= {synapse.mechanism or "" for synapse in config.synapses.values()}
    for name in config.mechanisms:
        if name not in placed:
            yield ("mechanisms", name), "no cell has this mechanism; add it to an insert list"
    filled = {region for variable in draft.variables.values() for region in variable.regions}
    filled |= {one.membrane or "" for one in config.reactions.values()}
    filled |= {one.region or "" for one in config.record.values()}
    for name in config.regions:
        if not filled & {name, *(shell.name for shell in draft.regions[name].shells)}:
            yield ("regions", name), "no species, state or reaction is in this region"
    if not config.record and not config.cells:
        yield ("run",), "nothing is recorded; add a [record.NAME] table"


def _large_concentrations(draft: Draft) -> Iterator[Slip]:
    for name, table in draft.config.species.items():
        given = (
            table.initial
            if isinstance(table.initial, dict)
            else dict.fromkeys(table.regions, table.initial)
        )
        for region, value in given.items():
            limit = _USUAL_LIMITS_MM.get(name.lower(), _MOLAR_MM)
            is_inside = region in draft.regions and draft.regions[region].side == "inside"
            if name.lower() == "ca" and is_inside:
                limit = _CYTOSOLIC_CALCIUM_MM
            if isinstance(value, int | float) and value > limit:
                advice = f'if µM is meant, write "{value:g} uM"; if not, "{value:g} mM"'
                yield (
                    ("species", name, "initial"),
                    f"{value:g} mM is a lot for {name}[{region}]; {advice}",
                )


def _fastest_diffusivities(mesh: GridMesh, species: GridSpecies) -> list[float]:
    """d / λ² along each axis that has more than one voxel, and else 0."""
    slowing = mesh.values(species.tissue.tortuosity) ** 2
    fastest = (float((mesh.values(d) / slowing).max()) for d in species.d)
    return [d if count > 1 else 0 for d, count in zip(fastest, mesh.box.shape, strict=True)]


def _fast_diffusion(mesh: GridMesh, dt_ms: float) -> Iterator[Slip]:
    for species in mesh.grid.species:
        rate = max(
            d / dx**2
            for d, dx in zip(_fastest_diffusivities(mesh, species), mesh.box.dx, strict=True)
        )
        if rate * dt_ms > 1:
            yield (
                ("run", "dt"),
                f"{label(species.variable)} diffuses across a voxel in {1 / rate:.3g} ms, "
                f"within the grid's step of {dt_ms:g} ms, so sharp edges ring; use a shorter step",
            )


def _fast_reactions(
    placed: Iterable[tuple[Process, ArrayLike]],
    lookup: Lookup,
    stored: Container[Expr],
    dt_ms: float,
) -> Iterator[Slip]:
    """A fast reaction at its equilibrium is stepped well; one far from it, at the start, is not."""
    shortest_ms: dict[Expr, float] = {}
    for process, where in placed:
        rate = substitute(process.rate, {**AT_START, STEP_LENGTH: dt_ms})
        changing = [s for s in symbols_in(rate) if s.varies & Varies.WITH_STATE]
        if not all(s in stored or s.symbol.detail == GRID for s in changing):
            continue
        for variable in (s for s in changing if s in process.changes):
            change = rate * process.changes[variable]
            speed = np.abs(evaluate(derivative(change, variable), lookup))
            is_far = np.abs(evaluate(change, lookup)) > 0.1 * speed * np.abs(lookup(variable))
            counts = is_far & np.isfinite(speed) & np.asarray(where)
            fastest = np.where(counts, speed, 0).max(initial=0)
            if fastest * dt_ms > 1:
                shortest_ms[variable] = min(1 / fastest, shortest_ms.get(variable, math.inf))
    for variable, time_ms in shortest_ms.items():
        yield (
            ("run", "dt"),
            f"at the start, {label(variable)} reacts within {time_ms:.3g} ms, so the step of "
            f"{dt_ms:g} ms does not resolve its first changes; use a shorter step, or rtol",
        )


def _coarse_spacing(mesh: GridMesh, species: GridSpecies, key: Key) -> Iterator[Slip]:
    name, dx = label(species.variable), max(mesh.box.dx)
    initial = species.initial.expr
    has_edge = any(n.op in COMPARISONS and n.varies & Varies.IN_SPACE for n in in_order([initial]))
    if has_edge and np.ptp(mesh.values(species.initial)) == 0:
        cause = (
            "is the same at every voxel centre, so its patch lies between them or outside the grid"
        )
        yield (*key, "initial"), f"{cause}; use a smaller dx"
    fastest = max(_fastest_diffusivities(mesh, species))
    own = (source for source in mesh.grid.sources if source.variable is species.variable)
    lasts_ms = min((source.stop_ms - source.start_ms for source in own), default=math.inf)
    if fastest and (spread := math.sqrt(6 * fastest * lasts_ms)) < dx / 2:
        yield (
            ("ecs", "dx"),
            f"{dx:g} µm is coarser than a source of {name}, which spreads {spread:.3g} µm in the "
            f"{lasts_ms:g} ms that it lasts, so its peak will be too low",
        )
