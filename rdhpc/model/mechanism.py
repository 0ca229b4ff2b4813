"""A membrane mechanism before it is put on a cell, whether it came from TOML or from NMODL."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal, TypeVar

from rdhpc.model.expression import Expr, Varies, as_expr, substitute_all, symbol

IonQuantity = Literal["inside", "outside", "reversal", "current"]
_Key = TypeVar("_Key")

TEMPERATURE = symbol("temperature", "celsius", None, Varies.NEVER)
WEIGHT = symbol("weight", "weight", None, Varies.WITH_STATE)
"""The weight of the connection that delivers an event."""


def parameter(name: str) -> Expr:
    """A parameter of the mechanism. Inserting the mechanism gives it a value."""
    return symbol("parameter", name, None, Varies.WITH_STATE)


def ion_value(ion: str, quantity: IonQuantity) -> Expr:
    """What NEURON calls `ki`, `ko`, `ek` and `ik`. The cell's regions and ions supply it."""
    return symbol("ion", ion, quantity, Varies.WITH_STATE)


def connection_value(name: str) -> Expr:
    """A variable that each connection to a synapse keeps for itself between events."""
    return symbol("connection", name, None, Varies.WITH_STATE)


@dataclass(frozen=True)
class State:
    """A stored variable. A step works out the currents, then the voltage, then the states.

    In each phase, all of a mechanism's variables take their new values at once.
    """

    variable: Expr
    """`symbols.gate(name, mechanism)`."""
    initial: Expr
    rate: Expr
    advanced: Expr | None = None
    """The value after a step, from the new voltage. If given, it takes the place of `rate`."""
    with_currents: Expr | None = None
    """A value that it takes when the currents are worked out, from the same inputs as they."""
    follows_rate: bool = True
    """False if statements assign to it, so that `rate` does not describe how it changes."""


@dataclass(frozen=True)
class IonUse:
    """What a mechanism declares about an ion."""

    charge: float | None
    reads: frozenset[IonQuantity]
    writes: Mapping[IonQuantity, Expr]
    """The states that hold the concentrations or reversal potential that it supplies.

    In their initial values, `ion_value` stands for what the cell would have without them.
    """


@dataclass(frozen=True)
class Receiver:
    """What an event does to a point process. `symbols.TIME` is the time of the event."""

    changes: Mapping[Expr, Expr]
    """New values of states and `connection_value`s, all from the old ones and `WEIGHT`."""
    connection_initials: Mapping[Expr, Expr]
    """Each `connection_value` that matters, with its value at the start."""


@dataclass(frozen=True)
class Mechanism:
    name: str
    parameters: Mapping[str, Expr]
    """The defaults."""
    states: tuple[State, ...]
    currents: Mapping[str | None, Expr]
    """mA/cm², outward, by ion; None is the nonspecific one."""
    is_point_process: bool = False
    """It sits at one place, and its currents are in nA."""
    receiver: Receiver | None = None
    ions: Mapping[str, IonUse] = field(default_factory=dict)
    required: Mapping[str, str] = field(default_factory=dict)
    """Parameters that have no default, each with the message for when it is not given."""
    outputs: Mapping[str, Expr] = field(default_factory=dict)
    """Values that can be recorded but are not stored, such as a conductance."""
    notes: tuple[str, ...] = ()
    """What the file says that has no effect, for the user to be told."""
    nan_advice: str = ""
    """If its equations give NaN on purpose: why, and what to do."""


def substituted(mechanism: Mechanism, values: Mapping[Expr, Expr]) -> Mechanism:
    """Replace symbols in all of a mechanism's equations."""
    receiver = mechanism.receiver or Receiver({}, {})
    tables = (mechanism.currents, mechanism.outputs, receiver.changes, receiver.connection_initials)
    roots = [root for table in tables for root in table.values()]
    for state in mechanism.states:
        roots += filter(None, (state.initial, state.rate, state.advanced, state.with_currents))
    new = dict(zip(roots, substitute_all(roots, values), strict=True))

    def renewed(table: Mapping[_Key, Expr]) -> dict[_Key, Expr]:
        return {key: new[value] for key, value in table.items()}

    states = tuple(
        replace(
            state,
            initial=new[state.initial],
            rate=new[state.rate],
            advanced=state.advanced and new[state.advanced],
            with_currents=state.with_currents and new[state.with_currents],
        )
        for state in mechanism.states
    )
    return replace(
        mechanism,
        states=states,
        currents=renewed(mechanism.currents),
        outputs=renewed(mechanism.outputs),
        receiver=mechanism.receiver
        and Receiver(renewed(receiver.changes), renewed(receiver.connection_initials)),
    )


def with_parameters(mechanism: Mechanism, values: Mapping[str, Expr], celsius: float) -> Mechanism:
    """The temperature comes second, since a value may name it."""
    mechanism = substituted(mechanism, {parameter(name): value for name, value in values.items()})
    return substituted(mechanism, {TEMPERATURE: as_expr(celsius)})


def with_constants_folded(mechanism: Mechanism) -> Mechanism:
    """Stop storing what keeps the value that it starts with, such as a temperature factor.

    Substitute the parameters first: until then, any of them might vary in time.
    """
    on_event = mechanism.receiver.changes if mechanism.receiver else {}
    supplied = {variable for use in mechanism.ions.values() for variable in use.writes.values()}
    constants = {
        state.variable: state.initial
        for state in mechanism.states
        if state.advanced in (state.variable, state.initial)
        and state.with_currents in (None, state.initial)
        and state.variable not in on_event
        and state.variable not in supplied
        and state.initial.varies in (Varies.NEVER, Varies.IN_SPACE)
    }
    if not constants:
        return mechanism
    states = tuple(state for state in mechanism.states if state.variable not in constants)
    outputs = {variable.symbol.name: value for variable, value in constants.items()}
    rest = replace(mechanism, states=states, outputs={**mechanism.outputs, **outputs})
    return with_constants_folded(substituted(rest, constants))
