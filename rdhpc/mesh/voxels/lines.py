"""The runs of connected voxels, or bricks, along one axis, laid side by side for vectors."""

import numpy as np

from rdhpc.model.arrays import Integers

_NEIGHBOURS = 64
"""So many lines that follow each other in space are sorted by length. More would leave less
padding, but scatter the memory that a sweep reads. Checkpoints depend on it."""


class Lines:
    """An entry is a place in rows of some width. The item after an entry is one row on.

    `above` is the next item along the axis, or -1. An item with no neighbour on either side is on
    no line, unless `keeps_lone`.
    """

    def __init__(self, above: Integers, width: int, keeps_lone: bool = False) -> None:
        items, line, along = _walk(above, keeps_lone)
        lengths = np.bincount(line)
        order = np.lexsort((-lengths, np.arange(len(lengths)) // _NEIGHBOURS))
        band, lane = np.divmod(np.argsort(order), width)
        self._first_rows = np.concatenate([[0], np.cumsum(lengths[order[::width]])])
        self.rows = int(self._first_rows[-1])
        self.count = self.rows * width
        entries = (self._first_rows[band] * width + lane)[line] + along * width
        self.items: Integers = np.full(self.count, len(above), np.int32)
        """At each entry; padding has the number after the last item's."""
        self.items[entries] = items
        self.entries: Integers = np.full(len(above), self.count, np.int32)
        """Of each item; one that is on no line has the number after the last entry's."""
        self.entries[items] = entries

    def bundles(self, rows: int) -> Integers:
        """The first row of each bundle of whole lines, which has about so many, and the end."""
        firsts = np.unique(self._first_rows[:-1] // rows, return_index=True)[1]
        return np.append(self._first_rows[firsts], self.rows)


def _walk(above: Integers, keeps_lone: bool) -> tuple[Integers, Integers, Integers]:
    """The items that are on lines, the line of each, and how far along that it lies."""
    is_first = (above >= 0) | keeps_lone
    is_first[above[above >= 0]] = False
    items = [np.flatnonzero(is_first)]
    lines = [np.arange(len(items[0]))]
    while (goes_on := above[items[-1]] >= 0).any():
        items.append(above[items[-1][goes_on]])
        lines.append(lines[-1][goes_on])
    along = np.repeat(np.arange(len(items)), list(map(len, items)))
    return np.concatenate(items), np.concatenate(lines), along
