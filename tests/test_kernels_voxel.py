"""kernels/voxel_measure.c against the closed forms of cylinders and cones."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from rdhpc.mesh.voxels.lattice import Lattice
from rdhpc.model.geometry import Section
from rdhpc.model.voxels import VoxelSpace


def lattice_of(dx, points, nseg=1):
    section = Section("dend", None, np.array(points, float), None, nseg)
    return Lattice(VoxelSpace((section,), frozenset({0}), dx, ()))


@pytest.mark.parametrize("diameters", [(1, 9), (9, 1)])
def test_a_steep_cone_has_its_volume_either_way_up(diameters):
    lattice = lattice_of(0.25, [[0, 0, 0, diameters[0]], [2, 1, 2, diameters[1]]])
    assert lattice.volume_um3.sum() == pytest.approx(np.pi * 3 * (1 + 9 + 81) / 12, rel=0.002)


@pytest.mark.parametrize("diameters", [(2, 4), (4, 2)])
def test_a_step_in_a_face_is_open_as_far_as_its_narrow_side(diameters):
    first, second = diameters
    points = [[0, 0, 0, first], [2, 0, 0, first], [2, 0, 0, second], [4, 0, 0, second]]
    lattice = lattice_of(0.25, points)
    below_step = lattice.indices[:, 0] == 7
    assert lattice.open[0, below_step].sum() * 0.25**2 == pytest.approx(np.pi, rel=0.01)


def test_segments_of_several_solids_keep_their_shares_of_a_voxel():
    points = [[*(s * np.array([2, 1, 2]) / 3), 2] for s in np.linspace(0, 6, 41)]
    pieces = lattice_of(0.25, points, nseg=5).pieces
    assert_allclose(np.bincount(pieces.segment, pieces.volume_um3), np.pi * 6 / 5, rtol=0.01)
