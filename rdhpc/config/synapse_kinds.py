"""The equations of one synapse: of a built-in kind, or of a point process from a file."""

from collections.abc import Mapping
from dataclasses import replace

from rdhpc.config.draft import Draft
from rdhpc.config.ions import known_ions
from rdhpc.config.synapse_schema import Synapse
from rdhpc.errors import InputError, Key, suggestion
from rdhpc.model.expression import ZERO, Expr, apply
from rdhpc.model.mechanism import (
    WEIGHT,
    Mechanism,
    Receiver,
    State,
    ion_value,
    substituted,
    with_constants_folded,
    with_parameters,
)
from rdhpc.model.symbols import STEP_LENGTH, VOLTAGE, gate

_TIMES = {"exponential": ("tau",), "alpha": ("tau",), "double_exponential": ("rise", "decay")}
_OF_BUILT_IN = ("kind", "tau", "rise", "decay", "reversal", "factor")
_SHARE_ROUNDING = 1e-9


def read_equations(
    draft: Draft, name: str, table: Synapse, mechanisms: Mapping[str, Mechanism]
) -> Mechanism:
    """A point process under the synapse's name, with its parameters written out."""
    key = ("synapses", name)
    shares = _ion_shares(draft, table, (*key, "ions"))
    if table.mechanism is None:
        return _built_in(draft, name, table, shares)
    mechanism = _from_file(draft, name, table, mechanisms)
    if shares and None not in mechanism.currents:
        cause = f"{table.mechanism} has no NONSPECIFIC_CURRENT for them to carry"
        raise InputError(cause, (*key, "ions"))
    return replace(mechanism, currents=_shared_out(mechanism.currents, shares))


def _ion_shares(draft: Draft, table: Synapse, key: Key) -> dict[str, float]:
    stated = {table.ions: 1} if isinstance(table.ions, str) else table.ions
    if stated is None:
        return {}
    if not isinstance(stated, dict):
        raise InputError("must be an ion, or shares such as { na = 0.6, k = 0.4 }", key)
    known = known_ions(draft)
    for ion in sorted(stated.keys() - known):
        hint = suggestion(ion, known)
        raise InputError(f"{ion!r} is not a species, nor among a cell's ions{hint}", key)
    shares = {ion: draft.scope.number(s, (*key, ion), above=0) for ion, s in stated.items()}
    if (whole := sum(shares.values())) > 1 + _SHARE_ROUNDING:
        raise InputError(f"the shares add up to {whole:g}, which is more than 1", key)
    return shares


def _shared_out(
    currents: Mapping[str | None, Expr], shares: dict[str, float]
) -> dict[str | None, Expr]:
    """Give shares of the nonspecific current to ions."""
    if not shares:
        return dict(currents)
    found, rest = dict(currents), 1 - sum(shares.values())
    whole = found.pop(None)
    for ion, share in shares.items():
        found[ion] = found.get(ion, ZERO) + share * whole
    return found | ({None: rest * whole} if rest > _SHARE_ROUNDING else {})


def _built_in(draft: Draft, name: str, table: Synapse, shares: dict[str, float]) -> Mechanism:
    key, scope, wanted = ("synapses", name), draft.scope, _TIMES[table.kind]
    if table.parameters:
        raise InputError("goes with mechanism", (*key, "parameters"))
    for word in table.given("tau", "rise", "decay"):
        if word not in wanted:
            cause = f'kind = "{table.kind}" takes {" and ".join(wanted)} instead'
            raise InputError(cause, (*key, word))
    for word in wanted:
        if not table.given(word):
            raise InputError(f'is required with kind = "{table.kind}"', (*key, word))
    times_ms = [scope.number(getattr(table, word), (*key, word), "ms", above=0) for word in wanted]
    if times_ms[0] > times_ms[-1]:
        raise InputError(f"must be at most decay, {times_ms[-1]:g} ms", (*key, "rise"))
    if table.kind == "exponential":
        states, receiver = _decaying(name, times_ms[0])
    else:
        states, receiver = _rising_and_decaying(name, times_ms[0], times_ms[-1])
    conductance = gate("g", name) * scope.expression(table.factor, (*key, "factor"))
    currents: dict[str | None, Expr]
    if shares and table.reversal is None:
        if sum(shares.values()) < 1 - _SHARE_ROUNDING:
            cause = "the shares must add up to 1, unless the synapse states its reversal"
            raise InputError(cause, (*key, "ions"))
        currents = {
            ion: share * conductance * (VOLTAGE - ion_value(ion, "reversal"))
            for ion, share in shares.items()
        }
    else:
        stated = 0 if table.reversal is None else table.reversal
        reversal = scope.expression(stated, (*key, "reversal"), "mV")
        currents = _shared_out({None: conductance * (VOLTAGE - reversal)}, shares)
    return Mechanism(name, {}, states, currents, is_point_process=True, receiver=receiver)


def _decay(variable: Expr, tau_ms: float) -> State:
    return State(variable, ZERO, -variable / tau_ms, variable * apply("exp", -STEP_LENGTH / tau_ms))


def _decaying(name: str, tau_ms: float) -> tuple[tuple[State, ...], Receiver]:
    g = gate("g", name)
    return (_decay(g, tau_ms),), Receiver({g: g + WEIGHT}, {})


def _rising_and_decaying(
    name: str, rise_ms: float, decay_ms: float
) -> tuple[tuple[State, ...], Receiver]:
    """A decaying drive feeds g. Unlike a difference of exponentials, this is exact when the two
    times are equal, which is the alpha function."""
    g, drive = gate("g", name), gate("drive", name)
    fed = STEP_LENGTH * apply("exprel", STEP_LENGTH * (1 / decay_ms - 1 / rise_ms))
    advanced = (g + drive * fed) * apply("exp", -STEP_LENGTH / decay_ms)
    # At the peak, g = drive × decay, and the drive has fallen by this exponent.
    exponent = apply("exprelr", apply("log", rise_ms / decay_ms))
    receiver = Receiver({drive: drive + WEIGHT * (apply("exp", exponent) / decay_ms)}, {})
    return (_decay(drive, rise_ms), State(g, ZERO, drive - g / decay_ms, advanced)), receiver


def _from_file(
    draft: Draft, name: str, table: Synapse, mechanisms: Mapping[str, Mechanism]
) -> Mechanism:
    key, mechanism = ("synapses", name), mechanisms.get(table.mechanism or "")
    if stray := table.given(*_OF_BUILT_IN):
        raise InputError("does not go with mechanism, which takes parameters", (*key, stray[0]))
    if not mechanism or not mechanism.is_point_process:
        hint = suggestion(
            str(table.mechanism), (n for n in mechanisms if mechanisms[n].is_point_process)
        )
        raise InputError(
            f"there is no point process {table.mechanism!r}{hint}", (*key, "mechanism")
        )
    for ion, use in mechanism.ions.items():
        if use.writes:
            cause = f"{mechanism.name} may write the current of {ion}, but nothing else of it"
            raise InputError(cause, (*key, "mechanism"))
    values = dict(mechanism.parameters)
    for word, value in table.parameters.items():
        at = (*key, "parameters", word)
        if word not in values and word not in mechanism.required:
            hint = suggestion(word, [*values, *mechanism.required])
            raise InputError(f"{mechanism.name} has no such parameter{hint}", at)
        values[word] = draft.scope.expression(value, at)
    for word, message in mechanism.required.items():
        if word not in values:
            raise InputError(message, key)
    mechanism = replace(_renamed(mechanism, name), parameters=values)
    return with_constants_folded(with_parameters(mechanism, values, draft.temperature_c))


def _renamed(mechanism: Mechanism, name: str) -> Mechanism:
    """Two tables can place one file, and each needs states of its own."""
    new = {state.variable: gate(state.variable.symbol.name, name) for state in mechanism.states}
    mechanism = substituted(mechanism, new)
    states = tuple(replace(state, variable=new[state.variable]) for state in mechanism.states)
    if receiver := mechanism.receiver:
        changes = {new.get(target, target): value for target, value in receiver.changes.items()}
        receiver = replace(receiver, changes=changes)
    return replace(mechanism, name=name, states=states, receiver=receiver)
