"""Moves the equations of 3D regions from a population's cable to its voxels."""

from collections import defaultdict
from dataclasses import replace

from rdhpc.config.draft import CellDraft, Draft
from rdhpc.config.placement import size_of
from rdhpc.config.voxel_regions import voxel_homes
from rdhpc.errors import InputError, Key
from rdhpc.model import symbols
from rdhpc.model.description import Gate, Population, Process, Setting
from rdhpc.model.expression import ONE, ZERO, Expr, Varies, select, substitute, symbols_in, total
from rdhpc.model.geometry import Site
from rdhpc.model.symbols import MEMBRANE_AREA, SEGMENT_VOLUME, STEP_LENGTH, VOLTAGE, Sections
from rdhpc.model.voxels import VoxelSource, VoxelSpace, handed_over, of_segment


def on_voxels(draft: Draft, cell: CellDraft, expr: Expr, dx_um: float, where: Sections) -> Expr:
    """An expression of the cable, as the voxels of some sections have it."""
    homes = voxel_homes(draft, cell)
    values = {MEMBRANE_AREA: of_segment(MEMBRANE_AREA)}  # by which mechanisms divide currents
    for variable in (s for s in symbols_in(expr) if s.varies & Varies.WITH_STATE):
        region = homes.get(variable)
        own = region.voxels[cell] if region and region.dx_um == dx_um else frozenset()
        inside = ONE if where <= own else symbols.in_sections(own) if where & own else ZERO
        values[variable] = select(inside, variable, of_segment(variable))
    return substitute(expr, values)


def move_to_voxels(draft: Draft, cell: CellDraft, population: Population) -> Population:
    """One mesh serves the regions that have the same dx."""
    regions = [region for region in draft.regions.values() if cell in region.voxels]
    for dx_um in dict.fromkeys(region.dx_um for region in regions):
        alike = [region for region in regions if region.dx_um == dx_um]
        where = frozenset().union(*(region.voxels[cell] for region in alike))
        mover = _Mover(draft, cell, dx_um, where, ("regions", alike[0].name, "dx"))
        population = mover.moved(population)
    return population


class _Mover:
    def __init__(self, draft: Draft, cell: CellDraft, dx_um: float, where: Sections, key: Key):
        self.draft, self.cell, self.dx_um, self.where, self.key = draft, cell, dx_um, where, key
        self._homes = voxel_homes(draft, cell)
        self._own = {v: r.voxels[cell] for v, r in self._homes.items() if r.dx_um == dx_um}
        self._staying: list[Process] = []
        self._processes: list[Process] = []
        self._exchanges: list[Process] = []
        self._sources: list[VoxelSource] = []
        self._sizes: dict[Expr, Expr] = {}
        self._handed: dict[Expr, Sections] = defaultdict(frozenset)

    def moved(self, population: Population) -> Population:
        for process in population.processes:
            parts: dict[frozenset[Expr], set[int]] = defaultdict(set)
            for section in sorted(process.where):
                changed = (v for v in process.changes if section in self._own.get(v, ()))
                parts[frozenset(changed)].add(section)
            for own, sections in parts.items():
                self._place(replace(process, where=frozenset(sections)), own)
        initials = {species.variable: species.initial for species in population.species}
        species = (s for s in self.cell.voxel_species if s.variable in self._own)
        space = VoxelSpace(
            sections=population.sections,
            where=self.where,
            dx_um=self.dx_um,
            key=self.key,
            species=tuple(replace(one, initial=initials[one.variable]) for one in species),
            processes=tuple(self._processes),
            exchanges=tuple(self._exchanges),
            sources=tuple(self._sources),
            sizes=self._sizes,
        )
        gates, injected_na = list(population.gates), population.injected_na
        for variable, where in self._handed.items():
            handed = handed_over(variable, self.dx_um)
            zero = Setting(ZERO, self.key)
            gates.append(Gate(handed, zero, ZERO, where, advanced=handed, follows_rate=False))
            if variable is VOLTAGE:
                injected_na -= handed / STEP_LENGTH
            else:
                changes = {variable: 1 / size_of(self.draft, variable)}
                self._staying.append(Process(handed / STEP_LENGTH, changes, where))
        return replace(
            population,
            gates=tuple(gates),
            processes=tuple(self._staying),
            injected_na=injected_na,
            voxels=(*population.voxels, space),
        )

    def _place(self, process: Process, own: frozenset[Expr]) -> None:
        """`own` are the variables that it changes which have voxels on all its sections."""
        sites = [s for s in symbols_in(process.rate) if isinstance(s.symbol.detail, Site)]
        is_amount = all(process.changes[v] is 1 / size_of(self.draft, v) for v in own)
        if not own or (is_amount and not sites and not process.spread_over):
            # What a synapse releases enters under the membrane, as the ions of a current do.
            self._staying.append(process)
            return
        rate = on_voxels(self.draft, self.cell, process.rate, self.dx_um, process.where)
        if is_amount and not process.spread_over:
            site = sites[0].symbol.detail
            assert isinstance(site, Site)
            at_site = replace(process, rate=substitute(rate, {sites[0]: 1}))
            self._sources.append(VoxelSource(site, at_site))
            return
        share = (
            process.spread_over / of_segment(process.spread_over) if process.spread_over else ONE
        )
        changes = {}
        for variable, factor in process.changes.items():
            if variable in own:
                changes[variable] = factor * share
            else:
                part = self._hand_over(variable, process.where)
                changes[of_segment(variable)] = factor * share / part
        if process.current_na:
            self._handed[VOLTAGE] |= process.where
        current_na = process.current_na and process.current_na * share
        is_exchange = current_na or len(own) < len(changes)
        moved = Process(rate, changes, process.where, current_na)
        (self._exchanges if is_exchange else self._processes).append(moved)

    def _hand_over(self, variable: Expr, where: Sections) -> Expr:
        """Returns what a voxel's implicit step may count on of the size that `size_of` gives it."""
        if (region := self._homes.get(variable)) and where & region.voxels[self.cell]:
            cause = (
                f"a reaction joins this region to {region.name}, whose dx is {region.dx_um:g} µm"
            )
            raise InputError(f"{cause}; they need the same", self.key)
        part = ONE
        if symbols.is_on_grid(variable):
            part = total(size / of_segment(size) for size in (MEMBRANE_AREA, SEGMENT_VOLUME)) / 2
        self._handed[variable] |= where
        self._sizes[of_segment(variable)] = size_of(self.draft, variable) * part
        return part
