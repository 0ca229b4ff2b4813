"""The report of `compare` and `crosscheck`, for a person or as JSON."""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import click

if TYPE_CHECKING:
    from rdhpc.results.compare import Difference

_SHOWN_PLACES = ("cell", "section", "x", "y", "z")
"""The JSON has every coordinate of a record."""


class Section(NamedTuple):
    key: str
    title: str
    differences: Sequence["Difference"]


@dataclass
class Report:
    sections: Sequence[Section]
    tolerance: float
    measure: str
    mismatches: Sequence[str]
    notes: Sequence[str]

    def exceeds(self, found: "Difference") -> bool:
        share = found.largest_share if self.measure == "largest" else found.summed_share
        return not share <= self.tolerance

    def exceeding(self, section: Section) -> list[str]:
        return [found.name for found in section.differences if self.exceeds(found)]

    @property
    def has_passed(self) -> bool:
        return not self.mismatches and not any(map(self.exceeding, self.sections))

    def show(self, as_json: bool) -> None:
        click.echo(self._json() if as_json else self._text())

    def _text(self) -> str:
        lines = []
        for section in self.sections:
            heads = ["record", "largest", "of range", "summed", "when", "where", ""]
            lines += [section.title, *aligned([heads, *map(self._row, section.differences)]), ""]
        lines += [f"note: {note}" for note in self.notes]
        lines += [f"FAIL: {mismatch}" for mismatch in self.mismatches]
        limit = f"the tolerance of {_percent(self.tolerance)} on the {self.measure} difference"
        for section in self.sections:
            if names := self.exceeding(section):
                lines.append(f"FAIL: {section.title}: {', '.join(names)} past {limit}")
        return "\n".join([*lines, *([f"ok: all within {limit}"] if self.has_passed else [])])

    def _row(self, found: "Difference") -> list[str]:
        named = {name: found.place[name] for name in _SHOWN_PLACES if name in found.place}
        place = (
            f"{name} {value:.6g}" if isinstance(value, float) else f"{name} {value}"
            for name, value in (named or found.place).items()
        )
        return [
            found.name,
            f"{found.largest:.3g} {'' if found.units == '1' else found.units}".strip(),
            _percent(found.largest_share),
            _percent(found.summed_share),
            "" if found.time_ms is None else f"{found.time_ms:.10g} ms",
            ", ".join(place),
            "FAIL" if self.exceeds(found) else "",
        ]

    def _json(self) -> str:
        records: dict[str, dict[str, Any]] = {}
        for section in self.sections:
            for found in section.differences:
                entry = records.setdefault(found.name, {"units": found.units})
                sizes = ("largest", "largest_share", "summed", "summed_share")
                entry[section.key] = {
                    **{name: finite_or_none(getattr(found, name)) for name in sizes},
                    "time_ms": found.time_ms,
                    "place": found.place,
                    "frames": found.frames,
                    "passed": not self.exceeds(found),
                }
        whole = {"passed": self.has_passed, "tolerance": self.tolerance, "measure": self.measure}
        whole |= {"records": records, "mismatches": self.mismatches, "notes": self.notes}
        return json.dumps(whole, indent=2)


def finite_or_none(value: float) -> float | None:
    """JSON has no infinity."""
    return value if math.isfinite(value) else None


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [f"  {'  '.join(map(str.ljust, row, widths))}".rstrip() for row in rows]


def _percent(share: float) -> str:
    return f"{100 * share:.3g}%"
