"""Things that switch on and off, as functions of the clock. They need no state of their own."""

from rdhpc.model.expression import Expr, Operand, apply, select
from rdhpc.model.symbols import STEP_LENGTH, STEP_START

_CLOCK_ROUNDING = 1e-12


def has_begun(time_ms: float) -> Expr:
    """1 for steps that begin at or after a time."""
    return apply("<=", time_ms * (1 - _CLOCK_ROUNDING), STEP_START)


def share_of_step(start_ms: Operand, stop_ms: Operand, of: Operand = 1) -> Expr:
    """A rate times how much of the step lies in a window, so that a pulse delivers its whole
    dose at any dt. Outside the window the rate may be NaN."""

    def share_before(time_ms: Operand) -> Expr:
        return apply("min", 1, apply("max", 0, (time_ms - STEP_START) / STEP_LENGTH))

    share = share_before(stop_ms) - share_before(start_ms)
    return select(apply("<", 0, share), share * of, 0)
