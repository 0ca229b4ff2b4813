"""A model, and where the time of a run went, in a few lines for a person."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

from rdhpc.mesh.voxels.lattice import lattice_of
from rdhpc.model.description import Model
from rdhpc.model.expression import Expr
from rdhpc.model.symbols import label
from rdhpc.results.wording import counted, describe_voxels
from rdhpc.solvers.network.size import expected_connections


def row(heading: str, text: str) -> str:
    return f"{heading:<9}{text}"


def describe_model(model: Model) -> Iterator[str]:
    steps = f"{counted(model.steps, 'step')} of {model.dt_ms:g} ms"
    if tolerance := model.tolerance:
        steps = f"variable steps, with rtol {tolerance.rtol:g} and atol {tolerance.atol:g}"
    yield row("time", f"{model.steps * model.dt_ms:.10g} ms in {steps}")
    if grid := model.grid:
        contents = _contents((species.variable for species in grid.species), len(grid.processes))
        yield row("grid", describe_voxels(grid.box) + contents)
        if grid.implicit:
            yield row("solver", f"implicit, {grid.implicit.scheme}")
    for cells in model.populations:
        segments = counted(sum(section.nseg for section in cells.sections), "segment")
        contents = _contents((species.variable for species in cells.species), len(cells.processes))
        contents += f"; {counted(len(cells.currents), 'current')}" if cells.currents else ""
        yield row(
            "cells",
            f"{cells.name}: {counted(len(cells.positions), 'cell')} of {segments}{contents}",
        )
        for space in cells.voxels:
            voxels = f"{counted(lattice_of(space).count, 'voxel')} of {space.dx_um:g} µm a cell"
            reactions = len(space.processes) + len(space.exchanges)
            contents = _contents((species.variable for species in space.species), reactions)
            yield row("voxels", f"{cells.name}: {voxels}{contents}")
    yield from _describe_network(model)
    yield row("records", _some(record.name for record in model.records) or "none")


def _describe_network(model: Model) -> Iterator[str]:
    if not (network := model.network):
        return
    for synapses in network.synapses:
        inputs = [one for one in network.projections if one.synapses is synapses]
        number = (
            "one for each connection" if synapses.count is None else f"{synapses.count:,} a cell"
        )
        text = f"{synapses.name} on {synapses.population}: {number}"
        text += ", each with its own state" if synapses.own_state else ""
        if inputs:
            expected = round(sum(expected_connections(one, model) for one in inputs))
            sources = _some(dict.fromkeys(one.source.name for one in inputs))
            text += f"; about {counted(expected, 'connection')} from {sources}"
        yield row("synapses", text)


def _contents(variables: Iterable[Expr], processes: int) -> str:
    parts = (_some(map(label, variables)), counted(processes, "reaction") if processes else "")
    return "".join(f"; {part}" for part in parts if part)


def _some(names: Iterable[str], most: int = 8) -> str:
    names = list(names)
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def describe_times(by_rank: Sequence[Mapping[str, float]]) -> Iterator[str]:
    """Each phase that took any time: its mean over the ranks, and on the slowest. The imbalance is
    how much longer that one took than the mean."""
    names = dict.fromkeys(phase for seconds in by_rank for phase in seconds)
    phases = {name: [seconds.get(name, 0.0) for seconds in by_rank] for name in names}
    total = sum(map(sum, phases.values()))
    is_parallel = len(by_rank) > 1
    of_ranks = f"{'slowest rank':>14}{'imbalance':>11}"
    yield f"{'time in':<20}{'seconds':>9}{'share':>7}" + of_ranks * is_parallel
    for name, seconds in phases.items():
        if any(seconds):
            mean = sum(seconds) / len(seconds)
            of_ranks = f"{max(seconds):14.2f}"
            if name != "communication":  # there, the ranks that wait longest are the quickest
                of_ranks += f"{max(0, max(seconds) / mean - 1):11.0%}"
            yield f"  {name:<18}{mean:9.2f}{sum(seconds) / total:7.0%}" + of_ranks * is_parallel
