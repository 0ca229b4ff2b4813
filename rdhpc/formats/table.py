"""Tables of numbers as people and spreadsheets save them."""

import csv
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from rdhpc.errors import InputError
from rdhpc.formats.report import Report
from rdhpc.formats.table_layout import Layout, LayoutFinder
from rdhpc.formats.table_syntax import BLANKS, is_number, split, without_comment
from rdhpc.formats.text import read_text
from rdhpc.model.arrays import Floats, Integers

LIMIT_MB = 500
UNITS = {"x": "um", "y": "um", "z": "um", "time": "ms", "delay": "ms"}

_MAYBE_THOUSANDS = re.compile(r"\s*[-+]?[1-9][0-9]{0,2},[0-9]{3}\s*")


class Table(dict[str, Floats]):
    """Columns by name."""

    def __init__(self, columns: Mapping[str, Floats], lines: list[int], report: Report) -> None:
        super().__init__(columns)
        self._lines = lines
        self._report = report

    def error(self, row: int, cause: str) -> InputError:
        """An error that names the file and the line of a row, counted from 0."""
        return self._report.error(self._lines[row], cause)

    def require_at_least(self, column: str, least: float, why: str = "") -> None:
        for row in np.flatnonzero(self[column] < least)[:1]:
            cause = f"{column} must be at least {least:g}{why}, but is {self[column][row]:g}"
            raise self.error(row, cause)

    def indices(self, column: str, count: int) -> Integers:
        """A column that numbers `count` things from 0."""
        values = self[column]
        for row in np.flatnonzero((values < 0) | (values >= count) | (values % 1 != 0))[:1]:
            cause = f"{column} must be a whole number from 0 to {count - 1}, but is {values[row]:g}"
            raise self.error(row, cause)
        return values.astype(np.int64)


def read_table(
    path: Path,
    columns: Sequence[str],
    optional: Sequence[str] = (),
    units: Mapping[str, str] = UNITS,
) -> Table:
    """The columns, and those optional ones that the file has; with no header, in this order.

    A column whose heading states a unit is converted to the one that `units` gives for its name.
    """
    report = Report(path)
    lines = read_text(path, LIMIT_MB).replace("\u2212", "-").split("\n")
    layout = LayoutFinder(lines, columns, optional, units, report).find()
    rows, row_lines = _rows(lines, layout, report)
    words = {name: [row[column.index] for row in rows] for name, column in layout.columns.items()}
    if any("," in "".join(column) for column in words.values()):
        _check_decimal_commas(words, row_lines, layout.delimiter, report)
    values = {}
    for name, column in layout.columns.items():
        written, power = _numbers(name, words[name], row_lines, report), column.power_of_ten
        values[name] = written * 10.0**power if power >= 0 else written / 10.0**-power
    return Table(values, row_lines, report)


def _records(lines: list[str], layout: Layout, report: Report) -> Iterator[tuple[int, list[str]]]:
    start = layout.lines_before_data
    body = [
        without_comment(text) if "#" in text or "%" in text or "/" in text else text
        for text in lines[start:]
    ]
    if layout.delimiter == BLANKS:
        for line, text in enumerate(body, start + 1):
            yield line, split(text, BLANKS) if '"' in text else text.split()
        return
    # Strict, or a stray quotation mark would swallow the rest of the file.
    trimmed = (text.rstrip() + "\n" for text in body)
    reader = csv.reader(trimmed, delimiter=layout.delimiter, skipinitialspace=True, strict=True)
    line = start + 1
    try:
        for row in reader:
            yield line, row
            line = start + reader.line_num + 1
    except csv.Error as error:
        raise report.error(line, f"a quotation mark is out of place ({error})") from None


def _rows(lines: list[str], layout: Layout, report: Report) -> tuple[list[list[str]], list[int]]:
    """The rows that are not empty, and their lines."""
    rows, row_lines = [], []
    needed = max(column.index for column in layout.columns.values()) + 1
    least = layout.width if layout.delimiter == BLANKS else needed
    for line, row in _records(lines, layout, report):
        while row and not row[-1].strip():
            row.pop()
        if not row:
            continue
        if not least <= len(row) <= layout.width:
            cause = f"the table has {layout.width} columns, but this row has {len(row)}"
            if lost := [name for name, at in layout.columns.items() if at.index >= len(row)]:
                cause += f", so {', '.join(lost)} has no value"
            elif layout.delimiter == "," and len(row) > layout.width:
                cause += "; if a comma is a decimal mark, separate the columns with semicolons"
            raise report.error(line, cause)
        rows.append(row)
        row_lines.append(line)
    return rows, row_lines


def _check_decimal_commas(
    words: dict[str, list[str]], lines: list[int], delimiter: str, report: Report
) -> None:
    """Refuse commas unless they are surely decimal marks."""

    def holding(mark: str) -> Iterator[tuple[int, str]]:
        for column in words.values():
            yield from (pair for pair in zip(lines, column, strict=True) if mark in pair[1])

    line, word = next(holding(","))
    if dotted := next(holding("."), None):
        raise report.error(
            line,
            f"{word.strip()[:40]!r} has a comma and {dotted[1].strip()[:40]!r} on line {dotted[0]} "
            "a point; use one decimal mark and no thousands separator",
        )
    separates_with_semicolons = delimiter == ";" and len(words) > 1
    if not separates_with_semicolons and all(
        _MAYBE_THOUSANDS.fullmatch(word) for _, word in holding(",")
    ):
        raise report.error(
            line,
            f"{word.strip()!r} may mean {word.strip().replace(',', '.')} or "
            f"{word.strip().replace(',', '')}; write the one that is meant",
        )


def _numbers(name: str, words: list[str], lines: list[int], report: Report) -> Floats:
    try:
        values = np.array([float(word.replace(",", ".")) for word in words])
        wrong = np.flatnonzero(~(np.abs(values) < 1e290))
    except ValueError:
        wrong = np.array([next(row for row, word in enumerate(words) if not is_number(word))])
    for row in wrong[:1]:
        word = words[row].strip()
        cause = f"is {word[:40]!r}, which is not a finite number" if word else "is empty"
        raise report.error(lines[row], f"{name} {cause}")
    return values
