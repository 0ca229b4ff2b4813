"""kernels/knp_* against the same finite volumes as matrices, solved by SciPy."""

from functools import reduce
from pathlib import Path

import numpy as np
import pytest
from electrolytes import (
    AMOL_PER_NA_MS,
    FRACTION,
    IONS,
    THERMAL_MV,
    TORTUOSITY,
    fluid,
    outcome,
    recording,
    results,
)
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.linalg import spsolve

from rdhpc.config.build import build_model
from rdhpc.config.document import Document
from rdhpc.mesh.grid import GridMesh
from rdhpc.native.schedule import Pass
from rdhpc.solvers import grid_state
from rdhpc.solvers.electrodiffusion.circuit import Circuit
from rdhpc.solvers.electrodiffusion.potential import Potential, Solver

DX, DT = 10, 4


@pytest.fixture(autouse=True)
def three_threads(monkeypatch):
    """However small the grid, so that its slabs have ends."""
    monkeypatch.setattr(grid_state, "useful_threads", lambda *_: 3)


def differences(shape):
    """From voxels to the rise across each inner face: those across x, then y, then z."""

    def along(axis):
        n = shape[axis]
        factors = [sparse.eye(length) for length in shape]
        factors[axis] = sparse.csr_matrix(np.diff(np.eye(n), axis=0))
        return reduce(sparse.kron, factors)

    return sparse.vstack([along(axis) for axis in range(3) if shape[axis] > 1]).tocsr()


def on_inner_faces(arrays):
    """In the order of `differences`, from what lies above each voxel on x, y and z."""
    return np.concatenate([np.delete(one, -1, axis).ravel() for axis, one in enumerate(arrays)])


def kirchhoff(rise, conductances, entering):
    """The potential that carries off what enters each voxel. It is zero in the first."""
    laplacian = (rise.T @ sparse.diags(conductances) @ rise).tocsc()
    return np.append(0, spsolve(laplacian[1:, 1:], entering[1:]))


def assert_close(found, expected, share=1e-6):
    assert_allclose(np.ravel(found), expected, rtol=0, atol=share * np.abs(expected).max())


class Tissue:
    """Halnes et al. 2016, equations 4, 5 and 9 to 11. Concentrations are an ion to a row."""

    def __init__(self, fractions, is_held):
        self.rise, self.is_held = differences(is_held.shape), is_held.ravel()
        self.mean = abs(self.rise) / 2
        self.volumes = fractions.ravel() * DX**3
        self.z, d = (np.array([ion[i] for ion in IONS.values()])[:, None] for i in (0, 1))
        self.openings = d * DX / TORTUOSITY**2 / (self.mean @ (1 / fractions.ravel()))

    def mobilities(self, c):
        return self.z * self.openings * (c @ self.mean.T)

    def conductances(self, c):
        return (self.z * self.mobilities(c)).sum(0)

    def diffusive_currents(self, c):
        return -(self.z * self.openings * (c @ self.rise.T)).sum(0)

    def potential(self, c, entering):
        """Over RT/F. Held walls take up what is left over."""
        entering = entering - entering.sum() * self.is_held / max(1, self.is_held.sum())
        return kirchhoff(self.rise, self.conductances(c), entering)

    def after_drift(self, c, injected):
        through_faces = self.rise.T @ self.diffusive_currents(c)
        charge = np.where(
            self.is_held, DT * (through_faces + injected), (self.z * c).sum(0) * self.volumes
        )
        flows = -self.mobilities(c) * (self.rise @ self.potential(c, charge))
        return c + flows @ self.rise / self.volumes * ~self.is_held


def ripple(seed):
    return f"sin({seed} + x / 7 + y * y / 90 + z * (1 + x / 50) / 11)"


@pytest.mark.parametrize(
    ("shape", "varies", "walls"),
    [
        ((7, 8, 19), False, ["x_hi", "y_lo", "z_hi"]),
        ((7, 8, 24), True, ["x_lo", "y_hi", "z_lo", "z_hi"]),
        ((4, 5, 11), True, []),
        ((1, 1, 11), True, ["z_lo", "z_hi"]),
    ],
)
def test_a_step_with_its_potential_and_currents(tmp_path, shape, varies, walls):
    config = fluid(shape, DX, DT, DT)
    species = config["species"]
    for seed, name in enumerate(["k", "na", "ca"]):
        species[name]["initial"] = f"{IONS[name][2]} * (1 + {ripple(seed)} / 3)"
    species["cl"]["initial"] = "k + na + 2 * ca"
    is_held = np.zeros(shape, bool)
    for wall in walls:
        np.moveaxis(is_held, "xyz".index(wall[0]), 0)[-wall.endswith("hi")] = True
    for name, (*_, rest) in IONS.items():
        species[name]["boundary"] = dict.fromkeys(walls, rest)
    x, _, z = (np.indices(shape) + 0.5) * DX
    fractions = FRACTION + varies * np.cos(x + z / 9) / 10
    config["ecs"]["volume_fraction"] = f"{FRACTION} + cos(x + z / 9) / 10" if varies else FRACTION
    # A current from near the middle of the grid to its last voxel, which may be held.
    injected, config["sources"] = np.zeros(shape), {}
    for name, voxel, rate in (("ca", np.array(shape) // 2, 30), ("cl", np.array(shape) - 1, 60)):
        at = ((voxel + 0.5) * DX).tolist()
        config["sources"][name] = {"species": name, "at": at, "rate": rate}
        injected[tuple(voxel)] = IONS[name][0] * rate
    diffused = results(recording(config, *IONS), tmp_path, ["ecs.transport=diffusion"])
    currents = [f"{kind}_current_{axis}" for kind in ("field", "diffusive") for axis in "xyz"]
    run = results(recording(config, "phi", *currents), tmp_path)

    tissue = Tissue(fractions, is_held)
    before, found = (np.array([one[n][1].ravel() for n in IONS]) for one in (diffused, run))
    after = tissue.after_drift(before, injected.ravel())
    assert_close(found - before, (after - before).ravel())
    diffusive = tissue.diffusive_currents(after)
    potential = tissue.potential(after, tissue.rise.T @ diffusive + injected.ravel())
    assert_close(run["phi"][1], THERMAL_MV * potential)
    by_field = -tissue.conductances(after) * (tissue.rise @ potential)
    for names, expected in ((currents[:3], by_field), (currents[3:], diffusive)):
        assert_close(on_inner_faces([run[name][1] for name in names]), expected / AMOL_PER_NA_MS)


def salt_source(imbalance):
    """Three amol of calcium and six of chloride, but for a share that is missing."""
    config = fluid((1, 1, 4), duration=1)
    config["sources"] = {
        "cation": {"species": "ca", "at": [5, 5, 5], "rate": "3e3 + 0 * t"},
        "anion": {"species": "cl", "at": [5, 5, 35], "rate": f"6e3 * (1 - {imbalance} * (t > 0))"},
    }
    return config


def test_a_net_current_needs_a_way_out_unless_it_is_rounding(tmp_path):
    results(salt_source(1e-9), tmp_path)
    refused = outcome(salt_source(0.5), tmp_path)
    assert f"a net current of {3e3 / AMOL_PER_NA_MS:.4g} nA" in refused.stderr


def test_the_ground_takes_the_net_current(tmp_path):
    config = salt_source(0.5) | {"electrodiffusion": {"carrier": "k", "ground": "everywhere"}}
    run = results(recording(config, "k", reduce="amount"), tmp_path)
    assert_close(np.diff(run["k"]), [-3e3])


class Solves:
    """A circuit whose conductances lie within a factor `contrast` of their axis's own."""

    def __init__(self, shape, contrast, is_reported=True):
        mesh = GridMesh(build_model(Document(fluid(shape), Path("model.toml"))).grid)
        self.grid = grid = grid_state.GridState(mesh, 1)
        self.circuit, self.rise = Circuit(grid, []), differences(shape)
        self.random = np.random.default_rng(0)
        for axis in range(3):
            faces = self.circuit.inner_faces(axis)
            faces[...] = (1 + axis) * contrast ** self.random.random(faces.shape)
        by_xyz = (self.circuit.conductances[grid.axes.index(axis)] for axis in range(3))
        self.conductances = on_inner_faces(map(grid.view, by_xyz))
        self.solver = Solver(self.circuit)
        self.potential = Potential(self.solver, grid.new_array() if is_reported else None, 1e-9, 0)

    def any_potential(self):
        return np.append(0, self.random.normal(size=self.rise.shape[1] - 1))

    def recover(self, potential, most_iterations):
        """Solve for a known potential from its currents, with the same extra one in each voxel."""
        right = self.grid.view(self.circuit.right)
        right.flat = self.rise.T @ (self.conductances * (self.rise @ potential)) + 0.5
        self.solver.structure.most_iterations = most_iterations
        assert not Pass("test", [self.potential.solve]).run(), "it took too many iterations"
        found = self.grid.view(self.potential.values)
        assert_close(found - found.flat[0], potential, 1e-5)
        return found


# Rows that end within a tile, several tiles of lines, and a long axis that is stored last.
@pytest.mark.parametrize("shape", [(5, 7, 83), (3, 18, 131), (3, 5, 7)])
def test_uniform_tissue_is_solved_to_single_precision_by_each_iteration(shape):
    solves = Solves(shape, 1)
    assert solves.recover(solves.any_potential(), 2).flat[0] == 0


@pytest.mark.parametrize("shape", [(6, 7, 11), (2, 3, 131)])
def test_iterations_keep_to_the_bound_of_conjugate_gradients(shape):
    """Steepest descent would need about five times as many."""
    solves, contrast = Solves(shape, 100), 100
    solves.recover(solves.any_potential(), int(np.sqrt(contrast) / 2 * np.log(2 / 1e-9)))


def test_too_few_iterations_are_a_fault():
    solves = Solves((3, 5, 7), 100)
    with pytest.raises(AssertionError, match="too many"):
        solves.recover(solves.any_potential(), 3)


@pytest.mark.parametrize("degree", [0, 1, 2])
def test_a_potential_that_is_a_polynomial_in_time_is_foreseen(degree):
    solves = Solves((3, 5, 11), 1, is_reported=False)
    terms = [solves.any_potential() for _ in range(degree + 1)]
    for step in range(6):
        potential = sum(term * step**power for power, term in enumerate(terms))
        found = solves.recover(potential, 0 if step > degree else 9)
        if step > degree:
            assert found.flat[0] == 0  # the level, which is open, must not wander off
