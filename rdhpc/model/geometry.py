"""Shapes as a model states them: the grid's box, a cell's sections, a region's share of them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from rdhpc.model import symbols
from rdhpc.model.arrays import Flags, Floats, Integers
from rdhpc.model.expression import ZERO, Expr

ROUNDING = 1e-9
"""A ratio this near a whole number is that number: 2.1 / 0.3 is 7."""


@dataclass(frozen=True)
class Box:
    lo: tuple[float, ...]
    dx: tuple[float, ...]
    shape: tuple[int, ...]

    @property
    def hi(self) -> tuple[float, ...]:
        return tuple(lo + dx * n for lo, dx, n in zip(self.lo, self.dx, self.shape, strict=True))

    @property
    def voxel_volume_um3(self) -> float:
        return self.dx[0] * self.dx[1] * self.dx[2]

    def centres(self, axis: int) -> Floats:
        return self.lo[axis] + self.dx[axis] * (np.arange(self.shape[axis]) + 0.5)

    def locate(self, axis: int, coordinates: ArrayLike) -> tuple[Integers, Flags, Flags]:
        """The nearest voxel along an axis, and which points lie below and above the grid.

        A face between voxels belongs to the upper one, and the grid's upper face to the last.
        """
        count = self.shape[axis]
        scaled = (np.asarray(coordinates) - self.lo[axis]) / self.dx[axis]
        index = np.clip(np.floor(scaled + ROUNDING), 0, count - 1).astype(np.int32)
        return index, scaled < -ROUNDING, scaled > count + ROUNDING

    def contains(self, point: Sequence[float]) -> bool:
        return not any(any(self.locate(axis, point[axis])[1:]) for axis in range(3))

    def describe(self) -> str:
        return f"{describe_point(self.lo)} to {describe_point(self.hi)}"


def describe_point(point: ArrayLike) -> str:
    return "(" + ", ".join(f"{value:g}" for value in np.asarray(point)) + ")"


@dataclass(frozen=True)
class Site:
    """A place on a cell, such as `dend(0.25)`."""

    section: int
    x: float
    end_node: bool = False
    """At x = 0 or 1: the section's end itself, which has no membrane, not the nearest segment."""


@dataclass(frozen=True, eq=False)
class Section:
    """An unbranched run of frusta."""

    name: str
    tag: str | None
    points: Floats
    """Rows of x, y, z and diameter, relative to the cell's position."""
    parent: Site | None
    nseg: int

    @cached_property
    def arc_um(self) -> Floats:
        """The path length at each point."""
        steps = np.linalg.norm(np.diff(self.points[:, :3], axis=0), axis=1)
        return np.concatenate([[0.0], np.cumsum(steps)])

    @property
    def length_um(self) -> float:
        return float(self.arc_um[-1])

    def position(self, x: ArrayLike) -> Floats:
        """The points at shares `x` of the length."""
        along = np.asarray(x) * self.length_um
        return np.stack([np.interp(along, self.arc_um, self.points[:, i]) for i in range(3)], -1)

    def segment_at(self, x: float) -> int:
        return min(int(x * self.nseg + ROUNDING), self.nseg - 1)


def path_distances_um(sections: Sequence[Section], numbers: Integers, x: Floats) -> Floats:
    """From the middle of the root to places on the sections with some numbers: `distance`."""
    lengths = np.array([section.length_um for section in sections])
    starts = np.full(len(lengths), -lengths[0] / 2)
    for i, section in enumerate(sections):
        if parent := section.parent:
            starts[i] = abs(starts[parent.section] + parent.x * lengths[parent.section])
    return np.asarray(abs(starts[numbers] + x * lengths[numbers]))


@dataclass(frozen=True)
class Geometry:
    """A region's part of each segment."""

    basis: Literal["volume", "area", "length"]
    scale: float
    """A share of the segment's volume, a share of its diameter, or a size for each µm."""
    is_membrane: bool
    surface_share: Expr = ZERO
    """How much of the cell's membrane the region touches."""

    @property
    def size(self) -> Expr:
        """µm³, or µm² for a membrane."""
        if self.basis == "area":
            return symbols.side_area(self.scale)
        whole = symbols.SEGMENT_VOLUME if self.basis == "volume" else symbols.SEGMENT_LENGTH
        return self.scale * whole
