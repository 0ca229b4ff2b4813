"""Where a table's rows begin, below any titles, and how its columns are laid out."""

import re
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice

from rdhpc.errors import InputError
from rdhpc.formats.report import Report
from rdhpc.formats.table_header import (
    Column,
    find_columns,
    is_row_of_units,
    split_heading,
    with_unit,
)
from rdhpc.formats.table_syntax import (
    BLANKS,
    DELIMITERS,
    delimiter_of_numbers,
    is_comment,
    is_number,
    split,
    without_comment,
)

_MOST_TITLE_LINES = 200
_LONGEST_HEADER = 100_000


@dataclass(frozen=True)
class Layout:
    delimiter: str
    columns: dict[str, Column]
    width: int
    lines_before_data: int


@dataclass(frozen=True)
class LayoutFinder:
    """Lines are numbered from 1."""

    lines: list[str]
    required: Sequence[str]
    optional: Sequence[str]
    units: Mapping[str, str]
    report: Report

    @property
    def names(self) -> list[str]:
        return [*self.required, *self.optional]

    def find(self) -> Layout:
        titles: list[int] = []
        comments: deque[int] = deque(maxlen=_MOST_TITLE_LINES)
        filled = (line for line, text in enumerate(self.lines, 1) if text.strip(' \t,;|"\xa0'))
        for line in filled:
            text = self.lines[line - 1]
            if is_comment(text):
                comments.append(line)
            elif layout := self._from_header(line, text):
                self._refuse_rows_among(titles, layout)
                return layout
            elif delimiter := delimiter_of_numbers(without_comment(text)):
                return self._without_plain_header(line, delimiter, titles, comments)
            elif len(titles) < _MOST_TITLE_LINES:
                titles.append(line)
            else:
                break
        if layout := self._from_comments(comments, titles):
            return layout
        if not titles:
            raise self.report.error(None, f"it is empty; it needs the columns {self._wanted()}")
        raise self._missing_columns(max(titles[:10], key=self._count_of_names))

    def _from_header(self, line: int, text: str) -> Layout | None:
        for delimiter in DELIMITERS:
            headings = split(text[:_LONGEST_HEADER], delimiter)
            named = [split_heading(heading, self.names)[0] for heading in headings]
            # Words among blanks may be a title that mentions the columns: "x y z of each cell".
            is_title = delimiter == BLANKS and not self._next_row_has(line, len(headings))
            if set(named).issuperset(self.required) and not (is_title and None in named):
                below = split("".join(self.lines[line : line + 1]), delimiter)
                if is_row_of_units(below):
                    headings[: len(below)] = map(with_unit, headings, below)
                    line += 1
                try:
                    found = find_columns(headings, self.names, self.units)
                except InputError as error:
                    raise self.report.error(line, error.cause) from None
                return Layout(delimiter, found, len(headings), line)
        return None

    def _next_row_has(self, line: int, width: int) -> bool:
        for text in map(without_comment, islice(self.lines, line, None)):
            if row := split(text, BLANKS):
                return len(row) == width and any(map(is_number, row))
        return True

    def _from_comments(self, comments: Sequence[int], titles: list[int]) -> Layout | None:
        """NumPy's savetxt writes the header as a comment, and people write `# columns: x y z`."""
        for line in reversed(comments):
            text = self.lines[line - 1].lstrip(" #%/").rpartition(":")[2]
            if all(title < line for title in titles) and (layout := self._from_header(line, text)):
                return layout
        return None

    def _without_plain_header(
        self, line: int, delimiter: str, titles: list[int], comments: Sequence[int]
    ) -> Layout:
        width = len(split(without_comment(self.lines[line - 1]), delimiter))
        if layout := self._from_comments(comments, titles):
            return replace(layout, delimiter=delimiter) if layout.width == width else layout
        columns = {name: Column(index) for index, name in enumerate(self.names[:width])}
        layout = Layout(delimiter, columns, width, line - 1)
        self._refuse_rows_among(titles, layout)
        for title in titles[-1:]:
            headings = split(self.lines[title - 1], delimiter)
            if len(headings) == width or self._count_of_names(title):
                raise self._missing_columns(title)
        if not len(self.required) <= width <= len(self.names):
            raise self.report.error(
                line,
                f"there are {width} columns and no header to say which are {self._wanted()}",
            )
        return layout

    def _refuse_rows_among(self, titles: list[int], layout: Layout) -> None:
        """A damaged first row must not pass for a title."""
        for line in titles:
            row = split(self.lines[line - 1], layout.delimiter)
            damaged = [word for word in row if not is_number(word)]
            if 0 < len(damaged) < len(row) / 2:
                raise self.report.error(line, f"{damaged[0].strip()[:40]!r} is not a number")
            if re.match(r"\s*[-+.]?[0-9][^A-Za-z]*$", self.lines[line - 1]):
                raise self.report.error(line, "this is neither a title nor a row of numbers")

    def _named_in(self, line: int) -> set[str]:
        text = self.lines[line - 1][:_LONGEST_HEADER]
        readings = (
            {split_heading(heading, self.names)[0] for heading in split(text, delimiter)}
            for delimiter in DELIMITERS
        )
        return max(({name for name in names if name} for names in readings), key=len)

    def _count_of_names(self, line: int) -> int:
        return len(self._named_in(line))

    def _missing_columns(self, line: int) -> InputError:
        named = self._named_in(line)
        missing = [name for name in self.required if name not in named] or self.required
        return self.report.error(
            line,
            f"{self.lines[line - 1].strip()[:80]!r} is neither a row of numbers nor a header "
            f"with {', '.join(missing)}; the columns are {self._wanted()}",
        )

    def _wanted(self) -> str:
        optional = f" and optionally {', '.join(self.optional)}" if self.optional else ""
        return ", ".join(self.required) + optional
