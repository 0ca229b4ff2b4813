"""Gaussian elimination on expressions, unrolled on the matrix's sparsity."""

import heapq
from collections.abc import Callable, Collection, Sequence

from rdhpc.model.expression import ONE, ZERO, Expr, apply, select, total

Rows = list[dict[int, Expr]]
"""The entries of a square matrix that are not zero, by row and then by column."""

Spend = Callable[[int], None]
"""Is told of the work done, so that it can stop a system that is too large."""


class DiagonalFactors:
    """LU factors with pivots on the diagonal, which suits the matrix of an implicit step."""

    def __init__(
        self, matrix: Rows, last: Collection[int] = (), spend: Spend = lambda work: None
    ) -> None:
        """The rows in `last` are not dominated by their diagonal, so they wait for the others."""
        rows = [dict(row) for row in matrix]
        diagonal = [row.pop(index, ZERO) for index, row in enumerate(rows)]
        users: list[set[int]] = [set() for _ in rows]
        for index, row in enumerate(rows):
            for column in row:
                users[column].add(index)

        def rank(index: int) -> tuple[bool, int, int]:
            """Markowitz's rule: first the pivot that can fill the fewest entries."""
            return index in last, len(rows[index]) * len(users[index]), index

        self.pivots: dict[int, Expr] = {}
        """By row, in the order of elimination."""
        self._lower: dict[int, dict[int, Expr]] = {}
        self._upper = rows
        queue = sorted(map(rank, range(len(rows))))
        while queue:
            queued = heapq.heappop(queue)
            if (k := queued[-1]) in self.pivots or queued != rank(k):
                continue
            spend(len(users[k]) * (len(rows[k]) + 1))
            self.pivots[k] = diagonal[k]
            lower = self._lower[k] = {i: rows[i].pop(k) / diagonal[k] for i in sorted(users[k])}
            for column, entry in rows[k].items():
                users[column].update(lower)
                users[column] -= {k, column}
                for i, multiplier in lower.items():
                    if i == column:
                        diagonal[i] -= multiplier * entry
                    else:
                        rows[i][column] = rows[i].get(column, ZERO) - multiplier * entry
            for i in lower.keys() | rows[k].keys():
                heapq.heappush(queue, rank(i))

    def solve(self, right: Sequence[Expr]) -> list[Expr]:
        values = list(right)
        for k, lower in self._lower.items():
            for i, multiplier in lower.items():
                values[i] -= multiplier * values[k]
        for k, pivot in reversed(self.pivots.items()):
            known = total(entry * values[column] for column, entry in self._upper[k].items())
            values[k] = (values[k] - known) / pivot
        return values


def solve_with_pivoting(matrix: Rows, right: Sequence[Expr], spend: Spend) -> list[Expr]:
    """For equations in any order: each pivot is chosen by size when the values are known."""
    size = len(matrix)
    spend(size * size)
    rows = [
        [*(row.get(column, ZERO) for column in range(size)), value]
        for row, value in zip(matrix, right, strict=True)
    ]
    for k in range(size):
        below = [index for index in range(k + 1, size) if rows[index][k] is not ZERO]
        spend(4 * len(below) * (size - k))
        for index in below:
            pairs = list(zip(rows[k], rows[index], strict=True))
            swap = apply("<", apply("abs", rows[k][k]), apply("abs", rows[index][k]))
            swap = ONE if rows[k][k] is ZERO else swap
            rows[k] = [select(swap, b, a) for a, b in pairs]
            rows[index] = [select(swap, a, b) for a, b in pairs]
        for index in below:
            multiplier = rows[index][k] / rows[k][k]
            rows[index] = [
                entry - multiplier * above if column > k else ZERO
                for column, (entry, above) in enumerate(zip(rows[index], rows[k], strict=True))
            ]
    values = [ZERO] * size
    for k in reversed(range(size)):
        known = total(rows[k][column] * values[column] for column in range(k + 1, size))
        values[k] = (rows[k][size] - known) / rows[k][k]
    return values
