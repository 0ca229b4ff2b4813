"""From a config to a model, table by table."""

import math
from dataclasses import replace

from rdhpc.config import schema
from rdhpc.config.connections import read_network
from rdhpc.config.document import Document
from rdhpc.config.doubts import doubts
from rdhpc.config.draft import CellDraft, Draft
from rdhpc.config.electrodiffusion.build import add_electrodiffusion
from rdhpc.config.electrodiffusion.names import with_electrical_names
from rdhpc.config.grid import read_grid
from rdhpc.config.inputs import add_sources, add_stimuli
from rdhpc.config.ions import within
from rdhpc.config.mechanism_tables import read_mechanisms
from rdhpc.config.mechanisms import insert_mechanisms
from rdhpc.config.placement import fixed, from_each_other, throughout
from rdhpc.config.positions import positions, random_stream, rotations
from rdhpc.config.reactions import add_reactions
from rdhpc.config.records import read_record
from rdhpc.config.regions import add_regions
from rdhpc.config.scope import Scope
from rdhpc.config.sections import Shape
from rdhpc.config.solver import read_implicit
from rdhpc.config.species import add_variables, declare_variables
from rdhpc.config.synapses import add_synapses
from rdhpc.config.tables import validated
from rdhpc.config.variable_step import common_tick_ms, is_variable, read_tolerance
from rdhpc.config.voxel_processes import move_to_voxels
from rdhpc.errors import InputError
from rdhpc.model.constants import ZERO_CELSIUS_K
from rdhpc.model.description import Grid, Model, Population, Setting
from rdhpc.model.expression import Expr, as_expr
from rdhpc.model.geometry import ROUNDING, Site
from rdhpc.model.symbols import VOLTAGE, label

MOST_STEPS = 10**15


def build_model(document: Document) -> Model:
    return build_with_draft(document)[0]


def build_with_draft(document: Document) -> tuple[Model, Draft]:
    """The draft keeps the names and regions that the model has no more need of."""
    config = with_electrical_names(validated(schema.Config, document.data))
    draft, whole_steps = _read_run(config, Scope(config, document))
    implicit = read_implicit(draft)
    if not config.ecs and not config.cells:
        raise InputError(
            "there is nothing to simulate; add an [ecs] or a [cells.NAME] table", ("run",)
        )
    if config.ecs:
        draft.grid = read_grid(draft, config.ecs)
    _add_cells(draft)
    add_regions(draft)
    declare_variables(draft)
    mechanisms = read_mechanisms(draft) if config.cells or config.mechanisms else {}
    for cell in draft.cells.values():
        insert_mechanisms(draft, cell, mechanisms)
    add_variables(draft)
    synapses = add_synapses(draft, mechanisms)
    add_reactions(draft)
    add_sources(draft)
    add_stimuli(draft)
    records = tuple(
        read_record(draft, name, table, whole_steps) for name, table in config.record.items()
    )
    network = read_network(draft, synapses)
    populations = tuple(_population(draft, cell) for cell in draft.cells.values())
    grid = replace(_grid(draft, config.ecs), implicit=implicit) if config.ecs else None
    tolerance = read_tolerance(draft)
    warnings = tuple(dict.fromkeys([*draft.warnings, *doubts(draft, grid, records)]))
    model = Model(
        draft.dt_ms, draft.steps, grid, populations, records, warnings, tolerance, network
    )
    model = add_electrodiffusion(draft, model)
    moved = (move_to_voxels(draft, draft.cells[cells.name], cells) for cells in model.populations)
    return replace(model, populations=tuple(moved)), draft


def _read_run(config: schema.Config, scope: Scope) -> tuple[Draft, int]:
    """Also the number of steps that end within the duration; the run may take one more."""
    run = config.run
    temperature = scope.number(run.temperature, ("run", "temperature"), "°C", above=-ZERO_CELSIUS_K)
    scope.names |= dict.fromkeys(("celsius", "temperature"), as_expr(temperature))
    stated_ms = scope.number(run.dt, ("run", "dt"), "ms", above=0)
    dt_ms = common_tick_ms(config, scope, stated_ms) if is_variable(run) else stated_ms
    steps = scope.number(run.duration, ("run", "duration"), "ms", least=0) / dt_ms
    if steps > MOST_STEPS:
        raise InputError(f"the run would take {steps:.3g} steps", ("run", "dt"))
    steps = round(steps) if math.isclose(steps, round(steps), rel_tol=ROUNDING) else steps
    return Draft(config, scope, dt_ms, math.ceil(steps), temperature, stated_ms), math.floor(steps)


def _add_cells(draft: Draft) -> None:
    scope, box = draft.scope, draft.grid.box if draft.grid else None
    seed = scope.whole(draft.config.run.seed, ("run", "seed"), 0)
    for number, (name, table) in enumerate(draft.config.cells.items()):
        key = ("cells", name)
        shape = Shape(table, key, scope, draft.warnings)
        points, turns = positions(table, key, scope, box, random_stream(seed, number)), None
        if table.rotation:
            random = random_stream(seed, number, use=1)
            turns = rotations(table.rotation, (*key, "rotation"), scope, len(points), random)
        draft.cells[name] = CellDraft(name, table, shape, len(points), points, turns)


def _population(draft: Draft, cell: CellDraft) -> Population:
    def value(name: str, unit: str) -> Expr:
        """One value, or a table of them by section or tag in which later entries win."""
        key, stated = (*cell.key, name), getattr(cell.table, name)
        if not isinstance(stated, dict) or "file" in stated:
            expr = draft.scope.expression(stated, key, unit)
            return throughout(draft, expr, key, cell, cell.shape.everywhere)
        expr = as_expr(schema.Cells.model_fields[name].default)
        for on, one in stated.items():
            at = (*key, on)
            where = cell.shape.select([on], at)
            placed = throughout(draft, draft.scope.expression(one, at, unit), at, cell, where)
            expr = within(cell, where, placed, expr)
        return expr

    spikes, key = cell.table.spikes, (*cell.key, "spikes")
    spike_site = Site(0, 0.5) if spikes.at is None else cell.shape.site(spikes.at, (*key, "at"))
    initials = from_each_other(
        {
            VOLTAGE: Setting(value("v_init", "mV"), (*cell.key, "v_init")),
            **{species.variable: species.initial for species in cell.species},
            **{gate.variable: gate.initial for gate in cell.gates},
        }
    )
    population = Population(
        name=cell.name,
        sections=tuple(cell.shape.sections),
        positions=cell.positions,
        rotations=cell.rotations,
        cm=fixed(value("cm", "µF/cm²"), (*cell.key, "cm")),
        ra=fixed(value("ra", "Ω·cm"), (*cell.key, "ra")),
        v_init=initials[VOLTAGE],
        species=tuple(replace(one, initial=initials[one.variable]) for one in cell.species),
        gates=tuple(replace(one, initial=initials[one.variable]) for one in cell.gates),
        currents=tuple(cell.currents),
        routes=tuple(cell.routes),
        processes=tuple(cell.processes),
        injected_na=cell.injected_na,
        spike_site=spike_site,
        spike_threshold_mv=draft.scope.number(spikes.threshold, (*key, "threshold"), "mV"),
        end_nodes=frozenset({spike_site, *cell.end_nodes}),
        nan_advice=cell.nan_advice,
    )
    for gate in population.gates:
        advice = population.advice_on_nan(gate.variable)
        if advice and math.isnan(gate.initial.expr.number or 0):
            raise InputError(
                f"{label(gate.variable)} starts as NaN: {advice}", gate.initial.key[:2]
            )
    return population


def _grid(draft: Draft, table: schema.Ecs) -> Grid:
    grid = draft.grid
    assert grid
    initials = from_each_other({species.variable: species.initial for species in grid.species})
    return Grid(
        box=grid.box,
        tissue=grid.tissue,
        has_bath=table.outside == "bath",
        steps_per_step=1
        if table.dt is None
        else draft.scope.multiple(table.dt, ("ecs", "dt"), draft.dt_ms),
        species=tuple(replace(one, initial=initials[one.variable]) for one in grid.species),
        processes=tuple(grid.processes),
        sources=tuple(grid.sources),
        fields=draft.scope.fields,
    )
