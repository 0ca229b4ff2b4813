"""Where the values of a record are: in the tissue, along a cell, and by name."""

import numpy as np

from rdhpc.errors import InputError
from rdhpc.model.arrays import Floats, Integers
from rdhpc.model.geometry import Section, describe_point, path_distances_um
from rdhpc.results.cells import Cells
from rdhpc.results.record import Record


def long_axes(record: Record) -> list[str]:
    """Those of the grid along which a record has more than one voxel."""
    if record.place != "grid":
        return []
    return [axis for axis, n in zip(record.dims[1:], record.shape[1:], strict=True) if n > 1]


def positions_um(record: Record) -> Floats:
    """(nodes, 3), of a record that is not on the whole grid."""
    return np.stack([record.coordinates[axis] for axis in "xyz"], axis=1)


def nearest_index(record: Record, axis: str, point: tuple[float, ...]) -> int:
    centres, at = record.coordinates[axis], point["xyz".index(axis)]
    half = abs(centres[1] - centres[0]) / 2 if len(centres) > 1 else np.inf
    if not centres[0] - half * 1.000001 <= at <= centres[-1] + half * 1.000001:
        raise InputError(
            f"{axis} = {at:g} is outside the grid, which runs from {centres[0] - half:g} "
            f"to {centres[-1] + half:g} µm"
        )
    return len(centres) - 1 - int(np.argmin(abs(centres - at)[::-1]))  # a face is the upper's


def nodes_of(record: Record, cell: int | None) -> Integers:
    """All nodes, or those of the cells with one number."""
    if cell is None:
        return np.arange(record.frame_size)
    if "cell" not in record.coordinates:
        raise InputError(f"the record {record.name} is not by cell, so --cell does not apply")
    cells = record.coordinates["cell"]
    if cell not in cells:
        raise InputError(f"the record {record.name} has cells 0 to {cells.max()}, not {cell}")
    return np.flatnonzero(cells == cell)


def only_population(record: Record, nodes: Integers) -> Cells | None:
    """That of the nodes, if there is just one and the file holds its shape."""
    if "section" not in record.coordinates:
        return None
    numbers = np.unique(record.population_of_nodes()[nodes])
    cells = record.populations[numbers[0]]
    return cells if len(numbers) == 1 and cells.sections and "along" in record.coordinates else None


def along_path_um(record: Record, nodes: Integers, cells: Cells) -> tuple[Floats, bool]:
    """A place along the cell for each node, and whether their sections form one line.

    On a line, it is measured from the start of the root section, and is negative behind that.
    On a tree, it is the path length from the middle of the root, the config's `distance`.
    """
    sections, along = record.coordinates["section"][nodes], record.coordinates["along"][nodes]
    lengths = np.array([section.length_um for section in cells.sections])
    starts, signs = _laid_end_to_end(cells.sections)
    used = np.unique(sections)
    spans = np.sort([starts[used], starts[used] + (signs * lengths)[used]], axis=0)
    spans = spans[:, np.argsort(spans[0])]
    if np.all(spans[0, 1:] >= spans[1, :-1] - 1e-9 * lengths.max()):
        return starts[sections] + (signs * lengths)[sections] * along, True
    return path_distances_um(cells.sections, sections, along), False


def _laid_end_to_end(sections: tuple[Section, ...]) -> tuple[Floats, Floats]:
    starts, signs = np.zeros(len(sections)), np.ones(len(sections))
    for i, section in enumerate(sections):
        if parent := section.parent:
            sign = signs[parent.section]
            starts[i] = (
                starts[parent.section] + sign * parent.x * sections[parent.section].length_um
            )
            signs[i] = -sign if parent.x < 0.5 else sign
    return starts, signs


def node_names(record: Record, nodes: Integers) -> list[str]:
    """Such as "cell 3 dend(0.25)" or "(2, 0, 0) µm". What all nodes share is left out."""
    at = record.coordinates
    if record.place == "grid":
        axes = record.dims[1:]
        indices = np.unravel_index(nodes, record.shape[1:]) if axes else ()
        columns = [
            [f"{axis} = {x:g}" for x in at[axis][index]]
            for axis, index in zip(axes, indices, strict=True)
            if axis in long_axes(record)
        ]
        return [f"{', '.join(parts)} µm" for parts in zip(*columns, strict=True)] or [""]
    if record.ndim == 1:
        return [""]
    points = [f"{describe_point(point)} µm" for point in positions_um(record)[nodes]]
    if "cell" not in at:
        return points
    numbers = record.population_of_nodes()
    owners = [record.populations[number] for number in numbers[nodes]]
    columns = []
    if np.ptp(numbers) or np.ptp(at["cell"]):
        kinds = [cells.name if np.ptp(numbers) else "cell" for cells in owners]
        columns.append([f"{k} {cell}" for k, cell in zip(kinds, at["cell"][nodes], strict=True)])
    if record.has_voxels or "along" not in at or not all(cells.sections for cells in owners):
        columns.append(points)
    elif not columns or np.ptp(at["section"]) or np.ptp(at["along"]):
        places = zip(owners, at["section"][nodes], at["along"][nodes], strict=True)
        columns.append([f"{cells.sections[s].name}({x:.4g})" for cells, s, x in places])
    return [" ".join(parts) for parts in zip(*columns, strict=True)]
