"""What a measurement hands back: a table, and whatever was wrong."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import click

from benchmarks.processes import BenchmarkError, say
from rdhpc.errors import Failure


@dataclass
class Table:
    title: str
    columns: list[str]
    note: str = ""
    rows: list[list[str]] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    """Reasons not to trust the figures, such as a wrong answer. They fail the benchmark."""

    def add(self, *cells: str | int | float | None) -> None:
        self.rows.append([_text(cell) for cell in cells])

    def markdown(self) -> str:
        faults = [f"**{fault}**" for fault in self.faults]
        parts = [f"## {self.title}", self._grid() if self.rows else "", self.note, *faults]
        return "\n\n".join(filter(None, parts)) + "\n"

    def _grid(self) -> str:
        grid = [self.columns, *self.rows]
        widths = [max(map(len, column)) for column in zip(*grid, strict=True)]
        grid.insert(1, ["-" * width for width in widths])
        return "\n".join(f"| {' | '.join(map(str.ljust, row, widths))} |" for row in grid)


def print_tables(names: Iterable[str], measure: Callable[[str], Table]) -> bool:
    """Each as soon as it is measured, going on past a failure. True if all can be trusted."""
    are_sound = True
    for name in names:
        try:
            table = measure(name)
        except (BenchmarkError, Failure) as error:
            say(f"{name} failed: {error}")
            are_sound = False
        else:
            click.echo(table.markdown())
            are_sound &= not table.faults
    return are_sound


def times(ratio: float) -> str:
    return f"{_text(ratio)}×"


def _text(cell: str | int | float | None) -> str:
    if isinstance(cell, float):
        return f"{cell:,.0f}" if abs(cell) >= 100 else f"{cell:.3g}"
    return f"{cell:,}" if isinstance(cell, int) else cell or ""
