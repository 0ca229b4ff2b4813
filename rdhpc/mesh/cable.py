"""A cell's sections as finite volumes on a tree. One cable serves all cells of a population."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from rdhpc.model.arrays import Flags, Floats, Integers
from rdhpc.model.expression import Expr
from rdhpc.model.geometry import Section, Site, path_distances_um
from rdhpc.model.symbols import Sections

_NO_HALF = -1


class _Frusta(NamedTuple):
    """Sections cut at every point and at the ends and middles of their segments."""

    half: Integers
    """The half segment that each lies in: twice the segment's number, plus 1 past its middle."""
    length: Floats
    first_radius: Floats
    last_radius: Floats


def _cut(section: Section, first_half: int) -> _Frusta:
    arc, radii = section.arc_um, section.points[:, 3] / 2
    cuts = np.linspace(0, arc[-1], 2 * section.nseg + 1)[1:-1]
    after = np.searchsorted(arc, cuts, side="right")
    share = (cuts - arc[after - 1]) / (arc[after] - arc[after - 1])
    radii = np.insert(radii, after, radii[after - 1] + share * (radii[after] - radii[after - 1]))
    halves = first_half + np.cumsum(np.insert(np.zeros(len(arc), int), after, 1))
    return _Frusta(halves[:-1], np.diff(np.insert(arc, after, cuts)), radii[:-1], radii[1:])


class Cable:
    """Nodes are the segments, section by section, and then the junctions.

    A junction is the end of a section, without volume or membrane. Only those at forks and at
    `kept` sites are nodes; elsewhere the two half segments make one edge, or the end is sealed.
    """

    def __init__(self, sections: Sequence[Section], kept: Iterable[Site] = ()) -> None:
        self.sections = sections
        counts = [section.nseg for section in sections]
        self._first = np.concatenate([[0], np.cumsum(counts)])
        self.segment_count = int(self._first[-1])
        cuts = (_cut(section, 2 * self._first[i]) for i, section in enumerate(sections))
        self._frusta = _Frusta(*map(np.concatenate, zip(*cuts, strict=True)))
        self._junctions: dict[tuple[int, float], int] = {}
        self._connect(self._edges(kept))
        places = [(i, (k + 0.5) / n) for i, n in enumerate(counts) for k in range(n)]
        places += self._junctions
        self.node_count = len(places)
        self.section_of = np.array([section for section, _ in places])
        self.x = np.array([x for _, x in places])
        self.is_segment: Flags = np.arange(self.node_count) < self.segment_count
        self._nearest_segment = np.array(
            [self._first[section] + sections[section].segment_at(x) for section, x in places]
        )
        self.offsets_um = np.zeros((self.node_count, 3))
        """Of each node from the cell's position."""
        for section, first, end in zip(sections, self._first, self._first[1:], strict=False):
            self.offsets_um[first:end] = section.position(self.x[first:end])
        for (i, x), node in self._junctions.items():
            self.offsets_um[node] = sections[i].points[-1 if x else 0, :3]

    def _anchor(self, section: int, x: float) -> int | tuple[int, float]:
        """A segment's number, or the one name of a junction that several sections share."""
        while x == 0 and (parent := self.sections[section].parent):
            section, x = parent.section, parent.x
        if 0 < x < 1:
            return int(self._first[section]) + self.sections[section].segment_at(x)
        return section, x

    def _edges(self, kept: Iterable[Site]) -> list[tuple[int, int, int, int]]:
        """Each edge's two nodes and the half segments that it runs through."""
        edges = []
        meeting: dict[tuple[int, float], list[int]] = {}
        for i in range(len(self.sections)):
            first, last = int(self._first[i]), int(self._first[i + 1]) - 1
            edges += [(k, k + 1, 2 * k + 1, 2 * k + 2) for k in range(first, last)]
            for x, half in ((0.0, 2 * first), (1.0, 2 * last + 1)):
                anchor = self._anchor(i, x)
                if isinstance(anchor, int):
                    edges.append((half // 2, anchor, half, _NO_HALF))
                else:
                    meeting.setdefault(anchor, []).append(half)
        wanted = {self._anchor(site.section, site.x) for site in kept if site.end_node}
        for junction, halves in meeting.items():
            if len(halves) > 2 or junction in wanted:
                node = self._junctions[junction] = self.segment_count + len(self._junctions)
                edges += [(half // 2, node, half, _NO_HALF) for half in halves]
            elif len(halves) == 2:
                edges.append((halves[0] // 2, halves[1] // 2, halves[0], halves[1]))
        return edges

    def _connect(self, edges: list[tuple[int, int, int, int]]) -> None:
        """Order breadth first, so that neighbours in the elimination seldom wait for each other."""
        count = len(edges) + 1
        neighbours: list[list[tuple[int, int, int]]] = [[] for _ in range(count)]
        for a, b, *halves in edges:
            neighbours[a].append((b, halves[0], halves[1]))
            neighbours[b].append((a, halves[0], halves[1]))
        order = [self.sections[0].segment_at(0.5)]
        parents, through = order * count, [(_NO_HALF, _NO_HALF)] * count
        for node in order:
            for child, one, other in neighbours[node]:
                if child != parents[node]:
                    parents[child], through[child] = node, (one, other)
                    order.append(child)
        self.order, self.parents = np.array(order), np.array(parents)
        self._halves = np.array(through)

    def node_at(self, site: Site) -> int:
        anchor = self._anchor(site.section, site.x) if site.end_node else None
        if anchor is not None:
            return anchor if isinstance(anchor, int) else self._junctions[anchor]
        return int(self._first[site.section]) + self.sections[site.section].segment_at(site.x)

    def holds(self, sections: Sections) -> Flags:
        """Which nodes are segments of these sections."""
        return np.isin(self.section_of, list(sections)) & self.is_segment

    def describe(self, node: int) -> str:
        return f"{self.sections[self.section_of[node]].name}({self.x[node]:.3g})"

    def _by_half(self, of_frusta: Floats) -> Floats:
        return np.bincount(self._frusta.half, of_frusta, 2 * self.segment_count).astype(float)

    def _by_node(self, of_frusta: Floats) -> Floats:
        return np.bincount(self._frusta.half // 2, of_frusta, self.node_count).astype(float)

    def shape(self, symbol: Expr) -> Floats:
        """The value at each node of one of `symbols.shape`."""
        _, length, a, b = self._frusta
        detail = symbol.symbol.detail
        match symbol.symbol.name, detail:
            case "length", _:
                return self._by_node(length)
            case "volume", _:
                return self._by_node(np.pi / 3 * length * (a * a + a * b + b * b))
            case "area", float(share) | int(share):
                return self._by_node(np.pi * share * (a + b) * np.hypot(length, share * (a - b)))
            case "diameter", _:
                nearest = self._nearest_segment
                return np.asarray(
                    self._by_node(length * (a + b))[nearest] / self._by_node(length)[nearest]
                )
            case "distance", _:
                return path_distances_um(self.sections, self.section_of, self.x)
            case "in_sections", frozenset():
                return self.holds(detail).astype(float)
            case "at_site", Site():
                return np.where(np.arange(self.node_count) == self.node_at(detail), 1.0, 0.0)
        raise KeyError(symbol)

    def conductances(self, conductivity: Floats, basis: str = "volume") -> Floats:
        """From each node to its parent, given the conductivity of each node on the last axis.

        It flows through the cross-section, the perimeter, or a width of 1, as `Geometry.basis`
        says. A segment with a conductivity of zero is cut off.
        """
        _, length, a, b = self._frusta
        with np.errstate(divide="ignore", invalid="ignore"):
            log_mean = np.where(np.isclose(a, b), (a + b) / 2, (a - b) / np.log(a / b))
            width = {"volume": np.pi * a * b, "area": 2 * np.pi * log_mean, "length": 1}[basis]
            of_halves = np.append(self._by_half(np.where(length > 0, length / width, 0)), 0)
            resistances = of_halves[self._halves] / conductivity[..., self._halves // 2]
            conductance = 1 / np.where(self._halves == _NO_HALF, 0, resistances).sum(axis=-1)
        is_open = (conductivity[..., self.parents] > 0) | ~self.is_segment[self.parents]
        return np.where(is_open & (self.parents != np.arange(self.node_count)), conductance, 0)
