"""Solves a stage with PETSc's SNES. No step depends on an earlier one, so a run can resume."""

from typing import Any

import numpy as np

from rdhpc.model.arrays import Floats
from rdhpc.solvers.implicit.multigrid import point_preconditioner, set_up_multigrid
from rdhpc.solvers.implicit.petsc import default_option, is_set, petsc, reason_name
from rdhpc.solvers.implicit.stage import Stage

_TOLERANCE = 1e-6
"""Of each species' largest change in the stage."""
_ROUNDING = 1e-14
"""Of each species' largest value."""
_MOST_ITERATIONS, _MOST_LINEAR_ITERATIONS = 50, 500
_WEAK_COUPLING = 1.0
"""Below this, diffusion barely reaches the next voxel, and coarse levels have nothing to add."""
_KEEP_SWITCHES_FROM, _BACKTRACK_FROM = 6, 8
"""Iterations. A solve that takes so long is probably going round in a circle."""
_GOOD_PROGRESS = 0.01
"""While an iteration cuts the residual to this share, its Jacobian serves for the next as well."""
_MOST_HALVINGS = 12
_SHRINK, _NEGLIGIBLE = 1e-3, 1e-12
"""An update that would take a delicate species below zero leaves the first share of it instead,
unless it is already under the second share of its largest value."""
_TRACE = 1e-8
"""Of the most plentiful species: the least size by which any species' rounding is judged."""


class Newton:
    """All methods are collective for the ranks that solve."""

    def __init__(self, stage: Stage) -> None:
        self.stage, self._domain = stage, stage.domain
        self.iterations = self.linear_iterations = 0
        self._change = self._domain.vector(stage.species)
        self._residual = self._change.duplicate()
        self._least_fraction = -self._domain.largest(-stage.fractions.min(keepdims=True)).item()
        self._is_zero = self._keeps_jacobian = False
        self._last_norm = 0.0
        self._updates: list[Floats] = []
        """The largest for each species, in each iteration of this solve."""
        self._snes = snes = petsc().SNES().create(self._domain.comm)
        snes.setFunction(self._evaluate, self._residual)
        snes.setJacobian(self._linearise, stage.jacobian)
        snes.setTolerances(rtol=_TOLERANCE, atol=0, max_it=_MOST_ITERATIONS)
        self._set_up_linear_solver(snes.getKSP())
        snes.setConvergenceTest(self._judge)
        snes.setLineSearchPreCheck(self._restrain)

    def solve(self, guess: Floats | None) -> Floats | None:
        """The change, or None if the solve diverged. The first stage of a step has no guess."""
        self._keeps_jacobian &= guess is not None
        stage, self._is_zero, self._updates = self.stage, guess is None, []
        with self._change as flat:
            flat[...] = 0 if guess is None else guess.ravel()
        if stage.kinetics:
            stage.kinetics.keeps_switches = False
        self._snes.solve(None, self._change)
        self.iterations += self._snes.getIterationNumber()
        self.linear_iterations += self._snes.getLinearSolveIterations()
        reason = self._snes.getConvergedReason()
        if reason < 0:
            return None
        change = stage.values(self._change).copy()
        if reason == self._snes.ConvergedReason.CONVERGED_FNORM_ABS:
            # The change is then a sum of fluxes and reactions, so amount is conserved to rounding.
            change -= stage.values(self._residual) / stage.fractions
        change.flat[stage.held] = 0
        return change

    def describe_divergence(self) -> tuple[str, float, int]:
        """PETSc's reason; and this rank's worst residual, with its index in a flattened array."""
        reason, linear = reason_name(self._snes), self._snes.getKSP()
        if linear.getConvergedReason() < 0:
            reason += f", {reason_name(linear)}"
        errors = np.abs(self.stage.values(self._residual) / self.stage.fractions)
        errors = np.nan_to_num(errors, nan=np.inf, posinf=np.inf)
        return reason, float(errors.max()), int(errors.argmax())

    def _set_up_linear_solver(self, linear: Any) -> None:
        stage, preconditioner = self.stage, linear.getPC()
        # Only the defaults are known to suit conjugate gradients.
        is_symmetric = not stage.kinetics and not is_set("-pc_type")
        linear.setType("cg" if is_symmetric else "gmres")
        if not (is_set("-ksp_type") or is_set("-ksp_pc_side")):
            linear.setNormType(linear.NormType.UNPRECONDITIONED)
        tolerance = _TOLERANCE / 10 if stage.has_fixed_jacobian else _TOLERANCE * 100
        linear.setTolerances(rtol=tolerance, max_it=_MOST_LINEAR_ITERATIONS)
        is_weak = stage.couplings.sum() < _WEAK_COUPLING
        default = point_preconditioner(stage.species) if is_weak else "mg"
        preconditioner.setType(default)
        wanted = petsc().Options().getString("-pc_type", default)
        if wanted == "mg":
            preconditioner.setType("mg")
            set_up_multigrid(preconditioner, self._domain, stage.species, stage.couplings)
            with default_option("-pc_mg_galerkin", "both"):
                preconditioner.setFromOptions()
        with default_option("-snes_linesearch_type", "basic"):
            self._snes.setFromOptions()
        self._has_own_floor = is_set("-ksp_atol")
        linear.setOperators(stage.jacobian)
        linear.setUp()

    def _evaluate(self, _: Any, change: Any, out: Any) -> None:
        self.stage.residual(change, out, self._is_zero)
        self._is_zero = False

    def _linearise(self, _: Any, change: Any, *matrices: Any) -> None:
        if not (self.stage.has_fixed_jacobian or self._keeps_jacobian):
            self.stage.update_jacobian(self.stage.values(change))

    def _judge(self, snes: Any, iteration: int, norms: tuple[float, ...]) -> int:
        """Species by species, since nanomolar calcium must not hide behind sodium."""
        stage, reasons, (_, _, residual_norm) = self.stage, snes.ConvergedReason, norms
        if iteration:
            self._keeps_jacobian = residual_norm < _GOOD_PROGRESS * self._last_norm
        self._last_norm = residual_norm
        errors, changes = self._largest_errors_and_changes()
        if not np.isfinite(errors).all():
            return int(reasons.DIVERGED_FNORM_NAN)
        share, amount = snes.getTolerances()[:2]
        floors = _ROUNDING * (stage.largest + _TRACE * (stage.largest + changes).max()) + 1e-100
        allowed = share * changes + amount + floors
        if (errors <= allowed).all():
            return int(reasons.CONVERGED_FNORM_ABS)
        # A very fast reaction magnifies rounding, and its residual cannot fall any further.
        if len(self._updates) > 1:
            before, last = self._updates[-2:]
            if (before <= allowed).all() and (last <= 2 * before + floors).all():
                return int(reasons.CONVERGED_SNORM_RELATIVE)
        # A rate that switches off at a threshold may leave the stage with no solution.
        if stage.kinetics and iteration >= _KEEP_SWITCHES_FROM:
            stage.kinetics.keeps_switches = True
        if not self._has_own_floor:
            snes.getKSP().setTolerances(atol=0.5 * allowed.min() * self._least_fraction)
        return int(reasons.CONVERGED_ITERATING)

    def _largest_errors_and_changes(self) -> Floats:
        """Two rows, with a column for each species, in mM."""
        stage, residuals = self.stage, self.stage.values(self._residual)
        if len(stage.fractions) == 1:  # this saves a pass over the block
            errors = _largest(residuals) / stage.fractions[0]
        else:
            errors = _largest(residuals / stage.fractions)
        return self._domain.largest(np.stack([errors, _largest(stage.values(self._change))]))

    def _restrain(self, change: Any, update: Any) -> bool:
        """Shorten Newton's update, which is to be subtracted, where it would do harm."""
        stage = self.stage
        with update as flat:
            falls = flat.reshape(stage.shape)
            self._updates.append(self._domain.largest(_largest(falls)))
            # c / (K + c) has a false root past its pole, so zero is crossed only from close by.
            for i in stage.kinetics.delicate if stage.kinetics else ():
                now = stage.start[:, i] + stage.values(change)[:, i]
                crosses = (falls[:, i] > now) & (now > _NEGLIGIBLE * stage.largest[i])
                falls[crosses, i] = now[crosses] * (1 - _SHRINK)
        if len(self._updates) > _BACKTRACK_FROM:
            self._backtrack(change, update)
        return True

    def _backtrack(self, change: Any, update: Any) -> None:
        trial, residual, before = change.duplicate(), change.duplicate(), self._residual.norm()
        for halvings in range(_MOST_HALVINGS):
            trial.waxpy(-(0.5**halvings), update, change)
            self.stage.residual(trial, residual)
            if residual.norm() < before:
                update.scale(0.5**halvings)
                break
        trial.destroy()
        residual.destroy()


def _largest(values: Floats) -> Floats:
    """The largest size in each column."""
    return np.array([np.maximum(column.max(), -column.min()) for column in values.T])
