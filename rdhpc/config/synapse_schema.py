"""The tables of synapses, spike trains and connections. docs/networks.md says what they mean."""

from typing import Literal

from pydantic import Field

from rdhpc.config.tables import Names, Table, Value, Values


class Synapse(Table):
    cells: Names | None = None
    """Populations; by default the only one."""
    kind: Literal["exponential", "alpha", "double_exponential"] = "exponential"
    """The time course of its conductance."""
    tau: Value = None
    """In ms."""
    rise: Value = None
    """In ms."""
    decay: Value = None
    """In ms."""
    reversal: Value = None
    """In mV."""
    factor: Value = 1
    """Multiplies the conductance."""
    mechanism: str | None = None
    """An NMODL point process, in place of a kind."""
    parameters: dict[str, Value] = {}
    """Values for the mechanism."""
    at: Names | None = None
    """One synapse at each of these places."""
    on: Names | None = None
    """The sections or tags for count or density."""
    count: Value = None
    """So many on each cell, in proportion to area."""
    density: Value = None
    """So many per µm²."""
    per_connection: bool | None = None
    """With at: each connection makes a synapse of its own there."""
    ions: Values = None
    """What carries the current: an ion, or a table of shares."""
    release: dict[str, Value] = {}
    """By species: the amol that each event releases."""


class Train(Table):
    rate: Value = None
    """Poisson spikes, per ms."""
    interval: Value = None
    """Regular spikes, this many ms apart."""
    times: Values = None
    """In ms; a list of lists is several trains."""
    file: str | None = None
    """A CSV file with the columns time and cell."""
    count: Value = None
    """The number of trains."""
    start: Value = 0
    """In ms."""
    stop: Value = None
    """In ms."""


class Connection(Table):
    sources: Names = Field(alias="from")
    """Populations or trains."""
    to: Names
    """Synapse tables."""
    cells: Names | None = None
    """Only these of the populations that have those synapses."""
    weight: Value = None
    """In µS, for the built-in kinds."""
    delay: Value = None
    """In ms."""
    probability: Value = None
    """Of each pair of source and target; it may depend on distance."""
    allow_self: bool = False
    """Whether a cell may connect to itself."""
    pairs: list[Values] | None = None
    """Rows of [source, target]."""
    file: str | None = None
    """A CSV file with the columns source and target."""
