"""kernels/tree.c against a dense solve, and kernels/spikes.c against straight lines."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from rdhpc.native.arrays import Operand, aligned
from rdhpc.native.schedule import Call, Pass
from rdhpc.solvers.split.spikes import SpikeBuffer


@pytest.mark.parametrize("cells", [1, 24])
def test_a_tree_is_solved_as_its_matrix_is(cells):
    random, nodes = np.random.default_rng(0), 12
    rows = random.permutation(nodes).astype(np.int32)
    parents = rows[[0, *(random.integers(node) for node in range(1, nodes))]]
    tree = np.array([nodes, rows.ctypes.data, parents.ctypes.data])
    conductances, u, diagonal, right = random.uniform(0.5, 2, (4, nodes, cells))
    arrays = [aligned(one) for one in (conductances, u, diagonal, right)]
    Pass("test", [Call("rd_solve_tree", cells, [*map(Operand, (tree, *arrays))])]).run()
    rise = np.eye(nodes)[rows] - np.eye(nodes)[parents]
    for cell in range(cells):
        laplacian = rise.T * conductances[rows, cell] @ rise
        matrix = np.diag(diagonal[:, cell]) + laplacian
        change = np.linalg.solve(matrix, right[:, cell] - laplacian @ u[:, cell])
        assert_allclose(arrays[-1][:, cell], change, atol=1e-13)


def test_a_spike_is_where_the_line_between_two_steps_rises_through_the_threshold():
    before, now = np.array([[-30.0, 0, -11, -30, -30], [50, 20, -10, -20, 50]])
    spikes = SpikeBuffer(5, 1, threshold_mv=-10)
    operands = map(Operand, (spikes.log, now, before, np.array([7, 8, 9, 10, -1])))
    Pass("test", [Call("rd_detect_spikes", 5, list(operands))]).run(3, 0.5)
    assert_array_equal(spikes.take(), [[3.125, 3.5], [7, 9]])
    assert_array_equal(before, now)
