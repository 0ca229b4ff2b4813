"""What is applied from outside: point sources and electrodes."""

from dataclasses import replace

from rdhpc.config import schema
from rdhpc.config.chemical_notation import read_species
from rdhpc.config.draft import CellDraft, Draft, Term
from rdhpc.config.grid import require_inside
from rdhpc.config.mechanism_tables import output
from rdhpc.config.placement import fed_variable, on_grid, size_of, throughout
from rdhpc.config.tables import listed
from rdhpc.config.voxel_regions import region_at_points, spots_of
from rdhpc.errors import InputError, Key
from rdhpc.model import symbols
from rdhpc.model.description import PointSource, Process
from rdhpc.model.expression import ZERO, Expr, apply, select, substitute
from rdhpc.model.geometry import Site
from rdhpc.model.switching import share_of_step
from rdhpc.model.symbols import STEP_LENGTH, STEP_START, TIME


def points_of(draft: Draft, value: object, key: Key) -> list[tuple[float, ...]]:
    """One point in the grid, or a list of them."""
    if not draft.grid:
        raise InputError('a point needs a grid; on a cell, write a place like "soma(0.5)"', key)
    points = draft.scope.points(value, key)
    for point in points:
        require_inside(draft.grid.box, point, key)
    return points


def names_sites(draft: Draft, value: object) -> bool:
    """Whether an `at` is on cells. Three texts may also be a point, such as "1 mm" or "sqrt(2)"."""
    entries = listed(value)
    if not entries or not all(isinstance(one, str) for one in entries):
        return False
    shapes = (cell.shape for cell in draft.cells.values())
    return len(entries) != 3 or any(s.is_meant_as_site(one) for s in shapes for one in entries)


def add_sources(draft: Draft) -> None:
    for name, table in draft.config.sources.items():
        key = ("sources", name)
        species = read_species(draft, table.species, (*key, "species"))
        rate = draft.scope.expression(table.rate, (*key, "rate"), "amol/ms")
        if names_sites(draft, table.at):
            for cell in draft.populations(table.cells, (*key, "cells")):
                for text in listed(table.at):
                    site = replace(cell.shape.site(text, (*key, "at")), end_node=False)
                    _add_source_on_cell(draft, table, cell, site, species, rate, key)
            continue
        if region := region_at_points(draft, species, None, (*key, "species")):
            for cell, spot in spots_of(draft, region, table.cells, table.at, key):
                _add_source_on_cell(draft, table, cell, spot, species, rate, key)
            continue
        if table.cells:
            raise InputError('goes with a place on a cell, like at = "soma(0.5)"', (*key, "cells"))
        for point in points_of(draft, table.at, (*key, "at")):
            assert draft.grid
            variable = on_grid(draft, species, (*key, "species"))
            placed = on_grid(draft, rate, (*key, "rate"))
            window = draft.scope.window(table.start, table.stop, key)
            draft.grid.sources.append(PointSource(variable, point, placed, *window))
            draft.terms.append(Term(key, {variable: 1}))


def _add_source_on_cell(
    draft: Draft,
    table: schema.Source,
    cell: CellDraft,
    site: Site,
    species: Expr,
    rate: Expr,
    key: Key,
) -> None:
    variable = fed_variable(draft, species, (*key, "species"), cell)
    section = frozenset({site.section})
    throughout(draft, variable, (*key, "at"), cell, section)
    placed = throughout(draft, rate, (*key, "rate"), cell, section, str(variable.symbol.detail))
    while_on = share_of_step(*draft.scope.window(table.start, table.stop, key), of=placed)
    here = select(symbols.at_site(site), while_on, 0)
    cell.processes.append(Process(here, {variable: 1 / size_of(draft, variable)}, section))
    draft.terms.append(Term(key, {variable: 1}))


def add_stimuli(draft: Draft) -> None:
    for name, table in draft.config.stimuli.items():
        key = ("stimuli", name)
        unit = "nA" if table.kind == "current" else "mV"
        current = draft.scope.expression(table.amplitude, (*key, "amplitude"), unit)
        if table.kind == "voltage":
            resistance = draft.scope.number(table.resistance, (*key, "resistance"), "MΩ", above=0)
            current = (apply("hold", current) - symbols.VOLTAGE) / resistance
        elif table.given("resistance"):
            raise InputError('goes with kind = "voltage"', (*key, "resistance"))
        current = share_of_step(*draft.scope.window(table.start, table.stop, key), of=current)
        for cell in draft.populations(table.cells, (*key, "cells")):
            injected = ZERO
            for site in (cell.shape.site(text, (*key, "at")) for text in table.at):
                placed = throughout(
                    draft, current, (*key, "amplitude"), cell, frozenset({site.section})
                )
                injected += select(symbols.at_site(site), placed, 0)
                cell.end_nodes.add(site)
            cell.injected_na += injected
            _name_current(draft, cell, name, injected)


def _name_current(draft: Draft, cell: CellDraft, stimulus: str, injected_na: Expr) -> None:
    """For records, which are taken between steps: the current of the step that has just ended.

    A clamp's is a small difference over a small resistance, so it must use that step's command.
    """
    symbol = output("i", f"stimuli.{stimulus}")
    draft.scope.names.setdefault(f"i_{stimulus}", symbol)
    earlier = {TIME: TIME - STEP_LENGTH * 0.5, STEP_START: STEP_START - STEP_LENGTH}
    cell.homes[symbol] = cell.shape.everywhere
    cell.meanings[symbol] = substitute(injected_na, earlier)
