"""Values painted on cells: on their segments, on their voxels, or as a dot for each site."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from numpy.typing import NDArray

from rdhpc.errors import InputError
from rdhpc.model.arrays import Floats, Integers
from rdhpc.plots import style
from rdhpc.plots.choices import Choices
from rdhpc.plots.scenes import Extent, Layer, Scene, image_layer
from rdhpc.results import places
from rdhpc.results.frusta import Frusta, frusta_of
from rdhpc.results.record import Record

_MOST_FRUSTA = 60_000
_MOST_DOTS = 100_000
_MOST_PIXELS = 1024


def cell_scene(record: Record, choices: Choices, is_cut: bool) -> Scene:
    """Seen along an axis. Voxels show their mean over depth, or else one layer of them."""
    if choices.axis in ("r", "cell"):
        raise InputError(f"cells are seen along x, y or z, not {choices.axis}")
    nodes, at = places.nodes_of(record, choices.cell), record.coordinates
    is_voxel = at["dx"][nodes] > 0 if record.has_voxels else np.zeros(len(nodes), bool)
    if is_cut and not is_voxel.any():
        raise InputError(f"{record.name} has no voxels to cut through; use --kind morphology")
    points = places.positions_um(record)
    has_shapes = record.place == "nodes" and "along" in at
    frusta = frusta_of(record, nodes[~is_voxel], _MOST_FRUSTA) if has_shapes else None
    corners = [points[nodes[is_voxel] if frusta else nodes]]
    corners += [frusta.ends.reshape(-1, 3)] if frusta else []
    depth = "xyz".index(choices.axis) if choices.axis else _flattest(np.concatenate(corners))
    plane = [axis for axis in range(3) if axis != depth]
    layers, outlines, notes = [], [], []
    grey: list[Floats] = []
    if frusta and len(frusta.node):
        frusta = frusta.only(np.argsort(frusta.ends[:, :, depth].sum(axis=1), kind="stable"))
        shapes = _outlines(frusta, plane)
        outlines.append(shapes.reshape(-1, 2))
        grey.append(shapes[frusta.node < 0])
        layers.append(_segments(record, shapes[frusta.node >= 0], frusta.node[frusta.node >= 0]))
        notes += [f"the first {frusta.cell_count:,} cells"] if frusta.is_partial else []
    if is_voxel.any():
        voxels, note = nodes[is_voxel], f"mean over {'xyz'[depth]}"
        if is_cut:
            voxels, note = _one_layer(record, voxels, depth, choices.point)
        layer, extent = _voxels(record, voxels, points[voxels][:, plane])
        layers.append(layer)
        outlines.append(np.reshape(extent, (2, 2)).T)
        notes.append(note)
    if not layers:
        notes += [f"the first {_MOST_DOTS:,}"] if len(nodes) > _MOST_DOTS else []
        nodes = nodes[:_MOST_DOTS]
        nodes = nodes[np.argsort(points[nodes, depth], kind="stable")]
        layers.append(_dots(record, nodes, points[nodes][:, plane]))
        outlines.append(points[nodes][:, plane])

    def backdrop(axes: Axes) -> None:
        for shapes in grey:
            axes.add_collection(PolyCollection(list(shapes), color=style.FAINT, linewidths=0.8))

    names = ("xyz"[plane[0]], "xyz"[plane[1]])
    return Scene(names, _framing(np.concatenate(outlines)), ", ".join(notes), layers, backdrop)


def _flattest(points: Floats) -> int:
    """The axis to look along: z, unless the points are much flatter another way."""
    return int(np.argmin(np.ptp(points, axis=0) * [1.5, 1.5, 1] - [0, 0, 1e-9]))


def _one_layer(
    record: Record, voxels: Integers, depth: int, point: tuple[float, ...] | None
) -> tuple[Integers, str]:
    """Those at the height of a point, or else in the middle, and a note of where that is."""
    at, axis = record.coordinates, "xyz"[depth]
    heights = at[axis][voxels]
    wanted = point[depth] if point else np.median(heights)
    height = heights[np.argmin(abs(heights - wanted))]
    if abs(height - wanted) > at["dx"].max():
        raise InputError(f"{record.name} has no voxels at {axis} = {wanted:g}")
    return voxels[abs(heights - height) <= at["dx"][voxels] / 2], f"at {axis} = {height:g} µm"


def _framing(points: Floats) -> Extent:
    lo, hi = points.min(axis=0), points.max(axis=0)
    longest = (hi - lo).max() or 1
    half = np.maximum((hi - lo) / 2 + 0.03 * longest, 0.08 * longest)
    (left, bottom), (right, top) = (lo + hi) / 2 - half, (lo + hi) / 2 + half
    return left, right, bottom, top


def _outlines(frusta: Frusta, plane: list[int]) -> Floats:
    """Four corners for each frustum. One that is seen end on is as long as it is wide."""
    ends, radii = frusta.ends[:, :, plane], frusta.diameters[:, :, None] / 2
    step = ends[:, 1] - ends[:, 0]
    seen = np.linalg.norm(step, axis=1, keepdims=True)
    length = np.linalg.norm(frusta.ends[:, 1] - frusta.ends[:, 0], axis=1, keepdims=True)
    ahead = np.where(seen > 0, step / np.where(seen > 0, seen, 1), [1.0, 0.0])
    tilt = np.sqrt(np.clip(1 - (seen / length) ** 2, 0, 1))
    extra = np.maximum(radii.mean(axis=1) * tilt - seen / 2, 0) * ahead
    ends = ends + np.stack([-extra, extra], axis=1)
    aside = radii * (ahead[:, None, ::-1] * [-1, 1])
    return np.concatenate([ends + aside, (ends - aside)[:, ::-1]], axis=1)


def _segments(record: Record, shapes: Floats, nodes: Integers) -> Layer:
    def add_to(axes: Axes, values: NDArray[Any], colours: style.Colours) -> Any:
        # The edge keeps a thin dendrite visible at any scale.
        look: dict[str, Any] = {"edgecolors": "face", "linewidths": 1.0, "joinstyle": "round"}
        drawn = PolyCollection(shapes, array=values, **look, **colours._asdict())  # type: ignore[arg-type]
        drawn.set_rasterized(len(nodes) > 10_000)
        return axes.add_collection(drawn)

    return Layer(lambda frame: record[frame, nodes], add_to)


def _dots(record: Record, nodes: Integers, points: Floats) -> Layer:
    def add_to(axes: Axes, values: NDArray[Any], colours: style.Colours) -> Any:
        size = float(np.clip(9000 / len(nodes), 1, 60))
        look: dict[str, Any] = {"linewidths": 0, "rasterized": len(nodes) > 10_000}
        return axes.scatter(points[:, 0], points[:, 1], size, values, **look, **colours._asdict())

    return Layer(lambda frame: record[frame, nodes], add_to)


def _voxels(record: Record, nodes: Integers, points: Floats) -> tuple[Layer, Extent]:
    """Summed straight into pixels, so memory goes with the voxels and not with their box."""
    at = record.coordinates
    owners = np.unique(record.population_of_nodes()[nodes])
    # A turned lattice would miss some pixels of its own size.
    is_turned = any(record.populations[number].rotations is not None for number in owners)
    pixel = max(
        at["dx"][nodes].max() * (1.5 if is_turned else 1),
        np.ptp(points, axis=0).max() / _MOST_PIXELS,
    )
    columns, rows = np.round((points - points.min(axis=0)) / pixel).astype(int).T
    shape = (rows.max() + 1, columns.max() + 1)
    pixels, weights = rows * shape[1] + columns, at["size"][nodes]
    totals = np.bincount(pixels, weights, shape[0] * shape[1])

    def read(frame: int) -> Floats:
        sums = np.bincount(pixels, weights * record[frame, nodes], len(totals))
        return np.asarray(sums / np.where(totals > 0, totals, np.nan)).reshape(shape)

    left, bottom = points.min(axis=0) - pixel / 2
    extent = (left, left + pixel * shape[1], bottom, bottom + pixel * shape[0])
    return image_layer(read, extent), extent
