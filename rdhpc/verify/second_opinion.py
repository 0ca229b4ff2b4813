"""The runs of a crosscheck, and what their differences say."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from rdhpc.config import schema
from rdhpc.config.document import Document
from rdhpc.config.scope import Scope
from rdhpc.config.tables import validated
from rdhpc.errors import InputError
from rdhpc.model.description import Model, Tolerance
from rdhpc.model.geometry import ROUNDING
from rdhpc.results.compare import Difference

_TIGHTER = 10
_UNEXPLAINED_RATIO, _NEGLIGIBLE_SHARE = 5, 1e-3


class Trial(NamedTuple):
    name: str
    description: str
    document: Document


@dataclass
class Plan:
    split: Trial
    refined: Trial
    refinement: float
    """How many times smaller the refined run's error is taken to be."""
    implicit: Trial | None = None
    notes: list[str] = field(default_factory=list)

    @property
    def trials(self) -> list[Trial]:
        return [self.split, *([self.implicit] if self.implicit else []), self.refined]

    def step_error(self, from_refined: Difference) -> Difference:
        """Richardson's estimate for first order, which cells and reactions have. For diffusion
        alone, which has second order, it is half as large again as the truth."""
        factor = self.refinement / (self.refinement - 1)
        return replace(
            from_refined, largest=from_refined.largest * factor, summed=from_refined.summed * factor
        )


def plan_crosscheck(document: Document, model: Model) -> Plan:
    """`model` is the document's, whichever solver that names."""
    base = document.variant()
    base.data["run"]["solver"] = "split"
    # Saved sources are means over a step, so they cannot agree between two lengths of step.
    base.data.get("electrodiffusion", {}).pop("save_sources", None)
    notes = _fix_frames(base, model)
    plan = _tighten(base, model.tolerance) if model.tolerance else _halve_step(base, model)
    plan.notes += notes
    if not model.grid:
        plan.notes.append("the model has no grid for the implicit solver: only its step is checked")
    elif (transport := base.data["ecs"].get("transport", "diffusion")) != "diffusion":
        plan.notes.append(f"the implicit solver has no {transport}: only the step is checked")
    else:
        plan.implicit = _implicit(base, model)
    return plan


def _tighten(base: Document, tolerance: Tolerance) -> Plan:
    refined = base.variant()
    refined.data["run"] |= {"rtol": tolerance.rtol / _TIGHTER, "atol": tolerance.atol / _TIGHTER}
    tighter = Trial("refined", f"split, with tolerances {_TIGHTER} times tighter", refined)
    return Plan(Trial("split", "variable step", base), tighter, _TIGHTER)


def _halve_step(base: Document, model: Model) -> Plan:
    refined = base.variant()
    refined.data["run"]["dt"] = model.dt_ms / 2
    if model.grid and "dt" in refined.data["ecs"]:
        refined.data["ecs"]["dt"] = model.grid.steps_per_step * model.dt_ms / 2
    half = Trial("refined", f"split, dt = {model.dt_ms / 2:g} ms", refined)
    return Plan(Trial("split", f"dt = {model.dt_ms:g} ms", base), half, 2)


def _implicit(base: Document, model: Model) -> Trial:
    implicit = base.variant()
    run = implicit.data["run"]
    run["solver"] = "implicit"
    if model.tolerance:
        for key in ("rtol", "atol", "max_dt"):
            run.pop(key, None)
        run["dt"] = model.dt_ms
    return Trial("implicit", f"dt = {model.dt_ms:g} ms", implicit)


def unexplained(solvers: Sequence[Difference], step_errors: Sequence[Difference]) -> list[str]:
    """A note on the records in which the solvers differ by far more than the step accounts for."""
    errors = {error.name: error.largest for error in step_errors}
    names = ", ".join(
        found.name
        for found in solvers
        if found.largest_share > _NEGLIGIBLE_SHARE
        and found.largest > _UNEXPLAINED_RATIO * errors.get(found.name, 0)
    )
    cause = (
        f"the solvers differ by over {_UNEXPLAINED_RATIO} times the split solver's time-step "
        "error. If a shorter dt does not close the gap, one of them is wrong"
    )
    return [f"{names}: {cause}"] if names else []


def _fix_frames(document: Document, model: Model) -> list[str]:
    """Give every run the same frames. Returns notes.

    A record whose only frame is at t = 0 would agree whatever the solvers did, which is the
    fate of many in a run cut short by --set. It is taken at the end as well.
    """
    stride = model.grid.steps_per_step if model.grid else 1
    duration = Scope(validated(schema.Config, document.data), document).number(
        document.data["run"]["duration"], ("run", "duration"), "ms"
    )
    last_step = math.floor(duration / model.dt_ms * (1 + ROUNDING)) // stride * stride
    if not last_step:
        raise InputError("a run of less than one step checks nothing", ("run", "duration"))
    records = [record for record in model.records if record.name in document.data.get("record", {})]
    for record in records:
        steps = record.every_steps if record.frames > 1 else last_step
        document.data["record"][record.name]["every"] = steps * model.dt_ms
    late = ", ".join(record.name for record in records if record.frames == 1)
    end = f"t = {last_step * model.dt_ms:g} ms"
    return [f"{late}: compared at {end}, since `every` is longer than the run"] if late else []
