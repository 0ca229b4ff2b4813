"""A linearised backward Euler step of some processes, as equations: (1 - dt J) change = dt f.

The elimination is unrolled on the sparsity of J, so it costs what the network's links cost.
"""

import heapq
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from rdhpc.model.derivative import derivative
from rdhpc.model.description import Process
from rdhpc.model.expression import (
    ONE,
    ZERO,
    Expr,
    Varies,
    apply,
    in_order,
    product,
    symbols_in,
    total,
)
from rdhpc.model.symbols import STEP_LENGTH

Matrix = dict[int, dict[int, Expr]]
"""The entries that are not zero, by row and column."""

_POLYNOMIAL = frozenset({"+", "-", "*", "negate", "hold", "symbol"})


class ReactionStep(NamedTuple):
    changes: dict[Expr, Expr]
    """Of each variable, over the step."""
    extents: list[Expr]
    """Of each process: the rate that the step used, times its length."""


def backward_euler(processes: Sequence[Process]) -> ReactionStep:
    variables = list(dict.fromkeys(v for process in processes for v in process.changes))
    number = {variable: i for i, variable in enumerate(variables)}
    slopes = {p: _slopes(process.rate, number) for p, process in enumerate(processes)}
    factors: Matrix = {i: {} for i in number.values()}
    for p, process in enumerate(processes):
        for variable, factor in process.changes.items():
            factors[number[variable]][p] = factor
    rates = {p: process.rate for p, process in enumerate(processes)}
    # The unknowns can be the extents instead of the changes. That conserves amount to the last
    # bit, and one reaction among three species is then one division.
    reacting = sum(map(bool, slopes.values()))
    if reacting <= len(variables) and _entries(slopes, factors) <= _entries(factors, slopes):
        extents = _solve_implicit(_times(slopes, factors), rates)
        changes = _applied(factors, extents)
    else:
        changes = _solve_implicit(_times(factors, slopes), _applied(factors, rates))
        extents = {
            p: STEP_LENGTH * (rates[p] + part) for p, part in _applied(slopes, changes).items()
        }
    return ReactionStep({v: changes[i] for v, i in number.items()}, [extents[p] for p in rates])


def _slopes(rate: Expr, number: Mapping[Expr, int]) -> dict[int, Expr]:
    """A slope such as that of sqrt at zero is left out of the step instead of spoiling it."""
    slopes = {number[v]: derivative(rate, v) for v in symbols_in(rate) if v in number}
    return {
        i: slope if _is_polynomial(slope) else apply("finite_or_zero", slope)
        for i, slope in slopes.items()
        if slope.number != 0
    }


def _is_polynomial(root: Expr) -> bool:
    return all(n.op in _POLYNOMIAL for n in in_order([root]) if n.varies & Varies.WITH_STATE)


def _entries(left: Matrix, right: Matrix) -> int:
    return sum(len(set().union(*(right[k] for k in row))) for row in left.values())


def _times(left: Matrix, right: Matrix) -> Matrix:
    result: Matrix = {i: {} for i in left}
    for i, row in left.items():
        for k, entry in row.items():
            for j, other in right[k].items():
                result[i][j] = result[i].get(j, ZERO) + entry * other
    return result


def _applied(matrix: Matrix, vector: Mapping[int, Expr]) -> dict[int, Expr]:
    return {i: total(entry * vector[j] for j, entry in row.items()) for i, row in matrix.items()}


def _solve_implicit(jacobian: Matrix, rates: Mapping[int, Expr]) -> dict[int, Expr]:
    """Solve (1 - dt J) x = dt rates by Gaussian elimination, least fill first.

    Past a determinant of zero the step would jump over a blow-up and land on the other sign, so
    the answer there is infinite.
    """
    rows = {i: {j: -STEP_LENGTH * entry for j, entry in row.items()} for i, row in jacobian.items()}
    right = {i: STEP_LENGTH * rate for i, rate in rates.items()}
    users: dict[int, set[int]] = defaultdict(set)
    for i, row in rows.items():
        row[i] = ONE + row.get(i, ZERO)
        for j in row.keys() - {i}:
            users[j].add(i)
    groups = _linked_groups(rows, users)

    def fill(i: int) -> int:
        return len(users[i]) * (len(rows[i]) - 1)

    queue = sorted((fill(i), i) for i in rows)
    pivots: dict[int, Expr] = {}
    while queue:
        cost, k = heapq.heappop(queue)
        if k in pivots or cost != fill(k):
            continue
        pivots[k] = rows[k].pop(k)
        for j in rows[k]:
            users[j].discard(k)
        for i in sorted(users[k]):
            multiple = rows[i].pop(k) / pivots[k]
            right[i] -= multiple * right[k]
            for j, entry in rows[k].items():
                rows[i][j] = rows[i].get(j, ZERO) - multiple * entry
                users[j].update({i} - {j})
        for i in users[k] | rows[k].keys():
            heapq.heappush(queue, (fill(i), i))
    solution: dict[int, Expr] = {}
    for k in reversed(pivots):
        known = total(entry * solution[j] for j, entry in rows[k].items())
        solution[k] = (right[k] - known) / pivots[k]
    for group in groups:
        weakest = min(group, key=lambda i: pivots[i] is ONE)
        determinant = product(pivots[i] for i in group)
        if determinant is not ONE:
            solution[weakest] = apply("infinite_unless", determinant, solution[weakest])
    return solution


def _linked_groups(rows: Matrix, users: Mapping[int, Iterable[int]]) -> list[list[int]]:
    groups: list[list[int]] = []
    seen: set[int] = set()
    for first in rows:
        if first not in seen:
            seen.add(first)
            groups.append([first])
            for member in groups[-1]:
                fresh = sorted({*rows[member], *users[member]} - seen)
                seen.update(fresh)
                groups[-1].extend(fresh)
    return groups
