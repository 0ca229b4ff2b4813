"""The tables and keys of a config. `rdhpc schema` hands their descriptions to editors."""

from typing import Literal

from rdhpc.config.synapse_schema import Connection, Synapse, Train
from rdhpc.config.tables import Label, Name, Names, Table, Value, Values
from rdhpc.model.description import Reduction


class Run(Table):
    duration: Value
    """How long to simulate, in ms."""
    dt: Value
    """The step in ms; with a variable step, the first one."""
    temperature: Value = 37
    """In °C."""
    seed: Value = 0
    """Of everything random."""
    solver: Literal["split", "implicit"] = "split"
    """How the grid is stepped: by ADI and splitting, or unsplit by PETSc."""
    scheme: Literal["sdirk2", "backward-euler"] = "sdirk2"
    """The implicit solver's time scheme."""
    petsc_options: str = ""
    """Passed on to PETSc by the implicit solver."""
    rtol: Value = None
    """Relative tolerance; turns on the variable step."""
    atol: Value = None
    """Absolute tolerance; turns on the variable step."""
    max_dt: Value = None
    """The longest variable step, in ms."""


class Ecs(Table):
    lo: Values
    """The lower corner [x, y, z], in µm."""
    hi: Values
    """The upper corner [x, y, z], in µm."""
    dx: Values
    """The spacing in µm: one, or one for each axis."""
    volume_fraction: Value = 1
    """The free share of the tissue."""
    tortuosity: Value = 1
    """Diffusion is slowed by its square."""
    outside: Literal["error", "bath"] = "error"
    """What a segment beyond the grid is."""
    dt: Value = None
    """The grid's own step in ms, a multiple of the run's."""
    transport: Literal["diffusion", "electrodiffusion", "drift"] = "diffusion"
    """What moves the ions."""


class Replay(Table):
    file: str
    """Results of a run with save_sources."""
    stop: Value = None
    """When the sources end, in ms."""


class Electrodiffusion(Table):
    carrier: str | None = None
    """The species that carries currents that name no ion."""
    ground: Values = None
    """Where a net current leaves: "walls", "everywhere" or a point."""
    feedback: bool = True
    """Whether cells see the changing concentrations."""
    ephaptic: bool = False
    """Whether cells feel the potential."""
    tolerance: Value = 1e-10
    """Of the potential's solve."""
    save_sources: bool = False
    """Keep the membrane sources in the results, for a replay."""
    replay: Replay | None = None
    """Membrane sources from an earlier run."""


class FieldFile(Table):
    file: str
    """A .npy or HDF5 file that holds an array of the grid's shape."""
    dataset: str | None = None
    """Its name in an HDF5 file."""


class FluxWall(Table):
    flux: Value
    """Inward, in amol/µm²/ms."""


class Section(Table):
    points: list[Values] | None = None
    """Rows of [x, y, z, diameter] in µm, from the cell's position."""
    length: Value = None
    """In µm."""
    diameter: Values = None
    """In µm; two make a taper."""
    direction: Values = (1, 0, 0)
    """Of a section given by its length."""
    parent: str | None = None
    """Written "soma" for its far end, or "soma(0.5)"."""
    nseg: Value = None
    """The number of segments."""
    tag: Name | None = None
    """A name that several sections share."""


class Insert(Table):
    mechanism: str
    """hh, pas, or one of [mechanisms]."""
    on: Names | None = None
    """Sections or tags; by default all."""
    parameters: dict[str, Value] = {}
    """Values for these sections."""


class Ion(Table):
    inside: Value = None
    """In mM."""
    outside: Value = None
    """In mM."""
    reversal: Value = None
    """In mV."""


class Within(Table):
    lo: Values
    """The lower corner [x, y, z], in µm."""
    hi: Values
    """The upper corner [x, y, z], in µm."""


class Rotation(Table):
    axis: Values
    """A direction, [x, y, z]."""
    angle: Value
    """In degrees, or "random"."""


class Spikes(Table):
    at: str | None = None
    """A place on the cell; by default the root's middle."""
    threshold: Value = 0
    """In mV, crossed upward."""


class Cells(Table):
    sections: dict[Name, Section] = {}
    """Unbranched runs of cable."""
    morphology: str | None = None
    """An SWC or Neurolucida ASC file."""
    scale: Value = 1
    """The morphology's unit of length, in µm."""
    remove: Names | None = None
    """Tags whose sections are dropped from the morphology."""
    positions: Values = None
    """A list of [x, y, z] in µm, or a CSV file."""
    count: Value = None
    """So many cells, placed at random."""
    density: Value = None
    """So many cells per µm³, placed at random."""
    within: Within | None = None
    """The box for count or density; by default the grid."""
    rotation: Rotation | None = None
    """How each cell is turned about its position."""
    cm: Values = 1
    """Capacitance, in µF/cm²."""
    ra: Values = 35.4
    """Axial resistivity, in Ω·cm."""
    v_init: Values = -65
    """The starting voltage, in mV."""
    max_segment_length: Value = None
    """In µm; gives the smallest odd nseg that meets it."""
    insert: list[Insert] = []
    """Membrane mechanisms."""
    ions: dict[Name, Ion] = {}
    """Fixed values for what no species supplies."""
    spikes: Spikes = Spikes()
    """What counts as a spike."""


class MechanismState(Table):
    initial: Value = 0
    """Its value at the start."""
    rate: Value
    """Per ms."""


class Mechanism(Table):
    file: str | None = None
    """An NMODL file."""
    tables: dict[Name, Values] = {}
    """Values for the file's FUNCTION_TABLEs."""
    parameters: dict[Name, Value] = {}
    """Names and defaults."""
    define: dict[Name, Value] = {}
    """Named expressions, held fixed when a current is differentiated by v."""
    states: dict[Name, MechanismState] = {}
    """Gates."""
    currents: dict[Name, Value] = {}
    """By ion or nonspecific: mA/cm², outward."""


class Geometry(Table):
    kind: Literal[
        "inside", "membrane", "fraction", "shell", "shells", "cross_section", "perimeter", "border"
    ]
    """It decides which other keys apply."""
    volume: Value = None
    """Of a fraction: its share of the segment's volume."""
    surface: Value = 0
    """Of a fraction: its share of the membrane."""
    lo: Value = None
    """Of a shell: its inner share of the radius."""
    hi: Value = None
    """Of a shell: its outer share of the radius."""
    count: Value = None
    """Of shells: how many."""
    area: Value = None
    """Of a cross section, in µm²."""
    perimeter: Value = 0
    """Of a cross section, in µm."""
    length: Value = None
    """Of a perimeter, in µm."""
    scale: Value = None
    """Of a border: its area over diameter × length."""


class Region(Table):
    cells: Names | None = None
    """Populations; by default the only one."""
    on: Names | None = None
    """Sections or tags; by default all."""
    geometry: Values = "inside"
    """Its part of each segment."""
    side: Literal["inside", "outside"] | None = None
    """The side of the membrane on which channels see and feed it."""
    dimension: Literal[1, 3] = 1
    """3 runs it on voxels."""
    dx: Value = None
    """The spacing of its voxels, in µm."""
    voxels_on: Names | None = None
    """For a hybrid: the sections that are voxels."""


class State(Table):
    regions: Names
    """Where it lives; "ecs" is the grid."""
    initial: Values = 0
    """One value, or a table by region. For a species, in mM."""
    atol_scale: Value = 1
    """With a variable step, its atol is the run's times this."""


class Species(State):
    d: Values = 0
    """In µm²/ms: one value, three for the grid's axes, or a table by region."""
    charge: Value = 0
    """In elementary charges."""
    boundary: Values = None
    """The grid's walls: a held value in mM, or a table by face."""
    volume_fraction: Value = None
    """Instead of the grid's."""
    tortuosity: Value = None
    """Instead of the grid's."""


class Reaction(Table):
    equation: str
    """Such as "2 ca + buf <-> cabuf"."""
    kf: Value
    """The forward rate constant."""
    kb: Value = None
    """The backward rate constant."""
    mass_action: bool = True
    """If false, kf and kb are the whole rates."""
    regions: Names | None = None
    """By default, all that hold every name used."""
    membrane: str | None = None
    """The surface that it crosses. Rates are then in molecules/µm²/ms."""
    scale_by_area: bool = True
    """If false, rates are in molecules/ms for each segment."""
    membrane_flux: bool = False
    """Whether its charge is a membrane current."""


class Rate(Table):
    species: str
    """The species or state that it changes."""
    rate: Value
    """In mM/ms; for a state, per ms."""
    regions: Names | None = None
    """By default, all that hold every name used."""


class Source(Table):
    species: str
    """The species that it adds to."""
    at: Values
    """A point, a place on a cell, or a list of either."""
    rate: Value
    """In amol/ms."""
    cells: Names | None = None
    """With a place on a cell: the populations; by default the only one."""
    start: Value = 0
    """In ms."""
    stop: Value = None
    """In ms."""


class Stimulus(Table):
    kind: Literal["current", "voltage"] = "current"
    """A current clamp or a voltage clamp."""
    cells: Names | None = None
    """Populations; by default the only one."""
    at: Names
    """Places on the cell, such as "soma(0.5)"."""
    amplitude: Value
    """nA inward, or the clamp's mV."""
    resistance: Value = 0.001
    """The voltage clamp's, in MΩ."""
    start: Value = 0
    """In ms."""
    stop: Value = None
    """In ms."""


class Event(Table):
    at: Value
    """In force for the steps that begin at or after this time, in ms."""
    set: dict[str, Value]
    """Parameters and their new values."""


class Record(Table):
    what: Value
    """An expression."""
    every: Value = None
    """The time between frames, in ms; by default dt."""
    at: Values = None
    """Points of the grid, or places on cells."""
    cells: Names | None = None
    """Populations; by default those of the region."""
    select: Value = None
    """Only the first so many cells."""
    region: str | None = None
    """Where it is taken, if what leaves that open."""
    reduce: Reduction | None = None
    """An amount is in amol, and a mean is by volume."""
    over: Names | None = None
    """With reduce on the grid: the axes to remove."""
    by: Literal["node", "segment"] = "node"
    """For a region in three dimensions: each voxel, or the mean of each segment."""
    units: Label | None = None
    """A label for the values."""
    dtype: Literal["float64", "float32"] = "float64"
    """How the values are stored."""


class Config(Table):
    run: Run
    """Time, temperature and the solver."""
    parameters: dict[Name, Value] = {}
    """Named values, for expressions."""
    ecs: Ecs | None = None
    """The extracellular grid."""
    electrodiffusion: Electrodiffusion | None = None
    """Options for a grid whose ions move by the field."""
    cells: dict[Label, Cells] = {}
    """Populations, each of one shape."""
    mechanisms: dict[Name, Mechanism] = {}
    """Channels and pumps, written here or read from NMODL."""
    regions: dict[Name, Region] = {}
    """Parts of cells in which species live."""
    species: dict[Name, Species] = {}
    """Concentrations."""
    states: dict[Name, State] = {}
    """Variables that have no units and do not move."""
    reactions: dict[str, Reaction] = {}
    """Within a region, or across a membrane."""
    rates: dict[str, Rate] = {}
    """Terms added to the rate of change of one variable."""
    sources: dict[str, Source] = {}
    """Amounts released at a point."""
    stimuli: dict[str, Stimulus] = {}
    """Electrodes."""
    synapses: dict[Name, Synapse] = {}
    """What each is, and where it lies."""
    trains: dict[Label, Train] = {}
    """Spikes from outside the model."""
    connections: dict[Label, Connection] = {}
    """From trains or cells to synapses."""
    events: list[Event] = []
    """Changes of parameters during the run."""
    record: dict[Label, Record] = {}
    """What is written to the results."""
