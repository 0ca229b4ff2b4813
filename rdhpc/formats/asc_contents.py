"""What a Neurolucida ASC file holds of a cell: outlines of its body, and runs of points."""

import re
from dataclasses import dataclass

import numpy as np
from lark import Token

from rdhpc.formats.asc_syntax import NUMBER, Group, line_of
from rdhpc.formats.report import Report
from rdhpc.formats.tracing import LARGEST_NUMBER, SOMA, UNDEFINED
from rdhpc.model.arrays import Floats

_TAGS = {"axon": "axon", "dendrite": "basal", "apical": "apical", "cellbody": SOMA}
_SOMA_NAMES = ("cellbody", "cell body", "soma")
_NUMBER = re.compile(NUMBER)
_LIKE_A_NUMBER = re.compile(r"[-+.0-9]")
_WORD = re.compile(r"[A-Za-z]\w*")

_Item = Group | Token


@dataclass(frozen=True, eq=False)
class Outline:
    points: Floats
    """Rows of x, y and z."""
    line: int


@dataclass(frozen=True)
class Run:
    """The points from a root or a fork up to the next fork or a tip."""

    tag: str
    points: range
    parent: int | None
    """An earlier run."""


class Contents:
    def __init__(self, items: list[_Item], report: Report) -> None:
        self.report = report
        self.outlines: list[Outline] = []
        self.runs: list[Run] = []
        self.points: list[list[float]] = []
        """Rows of x, y, z and diameter."""
        self.parents: list[int] = []
        """The point before each point, or -1."""
        self.lines: list[int] = []
        self._read(items)

    def _read(self, items: list[_Item]) -> None:
        waiting = items[::-1]
        while waiting:
            item = waiting.pop()
            is_named = bool(_WORD.fullmatch(_first_word(item)))
            if isinstance(item, Token) or item.is_spine or (_is_point(item) and not is_named):
                raise self.report.error(line_of(item), "this is outside any tree or contour")
            if _keyword(item) == "set":
                waiting += [inner for inner in item.items[::-1] if isinstance(inner, Group)]
            elif is_named:
                self._skip(item)
            elif item.items:
                self._read_object(item)

    def _skip(self, group: Group) -> None:
        """A property such as a colour, or a marker, which has points of its own."""
        if _keyword(group) != "color" and any(map(_is_point, group.items)):
            self.report.note("a marker was ignored", group.line)

    def _read_object(self, group: Group) -> None:
        head = group.items[0]
        tags = [_TAGS[word] for word in map(_keyword, group.items) if word in _TAGS]
        if _is_string(head) or SOMA in tags:
            if SOMA in tags or str(head).strip('" ').lower() in _SOMA_NAMES:
                self._read_outline(group)
                return
            if not tags:
                self.report.note("a contour that is not the cell body was ignored", group.line)
                return
        if not tags and _is_string(group.items[-1]):
            self.report.note("a text label was ignored", group.line)
            return
        without_name = group.items[1:] if _is_string(head) else group.items
        self._read_tree(without_name, tags[0] if tags else UNDEFINED)

    def _read_outline(self, group: Group) -> None:
        points = []
        for item in group.items:
            if _is_point(item):
                points.append(self._point(item, needs_diameter=False)[:3])
            elif isinstance(item, Group) and _keyword(item):
                self._skip(item)
            elif not _is_string(item):
                raise self.report.error(line_of(item), "this is not a point of the cell body")
        if len(points) < 3:
            self.report.note("a cell body of fewer than three points was ignored", group.line)
        else:
            self.outlines.append(Outline(np.array(points), group.line))

    def _read_tree(self, items: list[_Item], tag: str) -> None:
        waiting: list[tuple[list[_Item], int | None]] = [(items, None)]
        while waiting:
            items, parent = waiting.pop()
            start = len(self.points)
            fork = self._read_run(items, -1 if parent is None else self.runs[parent].points[-1])
            if len(self.points) > start:
                self.runs.append(Run(tag, range(start, len(self.points)), parent))
                parent = len(self.runs) - 1
            if fork:
                waiting += [(limb, parent) for limb in _limbs(fork)[::-1]]

    def _read_run(self, items: list[_Item], previous: int) -> Group | None:
        """Take the points up to a tip or a fork, and return the fork."""
        fork = None
        for item in items:
            line = line_of(item)
            if _is_point(item):
                if fork:
                    raise self.report.error(
                        line, f"this point follows the fork of line {fork.line}"
                    )
                self.points.append(self._point(item, needs_diameter=True))
                self.parents.append(previous)
                self.lines.append(line)
                previous = len(self.points) - 1
            elif isinstance(item, Token):
                # A word such as Normal or Incomplete says how the branch ends.
                if not (_WORD.fullmatch(item) or _is_string(item)):
                    raise self.report.error(line, f"{item[:40]!r} is out of place in a branch")
            elif item.is_spine:
                self.report.note("a spine was ignored", line)
            elif _keyword(item):
                self._skip(item)
            elif fork:
                raise self.report.error(line, f"this branch already forked on line {fork.line}")
            elif item.items:
                fork = item
        return fork

    def _point(self, item: _Item, needs_diameter: bool) -> list[float]:
        if isinstance(item, Token):
            words = item[1:-1].replace(",", " ").split()[:4]
        else:
            words = self._words_of_point(item, needs_diameter)
        values = [float(word) for word in words]
        if max(map(abs, values)) > LARGEST_NUMBER:
            raise self.report.error(line_of(item), "a number in this point is too large")
        if needs_diameter and values[3] < 0:
            raise self.report.error(line_of(item), f"the diameter, {words[3]}, is negative")
        return values

    def _words_of_point(self, point: Group, needs_diameter: bool) -> list[str]:
        """A point that spans lines, has a spline's handles or is damaged."""
        words = [str(item) for item in point.items if isinstance(item, Token)]
        # After the diameter may come the name of the tissue slice.
        numbers = words[:4] + [word for word in words[4:] if _LIKE_A_NUMBER.match(word)]
        for word in numbers:
            if not _NUMBER.fullmatch(word):
                raise self.report.error(point.line, f"{word[:40]!r} is not a number")
        if len(numbers) != 4 and (needs_diameter or len(numbers) != 3):
            raise self.report.error(
                point.line, f"a point has x, y, z and a diameter: 4 numbers, not {len(numbers)}"
            )
        return numbers


def _limbs(fork: Group) -> list[list[_Item]]:
    limbs: list[list[_Item]] = [[]]
    for item in fork.items:
        if isinstance(item, Token) and item.type == "BAR":
            limbs.append([])
        else:
            limbs[-1].append(item)
    return limbs


def _first_word(item: _Item) -> str:
    if isinstance(item, Token) or item.is_spine or not item.items:
        return ""
    head = item.items[0]
    return str(head) if isinstance(head, Token) and head.type == "WORD" else ""


def _is_point(item: _Item) -> bool:
    if isinstance(item, Token):
        return item.type == "POINT"
    return bool(_first_word(item)) and not _keyword(item)


def _keyword(item: _Item) -> str:
    """The word that opens a property or a marker, in lower case; empty for anything else."""
    word = _first_word(item)
    if not _WORD.fullmatch(word):
        return ""
    assert isinstance(item, Group)
    # A word before three numbers is a point with a damaged x, such as (nan 1 2 0.5).
    rest = item.items[1:4]
    if len(rest) == 3 and all(isinstance(i, Token) and _NUMBER.fullmatch(i) for i in rest):
        return "color" if word.lower() == "color" else ""
    return word.lower()


def _is_string(item: _Item) -> bool:
    return isinstance(item, Token) and item.type == "STRING"
