"""kernels/voxel_solid.h against points sampled in random frusta and wedges of balls."""

import ctypes
import itertools
import os
import shlex
import subprocess
from dataclasses import dataclass

import numpy as np
import pytest
from running import ROOT

from rdhpc.native.flags import COMMON_FLAGS

APART, CUTS, HOLDS = range(3)
WRAPPERS = """
#include "task.h"
#include "voxel_solid.h"

RD_EXPORT int contact_of(const rd_solid *solid, const rd_cube *cube)
{
    return contact(solid, cube);
}

RD_EXPORT int crossing_of(const rd_solid *solid, const double *line, int axis, double *out)
{
    rd_stretch inside;
    const bool found = crossing(solid, line, axis, line[3], &inside);
    out[0] = inside.low.at, out[1] = inside.high.at;
    out[2] = inside.low.facing, out[3] = inside.high.facing;
    return found;
}
"""


@dataclass
class Solid:
    origin: np.ndarray
    axis: np.ndarray
    far_axis: np.ndarray
    length: float
    radii: tuple[float, float]

    @property
    def row(self):
        slope = (self.radii[1] - self.radii[0]) / self.length if self.length else 0
        numbers = [self.length, self.radii[0], slope, self.length > 0, 0]
        return np.concatenate([self.origin, self.axis, self.far_axis, numbers])

    def beyond_membrane(self, points):
        p = points - self.origin
        if not self.length:
            return np.linalg.norm(p, axis=-1) - self.radii[0]
        share = p @ self.axis / self.length
        radius = self.radii[0] * (1 - share) + self.radii[1] * share
        return np.linalg.norm(np.cross(p, self.axis), axis=-1) - radius

    def has(self, points):
        p = points - self.origin
        is_between = (p @ self.axis >= 0) & (p @ self.far_axis <= self.length)
        return is_between & (self.beyond_membrane(points) <= 0)

    def facing(self, point, axis):
        steps = 1e-6 * np.eye(3)
        normal = self.beyond_membrane(point + steps) - self.beyond_membrane(point - steps)
        return abs(normal[axis]) / np.linalg.norm(normal)


def random_solid(rng):
    first, second = (v / np.linalg.norm(v) for v in rng.normal(size=(2, 3)))
    origin, radii = rng.uniform(-0.5, 0.5, 3), tuple(rng.uniform(0.2, 4, 2))
    if rng.random() < 0.3:
        return Solid(origin, first, second, 0, radii)
    return Solid(origin, first, first, rng.uniform(0.5, 3), radii)


@pytest.fixture(scope="module")
def code(tmp_path_factory):
    source = tmp_path_factory.mktemp("solid") / "wrappers.c"
    source.write_text(WRAPPERS)
    compiler, path = shlex.split(os.environ.get("CC", "cc")), source.with_suffix(".so")
    flags = [*COMMON_FLAGS, "-O1", "-shared", "-I", ROOT / "kernels"]
    subprocess.run([*compiler, *flags, source, "-o", path, "-lm"], check=True)
    return ctypes.CDLL(str(path))


def test_a_cube_is_held_if_all_its_points_are_and_apart_only_if_none_is(code):
    rng = np.random.default_rng(0)
    samples = np.array(list(itertools.product(np.linspace(0, 1, 6), repeat=3)))
    found = []
    for _ in range(3000):
        solid, cube = random_solid(rng), np.r_[rng.uniform(-3, 2, 3), rng.uniform(0.2, 1.5)]
        is_inside = solid.has(cube[:3] + cube[3] * samples)
        found.append(code.contact_of(solid.row.ctypes, cube.ctypes))
        assert (found[-1] == HOLDS) == is_inside.all()
        assert found[-1] != APART or not is_inside.any()
    assert min(found.count(kind) for kind in (APART, CUTS, HOLDS)) > 20


def test_a_line_is_inside_where_its_points_are_and_faces_the_membrane_at_its_ends(code):
    rng = np.random.default_rng(1)
    on_membrane = 0
    for _ in range(2000):
        solid, axis, out = random_solid(rng), int(rng.integers(3)), np.zeros(4)
        line = np.r_[rng.uniform(-2, 2, 3) - 2 * np.eye(3)[axis], rng.uniform(1, 6)]
        along = np.linspace(0, line[3], 400)
        is_inside = solid.has(line[:3] + np.outer(along, np.eye(3)[axis]))
        if not code.crossing_of(solid.row.ctypes, line.ctypes, axis, out.ctypes):
            assert not is_inside.any()
            continue
        assert (is_inside == ((out[0] <= along) & (along <= out[1]))).all()
        for at, facing in out.reshape(2, 2).T:
            end = line[:3] + at * np.eye(3)[axis]
            is_membrane = abs(solid.beyond_membrane(end)) < 1e-9
            assert facing == pytest.approx(solid.facing(end, axis) * is_membrane, abs=1e-6)
            on_membrane += is_membrane
    assert on_membrane > 200
