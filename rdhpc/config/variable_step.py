"""The tolerances of a variable step, and the tick on which such a run's frames fall."""

import math
from fractions import Fraction

from rdhpc.config import schema
from rdhpc.config.draft import Draft
from rdhpc.config.scope import Scope
from rdhpc.errors import InputError
from rdhpc.model.description import Tolerance

_LEAST_RTOL = 1e-13
"""Rounding alone would fail a tighter test."""
_SMALLEST_RESOLVED = 1e-6
"""With rtol alone, errors are relative down to this size: 1 nM."""


def is_variable(run: schema.Run) -> bool:
    if run.max_dt is not None and not run.given("rtol", "atol"):
        raise InputError("goes with rtol or atol", ("run", "max_dt"))
    return bool(run.given("rtol", "atol"))


def common_tick_ms(config: schema.Config, scope: Scope, dt_ms: float) -> float:
    """The longest time that divides dt, the duration and the interval of every record."""
    times = [scope.number(config.run.duration, ("run", "duration"), "ms", least=0)]
    for name, record in config.record.items():
        if record.every is not None:
            times.append(scope.number(record.every, ("record", name, "every"), "ms", above=0))
    ratios = (Fraction(min(time / dt_ms, 1e18)).limit_denominator(10**6) for time in times)
    return dt_ms / math.lcm(*(ratio.denominator for ratio in ratios))


def read_tolerance(draft: Draft) -> Tolerance | None:
    config, scope, run = draft.config, draft.scope, draft.config.run
    if not is_variable(run):
        return None
    if config.ecs and config.ecs.dt is not None:
        raise InputError("with rtol or atol, the grid and the cells share one step", ("ecs", "dt"))
    rtol = 0.0 if run.rtol is None else scope.number(run.rtol, ("run", "rtol"), least=0, most=1)
    atol = rtol * _SMALLEST_RESOLVED
    if run.atol is not None:
        atol = scope.number(run.atol, ("run", "atol"), "mM", least=0)
    if not (rtol or atol):
        raise InputError("rtol or atol must be above 0", ("run", run.given("rtol", "atol")[0]))
    scales = {name: variable.atol_scale for name, variable in draft.variables.items()}
    longest = None
    if run.max_dt is not None:
        longest = scope.number(run.max_dt, ("run", "max_dt"), "ms", above=0)
    return Tolerance(max(rtol, _LEAST_RTOL), max(atol, 1e-300), scales, draft.stated_dt_ms, longest)
