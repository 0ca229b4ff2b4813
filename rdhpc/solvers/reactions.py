"""A linearised backward Euler step of some processes, as equations: (1 - dt J) change = dt f.

The elimination is unrolled on the sparsity of J, so it costs what the network's links cost.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from rdhpc.model.derivative import derivative
from rdhpc.model.description import Process
from rdhpc.model.elimination import DiagonalFactors, Rows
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
"""The entries that are not zero, by row and column. Every row is there, in order."""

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
    """Solve (1 - dt J) x = dt rates.

    Past a determinant of zero the step would jump over a blow-up and land on the other sign, so
    the answer there is infinite.
    """
    rows = [{j: -STEP_LENGTH * entry for j, entry in row.items()} for row in jacobian.values()]
    for i, row in enumerate(rows):
        row[i] = ONE + row.get(i, ZERO)
    factors = DiagonalFactors(rows)
    solution = factors.solve([STEP_LENGTH * rate for rate in rates.values()])
    for group in _linked_groups(rows):
        weakest = min(group, key=lambda i: factors.pivots[i] is ONE)
        determinant = product(factors.pivots[i] for i in group)
        if determinant is not ONE:
            solution[weakest] = apply("infinite_unless", determinant, solution[weakest])
    return dict(enumerate(solution))


def _linked_groups(rows: Rows) -> list[list[int]]:
    links = [set(row) for row in rows]
    for i, row in enumerate(rows):
        for j in row:
            links[j].add(i)
    groups: list[list[int]] = []
    seen: set[int] = set()
    for first in range(len(rows)):
        if first not in seen:
            seen.add(first)
            groups.append([first])
            for member in groups[-1]:
                fresh = sorted(links[member] - seen)
                seen.update(fresh)
                groups[-1].extend(fresh)
    return groups
