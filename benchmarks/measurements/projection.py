"""A cost model of spreading depression out to 1 cm³ and 1,000 nodes. See docs/scaling.md."""

import math
from dataclasses import dataclass, replace
from pathlib import Path

from benchmarks import splitting
from benchmarks.harness import Bench
from benchmarks.report import Table
from rdhpc.config.build import build_model
from rdhpc.config.document import Document
from rdhpc.parallel.world import World
from rdhpc.solvers.system import System

# The cluster that is assumed.
CORES = 64
NODE_BYTES = 256e9
MEMORY_BYTES_PER_MS = 300e6
NETWORK_BYTES_PER_MS = 12.5e6
LATENCY_MS = 0.002

_ADI_PASSES = 6
"""Over an array in a step: the concentration is read twice and written, and the increment is read,
and written, which reads it first."""
_FINE_CELL_STEPS = 400
"""As with spiking cells at 0.025 ms and a grid at 10 ms."""
_CASES = {1: (1, 4, 16), 100: (1, 4, 16, 100), 1000: (1, 4, 16, 100, 1000)}
"""The numbers of nodes for each volume in mm³."""


@dataclass(frozen=True)
class Costs:
    """Of a step of 1 mm³. Times are on one core."""

    cells_ms: float
    grid_ms: float
    cell_traffic_bytes: float
    grid_traffic_bytes: float
    exchanged_bytes: float
    grid_bytes: float
    cell_steps: int = 1

    def on_nodes_ms(self, mm3: float, nodes: int) -> tuple[float, float, float]:
        """The cells, the grid and the exchange, with one shared grid on each node."""
        cells = max(self.cells_ms / CORES, self.cell_traffic_bytes / MEMORY_BYTES_PER_MS)
        grid = max(self.grid_ms / CORES, self.grid_traffic_bytes / MEMORY_BYTES_PER_MS)
        # A reduce-scatter and an allgather, after the small Allreduce that agrees on the scale.
        sending = 2 * (nodes - 1) / nodes * mm3 * self.exchanged_bytes / NETWORK_BYTES_PER_MS
        waiting = LATENCY_MS * (2 * math.log2(nodes) + math.log2(nodes * CORES))
        return mm3 * cells * self.cell_steps / nodes, mm3 * grid, sending + waiting

    def turning_point(self) -> str:
        """The nodes at which what they all repeat catches up with what they divide, for 1 cm³."""
        for nodes in range(1, 1001):
            cells, *repeated = self.on_nodes_ms(1000, nodes)
            if sum(repeated) >= cells:
                return f"{nodes} node{'s' * (nodes > 1)}"
        return "more than 1,000 nodes"

    def with_split_grid_ms(self, mm3: float, nodes: int) -> float:
        """If each node held a block of the grid with its cells, and the sweeps cost nothing more
        than a wait for each node along each axis."""
        cells, grid, _ = self.on_nodes_ms(mm3, 1)
        return (cells + grid) / nodes + LATENCY_MS * 6 * nodes ** (1 / 3)


def measure(bench: Bench) -> Table:
    costs, rates = _costs(bench)
    table = Table(
        "Projection (not measured)",
        [
            *("Tissue (mm³)", "Nodes", "Cells (ms)", "Grid (ms)", "Exchange (ms)", "Step (ms)"),
            *("Grid a node (GB)", "Step if the grid were split (ms)"),
        ],
    )
    for mm3, counts in _CASES.items():
        for nodes in counts:
            parts, split = costs.on_nodes_ms(mm3, nodes), costs.with_split_grid_ms(mm3, nodes)
            table.add(mm3, nodes, *parts, sum(parts), mm3 * costs.grid_bytes / 1e9, split)
    fine = replace(costs, cell_steps=_FINE_CELL_STEPS)
    table.note = (
        f"{rates} Assumed: nodes of {CORES} such cores with {NODE_BYTES / 1e9:g} GB at "
        f"{MEMORY_BYTES_PER_MS / 1e6:g} GB/s, linked at {NETWORK_BYTES_PER_MS / 1e6:g} GB/s and "
        f"{LATENCY_MS * 1e3:g} µs.\n\n"
        f"For 1 cm³, half of a step is the grid and the exchange from {costs.turning_point()} on. "
        f"With {_FINE_CELL_STEPS} steps of the cells to one of the grid, it is from "
        f"{fine.turning_point()} on. The grid alone would fill a node at "
        f"{NODE_BYTES / costs.grid_bytes / 1000:.2g} cm³."
    )
    return table


def _costs(bench: Bench) -> tuple[Costs, str]:
    """Also the measured rates in words."""
    model = splitting.spreading_depression(bench)
    phase_ms = splitting.timings(bench, [(model, splitting.ONE_CORE)])[0].phase_ms
    system = System(build_model(Document(model.config, Path("model.toml"))), World(), threads=1)
    assert system.grid and system.exchange
    (cells,), box = system.cells.values(), system.grid.mesh.box
    voxels, species = math.prod(box.shape), len(system.grid.arrays)
    segments = len(cells.mesh.cells) * int(cells.mesh.cable.is_segment.sum())
    exchanged = sum(8 * len(inflow.voxels) for inflow in system.exchange.inflows)
    cells_ms, grid_ms = phase_ms["cells"] + phase_ms["flux sum"], phase_ms["diffusion"]
    # Each variable and each released amount is read and written.
    cell_traffic = 16 * segments * (len(cells.arrays) + len(system.exchange.inflows))
    grid_traffic = 8 * _ADI_PASSES * species * voxels
    grid_bytes = 8 * voxels * (species + 1) + 2 * exchanged
    mm3 = voxels * box.voxel_volume_um3 / 1e9
    figures = (cells_ms, grid_ms, cell_traffic, grid_traffic, exchanged, grid_bytes)
    return Costs(*(figure / mm3 for figure in figures)), (
        f"Measured on one core: {1e6 * cells_ms / segments:.3g} ns a segment, "
        f"{1e6 * grid_ms / voxels / species:.3g} ns a voxel and species, and "
        f"{exchanged / mm3 / 1e6:.3g} MB exchanged for each mm³ in a step."
    )
