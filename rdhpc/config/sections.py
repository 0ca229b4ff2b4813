"""The sections of a population's cell, and the ways in which a config points at them."""

import math
import re
from dataclasses import replace
from typing import Any

import numpy as np

from rdhpc.config import schema
from rdhpc.config.scope import Scope
from rdhpc.config.tables import listed, shown
from rdhpc.errors import InputError, Key, at_key, suggestion
from rdhpc.formats.morphology import read_morphology
from rdhpc.model.arrays import Floats
from rdhpc.model.geometry import ROUNDING, Section, Site
from rdhpc.model.parser import is_function
from rdhpc.model.symbols import Sections

MOST_SEGMENTS = 10**7
"""In one cell."""
_TAGS = ("soma", "axon", "basal", "apical")
_SITE = re.compile(r"\s*(\w+(?:\[\d+\])?)\s*(?:\((.*)\))?\s*")
_LARGEST_UM = 1e12


class Shape:
    def __init__(self, table: schema.Cells, key: Key, scope: Scope, warnings: list[str]) -> None:
        self._scope = scope
        self.sections: list[Section] = []
        if table.morphology is not None:
            self._read_file(table, key, warnings)
        elif stray := table.given("scale", "remove"):
            raise InputError("applies to a morphology, and there is none", (*key, stray[0]))
        self._add_all(table.sections, (*key, "sections"))
        if not self.sections:
            raise InputError("a cell needs sections or a morphology", key)
        if table.max_segment_length is not None:
            self._divide(table, (*key, "max_segment_length"))
        self.everywhere: Sections = frozenset(range(len(self.sections)))

    def select(self, names: list[str] | None, key: Key) -> Sections:
        """By name or tag; all if there are no names."""
        if names is None:
            return self.everywhere
        return frozenset(index for name in names for index in self._called(name, key))

    def site(self, text: Any, key: Key, default_x: float = 0.5) -> Site:
        """A tag stands for its first section."""
        match = _SITE.fullmatch(text) if isinstance(text, str) else None
        if not match:
            raise InputError(f'a place on a cell is like "soma(0.5)", not {shown(text)}', key)
        x = default_x if match[2] is None else self._scope.number(match[2], key, least=0, most=1)
        found = self._called(match[1], key)
        named = [index for index in found if self.sections[index].name == match[1]]
        return Site((named or found)[0], x, end_node=x in (0, 1))

    def is_meant_as_site(self, text: str) -> bool:
        """Whether a text names a section or tag of this cell, or calls what is no function."""
        if not (match := _SITE.fullmatch(text)):
            return False
        is_misspelt = match[2] is not None and not is_function(match[1])
        return is_misspelt or any(match[1] in (s.name, s.tag) for s in self.sections)

    def describe(self, sections: Sections) -> str:
        names = [self.sections[index].name for index in sorted(sections)]
        return ", ".join(names[:4]) + (f" and {len(names) - 4} more" if len(names) > 4 else "")

    def _called(self, name: str, key: Key) -> list[int]:
        found = [
            i for i, section in enumerate(self.sections) if name in (section.name, section.tag)
        ]
        if not found:
            choices = {s.tag or "" for s in self.sections} | {s.name for s in self.sections}
            hint = suggestion(name, sorted(choices - {""}))
            raise InputError(f"the cell has no section {name!r}{hint}", key)
        return found

    def _read_file(self, table: schema.Cells, key: Key, warnings: list[str]) -> None:
        scale = self._scope.number(table.scale, (*key, "scale"), "µm", above=0)
        with at_key(*key, "morphology"):
            path = self._scope.document.file(table.morphology or "", (*key, "morphology"))
            traced = read_morphology(path, scale)
        warnings += traced.notes
        self.sections = list(traced.sections)
        removed = self.select(table.remove or [], (*key, "remove"))
        self.sections, number = [], dict[int, int]()
        for index, section in enumerate(traced.sections):
            if index in removed:
                continue
            parent = section.parent
            if parent and parent.section in removed:
                cause = f"{section.name} grows from {traced.sections[parent.section].name}"
                raise InputError(f"{cause}, so it must be removed too", (*key, "remove"))
            number[index] = len(self.sections)
            parent = parent and replace(parent, section=number[parent.section])
            points = section.points - [*traced.centre, 0]
            self.sections.append(replace(section, points=points, parent=parent))

    def _add_all(self, tables: dict[str, schema.Section], key: Key) -> None:
        """Parents first, in whatever order they were written."""
        parents = {name: (t.parent or "").partition("(")[0].strip() for name, t in tables.items()}
        added: set[str] = set()
        for name in tables:
            line: list[str] = []
            while name in tables and name not in added:
                if name in line:
                    raise InputError(f"parents form a loop: {' → '.join([*line, name])}", key)
                line.append(name)
                name = parents[name]
            for member in reversed(line):
                self._add(member, tables[member], (*key, member))
                added.add(member)

    def _add(self, name: str, table: schema.Section, key: Key) -> None:
        parent, start = None, np.zeros(3)
        if table.parent is not None:
            parent = self.site(table.parent, (*key, "parent"), default_x=1)
            start = self.sections[parent.section].position(parent.x)
        elif self.sections:
            raise InputError(f"needs a parent, as {self.sections[0].name} is already the root", key)
        nseg = (
            1
            if table.nseg is None
            else self._scope.whole(table.nseg, (*key, "nseg"), 1, MOST_SEGMENTS)
        )
        points = (
            self._cylinder(table, key, start) if table.points is None else self._points(table, key)
        )
        section = Section(
            name, table.tag or (name if name in _TAGS else None), points, parent, nseg
        )
        if not section.length_um > 0:
            raise InputError("the section has no length", key)
        self.sections.append(section)

    def _cylinder(self, table: schema.Section, key: Key, start: Floats) -> Floats:
        if len(table.given("length", "diameter")) < 2:
            raise InputError("a section needs points, or a length and a diameter", key)
        length = self._size(table.length, (*key, "length"))
        diameters = [self._size(one, (*key, "diameter")) for one in listed(table.diameter)]
        if len(diameters) not in (1, 2):
            raise InputError("must be one diameter, or two for a taper", (*key, "diameter"))
        end = start + length * unit_vector(table.direction, (*key, "direction"), self._scope)
        return np.array([[*start, diameters[0]], [*end, diameters[-1]]])

    def _points(self, table: schema.Section, key: Key) -> Floats:
        if stray := table.given("length", "diameter", "direction"):
            raise InputError(f"has points, which leave no room for {stray[0]}", key)
        rows, key = table.points or [], (*key, "points")
        if len(rows) < 2 or any(not isinstance(row, list) or len(row) != 4 for row in rows):
            raise InputError("must be two or more rows of [x, y, z, diameter]", key)
        limits = {"least": -_LARGEST_UM, "most": _LARGEST_UM}
        return np.array(
            [
                [
                    *self._scope.point(row[:3], (*key, i), "µm", **limits),
                    self._size(row[3], (*key, i, 3)),
                ]
                for i, row in enumerate(rows)
            ]
        )

    def _size(self, value: Any, key: Key) -> float:
        return self._scope.number(value, key, "µm", above=0, most=_LARGEST_UM)

    def _divide(self, table: schema.Cells, key: Key) -> None:
        """A section that states its own nseg keeps it."""
        longest = self._size(table.max_segment_length, key)
        if sum(section.length_um for section in self.sections) > MOST_SEGMENTS * longest:
            raise InputError(f"gives more than {MOST_SEGMENTS:,} segments in one cell", key)
        stated = {name for name, section in table.sections.items() if section.nseg is not None}
        self.sections = [
            s
            if s.name in stated
            else replace(s, nseg=math.ceil(s.length_um / longest - ROUNDING) | 1)
            for s in self.sections
        ]


def unit_vector(value: Any, key: Key, scope: Scope) -> Floats:
    vector = scope.point(value, key, "")
    if not any(vector):
        raise InputError("a direction cannot be [0, 0, 0]", key)
    return np.array([part / math.hypot(*vector) for part in vector])
